"""Smoothed history, and its decomposition by shock."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.analysis.draws import MAX_HORIZON, Outcome, Task, is_posterior, outcome, run
from jaxdsge.analysis.motion import Motion, motion_of
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.sample import Sample, filled, shown_data, smoothed, span_of
from jaxdsge.analysis.scenario import Conditions, conditioned
from jaxdsge.analysis.series import Groups, Names, Shown, Units, shock_groups
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.smoother import Causes, propagate, smoothed_variances
from jaxdsge.spec import Model

TRENDS = ("deterministic trend", "trend")


def smooth(
    model: Model,
    params: Any,
    data: Any,
    *,
    include_presample: bool = False,
    variances: bool = False,
    series: Names = None,
    units: Units = "model",
    population: Any = None,
    key: Any = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """History (time, name) given all the data, from the end of the presample.

    `observables` are the data, with gaps filled; there are also `pseudo_observables`, `variables`, `shocks`,
    `standardised_shocks` and `measurement_errors`. At one parameter vector these are means, and `variances`
    adds `shocks_variance` and the like. With a `key`, `draws` or a `Posterior` they are drawn by the
    simulation smoother, unless `shock_uncertainty` is off.
    """
    shown = Shown.of(model, series, units)
    if variances and (units != "model" or draws is not None or is_posterior(params)):
        raise JaxdsgeError("variances are for one parameter vector in model units. Otherwise use the bands.")
    span, first = span_of(model, data, 0, population), 0 if include_presample else model.presample

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _history(motion_of(model, vector, span.phases), span.sample, key, shown, first, variances)

    time = date_axis(span.dates[first:])
    axes = shown.axes(time, per_capita=population is None)
    axes["shocks"] = time, axis("shock", model.shocks)
    if variances:
        axes |= {f"{name}_variance": same for name, same in axes.items()}
    axes |= {"standardised_shocks": axes["shocks"], "measurement_errors": axes["observables"]}
    task = Task(model, "history", compute, axes, {"units": units}, span.data)
    return run(task, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def standardised(motion: Motion, phase: Array, shocks: Array) -> Array:
    """`shocks` over their standard deviations; zero where a shock is off."""
    variance = jnp.diagonal(motion.law.shock_cov, axis1=1, axis2=2)[phase]
    return jnp.where(variance > 0, shocks / jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)


@functools.partial(jax.jit, static_argnums=(4, 5))
def _history(
    motion: Motion, sample: Sample, key: Array | None, shown: Shown, first: int, variances: bool
) -> Outcome:
    causes, status, row = smoothed(motion, sample, key)
    law, data = motion.of(shown.rows), shown_data(shown, sample, len(sample.y))
    fitted = propagate(law, sample.phase, causes)
    paths = filled(data, fitted)
    arrays = shown.split(shown.reported(paths, sample.population))
    arrays["measurement_errors"] = shown.split(paths - fitted)["observables"]
    arrays["shocks"] = causes.shocks
    arrays["standardised_shocks"] = standardised(motion, sample.phase, causes.shocks)
    if variances:
        (m, n), (phases, q, _) = law.sizes, law.shock_cov.shape
        shocks = jnp.broadcast_to(jnp.eye(q, n + q, n), (phases, q, n + q))
        targets = jnp.concatenate([law.matrix[:, :m, 1:], shocks], axis=1)
        found = smoothed_variances(motion.of(sample.rows), sample.phase, sample.y, targets)
        arrays |= shown.split(jnp.where(jnp.isnan(data), found[:, :m], 0.0), "_variance")
        arrays["shocks_variance"] = found[:, m:]
    return outcome({name: values[first:] for name, values in arrays.items()}, status, row)


def shock_decomposition(
    model: Model,
    params: Any,
    data: Any,
    horizon: int = 0,
    *,
    groups: Groups = True,
    conditions: Conditions = None,
    exact: bool = False,
    series: Names = None,
    units: Units = "model",
    population: Any = None,
    key: Any = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = (),
    keep_draws: bool = False,
) -> Result:
    """Contributions (time, name, component) to history, and to the forecast for `horizon` periods after it.

    The components are the `groups` of shocks (the model's; each shock if False), the "deterministic trend"
    from the state at the end of the presample, and the "trend". In model units they add up to the smoothed
    series without measurement error. A `Posterior` gives means, and bands only if `quantiles` are given.
    """
    shown, horizon = Shown.of(model, series, units), whole_number("horizon", horizon, 0, MAX_HORIZON)
    names, members = shock_groups(model, groups, TRENDS)
    scenario = conditioned(model, span_of(model, data, horizon, population), conditions, exact)
    span = scenario.span

    # One draw's contributions fill a CPU's cache. Taking turns has no gradient, but a posterior needs none.
    in_turn = is_posterior(params) and jax.default_backend() == "cpu"

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _decompose(scenario.motion(model, vector), span.sample, key, members, shown, in_turn)

    time = date_axis(span.dates[model.presample :])
    axes = shown.axes(time, axis("component", names), per_capita=population is None)
    attrs = {"units": units, "horizon": horizon}
    task = Task(model, "shock_decomposition", compute, axes, attrs, span.data, scenario.fault)
    # Drawing the shocks would only add noise to a mean.
    random = shock_uncertainty and bool(key is not None or np.size(quantiles) or keep_draws)
    return run(task, params, draws, quantiles, keep_draws, key, random)


@functools.partial(jax.jit, static_argnums=5)
def _decompose(
    motion: Motion, sample: Sample, key: Array | None, members: Array, shown: Shown, in_turn: bool
) -> Outcome:
    contributions = jax.custom_batching.sequential_vmap(_contributions) if in_turn else _contributions
    return contributions(motion, sample, members, shown, *smoothed(motion, sample, key))


def _contributions(
    motion: Motion, sample: Sample, members: Array, shown: Shown, causes: Causes, status: Array, row: Array
) -> Outcome:
    first, columns = shown.model.presample, np.eye(members.shape[1] + len(TRENDS))
    # The presample's shocks count as part of the starting state.
    early = (np.arange(len(sample.phase)) < first)[:, None, None]
    shares = jnp.where(early, columns[-2], members @ columns[:-2])
    apart = Causes(causes.initial[:, None] * columns[-2], causes.shocks[:, :, None] * shares)
    parts = propagate(motion.of(shown.rows), sample.phase, apart, columns[-1])
    if shown.units != "model":
        trend = shown.reported(parts[:, :, -1:], sample.population)
        parts = jnp.concatenate([shown.reported(parts[:, :, :-1]), trend], axis=2)
    return outcome(shown.split(parts[first:]), status, row)
