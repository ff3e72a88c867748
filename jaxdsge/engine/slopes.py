"""Derivatives within a model's own code. On a tape they are further operations, by the chain rule."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, on_numpy, xp
from jaxdsge.engine.recorded import Recorded, active_recorder, values_of
from jaxdsge.engine.recording import taped
from jaxdsge.engine.tape import ONE, ZERO, Recorder, UntapeableError
from jaxdsge.lazy_jax import jax

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)

# From an operation's result and operands to its slope in each of those, as in `native/operations.h`.
_SLOPES: dict[str, Callable[..., Sequence[Any]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (np.where(b == 0, 0.0, b * a ** (b - 1)), np.where(a == 0, 0.0, y * np.log(a))),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "rem": lambda y, a, b: (1.0, -np.trunc(a / b)),
    "max": lambda y, a, b: ((1 + np.sign(a - b)) / 2, (1 - np.sign(a - b)) / 2),
    "min": lambda y, a, b: ((1 - np.sign(a - b)) / 2, (1 + np.sign(a - b)) / 2),
    "copy": lambda y, a: (1.0,),
    "neg": lambda y, a: (-1.0,),
    "abs": lambda y, a: (np.where(a >= 0, 1.0, -1.0),),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "expm1": lambda y, a: (y + 1,),
    "sqrt": lambda y, a: (0.5 / y,),
    "erf": lambda y, a: (_TWO_OVER_ROOT_PI * np.exp(-a * a),),
    "erfc": lambda y, a: (-_TWO_OVER_ROOT_PI * np.exp(-a * a),),
    "ndtri": lambda y, a: (math.sqrt(2 * math.pi) * np.exp(y * y / 2),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "acos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: ((1 + y) * (1 - y),),
    "asinh": lambda y, a: (1 / np.sqrt(a * a + 1),),
    "acosh": lambda y, a: (1 / np.sqrt(a * a - 1),),
    "atanh": lambda y, a: (1 / ((1 + a) * (1 - a)),),
}


def value_and_slopes(
    function: Callable[..., Any], arguments: Sequence[Any], varying: Sequence[int]
) -> tuple[Any, Sequence[Any]]:
    """A scalar function of scalars, and its derivatives in the `varying` ones."""
    if not on_numpy():
        return jax.value_and_grad(function, tuple(varying))(*(xp.asarray(x, float) for x in arguments))
    if (recorder := active_recorder.get()) is None:
        return taped(lambda at: value_and_slopes(function, list(at), varying), xp.asarray(arguments, float))
    given = [values_of(recorder, x) for x in arguments]
    given = [recorder.variable(int(x)) if i in varying else x for i, x in enumerate(given)]
    result = Recorded(recorder, values_of(recorder, function(*(Recorded(recorder, x) for x in given))))
    if result.ndim:
        raise UntapeableError("it differentiates what is not a scalar")
    return result, [Recorded(recorder, _slope(recorder, result.values, given[i])) for i in varying]


def grad(function: Callable[..., Any], index: int = 0) -> Callable[..., Array]:
    """As `jax.grad`, for a function of scalars."""
    return lambda *arguments: value_and_slopes(function, arguments, [index])[1][0]


def _slope(recorder: Recorder, result: int, variable: int) -> int:
    changes = {variable: ONE}
    for value, operation, operands in recorder.steps_between(variable, result):
        if operation == "begin_root":
            raise UntapeableError("it differentiates a search")
        moved = [changes.get(operand, ZERO) for operand in operands]
        if not recorder.moves(value) or not any(change != ZERO for change in moved):
            continue
        if operation == "select":
            changes[value] = recorder.apply("select", *moved[:2], operands[2])
        elif operation in _SLOPES:
            slopes = _SLOPES[operation](*(Recorded(recorder, each) for each in (value, *operands)))
            pairs = zip(slopes, moved, strict=True)
            change = sum(slope * Recorded(recorder, change) for slope, change in pairs if change != ZERO)
            changes[value] = values_of(recorder, change)
        else:
            raise UntapeableError(f"it differentiates {operation}")
    return changes.get(result, ZERO)
