"""Observations from any source as `Data`, and back to a file."""

import csv
import io
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.data.formats import read_grid
from jaxdsge.data.frequencies import joined_columns, sources_of
from jaxdsge.data.grid import Grid, simplified
from jaxdsge.data.heading import Heading, heading_of
from jaxdsge.data.own_file import chooses_rows, options_for
from jaxdsge.data.table import DATE_NAMES, Table
from jaxdsge.errors import DataError, JaxdsgeWarning, ModelError, unknown_name
from jaxdsge.model import Data, Observable
from jaxdsge.model.estimable import Estimable, with_defaults
from jaxdsge.model.periods import frequency_of, to_period
from jaxdsge.requests.file_options import DataRequest, requests_of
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
        source: a CSV, TSV, xlsx, xls, HDF5, .mat or .m file; a DataFrame, Series, dict, array or `Data`; or
            a list of dated ones, which may differ in frequency if the model's series do.
        model: anything with `observables`.
        start, end: the first and last period to keep. `start` gives undated data their dates.
        columns: the column of each observable that goes by another name; None leaves it missing,
            which a series without any value needs.
        sheet, decimal, encoding: needed only where a file is ambiguous, and the error then says so.

    Returns:
        A `Data`, with its columns in the model's order and NaN where a value is missing.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> jd.load_data(jd.data.default_file(model), model, start="1983Q1", end="2002Q4")
        Data(shape (80, 3) from 1983Q1: obs_gdp, obs_cpi, obs_nominalrate)
    """
    model = with_defaults(model)
    observables, frequency = observables_of(model), model.stated_frequency
    labels, stated = _labels(observables, columns), requests_of(model).data
    names = list(dict.fromkeys(labels.values()))
    lower = {label: recipe_of(model, name).frequency for name, label in labels.items()}

    def read(source: object, names: Sequence[str]) -> Grid:
        table = source.to_pandas() if isinstance(source, Data) else source
        return read_grid(table, names, sheet, encoding, options_for(source, stated))

    sources = sources_of(source, any(lower.values()))
    if len(sources) > 1 or any(lower.values()):
        frame, (grid, *_) = joined_columns(sources, read, lower, frequency, decimal)
    else:
        grid = read(sources[0], names)
        frame = Table(grid, names).read(names, frequency, decimal).to_frame(frequency)
    heading = _heading(sources[0], True) if isinstance(sources[0], Data) else heading_of(grid)
    options = DataRequest() if heading.is_finished else options_for(sources[0], stated)
    if not heading.is_finished and start is None:
        _say_if_start_differs(stated, options, grid.origin)
    frame = pd.DataFrame({name: frame[labels[name]] if name in labels else np.nan for name in observables})
    available, origin = len(frame), "The sample" if isinstance(source, Data) else grid.origin
    frame, skipped_rows = _sample(frame, origin, start, end, frequency, options)
    if chooses_rows(options) and not options.file:
        cuts_start = skipped_rows and start is None
        if cuts_start or (end is None and skipped_rows + len(frame) < available):
            warnings.warn(
                f"Only rows {skipped_rows + 1} to {skipped_rows + len(frame)} of the {available} in {origin} "
                "are read, as the model file's first_obs, last_obs or nobs says. It names no datafile, so "
                "they apply to these data. For other rows, remove them or give start and end.",
                JaxdsgeWarning,
                stacklevel=2,
            )
    if options.take_logs:
        frame = _logs(frame + _earlier_means(heading, labels, observables), grid.origin)
        heading = heading._replace(means={})
    means = _earlier_means(heading, labels, observables)
    if options.demean:
        frame, means = frame - frame.mean(), means + frame.mean().fillna(0.0).to_numpy()
    empty = [name for name in labels if frame[name].isna().all()]
    if len(empty) == len(labels):
        raise DataError(f"{grid.origin} has no values for {', '.join(empty)}. Check the columns and dates.")
    for name in () if isinstance(source, Data) else empty:
        # Series that are not public are expected to be empty.
        if not any(raw.endswith(FROM_FILE) for raw in recipe_of(model, name).inputs):
            raise DataError(
                f"{grid.origin}: column {labels[name]} has no values in the sample. Fill it, or leave the "
                f"series out with columns={{{name!r}: None}} or --column {name}="
            )
    return Data(
        frame.to_numpy(),
        observables,
        frame.index[0] if _is_dated(frame) else None,
        means=means if options.demean or heading.means else None,
        first_row=heading.first_row + skipped_rows,
    )


def _say_if_start_differs(stated: DataRequest, applied: DataRequest, origin: str) -> None:
    if (stated.first_row, stated.first_date) != (applied.first_row, applied.first_date):
        warnings.warn(
            f"{origin} is read from its first row, since first_obs={stated.first_date or stated.first_row} "
            "belongs to the model file's own datafile. Choose the sample with start or --start.",
            JaxdsgeWarning,
            stacklevel=3,
        )


def observables_of(model: Estimable) -> tuple[str, ...]:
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


def _heading(data: Data, is_finished: bool) -> Heading:
    means = [] if data.means is None else np.asarray(data.means).tolist()
    return Heading(is_finished, data.first_row, dict(zip(data.observables, means, strict=False)))


def _earlier_means(heading: Heading, labels: Mapping[str, str], observables: Sequence[str]) -> np.ndarray:
    """What had been taken out of each observable before it was read. Names match as columns do."""
    means = {simplified(name): mean for name, mean in heading.means.items()}
    columns = [labels.get(name, "") for name in observables]
    return np.array([heading.means.get(column, means.get(simplified(column), 0.0)) for column in columns])


def _is_dated(frame: pd.DataFrame) -> bool:
    return isinstance(frame.index, pd.PeriodIndex)


def _row_of(frame: pd.DataFrame, origin: str, date: str) -> int:
    """The number, from 1, of the row that a model file names by its date."""
    if _is_dated(frame):
        period, first = to_period(date, None), frame.index[0]
        if frequency_of(period) == frequency_of(first) and period in frame.index:
            return period.ordinal - first.ordinal + 1
        raise DataError(
            f"{origin} runs from {first} to {frame.index[-1]}, but the model file's first_obs or last_obs is "
            f"{date}. Correct it, or use the file that it was written for."
        )
    if year := re.fullmatch(
        r"([1-9]\d{0,2})[YA]", date, re.IGNORECASE
    ):  # Dynare counts undated rows as years
        return int(year[1])
    raise DataError(
        f"{origin} has no dates, so it has no row {date} for first_obs or last_obs. Add dates to it."
    )


def _sample(
    frame: pd.DataFrame, origin: str, start: object, end: object, frequency: str | None, options: DataRequest
) -> tuple[pd.DataFrame, int]:
    """The rows from `start` to `end`, for which a model file gives the defaults, and how many lie before."""
    first_row, last_row = options.first_row, options.last_row
    if options.initial_date and start is None and not _is_dated(frame):
        frame = frame.set_axis(pd.period_range(to_period(options.initial_date, None), periods=len(frame)))
    replaces_first = start is not None and _is_dated(frame)
    if options.first_date and (not replaces_first or (options.rows and end is None)):
        first_row = _row_of(frame, origin, options.first_date)
    if options.last_date and end is None:
        last_row = _row_of(frame, origin, options.last_date)
    if options.rows:
        last_row = first_row - 1 + options.rows
    first = 0 if replaces_first else first_row - 1
    stop = last_row if last_row and end is None else len(frame)
    if not first < stop <= len(frame):
        raise DataError(
            f"{origin} has {len(frame)} rows, but the model file's first_obs and nobs ask for row "
            f"{max(first + 1, stop)}. Correct them, or use the file that they were written for."
        )
    if stop < len(frame):
        origin += ", as far as the model file's nobs or last_obs takes it,"
    frame = frame.iloc[first:stop]
    if start is None and end is None:
        return frame, first
    if not _is_dated(frame):
        if start is None:
            raise DataError(f"{origin} has no dates, so end means nothing. Date its first row with start.")
        frame = frame.set_axis(pd.period_range(to_period(start, frequency), periods=len(frame)))
    frequency = frequency_of(frame.index[0])
    since = frame.index[0] if start is None else to_period(start, frequency)
    until = frame.index[-1] if end is None else to_period(end, frequency)
    if not frame.index[0] <= since <= until <= frame.index[-1]:
        raise DataError(
            f"{origin} runs from {frame.index[0]} to {frame.index[-1]}, so has no sample from {since} to "
            f"{until}. Choose start and end within it."
        )
    return frame.loc[since:until], first + since.ordinal - frame.index[0].ordinal


def _logs(frame: pd.DataFrame, origin: str) -> pd.DataFrame:
    for row, column in np.argwhere(frame.to_numpy() <= 0):
        when = frame.index[row] if _is_dated(frame) else f"observation {frame.index[row] + 1}"
        raise DataError(
            f"{origin}, {when}, column {frame.columns[column]}: {frame.iat[row, column]:g} has no log, "
            "which the model file's loglinear asks for. Give levels, or add logdata if these are logs."
        )
    return frame.apply(np.log)


def write_data(path: str | os.PathLike[str], data: Data, model: Any = None) -> Path:
    """Save data as a CSV file that `load_data` reads back exactly.

    A first line holds `data.means` and `data.first_row`, where there is something to say.

    Args:
        path: of the file.
        data: a `Data`.
        model: if it comes from a .mod file that selects or transforms rows, the first line says that this has
            been done, so that it is not done again.

    Returns:
        The path.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() in (".xlsx", ".xls", ".h5", ".mat", ".m", ".mod", ".dyn", ".py"):
        raise DataError(f"Data are written as CSV. Name the file {path.with_suffix('.csv').name}.")
    text = io.StringIO()
    options = DataRequest() if model is None else requests_of(with_defaults(model)).data
    text.write(_heading(data, chooses_rows(options) or options.demean or options.take_logs).line())
    taken = {simplified(name) for name in data.observables}
    headings = ["period", *DATE_NAMES] if data.start is None else DATE_NAMES
    label = next((heading for heading in headings if heading not in taken), "")
    labels = data.dates + 1 if data.start is None else data.dates
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([label, *map(not_a_formula, data.observables)])
    for date, row in zip(labels, np.asarray(data.values).tolist(), strict=True):
        writer.writerow([date, *("NaN" if np.isnan(value) else repr(value) for value in row)])
    write_bytes(path, text.getvalue().encode())
    return path
