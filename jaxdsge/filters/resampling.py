"""What all particle filters share: choosing among particles, which has no derivative."""

import numpy as np

from jaxdsge.arrays import Array, at, custom_jvp, xp
from jaxdsge.errors import ModelError


def systematic(weights: Array, offset: Array) -> Array:
    """Counting where each particle's copies end takes two passes, where a search would take log(n)."""
    ends = xp.floor(xp.cumsum(weights) * len(weights) + offset).astype(xp.int32)
    counts = at(xp.zeros(len(weights) + 1, xp.int32))[xp.clip(ends[:-1], 0, len(weights))].add(1)
    return xp.cumsum(counts[:-1])


def evenly_among(count: int, chosen: int) -> np.ndarray:
    """So many positions below `count`. They repeat if there are too few."""
    return ((np.arange(chosen) + 0.5) * count // max(chosen, 1)).astype(np.int32)


@custom_jvp
def without_derivative(inputs: tuple) -> tuple:
    """A derivative that held the chosen particles fixed would be wrong."""
    return inputs


@without_derivative.defjvp
def _refuse(primals: object, tangents: object) -> tuple:
    raise ModelError(
        "A forecast from a particle filter's states has no derivative. Compare its values at two points, "
        "with many paths."
    )
