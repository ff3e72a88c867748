"""History and forecast, split into the contributions of the shocks."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import foreseeing, known_paths
from jaxdsge.analysis.conditions import Conditions, condition_fault, conditioned
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_after_data, floor_fault
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.series import (
    INTERACTION,
    Groups,
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    of_order,
    population_path,
    shock_groups,
)
from jaxdsge.arrays import Array, at, is_known, step, xp
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeWarning
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key, first_failure
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.combinations import require_combinable
from jaxdsge.requests.simulation import order_label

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
    order: int | None = None,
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

    Under a constraint or above first order, a component is what its shocks would have done alone, and a last
    one, the "interaction", is what these leave unexplained.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods of forecast to add after the data.
        groups: True for the model's `shock_groups`, False for each shock alone, or a dict from a group's name
            to its shocks. A shock in no group stands alone.
        conditions, exact: values that series take within the horizon, and whether they hold without
            measurement error, as for `forecast`.
        floor: the floor under the policy rate within the horizon, as for `forecast`; False for none.
        order: the order of the solution, 1 to 3; by default the model's own.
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
        from the end of the presample. Beside an interaction stands `of_first_order` (component). It is 1 for
        shocks that alone leave the model without a path, as in a deflationary spiral. Their component is
        then that of the model without its constraints, and a warning says so.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> parts = jd.shock_decomposition(model, model.default_params(), data)
        >>> list(parts.labels["component"])
        ['technology', 'spending', 'policy', 'deterministic trend', 'trend']
        >>> parts.to_pandas("observables")["obs_gdp"].loc["2008Q4"].head(3).round(2).to_dict()
        {'technology': -0.96, 'spending': -1.39, 'policy': -0.58}
    """
    model, horizon = of_order(model, order), whole_number("horizon", horizon, 0, MAX_HORIZON)
    require_combinable(model, combinations.SHOCK_DECOMPOSITION)
    shown, known = Selection.of(model, series, units), known_paths(model, {}) if horizon else None
    shown = shown if known is None else foreseeing(shown)
    model, adds_up = shown.model, kind_of(model).effects_add_up
    names, members = shock_groups(model, groups, TRENDS if adds_up else (*TRENDS, INTERACTION))
    plain = conditioned(Sample.of(model, data, horizon), conditions, exact)
    sample = plain if known is None else plain.replace(known_shocks=known)
    rate, growth = chosen_floor(model, floor), population_path(population, sample.dates, model.presample)
    bound = floor_after_data(sample, rate)
    # A known path counts towards its own shock, whose group therefore has a sample of its own.
    foreseen = {
        group: plain.replace(known_shocks=known * own)
        for group, own in enumerate(members.T)
        if known is not None and np.any(known * own)
    }

    def compute(vector: Array, key: Array | None) -> _Causes:
        causes = _causes(dynamics_of(sample, vector), key, bound, shown.plain)
        if not foreseen:
            return causes
        informed = {group: dynamics_of(own, vector) for group, own in foreseen.items()}
        return causes._replace(dynamics=dynamics_of(plain, vector), informed=informed)

    def expand(causes: _Causes) -> Outcome:
        return _contributions(causes, growth, members, shown.plain, sample.past)

    def fault(status: int, row: int) -> str | None:
        own = kind_of(model).failure(model, status, sample.name_of(row))
        if own or row < sample.past:
            return own
        own = floor_fault(rate, status, sample.dates[row], row < sample.conditioned)
        return own or condition_fault(sample, status, row)

    time, components = date_axis(sample.dates[model.presample :]), axis("component", names)
    axes = shown.axes(time, components, per_capita=population is None)
    if not adds_up:
        axes["of_first_order"] = (components,)
    attrs = {"units": units, "horizon": horizon, **order_label(model)}
    calculation = Calculation(
        model, "shock_decomposition", compute, axes, attrs, sample.data, fault, expand=expand
    )
    # Drawing the shocks would only add noise to a mean.
    random = shock_uncertainty and bool(key is not None or np.size(quantiles) or keep_draws)
    result = run(calculation, params, draws, quantiles, keep_draws, key, random)
    if not adds_up and is_known(result.of_first_order):
        _warn_of_first_order(dict(zip(names, np.asarray(result.of_first_order), strict=True)))
    return result


def _warn_of_first_order(shares: dict[str, float]) -> None:
    """`shares` of the draws, by component."""
    named = [
        name if share == 1 else f"{name} (in {100 * share:.2g}% of the draws)"
        for name, share in shares.items()
        if share > 0
    ]
    if named:
        warnings.warn(
            f"The model has no path under {' or '.join(named)} alone. That component is the one without "
            "constraints, and the interaction holds the rest. To avoid this, group those shocks with others "
            "that offset them.",
            JaxdsgeWarning,
            stacklevel=4,
        )


class _Causes(NamedTuple):
    dynamics: Dynamics  # in which no path is known
    informed: dict[int, Dynamics]  # by group, those in which its own is
    disturbances: Disturbances
    whole: Array  # (time, series); without any series if the effects add up to it
    status: Array
    row: Array


@step()
def _causes(dynamics: Dynamics, key: Array | None, floor: Floor | None, shown: SeriesRows) -> _Causes:
    rows = shown.rows[:0] if dynamics.effects_add_up else shown.rows
    past = dynamics.smooth(rows, key, floor)
    later = xp.zeros((len(dynamics.phase) - len(past.series), dynamics.system.shock_cov.shape[1]))
    paths = dynamics.continued(rows, past, later, floor, expected=True)
    without_data = dynamics.replace(observations=None)
    return _Causes(without_data, {}, paths.disturbances, paths.series, paths.status, paths.row)


@step(4)
def _contributions(
    causes: _Causes, population: Array, members: Array, shown: SeriesRows, past: int
) -> Outcome:
    dynamics, (initial, shocks) = causes.dynamics, causes.disturbances
    first, columns = shown.presample, np.eye(members.shape[1] + len(TRENDS))
    # The presample's shocks count as part of the starting state.
    shares = xp.where((np.arange(len(shocks)) < first)[:, None, None], columns[-2], members @ columns[:-2])
    start = initial - dynamics.resting_states()
    cases = Disturbances(start[..., None] * columns[-2], shocks[:, :, None] * shares)
    parts, of_first_order, status, row = dynamics.effects(shown.rows, cases, past)
    for group, informed in causes.informed.items():
        chosen = np.array([group, -2, -1])  # the start comes along, since it sets the level of any unit root
        own = informed.effects(shown.rows, Disturbances(*(x[..., chosen] for x in cases)), past)
        parts = at(parts)[:, :, group].set(own.series[:, :, 0] + own.series[:, :, -1] - parts[:, :, -1])
        of_first_order = at(of_first_order)[group].set(own.of_first_order[0])
        status, row = first_failure(status, own.status), xp.where(status != 0, row, own.row)
    arrays, trend = {}, len(columns) - 1
    if not dynamics.effects_add_up:
        parts = xp.concatenate([parts, (causes.whole - parts.sum(axis=2))[:, :, None]], axis=2)
        arrays["of_first_order"] = xp.pad(1.0 * of_first_order, (0, 1))
    if shown.units != "model":
        with_population = shown.reported(parts[:, :, trend : trend + 1], population)
        parts = at(shown.reported(parts))[:, :, trend : trend + 1].set(with_population)
    row = xp.where(causes.status != 0, causes.row, row)
    return outcome(shown.split(parts[first:]) | arrays, first_failure(causes.status, status), row)
