"""A model's equations and measurements at one parameter vector, as matrices."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, is_known, on_numpy, tree, xp
from jaxdsge.jax_tools import status_unless
from jaxdsge.lazy_jax import lax
from jaxdsge.model import Model, log
from jaxdsge.model.evaluation import expressions, measurements, parameter_namespace, quantity
from jaxdsge.model.expression import Expression, Scalar, Term, is_exactly, plus, times
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.signatures import Quantity
from jaxdsge.model.steady_levels import equations_hold, steady_levels
from jaxdsge.solvers import Structural
from jaxdsge.status import Status
from jaxdsge.system.layout import Layout, has_constants, in_equation, in_measurement


class Point(NamedTuple):
    """A model evaluated in one regime."""

    p: Namespace
    levels: dict[str, Scalar] | None  # the steady state of a nonlinear model
    offsets: dict[str, Scalar]  # how far it lies from the first regime's, from which all states are measured
    equations: dict[str, Expression]
    status: Array


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Measurement:
    """`y = intercept + design s + shock_design e + sum over j of ahead[:, j - 1] E s[expected](+j)`."""

    intercept: Array
    design: Array
    shock_design: Array
    ahead: Array
    expected: tuple[int, ...] = dataclasses.field(metadata={"static": True})


def evaluate(model: Model, vector: Array | np.ndarray, regime: int = 0) -> Point:
    p = parameter_namespace(model, vector, regime)
    levels = steady_levels(model, p)
    equations = expressions(model, model.equations, p, levels)
    if levels is None:
        return Point(p, None, {}, equations, xp.zeros((), xp.int32))
    offsets = {}
    if regime and (first := steady_levels(model, parameter_namespace(model, vector))):
        for name, level in levels.items():
            offsets[name] = log(level / first[name]) if name in model.log_variables else level - first[name]
    status = status_unless(xp.all(equations_hold(model, equations, levels)), Status.NO_STEADY_STATE)
    return Point(p, levels, offsets, equations, status)


def fill(shape: tuple[int, ...], entries: Mapping[tuple[int, ...], Scalar]) -> Array:
    """An array from its entries: the known ones as a constant, the others by one scatter."""
    base, traced = np.zeros(shape), {}
    for position, value in entries.items():
        if is_known(value):
            base[position] = value
        else:
            traced[np.ravel_multi_index(position, shape)] = value
    if not traced:
        # Without the barrier, XLA would solve the model while compiling.
        return xp.asarray(base) if on_numpy() else lax.optimization_barrier(xp.asarray(base))
    positions = np.array(sorted(traced), np.int32)
    values = xp.stack([traced[position] for position in positions]).astype(float)
    flat = at(xp.asarray(base.ravel()))[positions]
    return flat.set(values, indices_are_sorted=True, unique_indices=True, mode="promise_in_bounds").reshape(
        shape
    )


def centre_of(model: Model, point: Point) -> Array:
    """What the matrices measure each variable from: a nonlinear model's first steady state, or its log."""
    entries: dict[tuple[int, ...], Scalar] = {}
    for i, (name, level) in enumerate((point.levels or {}).items()):
        own = log(level) if name in model.log_variables else level
        entries[i,] = own - point.offsets[name] if name in point.offsets else own  # type: ignore[assignment]
    return fill((len(model.variables),), entries)


def shift_of_origin(row: Expression, offsets: Mapping[str, Scalar]) -> Scalar:
    parts = (times(s, -offsets[t.name]) for t, s in row.slopes.items() if t.name in offsets)
    nothing: Scalar = 0.0
    return functools.reduce(plus, parts, nothing)


def structural_form(model: Model, layout: Layout, point: Point, unmet: Collection[str] = ()) -> Structural:
    """`unmet` names the equations that the steady state need not satisfy."""
    groups = (
        [Term("variable", layout.states[i], -1) for i in layout.lagged],
        [Term("variable", name, 0) for name in layout.states],
        [Term("variable", layout.states[i], 1) for i in layout.leading],
        [Term("shock", name, 0) for name in layout.shocks],
    )
    column: dict[Term | None, int] = {t: i for i, t in enumerate(t for group in groups for t in group)}
    entries: dict[tuple[int, ...], Scalar] = {}
    for i, name in enumerate(layout.equations):
        row = point.equations[name]
        for term, slope in row.slopes.items():
            if (j := column.get(in_equation(term))) is not None:
                entries[i, j] = slope
        residual = row.value if model.is_linear or name in unmet else 0.0
        entries[i, len(column)] = plus(residual, shift_of_origin(row, point.offsets))
    for i, (name, term) in enumerate(layout.auxiliary.items(), len(layout.equations)):
        entries[i, column[Term("variable", name, 0)]] = 1.0
        if term in column:
            entries[i, column[term]] = -1.0
    for i, (name, terms) in enumerate(layout.bundles.items(), len(layout.states) - len(layout.bundles)):
        total = Term("variable", layout.states[i], 0)
        entries[layout.equations.index(name), column[total._replace(shift=-1)]] = 1.0
        entries[i, column[total]] = -1.0
        for term, slope in point.equations[name].slopes.items():
            if (past := in_equation(term)) and past in terms:
                entries[i, column[past._replace(shift=0)]] = slope
    matrix = fill((len(layout.states), len(column) + 1), entries)
    lag, now, lead, shock, constant = xp.split(matrix, np.cumsum([len(g) for g in groups]), axis=1)
    return Structural(
        lag,
        now,
        lead,
        shock,
        constant[:, 0] if unmet or has_constants(model) else None,
        layout.lagged,
        layout.leading,
    )


def measurement_form(model: Model, layout: Layout, point: Point, series: Sequence[str]) -> Measurement:
    """The observables or pseudo-observables named in `series`."""
    outline, rows = model._outline, {}
    for known, function in (
        (outline.pseudo_observables, model.pseudo_measurement),
        (outline.observables, model.measurement),
    ):
        if known.keys() & set(series):
            rows.update(measurements(model, function, point.p, point.levels))
    # Leads come from the outline, so that every regime has the same shapes.
    leads = {
        term
        for name in series
        for term in map(in_measurement, {**outline.pseudo_observables, **outline.observables}[name])
        if term and term.shift > 0
    }
    expected = sorted({term.name for term in leads})
    horizon = max((term.shift for term in leads), default=0)
    terms = [Term("variable", name, 0) for name in layout.states]
    terms += [Term("shock", name, 0) for name in layout.shocks]
    terms += [Term("variable", name, j + 1) for j in range(horizon) for name in expected]
    column: dict[Term | None, int] = {term: i for i, term in enumerate(terms, 1)}
    entries: dict[tuple[int, ...], Scalar] = {}
    for i, name in enumerate(series):
        entries[i, 0] = plus(rows[name].value, shift_of_origin(rows[name], point.offsets))
        for term, slope in rows[name].slopes.items():
            if (j := column.get(in_measurement(term))) is not None:
                entries[i, j] = slope
    matrix = fill((len(series), len(terms) + 1), entries)
    intercept, design, shock_design, ahead = xp.split(
        matrix, np.cumsum([1, len(layout.states), len(layout.shocks)]), axis=1
    )
    ahead = ahead.reshape(len(series), horizon, len(expected))
    return Measurement(
        intercept[:, 0], design, shock_design, ahead, tuple(map(layout.states.index, expected))
    )


def covariance(
    model: Model, p: Namespace, sds: Mapping[str, Quantity], names: Sequence[str]
) -> tuple[Array, Array]:
    """The covariance of the named shocks or measurement errors, and whether it is one."""
    sd = fill((len(names),), {(i,): quantity(sds.get(name, 0.0), p) for i, name in enumerate(names)})
    valid, correlation = xp.all(xp.isfinite(sd)), xp.eye(len(names))
    entries: dict[tuple[int, ...], Scalar] = {}
    for (a, b), given in model.correlations.items():
        if a in names and b in names and a in sds and not is_exactly(value := quantity(given, p), 0):
            entries[names.index(a), names.index(b)] = entries[names.index(b), names.index(a)] = value
    if entries:
        correlation = correlation + fill(correlation.shape, entries)
        # The allowance admits a perfect correlation; it decides the status only.
        valid = valid & xp.all(xp.isfinite(xp.linalg.cholesky(correlation + 1e-12 * xp.eye(len(names)))))
    return sd[:, None] * correlation * sd, status_unless(valid, Status.INVALID_COVARIANCE)
