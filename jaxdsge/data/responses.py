"""A table of impulse responses to match, with a row for each."""

import os

import pandas as pd

from jaxdsge.data.formats import read_grid
from jaxdsge.data.grid import find_header, simplified
from jaxdsge.data.numbers import text_of, to_numbers
from jaxdsge.errors import DataError

COLUMNS = ("series", "shock", "period", "value", "standard_error")
_MAX_PERIOD = 10_000


def read_responses(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values and their standard errors, each by period and (series, shock)."""
    grid = read_grid(path, COLUMNS)
    found, top = find_header(grid.rows, COLUMNS)
    body = [i for i in range(top + 1, len(grid.rows)) if any(map(text_of, grid.rows[i]))]
    if found < len(COLUMNS) or not body:
        raise DataError(f"{grid.origin} needs the columns {', '.join(COLUMNS)}, and a row for each response.")
    header = list(map(simplified, grid.rows[top]))
    rows = [[*grid.rows[i], *[""] * len(header)] for i in body]
    cells = {name: [row[header.index(simplified(name))] for row in rows] for name in COLUMNS}

    def where(row: int, name: str) -> str:
        return f"{grid.origin}, row {grid.lines[body[row]]}, {name}"

    usual = "." if grid.delimiter == "," else None
    numbers = to_numbers({name: cells[name] for name in COLUMNS[2:]}, where, None, usual)
    table = pd.DataFrame({name: list(map(text_of, cells[name])) for name in COLUMNS[:2]} | numbers)
    if len(bad_rows := table.index[~table.period.isin(range(1, _MAX_PERIOD + 1))]):
        raise DataError(f"{where(bad_rows[0], 'period')}: count from 1, the impact, up to {_MAX_PERIOD:,}.")
    if len(bad_rows := table.index[table.duplicated(list(COLUMNS[:3]))]):
        raise DataError(f"{where(bad_rows[0], 'period')}: an earlier row has this response. Keep one.")
    wide = table.astype({"period": int}).pivot(index="period", columns=["series", "shock"])
    wide = wide.reindex(range(1, wide.index.max() + 1))
    return wide["value"], wide["standard_error"]
