"""NumPy's functions of whole arrays, on `Recorded` ones. Code that needs another is left to JAX."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays.standin import as_array
from jaxdsge.engine.recorded import BOOL, FLOAT, RULES, Recorded, common_type, values_of
from jaxdsge.engine.tape import UntapeableError

MOST_ELIMINATED = 30  # rows of a matrix; pivoting on a tape takes their cube in operations

# These only move entries, and what they add is zero, which is also the number of that constant.
_MOVING = (
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims, np.flip),
    *(np.broadcast_to, np.repeat, np.tile, np.diag, np.diagonal, np.tril, np.triu),
)
_REDUCING = {np.sum: "add", np.prod: "mul", np.max: "max", np.min: "min", np.all: "and", np.any: "or"}


def _rule(function: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return functools.partial(RULES.setdefault, function)


def _moved(
    function: Callable[..., Any], own: Recorded, array: Recorded, *how: Any, **options: Any
) -> Recorded:
    return own.of(function(np.asarray(array.values), *how, **options))


def _joined(function: Callable[..., Any], own: Recorded, arrays: Sequence[Any], axis: int = 0) -> Recorded:
    return own.of(function([values_of(own.recorder, x) for x in arrays], axis), common_type(*arrays))


def _reduced(operation: str, own: Recorded, array: Recorded, axis: Any = None, keepdims: bool = False) -> Any:
    is_logical = operation in ("and", "or")
    values = np.asarray((array.astype(bool) if is_logical else array).values)
    axes = tuple(range(values.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    found = own.arrays.reduced(operation, values, axes)
    dtype = BOOL if is_logical else array.dtype if operation in ("max", "min") else common_type(array, 0)
    return own.of(np.expand_dims(found, axes) if keepdims else found, dtype)


def _accumulated(operation: str, own: Recorded, array: Recorded, axis: int | None = None) -> Recorded:
    values = np.ravel(array.values) if axis is None else array.values
    return own.of(own.arrays.accumulated(operation, values, axis or 0, False), common_type(array, 0))


def _extreme_of_numbers(
    extreme: Callable[..., Any], neutral: float, own: Recorded, array: Any, *how: Any, **options: Any
) -> Any:
    found = extreme(np.where(np.isnan(array), neutral, array), *how, **options)
    return np.where(np.all(np.isnan(array), *how, **options), np.nan, found)


RULES |= {function: functools.partial(_moved, function) for function in _MOVING}
RULES |= {function: functools.partial(_joined, function) for function in (np.concatenate, np.stack)}
RULES |= {function: functools.partial(_reduced, operation) for function, operation in _REDUCING.items()}
RULES |= {
    np.shape: lambda own, array: array.shape,
    np.ndim: lambda own, array: array.ndim,
    np.size: lambda own, array: array.size,
    np.result_type: lambda own, *arrays: common_type(*arrays),
    np.zeros_like: lambda own, array: np.zeros(array.shape, array.dtype),
    np.split: lambda own, array, *how, **named: [*map(own.of, np.split(array.values, *how, **named))],
    np.cumsum: functools.partial(_accumulated, "add"),
    np.cumprod: functools.partial(_accumulated, "mul"),
    np.nansum: lambda own, array, *how, **named: np.sum(np.where(np.isnan(array), 0.0, array), *how, **named),
    np.nanmax: functools.partial(_extreme_of_numbers, np.max, -np.inf),
    np.nanmin: functools.partial(_extreme_of_numbers, np.min, np.inf),
    np.std: lambda own, *arguments, **options: np.sqrt(np.var(*arguments, **options)),
    np.polyval: lambda own, weights, x: functools.reduce(
        lambda y, c: y * x + c, weights, np.zeros(np.shape(x))
    ),
    np.clip: lambda own, array, lower, upper: np.minimum(np.maximum(array, lower), upper),
    np.outer: lambda own, a, b: np.ravel(a)[:, None] * np.ravel(b),
    np.trace: lambda own, matrix: np.sum(np.diagonal(matrix)),
    np.linalg.cholesky: lambda own, matrix: own.of(own.arrays.cholesky(_square(matrix).values), FLOAT),
    np.linalg.inv: lambda own, matrix: np.linalg.solve(matrix, np.eye(len(matrix))),
    np.linalg.det: lambda own, matrix: _eliminated(matrix, np.zeros((len(matrix), 0)))[1],
    np.linalg.solve: lambda own, matrix, target: _eliminated(matrix, target)[0].reshape(np.shape(target)),
}


@_rule(np.where)
def _where(own: Recorded, condition: Any, chosen: Any, other: Any) -> Recorded:
    operands = (values_of(own.recorder, x) for x in (other, chosen, condition))
    return own.of(own.arrays.each("select", *operands), common_type(chosen, other))


@_rule(np.mean)
def _mean(own: Recorded, array: Recorded, axis: int | None = None, keepdims: bool = False) -> Recorded:
    return _reduced("add", own, array, axis, keepdims) / (array.size if axis is None else array.shape[axis])


@_rule(np.var)
def _variance(
    own: Recorded, array: Any, axis: int | None = None, keepdims: bool = False, ddof: int = 0
) -> Any:
    count = array.size if axis is None else array.shape[axis]
    return np.sum((array - np.mean(array, axis, keepdims=True)) ** 2, axis, keepdims=keepdims) / (
        count - ddof
    )


@_rule(np.linalg.matrix_power)
def _matrix_power(own: Recorded, matrix: Any, exponent: int) -> Any:
    if exponent <= 0:
        return _matrix_power(own, np.linalg.inv(matrix), -exponent) if exponent else np.eye(len(matrix))
    half = _matrix_power(own, matrix, exponent // 2)
    return half @ half @ matrix if exponent % 2 else half @ half


@_rule(np.diff)
def _diff(own: Recorded, array: Any, times: int = 1, axis: int = -1) -> Recorded:
    array = np.moveaxis(array, axis, 0)
    for _ in range(times):
        array = array[1:] - array[:-1]
    return np.moveaxis(array, 0, axis)  # type: ignore[return-value]


@_rule(np.linalg.norm)
def _norm(own: Recorded, vector: Any, order: float = 2) -> Any:
    if vector.ndim != 1 or order not in (1, 2, np.inf):
        raise UntapeableError("it takes an unusual norm")
    return np.sqrt(np.sum(vector * vector)) if order == 2 else (np.sum if order == 1 else np.max)(abs(vector))


def _square(matrix: Any) -> Any:
    if np.ndim(matrix) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise UntapeableError("it factorises what is not a square matrix")
    return matrix


def _eliminated(matrix: Any, target: Any) -> tuple[Any, Any]:
    """The solution and the determinant, by Gaussian elimination with the largest pivot of each column."""
    if not 0 < (n := len(_square(matrix))) <= MOST_ELIMINATED:
        raise UntapeableError("it factorises a large matrix")
    rows = list(np.concatenate([matrix, target[:, None] if np.ndim(target) == 1 else target], axis=1))
    determinant: Any = 1.0
    for j in range(n):
        for i in range(j + 1, n):
            swaps = abs(rows[i][j]) > abs(rows[j][j])
            rows[i], rows[j] = np.where(swaps, rows[j], rows[i]), np.where(swaps, rows[i], rows[j])
            determinant = np.where(swaps, -determinant, determinant)
        pivot = rows[j][j]
        determinant = determinant * pivot
        rows[j + 1 :] = [row - row[j] / np.where(pivot == 0, 1.0, pivot) * rows[j] for row in rows[j + 1 :]]
    solved: dict[int, Any] = {}
    for j in reversed(range(n)):
        solved[j] = (rows[j][n:] - sum(rows[j][i] * known for i, known in solved.items())) / rows[j][j]
    return as_array([solved[j] for j in range(n)]), determinant
