"""Observations from any source as `Data`, and back to a file."""

import csv
import io
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.data.formats import read_grid
from jaxdsge.data.grid import FINISHED, simplified
from jaxdsge.data.table import DATE_NAMES, Table
from jaxdsge.errors import DataError, JaxdsgeWarning, ModelError, unknown_name
from jaxdsge.spec import Data, Observable
from jaxdsge.spec.estimable import with_defaults
from jaxdsge.spec.model import FileOptions
from jaxdsge.spec.periods import to_period
from jaxdsge.store.files import write_bytes
from jaxdsge.text import not_a_formula

FROM_FILE = ":file"  # ends the name of an input that FRED does not have


def load_data(
    source: Any,
    model: Any,
    start: Any = None,
    end: Any = None,
    columns: Mapping[str, str | None] | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read the model's observables, in model units, matching columns by name and rows by date.

    Args:
        source: a CSV, TSV, xlsx, HDF5, .mat or .m file; a DataFrame, Series, dict, array or `Data`.
        model: anything with `observables`.
        start, end: the first and last period to keep. `start` gives undated data their dates.
        columns: the column of each observable that goes by another name; None leaves it missing.
        sheet, decimal, encoding: needed only where a file is ambiguous, and the error then says so.
    """
    model = with_defaults(model)
    observables, frequency = observables_of(model), model.frequency
    labels = _labels(observables, columns)
    names = list(dict.fromkeys(labels.values()))
    grid = read_grid(source.to_pandas() if isinstance(source, Data) else source, names, sheet, encoding)
    finished = isinstance(source, Data) or _is_finished(grid.origin, grid.rows)
    options = FileOptions() if finished else model.file_options
    frame = Table(grid, names).read(names, frequency, decimal).to_frame(frequency)
    frame = pd.DataFrame({name: frame[labels[name]] if name in labels else np.nan for name in observables})
    frame = _sample(frame, grid.origin, start, end, frequency, options)
    frame = _transformed(frame, grid.origin, options)
    empty = [name for name in labels if frame[name].isna().all()]
    if len(empty) == len(labels):
        raise DataError(f"{grid.origin} has no values for {', '.join(empty)}. Check the columns and dates.")
    for name in empty:
        # Series that are not public are expected to be empty.
        if not any(raw.endswith(FROM_FILE) for raw in recipe_of(model, name).inputs):
            message = f"{grid.origin}: column {labels[name]} has no values, so {name} is not observed."
            warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    return Data(frame.to_numpy(), observables, frame.index[0] if _is_dated(frame) else None)


def observables_of(model: Any) -> tuple[str, ...]:
    if not model.observables:
        raise ModelError(
            "The model has no observables to read. Give it a measurement, or varobs in a .mod file."
        )
    return tuple(model.observables)


def recipe_of(model: Any, name: str) -> Observable:
    described = model.dsge_model.series if model.dsge_model else ()
    return next((series for series in described if series.name == name), Observable(name))


def _labels(observables: Sequence[str], columns: Mapping[str, str | None] | None) -> dict[str, str]:
    if not isinstance(columns, Mapping | None):
        raise DataError(f"columns maps observables to columns, as in {{{observables[0]!r}: 'NAME'}}.")
    for name in columns or {}:
        if name not in observables:
            raise DataError(
                f"columns maps observables to columns. {unknown_name('observable', name, observables)}"
            )
    labels = {name: (columns or {}).get(name, name) for name in observables}
    if all(label is None for label in labels.values()):
        raise DataError("columns leaves every observable missing. Name a column for at least one.")
    return {name: str(label) for name, label in labels.items() if label is not None}


def _is_finished(origin: str, rows: Sequence[Sequence[Any]]) -> bool:
    first = " ".join(str(cell).strip() for cell in rows[0] if cell) if rows else ""
    if first.startswith("# jaxdsge data") and not first.startswith(FINISHED):
        raise DataError(f"{origin} was written by a later jaxdsge. Upgrade to read it.")
    return first.startswith(FINISHED)


def _is_dated(frame: pd.DataFrame) -> bool:
    return isinstance(frame.index, pd.PeriodIndex)


def _sample(
    frame: pd.DataFrame, origin: str, start: Any, end: Any, frequency: str, options: FileOptions
) -> pd.DataFrame:
    """The rows from `start` to `end`, for which a model file's first_obs and nobs are the defaults."""
    first = options.first_row - 1 if start is None or not _is_dated(frame) else 0
    stop = options.first_row - 1 + options.rows if options.rows and end is None else len(frame)
    if first >= len(frame) or stop > len(frame):
        raise DataError(
            f"{origin} has {len(frame)} rows, but the model file's first_obs and nobs ask for row "
            f"{max(first + 1, stop)}. Correct them, or use the file that they were written for."
        )
    frame = frame.iloc[first:stop]
    if start is None and end is None:
        return frame
    if not _is_dated(frame):
        if start is None:
            raise DataError(f"{origin} has no dates, so end means nothing. Date its first row with start.")
        frame = frame.set_axis(pd.period_range(to_period(start, frequency), periods=len(frame)))
    ends = [
        frame.index[i] if date is None else to_period(date, frequency) for i, date in ((0, start), (-1, end))
    ]
    if not frame.index[0] <= ends[0] <= ends[1] <= frame.index[-1]:
        raise DataError(
            f"{origin} runs from {frame.index[0]} to {frame.index[-1]}, so has no sample from {ends[0]} to "
            f"{ends[1]}. Choose start and end within it."
        )
    return frame.loc[ends[0] : ends[1]]


def _transformed(frame: pd.DataFrame, origin: str, options: FileOptions) -> pd.DataFrame:
    if options.take_logs:
        for row, column in np.argwhere(frame.to_numpy() <= 0):
            when = frame.index[row] if _is_dated(frame) else f"observation {frame.index[row] + 1}"
            raise DataError(
                f"{origin}, {when}, column {frame.columns[column]}: {frame.iat[row, column]:g} has no log, "
                "which the model file's loglinear asks for. Give levels, or add logdata if these are logs."
            )
        frame = frame.apply(np.log)
    return frame - frame.mean() if options.demean else frame


def write_data(path: str | os.PathLike[str], data: Data, model: Any = None) -> Path:
    """Save `data` as a CSV file that `load_data` reads back exactly.

    If `model` comes from a .mod file that selects or transforms rows, a first line says that this is done.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() in (".xlsx", ".xls", ".h5", ".mat", ".m"):
        raise DataError(f"Data are written as CSV. Name the file {path.with_suffix('.csv').name}.")
    text = io.StringIO()
    options = FileOptions() if model is None else with_defaults(model).file_options
    if options.first_row != 1 or options.rows or options.demean or options.take_logs:
        text.write(FINISHED + "\n")
    taken = {simplified(name) for name in data.observables}
    headings = ["period"] * (data.start is None) + DATE_NAMES
    label = next((heading for heading in headings if heading not in taken), "")
    labels = data.dates + 1 if data.start is None else data.dates
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([label, *map(not_a_formula, data.observables)])
    for date, row in zip(labels, np.asarray(data.values).tolist(), strict=True):
        writer.writerow([date, *("NaN" if np.isnan(value) else repr(value) for value in row)])
    write_bytes(path, text.getvalue().encode())
    return path
