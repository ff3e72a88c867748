"""The value of an expression of a .mod file: a number, a traced number or a linearisation."""

import abc
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import is_known, xp
from jaxdsge.dynare.syntax import Node, pairs
from jaxdsge.model import exp, log, sqrt
from jaxdsge.model.expression import Expression, chain, elementary


def _value(x: Any) -> Any:
    return x.value if isinstance(x, Expression) else x


def _smooth(name: str, derivative: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function of NumPy or SciPy."""

    def function(x: Any) -> Any:
        if isinstance(x, Expression):
            slope = derivative(x.value) if x.slopes else 0.0
            return chain(function(x.value), [(slope, x)], f"{name} of a variable", (function, x))
        return elementary(name, x)

    return function


def _compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: test(_value(a), _value(b)) * np.float64(1)


def _sign(x: Any) -> Any:
    return OPERATORS[">"](x, 0.0) - OPERATORS["<"](x, 0.0)


def _choose(test: str) -> Callable[[Any, Any], Any]:
    """max or min. At a tie the derivative is that of the second argument, as in Dynare."""

    def function(a: Any, b: Any) -> Any:
        first = OPERATORS[test](a, b)
        if isinstance(a, Expression) or isinstance(b, Expression):
            return a * first + b * (1 - first)
        return (a if first else b) if is_known(first) else xp.where(first, a, b)

    return function


def _normcdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return _smooth("ndtr", _normpdf)((x - mean) / sd)


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    z = (x - mean) / sd
    return exp(-0.5 * z * z) / (math.sqrt(2 * math.pi) * sd)


def _norminv(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return mean + sd * _smooth("ndtri", lambda u: 1 / _normpdf(_norminv(u)))(x)


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": _compare(operator.lt),
    ">": _compare(operator.gt),
    "<=": _compare(operator.le),
    ">=": _compare(operator.ge),
    "==": _compare(operator.eq),
    "!=": _compare(operator.ne),
}
_DERIVATIVES: dict[str, Callable[[Any], Any]] = {
    "sin": lambda x: FUNCTIONS["cos"](x),
    "cos": lambda x: -FUNCTIONS["sin"](x),
    "tan": lambda x: FUNCTIONS["cos"](x) ** -2,
    "asin": lambda x: 1 / sqrt(1 - x * x),
    "acos": lambda x: -1 / sqrt(1 - x * x),
    "atan": lambda x: 1 / (1 + x * x),
    "sinh": lambda x: FUNCTIONS["cosh"](x),
    "cosh": lambda x: FUNCTIONS["sinh"](x),
    "tanh": lambda x: FUNCTIONS["cosh"](x) ** -2,
    "asinh": lambda x: 1 / sqrt(x * x + 1),
    "acosh": lambda x: 1 / sqrt(x * x - 1),
    "atanh": lambda x: 1 / (1 - x * x),
    "cbrt": lambda x: FUNCTIONS["cbrt"](x) ** -2 / 3,
    "erf": lambda x: 2 / math.sqrt(math.pi) * exp(-x * x),
    "erfc": lambda x: -2 / math.sqrt(math.pi) * exp(-x * x),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _smooth(name, derivative) for name, derivative in _DERIVATIVES.items()},
    "exp": exp,
    "log": log,
    "ln": log,
    "log10": lambda x: log(x) / math.log(10),
    "sqrt": sqrt,
    "sign": _sign,
    "abs": lambda x: x * _sign(x),
    "max": _choose(">"),
    "min": _choose("<"),
    "normcdf": _normcdf,
    "normpdf": _normpdf,
    "norminv": _norminv,
    "logncdf": lambda x, *moments: _normcdf(log(x), *moments),
}
KINKED = ("max", "min", "abs", "sign")
_ARGUMENTS = {"max": (2,), "min": (2,), **dict.fromkeys(["normcdf", "normpdf", "norminv", "logncdf"], (1, 3))}


def argument_counts(function: str) -> tuple[int, ...]:
    return _ARGUMENTS.get(function, (1,))


def literal(node: Node) -> float | None:
    """The value of a number with any signs before it."""
    if node.data == "sign":
        value = literal(node.children[1])
        return -value if value is not None and node.children[0] == "-" else value
    return float(node.children[0].lower().replace("d", "e")) if node.data == "number" else None


class Scope(abc.ABC):
    """What names mean in one part of the file."""

    @abc.abstractmethod
    def look_up(self, name: Node) -> Any: ...

    @abc.abstractmethod
    def other(self, node: Node) -> Any:
        """A string, an expectation, or a call of anything but a mathematical function."""

    def hides(self, function: str) -> bool:
        return False

    def evaluate(self, node: Node) -> Any:
        parts = node.children
        match node.data:
            case "number":
                return np.float64(literal(node))
            case "name":
                return self.look_up(parts[0])
            case "sign":
                return -self.evaluate(parts[1]) if parts[0] == "-" else self.evaluate(parts[1])
            case "call" if self.is_function(node):
                return FUNCTIONS[parts[0].lower()](*map(self.evaluate, parts[1:]))
            case "call" | "string" | "expectation":
                return self.other(node)
        value = self.evaluate(parts[0])
        for symbol, operand in pairs(parts):
            value = OPERATORS[symbol](value, self.evaluate(operand))
        return value

    def is_function(self, call: Node) -> bool:
        name, *arguments = call.children
        fits = name.lower() in FUNCTIONS and len(arguments) in argument_counts(name.lower())
        return fits and not self.hides(name)
