"""`xp`, which is NumPy or `jax.numpy`, and the few functions that NumPy lacks."""

import importlib
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge.arrays import linalg
from jaxdsge.arrays.backend import Array, ArrayLike, on_numpy
from jaxdsge.arrays.derivatives import stop_gradient
from jaxdsge.arrays.standin import as_array, updated
from jaxdsge.lazy_jax import jax

_WORTH_PLANNING = 2**16  # the product of the operands' sizes, in an `einsum`


def _pad(array: Any, widths: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    """Several times as fast as NumPy's on small arrays."""
    if mode != "constant":
        return np.pad(array, widths, mode)  # type: ignore[call-overload]
    array = as_array(array)
    pairs = list(zip(np.broadcast_to(widths, (array.ndim, 2)).tolist(), array.shape, strict=True))
    frame = _full(tuple(before + n + after for (before, after), n in pairs), constant_values, array.dtype)
    return updated(frame, tuple(slice(before, before + n) for (before, _), n in pairs), array)


def _full(shape: Any, value: Any, dtype: Any = None) -> Any:
    return np.broadcast_to(as_array(value, dtype), shape)


def _einsum(formula: str, *operands: Any) -> Any:
    return np.einsum(formula, *operands, optimize=math.prod(map(np.size, operands)) > _WORTH_PLANNING)


def _block(rows: list[list[Any]]) -> Any:
    return np.concatenate([np.concatenate(row, axis=-1) for row in rows], axis=-2)


class _Either:
    """A module of NumPy or SciPy, with some functions replaced; or else its twin in JAX."""

    def __init__(self, plain: str, twin: str, **replaced: object) -> None:
        self._plain, self._twin, self._found = plain, twin, replaced

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not on_numpy():
            return getattr(importlib.import_module(self._twin), name)
        if name not in self._found:
            self._found[name] = getattr(importlib.import_module(self._plain), name)
        return self._found[name]


if TYPE_CHECKING:
    import jax.numpy as xp
    from jax.scipy import special
else:
    xp = _Either(
        "numpy",
        "jax.numpy",
        array=as_array,
        asarray=as_array,
        block=_block,
        einsum=_einsum,
        full=_full,
        linalg=linalg,
        pad=_pad,
        unstack=tuple,
    )
    special = _Either("scipy.special", "jax.scipy.special")


def block_diag(*blocks: ArrayLike) -> Array:
    """Of matrices."""
    ends = np.cumsum([0, *(np.shape(block)[1] for block in blocks)]).tolist()
    widths = (((0, 0), (ends[i], ends[-1] - ends[i + 1])) for i in range(len(blocks)))
    return xp.concatenate([xp.pad(block, own) for block, own in zip(blocks, widths, strict=True)])


def solve_triangular(matrix: Array, target: Array, *, lower: bool = False, trans: int = 0) -> Array:
    if not on_numpy():
        return jax.scipy.linalg.solve_triangular(matrix, target, trans, lower)
    triangle = np.tril(matrix) if lower else np.triu(matrix)
    triangle = triangle.mT if trans else triangle
    if lower == bool(trans):
        return linalg.solve(triangle, target)
    # An upper triangle needs no pivots, so that a general solver only substitutes. Turn it into one.
    rows = (..., slice(None, None, -1)) + (slice(None),) * (target.ndim > 1)
    return linalg.solve(triangle[..., ::-1, ::-1], target[rows])[rows]


def logsumexp(logs: ArrayLike, axis: int | None = None, keepdims: bool = False) -> Array:
    top = stop_gradient(xp.max(logs, axis=axis, keepdims=True))
    top = xp.where(xp.isfinite(top), top, 0.0)
    total = xp.log(xp.sum(xp.exp(logs - top), axis=axis, keepdims=keepdims))
    return total + top.reshape(total.shape)


def softmax(logs: Array, axis: int = -1) -> Array:
    weights = xp.exp(logs - stop_gradient(xp.max(logs, axis=axis, keepdims=True)))
    return weights / xp.sum(weights, axis=axis, keepdims=True)
