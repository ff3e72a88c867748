"""Operators and functions of each element, on known and on traced numbers."""

import math
import operator
from collections.abc import Callable

import numpy as np

from jaxdsge.arrays import Array, is_known, on_numpy, xp
from jaxdsge.matlab.errors import MAX_TRACED_ELEMENTS, MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.values import (
    Cell,
    Scalar,
    Value,
    from_python,
    is_complex,
    is_traced,
    numeric,
    objects,
    scalar,
    settled,
    to_number,
)
from jaxdsge.model.expression import elementary

# MATLAB's operators on each element, by NumPy's names.
_ELEMENTWISE = {
    "+": "add",
    "-": "subtract",
    ".*": "multiply",
    "./": "divide",
    ".^": "power",
    "==": "equal",
    "~=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "&": "logical_and",
    "|": "logical_or",
}


def _on_scalars(name: str, numbers: tuple[Scalar, ...]) -> Scalar:
    if all(map(is_known, numbers)):
        return elementary(name, *map(float, numbers)).item()
    if not name.startswith("logical"):
        numbers = tuple(x * 1.0 if np.result_type(x) == np.bool_ else x for x in numbers)
    if name == "power" and isinstance(numbers[1], float) and numbers[1].is_integer() and abs(numbers[1]) < 99:
        return operator.pow(numbers[0], int(numbers[1]))  # has a derivative at a base of zero or less
    result = elementary(name, *numbers)
    return result.item() if is_known(result) else result


def elementwise(name: str, *values: Value) -> np.ndarray:
    """The function of this name in NumPy or `scipy.special`, with MATLAB's expansion of sizes."""
    arrays = [numeric(value) for value in values]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise _mismatch(*arrays) from None
    if not any(map(is_traced, arrays)):
        check_size(*shape)
        return elementary(name, *arrays)
    check_size(math.prod(shape), limit=MAX_TRACED_ELEMENTS)
    cells = zip(*(np.broadcast_to(array, shape).flat for array in arrays), strict=True)
    return settled(objects((_on_scalars(name, numbers) for numbers in cells), shape))


def stacked(value: Value) -> np.ndarray | Array:
    """The numbers as one array, which is traced if any of them is."""
    array = numeric(value)
    return xp.array(array.tolist(), float) if is_traced(array) else array


def on_arrays(function: Callable[..., object], *values: Value) -> np.ndarray:
    """`function(xp, *arrays)`, where `xp` is NumPy, or `jax.numpy` if JAX traces anything."""
    module = xp if any(map(is_traced, values)) and not on_numpy() else np
    try:
        result = from_python(function(module, *map(stacked, values)))
    except np.linalg.LinAlgError as error:
        raise UnsupportedError(f"This matrix cannot be factorised: {error}.") from None
    assert isinstance(result, np.ndarray)
    return result


def _mismatch(*arrays: np.ndarray) -> MatlabError:
    sizes = " and ".join("x".join(map(str, array.shape)) for array in arrays)
    return MatlabError(f"The sizes {sizes} do not fit together.")


def transposed(value: Value) -> Value:
    value = numeric(value) if is_complex(value) else value
    return (
        Cell(value.items.T)
        if isinstance(value, Cell)
        else value.T
        if isinstance(value, np.ndarray)
        else value
    )


def unary(symbol: str, value: Value) -> np.ndarray:
    return (
        numeric(value)
        if symbol == "+"
        else elementwise("negative" if symbol == "-" else "logical_not", value)
    )


def binary(symbol: str, left: Value, right: Value) -> np.ndarray:
    a, b = numeric(left), numeric(right)
    if symbol in _ELEMENTWISE:
        return elementwise(_ELEMENTWISE[symbol], a, b)
    if symbol == ".\\" or (symbol == "\\" and a.size == 1):
        return elementwise("divide", b, a)
    if (b.size == 1 and symbol == "/") or (1 in (a.size, b.size) and symbol == "*") or a.size == b.size == 1:
        return elementwise(_ELEMENTWISE["." + symbol], a, b)
    if symbol == "*":
        if a.shape[1] != len(b):
            raise _mismatch(a, b)
        check_size(len(a), b.shape[1])
        return on_arrays(lambda xp, a, b: a @ b, a, b)
    if symbol == "^":
        if b.size != 1 or not (exponent := to_number(b)).is_integer() or abs(exponent) > 10_000:
            raise UnsupportedError("A matrix can only be raised to a whole power up to 10,000. Is .^ meant?")
        if len(a) != a.shape[1]:
            raise MatlabError("Only a square matrix has a power. Is .^ meant?")
        check_factorisable(a)
        return on_arrays(lambda xp, a: xp.linalg.matrix_power(a, int(exponent)), a)
    return _solve(a, b) if symbol == "\\" else _solve(b.T, a.T).T


def check_factorisable(matrix: np.ndarray) -> None:
    check_size(matrix.size, limit=250_000)
    if not is_traced(matrix) and not np.isfinite(matrix).all():
        raise UnsupportedError("This matrix holds NaN or Inf, so it cannot be factorised.")


def _solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if len(a) != len(b):
        raise _mismatch(a, b)
    check_factorisable(a)
    check_size(a.shape[1], b.shape[1])
    if len(a) == a.shape[1]:
        return on_arrays(lambda xp, a, b: xp.linalg.solve(a, b), a, b)
    if is_traced(a) or np.linalg.matrix_rank(a) < a.shape[1]:
        raise UnsupportedError("Least squares needs a known matrix whose columns are independent.")
    return binary("*", np.linalg.pinv(a), b)


def truth(value: Value) -> bool | Array:
    """What `if` makes of a value: it is not empty and has no zero."""
    array = numeric(value)
    if not is_traced(array):
        return bool(array.size and array.all())
    result: bool | Array = True
    for item in array.flat:
        if not is_known(item):
            result = both(result, item if item.dtype == np.bool_ else item != 0)
        elif not item:
            return False
    return result


def both(first: bool | Array, second: bool | Array) -> bool | Array:
    if isinstance(first, bool):
        return first and second
    return second and first if isinstance(second, bool) else first & second


def negated(condition: bool | Array) -> bool | Array:
    return not condition if isinstance(condition, bool) else ~condition


def either(first: bool | Array, second: bool | Array) -> bool | Array:
    return negated(both(negated(first), negated(second)))


def span(start: float, step: float, stop: float) -> np.ndarray:
    """`start:step:stop`, which reaches `stop` if it falls short by rounding alone."""
    if math.isnan(start + step + stop):
        return scalar(math.nan)
    steps = (stop - start) / step if step else -1.0
    if not steps > -1e-10:
        return np.zeros((1, 0))
    check_size(steps)
    row = start + step * np.arange(math.floor(steps * (1 + 1e-15) + 1e-10) + 1.0)
    return (np.minimum if step > 0 else np.maximum)(row, stop)[None]
