"""Nests of arrays as one vector of floats, and lists of indices as one vector of integers."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, Shape, tree, xp


class Packing(NamedTuple):
    """How a nest of arrays lies in one vector: leaf after leaf, each by rows."""

    structure: tree.Structure
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @property
    def vector(self) -> Shape:
        return Shape((sum(math.prod(shape) for shape, _ in self.shapes),), float)

    def unpacked(self, vector: Array | np.ndarray) -> Any:
        parts = (np if isinstance(vector, np.ndarray) else xp).split(
            vector, np.cumsum([math.prod(shape) for shape, _ in self.shapes], dtype=int)
        )
        leaves = (
            part.reshape(shape).astype(kind) for part, (shape, kind) in zip(parts, self.shapes, strict=False)
        )
        return tree.unflatten(self.structure, leaves)


def packed(nest: object) -> tuple[Any, Packing]:
    """The vector is NumPy's if every leaf is."""
    leaves, structure = tree.flatten(nest)
    module = np if all(isinstance(leaf, np.ndarray) for leaf in leaves) else xp
    arrays = list(map(module.asarray, leaves))
    vector = module.concatenate([np.zeros(0), *(array.ravel().astype(float) for array in arrays)])
    return vector, Packing(structure, tuple((array.shape, array.dtype) for array in arrays))


def description(*parts: int | Iterable[int] | np.ndarray) -> np.ndarray:
    """What `native/reader.h` reads: each number as it is, and each list as its length and its entries."""
    pieces: list[np.ndarray] = []
    for part in parts:
        entries = np.asarray(part, np.int32)
        pieces += [entries.ravel()] if entries.ndim == 0 else [np.array([entries.size]), entries.ravel()]
    return np.concatenate(pieces, dtype=np.int32)
