"""A model's equations to second or third order, in the form that `perturb` takes.

An equation holds in expectation as a whole. A nonlinear step that reaches beyond the next period, or whose
expectation was formed earlier, therefore gets a variable of its own, as does each use of `ahead`.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, step, xp
from jaxdsge.engine.recording import run_abstractly, taped
from jaxdsge.engine.slopes import grad
from jaxdsge.errors import ModelError
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.model import Model
from jaxdsge.model.evaluation import expressions, measurements, parameter_namespace, trend_slope
from jaxdsge.model.expression import EXPECTATION, Expression, Scalar, Step, Term, exp, is_exactly, times
from jaxdsge.model.steps import dated, recording, terms_of
from jaxdsge.solvers.growth import growth_path
from jaxdsge.solvers.perturbation import Expansion, Perturbation, Products, perturb
from jaxdsge.status import Status
from jaxdsge.system.assembly import Point, centre_of, covariance, evaluate, fill, structural_form
from jaxdsge.system.layout import Layout, in_equation, layout_of

# The most states and shocks together, and the most numbers in the highest term of the solution.
LIMITS = {1: (4000, math.inf), 2: (400, 50_000_000), 3: (80, 50_000_000)}
_TENSORS = 20  # of the highest term's size
_PADDING = 100  # empty terms that cost less than a further block does


class Expanded(NamedTuple):
    """The first rows of its solution are some series, whose `levels` are those at the steady state."""

    expansion: Expansion
    levels: Array
    error_cov: Array
    centre: Array
    slopes: Array | None  # of the series' trends


class Solved(NamedTuple):
    """Rows are the series, which add their `levels`; the variables, which add `centre`; and the rest."""

    rules: Perturbation
    levels: Array
    error_cov: Array
    centre: Array
    slopes: Array | None  # of the series' trends


class _Rows:
    """The equations and the steps behind them, with no lead beyond 1 in any step."""

    def __init__(self, tape: list[Step], rows: dict[str, Expression]) -> None:
        self._tape, self._pending = tape, list(rows.items())
        self.rows: dict[str, Expression] = {}
        self.steps: dict[Term, Step] = {}
        self._carriers: dict[str, Expression] = {}
        while self._pending:
            name, row = self._pending.pop(0)
            self.rows[name] = self._of_first_order(row)
        self.added = tuple(self._carriers)

    def _of_first_order(self, row: Expression) -> Expression:
        row = row.with_terms(self._carried) if any(term.kind == "step" for term in row.slopes) else row
        for term in row.slopes:
            if term.kind == "step" and term not in self.steps:
                own = dated(self._tape, term)
                self.steps[term] = own._replace(operands=tuple(map(self._of_first_order, own.operands)))
        return row

    def _carried(self, term: Term) -> Term:
        if term.kind != "step":
            return term
        name, own = f"expectation {term.name}", self._tape[int(term.name)]
        if own.kind == EXPECTATION:
            definition, moved = own.operands[0], term._replace(kind="variable", name=name)
        elif term.shift > 1 or term.held:
            definition = Expression(0.0, {Term("step", term.name, 1): 1.0})
            moved = Term("variable", name, term.shift - 1, term.held if term.shift + term.held > 1 else 0)
        else:
            return term
        if name not in self._carriers:
            self._carriers[name] = definition
            self._pending.append((name, _defining(name, definition)))
        return moved


def _defining(name: str, value: Expression) -> Expression:
    return Expression(0.0, {Term("variable", name, 0): -1.0, **value.slopes})


def _recorded(model: Model, point: Point, series: tuple[str, ...]) -> tuple[Layout, _Rows, list[Scalar]]:
    with recording() as tape:
        rows = expressions(model, model.equations, point.p, point.levels)
        measured: dict[str, Expression] = {}
        for function, names in (
            (model.pseudo_measurement, model.pseudo_observables),
            (model.measurement, model.observables),
        ):
            measured |= measurements(
                model, function if set(names) & set(series) else None, point.p, point.levels
            )
    named = {f"series {i}": measured[name] for i, name in enumerate(series)}
    found = _Rows(tape, {name: _defining(name, row) for name, row in named.items()} | rows)
    operands = [operand for own in found.steps.values() for operand in own.operands]
    terms = [term for term in terms_of([*found.rows.values(), *operands]) if term.kind != "step"]
    layout = layout_of((*named, *model.variables, *found.added), model.shocks, tuple(found.rows), terms)
    return layout, found, [row.value for row in named.values()]


@functools.lru_cache(maxsize=64)
def expansion_layout(model: Model, series: tuple[str, ...], order: int) -> Layout:
    """Or an error, if the model is too large for this order."""

    def laid_out(vector: Array) -> Layout:
        levels: dict[str, Scalar] | None = (
            None if model.is_linear else dict.fromkeys(model.variables, vector[-1])
        )
        point = Point(parameter_namespace(model, vector[:-1]), levels, {}, {}, vector[-1])
        return _recorded(model, point, series)[0]

    return _within_limits(model, run_abstractly(laid_out, len(model.free_parameters) + 1), order)


def _within_limits(model: Model, layout: Layout, order: int) -> Layout:
    most, cells = LIMITS[order]
    if (size := len(layout.lagged) + len(layout.shocks)) > most or len(layout.states) * size**order > cells:
        raise ModelError(
            f"At order {order} a model has at most {most} lagged variables and shocks together, and "
            f"{cells:,} coefficients of that order. {model.name} has {size} and "
            f"{len(layout.states) * size**order:,}. Use a lower order."
        )
    return layout


def numbers_to_solve(model: Model) -> int:
    """About how many a solution of the model's order, with its results, holds at once."""
    layout = expansion_layout(model, (), model.order)
    return _TENSORS * len(layout.states) * (len(layout.lagged) + len(layout.shocks)) ** model.order


def _taylor_terms(own: Step, degree: int) -> Iterator[tuple[Scalar, tuple[int, ...]]]:
    """Of the step's remainder: each coefficient of this degree, with the operands that it multiplies."""
    values, factorial = [operand.value for operand in own.operands], math.factorial(degree)
    at = np.float64(values[0]) if isinstance(values[0], int | float) else values[0]
    if own.kind == "product":
        if degree == 2:
            yield 1.0, (0, 1)
    elif own.kind == "power":
        falling = functools.reduce(times, (values[1] - i for i in range(degree)))
        if not is_exactly(falling, 0):
            yield falling / factorial * at ** (values[1] - degree), (0,) * degree
    elif own.kind == "exp":
        yield exp(at) / factorial, (0,) * degree
    elif own.kind == "log":
        yield (-1) ** (degree - 1) / degree / at**degree, (0,) * degree
    else:
        for which in itertools.product(
            [i for i, each in enumerate(own.operands) if each.slopes], repeat=degree
        ):
            derivative: Callable[..., Array] = functools.reduce(grad, which, own.kind)  # type: ignore[arg-type, assignment]
            yield derivative(*(xp.asarray(value, float) for value in values)) / factorial, which


def _packed(by_row: list[list[tuple[Scalar, list[int]]]], degree: int) -> Products:
    """One long equation, such as a sum over sectors, should not pad all the others to its length."""
    lengths = np.array([max(len(terms), 1) for terms in by_row])
    width = min(
        np.unique(lengths), key=lambda w: len(lengths) * w + np.sum(lengths > w) * (lengths.max() - w)
    )
    width = width if len(lengths) * (lengths.max() - width) > _PADDING else lengths.max()
    factors = np.zeros((len(by_row), width, degree), np.int32)
    weights: dict[tuple[int, ...], Scalar] = {}
    for i, terms in enumerate(by_row):
        for j, (weight, which) in enumerate(terms[:width]):
            weights[i, j], factors[i, j] = weight, which
    long = np.flatnonzero(lengths > width)
    longer = (long, _packed([by_row[i][width:] for i in long], degree)) if long.size else None
    return Products(fill(factors.shape[:2], weights), factors, longer)


def _expanded(vector: Array, model: Model, series: tuple[str, ...], order: int) -> Expanded:
    point = evaluate(model, vector)
    layout, found, levels = _recorded(model, point, series)
    _within_limits(model, layout, order)
    operands = {id(each): each for own in found.steps.values() for each in own.operands if each.slopes}
    number = {key: i for i, key in enumerate(operands)}

    @functools.cache
    def terms_in(term: Term, degree: int) -> list[tuple[Scalar, list[int]]]:
        own = found.steps[term]
        return [(c, [number[id(own.operands[i])] for i in which]) for c, which in _taylor_terms(own, degree)]

    def products(rows: Sequence[Expression], count: int, degree: int) -> Products:
        by_row = [
            [
                (times(slope, c), factors)
                for t, slope in row.slopes.items()
                if t.kind == "step"
                for c, factors in terms_in(t, degree)
            ]
            for row in rows
        ]
        return _packed(by_row + [[]] * (count - len(by_row)), degree)

    rows, inner, n = list(found.rows.values()), list(operands.values()), len(layout.states)
    with np.errstate(all="ignore"):
        squares, cubes = (products(rows, n, degree) if order >= degree else None for degree in (2, 3))
        inner_squares = products(inner, max(len(inner), 1), 2) if order == 3 else None
    shock_cov, shock_status = covariance(model, point.p, model.shock_sds, layout.shocks)
    error_cov, error_status = covariance(model, point.p, model.measurement_errors, series)
    expansion = Expansion(
        structural_form(model, layout, point._replace(equations=found.rows)),
        _operand_matrix(layout, inner if order > 1 else []),
        squares,
        cubes,
        inner_squares,
        shock_cov,
        first_failure(point.status, shock_status, error_status),
    )
    of_series = fill((len(series),), {(i,): level for i, level in enumerate(levels)})
    slopes = None
    if model.observation_trends:
        slopes = fill(
            (len(series),), {(i,): trend_slope(model, name, point.p) for i, name in enumerate(series)}
        )
    return Expanded(expansion, of_series, error_cov, centre_of(model, point), slopes)


def _operand_matrix(layout: Layout, operands: Sequence[Expression]) -> Array:
    by_shift = {-1: layout.lagged, 0: range(len(layout.states)), 1: layout.leading}
    terms = [Term("variable", layout.states[i], shift) for shift, rows in by_shift.items() for i in rows]
    terms += [Term("shock", name, shift) for shift in (0, 1) for name in layout.shocks]
    column = {term: i for i, term in enumerate(terms)}
    entries: dict[tuple[int, ...], Scalar] = {
        (i, column[in_equation(term) or term]): slope
        for i, operand in enumerate(operands)
        for term, slope in operand.slopes.items()
        if term.kind != "step"
    }
    return fill((max(len(operands), 1), len(terms)), entries)


def expanded_at(model: Model, vector: Array, series: tuple[str, ...], order: int) -> Expanded:
    return taped(_expanded, vector, model, series, order)


def solved_from(expanded: Expanded) -> Solved:
    """The constants of a linear model move the point round which it is solved."""
    rules, levels, equations = perturb(expanded.expansion), expanded.levels, expanded.expansion.equations
    centre = expanded.centre
    if equations.constant is not None:
        moved, growth = growth_path(equations)
        status = first_failure(rules.status, status_unless(xp.all(growth == 0), Status.UNIT_ROOT))
        rules = dataclasses.replace(rules, status=status)
        levels, centre = levels + moved[: len(levels)], centre + moved[len(levels) :][: len(centre)]
    return Solved(rules, levels, expanded.error_cov, centre, expanded.slopes)


@step(2, 3)
def _first_stage(model: Model, vector: Array, series: tuple[str, ...], order: int) -> Expanded:
    return expanded_at(model, vector, series, order)


_second_stage = step()(solved_from)


def solved_to(model: Model, vector: Array, series: tuple[str, ...], order: int) -> Solved:
    return _second_stage(_first_stage(model, vector, series, order))
