"""The values that equations compute with: a number and its sparse first derivatives.

Evaluating an equation on these gives its coefficients and, from the keys alone, its structure.
"""

import contextvars
import functools
import operator
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np

from jaxdsge import lazy_scipy
from jaxdsge.arrays import Array, is_known, is_traced, special, xp
from jaxdsge.engine.recorded import Recorded
from jaxdsge.engine.slopes import value_and_slopes
from jaxdsge.errors import ModelError
from jaxdsge.lazy_jax import jax, lax

MAX_SHIFT = 400
_PLAIN_NUMBERS = int, float, np.generic

# A number, known or traced.
Scalar: TypeAlias = float | np.ndarray | Array


class Term(NamedTuple):
    """`name`, `shift` periods from today. A date that has not come is expected, `held` periods ago."""

    # Levels are the unknowns of a steady-state search. A step is the remainder of a recorded `Step`.
    kind: Literal["variable", "shock", "level", "step"]
    name: str
    shift: int
    held: int = 0

    def shifted(self, periods: int) -> "Term":
        """The same quantity at another date. Of a later date's expectation, today has only its own."""
        is_expectation = self.shift + self.held > 0
        held = max(self.held - periods, 0) if is_expectation else 0
        return self._replace(shift=self.shift + periods, held=held)

    def __str__(self) -> str:
        return f"{self.name}({self.shift + self.held:+d})" + (f"({-self.held})" if self.held else "")


def is_exactly(value: object, number: float) -> bool:
    return isinstance(value, _PLAIN_NUMBERS) and bool(value == number)


def _suits_lax(a: Scalar, b: Scalar = 0.0) -> bool:
    """Whether there is nothing to promote or broadcast. `lax` then traces three times as fast as `jnp`."""
    if not (is_traced(a) or is_traced(b)):
        return False
    scalar = jax.core.ShapedArray((), np.float64)
    return all(isinstance(x, float) or getattr(x, "aval", None) == scalar for x in (a, b))


# Skipping the trivial operations keeps the traced program, and so its compilation, short.
def plus(a: Scalar, b: Scalar) -> Scalar:
    return b if is_exactly(a, 0) else a if is_exactly(b, 0) else lax.add(a, b) if _suits_lax(a, b) else a + b


def times(a: Scalar, b: Scalar) -> Scalar:
    if is_exactly(a, 0) or is_exactly(b, 0):
        return 0.0
    return b if is_exactly(a, 1) else a if is_exactly(b, 1) else lax.mul(a, b) if _suits_lax(a, b) else a * b


def _absolute(a: Scalar) -> Scalar:
    return lax.abs(a) if _suits_lax(a) else cast(Scalar, abs(a))


def _number(value: Scalar) -> Scalar:
    # Python's own floats raise on 1/0 and go complex on (-1)**0.5; a model needs inf and NaN.
    return np.float64(value) if isinstance(value, int | float) else value


class Expression:
    """A function of variables and shocks, to first order around the steady state.

    Calling it shifts it in time: `x.y(-1)` is last period's value, `x.y(+1)` the expectation of the next.
    An expectation that is lagged is the one held at that date: `x.y(+1)(-1)` is last period's forecast of y.
    """

    __slots__ = ("_magnitude", "slopes", "value", "why_nonlinear")
    __array_priority__ = 1000

    def __init__(
        self,
        value: Scalar,
        slopes: dict[Term, Scalar],
        why_nonlinear: str | None = None,
        magnitude: Scalar = 0.0,
    ) -> None:
        self.value = value
        self.slopes = slopes
        self.why_nonlinear = why_nonlinear
        self._magnitude = magnitude

    @property
    def magnitude(self) -> Scalar:
        """The size of the terms that the slopes do not show: constants, and the values of functions."""
        return self._magnitude if self.slopes else _absolute(self.value)

    def __call__(self, shift: int) -> "Expression":
        if not isinstance(shift, int | np.integer) or abs(shift) > MAX_SHIFT:
            raise ModelError(
                f"A lead or lag is a whole number of at most {MAX_SHIFT} periods, not {shift!r}. "
                "For a product, write the *."
            )
        return self.with_terms(lambda term: term.shifted(int(shift)))

    def redated(self, shift: int) -> "Expression":
        """Every date moved, but not the information: `x.y(+1).redated(-1)` is `x.y`, as in a .mod file."""
        return self.with_terms(lambda term: Term(term.kind, term.name, term.shift + shift))

    def with_terms(self, moved: Callable[[Term], Term]) -> "Expression":
        slopes: dict[Term, Scalar] = {}
        for old, slope in self.slopes.items():
            # Two expectations of one outcome can become the same. A shock is always expected to be zero.
            if not ((term := moved(old)).kind == "shock" and term.held):
                slopes[term] = plus(slopes.get(term, 0.0), slope)
        return Expression(self.value, slopes, self.why_nonlinear, self._magnitude)

    def __add__(self, other: "Operand") -> "Expression":
        other = as_expression(other)
        return chain(plus(self.value, other.value), [(1.0, self), (1.0, other)])

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __pos__(self) -> "Expression":
        return self

    def __sub__(self, other: "Operand") -> "Expression":
        other = as_expression(other)
        return chain(plus(self.value, times(other.value, -1.0)), [(1.0, self), (-1.0, other)])

    def __rsub__(self, other: "Operand") -> "Expression":
        return -self + other

    def __mul__(self, other: "Operand") -> "Expression":
        other = as_expression(other)
        why = "a product of variables" if self.slopes and other.slopes else None
        parts = [
            (factor.value, operand) for factor, operand in ((other, self), (self, other)) if operand.slopes
        ]
        return chain(times(self.value, other.value), parts, why, ("product", self, other) if why else ())

    def __truediv__(self, other: "Operand") -> "Expression":
        return self * _reciprocal(as_expression(other))

    def __rtruediv__(self, other: "Operand") -> "Expression":
        return _reciprocal(self) * other

    def __pow__(self, other: "Operand") -> "Expression":
        other = as_expression(other)
        base, exponent = _number(self.value), _number(other.value)
        if not other.slopes and is_exactly(exponent, 1):
            return self
        if other.slopes and tape.get() is not None:
            return exp(other * log(self))
        value = base**exponent
        parts = [(exponent * base ** (exponent - 1), self)] if self.slopes else []
        if other.slopes:
            parts.append((value * log(base), other))
        return chain(value, parts, "a power of a variable" if parts else None, ("power", self, other))

    def __rpow__(self, other: "Operand") -> "Expression":
        return as_expression(other) ** self

    __radd__ = __add__
    __rmul__ = __mul__

    def __gt__(self, other: "Operand") -> "Condition":  # type: ignore[misc]
        return Condition(self - other, True)

    def __ge__(self, other: "Operand") -> "Condition":  # type: ignore[misc]
        return Condition(self - other, False)

    def __lt__(self, other: "Operand") -> "Condition":  # type: ignore[misc]
        return Condition(other - self, True)

    def __le__(self, other: "Operand") -> "Condition":  # type: ignore[misc]
        return Condition(other - self, False)

    def __eq__(self, other: object) -> bool:
        raise ModelError("Write an equation as left - (right), not with ==.")

    def __bool__(self) -> bool:
        raise ModelError("An equation cannot branch on the value of a variable.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **kwargs: object) -> "Operand":
        if method != "__call__" or kwargs:
            return NotImplemented
        operands = [as_expression(value) for value in inputs]
        if ufunc.__name__ in _OPERATORS:
            return _OPERATORS[ufunc.__name__](*operands)
        return apply(ufunc, *operands)

    def __repr__(self) -> str:
        return f"Expression of {', '.join(map(str, self.slopes)) or 'no variable'}"


class Condition:
    """A comparison of expressions: `gap > 0`, or `gap >= 0` unless it is strict."""

    def __init__(self, gap: Expression, is_strict: bool) -> None:
        self.gap, self.is_strict = gap, is_strict

    def __bool__(self) -> bool:
        raise ModelError(
            "An equation cannot branch on the value of a variable. For a bound, use model.with_constraint."
        )


class Step(NamedTuple):
    """A product, power, exp or log, by that name, or any other JAX function, of some expressions."""

    kind: str | Callable[..., Scalar]
    operands: tuple[Expression, ...]
    date: int  # from which all of the operands are known


EXPECTATION = "expectation"  # the kind of a step whose term stands for the whole of its result
tape: contextvars.ContextVar[list[Step] | None] = contextvars.ContextVar("tape", default=None)
Operand: TypeAlias = Expression | Scalar
_OPERATORS: dict[str, Callable[..., Any]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
}


def as_expression(value: object) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, (*_PLAIN_NUMBERS, np.ndarray, Array)) or getattr(value, "ndim", 0) != 0:
        raise ModelError(f"Equations are made of scalars, variables and shocks, not of {value!r}.")
    return Expression(cast(Scalar, value), {})


def chain(
    value: Scalar, parts: list[tuple[Scalar, Expression]], why: str | None = None, step: tuple[Any, ...] = ()
) -> Expression:
    """The chain rule: `parts` pairs each operand with the derivative in it.

    For a nonlinear step, `why` names it in words, and `step` has its kind and its operands.
    """
    slopes: dict[Term, Scalar] = {}
    if not any(operand.slopes for _, operand in parts):
        return Expression(value, slopes)
    magnitude = _absolute(value) if why else 0.0
    for derivative, operand in parts:
        why = why or operand.why_nonlinear
        if not is_exactly(inner := operand.magnitude, 0):
            magnitude = plus(magnitude, times(_absolute(derivative), inner))
        for term, slope in operand.slopes.items():
            slopes[term] = plus(slopes.get(term, 0.0), times(derivative, slope))
    if step and (recorded := tape.get()) is not None:
        date = max(-term.held if term.held else term.shift for term in slopes)
        slopes[Term("step", str(len(recorded)), date)] = 1.0
        recorded.append(Step(step[0], step[1:], date))
    return Expression(value, slopes, why, magnitude)


def _reciprocal(x: Expression) -> Expression:
    value = 1.0 / _number(x.value)
    if not x.slopes:
        return Expression(value, {})
    return chain(value, [(-value * value, x)], "a division by a variable", ("power", x, as_expression(-1.0)))


def elementary(name: str, *numbers: Any) -> Any:
    """The function of this name in NumPy or `scipy.special`. Known numbers stay out of JAX."""
    if isinstance(numbers[0], Recorded) and not hasattr(np, name):
        return numbers[0].by_name(name, numbers)  # SciPy would be imported only to hand it over
    if not all(map(is_known, numbers)):
        return getattr(xp if hasattr(np, name) else special, name)(*numbers)
    if name in lazy_scipy.OF_ONE_NUMBER and isinstance(numbers[0], float):
        return np.float64(lazy_scipy.OF_ONE_NUMBER[name](numbers[0]))
    return getattr(np if hasattr(np, name) else lazy_scipy.special, name)(*numbers)


def exp(x: Any) -> Any:
    """The exponential function, for use in a model's functions.

    Args:
        x: a number, a parameter, or an expression in variables.

    Returns:
        A number or an expression, as `x` is.
    """
    if not isinstance(x, Expression):
        return lax.exp(x) if _suits_lax(x) else elementary("exp", x)
    value = exp(x.value)
    return chain(value, [(value, x)], "exp of a variable", ("exp", x))


def log(x: Any) -> Any:
    """The natural logarithm, for use in a model's functions.

    Args:
        x: a number, a parameter, or an expression in variables.

    Returns:
        A number or an expression, as `x` is.
    """
    if not isinstance(x, Expression):
        return elementary("log", x)
    return chain(log(x.value), [(1.0 / _number(x.value), x)], "log of a variable", ("log", x))


def sqrt(x: Any) -> Any:
    """The square root, for use in a model's functions.

    Args:
        x: a number, a parameter, or an expression in variables.

    Returns:
        A number or an expression, as `x` is.
    """
    return x**0.5 if isinstance(x, Expression) else elementary("sqrt", x)


def apply(function: Callable[..., Scalar], *arguments: Operand) -> Operand:
    """Use any scalar JAX function in an equation, as in `apply(jnp.tanh, x.y)`.

    Args:
        function: from scalars to a scalar. JAX must be able to differentiate it.
        *arguments: numbers, parameters, or expressions in variables.

    Returns:
        An expression, or a number if no argument holds a variable.
    """
    operands = [as_expression(argument) for argument in arguments]
    values, why = (
        [operand.value for operand in operands],
        f"{getattr(function, '__name__', 'a function')} of a variable",
    )
    if isinstance(function, np.ufunc):
        function = functools.partial(elementary, function.__name__)
    if not (varying := [i for i, operand in enumerate(operands) if operand.slopes]):
        return function(*(xp.asarray(value, float) for value in values))
    value, derivatives = value_and_slopes(function, values, varying)
    parts = [(derivative, operands[i]) for derivative, i in zip(derivatives, varying, strict=True)]
    return chain(value, parts, why, (function, *operands))


def ahead(x: Expression, periods: int) -> Expression:
    """Take today's expectation of a later value, in an equation.

    Args:
        x: a variable, or an expression in variables.
        periods: how far ahead.

    Returns:
        The expression E_t x(t + periods). If it is shifted, as in `ahead(x.y, 1)(-1)`, it is the expectation
        that was held at that date.
    """
    return _expected(as_expression(x)(periods))


def average_ahead(x: Expression, periods: int) -> Expression:
    """Average today's expectations of the coming periods, as a long-term yield does.

    Args:
        x: a variable, or an expression in variables.
        periods: how many periods to average over. Today is left out.

    Returns:
        The mean of `ahead(x, j)` over j = 1, ..., `periods`.
    """
    if periods < 1:
        raise ModelError(f"average_ahead needs at least 1 period, not {periods}.")
    share = as_expression(x) / periods
    return _expected(chain(as_expression(x).value, [(1.0, share(j)) for j in range(1, periods + 1)]))


def _expected(x: Expression) -> Expression:
    """Above first order, a function of an expectation is not the expectation of that function."""
    if (recorded := tape.get()) is None or not any(term.shift > 0 for term in x.slopes):
        return x
    recorded.append(Step(EXPECTATION, (x,), 0))
    return Expression(x.value, {Term("step", str(len(recorded) - 1), 0): 1.0}, x.why_nonlinear, x.magnitude)
