"""What a likelihood is the density of. Only densities of the same thing can be compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.dataset import Data


class Explained(NamedTuple):
    """The observations behind an estimate."""

    cells: np.ndarray  # (time, series), NaN where a cell does not count
    span: str  # in words
    last: int  # the ordinal of the last observation's date, or else its row of the file from 0
    frequency: str  # of that date, as pandas writes it; empty for a row
    filter: str  # under a constraint, whose periods at the bound have no density; else "none", or "unknown"
    has_constant: bool  # whether a diffuse start leaves an arbitrary constant in the likelihood

    @classmethod
    def of(cls, data: Any, presample: int, used: Any = True, **start: Any) -> "Explained | None":
        """Of the `used` cells after the presample; None for data that are not numbers."""
        if not isinstance(data, Data):
            try:
                arrays = [np.asarray(leaf, float) for leaf in tree.leaves(data)]
            except (TypeError, ValueError):
                return None
            if len(arrays) != 1 or arrays[0].ndim not in (1, 2) or np.isinf(arrays[0]).any():
                cells = np.concatenate([np.zeros(0), *map(np.ravel, arrays)])[:, None]
                return cls(cells, "arrays of its own", len(cells), "", **start)
            table = arrays[0].reshape(len(arrays[0]), -1)
            data = Data(table, list(map(str, range(table.shape[1]))))
        dates = data.dates + (data.first_row - 1) * (data.start is None)
        cells = np.where(used, np.asarray(data.values), np.nan)
        cells[:presample] = np.nan
        rows, columns = (np.flatnonzero(~np.isnan(cells).all(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return None
        first, last = dates[rows[[0, -1]]]
        span = f"{len(columns)} series from {'row ' * (data.start is None)}{first} to {last}"
        end = (int(last), "") if data.start is None else (last.ordinal, last.freqstr)
        return cls(cells[rows[0] : rows[-1] + 1, columns], span, *end, **start)

    def ends_by(self, date: pd.Period | int) -> bool:
        """False if that cannot be told, since only one of the two is a date."""
        end = (date.ordinal, date.freqstr) if isinstance(date, pd.Period) else (date, "")
        return self.frequency == end[1] and self.last <= end[0]

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in self._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Explained":
        return cls(arrays["cells"], *(arrays[name].item() for name in cls._fields[1:]))


def are_same_numbers(first: np.ndarray, second: np.ndarray) -> bool:
    """Of two tables (time, series), whatever the order of the series."""
    if first.shape != second.shape:
        return False
    others = list(second.T)
    for column in first.T:
        rounding = 1e-9 * np.abs(column[np.isfinite(column)]).max(initial=0.0)
        alike = [i for i, other in enumerate(others) if np.allclose(column, other, 0, rounding, True)]
        if not alike:
            return False
        del others[alike[0]]
    return True
