"""Forecasts: free, conditional, and with a floor on the policy rate."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.analysis import higher_order
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.motion import Law, continued, law_of, moved, smoothed_motion, spell_axes
from jaxdsge.analysis.plans import Using, given_shocks, has_ranges
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.sample import Observations, filled, sample_period, shown_data, smoothed
from jaxdsge.analysis.scenario import Conditions, Scenario, conditioned
from jaxdsge.analysis.series import Names, Population, Selection, SeriesRows, Units, of_order
from jaxdsge.analysis.what_if import Question, what_if
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.compiler.steps import step
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.simulation import Disturbances, draw_noise
from jaxdsge.jax_tools import Key, first_failure, status_unless
from jaxdsge.samplers import Estimate
from jaxdsge.spec import DataLike, Model, PolicyRate
from jaxdsge.spec.constraints import require_no_constraints
from jaxdsge.spec.expression import is_known
from jaxdsge.spec.filtering import is_of_higher_order, require_first_order
from jaxdsge.spec.lower_bound import chosen_policy
from jaxdsge.spec.policies import Policy, prepared
from jaxdsge.status import Status
from jaxdsge.system.piecewise import require_one_regime
from jaxdsge.system.timeline import lasting_phase


class _Floor(NamedTuple):
    row: int
    shock: int
    level: float
    applies: np.ndarray  # in each period


def forecast(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 12,
    *,
    conditions: Conditions | str = None,
    using: Using = None,
    announced: bool = False,
    shocks: Any = None,
    policy: Policy | None = None,
    exact: bool = False,
    floor: bool | float | PolicyRate | None = None,
    foreseen: bool = False,
    history: int = 40,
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
    """Forecasts (horizon, name) without measurement error, and the last `history` periods before them.

    At one parameter vector future shocks are zero. With a `key`, `draws` or a `Posterior` the state and the
    shocks are drawn, unless `shock_uncertainty` is off.

    Args:
        conditions: by series, in model units: values from the first forecast period on, or values by date.
            They count as data, so an observable misses them by its measurement error unless `exact`. A value
            may be a range, `Between(low, high)`; "file" takes a .mod file's conditional_forecast_paths.
        using: the future shocks, or groups, that alone meet the conditions. History then stays as it was,
            as it does with ranges and with the next three arguments. The result gains `<name>_baseline`,
            `standardised_shocks` and `implausibility`, and `data` may be None for the steady state.
        announced: those shocks, and any given ones, are known from the first period. Otherwise each is a
            surprise.
        shocks: given future shocks in their own units, by name as for conditions, or an array (time, shock).
        policy: a `Policy` in place of the model's own.
        floor: True for the model's, a level in model units, or a `PolicyRate`. Unforeseen policy shocks
            keep the rate from falling below it, and `floor_binds` says when.
        foreseen: agents know of the floor, and expect the rate to stay there for as long as it will. History
            is still that of the model without it. As under a model's own constraints, `binds` and
            `duration` then say when it binds and for how long.
        order: of the solution. Above 1 there are no conditions, and without draws the forecast is the mean.
    """
    model = of_order(model, order)
    horizon, history = (
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        whole_number("history", history, 1, 100_000),
    )
    rate = None if floor is None or floor is False else chosen_policy(model, floor)
    news = [name for each in (model.policy_rate, rate) if each for name in each.anticipated]
    surprises = np.array([name not in news for name in model.shocks])
    conditions = None if isinstance(conditions, dict) and not conditions else conditions
    is_steered = using is not None or announced or isinstance(conditions, str) or has_ranges(conditions)
    if is_steered or any(each is not None for each in (conditions, shocks, policy, rate)) or data is None:
        require_first_order(model, "Conditions, given shocks, a policy, a floor or a start without data")
    has_bound = rate is not None or foreseen or bool(model.constraints)
    if (
        is_steered
        or policy is not None
        or data is None
        or (shocks is not None and (conditions is not None or not has_bound))
    ):
        if has_bound:
            raise JaxdsgeError(
                "A floor or a constraint cannot be combined with chosen or announced shocks, ranges, another "
                "policy or a start without data. Drop it, or hold the rate with Policy(hold=..., "
                "periods=...)."
            )
        model, replacement = (model, None) if policy is None else prepared(model, policy)
        question = Question(conditions, using, announced, shocks, policy, replacement)
        calculation = what_if(
            Selection.of(model, series, units), data, horizon, question, history, population, surprises
        )
        return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)
    assert not isinstance(conditions, str)
    if rate is not None:
        require_no_constraints(model, "A further floor")
    if foreseen and rate is None:
        raise JaxdsgeError("foreseen describes a floor. Give one, as in floor=True.")
    model = model.with_lower_bound(rate) if rate and foreseen else model
    fitted = model.without_constraints if foreseen else model
    shown = Selection.of(model, series, units)
    scenario = conditioned(fitted, sample_period(fitted, data, horizon, population), conditions, exact)
    period, past = scenario.period, len(scenario.period.data)
    if foreseen:
        require_one_regime(
            model, tuple(lasting_phase(model, d) for d in period.dates[past:] if model.regimes)
        )
    first = max(model.presample, past - history)
    bound = None if rate is None else _floor(model, scenario, rate)
    given = given_shocks(model, shocks, period.dates[past:])[0]

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _forecast(
            scenario.system(fitted, vector, key),
            law_of(model, vector, period.timeline.phases),
            scenario.observations,
            key,
            (surprises, given),
            None if foreseen else bound,
            shown.plain,
            first,
            past,
        )

    def fault(status: int, row: int) -> str | None:
        if rate is None or status != Status.NOT_FINITE or row < past:
            return period.regime_fault(model, status, row) or scenario.fault(status, row)
        return (
            f"The floor on {rate.observable} cannot be met in {period.dates[row]}: {rate.shock} does "
            "not move it on impact. Name the policy shock in a PolicyRate."
        )

    time, per_capita = date_axis(period.dates[past:]), population is None
    axes = {**shown.axes(time, per_capita=per_capita), "shocks": (time, axis("shock", model.shocks))}
    axes |= shown.axes(
        date_axis(period.dates[first:past], "history_"), suffix="_history", per_capita=per_capita
    )
    axes |= spell_axes(model, time)
    attrs: dict[str, Any] = {"units": units, "horizon": horizon}
    if scenario.paths:
        attrs["conditions"] = ", ".join(scenario.paths)
    if rate is not None:
        axes["floor_binds"], attrs["floor"] = (time,), float(rate.floor)
    own = compute
    if is_of_higher_order(model):
        own = higher_order.filtering_calculation(model, period, shown.plain, (first, horizon), surprises)  # type: ignore[assignment]
    calculation = Calculation(model, "forecast", own, axes, attrs, period.data, fault)
    result = run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)
    if rate is not None and is_known(result.floor_binds):
        _warn_if_floor_displaces(scenario, np.asarray(result.floor_binds))
    return result


def _floor(model: Model, scenario: Scenario, policy: PolicyRate) -> _Floor:
    name, dates, past = policy.observable, scenario.period.dates, len(scenario.period.data)
    applies = np.arange(len(dates)) >= past
    if name in scenario.paths:
        applies[past:] = ~scenario.given[name]
        if is_known(path := scenario.paths[name]):
            for row in np.flatnonzero(path < policy.floor):
                raise JaxdsgeError(
                    f"The condition {name} = {path[row]:g} in {dates[past + row]} cannot be met: it is "
                    f"below the floor of {policy.floor:g}. Raise it, or lower the floor."
                )
    return _Floor(model.observables.index(name), model.shocks.index(policy.shock), policy.floor, applies)


def _warn_if_floor_displaces(scenario: Scenario, binds: np.ndarray) -> None:
    for row in np.flatnonzero(binds)[:1]:
        if missed := [name for name, given in scenario.given.items() if given[row:].any()]:
            warnings.warn(
                f"The floor binds in {scenario.period.dates[len(scenario.period.data) + row]} on "
                f"{100 * binds[row]:.3g}% of paths, which then miss the conditions on {', '.join(missed)}. "
                "To meet both, condition on the policy rate too.",
                JaxdsgeWarning,
                stacklevel=3,
            )


@step(7, 8)
def _forecast(
    system: LinearSystem,
    law: Law,
    observations: Observations,
    key: Array | None,
    shocks: tuple[Array, Array],
    floor: _Floor | None,
    shown: SeriesRows,
    first: int,
    past: int,
) -> Outcome:
    past_key, future_key = (None, None) if key is None else jax.random.split(key)
    (known, phase), arrays = (len(observations.y), observations.phase), {}
    surprises, given = shocks[0], shocks[1][known - past :]
    future = jnp.zeros_like(given)
    if future_key is not None:
        future = draw_noise(future_key, system.shock_cov, phase[known:]) * surprises
    future = filled(given, future)
    if observations.regime_filter is not None:
        before = smoothed_motion(system, law, shown.rows, observations, past_key)
        motion = continued(system, law, shown.rows, phase, before, future)
    else:
        disturbances, status, row = smoothed(system, observations, past_key)
        disturbances = disturbances._replace(shocks=disturbances.shocks.at[known:].set(future))
        if floor is not None:
            disturbances, binds, stuck = _floored(system, phase, disturbances, floor)
            arrays["floor_binds"] = binds[past:].astype(float)
            row = jnp.where((status == 0) & stuck.any(), jnp.argmax(stuck), row)
            status = first_failure(status, status_unless(~stuck.any(), Status.NOT_FINITE))
        linear = len(phase) if law is None else past
        early = disturbances._replace(shocks=disturbances.shocks[:linear])
        before = moved(system, None, shown.rows, phase[:linear], early)._replace(status=status, row=row)
        motion = continued(system, law, shown.rows, phase, before, disturbances.shocks[linear:])
        arrays |= {} if law is None else {"floor_binds": motion.spells["binds"][past:, 0]}
    paths = shown.reported(
        filled(shown_data(shown, observations, past), motion.series), observations.population
    )
    arrays |= shown.split(paths[past:]) | shown.split(paths[first:past], "_history")
    arrays |= {
        name: values[past:]
        for name, values in (motion.spells | {"shocks": motion.disturbances.shocks}).items()
    }
    return outcome(arrays, motion.status, motion.row)


def _floored(
    system: LinearSystem, phase: Indices, disturbances: Disturbances, floor: _Floor
) -> tuple[Disturbances, Array, Array]:
    """The disturbances with the policy shocks that hold the floor; when it binds; when it cannot be held."""
    system = system.on_series(jnp.array([floor.row]))
    tables, levels = (
        (system.matrix, system.impact[:, :, floor.shock]),
        floor.level - system.trend(phase)[:, 0],
    )

    def advance(state: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        index, shocks, applies, level = row
        matrix, impact = in_phase(tables, index)
        both = matrix @ jnp.concatenate([jnp.ones(1), state, shocks])
        binds = applies & (both[0] < level)
        moves = impact[0] != 0
        extra = jnp.where(binds, (level - both[0]) / jnp.where(moves, impact[0], 1.0), 0.0)
        return both[1:] + extra * impact[1:], (extra, binds, binds & ~moves)

    extra, binds, stuck = lax.scan(
        advance,
        disturbances.initial,
        (jnp.asarray(phase), disturbances.shocks, jnp.asarray(floor.applies), levels),
    )[1]
    return disturbances._replace(shocks=disturbances.shocks.at[:, floor.shock].add(extra)), binds, stuck
