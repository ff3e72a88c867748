"""Forecasts: free, conditional, and with a floor on the policy rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdsge.analysis.announcements import foreseeing, known_paths, with_known_paths
from jaxdsge.analysis.conditions import Conditions, checked_conditions, condition_fault, conditioned
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import WITHOUT, FloorChoice, chosen_floor, floor_after_data, floor_fault
from jaxdsge.analysis.plans import Announced, Using, announced_shocks, apart_from_known, has_ranges
from jaxdsge.analysis.result import Result, axis, date_axis, spell_axes
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    filled,
    of_order,
    population_path,
)
from jaxdsge.analysis.what_if import Question, what_if
from jaxdsge.arrays import Array, random, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.simulation import draw_noise
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Model, PolicyRate, combinations
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.filtering import is_of_higher_order
from jaxdsge.model.policies import Policy, prepared
from jaxdsge.requests.file_options import requests_of
from jaxdsge.requests.simulation import require_random_shocks, simulation_of
from jaxdsge.status import Status
from jaxdsge.system.given import Initial

HORIZON = 12


@with_checked_flags
def forecast(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int | None = None,
    *,
    conditions: Conditions | str = None,
    using: Using = None,
    announced: Announced = False,
    shocks: Any = None,
    policy: Policy | None = None,
    initial: Initial = None,
    exact: bool = True,
    floor: FloorChoice = None,
    foreseen: bool = False,
    history: int = 40,
    order: int | None = None,
    series: Names = None,
    deviations: bool = False,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] | None = None,
    keep_draws: bool = False,
) -> Result:
    """Forecast from the end of the data: freely, under conditions, or with another policy.

    At one parameter vector future shocks are zero. With a `key`, `draws` or a `Posterior` the last state and
    the future shocks are drawn. A forecast never includes measurement error. It respects the floor of
    the model's `policy_rate`, and follows the paths of a .mod file's varexo_det, which agents foresee.

    Conditions count as further data, so that all shocks move to meet them and history is smoothed again. With
    `using`, `announced`, `shocks`, `policy`, a range, "file" or no data, the forecast is a scenario instead:
    history stays as it was, and future shocks alone meet the conditions, exactly. A scenario cannot have a
    constraint or a foreseen floor, but given `shocks` on their own can.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable). None starts from `initial`.
        horizon: the number of periods ahead; by default as many as a .mod file forecasts, or 12.
        conditions: by series, in model units, values from the first forecast period on (NaN leaves one free)
            or values by date; a DataFrame will do. A value may be a range, `Between(low, high)`. "file" takes
            a .mod file's conditional_forecast_paths.
        using: the shocks, or groups, that alone meet the conditions. A dict gives for each the periods in
            which it may move, counted from 1.
        announced: True if those shocks, and any given ones, are known from the first period; or the shocks or
            groups that are, as a list or a dict of True and False. Each other one is a surprise.
        shocks: given future shocks in their own units, by name as for conditions, or an array (time, shock).
            A .mod file's varexo_det are in levels.
        policy: a `Policy` in place of the model's own.
        initial: without data, by variable, its level in the period before the first. By default that is a
            .mod file's histval, and otherwise the steady state.
        exact: if False, a condition on an observable is a further observation, with measurement error.
        floor: by default the one that the model declares for its policy rate. It can be False for none, a
            level in model units, or a `PolicyRate`. Unforeseen policy shocks keep the rate at or above it.
        foreseen: agents know of the floor, and expect the rate to stay there for as long as it will. History
            is still that of the model without it.
        history: how many periods before the forecast to return too.
        order: the order of the solution; by default the model's own. Above 1 there are no conditions,
            scenarios or floors, and without draws the forecast is the mean.
        series: the observables, pseudo-observables and variables to keep; by default all.
        deviations: give the variables as deviations from the steady state, or from the balanced growth path,
            and take them so too. Otherwise they are levels.
        units: "model", "reported" (such as growth at an annual rate) or "four-quarter" (on a year earlier).
        population: the change in log population a period, as a number or a dated Series. It turns series per
            head into totals, in units other than "model".
        key: a random key or a seed, by default 0 when there are draws. At one parameter vector and without
            `draws`, it gives one draw in place of the mean.
        draws: how many draws of a `Posterior` to use, by default up to 1,000; or at one parameter vector, how
            often to draw states and shocks.
        shock_uncertainty: if False, states and shocks are not drawn, so that bands show the uncertainty about
            the parameters alone.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone. A
            .mod file's `conf_sig` sets the default.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `observables`, `pseudo_observables` and `variables` (time, name), the periods before
        them as `<name>_history`, and the future `shocks` (time, shock).

        - A floor adds `floor_binds` (time). A foreseen floor, or a constraint, adds `binds` and `duration`
          (time, constraint).
        - A scenario adds `<name>_baseline`, the forecast without it, and `standardised_shocks`. With
          conditions it adds `implausibility`: the length of the needed shocks in standard deviations, its
          chi-squared probability, and the largest single shock.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> free = jd.forecast(model, model.default_params(), data)
        >>> free.to_pandas("observables")["obs_nominalrate"].head(3).round(2).tolist()
        [4.23, 5.36, 5.89]
        >>> path = {"obs_nominalrate": [1.0, 1.0]}
        >>> held = jd.forecast(model, model.default_params(), data, conditions=path)
        >>> held.to_pandas("observables")["obs_nominalrate"].head(3).round(2).tolist()
        [1.0, 1.0, 1.43]
    """
    model = of_order(model, order)
    outlook = (
        requests_of(model).forecasts.conditional
        if isinstance(conditions, str)
        else requests_of(model).forecasts.unconditional
    )
    horizon = (outlook.horizon or HORIZON) if horizon is None else horizon
    quantiles = (outlook.quantiles or QUANTILES) if quantiles is None else quantiles
    if order is None:
        _require_files_order(model, params)
    horizon, history = (
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        whole_number("history", history, 1, 100_000),
    )
    rate, announced = chosen_floor(model, floor), announced_shocks(model, announced)
    conditions = conditions if isinstance(conditions, str) else checked_conditions(conditions)
    question = Question(conditions, using, announced, shocks, policy, initial, rate)
    if data is None and shocks is None and not requests_of(model).experiment.known_shocks:
        require_random_shocks(model)
    if initial is not None and data is not None:
        raise JaxdsgeError("A forecast starts from the data or from `initial`. Pass None for one of them.")
    if rate is not None and is_of_higher_order(model):
        require_combinable(model, combinations.FLOOR)
    surprises, over_draws = _surprises(model, rate), (draws, quantiles, keep_draws, key, shock_uncertainty)
    model = _with_foreseen_floor(model, rate) if foreseen else model

    if data is None or _is_what_if(question, bool(model.constraints)):
        require_combinable(model, combinations.SCENARIO)
        if not exact and conditions is not None and model.measurement_errors:
            raise JaxdsgeError("A scenario meets its conditions exactly. Leave out exact=False.")
        model, replacement = (model, None) if policy is None else prepared(model, policy)
        shown = foreseeing(Selection.of(model, series, units, deviations), announced)
        question = question._replace(replacement=replacement)
        return run(
            what_if(shown, data, horizon, question, history, population, surprises), params, *over_draws
        )

    assert not isinstance(conditions, str)
    if conditions is not None:
        require_combinable(model, combinations.CONDITIONS)
    shown = foreseeing(Selection.of(model, series, units, deviations))
    sample = conditioned(Sample.of(shown.model, data, horizon), conditions, exact)
    (given, _), own = apart_from_known(shown.model, shocks, sample.dates[sample.past :])
    sample = sample.replace(
        known_shocks=known_paths(shown.model, own), deviations=deviations, slack_history=foreseen
    )
    calculation = _given_data(shown, sample, (surprises, given), rate, history, population)
    return run(calculation, params, *over_draws)


def _surprises(model: Model, rate: PolicyRate | None) -> np.ndarray:
    """For each shock, whether its future values are drawn. Those of anticipated policy shocks are not."""
    news = [name for each in (model.policy_rate, rate) if each for name in each.anticipated]
    return np.array([name not in news for name in model.shocks])


def _require_files_order(model: Model, params: Estimate) -> None:
    """Dynare's forecasts are of first order, except those with a varexo_det."""
    simulation = simulation_of(model, params)
    if (
        requests_of(model).experiment.known_shocks
        and simulation
        and simulation.order > 1
        and not simulation.is_linear
    ):
        raise ModelError(
            f"The file asks for order {simulation.order}, at which a forecast cannot follow the path of a "
            "varexo_det. Pass order=1, or --order 1."
        )


def _is_what_if(question: Question, has_bound: bool) -> bool:
    """Whether only future shocks or a policy shape the forecast. Otherwise conditions count as data."""
    conditions, using, announced, shocks, policy, *_ = question
    if using is not None or announced or isinstance(conditions, str) or has_ranges(conditions):
        return True
    # Given shocks on their own can also be run under a bound.
    return policy is not None or (shocks is not None and (conditions is not None or not has_bound))


def _with_foreseen_floor(model: Model, rate: PolicyRate | None) -> Model:
    require_combinable(model, combinations.FLOOR)
    if rate is None:
        raise JaxdsgeError("foreseen describes a floor. Give one, as in floor=PolicyRate(observable, shock).")
    return model.with_lower_bound(rate)


def _given_data(
    shown: Selection,
    sample: Sample,
    shocks: tuple[np.ndarray, Any],
    rate: PolicyRate | None,
    history: int,
    population: Population,
) -> Calculation:
    """Smooth the data and the conditions, and run on. `shocks` are those that are drawn and those given."""
    model, past, dates, foreseen = sample.model, sample.past, sample.dates, sample.slack_history
    first, growth = max(model.presample, past - history), population_path(population, dates, model.presample)
    floor = floor_after_data(sample, rate)

    def compute(vector: Array, key: Array | None) -> Outcome:
        dynamics, unforeseen = dynamics_of(sample, vector, key), None if foreseen else floor
        found = _forecast(dynamics, key, shocks, unforeseen, growth, shown.plain, (first, past), foreseen)
        return with_known_paths(found, sample)

    def fault(status: int, row: int) -> str | None:
        if status != Status.NOT_FINITE or row < past:
            own = kind_of(model).failure(model, status, sample.name_of(row))
            return own or condition_fault(sample, status, row)
        if foreseen:
            return (
                f"Agents expect the floor to bind, so that the conditions in {dates[row]} are missed. "
                "Leave out foreseen, or give the conditions to model.with_lower_bound()."
            )
        if rate is not None and model.constraints:
            return (
                f"{rate.observable} falls below its floor in {dates[row]}, and a model with constraints "
                f"cannot be given a further floor. Make it a constraint, or drop it with {WITHOUT}."
            )
        return floor_fault(rate, status, dates[row], row < sample.conditioned)

    time, earlier = date_axis(dates[past:]), date_axis(dates[first:past], "history_")
    per_capita = population is None
    axes = {**shown.axes(time, per_capita=per_capita), "shocks": (time, axis("shock", model.shocks))}
    axes |= shown.axes(earlier, suffix="_history", per_capita=per_capita) | spell_axes(model, time)
    attrs: dict[str, Any] = {"units": shown.units, "horizon": len(time.labels)}
    if sample.conditions is not None:
        attrs["conditions"] = ", ".join(sample.conditions.paths)
    if rate is not None:
        axes["floor_binds"], attrs["floor"] = (time,), float(rate.floor)
    return Calculation(model, "forecast", compute, axes, attrs, sample.data, fault)


@step(6, 7)
def _forecast(
    dynamics: Dynamics,
    key: Array | None,
    shocks: tuple[Array, Array],
    floor: Floor | None,
    population: Array,
    shown: SeriesRows,
    span: tuple[int, int],
    foreseen: bool,
) -> Outcome:
    """`span` has the first period of history that is shown, and the first of the forecast."""
    (first, past), (surprises, given), phase = span, shocks, dynamics.phase
    past_key, future_key = (None, None) if key is None else random.split(key)
    history = dynamics.smooth(shown.rows, past_key, floor)
    known = len(history.series)
    future = xp.zeros_like(given[known - past :])
    if future_key is not None:
        future = draw_noise(future_key, dynamics.system.shock_cov, phase[known:]) * surprises
    future = filled(given[known - past :], future)
    paths = dynamics.continued(shown.rows, history, future, floor, expected=key is None)
    series = paths.series if floor is None else floor.without_rounding(paths.series, shown.rows)
    assert dynamics.observations is not None
    series = shown.reported(filled(shown.data(dynamics.observations, past, len(phase)), series), population)
    by_period = paths.spells | {"shocks": paths.disturbances.shocks}
    if foreseen:
        by_period["floor_binds"] = paths.spells["binds"][:, 0]
    arrays = shown.split(series[past:]) | shown.split(series[first:past], "_history")
    arrays |= {name: values[past:] for name, values in by_period.items()}
    return outcome(arrays, paths.status, paths.row)
