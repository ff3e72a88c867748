"""Nests of arrays as one vector of floats, and lists of indices as one vector of integers."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.tree_util import PyTreeDef


class Packing(NamedTuple):
    """How a nest of arrays lies in one vector: leaf after leaf, each by rows."""

    structure: PyTreeDef
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @property
    def vector(self) -> ShapeDtypeStruct:
        return ShapeDtypeStruct((sum(math.prod(shape) for shape, _ in self.shapes),), float)

    def unpacked(self, vector: Array | np.ndarray) -> Any:
        parts = (np if isinstance(vector, np.ndarray) else jnp).split(
            vector, np.cumsum([math.prod(shape) for shape, _ in self.shapes], dtype=int)
        )
        leaves = (
            part.reshape(shape).astype(kind) for part, (shape, kind) in zip(parts, self.shapes, strict=False)
        )
        return jax.tree.unflatten(self.structure, leaves)


def packed(tree: object) -> tuple[Any, Packing]:
    """The vector is NumPy's if every leaf is."""
    leaves, structure = jax.tree.flatten(tree)
    xp = np if all(isinstance(leaf, np.ndarray) for leaf in leaves) else jnp
    arrays = list(map(xp.asarray, leaves))
    vector = xp.concatenate([np.zeros(0), *(array.ravel().astype(float) for array in arrays)])
    return vector, Packing(structure, tuple((array.shape, array.dtype) for array in arrays))


def description(*parts: int | Iterable[int] | np.ndarray) -> np.ndarray:
    """What `native/reader.h` reads: each number as it is, and each list as its length and its entries."""
    pieces: list[np.ndarray] = []
    for part in parts:
        entries = np.asarray(part, np.int32)
        pieces += [entries.ravel()] if entries.ndim == 0 else [np.array([entries.size]), entries.ravel()]
    return np.concatenate(pieces, dtype=np.int32)
