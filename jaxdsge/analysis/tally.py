"""The means and quantiles of a result's draws, which come in chunks from several threads."""

import math
from collections.abc import Iterable

import numpy as np

from jaxdsge.inference.parallel.threads import in_threads

Arrays = dict[str, np.ndarray]

_MIXED = "log_density"  # a mixture averages densities, not their logs
_SORTED_AT_ONCE = 2**17
_LARGEST_RECYCLED_BYTES = 31 << 20


class Tally:
    """It holds the draws themselves only if it `keeps` them."""

    def __init__(self, total: int, keeps: bool) -> None:
        self._succeeded, self._keeps = np.zeros(total, bool), keeps
        self._kept: Arrays = {}
        self._sums: Arrays = {}
        # Once glibc has freed a block this large, it stops handing smaller ones back to the system, from
        # which every chunk would have to fetch them again. The block is never touched, and costs nothing.
        np.empty(_LARGEST_RECYCLED_BYTES, np.uint8)

    @property
    def count(self) -> int:
        return int(self._succeeded.sum())

    def sums_of(self, first: int, chunk: Arrays, succeeded: np.ndarray) -> Arrays:
        """Take in the draws from `first` on. Any thread may call it, while they are still in its cache."""
        rows = slice(first, first + len(succeeded))
        self._succeeded[rows] = succeeded
        for name, values in chunk.items() if self._keeps else ():
            if name not in self._kept:  # of two threads that get here, the first one's array stays
                self._kept.setdefault(name, np.empty((len(self._succeeded), *values.shape[1:])))
            self._kept[name][rows] = values
        used = slice(None) if succeeded.all() else succeeded
        with np.errstate(invalid="ignore"):
            return {name: _summed(name, values[used]) for name, values in chunk.items()}

    def add(self, sums_by_chunk: Iterable[Arrays]) -> None:
        """Chunks are added in their order, so that rounding does not depend on the threads."""
        self._sums = added([self._sums, *sums_by_chunk])

    def arrays(self, levels: np.ndarray, keep_draws: bool) -> Arrays:
        count = self.count
        arrays = {name: s - np.log(count) if name == _MIXED else s / count for name, s in self._sums.items()}
        for name, values in self._kept.items():
            # In place, since the draws may fill most of the memory.
            for row, source in enumerate(np.flatnonzero(self._succeeded) if count < len(values) else ()):
                values[row] = values[source]
            if len(levels):
                arrays[f"{name}_quantiles"] = _quantiles(values[:count], levels)
            if keep_draws:
                arrays[f"{name}_draws"] = values[:count]
        return arrays


def added(sums_by_chunk: Iterable[Arrays]) -> Arrays:
    """The first chunk's arrays are used up."""
    total: Arrays = {}
    for sums in sums_by_chunk:
        for name, values in sums.items():
            if name not in total:
                total[name] = np.asarray(values)
                continue
            with np.errstate(invalid="ignore"):
                _adder(name)(total[name], values, out=total[name])
    return total


def _adder(name: str) -> np.ufunc:
    return np.logaddexp if name == _MIXED else np.add


def _summed(name: str, values: np.ndarray) -> np.ndarray:
    """Over the draws."""
    if name == _MIXED or values.ndim < 3:
        return _adder(name).reduce(values, dtype=float)
    # Period by period the running sum stays in the cache, which halves the time for a large result.
    by_period = values.reshape(*values.shape[:2], math.prod(values.shape[2:])).swapaxes(0, 1)
    return (np.ones(len(values)) @ by_period).reshape(values.shape[1:])


def _quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`np.quantile` over the first axis, by sorting a block at a time: faster, and without a whole copy."""
    flat, position = values.reshape(len(values), math.prod(values.shape[1:])), levels * (len(values) - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    found, width = np.empty((flat.shape[1], len(levels))), max(8, _SORTED_AT_ONCE // len(values))

    def fill(first: int) -> None:
        block = flat[:, first : first + width].T.copy()
        block.sort(axis=1)
        between = block[:, below] + (position - below) * (block[:, above] - block[:, below])
        found[first : first + width] = np.where(np.isnan(block[:, -1:]), np.nan, between)

    in_threads(fill, range(0, flat.shape[1], width))
    return found.T.reshape(len(levels), *values.shape[1:])
