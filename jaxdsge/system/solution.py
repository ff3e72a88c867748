"""A model's solution and state space."""

import dataclasses
import operator
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, step, stop_gradient, tree, xp
from jaxdsge.errors import ModelError
from jaxdsge.filters import StateSpace
from jaxdsge.jax_tools import first_failure, replace_if, without_rounding
from jaxdsge.model import Model, Params
from jaxdsge.model.periods import Date
from jaxdsge.solvers import Solution
from jaxdsge.solvers.growth import growth_path
from jaxdsge.solvers.stein import is_stationary
from jaxdsge.solvers.unit_roots import rest_point
from jaxdsge.system.anticipation import Prospect, anticipated, law_in
from jaxdsge.system.assembly import Measurement
from jaxdsge.system.coefficients import ByRegime, Coefficients, coefficients_by_regime, evaluated
from jaxdsge.system.first_order import law_of_motion, linearised
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.timeline import Phase, phase_at

Method = Literal["doubling", "device", "lapack"]
_ROUNDING = 1e-12  # of a response, relative to the largest response to the same cause


def solve_first_order(
    model: Model, params: Params, method: Method = "doubling", date: Date | None = None
) -> Solution:
    regime = phase_at(model, date).regime
    found = evaluated(model, model.to_vector(params), model.observables, (regime,))
    return _solution(found.coefficients[regime], method)


@step(1)
def _solution(coefficients: Coefficients, method: Method) -> Solution:
    equations = coefficients.equations
    solution = law_of_motion(linearised(equations, coefficients.steady_status), method)
    return solution._replace(
        transition=solution.transition @ np.eye(len(equations.now))[equations.indices[0]]
    )


def state_space(
    model: Model, params: Params, *, series: Sequence[str] | None = None, date: Date | None = None
) -> StateSpace:
    """Solve a model and join its measurement equations to the solution.

    Args:
        model: a `Model`.
        params: its free parameters.
        series: names of observables or pseudo-observables; by default all observables.
        date: chooses the regime and the shocks in force, by default the last.

    Returns:
        A `StateSpace`. Its states are deviations from the steady state, and the series' means are in
        `intercept`.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> system = jd.state_space(model, model.default_params())
        >>> system.design.shape, np.asarray(system.intercept).round(2)
        ((3, 8), array([ 1.5 ,  8.15, 14.18]))
    """
    vector, names, phase = model.to_vector(params), _checked(model, series), phase_at(model, date)
    coefficients = evaluated(model, vector, names, (phase.regime,)).coefficients[phase.regime]
    return space_from(full_layout(model), coefficients, phase.shocks_off)


@step(0, 2)
def space_from(layout: Layout, coefficients: Coefficients, shocks_off: frozenset[str]) -> StateSpace:
    return phases_from(layout, {0: coefficients}, [Phase(0, shocks_off)], False).spaces[0]


def _checked(model: Model, series: Sequence[str] | None) -> tuple[str, ...]:
    if isinstance(series, str):
        raise ModelError(f"series is a list of names. Write [{series!r}].")
    return model.observables if series is None else tuple(model.observable(name).name for name in series)


class SolvedPhases(NamedTuple):
    spaces: list[StateSpace]  # filled, one for each phase
    units: Array  # each state's typical size
    stationary: Array  # in the first phase
    origin: Array  # from which the states are measured: their mean in the first phase, where they have one


def solved_phases(
    model: Model,
    layout: Layout,
    vector: Array,
    series: tuple[str, ...],
    phases: Sequence[Phase],
    exact_zeros: bool = False,
) -> SolvedPhases:
    coefficients = coefficients_by_regime(model, layout, vector, series, phases)
    return phases_from(layout, coefficients, phases, exact_zeros)


def phases_from(
    layout: Layout, coefficients: ByRegime, phases: Sequence[Phase], exact_zeros: bool, shown: int = 0
) -> SolvedPhases:
    """Rounding leaves traces where one variable does not move another. With `exact_zeros`, and wherever there
    is a unit root, they are removed, so that a series without variance or without that root can be told
    from one in small units.

    A result has its `shown` variables start on their growth path. No likelihood depends on that choice.
    """
    regimes = {r: _regime_space(layout, each, exact_zeros) for r, each in coefficients.items()}
    first, units, stationary = regimes[phases[0].regime]
    origin, lagged = first.constant, np.array(layout.lagged, int)
    wide_mean = xp.zeros_like(origin)
    if layout.with_mean and layout.lagged:
        transition, constant = first.transition[np.ix_(lagged, lagged)], first.constant[lagged]
        before = rest_point(transition, constant, units[lagged], stationary)
        origin = origin + first.transition[:, lagged] @ before
        if phases[0].start == "wide":
            wide_mean = first.transition[:, lagged] @ replace_if(
                ~stationary, lambda: _nearest_rest_point(transition, constant) - before, xp.zeros_like(before)
            )
    equations = coefficients[phases[0].regime].equations
    has_constants = equations.constant is not None
    if shown and has_constants:
        on_path = replace_if(~stationary, lambda: growth_path(equations, shown).levels, origin)
        on_path = xp.where(xp.isnan(on_path), origin, on_path)
        origin, wide_mean = on_path, wide_mean + origin - on_path
    spaces = {r: _centred(space, origin) if has_constants else space for r, (space, *_) in regimes.items()}
    waiting = {
        phase: _cleaned(space, *regimes[phase.foreseen[-1]][1:], exact_zeros)
        for phase, space in _while_announced(layout, coefficients, phases, spaces, origin).items()
    }
    return SolvedPhases(
        [_in_phase(waiting.get(phase) or spaces[phase.regime], layout, phase, wide_mean) for phase in phases],
        units,
        stationary,
        origin,
    )


def _while_announced(
    layout: Layout,
    coefficients: ByRegime,
    phases: Sequence[Phase],
    spaces: dict[int, StateSpace],
    origin: Array,
) -> dict[Phase, StateSpace]:
    """The phases in which a regime is known to be coming. Those before the same one share a recursion."""
    found, numbers = {}, sorted(coefficients)
    for last in sorted({phase.foreseen[-1] for phase in phases if phase.foreseen}):
        own = [phase for phase in phases if phase.foreseen[-1:] == (last,)]
        chain, final = (own[0].regime, *own[0].foreseen[:-1]), law_in(spaces[last], layout.lagged)
        prospect = Prospect([coefficients[r] for r in numbers], np.searchsorted(numbers, chain), final, final)
        stacked = anticipated(prospect, origin)
        for phase in own:
            space = tree.map(operator.itemgetter(len(chain) - len(phase.foreseen)), stacked)
            own_regime = coefficients[phase.regime]
            status = first_failure(
                spaces[last].status, own_regime.steady_status, own_regime.covariance_status
            )
            found[phase] = dataclasses.replace(space, status=status)
    return found


def _cleaned(space: StateSpace, units: Array, stationary: Array, exact_zeros: bool) -> StateSpace:
    """Without traces of rounding, as the regime that comes after it is."""
    tolerance = xp.where(exact_zeros | ~stationary, _ROUNDING, 0.0)
    return dataclasses.replace(
        space,
        transition=without_traces(space.transition, units, 1 / units, tolerance),
        design=without_traces(space.design.T, 1 / units, 0.0, tolerance).T,
    )


def _nearest_rest_point(transition: Array, constant: Array) -> Array:
    """A wide start is centred one period on from this least-squares point, and saved runs depend on that."""
    gap = xp.eye(len(constant)) - transition
    return xp.linalg.pinv(gap, rtol=1e-10) @ constant * (xp.max(xp.abs(gap)) > 1e-10)


def _regime_space(
    layout: Layout, coefficients: Coefficients, exact_zeros: bool
) -> tuple[StateSpace, Array, Array]:
    equations, measurement = (
        linearised(coefficients.equations, coefficients.steady_status),
        coefficients.measurement,
    )
    lagged = np.array(layout.lagged, int)
    # Ordinary equations are solved as they come, but only balanced units tell a trace from a weak link.
    units = equations.units * (equations.system.balancing_factors(always=True)[1] if exact_zeros else 1.0)
    solution = law_of_motion(equations)
    stationary = is_stationary(stop_gradient(solution.transition[lagged]))
    tolerance = xp.where(exact_zeros | ~stationary, _ROUNDING, 0.0)
    solution = solution._replace(
        transition=without_traces(solution.transition, units, 1 / units[lagged], tolerance),
        impact=without_traces(solution.impact, units, 0.0, tolerance),
    )
    select = np.eye(len(layout.states))[lagged]
    intercept, design = measurement.intercept, measurement.design
    if measurement.expected:
        expectations = _expectations(measurement, solution, lagged)
        intercept, design = intercept + expectations[:, -1], design + expectations[:, :-1] @ select
    space = StateSpace(
        transition=solution.transition @ select,
        impact=solution.impact,
        shock_cov=coefficients.shock_cov,
        design=design,
        intercept=intercept,
        error_cov=coefficients.error_cov,
        constant=solution.constant,
        shock_design=measurement.shock_design,
        status=first_failure(solution.status, coefficients.covariance_status),
    )
    return space, units, stationary


def without_traces(
    matrix: Array, units: Array, least: Array | float, tolerance: Array | float = _ROUNDING
) -> Array:
    """Responses (variable, cause), without those that are rounding beside the largest or the `least`."""
    largest = xp.max(xp.abs(stop_gradient(matrix)) / units[:, None], axis=0)
    return without_rounding(matrix, tolerance * units[:, None] * xp.maximum(largest, least))


def _expectations(measurement: Measurement, solution: Solution, lagged: np.ndarray) -> Array:
    """What the expected terms add to each series, as a function of today's lagged states and of 1."""
    step = xp.concatenate([solution.transition, solution.constant[:, None]], axis=1)
    power = xp.concatenate([step[lagged], np.eye(len(lagged) + 1)[-1:]])
    weights = measurement.ahead.reshape(len(measurement.ahead), -1)
    rows = step[np.array(measurement.expected)]
    while len(rows) < weights.shape[1]:
        rows, power = xp.concatenate([rows, rows @ power]), power @ power
    return weights @ rows[: weights.shape[1]]


def _centred(system: StateSpace, mean: Array) -> StateSpace:
    constant = system.constant + system.transition @ mean - mean
    return dataclasses.replace(system, constant=constant, intercept=system.intercept + system.design @ mean)


def _in_phase(system: StateSpace, layout: Layout, phase: Phase, wide_mean: Array) -> StateSpace:
    if phase.shocks_off:
        on = np.array([name not in phase.shocks_off for name in layout.shocks])
        system = dataclasses.replace(system, shock_cov=system.shock_cov * np.outer(on, on))
    if phase.start == "wide":
        # The wide variance is that of the first period itself, as under Dynare's lik_init=2.
        still = {"impact": xp.zeros_like(system.impact), "constant": wide_mean}
        system = dataclasses.replace(system, transition=xp.eye(len(layout.states)), **still)
    return system
