"""A `Grid` to named columns of numbers, with their dates if it has any."""

import dataclasses
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.data.dates import as_number, consecutive, is_written_date, join_parts, parse_dates
from jaxdsge.data.grid import HEADER_ROWS, Grid, find_header, simplified
from jaxdsge.data.numbers import is_missing, readings, text_of, to_numbers
from jaxdsge.errors import DataError, JaxdsgeWarning
from jaxdsge.model.dataset import MAX_PERIODS
from jaxdsge.model.periods import PERIODS_PER_YEAR

DATE_NAMES = "date dates observationdate datum fecha timeperiod period quarter qtr month time year".split()
_YEAR_NAMES = ("year", "yr", "jahr", "année", "año")
_PART_NAMES = {
    "month": "m",
    "monat": "m",
    "quarter": "q",
    "qtr": "q",
    "quartal": "q",
    "trimestre": "q",
    "q": "q",
}
_DYNARE_START = re.compile("1[YA]|1[QM]1")  # how Dynare labels the first row of undated data
_SUMMARIES = ("total", "sum", "mean", "average")


class Table:
    """The header and the observations of a grid, without its titles, comments and footnotes."""

    def __init__(self, grid: Grid, names: Sequence[str]) -> None:
        self.origin, self._delimiter = grid.origin, grid.delimiter
        if not any(text_of(cell) for row in grid.rows for cell in row):
            raise DataError(f"{self.origin} holds no data. It needs a header and a row for each period.")
        if sum(map(bool, grid.rows)) > MAX_PERIODS + HEADER_ROWS:
            raise DataError(f"{self.origin} has more than {MAX_PERIODS:,} rows. Use a shorter sample.")
        position = find_header(grid.rows, names)[1] if grid.header is None else grid.header
        self.header = [text_of(cell) for cell in grid.rows[position]]
        self._body = list(zip(grid.lines[position + 1 :], grid.rows[position + 1 :], strict=True))
        self._has_notes = grid.header is None
        self._dates_are_optional = grid.dates_are_optional
        self._skipped: list[int] = []

    def position(self, name: str, others: Sequence[str] = ()) -> int | None:
        """The column of this name, else of one like it that is not exactly among `others`."""
        alike = [i for i, label in enumerate(self.header) if simplified(label) == simplified(name)]
        exact = [i for i in alike if self.header[i] == name]
        found = exact or [i for i in alike if self.header[i] not in others]
        if len(found) > 1:
            raise DataError(
                f"{self.origin}: columns {found[0] + 1} and {found[1] + 1} are both {name}. Rename one."
            )
        return found[0] if found else None

    def read(self, names: Sequence[str], frequency: str | None, decimal: str | None = None) -> "Columns":
        """These columns as numbers, in the order of the file."""
        self._drop_notes()
        self._check_widths()
        positions = self._positions(names)
        date_columns = self._date_columns(set(positions.values()), frequency)
        body = self._observations(dated=date_columns is not None)
        lines = [line for line, _ in body]
        result = Columns(self.origin, lines, {})
        if date_columns is not None:
            result.date_label = self.header[date_columns[0]] or str(date_columns[0] + 1)
            try:
                result.dates = parse_dates(self._date_cells(body, date_columns), result.date_place, frequency)
                if self._dates_are_optional and frequency is None:
                    consecutive(result.dates, result.date_place, None)
            except DataError:
                if not self._dates_are_optional or frequency is not None:
                    raise
                result.dates = None
        elif self._skipped:
            # Without dates, nothing else would show that a period has been lost.
            message = f"{self.origin}: row(s) {str(self._skipped[:8])[1:-1]} are skipped as notes."
            warnings.warn(message, JaxdsgeWarning, stacklevel=3)
        cells = {name: [row[i] for _, row in body] for name, i in positions.items()}
        usual = None if self._delimiter == ";" else "."
        result.values = to_numbers(cells, result.place, decimal, usual)
        return result

    def _positions(self, names: Sequence[str]) -> dict[str, int]:
        found = {name: i for name in names if (i := self.position(name, names)) is not None}
        for name in found:
            if len(rivals := [other for other in found if found[other] == found[name]]) > 1:
                raise DataError(f"{self.origin}: one column could be {' or '.join(rivals)}. Name it exactly.")
        if missing := [name for name in names if name not in found]:
            spare = [label[:40] for i, label in enumerate(self.header) if label and i not in found.values()]
            listed = ", ".join(spare[:30]) + (", ..." if len(spare) > 30 else "")
            raise DataError(
                f"{self.origin} has no column {', '.join(missing)}. Its other columns: {listed or 'none'}. "
                f"Name the columns in a header row, or map them with columns={{{missing[0]!r}: 'NAME'}} or "
                f"--column {missing[0]}=NAME; with None or no NAME the series stays missing."
            )
        return found

    def _drop_notes(self) -> None:
        """Comments anywhere; and rows of words, such as units or a source, before and after the data."""
        if not self._has_notes:
            return
        body = [(line, row) for line, row in self._body if not _is_comment(row)]
        data = [i for i, (_, row) in enumerate(body) if _holds_data(row, len(self.header))]
        if data and len(self.header) > 1:
            above = [(line, row) for line, row in body[: data[0]] if _is_empty(row)]
            outside = body[: data[0]] + body[data[-1] + 1 :]
            self._skipped = [line for line, row in outside if not _is_empty(row)]
            body = above + body[data[0] : data[-1] + 1]
        while body and _is_empty(body[-1][1]):
            body.pop()
        self._body = body

    def _check_widths(self) -> None:
        filled = [(line, row) for line, row in self._body if not _is_empty(row)]
        if not filled:
            return
        usual = Counter(len(row) for _, row in filled).most_common(1)[0][0]
        named = max((i + 1 for i, label in enumerate(self.header) if label), default=0)
        first = filled[0][1][0]
        has_dates = any(simplified(label) in DATE_NAMES for label in self.header)
        row_names = is_written_date(first) or [row[0] for _, row in filled[:3]] == ["1", "2", "3"]
        if usual == len(self.header) + 1 and row_names and not has_dates and self.header[0]:
            self.header.insert(0, "")  # R and pandas may print no heading above the row names
        for line, row in filled:
            if len(row) != usual or len(row) < named or not _is_empty(row[len(self.header) :]):
                raise DataError(
                    f"{self.origin}, row {line} has {len(row)} cells, under a header of {len(self.header)}. "
                    "Give every row one cell for each column, and look for a decimal comma, as in 1,25."
                )

    def _date_cells(self, body: list[Any], columns: tuple[int, ...]) -> list[Any]:
        if len(columns) == 1:
            return [row[columns[0]] for _, row in body]
        cells, year = [], None
        for _, row in body:
            year = year if is_missing(row[columns[0]]) else row[columns[0]]  # often given once a year
            unit = _PART_NAMES[simplified(self.header[columns[1]])]
            cells.append(join_parts(year, row[columns[1]], unit))
        return cells

    def _date_columns(self, taken: set[int], frequency: str | None) -> tuple[int, ...] | None:
        body = [(line, row) for line, row in self._body if not _is_empty(row)]
        if not body:
            return None
        columns = {
            i: [row[i] for _, row in body]
            for i in range(len(self.header))
            if i not in taken and i < len(body[0][1]) and not _DYNARE_START.fullmatch(text_of(body[0][1][i]))
        }
        labels = {simplified(self.header[i]): i for i in reversed(columns)}
        named = [labels[name] for name in DATE_NAMES if name in labels]

        def is_written(i: int) -> bool:
            sample = columns[i][:20]
            return 2 * sum(map(is_written_date, sample)) > len(sample)

        written = [i for i in (*named, *columns) if is_written(i)]
        # A column that holds one date throughout is a vintage or a time stamp.
        if varying := [i for i in written if len(body) == 1 or len(set(map(text_of, columns[i]))) > 1]:
            return (varying[0],)
        year = next((labels[name] for name in _YEAR_NAMES if name in labels), None)
        if "q" in labels and not all(re.fullmatch("[qQ]?[1-4]", text_of(c)) for c in columns[labels["q"]]):
            del labels["q"]  # Tobin's
        parts = [labels[name] for name in _PART_NAMES if name in labels]
        if year is not None and parts:
            return year, parts[0]
        for i in named:
            if not _counts_rows(columns[i]):
                return (i,)
        if year is not None:
            return (year,)
        # Dates in a form that is not known must be refused, not passed over.
        for i, cells in columns.items():
            if len(set(map(text_of, cells))) > 1 and 2 * sum(map(_mentions_year, cells)) > len(cells):
                return (i,)
        # Years and Excel dates under another heading must be in order or evenly spaced.
        return next(((i,) for i in list(columns)[:2] if _is_calendar(columns[i], frequency)), None)

    def _observations(self, dated: bool) -> list[tuple[int, list[Any]]]:
        body = []
        for line, row in self._body:
            if row and simplified(row[0]) in _SUMMARIES:
                raise DataError(
                    f"{self.origin}, row {line}: {row[0]!r} is not an observation. Remove the row."
                )
            if not _is_empty(row) or not (dated or self._has_notes):
                body.append((line, row))
            elif not dated and (len(row) > 1 or len(self.header) == 1):
                raise DataError(
                    f"{self.origin}, row {line} is empty, and without dates that may or may not be a period. "
                    "Remove the row, or write NA in its cells."
                )
        if not 0 < len(body) <= MAX_PERIODS:
            raise DataError(f"{self.origin} has {len(body):,} rows of data. Give from 1 to {MAX_PERIODS:,}.")
        return body


@dataclasses.dataclass
class Columns:
    origin: str
    lines: list[int]
    values: dict[str, np.ndarray]
    dates: list[pd.Period] | None = None
    date_label: str = ""

    def place(self, row: int, column: str) -> str:
        return f"{self.origin}, row {self.lines[row]}, column {column}"

    def date_place(self, row: int) -> str:
        return self.place(row, self.date_label)

    def to_frame(self, frequency: str | None) -> pd.DataFrame:
        """One row a period, oldest first."""
        index = None if self.dates is None else consecutive(self.dates, self.date_place, frequency)
        return pd.DataFrame(self.values, index=index).sort_index()


def _is_empty(row: Sequence[Any]) -> bool:
    return not any(text_of(cell) for cell in row)


def _is_comment(row: Sequence[Any]) -> bool:
    """Spreadsheet errors such as #N/A and #DIV/0!, and the #### of a narrow column, are not comments."""
    first = text_of(row[0]) if row else ""
    return (
        first.startswith("#")
        and not re.fullmatch(r"#[A-Za-z/0]+[!?]?|#{3,}", first)
        and not is_missing(first)
    )


def _holds_data(row: Sequence[Any], width: int) -> bool:
    cells = [cell for cell in row if text_of(cell).strip("-\u2014")]  # dashes alone are a rule or "no unit"
    first = text_of(cells[0]) if cells else ""
    is_partial = len(cells) == 1 or len(row) < width
    if (
        is_partial
        and re.match(r"(?!#)\W*(\d\W+)?[^\W\d]{3}", first)
        and not (is_written_date(first) or is_missing(first))
    ):
        return False  # a footnote, which may be numbered or mention a year
    if cells and (all(map(is_missing, cells)) or re.fullmatch(r"([-+.,]?\d|#)[^=]*", first)):
        return True
    return any(readings(cell) or is_written_date(cell) for cell in cells)


def _mentions_year(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", cell)) and not readings(cell)


def _counts_rows(cells: Sequence[Any]) -> bool:
    first = as_number(cells[0])
    return first is not None and first < 1000 and all(as_number(c) == first + i for i, c in enumerate(cells))


def _is_calendar(cells: Sequence[Any], frequency: str | None) -> bool:
    numbers = [as_number(cell) for cell in cells]
    if len(cells) < 2 or None in numbers:
        return False
    try:
        dates = parse_dates(cells, str, frequency)
    except DataError:
        return False
    steps = np.diff([date.asfreq("M").ordinal for date in dates])
    in_order = steps.any() and (steps.min() >= 0 or steps.max() <= 0)
    if in_order and all(number and 1800 <= number <= 2200 for number in numbers):
        return True
    lengths = [12 // per_year for name, per_year in PERIODS_PER_YEAR.items() if frequency in (name, None)]
    return any(np.mean(abs(steps) == months) > 0.8 for months in lengths)
