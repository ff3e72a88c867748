"""Expressions of the macro language. Values are bool, float, str, list (an array) and tuple."""

import contextlib
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from jaxdsge.dynare.syntax import MAX_NESTING, Node, pairs, position
from jaxdsge.errors import unknown_name

MAX_STEPS = 1_000_000  # operations, elements made and lines written in one expansion

_TYPES = {"boolean": bool, "real": float, "string": str, "array": list, "tuple": tuple}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in "exp log log10 sqrt cbrt sin cos tan asin acos atan".split()},
    **{name: getattr(math, name) for name in "erf erfc gamma lgamma floor ceil trunc".split()},
    **{f"is{name}": (lambda x, kind=kind: isinstance(x, kind)) for name, kind in _TYPES.items()},  # type: ignore[misc]
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "sum": math.fsum,
    "mod": math.fmod,
    "length": len,
    "isempty": lambda x: len(x) == 0,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}


class MacroError(Exception):
    """Raised with a message and a column; the expander adds the line."""


class Function(NamedTuple):
    arguments: tuple[str, ...]
    body: Node


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(as_text, value)))
    return value if isinstance(value, str) else f"{value:.15g}"


def is_true(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise MacroError("A condition must be true, false or a number.", 0)
    return bool(value)


class Macros:
    """The macro variables, and a budget that keeps every expansion finite."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.functions: dict[str, Function] = {}
        self._steps = self._depth = 0

    def spend(self, steps: float) -> None:
        if not self._steps + steps <= MAX_STEPS:
            raise MacroError(f"The macros take over {MAX_STEPS:,} steps, the limit. Shorten the loops.", 0)
        self._steps += int(steps)

    def checked(self, value: Any, depth: int = 0) -> Any:
        """`value` as a macro value, paid for by its size."""
        if isinstance(value, list | tuple | range) and depth < MAX_NESTING:
            self.spend(len(value))
            items = [self.checked(item, depth + 1) for item in value]
            return tuple(items) if isinstance(value, tuple) else items
        if isinstance(value, str):
            self.spend(len(value) // 8)
            return value
        if not isinstance(value, int | float):
            raise MacroError(f"A macro value is a number, a string or a list up to {MAX_NESTING} deep.", 0)
        return value if isinstance(value, bool) else float(value)

    def evaluate(self, node: Node) -> Any:
        self.spend(1)
        if self._depth > MAX_NESTING:
            raise MacroError(f"Macro functions are nested over {MAX_NESTING} deep, the limit.", 0)
        self._depth += 1
        try:
            return self.checked(self._compute(node.data, node.children))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise MacroError(f"This macro expression has no value: {error}.", position(node)) from None
        finally:
            self._depth -= 1

    def _compute(self, kind: str, parts: list[Node]) -> Any:
        match kind:
            case "formula":
                return self.evaluate(parts[0])
            case "number":
                return float(parts[0].lower().replace("d", "e"))
            case "string":
                return parts[0][1:-1]
            case "name":
                return self._look_up(parts[0])
            case "call":
                return self._call(parts[0], parts[1:])
            case "sign":
                value = self.evaluate(parts[1])
                return not is_true(value) if parts[0] == "!" else value * (-1.0 if parts[0] == "-" else 1.0)
            case "cast":
                return _cast(parts[0].strip("() \t"), self.evaluate(parts[1]))
            case "comprehension":
                names, items, condition = parts[1].children
                return [self.evaluate(parts[0]) for _ in self.loop(names.children, items, condition)]
            case "filter":
                return self._filter(*parts)
            case "expression" | "both":
                return (any if kind == "expression" else all)(is_true(self.evaluate(p)) for p in parts[::2])
            case "array" | "tuple" | "member" | "range" | "index":
                return self._collection(kind, [self.evaluate(part) for part in parts])
        value = self.evaluate(parts[0])
        for symbol, operand in pairs(parts):
            value = self.checked(self._combine(symbol, value, self.evaluate(operand)))
        return value

    def _look_up(self, name: Node) -> Any:
        known = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}
        if name not in self.values and name not in known:
            problem = unknown_name("macro variable", str(name), self.values)
            raise MacroError(f"{problem} Set it with @#define, or pass it in defines.", position(name))
        return self.values[name] if name in self.values else known[name]

    def _call(self, name: Node, arguments: list[Node]) -> Any:
        if name == "defined" and arguments[0].data == "name":
            return self.is_defined(arguments[0].children[0])
        values = [self.evaluate(argument) for argument in arguments]
        if name in self.functions:
            with self._bound(dict(zip(self.functions[name].arguments, values, strict=True))):
                return self.evaluate(self.functions[name].body)
        if name not in _FUNCTIONS:
            raise MacroError(unknown_name("macro function", str(name), _FUNCTIONS), position(name))
        return _FUNCTIONS[name](*values)

    def is_defined(self, name: str) -> bool:
        return name in self.values or name in self.functions

    @contextlib.contextmanager
    def _bound(self, values: Mapping[str, Any]) -> Iterator[None]:
        hidden = {name: self.values[name] for name in values if name in self.values}
        self.values.update(values)
        try:
            yield
        finally:
            for name in values:
                del self.values[name]
            self.values.update(hidden)

    def loop(self, names: list[Node], items: Node, condition: Node) -> Iterator[Any]:
        """Give `names` the value of each item that meets `condition`."""
        values = self.evaluate(items)
        if not isinstance(values, list):
            raise MacroError("A loop runs over an array, such as 1:4.", position(items))
        for item in values:
            if len(names) > 1 and not (isinstance(item, tuple) and len(item) == len(names)):
                raise MacroError(f"Each item must be a tuple of {len(names)}.", position(items))
            self.values.update(zip(map(str, names), item if len(names) > 1 else [item], strict=True))
            if condition is None or is_true(self.evaluate(condition)):
                yield item

    def _filter(self, member: Node, condition: Node) -> list[Any]:
        target = member.children[0] if member.data == "member" else None
        names = [] if target is None else target.children if target.data == "tuple" else [target]
        if not names or any(name.data != "name" for name in names):
            raise ValueError("write [name in array when condition]")
        return list(self.loop([name.children[0] for name in names], member.children[1], condition))

    def _collection(self, kind: str, values: list[Any]) -> Any:
        if kind == "member":
            return _among(*values)
        if kind == "range":
            first, step, last = values if len(values) == 3 else (values[0], 1.0, values[1])
            count = max(0, math.floor((last - first) / step + 1e-10) + 1)
            self.spend(count)
            return [first + i * step for i in range(count)]
        if kind == "index":
            whole, chosen = values[0], [i for v in values[1:] for i in (v if isinstance(v, list) else [v])]
            if any(i != int(i) or not 1 <= i <= len(whole) for i in chosen):
                raise ValueError(f"an index runs from 1 to {len(whole)}")
            items = [whole[int(i) - 1] for i in chosen]
            if isinstance(whole, str):
                return "".join(items)
            return items[0] if len(values) == 2 and not isinstance(values[1], list) else items
        return tuple(values) if kind == "tuple" else values

    def _combine(self, symbol: str, a: Any, b: Any) -> Any:
        if symbol == "^" and isinstance(a, list):
            self.spend(b)
            power = a
            for _ in range(int(b) - 1):
                power = self.checked(self._combine("*", power, a))
            return power
        if symbol in ("|", "&", "-", "*") and isinstance(a, list) and isinstance(b, list):
            self.spend(len(a) * len(b))
            if symbol == "*":
                return [_cast("tuple", x) + _cast("tuple", y) for x, y in itertools.product(a, b)]
            if symbol == "|":
                return a + [x for x in b if not _among(x, a)]
            return [x for x in a if _among(x, b) == (symbol == "&")]
        if symbol in ("==", "!="):
            return _same(a, b) == (symbol == "==")
        if symbol not in _OPERATORS:
            raise ValueError(f"{symbol} joins arrays; for conditions write {symbol * 2}")
        return _OPERATORS[symbol](a, b)


def _same(a: Any, b: Any) -> bool:
    """Values of different types are never equal: true is not 1."""
    if type(a) is not type(b):
        return False
    return len(a) == len(b) and all(map(_same, a, b)) if isinstance(a, list | tuple) else a == b


def _among(value: Any, items: Any) -> bool:
    return value in items if isinstance(items, str) else any(_same(value, item) for item in items)


def _cast(kind: str, value: Any) -> Any:
    if kind in ("array", "tuple"):
        return _TYPES[kind](value if isinstance(value, list | tuple) else [value])
    if kind == "string":
        return as_text(value)
    if isinstance(value, list | tuple):
        (value,) = value
    if kind == "bool" and value in ("true", "false"):
        return value == "true"
    return float(value) if kind == "real" else bool(float(value))
