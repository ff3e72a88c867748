"""Observations ready for a likelihood."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, ArrayLike, is_known, tree, xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError
from jaxdsge.jax_tools import require_float64
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.periods import dates_from

MAX_PERIODS = 100_000


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Data:
    """Observations in model units, with their names and dates. `load_data` makes one from a file.

    It may be passed to a function under `jax.jit`. The filter is compiled for the pattern of missing cells,
    so other numbers in the same cells reuse the compiled code.

    Args:
        values: an array (time, observable), with NaN where missing. A DataFrame is read by its dates, and by
            its column names unless none is that of an observable.
        observables: the names of its columns.
        start: the date of the first row, such as "1983Q1"; None for undated data.
        means: by observable, the mean that was taken out of `values`, if any. Results put it back.
        first_row: the first period's row in the file that it came from, from which trends count time.
    """

    values: Array
    observables: tuple[str, ...]
    start: pd.Period | None
    means: Array | None
    first_row: int
    _pattern: bytes | None
    _room: tuple[int, tuple[bool, ...]] | None = None  # see `with_room`

    def __init__(
        self,
        values: Any,
        observables: Sequence[str],
        start: pd.Period | str | None = None,
        *,
        means: ArrayLike | Sequence[float] | None = None,
        first_row: int = 1,
    ) -> None:
        require_float64()
        observables, pattern = tuple(observables), None
        if isinstance(values, pd.DataFrame):
            values, start = _by_labels(values, observables, start)
        if isinstance(means, pd.Series) and set(observables) <= set(means.index):
            means = means[list(observables)].to_numpy()
        shape = np.shape(values)
        if len(shape) != 2 or shape[1] != len(observables) or shape[0] == 0:
            raise DataError(
                f"The data have shape {shape}. They need a row for each period and {len(observables)} "
                f"column(s): {', '.join(observables)}."
            )
        if shape[0] > MAX_PERIODS:
            raise DataError(f"The data have {shape[0]:,} rows; the limit is {MAX_PERIODS:,}. Use fewer.")
        if is_known(values):
            values = np.asarray(values, float)
            for row, column in np.argwhere(np.isinf(values)):
                raise DataError(
                    f"Row {row + 1} of {observables[column]} is infinite. Correct it, "
                    "or mark it missing with NaN."
                )
            pattern = (~np.isnan(values)).tobytes()
        if means is not None and np.shape(means) != shape[1:]:
            raise DataError(f"means has shape {np.shape(means)}. Give one for each of {shape[1]} column(s).")
        values, means = (None if x is None else _unchanging(x) for x in (values, means))
        self.__dict__.update(
            values=values,
            observables=observables,
            start=None if start is None else pd.Period(start),
            means=means,
            first_row=whole_number("first_row", first_row, 1, 10**9),
            _pattern=pattern,
        )

    def __len__(self) -> int:
        return self.values.shape[-2]

    @property
    def observed(self) -> np.ndarray | None:
        """Which cells hold a number; None if the data were made under `jit`."""
        if self._pattern is None:
            return None
        return np.frombuffer(self._pattern, bool).reshape(-1, len(self.observables))

    @property
    def dates(self) -> pd.Index:
        """The period of each row, or its number if the data have no dates."""
        return dates_from(self.start, len(self))

    def to_pandas(self) -> pd.DataFrame:
        """A DataFrame with a row for each period and a column for each observable."""
        return pd.DataFrame(np.array(self.values), index=self.dates, columns=list(self.observables))

    def __repr__(self) -> str:
        span = "" if self.start is None else f" from {self.start}"
        return f"Data(shape {np.shape(self.values)}{span}: {', '.join(self.observables)})"


def _by_labels(
    table: pd.DataFrame, observables: tuple[str, ...], start: pd.Period | str | None
) -> tuple[pd.DataFrame, pd.Period | str | None]:
    """The table with the observables' columns and its rows in order of date, and the first date."""
    if set(table.columns) & set(observables):
        if missing := [name for name in observables if name not in table.columns]:
            raise DataError(f"The table has no column {', '.join(missing)}. Rename its columns.")
        table = table[list(observables)]
    if not isinstance(table.index, pd.PeriodIndex | pd.DatetimeIndex) or not len(table):
        return table, start
    table = table.sort_index()
    first, dates = None if start is None else pd.Period(start), table.index
    if isinstance(dates, pd.DatetimeIndex):
        months = np.diff(12 * dates.year + dates.month)
        spaced = {1: "M", 12: "Y"}.get(months.min(initial=13), "Q")
        dates = dates.tz_localize(None).to_period(spaced if first is None else first.freq)
    if (np.diff(dates.asi8) != 1).any():
        raise DataError("The table's dates have a gap or a repeat. Read it with load_data, which says where.")
    if first is not None and first != dates[0]:
        raise DataError(f"The table begins in {dates[0]}, but start is {first}. Leave start out.")
    return table, dates[0]


def _unchanging(values: ArrayLike | Sequence[float]) -> Array:
    """A copy that cannot be written to: likelihoods that are set up for these data rely on them."""
    if not all(map(is_known, tree.leaves(values))):
        return xp.asarray(values, float)
    copy: Any = np.array(values, float)
    copy.flags.writeable = False
    return copy


# What a likelihood may be given: `Data`, an array (time, observable), or a model's own nest of arrays.
DataLike = Data | ArrayLike | pd.DataFrame | Sequence[Any] | Mapping[str, Any] | None


def _rebuild(static: tuple[Any, ...], leaves: Any) -> Data:
    data = object.__new__(Data)
    fields = "values", "means", "observables", "start", "first_row", "_pattern", "_room"
    data.__dict__.update(zip(fields, (*leaves, *static), strict=True))
    return data


tree.register_node(
    Data,
    lambda d: ((d.values, d.means), (d.observables, d.start, d.first_row, d._pattern, d._room)),
    _rebuild,
)


def with_room(data: Data, rows: int, columns: np.ndarray) -> Data:
    """`data`, to be filtered by the program that serves this many rows and these columns."""
    static = data.observables, data.start, data.first_row, data._pattern, (rows, tuple(columns.tolist()))
    return _rebuild(static, [data.values, data.means])


def as_data(data: Any, observables: Sequence[str]) -> Data:
    """`data` with exactly these columns: `Data` is matched by name, a bare array is taken in this order."""
    if isinstance(data, str | os.PathLike | pd.DataFrame):
        raise DataError("Read files and DataFrames first: data = jaxdsge.load_data(source, model).")
    if not isinstance(data, Data):
        return Data(data, observables)
    if data.observables == tuple(observables):
        return data
    if missing := [name for name in observables if name not in data.observables]:
        raise DataError(
            f"The data have no column {', '.join(missing)}. Load them for this model with load_data."
        )
    columns = np.array([data.observables.index(name) for name in observables])
    pattern = None if data.observed is None else data.observed[:, columns].tobytes()
    means = None if data.means is None else data.means[columns]
    static = tuple(observables), data.start, data.first_row, pattern, None
    return _rebuild(static, [data.values[:, columns], means])
