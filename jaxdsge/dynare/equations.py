"""The model and steady_state_model blocks: checked once, then run as a `Model`'s functions."""

import dataclasses
import functools
import operator
import re
import weakref
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.dynare import options
from jaxdsge.dynare.formulas import FUNCTIONS, KINKED, Scope, argument_counts, literal
from jaxdsge.dynare.project_code import ProjectCode
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.steady_file import SteadyStateFile
from jaxdsge.dynare.syntax import Node, pairs, position
from jaxdsge.errors import unknown_name
from jaxdsge.model import log
from jaxdsge.model.constraints import MAX_CONSTRAINTS
from jaxdsge.model.evaluation import steady
from jaxdsge.model.expression import MAX_SHIFT, Condition, Expression, apply, as_expression
from jaxdsge.model.namespaces import Namespace, contents

_CONSTANT, _LINEAR, _NONLINEAR = range(3)

Number = Any  # a float, a traced number or an Expression
Named = Namespace | Mapping[str, Number]

# `derived` and `steady_state` are called with one namespace, and so share one run of MATLAB code.
_MATLAB_RUNS: weakref.WeakKeyDictionary[Namespace, dict[str, Number]] = weakref.WeakKeyDictionary()


class _Version(NamedTuple):
    binding: frozenset[str]
    slack: frozenset[str]
    node: Node

    def holds(self, binding: Iterable[str]) -> bool:
        return self.binding.issubset(binding) and self.slack.isdisjoint(binding)


class Blocks:
    """What the two blocks hold and need. Making one records every name and construct that cannot be run."""

    def __init__(self, file: ModFile) -> None:
        self.file, self._error = file, file.source.error
        self.locals: dict[str, Node] = {}
        self.dynamic: dict[str, Node] = {}
        self.static: dict[str, Node] = {}
        self.versions: dict[str, list[_Version]] = {}  # of each equation that a constraint changes
        self.expectations: dict[Node, str] = {}  # the variable that carries each; equal ones share it
        self.needed: dict[str, int] = {}  # parameters whose calibrated value is used, and where first
        self.assigned: list[str] = []  # by steady_state_model
        self.is_linear, self.uses_steady_state = True, False
        self._degrees: dict[str, int] = {}
        self._in_model = False
        for target, formula in (line.children for line in file.steady_block):
            self._checked_degree(formula)
            for name in _names_in(target):
                if file.kinds.get(name) in ("varexo", "varexo_det"):
                    file.refuse(position(name), f"{name} is a shock. Give its steady state in initval.")
                self._degrees[str(name)] = _CONSTANT
                self.assigned.append(str(name))
        self.set_parameters = [name for name in self._degrees if file.kinds.get(name) == "parameters"]
        self.project = ProjectCode.of(file) if file.calls_matlab else None
        self.steady_file: SteadyStateFile | None = None
        self.rewritten: dict[str, str] = {}  # the name in `p` of each estimated parameter that it overwrites
        if self.project and file.steady_file:
            estimated = {line.names[0] for line in file.estimated if line.kind == "parameter"}
            self.steady_file = SteadyStateFile(self.project, file.steady_file, estimated)
            self.assigned = file.names("var")
            self.set_parameters = [name for name in self.steady_file.sets if name not in estimated]
            self.rewritten = {
                name: f"{name}_rewritten" for name in self.steady_file.sets if name in estimated
            }
        self._degrees, self._in_model = dict.fromkeys(self.set_parameters, _CONSTANT), True
        self._read_model()
        undefined = set(file.trends)
        for name, trend in file.trends.items():
            self._checked_degree(trend.formula)
            if used := undefined.intersection(trend.formula.tokens()):
                file.refuse(
                    position(trend.formula), f"The trend of {name} needs {min(used)} declared before it."
                )
            undefined.remove(name)
        for slope in file.observation_trends.values():
            if self._checked_degree(slope):
                file.refuse(position(slope), "The slope of a trend can only depend on parameters.")
        if file.trends and self.expectations:
            at = position(next(iter(self.expectations)))
            file.refuse(
                at, "expectation() cannot be combined with trend_var. Give the expected value a variable."
            )

    def _checked_degree(self, node: Node) -> int:
        with self.file.collecting():
            return self._degree(node)
        return _CONSTANT

    def _read_model(self) -> None:
        file = self.file
        for node in file.equations:
            if node.data == "local":
                name, formula = node.children
                if name in file.kinds or name in self.locals:
                    file.refuse(position(name), f"{name} is already declared. Rename this local.")
                self._degrees[str(name)], self.locals[str(name)] = self._checked_degree(formula), formula
                continue
            tags, sides = options.as_written(node.children[0]), node.children[1:]
            for name, tag in tags.items():
                if why := options.tag_refusal(name, tag):
                    file.refuse(tag.at, why)
                    file.is_whole = False
            degree = max(self._checked_degree(side) for side in sides if side is not None)
            self.is_linear &= degree < _NONLINEAR
            if tags.keys() & {"bind", "relax"} and not self._add_version(tags, node).holds(()):
                continue
            label = f"equation {len(self.dynamic) + 1} ({file.source.where(position(sides[0]))})"
            if "name" in tags and tags["name"].text:
                taken = tags["name"].text in self.dynamic or tags["name"].text in self.static
                label = f"{tags['name'].text}, {label}" if taken else tags["name"].text
            if "static" not in tags:
                self.dynamic[label] = node
            if "dynamic" not in tags:
                self.static[label + (f" [static {len(self.static)}]" if "static" in tags else "")] = node
        self._check_constraints()
        count = len(file.names("var"))
        for rows in (self.dynamic, self.static):
            if file.is_whole and (len(rows) != count or not count):
                return file.refuse(
                    position(file.equations[-1]) if file.equations else 0,
                    f"The model has {len(rows)} equations for {count} variables. It needs a `var` "
                    "declaration and a `model; ... end;` block with one equation for each variable.",
                )

    def _add_version(self, tags: Mapping[str, options.Option], node: Node) -> _Version:
        file, at = self.file, position(node)
        lists = (re.findall(r"\w+", tags[tag].text) if tag in tags else () for tag in ("bind", "relax"))
        version = _Version(*map(frozenset, lists), node)  # type: ignore[call-arg, arg-type]
        for name in sorted((version.binding | version.slack) - file.constraints.keys()):
            file.refuse(
                at, f"{unknown_name('constraint', name, file.constraints)} Declare it in occbin_constraints."
            )
        if "name" in tags:
            self.versions.setdefault(tags["name"].text, []).append(version)
        else:
            file.refuse(at, "An equation with bind or relax needs a name, which its other versions share.")
        return version

    def _check_constraints(self) -> None:
        file, linear = self.file, self.file.linear
        file.linear = False  # a condition need not be linear
        for name, tests in file.constraints.items():
            for test in tests.values():
                self._checked_degree(test)
            if not any(name in each.binding | each.slack for own in self.versions.values() for each in own):
                file.refuse(position(file.equations[0]), f"No equation has the tag bind='{name}'. Give one.")
        file.linear, names = linear, list(file.constraints)[: MAX_CONSTRAINTS + 1]
        regimes = [binding for count in range(len(names) + 1) for binding in combinations(names, count)]
        for label, versions in self.versions.items():
            for binding in (each for each in regimes if sum(v.holds(each) for v in versions) != 1):
                when = f"{' and '.join(binding) or 'no constraint'} binds"
                file.refuse(
                    position(versions[0].node), f"{label!r} needs exactly one version for when {when}."
                )
                file.is_whole = False
                break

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
        if self._in_model and name in self.file.trends:
            return _NONLINEAR
        return (
            _LINEAR
            if self._in_model and (kind in ("var", "varexo") or name in self.file.foreseen)
            else _CONSTANT
        )

    def _degree_of_call(self, name: Node, arguments: list[Node]) -> int:
        function = name.lower()
        if name in self.file.kinds or name in self._degrees:
            self._check_shift(name, arguments)
            return self._degree_of_name(name)
        if function not in FUNCTIONS and not (self._in_model and function in ("steady_state", "diff")):
            if self.file.has_function(name):
                return self._nonlinear(name) if any(list(map(self._degree, arguments))) else _CONSTANT
            if len(arguments) == 1 and literal(arguments[0]) is not None:
                return self._degree_of_name(name)
            raise self._error(
                position(name),
                f"{name} is not one of Dynare's functions. If it is an external function, put {name}.m "
                "in the model's folder.",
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

    def __init__(self, blocks: Blocks, values: dict[str, Number], p: Named) -> None:
        self.blocks, self.values, self.p = blocks, values, p
        self.numbers: Mapping[str, float] = {}

    def look_up(self, name: Node) -> Number:
        return (
            self.values[name] if name in self.values else self.p[self.blocks.rewritten.get(name, str(name))]
        )

    def at(self, name: Node, shift: int) -> Number:
        return (
            self.numbers[name] if shift < 0 and name in self.numbers else _shifted(self.look_up(name), shift)
        )

    def later(self, node: Node, shift: int) -> Number:
        return _shifted(self.evaluate(node), shift)

    def hides(self, function: str) -> bool:
        return function in self.values or function in self.blocks.file.kinds

    def other(self, node: Node) -> Number:
        if node.data == "call" and self._is_external(node.children[0]):
            return self.outputs(node, 1)[0]
        name, first = node.children[:2]
        if node.data == "expectation":
            return _shifted(self.values[self.blocks.expectations[node]], _shift(first))
        if self.hides(name):
            return self.at(name, _shift(first))
        value = self.evaluate(first)
        if name.lower() == "diff":
            return value - self.later(first, -1)
        return steady(value) if isinstance(value, Expression) else value

    def _is_external(self, name: Node) -> bool:
        return not self.hides(name) and name.lower() not in ("diff", "steady_state")

    def outputs(self, call: Node, count: int) -> list[Number]:
        """The results of one of the project's MATLAB functions."""
        name, *formulas = call.children
        project, arguments = self.blocks.project, list(map(self.evaluate, formulas))
        assert project is not None
        run = functools.partial(project.call, str(name), {**_as_dict(self.p), **self.values})
        if any(isinstance(argument, Expression) for argument in arguments):
            return [apply(lambda *numbers: run(numbers, 1)[0], *arguments)]
        return run(arguments, count)


def _as_dict(p: Named) -> Mapping[str, Number]:
    return contents(p) if isinstance(p, Namespace) else p


def _names_in(target: Node) -> list[Node]:
    return [target] if isinstance(target, str) else target.children


class _TrendingValues(_Values):
    """Each variable is its detrended value times its deflator, and each trend is 1 in the current period.

    A trend's past and future follow from its growth factor, so a formula is shifted before it is evaluated.
    """

    raised: str | None = None  # a trend that stands higher, which must make no difference
    _offset = 0

    def look_up(self, name: Node) -> Number:
        return self.at(name, 0)

    def later(self, node: Node, shift: int) -> Number:
        self._offset += shift
        try:
            return self.evaluate(node)
        finally:
            self._offset -= shift

    def at(self, name: Node, shift: int) -> Number:
        file, date = self.blocks.file, self._offset + shift
        if name in self.blocks.locals and date:
            return self.later(self.blocks.locals[name], shift)
        if (trend := file.trends.get(name)) is None:
            return _shifted(super().look_up(name), date)
        join, undo = (operator.add, operator.sub) if trend.in_logs else (operator.mul, operator.truediv)
        if file.kinds[name] == "var":
            deflator = self.later(trend.formula, shift - (name in file.predetermined))
            return join(_shifted(self.values[name], date), deflator)
        level = np.float64(not trend.in_logs) + 0.3 * (name == self.raised)
        for period in range(min(date, 0) + 1, max(date, 0) + 1):
            level = (join if date > 0 else undo)(level, self.later(trend.formula, period - self._offset))
        return level


def _shift(node: Node) -> int:
    return int(literal(node) or 0)


def _shifted(value: Number, periods: int) -> Number:
    return value.redated(periods) if isinstance(value, Expression) else value


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula of the parameters, as a function of `p`."""

    blocks: Blocks
    node: Node

    def __call__(self, p: Named) -> Number:
        return _Values(self.blocks, {}, p).evaluate(self.node)


@dataclasses.dataclass(frozen=True)
class Measurement:
    observed: tuple[str, ...]
    in_logs: bool
    demeaned: bool

    def __call__(self, p: Named, x: Named, e: Named) -> dict[str, Number]:
        rows = {name: log(x[name]) if self.in_logs else x[name] for name in self.observed}
        return {name: row - steady(row) if self.demeaned else row for name, row in rows.items()}


class Equations:
    """A model's `equations`, with its `derived` values and its steady state."""

    def __init__(self, blocks: Blocks, initial: Mapping[str, float]) -> None:
        """`initial` has the initval values, and the parameters that are read before they are overwritten."""
        self._blocks = blocks
        self._initial = {name: np.float64(value) for name, value in initial.items()}
        self._variables, self._shocks = blocks.file.names("var"), blocks.file.shocks
        self.variables = self._variables + list(blocks.expectations.values())
        # Whether the equations can stand as they are, with no steady state to expand around.
        needs_levels = blocks.uses_steady_state or blocks.file.is_set("loglinear")
        self.needs_no_levels = blocks.is_linear and not needs_levels
        self.is_split = blocks.static.keys() != blocks.dynamic.keys()  # by [static] and [dynamic]
        self.is_plain = self.needs_no_levels and not self.is_split
        self.numbers: dict[str, float] = {}  # that stand for the lags of these variables
        self.is_unchecked = False  # whether what the given steady state leaves over is dropped

    def __call__(self, p: Named, x: Named, e: Named) -> dict[str, Number]:
        rows = self._residuals(self._blocks.dynamic, p, x, e)
        return {name: row - steady(row) for name, row in rows.items()} if self.is_unchecked else rows

    def static(self, p: Named, x: Named, e: Named) -> dict[str, Number]:
        return self._residuals(self._blocks.static, p, x, e)

    def while_binding(self, binding: frozenset[str], p: Named, x: Named, e: Named) -> dict[str, Number]:
        scope = self._scope(p, x, e)
        return {
            label: operator.sub(*_sides(scope, next(each.node for each in versions if each.holds(binding))))
            for label, versions in self._blocks.versions.items()
        }

    def compared(self, comparison: Node, p: Named, x: Named, e: Named) -> Condition:
        (left, symbol, right), scope = comparison.children, self._scope(p, x, e)
        gap = as_expression(scope.evaluate(left) - scope.evaluate(right))
        return Condition(gap if ">" in symbol else -gap, "=" not in symbol)

    def sides(
        self, p: Named, x: Named, e: Named, raised: str | None = None
    ) -> dict[str, tuple[Number, Number]]:
        scope = self._scope(p, x, e, raised)
        return {label: _sides(scope, node) for label, node in self._blocks.dynamic.items()}

    def _scope(self, p: Named, x: Named, e: Named, raised: str | None = None) -> _Values:
        file = self._blocks.file
        values = {name: x[name] for name in self.variables}
        values.update({name: x[name](-1) for name in file.predetermined})
        values.update({name: self._initial[name] for name in file.names("varexo_det")})
        values.update({name: e[name] + self._initial[name] for name in self._shocks})
        scope = _Values(self._blocks, values, p)
        if file.trends:
            scope = _TrendingValues(self._blocks, values, p)
            scope.raised = raised
        scope.numbers = self.numbers
        for name, formula in self._blocks.locals.items():
            values[name] = scope.evaluate(formula)
        return scope

    def _residuals(self, rows: Mapping[str, Node], p: Named, x: Named, e: Named) -> dict[str, Number]:
        scope = self._scope(p, x, e)
        residuals = {label: operator.sub(*_sides(scope, node)) for label, node in rows.items()}
        for node, name in self._blocks.expectations.items():
            residuals[name] = x[name] - scope.later(node.children[2], -_shift(node.children[1]))
        return residuals

    def _run_steady_block(self, p: Named) -> dict[str, Number]:
        if isinstance(p, Namespace) and p in _MATLAB_RUNS:
            return _MATLAB_RUNS[p]
        if self._blocks.steady_file:
            return self._initial | self._blocks.steady_file(_as_dict(p))
        scope = _Values(self._blocks, dict(self._initial), p)
        for target, formula in (line.children for line in self._blocks.file.steady_block):
            names = _names_in(target)
            results = [scope.evaluate(formula)] if len(names) == 1 else scope.outputs(formula, len(names))
            scope.values.update(zip(map(str, names), results, strict=True))
        return scope.values

    def derived(self, p: Named) -> dict[str, Number]:
        blocks, values = self._blocks, self._run_steady_block(p)
        if blocks.file.steady_calls_matlab and isinstance(p, Namespace):
            _MATLAB_RUNS[p] = values
        return {
            blocks.rewritten.get(name, name): values[name]
            for name in (*blocks.set_parameters, *blocks.rewritten)
        }

    def steady_state(self, p: Named) -> dict[str, Number]:
        return self.with_expectations(self._run_steady_block(p), p)

    def guess(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Where the search for a steady state starts: at initval, and at what that makes each expectation."""
        levels = self._initial
        if not self._blocks.file.problems:
            with np.errstate(all="ignore"):
                levels = self.with_expectations(levels, {k: np.float64(v) for k, v in parameters.items()})
        return {
            name: float(np.nan_to_num(levels.get(name, 0.0), posinf=0, neginf=0)) for name in self.variables
        }

    def with_expectations(self, levels: Mapping[str, Number], p: Named) -> dict[str, Number]:
        """The declared variables' levels, and those that follow for the variables that carry expectations."""
        blocks = self._blocks
        values = {name: level for name, level in levels.items() if name in blocks.file.kinds}
        if blocks.expectations:
            scope = _Values(blocks, values, p)
            carried = [(name, node.children[2]) for node, name in blocks.expectations.items()]
            # An expectation inside a formula is complete before the formula is, so it comes first.
            for name, formula in sorted([*blocks.locals.items(), *carried], key=lambda item: _end(item[1])):
                values[name] = scope.evaluate(formula)
        return {name: values[name] for name in self.variables}


def _sides(scope: _Values, equation: Node) -> tuple[Number, Number]:
    _, left, right = equation.children
    return scope.evaluate(left), 0.0 if right is None else scope.evaluate(right)


def _end(node: Node) -> tuple[int, int]:
    """Sorts formulas by their last token, inner ones first."""
    return max(token.start_pos for token in node.tokens()), -position(node)
