"""Forecasts: free, conditional, and with a floor on the policy rate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxdsge.analysis import higher_order
from jaxdsge.analysis.announcements import KnownShocks, foreseeing
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import (
    WITHOUT,
    Floor,
    FloorChoice,
    chosen_floor,
    floor_fault,
    floored_given,
    scenario_floor,
)
from jaxdsge.analysis.motion import Law, Motion, continued, law_of, moved, smoothed_motion, spell_axes
from jaxdsge.analysis.plans import Announced, Using, announced_shocks, apart_from_known, has_ranges
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.scenario import Conditions, Scenario, checked_conditions, conditioned
from jaxdsge.analysis.series import Names, Population, Selection, SeriesRows, Units, of_order
from jaxdsge.analysis.what_if import Question, what_if
from jaxdsge.arrays import Array, at, random, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.sample import Observations, filled, sample_period, shown_data, smoothed
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import draw_noise, simulate
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import EitherArray, Key, first_failure, status_unless
from jaxdsge.model import DataLike, Model, PolicyRate
from jaxdsge.model.constraints import require_no_constraints
from jaxdsge.model.filtering import is_of_higher_order, require_first_order
from jaxdsge.model.lower_bound import require_whole_rate
from jaxdsge.model.policies import Policy, prepared
from jaxdsge.model.simulation import require_random_shocks, simulation_of
from jaxdsge.status import Status
from jaxdsge.system.given import Initial
from jaxdsge.system.regime_tables import require_one_regime
from jaxdsge.system.timeline import lasting_phase
from jaxdsge.usual import Usual, UsualList, or_files

_HORIZON, _QUANTILES = Usual(12), UsualList(QUANTILES)
_MISSED = 1e-8  # of a series' size: by more than this a path misses a condition, or lies below a floor


@with_checked_flags
def forecast(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = _HORIZON,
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
    quantiles: Sequence[float] = _QUANTILES,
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
        model.file_options.conditional_forecast
        if isinstance(conditions, str)
        else model.file_options.forecast
    )
    horizon, quantiles = or_files(horizon, outlook.horizon), or_files(quantiles, outlook.quantiles)
    if order is None:
        _require_files_order(model, params)
    horizon, history = (
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        whole_number("history", history, 1, 100_000),
    )
    rate, announced = chosen_floor(model, floor), announced_shocks(model, announced)
    conditions = conditions if isinstance(conditions, str) else checked_conditions(conditions)
    question = Question(conditions, using, announced, shocks, policy, initial, rate)
    if data is None and shocks is None and not model.file_options.known_shocks:
        require_random_shocks(model)
    if initial is not None and data is not None:
        raise JaxdsgeError("A forecast starts from the data or from `initial`. Pass None for one of them.")
    if announced or data is None or any(x is not None for x in (conditions, using, shocks, policy)):
        require_first_order(model, "Conditions, given shocks, a policy or a start without data")
    if rate is not None and is_of_higher_order(model):
        raise ModelError(
            f"The floor on {rate.observable} cannot be held at order {model.order}. Use order 1, or drop the "
            f"floor with {WITHOUT}."
        )
    surprises, has_bound = _surprises(model, rate), foreseen or bool(model.constraints)
    over_draws = draws, quantiles, keep_draws, key, shock_uncertainty

    if data is None or _is_what_if(question, has_bound):
        if has_bound:
            raise JaxdsgeError(
                "A foreseen floor or a constraint cannot be combined with chosen or announced shocks, "
                "ranges, another policy or a start without data. Drop it, or hold the rate with "
                "Policy(hold=..., periods=...)."
            )
        if not exact and conditions is not None and model.measurement_errors:
            raise JaxdsgeError("A scenario meets its conditions exactly. Leave out exact=False.")
        model, replacement = (model, None) if policy is None else prepared(model, policy)
        shown = foreseeing(Selection.of(model, series, units, deviations), announced)
        question = question._replace(replacement=replacement)
        return run(
            what_if(shown, data, horizon, question, history, population, surprises), params, *over_draws
        )

    assert not isinstance(conditions, str)
    model, fitted = _future_and_past_models(model, rate, foreseen)
    shown = foreseeing(Selection.of(model, series, units, deviations))
    model, fitted = shown.model, fitted if foreseen else shown.model
    scenario = conditioned(fitted, sample_period(fitted, data, horizon, population), conditions, exact)
    period = scenario.period
    first, ahead = max(model.presample, len(period.data) - history), period.dates[len(period.data) :]
    (given, _), own = apart_from_known(model, shocks, ahead)
    known = KnownShocks.of(model, ahead, period.timeline.phases, own)
    if is_of_higher_order(model):
        compute = higher_order.filtering_calculation(model, period, shown.plain, (first, horizon), surprises)
    else:
        compute = _first_order(shown, fitted, scenario, first, (surprises, given), known, rate, foreseen)
    rate = None if fitted.constraints else rate
    return run(_labelled(compute, shown, scenario, first, rate, population is None), params, *over_draws)


def _surprises(model: Model, rate: PolicyRate | None) -> np.ndarray:
    """For each shock, whether its future values are drawn. Those of anticipated policy shocks are not."""
    news = [name for each in (model.policy_rate, rate) if each for name in each.anticipated]
    return np.array([name not in news for name in model.shocks])


def _require_files_order(model: Model, params: Estimate) -> None:
    """Dynare's forecasts are of first order, except those with a varexo_det."""
    simulation = simulation_of(model, params)
    if model.file_options.known_shocks and simulation and simulation.order > 1 and not simulation.is_linear:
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


def _future_and_past_models(model: Model, rate: PolicyRate | None, foreseen: bool) -> tuple[Model, Model]:
    """They differ under a foreseen floor, which is a constraint on the future alone."""
    if not foreseen:
        return model, model
    require_no_constraints(model, "A further floor")
    if rate is None:
        raise JaxdsgeError("foreseen describes a floor. Give one, as in floor=PolicyRate(observable, shock).")
    bounded = model.with_lower_bound(rate)
    return bounded, bounded.without_constraints


def _first_order(
    shown: Selection,
    fitted: Model,
    scenario: Scenario,
    first: int,
    shocks: tuple[np.ndarray, Any],
    known: KnownShocks | None,
    rate: PolicyRate | None,
    foreseen: bool,
) -> Callable[[Any, Any], Outcome]:
    """Smooth the data and the conditions under `fitted`, and run on. `shocks` are those drawn and given."""
    model, period, past = shown.model, scenario.period, len(scenario.period.data)
    if foreseen:
        require_whole_rate(model, period.data)
        require_one_regime(
            model, tuple(lasting_phase(model, d) for d in period.dates[past:] if model.regimes)
        )
    bound, observations = scenario_floor(model, scenario, rate), scenario.observations
    if known:
        observations = observations._replace(phase=known.renumbered(observations.phase, scenario.phase_count))

    def compute(vector: Array, key: Array | None) -> Outcome:
        system = shown.measuring(scenario.system(fitted, vector, key), vector, period.timeline.phases)
        system = known.added_to(system, vector, scenario.observations.phase) if known else system
        law, floor = law_of(model, vector, period.timeline.phases), None if foreseen else bound
        found = _forecast(system, law, observations, key, shocks, floor, shown.plain, first, past)
        return known.shown_in(found) if known else found

    return compute


def _labelled(
    compute: Callable[[Any, Any], Outcome],
    shown: Selection,
    scenario: Scenario,
    first: int,
    rate: PolicyRate | None,
    per_capita: bool,
) -> Calculation:
    """`compute` with the labels of its arrays and words for its failures. History starts in row `first`."""
    model, period, past = shown.model, scenario.period, len(scenario.period.data)

    def fault(status: int, row: int) -> str | None:
        if status != Status.NOT_FINITE or row < past:
            return period.regime_fault(model, status, row) or scenario.fault(status, row)
        if not model.constraints:
            return floor_fault(rate, status, period.dates[row], row < len(scenario.observations.y))
        if rate is not None:
            return (
                f"Agents expect the floor to bind, so that the conditions in {period.dates[row]} are missed. "
                "Leave out foreseen, or give the conditions to model.with_lower_bound()."
            )
        if model.policy_rate is None:
            return None
        return (
            f"{model.policy_rate.observable} falls below its floor in {period.dates[row]}, and a model with "
            f"constraints cannot be given a further floor. Make it a constraint, or drop it with {WITHOUT}."
        )

    time, earlier = date_axis(period.dates[past:]), date_axis(period.dates[first:past], "history_")
    axes = {**shown.axes(time, per_capita=per_capita), "shocks": (time, axis("shock", model.shocks))}
    axes |= shown.axes(earlier, suffix="_history", per_capita=per_capita) | spell_axes(model, time)
    attrs: dict[str, Any] = {"units": shown.units, "horizon": len(time.labels)}
    if scenario.paths:
        attrs["conditions"] = ", ".join(scenario.paths)
    if rate is not None:
        axes["floor_binds"], attrs["floor"] = (time,), float(rate.floor)
    return Calculation(model, "forecast", compute, axes, attrs, period.data, fault)


@step(7, 8)
def _forecast(
    system: LinearSystem,
    law: Law,
    observations: Observations,
    key: Array | None,
    shocks: tuple[Array, Array],
    floor: Floor | None,
    shown: SeriesRows,
    first: int,
    past: int,
) -> Outcome:
    past_key, future_key = (None, None) if key is None else random.split(key)
    (known, phase), arrays = (len(observations.y), observations.phase), {}
    surprises, given = shocks[0], shocks[1][known - past :]
    future = xp.zeros_like(given)
    if future_key is not None:
        future = draw_noise(future_key, system.shock_cov, phase[known:]) * surprises
    future = filled(given, future)
    if observations.regime_filter is not None:
        rows = shown.rows if floor is None else xp.append(shown.rows, floor.row)
        motion = continued(
            system, law, rows, phase, smoothed_motion(system, law, rows, observations, past_key), future
        )
        if floor is not None:
            rate, motion = motion.series[:, -1], motion._replace(series=motion.series[:, :-1])
            motion = _failed_where(motion, floor.applies & (floor.level - rate > _MISSED * xp.max(abs(rate))))
    else:
        disturbances, status, row = smoothed(system, observations, past_key)
        disturbances = disturbances._replace(shocks=at(disturbances.shocks)[known:].set(future))
        held = floored_given(system, observations, disturbances, floor, past)
        disturbances, (status, row) = held.disturbances, held.verdict(status, row)
        linear = len(phase) if law is None else past
        # Under a foreseen floor, the series with conditions show whether they still meet them.
        rows = xp.append(shown.rows, observations.rows) if linear < known else shown.rows
        early = disturbances._replace(shocks=disturbances.shocks[:linear])
        before = moved(system, None, rows, phase[:linear], early)._replace(status=status, row=row)
        motion = continued(system, law, rows, phase, before, disturbances.shocks[linear:])
        if linear < known:
            series, found = xp.split(motion.series, [len(shown.rows)], axis=1)
            wanted = simulate(system.on_series(observations.rows), phase, disturbances)[:known]
            misses = abs(found[:known] - wanted) > _MISSED * xp.max(abs(wanted), axis=0)
            motion = _failed_where(
                motion._replace(series=series), (misses & ~xp.isnan(observations.y)).any(axis=1)
            )
        if floor is not None or law is not None:
            arrays["floor_binds"] = (held.binds if law is None else motion.spells["binds"][:, 0])[past:] * 1.0
    series = motion.series if floor is None else floor.without_rounding(motion.series, shown.rows)
    paths = shown.reported(filled(shown_data(shown, observations, past), series), observations.population)
    arrays |= shown.split(paths[past:]) | shown.split(paths[first:past], "_history")
    arrays |= {
        name: values[past:]
        for name, values in (motion.spells | {"shocks": motion.disturbances.shocks}).items()
    }
    return outcome(arrays, motion.status, motion.row)


def _failed_where(motion: Motion, fails: EitherArray) -> Motion:
    status = first_failure(motion.status, status_unless(~fails.any(), Status.NOT_FINITE))
    return motion._replace(status=status, row=xp.where(motion.status == 0, xp.argmax(fails), motion.row))
