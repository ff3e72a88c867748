"""Named vectors as a `Grid`: those of a dict or a .mat file, or those that a .m file leaves behind."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdsge import matlab
from jaxdsge.data.grid import Grid, simplified
from jaxdsge.errors import DataError
from jaxdsge.model.periods import PERIODS_PER_YEAR, frequency_of, to_period
from jaxdsge.text import decoded
from jaxdsge.workbooks import check_cells


def _sought(variables: Mapping[str, object], names: Sequence[str]) -> list[str]:
    """The variables that may be the series `names`: those of these names, and failing that of like ones."""
    keys = {simplified(name) for name in names if name not in variables}
    return [name for name in variables if name in names or simplified(name) in keys]


def grid_of_vectors(origin: str, variables: Mapping[str, ArrayLike], names: Sequence[str]) -> Grid:
    if not (wanted := _sought(variables, names)):
        return Grid(origin, [list(variables)], [0], header=0)
    length = np.size(variables[wanted[0]])
    series = {n: v for n, v in variables.items() if np.size(v) == length and length in np.shape(v)}
    for name in wanted:
        if name not in series:
            raise DataError(
                f"{origin}: {name} has shape {np.shape(variables[name])}, but each series must be one "
                f"vector, as long as the others ({length}). Fill the periods that it lacks with NaN."
            )
    check_cells(origin, length * len(series))
    return Grid.of_columns(origin, list(series), [np.ravel(value).tolist() for value in series.values()])


def read_matlab(path: Path, content: bytes, names: Sequence[str]) -> Grid:
    """The series of a .mat file, or of a .m file, which is run."""
    try:
        if matlab.is_mat(content):
            return _grid_of_workspace(str(path), matlab.read_mat(content, str(path)), names)
        session = matlab.Interpreter(path.parent, {"dates": lambda text: matlab.to_text(text)})
        session.run_leniently(matlab.Code(decoded(content), str(path.absolute())))
        return _grid_of_workspace(str(path), session.variables, names)
    except matlab.MatlabError as error:
        raise DataError(str(error)) from None


def _grid_of_workspace(origin: str, variables: dict[str, matlab.Value], names: Sequence[str]) -> Grid:
    if "DATA__" in variables and "NAMES__" in variables:
        labels, matrix = matlab.to_texts(variables["NAMES__"]), matlab.numeric(variables["DATA__"])
        if len(labels) != matrix.shape[1]:
            raise DataError(
                f"{origin}: give NAMES__ one name for each of DATA__'s {matrix.shape[1]} columns."
            )
        variables = variables | {label.strip(): matrix[:, [i]] for i, label in enumerate(labels)}
    wanted = _sought(variables, names)
    for name in wanted:
        if isinstance(value := variables[name], matlab.Unknown):
            raise DataError(f"{origin}: {name} cannot be computed. {value.reason}")
    vectors = {
        name: matlab.numeric(value)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind not in ("U" if name in wanted else "Uc")
    }
    grid = grid_of_vectors(origin, vectors, names)
    if (start := _first_period(origin, variables)) is None:
        grid.dates_are_optional = True
        return grid
    dates = pd.period_range(start, periods=len(grid.rows) - 1)
    kept = [position for position, name in enumerate(grid.rows[0]) if name in wanted]
    grid.rows = [[date, *(row[i] for i in kept)] for date, row in zip(["", *dates], grid.rows, strict=True)]
    return grid


def _first_period(origin: str, variables: dict[str, matlab.Value]) -> pd.Period | None:
    """The date in a dseries header. Dynare's default, year 1, is none, and nor is a day or a half-year."""
    text = matlab.to_text(variables["INIT__"]) if "INIT__" in variables else ""
    if not re.fullmatch(r"[1-9]\d{3}([QM]\d\d?|[YA]1?)", text, re.IGNORECASE):
        return None
    start = to_period(text, None)
    per_year = PERIODS_PER_YEAR[frequency_of(start)]
    if "FREQ__" in variables and matlab.to_number(variables["FREQ__"]) != per_year:
        raise DataError(f"{origin}: INIT__ is {text}, so FREQ__ must be {per_year}. Correct one of them.")
    return start
