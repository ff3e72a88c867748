"""History and forecast, split into the contributions of the shocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.conditions import Conditions, condition_fault, conditioned
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_after_data, floor_fault
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.series import (
    Groups,
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    population_path,
    shock_groups,
)
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.kinds import dynamics_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.combinations import require_combinable
from jaxdsge.requests.experiment import require_no_known_shocks

TRENDS = ("deterministic trend", "trend")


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
    require_combinable(model, combinations.SHOCK_DECOMPOSITION)
    names, members = shock_groups(model, groups, TRENDS)
    sample = conditioned(Sample.of(model, data, horizon), conditions, exact)
    rate, growth = chosen_floor(model, floor), population_path(population, sample.dates, model.presample)
    bound = floor_after_data(sample, rate)
    require_no_known_shocks(model, horizon, "A shock decomposition")

    def compute(vector: Array, key: Array | None) -> _Causes:
        return _causes(dynamics_of(sample, vector), key, bound, shown.plain)

    def expand(causes: _Causes) -> Outcome:
        return _contributions(causes, growth, members, shown.plain)

    def fault(status: int, row: int) -> str | None:
        if row < sample.past:
            return None
        own = floor_fault(rate, status, sample.dates[row], row < sample.conditioned)
        return own or condition_fault(sample, status, row)

    time = date_axis(sample.dates[model.presample :])
    axes = shown.axes(time, axis("component", names), per_capita=population is None)
    attrs = {"units": units, "horizon": horizon}
    calculation = Calculation(
        model, "shock_decomposition", compute, axes, attrs, sample.data, fault, expand=expand
    )
    # Drawing the shocks would only add noise to a mean.
    random = shock_uncertainty and bool(key is not None or np.size(quantiles) or keep_draws)
    return run(calculation, params, draws, quantiles, keep_draws, key, random)


class _Causes(NamedTuple):
    system: LinearSystem  # of the series shown
    phase: Indices
    disturbances: Disturbances
    status: Array
    row: Array


@step()
def _causes(dynamics: Dynamics, key: Array | None, floor: Floor | None, shown: SeriesRows) -> _Causes:
    system, phase, no_rows = dynamics.system, dynamics.phase, np.zeros(0, int)
    past = dynamics.smooth(no_rows, key, floor)
    later = xp.zeros((len(phase) - len(past.series), system.shock_cov.shape[1]))
    paths = dynamics.continued(no_rows, past, later, floor)
    return _Causes(system.on_series(shown.rows), phase, paths.disturbances, paths.status, paths.row)


@step()
def _contributions(causes: _Causes, population: Array, members: Array, shown: SeriesRows) -> Outcome:
    system, phase, disturbances, status, row = causes
    first, columns = shown.presample, np.eye(members.shape[1] + len(TRENDS))
    # The presample's shocks count as part of the starting state.
    early = (np.arange(len(phase)) < first)[:, None, None]
    shares = xp.where(early, columns[-2], members @ columns[:-2])
    apart = Disturbances(
        disturbances.initial[:, None] * columns[-2], disturbances.shocks[:, :, None] * shares
    )
    parts = simulate(system, phase, apart, columns[-1])
    if shown.units != "model":
        trend = shown.reported(parts[:, :, -1:], population)
        parts = xp.concatenate([shown.reported(parts[:, :, :-1]), trend], axis=2)
    return outcome(shown.split(parts[first:]), status, row)
