"""Observations ready for a likelihood."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdsge._jax import require_float64
from jaxdsge.errors import DataError
from jaxdsge.spec.expression import is_known
from jaxdsge.spec.periods import dates_from

MAX_PERIODS = 100_000


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Data:
    """`values` (time, observable), NaN where missing, with column names and the first period's date.

    A pytree whose one leaf is `values`. Which cells are missing is static, so that the filter can be
    fitted to the pattern; other numbers in the same cells reuse compiled code.
    """

    values: Array
    observables: tuple[str, ...]
    start: pd.Period | None
    _pattern: bytes | None

    def __init__(self, values: Any, observables: Sequence[str], start: pd.Period | str | None = None) -> None:
        require_float64()
        observables, pattern = tuple(observables), None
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
        with jax.ensure_compile_time_eval():
            values = jnp.asarray(values, float)
        first = None if start is None else pd.Period(start)
        self.__dict__.update(values=values, observables=observables, start=first, _pattern=pattern)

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
        return pd.DataFrame(np.array(self.values), index=self.dates, columns=list(self.observables))

    def __repr__(self) -> str:
        span = "" if self.start is None else f" from {self.start}"
        return f"Data(shape {np.shape(self.values)}{span}: {', '.join(self.observables)})"


def _rebuild(static: tuple[Any, ...], leaves: Any) -> Data:
    data = object.__new__(Data)
    data.__dict__.update(zip(("values", "observables", "start", "_pattern"), (*leaves, *static), strict=True))
    return data


jax.tree_util.register_pytree_node(
    Data, lambda d: ((d.values,), (d.observables, d.start, d._pattern)), _rebuild
)


def as_data(data: Any, observables: Sequence[str]) -> Data:
    """`data` with exactly these columns: `Data` is matched by name, a bare array is taken in this order."""
    if isinstance(data, str | pd.DataFrame) or hasattr(data, "__fspath__"):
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
    return _rebuild((tuple(observables), data.start, pattern), [data.values[:, columns]])
