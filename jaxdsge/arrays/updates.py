"""`at(array)[index].set(values)`, as JAX's `array.at[index].set(values)`. Indices must be in range."""

import dataclasses
from typing import Any

import numpy as np

from jaxdsge.arrays.backend import Array, ArrayLike, on_numpy
from jaxdsge.arrays.standin import as_array, taken, updated
from jaxdsge.lazy_jax import jax


def at(array: ArrayLike) -> Any:
    """Its `get()` is `array[index]` for an index that may differ between the members of a batch."""
    return _Entries(as_array(array)) if on_numpy() else jax.numpy.asarray(array).at


@dataclasses.dataclass(frozen=True)
class _Entries:
    array: Any
    index: Any = None

    def __getitem__(self, index: Any) -> "_Entries":
        return _Entries(self.array, index)

    def get(self) -> Array:
        return taken(self.array, self.index)

    def set(self, values: ArrayLike, **hints: object) -> Array:
        return updated(self.array, self.index, values)

    def add(self, values: ArrayLike, **hints: object) -> Array:
        return updated(self.array, self.index, values, np.add)

    def multiply(self, values: ArrayLike) -> Array:
        return updated(self.array, self.index, values, np.multiply)

    def max(self, values: ArrayLike) -> Array:
        return updated(self.array, self.index, values, np.maximum)
