"""Smoothed history, and its decomposition by shock."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.analysis import higher_order
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.motion import Law, law_of, smoothed_motion, spell_axes
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.sample import Observations, filled, sample_period, shown_data, smoothed
from jaxdsge.analysis.scenario import Conditions, conditioned
from jaxdsge.analysis.series import (
    Groups,
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    of_order,
    shock_groups,
)
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.compiler.steps import step
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.filters.smoother import smoothed_variances
from jaxdsge.jax_tools import Key
from jaxdsge.samplers import Estimate, Posterior
from jaxdsge.spec import DataLike, Model
from jaxdsge.spec.filtering import is_of_higher_order, require_linear

TRENDS = ("deterministic trend", "trend")


def smooth(
    model: Model,
    params: Estimate,
    data: DataLike,
    *,
    include_presample: bool = False,
    variances: bool = False,
    order: int | None = None,
    series: Names = None,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """History (time, name) given all the data, from the end of the presample.

    `observables` are the data, with gaps filled; there are also `pseudo_observables`, `variables`, `shocks`,
    `standardised_shocks` and `measurement_errors`. At one parameter vector these are means, and `variances`
    adds `shocks_variance` and the like. With a `key`, `draws` or a `Posterior` they are drawn by the
    simulation smoother, unless `shock_uncertainty` is off. Under constraints, `binds` and `duration` say
    when each binds, and for how many periods agents then expect it to. At `order` 2 or 3 the
    shocks are those of the inversion filter, or of the particles' lineages.
    """
    model = of_order(model, order)
    shown = Selection.of(model, series, units)
    if variances and (units != "model" or draws is not None or isinstance(params, Posterior)):
        raise JaxdsgeError("variances are for one parameter vector in model units. Otherwise use the bands.")
    if variances:
        require_linear(model, "Smoothed variances")
    period, first = sample_period(model, data, 0, population), 0 if include_presample else model.presample

    def compute(vector: Array, key: Array | None) -> Outcome:
        system, law = period.system(model, vector), law_of(model, vector, period.timeline.phases)
        return _history(system, law, period.observations, key, shown.plain, first, variances)

    time = date_axis(period.dates[first:])
    axes = shown.axes(time, per_capita=population is None)
    axes["shocks"] = time, axis("shock", model.shocks)
    if variances:
        axes |= {f"{name}_variance": same for name, same in axes.items()}
    axes |= {"standardised_shocks": axes["shocks"], "measurement_errors": axes["observables"]}
    axes, fault = axes | spell_axes(model, time), functools.partial(period.regime_fault, model)
    own = (
        higher_order.filtering_calculation(model, period, shown.plain, (first, 0))
        if is_of_higher_order(model)
        else compute
    )
    calculation = Calculation(model, "history", own, axes, {"units": units}, period.data, fault)
    return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def standardised(system: LinearSystem, phase: Indices, shocks: Array) -> Array:
    """`shocks` over their standard deviations; zero where a shock is off."""
    variance = jnp.diagonal(system.shock_cov, axis1=1, axis2=2)[phase]
    return jnp.where(variance > 0, shocks / jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)


@step(5, 6)
def _history(
    system: LinearSystem,
    law: Law,
    observations: Observations,
    key: Array | None,
    shown: SeriesRows,
    first: int,
    variances: bool,
) -> Outcome:
    fitted, disturbances, _, spells, status, row = smoothed_motion(system, law, shown.rows, observations, key)
    chosen, data = system.on_series(shown.rows), shown_data(shown, observations, len(observations.y))
    paths = filled(data, fitted)
    arrays = shown.split(shown.reported(paths, observations.population)) | spells
    arrays["measurement_errors"] = shown.split(paths - fitted)["observables"]
    arrays["shocks"] = disturbances.shocks
    arrays["standardised_shocks"] = standardised(system, observations.phase, disturbances.shocks)
    if variances:
        observed = system.on_series(observations.rows)
        of_series, arrays["shocks_variance"] = smoothed_variances(
            observed, chosen, observations.phase, observations.y
        )
        arrays |= shown.split(jnp.where(jnp.isnan(data), of_series, 0.0), "_variance")
    return outcome({name: values[first:] for name, values in arrays.items()}, status, row)


def shock_decomposition(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 0,
    *,
    groups: Groups = True,
    conditions: Conditions = None,
    exact: bool = False,
    series: Names = None,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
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
    shown, horizon = Selection.of(model, series, units), whole_number("horizon", horizon, 0, MAX_HORIZON)
    require_linear(model, "A shock decomposition")
    names, members = shock_groups(model, groups, TRENDS)
    scenario = conditioned(model, sample_period(model, data, horizon, population), conditions, exact)
    period = scenario.period

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _decompose(scenario.system(model, vector), scenario.observations, key, members, shown.plain)

    time = date_axis(period.dates[model.presample :])
    axes = shown.axes(time, axis("component", names), per_capita=population is None)
    attrs = {"units": units, "horizon": horizon}
    calculation = Calculation(model, "shock_decomposition", compute, axes, attrs, period.data, scenario.fault)
    # Drawing the shocks would only add noise to a mean.
    random = shock_uncertainty and bool(key is not None or np.size(quantiles) or keep_draws)
    return run(calculation, params, draws, quantiles, keep_draws, key, random)


@step()
def _decompose(
    system: LinearSystem, observations: Observations, key: Array | None, members: Array, shown: SeriesRows
) -> Outcome:
    disturbances, status, row = smoothed(system, observations, key)
    first, columns = shown.presample, np.eye(members.shape[1] + len(TRENDS))
    # The presample's shocks count as part of the starting state.
    early = (np.arange(len(observations.phase)) < first)[:, None, None]
    shares = jnp.where(early, columns[-2], members @ columns[:-2])
    apart = Disturbances(
        disturbances.initial[:, None] * columns[-2], disturbances.shocks[:, :, None] * shares
    )
    parts = simulate(system.on_series(shown.rows), observations.phase, apart, columns[-1])
    if shown.units != "model":
        trend = shown.reported(parts[:, :, -1:], observations.population)
        parts = jnp.concatenate([shown.reported(parts[:, :, :-1]), trend], axis=2)
    return outcome(shown.split(parts[first:]), status, row)
