"""A model's solution and state space."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.compiler.scalars import with_scalars_fused
from jaxdsge.errors import JaxdsgeError, ModelError, unknown_name
from jaxdsge.filters import StateSpace
from jaxdsge.jax_tools import first_failure
from jaxdsge.solvers import Solution
from jaxdsge.spec import Model, Params
from jaxdsge.system.assembly import (
    Measurement,
    covariance,
    evaluate,
    measurement_form,
)
from jaxdsge.system.first_order import law_of_motion, linearised
from jaxdsge.system.layout import Layout, full_layout, has_constants
from jaxdsge.system.levels import state_mean
from jaxdsge.system.timeline import Phase, phase_at

METHODS = ("doubling", "device", "lapack")


def solve(
    model: Model,
    params: Params,
    *,
    method: Literal["doubling", "device", "lapack"] = "doubling",
    date: Any = None,
) -> Solution:
    """The law of motion of `state_names(model)`; a nonlinear model's are deviations from the steady state.

    `method` is doubling, or gensys with either QZ. `date` chooses the regime, by default the last.
    """
    if method not in METHODS:
        raise JaxdsgeError(unknown_name("method", method, METHODS))
    return _solve(model, model.to_vector(params), phase_at(model, date).regime, method)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _solve(model: Model, vector: Array, regime: int, method: Any) -> Solution:
    layout = full_layout(model)
    equations = with_scalars_fused(lambda v: linearised(model, layout, evaluate(model, v, regime)), vector)
    solution = law_of_motion(equations, method)
    return solution._replace(transition=solution.transition @ np.eye(len(layout.states))[list(layout.lagged)])


def state_space(
    model: Model, params: Params, *, series: Sequence[str] | None = None, date: Any = None
) -> StateSpace:
    """The state space, with states as deviations from the steady state and the means in `intercept`.

    `series` names observables or pseudo-observables, by default all observables. `date` chooses the
    regime and the shocks in force, by default the last.
    """
    return _state_space(model, model.to_vector(params), _checked(model, series), phase_at(model, date))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _state_space(model: Model, vector: Array, series: tuple[str, ...], phase: Phase) -> StateSpace:
    return phase_systems(model, full_layout(model), vector, series, [phase])[0]


def _checked(model: Model, series: Sequence[str] | None) -> tuple[str, ...]:
    if isinstance(series, str):
        raise ModelError(f"series is a list of names. Write [{series!r}].")
    return model.observables if series is None else tuple(model.observable(name).name for name in series)


def phase_systems(
    model: Model, layout: Layout, vector: Array, series: tuple[str, ...], phases: Sequence[Phase]
) -> list[StateSpace]:
    """A filled state space for each phase, all centred on the first one's mean."""
    regimes = {r: _regime_system(model, layout, vector, series, r) for r in {p.regime for p in phases}}
    if has_constants(model):
        first = regimes[phases[0].regime]
        mean = state_mean(layout, first.transition, first.constant)
        regimes = {regime: _centred(system, mean) for regime, system in regimes.items()}
    return [_in_phase(regimes[phase.regime], layout, phase) for phase in phases]


def _regime_system(
    model: Model, layout: Layout, vector: Array, series: tuple[str, ...], regime: int
) -> StateSpace:
    def matrices(vector: Array) -> Any:
        point = evaluate(model, vector, regime)
        return (
            linearised(model, layout, point),
            measurement_form(model, layout, point, series),
            covariance(model, point.p, model.shock_sds, layout.shocks),
            covariance(model, point.p, model.measurement_errors, series),
        )

    equations, measurement, shocks, errors = with_scalars_fused(matrices, vector)
    (shock_cov, shock_status), (error_cov, error_status) = shocks, errors
    solution = law_of_motion(equations)
    lagged = np.array(layout.lagged, int)
    select = np.eye(len(layout.states))[lagged]
    intercept, design = measurement.intercept, measurement.design
    if measurement.expected:
        expectations = _expectations(measurement, solution, lagged)
        intercept, design = intercept + expectations[:, -1], design + expectations[:, :-1] @ select
    return StateSpace(
        transition=solution.transition @ select,
        impact=solution.impact,
        shock_cov=shock_cov,
        design=design,
        intercept=intercept,
        error_cov=error_cov,
        constant=solution.constant,
        shock_design=measurement.shock_design,
        status=first_failure(solution.status, shock_status, error_status),
    )


def _expectations(measurement: Measurement, solution: Solution, lagged: np.ndarray) -> Array:
    """What the expected terms add to each series, as a function of today's lagged states and of 1."""
    step = jnp.concatenate([solution.transition, solution.constant[:, None]], axis=1)
    power = jnp.concatenate([step[lagged], np.eye(len(lagged) + 1)[-1:]])
    weights = measurement.ahead.reshape(len(measurement.ahead), -1)
    rows = step[np.array(measurement.expected)]
    while len(rows) < weights.shape[1]:
        rows, power = jnp.concatenate([rows, rows @ power]), power @ power
    return weights @ rows[: weights.shape[1]]


def _centred(system: StateSpace, mean: Array) -> StateSpace:
    constant = system.constant + system.transition @ mean - mean
    return dataclasses.replace(system, constant=constant, intercept=system.intercept + system.design @ mean)


def _in_phase(system: StateSpace, layout: Layout, phase: Phase) -> StateSpace:
    if phase.shocks_off:
        on = np.array([name not in phase.shocks_off for name in layout.shocks])
        system = dataclasses.replace(system, shock_cov=system.shock_cov * np.outer(on, on))
    if phase.wide:
        # The wide variance is that of the first period itself, as under Dynare's lik_init=2.
        still = {"impact": jnp.zeros_like(system.impact), "constant": jnp.zeros_like(system.constant)}
        system = dataclasses.replace(system, transition=jnp.eye(len(layout.states)), **still)
    return system
