"""Smoothed history, and its decomposition by shock."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.analysis import higher_order
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import (
    Floor,
    FloorChoice,
    chosen_floor,
    floor_fault,
    floored_given,
    scenario_floor,
)
from jaxdsge.analysis.motion import Law, law_of, smoothed_motion, spell_axes
from jaxdsge.analysis.result import Result, axis, date_axis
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
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.sample import Observations, filled, sample_period, shown_data, smoothed
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.filters.smoother import smoothed_variances
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Model
from jaxdsge.model.filtering import is_of_higher_order, require_linear
from jaxdsge.system.given import require_no_known_shocks

TRENDS = ("deterministic trend", "trend")


@with_checked_flags
def smooth(
    model: Model,
    params: Estimate,
    data: DataLike,
    *,
    include_presample: bool = False,
    variances: bool = False,
    order: int | None = None,
    series: Names = None,
    deviations: bool = False,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Estimate the history of every series and shock, given all the data.

    At one parameter vector the result holds the Kalman smoother's means. With a `key`, `draws` or a
    `Posterior`, history is drawn by the simulation smoother. At order 2 or 3 the shocks are those of the
    inversion filter, or of the particles' lineages.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        include_presample: also return the presample's periods, which are otherwise used but cut off.
        variances: add the smoothed variances, as `shocks_variance`, `variables_variance` and so on. They need
            a linear model, one parameter vector and model units.
        order: the order of the solution, 1 to 3; by default the model's own.
        series: the observables, pseudo-observables and variables to keep; by default all.
        deviations: give the variables as deviations from the steady state, or from the balanced growth path.
        units: "model", "reported" (such as growth at an annual rate) or "four-quarter" (on a year earlier).
        population: the change in log population a period, as a number or a dated Series. It turns series per
            head into totals, in units other than "model".
        key: a random key or a seed, by default 0 when there are draws. At one parameter vector and without
            `draws`, it gives one draw in place of the mean.
        draws: how many draws of a `Posterior` to use, by default up to 1,000; or at one parameter vector, how
            often to draw states and shocks.
        shock_uncertainty: if False, states and shocks are not drawn, so that bands show the uncertainty about
            the parameters alone.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` whose arrays are (time, name).

        - `observables` are the data with their gaps filled. Less `measurement_errors`, they are the fit.
        - `pseudo_observables` and `variables` are levels too; for `log_variables`, the logs of levels.
        - `shocks` are in their own units, and `standardised_shocks` in standard deviations.
        - Under constraints, `binds` says when each binds, and `duration` for how many periods agents then
          expect it to.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> history = jd.smooth(model, model.default_params(), data)
        >>> history.to_pandas("standardised_shocks").loc["2008Q4"].round(2).to_dict()
        {'z_sh': -0.28, 'g_sh': -5.2, 'rm_sh': 1.76}
    """
    model = of_order(model, order)
    shown = Selection.of(model, series, units, deviations)
    if variances and (units != "model" or draws is not None or isinstance(params, Posterior)):
        raise JaxdsgeError("variances are for one parameter vector in model units. Otherwise use the bands.")
    if variances:
        require_linear(model, "Smoothed variances")
    period, first = sample_period(model, data, 0, population), 0 if include_presample else model.presample

    def compute(vector: Array, key: Array | None) -> Outcome:
        system, law = period.system(model, vector), law_of(model, vector, period.timeline.phases)
        system = shown.measuring(system, vector, period.timeline.phases)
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
    variance = xp.diagonal(system.shock_cov, axis1=1, axis2=2)[phase]
    return xp.where(variance > 0, shocks / xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)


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
        arrays |= shown.split(xp.where(xp.isnan(data), of_series, 0.0), "_variance")
    return outcome({name: values[first:] for name, values in arrays.items()}, status, row)


@with_checked_flags
def shock_decomposition(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 0,
    *,
    groups: Groups = True,
    conditions: Conditions = None,
    exact: bool = True,
    floor: FloorChoice = None,
    series: Names = None,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = (),
    keep_draws: bool = False,
) -> Result:
    """Split each series' history, and its forecast, into the contributions of the shocks.

    The components are the groups of shocks, then the "deterministic trend" from the state at the end of the
    presample, and the "trend", which holds the means. In model units they add up to the smoothed series
    without measurement error.

    Args:
        model: a `Model` at first order, without constraints.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods of forecast to add after the data.
        groups: True for the model's `shock_groups`, False for each shock alone, or a dict from a group's name
            to its shocks. A shock in no group stands alone.
        conditions, exact: values that series take within the horizon, and whether they hold without
            measurement error, as for `forecast`.
        floor: the floor under the policy rate within the horizon, as for `forecast`; False for none.
        series: the observables, pseudo-observables and variables to keep; by default all.
        units: "model", "reported" (such as growth at an annual rate) or "four-quarter" (on a year earlier).
        population: the change in log population a period, as a number or a dated Series. It turns series per
            head into totals, in units other than "model".
        key: a random key or a seed. States and shocks are drawn only if there is a key, or `quantiles` or
            `keep_draws` ask for more than the mean.
        draws: how many draws of a `Posterior` to use, by default up to 1,000; or at one parameter vector, how
            often to draw states and shocks.
        shock_uncertainty: if False, states and shocks are never drawn.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; by default none.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `observables`, `pseudo_observables` and `variables`, each (time, name, component),
        from the end of the presample.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> parts = jd.shock_decomposition(model, model.default_params(), data)
        >>> list(parts.labels["component"])
        ['technology', 'spending', 'policy', 'deterministic trend', 'trend']
        >>> parts.to_pandas("observables")["obs_gdp"].loc["2008Q4"].head(3).round(2).to_dict()
        {'technology': -0.96, 'spending': -1.39, 'policy': -0.58}
    """
    shown, horizon = Selection.of(model, series, units), whole_number("horizon", horizon, 0, MAX_HORIZON)
    require_linear(model, "A shock decomposition")
    names, members = shock_groups(model, groups, TRENDS)
    scenario = conditioned(model, sample_period(model, data, horizon, population), conditions, exact)
    period, rate, past = scenario.period, chosen_floor(model, floor), len(scenario.period.data)
    bound = scenario_floor(model, scenario, rate)
    require_no_known_shocks(model, horizon, "A shock decomposition")

    def compute(vector: Array, key: Array | None) -> _Causes:
        return _causes(scenario.system(model, vector), scenario.observations, key, bound, shown.plain, past)

    def expand(causes: _Causes) -> Outcome:
        return _contributions(causes, scenario.observations, members, shown.plain)

    def fault(status: int, row: int) -> str | None:
        is_conditioned = row < len(scenario.observations.y)
        own = floor_fault(rate, status, period.dates[row], is_conditioned) if row >= past else None
        return own or scenario.fault(status, row)

    time = date_axis(period.dates[model.presample :])
    axes = shown.axes(time, axis("component", names), per_capita=population is None)
    attrs = {"units": units, "horizon": horizon}
    calculation = Calculation(
        model, "shock_decomposition", compute, axes, attrs, period.data, fault, expand=expand
    )
    # Drawing the shocks would only add noise to a mean.
    random = shock_uncertainty and bool(key is not None or np.size(quantiles) or keep_draws)
    return run(calculation, params, draws, quantiles, keep_draws, key, random)


class _Causes(NamedTuple):
    system: LinearSystem  # of the series shown
    disturbances: Disturbances
    status: Array
    row: Array


@step(5)
def _causes(
    system: LinearSystem,
    observations: Observations,
    key: Array | None,
    floor: Floor | None,
    shown: SeriesRows,
    past: int,
) -> _Causes:
    disturbances, status, row = smoothed(system, observations, key)
    held = floored_given(system, observations, disturbances, floor, past)
    return _Causes(system.on_series(shown.rows), held.disturbances, *held.verdict(status, row))


@step()
def _contributions(causes: _Causes, observations: Observations, members: Array, shown: SeriesRows) -> Outcome:
    system, disturbances, status, row = causes
    first, columns = shown.presample, np.eye(members.shape[1] + len(TRENDS))
    # The presample's shocks count as part of the starting state.
    early = (np.arange(len(observations.phase)) < first)[:, None, None]
    shares = xp.where(early, columns[-2], members @ columns[:-2])
    apart = Disturbances(
        disturbances.initial[:, None] * columns[-2], disturbances.shocks[:, :, None] * shares
    )
    parts = simulate(system, observations.phase, apart, columns[-1])
    if shown.units != "model":
        trend = shown.reported(parts[:, :, -1:], observations.population)
        parts = xp.concatenate([shown.reported(parts[:, :, :-1]), trend], axis=2)
    return outcome(shown.split(parts[first:]), status, row)
