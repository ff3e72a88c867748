"""Forecasts in which history stays as it was, and chosen shocks or another policy shape the future."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdsge.analysis.counterfactuals import changed_vector, checked_changes
from jaxdsge.analysis.draws import Calculation, Outcome, outcome, unconstrained
from jaxdsge.analysis.motion import continued, moved, smoothed_motion
from jaxdsge.analysis.plans import Cells, Plan, Using, of_file, planned
from jaxdsge.analysis.result import axis, date_axis
from jaxdsge.analysis.sample import Observations, filled, row_at, sample_period, shown_data
from jaxdsge.analysis.scenario import Conditions
from jaxdsge.analysis.series import Population, Selection, SeriesRows, all_series, population_path
from jaxdsge.analysis.steering import Factored, drawn_within, most_likely
from jaxdsge.compiler.steps import step
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, draw_noise, simulate, square_root
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.spec import DataLike, Model
from jaxdsge.spec.policies import MAX_PERIODS, Policy, Replacement
from jaxdsge.status import Status
from jaxdsge.system.coefficients import evaluated, regimes_of
from jaxdsge.system.layout import full_layout
from jaxdsge.system.linear import free_part, system_over
from jaxdsge.system.policy import Future, Timing, future_of, future_system, policy_coefficients
from jaxdsge.system.scaling import normal_times
from jaxdsge.system.timeline import lasting_phase

MEASURES = ("distance", "p_value", "largest_shock")
_POLICY_FAILS = -2
_UNMOVED = 1e-9  # a condition's response, against its response to all the chosen shocks, or its usual size
_CONTINUATIONS = {
    Status.INDETERMINATE: "leaves the model indeterminate, as a rate that is held for good does",
    Status.NO_STABLE_SOLUTION: "has no stable continuation",
    Status.NO_STEADY_STATE: "has no steady state",
}


class Question(NamedTuple):
    """The arguments of `forecast` that describe a scenario."""

    conditions: Conditions | str
    using: Using
    announced: bool
    shocks: Any
    policy: Policy | None
    replacement: Replacement | None


def what_if(
    shown: Selection,
    data: DataLike,
    horizon: int,
    question: Question,
    history: int,
    population: Population,
    surprises: np.ndarray,
) -> Calculation:
    """Without `data` the economy starts at its steady state."""
    model, (conditions, using, announced, shocks, policy, _) = shown.model, question
    period = None if data is None else sample_period(model, data, horizon, population)
    past, timeline = (len(period.data), period.timeline) if period else (0, normal_times(model, horizon))
    dates = period.dates if period else pd.RangeIndex(1, horizon + 1, name="period")
    if isinstance(conditions, str):
        if conditions != "file":
            raise JaxdsgeError(f'conditions is a dict of paths, a DataFrame or "file", not {conditions!r}.')
        conditions, controlled = of_file(model)
        using = controlled if using is None else using
    cells, plan = planned(model, dates[past:], conditions, using, shocks, announced, surprises)
    known, first = all_series(model), max(model.presample, past - history) if period else 0
    future = _future(model, question, dates[past:], timeline.phases) if announced or policy else None
    growth = period.observations.population if period else population_path(population, dates, 0)

    def compute(vector: Array, key: Array | None) -> Outcome:
        system = period.system(model, vector, key) if period else system_over(model, vector, timeline, key)
        sample = period and period.observations, timeline.by_period, growth
        return _project(
            system, future and future(vector), sample, plan, key, shown.plain, cells, (first, past)
        )

    def fault(status: int, row: int) -> str | None:
        if row == _POLICY_FAILS:
            why = _CONTINUATIONS.get(Status(status), f"fails with the status {Status(status).name}")
            return f"The policy ({policy}) {why}. Change it, or let it end after some periods."
        if status != Status.SINGULAR_FORECAST or row < past:
            return None
        at, series = cells.conditions[row - past]
        names = ", ".join(dict.fromkeys(model.shocks[shock] for _, shock in cells.controls)) or "no shock"
        return (
            f"The condition on {known[series]} in {dates[past + at]} cannot be met by {names}: given the "
            "conditions before it, they do not move it then. Drop it, or let another shock move."
        )

    time, per_capita = date_axis(dates[past:]), population is None
    axes = shown.axes(time, per_capita=per_capita) | shown.axes(
        time, suffix="_baseline", per_capita=per_capita
    )
    axes |= shown.axes(date_axis(dates[first:past], "history_"), suffix="_history", per_capita=per_capita)
    axes |= dict.fromkeys(("shocks", "standardised_shocks"), (time, axis("shock", model.shocks)))
    attrs: dict[str, Any] = {"units": shown.units, "horizon": horizon}
    if cells.conditions:
        axes["implausibility"] = (axis("measure", MEASURES),)
        attrs["conditions"] = ", ".join(dict.fromkeys(known[series] for _, series in cells.conditions))
        attrs["using"] = ", ".join(dict.fromkeys(model.shocks[shock] for _, shock in cells.controls))
    attrs |= {"announced": 1} if announced else {}
    attrs |= {"policy": str(policy)} if policy else {}
    return Calculation(model, "forecast", compute, axes, attrs, period and period.data, fault)


def _future(model: Model, question: Question, dates: pd.Index, phases: tuple) -> Callable[[Array], Future]:
    policy, horizon = question.policy, len(dates)
    if (
        model.regimes
        and isinstance(dates, pd.PeriodIndex)
        and (lasting_phase(model, dates[0]).regime != phases[-1].regime or phases[-1].foreseen)
    ):
        raise ModelError(
            "Announced shocks and policies cannot be combined with a regime that starts within the forecast. "
            "State that change as the policy."
        )
    timing = (
        _timing(model, policy, dates)
        if policy
        else Timing(np.zeros(horizon, bool), np.ones(horizon, bool), 1.0, False)
    )
    changes = checked_changes(model, policy.parameters) if policy else {}
    changed = unconstrained(model, tuple(sorted(name for name in changes if model.parameter(name).fixed)))
    series, layout = model.observables + model.pseudo_observables, full_layout(model)

    def future(vector: Array) -> Future:
        vector, other = free_part(model, vector), None
        if policy:
            new = changed_vector(model, changed, vector, changes)
            other = policy_coefficients(model, changed, question.replacement, phases[-1].regime, vector, new)
        return future_of(layout, evaluated(model, vector, series, regimes_of(phases)), phases, other, timing)

    return future


def _timing(model: Model, policy: Policy, dates: pd.Index) -> Timing:
    later = dates[:1].append(pd.Index([dates[0] + step for step in range(1, MAX_PERIODS)]))
    start = 0 if policy.start is None else row_at(model, later, policy.start, "The policy's start")
    if isinstance(policy.announced, bool):
        known = 0 if policy.announced else start
    else:
        known = row_at(model, later[: start + 1], policy.announced, "The policy's announcement")
    if known >= len(dates):
        raise JaxdsgeError(
            f"The policy is not known before {later[known]}, after the forecast. Raise the horizon."
        )
    rows = np.arange(max(len(dates), start + (policy.periods or 1)))
    in_force = (rows >= start) & (rows < start + (policy.periods or len(rows)))
    return Timing(in_force, rows >= known, policy.credibility * 1.0, policy.periods is None)


@step(6, 7)
def _project(
    system: LinearSystem,
    future: Future | None,
    sample: tuple[Observations | None, Array, Array],
    plan: Plan,
    key: Array | None,
    shown: SeriesRows,
    cells: Cells,
    span: tuple[int, int],
) -> Outcome:
    (observations, phase, growth), (first, past), (horizon, count) = sample, span, plan.shocks.shape
    keys = [None] * 3 if key is None else [*jax.random.split(key), jax.random.fold_in(key, 2)]
    if observations is None:
        at_rest = Disturbances(jnp.zeros(system.sizes[1]), jnp.zeros((1, count)))
        before = moved(system, None, shown.rows, phase[:1], at_rest)
        before = before._replace(
            series=before.series[:0], disturbances=at_rest._replace(shocks=at_rest.shocks[:0])
        )
        data = jnp.full((horizon, len(shown.rows)), jnp.nan)
    else:
        before = smoothed_motion(system, None, shown.rows, observations, keys[0])
        data = shown_data(shown, observations, past)
    usual, periods = system.replace(slope=None).on_phases(phase[past:]), np.arange(horizon)
    added = usual.sizes[0] - len(future.prospect.regimes[0].error_cov) if future else 0
    trend, is_given = system.trend(phase)[past:], ~jnp.isnan(plan.shocks)
    given = jnp.where(is_given, plan.shocks, 0.0)
    drawn = (
        jnp.zeros_like(given)
        if keys[1] is None
        else draw_noise(keys[1], usual.shock_cov, periods) * plan.surprises
    )
    unannounced = usual if future is None or cells.announced else future_system(usual, future, added, None)

    def paths(rows: np.ndarray, chosen: Array, others: Array | float) -> Array:
        own = future_system(usual, future, added, chosen) if future and cells.announced else unannounced
        return (
            simulate(own.on_series(rows), periods, Disturbances(before.states, chosen + others))
            + trend[:, rows]
        )

    sds = jnp.diagonal(usual.shock_cov, axis1=1, axis2=2)
    sds = jnp.sqrt(jnp.where(sds > 0, sds, 1.0)) * (sds > 0)
    chosen, others, arrays, unmet = given, drawn * ~is_given, {}, jnp.array(-1)
    if cells.conditions:
        chosen, others, arrays["implausibility"], unmet = _steered(
            paths, usual, cells, plan, (chosen, others), keys[2]
        )
    series = jnp.concatenate([before.series, paths(shown.rows, chosen, others)])
    baseline = continued(system, None, shown.rows, phase, before, drawn).series
    series, baseline = (shown.reported(filled(data, x), growth) for x in (series, baseline))
    arrays |= shown.split(series[past:]) | shown.split(series[first:past], "_history")
    arrays |= shown.split(baseline[past:], "_baseline") | {"shocks": chosen + others}
    arrays["standardised_shocks"] = jnp.where(sds > 0, arrays["shocks"] / jnp.where(sds > 0, sds, 1.0), 0.0)
    of_policy = first_failure(
        future.status if future else 0,
        status_unless(jnp.isfinite(unannounced.matrix).all(), Status.NOT_FINITE),
    )
    row = jnp.where(before.status != 0, before.row, jnp.where(of_policy != 0, _POLICY_FAILS, past + unmet))
    status = first_failure(before.status, of_policy, status_unless(unmet < 0, Status.SINGULAR_FORECAST))
    return outcome(arrays, status, row)


def _steered(
    paths: Callable[[np.ndarray, Array, Array | float], Array],
    usual: LinearSystem,
    cells: Cells,
    plan: Plan,
    shocks: tuple[Array, Array],
    key: Array | None,
) -> tuple[Array, Array, Array, Array]:
    """The chosen shocks and the others; the `MEASURES`; and the first condition that is unmet, or -1."""
    (given, others), (when, series), is_range = shocks, np.array(cells.conditions).T, np.array(cells.ranges)
    periods, columns = np.array(cells.controls, int).reshape(-1, 2).T
    rows, position = np.unique(series, return_inverse=True)
    cov = usual.shock_cov[periods[:, None], columns[:, None], columns] * (periods[:, None] == periods)
    # A shock without variance can still be told to move, and then counts in its own units.
    root = square_root(cov + jnp.diag(jnp.diagonal(cov) == 0))
    drawn, others = others[periods, columns], others.at[periods, columns].set(0.0)

    def values(controls: Array, others: Array | float) -> Array:
        return paths(rows, given.at[periods, columns].add(controls), others)[when, position]

    free, change = jax.linearize(lambda controls: values(controls, 0.0), jnp.zeros(len(periods)))
    responses = jnp.pad(jax.vmap(change, 1, 1)(root), ((0, 0), (0, max(len(when) - len(periods), 0))))
    basis, triangle = Factored.of(responses)
    sizes = jnp.maximum(
        jnp.linalg.norm(responses, axis=1), 1e-3 * jnp.sqrt(usual.gross_variances()[when, series])
    )
    unmet = ~(jnp.abs(jnp.diagonal(triangle)) > _UNMOVED * sizes)
    basis, triangle = basis[: len(periods)], jnp.where(unmet.any(), np.eye(len(when)), triangle)
    needed = most_likely(triangle, plan.low - free, plan.high - free, is_range)
    controls = root @ basis @ needed
    if key is not None:
        # The part of the drawn shocks that moves no condition stays.
        standard = jax.random.normal(jax.random.fold_in(key, 1), drawn.shape) * (drawn != 0)
        standard -= basis @ (standard @ basis)
        here = values(root @ standard, others)
        controls = root @ (
            standard
            + basis
            @ drawn_within(
                key, triangle, jnp.subtract(plan.low, here), jnp.subtract(plan.high, here), is_range
            )
        )
    distance = jnp.sqrt(jnp.sum(needed**2) + 1e-300)
    chance = jax.scipy.special.gammaincc(len(when) / 2, distance**2 / 2)
    measures = jnp.stack([distance, chance, jnp.max(jnp.abs(basis @ needed), initial=0.0)])
    return (
        given.at[periods, columns].add(controls),
        others,
        measures,
        jnp.where(unmet.any(), jnp.argmax(unmet), -1),
    )
