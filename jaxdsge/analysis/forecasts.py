"""Forecasts: free, conditional, and with a floor on the policy rate."""

from collections.abc import Sequence
from typing import Any

from jaxdsge.analysis.announcements import known_paths, with_known_paths
from jaxdsge.analysis.conditions import Conditions, condition_fault, conditioned
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, floor_after_data
from jaxdsge.analysis.forecast_frame import Frame, RateFloor, View, by_period
from jaxdsge.analysis.plans import Announced, Using
from jaxdsge.analysis.result import Result
from jaxdsge.analysis.series import (
    Names,
    Population,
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
from jaxdsge.dynamics.kinds import dynamics_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.simulation import draw_noise
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Model
from jaxdsge.model.policies import Policy
from jaxdsge.requests.file_options import requests_of
from jaxdsge.requests.simulation import simulation_of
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
    history stays as it was, and future shocks alone meet the conditions, exactly. Both kinds work under
    constraints and at higher orders, where the shocks are found by a search.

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
        order: the order of the solution; by default the model's own. Above 1 nothing can be announced and
            there is no other policy; without draws the forecast is the mean, which meets the conditions.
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
    if order is None:
        _require_files_order(model, params)
    asked = requests_of(model).forecasts
    usual = asked.conditional if isinstance(conditions, str) else asked.unconditional
    horizon = whole_number(
        "horizon", (usual.horizon or HORIZON) if horizon is None else horizon, 1, MAX_HORIZON
    )
    quantiles = (usual.quantiles or QUANTILES) if quantiles is None else quantiles

    view = View(whole_number("history", history, 1, 100_000), series, units, deviations, population)
    rate_floor = RateFloor.of(model, floor, foreseen)
    question = Question.of(model, conditions, using, announced, shocks, policy, initial)
    frame = Frame(rate_floor.imposed_on(model), data, horizon, rate_floor, view)
    if initial is not None and data is not None:
        raise JaxdsgeError("A forecast starts from the data or from `initial`. Pass None for one of them.")
    if data is None or question.is_scenario:
        calculation = what_if(frame, question, exact)
    else:
        calculation = _given_data(frame, question, exact)
    return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def _require_files_order(model: Model, params: Estimate) -> None:
    """Dynare's forecasts are of first order, except those with a varexo_det."""
    simulation, has_paths = simulation_of(model, params), requests_of(model).experiment.known_shocks
    if has_paths and simulation and simulation.order > 1 and not simulation.is_linear:
        raise ModelError(
            f"The file asks for order {simulation.order}, at which a forecast cannot follow the path of a "
            "varexo_det. Pass order=1, or --order 1."
        )


def _given_data(frame: Frame, question: Question, exact: bool) -> Calculation:
    """Smooth the data and the conditions, and run on."""
    assert not isinstance(question.conditions, str)
    shown, (rate, is_foreseen, surprises) = frame.shown(), frame.floor
    sample = conditioned(frame.sample_of(shown.model), question.conditions, exact)
    sample = sample.replace(known_shocks=known_paths(shown.model, {}))
    model, past, dates, first = sample.model, sample.past, sample.dates, frame.first_shown(sample)
    growth = population_path(frame.view.population, dates, model.presample)
    floor = floor_after_data(sample, rate)

    def compute(vector: Array, key: Array | None) -> Outcome:
        dynamics, unforeseen = dynamics_of(sample, vector, key), None if is_foreseen else floor
        found = _forecast(
            dynamics, key, surprises, unforeseen, growth, shown.plain, (first, past), is_foreseen
        )
        return with_known_paths(found, sample)

    def fault(status: int, row: int) -> str | None:
        own = frame.fault(status, sample.name_of(row), row < sample.conditioned)
        return own or condition_fault(sample, status, row)

    axes, attrs = frame.axes(shown, dates[first:past], dates[past:]), frame.attrs
    if sample.conditions is not None:
        attrs["conditions"] = ", ".join(sample.conditions.paths)
    return Calculation(model, "forecast", compute, axes, attrs, sample.data, fault)


@step(6, 7)
def _forecast(
    dynamics: Dynamics,
    key: Array | None,
    surprises: Array,
    floor: Floor | None,
    population: Array,
    shown: SeriesRows,
    span: tuple[int, int],
    is_foreseen: bool,
) -> Outcome:
    """`span` has the first period of history that is shown, and the first of the forecast."""
    (first, past), phase = span, dynamics.phase
    past_key, future_key = (None, None) if key is None else random.split(key)
    history = dynamics.smooth(shown.rows, past_key, floor)
    later = phase[len(history.series) :]
    future = xp.zeros((len(later), len(surprises)))
    if future_key is not None:
        future = draw_noise(future_key, dynamics.system.shock_cov, later) * surprises
    paths = dynamics.continued(shown.rows, history, future, floor, expected=key is None)
    # Reported units look back by a year, and by a series' own period, at most.
    skipped = max(first - 2 * shown.periods_per_year, 0)
    series = paths.series[skipped:]
    series = series if floor is None else floor.without_rounding(series, shown.rows)
    assert dynamics.observations is not None
    data = shown.data(dynamics.observations, past, len(phase))[skipped:]
    series = shown.reported(filled(data, series), population[skipped:])
    earlier, ahead = series[first - skipped : past - skipped], series[past - skipped :]
    arrays = shown.split(ahead) | shown.split(earlier, "_history")
    arrays |= {name: values[past:] for name, values in by_period(paths, is_foreseen).items()}
    return outcome(arrays, paths.status, paths.row)
