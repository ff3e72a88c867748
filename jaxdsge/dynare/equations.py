"""The model and steady_state_model blocks: checked once, then run as a `Model`'s functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdsge.dynare.formulas import FUNCTIONS, KINKED, Scope, argument_counts, literal
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.syntax import Node, pairs, position
from jaxdsge.errors import unknown_name
from jaxdsge.spec.evaluation import steady
from jaxdsge.spec.expression import MAX_SHIFT, Expression

_CONSTANT, _LINEAR, _NONLINEAR = range(3)


class Blocks:
    """What the two blocks hold and need. Making one refuses every name and construct that cannot be run."""

    def __init__(self, file: ModFile) -> None:
        self.file, self._error = file, file.source.error
        self.locals: dict[str, Node] = {}
        self.dynamic: dict[str, Node] = {}
        self.static: dict[str, Node] = {}
        self.expectations: dict[Node, str] = {}  # the variable that carries each; equal ones share it
        self.needed: dict[str, int] = {}  # parameters whose calibrated value is used, and where first
        self.assigned: list[str] = []  # by steady_state_model
        self.is_linear, self.uses_steady_state = True, False
        self._degrees: dict[str, int] = {}
        self._in_model = False
        for name, formula in (line.children for line in file.steady_block):
            self._degree(formula)
            if file.kinds.get(name) in ("varexo", "varexo_det"):
                raise self._error(position(name), f"{name} is a shock. Give its steady state in initval.")
            self._degrees[str(name)] = _CONSTANT
            self.assigned.append(str(name))
        self.set_parameters = [name for name in self._degrees if file.kinds.get(name) == "parameters"]
        self._degrees, self._in_model = dict.fromkeys(self.set_parameters, _CONSTANT), True
        self._read_model()

    def _read_model(self) -> None:
        file = self.file
        for node in file.equations:
            if node.data == "local":
                name, formula = node.children
                if name in file.kinds or name in self.locals:
                    raise self._error(position(name), f"{name} is already declared. Rename this local.")
                self._degrees[str(name)], self.locals[str(name)] = self._degree(formula), formula
                continue
            tags, sides = file.options(node.children[0]), node.children[1:]
            degree = max(self._degree(side) for side in sides if side is not None)
            self.is_linear &= degree < _NONLINEAR
            label = f"equation {len(self.dynamic) + 1} ({file.source.where(position(sides[0]))})"
            if "name" in tags and tags["name"].text:
                taken = tags["name"].text in self.dynamic or tags["name"].text in self.static
                label = f"{tags['name'].text}, {label}" if taken else tags["name"].text
            if "static" not in tags:
                self.dynamic[label] = node
            if "dynamic" not in tags:
                self.static[label + (f" [static {len(self.static)}]" if "static" in tags else "")] = node
        count = len(file.names("var"))
        for rows in (self.dynamic, self.static):
            if len(rows) != count or not count:
                raise self._error(
                    position(file.equations[-1]) if file.equations else 0,
                    f"The model has {len(rows)} equations for {count} variables. It needs a `var` "
                    "declaration and a `model; ... end;` block with one equation for each variable.",
                )

    def _degree(self, node: Node) -> int:
        """Whether `node` is constant, linear or nonlinear in the variables."""
        parts = node.children
        match node.data:
            case "number":
                return _CONSTANT
            case "string":
                raise self._error(position(node), "Text cannot stand in an equation.")
            case "name":
                return self._degree_of_name(parts[0])
            case "sign":
                return self._degree(parts[1])
            case "call":
                return self._degree_of_call(parts[0], parts[1:])
            case "expectation" if self._in_model:
                self._check_shift(parts[0], parts[1:2])
                degree = self._degree(parts[2])
                self.expectations.setdefault(node, f"AUX_EXPECTATION_{len(self.expectations) + 1}")
                return max(degree, _LINEAR)
            case "expectation":
                raise self._error(position(node), "An expectation can only stand in the model block.")
        degree = self._degree(parts[0])
        for symbol, operand in pairs(parts):
            other = self._degree(operand)
            scaled = symbol in ("*", "/") and not other or symbol == "*" and not degree  # noqa: RUF021
            if (
                symbol in ("+", "-")
                or scaled
                or not (degree or other)
                or (symbol == "^" and literal(operand) == 1)
            ):
                degree = max(degree, other)
            else:
                degree = self._nonlinear(symbol)
        return degree

    def _nonlinear(self, token: Node) -> int:
        if self.file.linear:
            raise self._error(
                position(token),
                f"This {token} is not linear in the variables, but the block says model(linear). Correct it, "
                "or write `model;` to have the equations linearised.",
            )
        return _NONLINEAR

    def _degree_of_name(self, name: Node) -> int:
        kind = self.file.kinds.get(name)
        if name in self._degrees:
            return self._degrees[name]
        if kind is None:
            problem = unknown_name("name", str(name), [*self.file.kinds, *self._degrees])
            raise self._error(position(name), f"{problem} Every name must be declared before its use.")
        if kind == "parameters":
            self.needed.setdefault(str(name), position(name))
        return _LINEAR if self._in_model and kind in ("var", "varexo") else _CONSTANT

    def _degree_of_call(self, name: Node, arguments: list[Node]) -> int:
        function = name.lower()
        if name in self.file.kinds or name in self._degrees:
            self._check_shift(name, arguments)
            return self._degree_of_name(name)
        if function not in FUNCTIONS and not (self._in_model and function in ("steady_state", "diff")):
            if len(arguments) == 1 and literal(arguments[0]) is not None:
                return self._degree_of_name(name)
            raise self._error(
                position(name),
                f"{name} is not one of Dynare's functions, and an external MATLAB function is not run. Write "
                "its formula out; for a steady state, initval guesses will also do.",
            )
        if len(arguments) not in (counts := argument_counts(function)):
            raise self._error(position(name), f"{name} takes {' or '.join(map(str, counts))} argument(s).")
        if function == "steady_state":
            self.uses_steady_state, linear, self.file.linear = True, self.file.linear, False
            self._degree(arguments[0])
            self.file.linear = linear
            return _CONSTANT
        degree = max(self._degree(argument) for argument in arguments)
        if degree and function in KINKED:
            text = f"{name}() is linearised on the side of its kink where the steady state lies"
            self.file.notes.append(Note(position(name), text, True))
        return degree if function == "diff" or not degree else self._nonlinear(name)

    def _check_shift(self, name: Node, arguments: list[Node]) -> None:
        shift = literal(arguments[0]) if len(arguments) == 1 else None
        if shift is None or abs(shift) >= MAX_SHIFT or shift != int(shift):
            raise self._error(
                position(name),
                f"The lead or lag of {name} must be a whole number below {MAX_SHIFT}. "
                "For a product, write the *.",
            )


class _Values(Scope):
    """Names take their values from a dict, and failing that from the parameters."""

    def __init__(self, blocks: Blocks, values: dict[str, Any], p: Any) -> None:
        self.blocks, self.values, self.p = blocks, values, p

    def look_up(self, name: Node) -> Any:
        return self.values[name] if name in self.values else self.p[str(name)]

    def hides(self, function: str) -> bool:
        return function in self.values or function in self.blocks.file.kinds

    def other(self, node: Node) -> Any:
        name, first = node.children[:2]
        if node.data == "expectation":
            return _shifted(self.values[self.blocks.expectations[node]], _shift(first))
        if self.hides(name):
            return _shifted(self.look_up(name), _shift(first))
        value = self.evaluate(first)
        if name.lower() == "diff":
            return value - _shifted(value, -1)
        return steady(value) if isinstance(value, Expression) else value


def _shift(node: Node) -> int:
    return int(literal(node) or 0)


def _shifted(value: Any, periods: int) -> Any:
    return value(periods) if isinstance(value, Expression) else value


class Equations:
    """A model's `equations`, with its `derived` values and its steady state."""

    def __init__(self, blocks: Blocks, initial: Mapping[str, float]) -> None:
        """`initial` has the initval values, and the parameters that are read before they are overwritten."""
        self._blocks = blocks
        self._initial = {name: np.float64(value) for name, value in initial.items()}
        self._variables, self._shocks = blocks.file.names("var"), blocks.file.names("varexo")
        self.variables = self._variables + list(blocks.expectations.values())

    def __call__(self, p: Any, x: Any, e: Any) -> dict[str, Any]:
        rows = self._residuals(self._blocks.dynamic, p, x, e)
        return (
            {name: row - steady(row) for name, row in rows.items()} if self._blocks.file.unchecked else rows
        )

    def static(self, p: Any, x: Any, e: Any) -> dict[str, Any]:
        return self._residuals(self._blocks.static, p, x, e)

    def _residuals(self, rows: Mapping[str, Node], p: Any, x: Any, e: Any) -> dict[str, Any]:
        file = self._blocks.file
        values = {name: x[name] for name in self.variables}
        values.update({name: x[name](-1) for name in file.predetermined})
        values.update({name: e[name] + self._initial[name] for name in self._shocks})
        values.update({name: self._initial[name] for name in file.names("varexo_det")})
        scope = _Values(self._blocks, values, p)
        for name, formula in self._blocks.locals.items():
            values[name] = scope.evaluate(formula)
        residuals = {}
        for label, (_, left, right) in ((label, node.children) for label, node in rows.items()):
            residuals[label] = scope.evaluate(left) - (0.0 if right is None else scope.evaluate(right))
        for node, name in self._blocks.expectations.items():
            expected = _shifted(scope.evaluate(node.children[2]), -_shift(node.children[1]))
            residuals[name] = x[name] - expected
        return residuals

    def _run_steady_block(self, p: Any) -> dict[str, Any]:
        scope = _Values(self._blocks, dict(self._initial), p)
        for name, formula in (line.children for line in self._blocks.file.steady_block):
            scope.values[str(name)] = scope.evaluate(formula)
        return scope.values

    def derived(self, p: Any) -> dict[str, Any]:
        values = self._run_steady_block(p)
        return {name: values[name] for name in self._blocks.set_parameters}

    def steady_state(self, p: Any) -> dict[str, Any]:
        blocks = self._blocks
        values = {k: v for k, v in self._run_steady_block(p).items() if k in blocks.file.kinds}
        if blocks.expectations:
            scope = _Values(blocks, values, p)
            carried = [(name, node.children[2]) for node, name in blocks.expectations.items()]
            # An expectation inside a formula is complete before the formula is, so it comes first.
            for name, formula in sorted([*blocks.locals.items(), *carried], key=lambda item: _end(item[1])):
                values[name] = scope.evaluate(formula)
        return {name: values[name] for name in self.variables}


def _end(node: Node) -> tuple[int, int]:
    """Sorts formulas by their last token, inner ones first."""
    return max(token.start_pos for token in node.scan_values(lambda v: v is not None)), -position(node)
