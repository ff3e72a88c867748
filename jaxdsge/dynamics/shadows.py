"""Slopes for a series that a constraint holds at a bound, where it has none of its own.

Its shadow is the value that it would have if that constraint were slack today. A condition clear of the bound
is one on the shadow. A condition at the bound says only that the shadow lies there or beyond.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.dynamics.steering import FAR, Ranges
from jaxdsge.filters.linear_system import Indices, LinearSystem


class Bounds(NamedTuple):
    """(time, series): each series is its shadow, cut off at these. A value within `tie` is at the bound."""

    low: Array
    high: Array
    tie: Array

    @classmethod
    def of(cls, levels: Array, sides: Array, tie: Array) -> "Bounds":
        """From arrays (time, constraint, series). A side is -1 for a lower bound, 1 for an upper, or 0."""
        return cls(
            xp.max(xp.where(sides < 0, levels, -FAR), axis=1),
            xp.min(xp.where(sides > 0, levels, FAR), axis=1),
            xp.max(tie, axis=1),
        )

    def on_shadows(self, cells: tuple[np.ndarray, np.ndarray], wanted: Ranges) -> tuple[Ranges, Array]:
        """The same conditions on the shadows in these cells; and which of them lie beyond a bound."""
        (least, most, tie), (rows, low, high, is_range) = (each[cells] for each in self), wanted
        at_least, at_most = low <= least + tie, high >= most - tie
        ends = xp.where(at_least, -FAR, low), xp.where(at_most, FAR, high)
        return Ranges(rows, *ends, at_least | at_most | is_range), (high < least - tie) | (low > most + tie)


def with_shadows(system: LinearSystem, released: LinearSystem, is_held: Array) -> LinearSystem:
    """With the rows of `released` for the series that are held (time, series)."""
    is_shadow = xp.pad(is_held, ((0, 0), (0, system.sizes[1])))[:, :, None]
    return system.replace(matrix=xp.where(is_shadow, released.matrix, system.matrix))


class ShadowsForeseen(NamedTuple):
    """As `Foreseen`, for a system `with_shadows`."""

    own: Any
    released: Any
    is_held: Array

    def effects(self, announced: Array, rows: Indices) -> Array:
        own, released = (each.effects(announced, rows) for each in (self.own, self.released))
        is_shadow = xp.pad(self.is_held[: len(own), rows], ((0, 0), (0, own.shape[1] - len(rows))))
        return xp.where(is_shadow[:, :, None], released, own)

    def knowing(self, announced: Array) -> LinearSystem:
        return with_shadows(self.own.knowing(announced), self.released.knowing(announced), self.is_held)
