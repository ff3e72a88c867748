"""Forecasts in which history stays as it was, and chosen shocks or another policy shape the future."""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import (
    known_names,
    known_paths,
    with_known_paths,
)
from jaxdsge.analysis.conditions import Conditions, checked_conditions
from jaxdsge.analysis.draws import Calculation, Outcome, outcome
from jaxdsge.analysis.floors import WITHOUT
from jaxdsge.analysis.forecast_frame import Frame, by_period
from jaxdsge.analysis.history import standardised
from jaxdsge.analysis.plans import (
    Announced,
    Using,
    announced_shocks,
    apart_from_known,
    has_ranges,
    of_file,
    planned,
)
from jaxdsge.analysis.result import axis, date_axis
from jaxdsge.analysis.series import (
    SeriesRows,
    filled,
    population_path,
)
from jaxdsge.arrays import Array, at, random, step, xp
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.future import future_under
from jaxdsge.dynamics.kinds import dynamics_of
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import all_series
from jaxdsge.dynamics.scenario import MEASURES, OF_A_CONDITION, Cells, Controls, Plan, Scenario
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.simulation import Disturbances, draw_noise
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.combinations import ANNOUNCED, POLICY, require_combinable
from jaxdsge.model.lower_bound import NAME
from jaxdsge.model.policies import Policy, prepared
from jaxdsge.requests.experiment import or_histval
from jaxdsge.requests.simulation import require_random_shocks
from jaxdsge.solvers.growth import GrowthPath
from jaxdsge.solvers.regimes import FAILURES
from jaxdsge.status import Status
from jaxdsge.system.full_system import free_part, resting_path
from jaxdsge.system.given import Initial
from jaxdsge.system.policy import Future

_CONTINUATIONS = {
    Status.INDETERMINATE: "leaves the model indeterminate, as a rate that is held for good does",
    Status.NO_STABLE_SOLUTION: "has no stable continuation",
    Status.NO_STEADY_STATE: "has no steady state",
}


_OF_THE_PATH = (*OF_A_CONDITION, *FAILURES, Status.UNSETTLED_SHOCKS, Status.UNHELD_FLOOR)  # not of a policy


class Question(NamedTuple):
    """The arguments of `forecast` that describe a scenario."""

    conditions: Conditions | str
    using: Using
    announced: bool | tuple[str, ...]
    shocks: Any
    policy: Policy | None
    initial: Initial

    @classmethod
    def of(
        cls,
        model: Model,
        conditions: Conditions | str,
        using: Using,
        announced: Announced,
        shocks: Any,
        policy: Policy | None,
        initial: Initial,
    ) -> "Question":
        if not isinstance(conditions, str):
            conditions = checked_conditions(conditions)
        elif conditions != "file":
            raise JaxdsgeError(f'conditions is a dict of paths, a DataFrame or "file", not {conditions!r}.')
        if known := announced_shocks(model, announced):
            require_combinable(model, ANNOUNCED)
        if policy is not None:
            require_combinable(model, POLICY)
        return cls(conditions, using, known, shocks, policy, initial)

    @property
    def is_scenario(self) -> bool:
        """Whether only future shocks or a policy shape the forecast. Otherwise conditions count as data."""
        if isinstance(self.conditions, str) or has_ranges(self.conditions):
            return True
        return bool(self.announced) or any(
            each is not None for each in (self.using, self.shocks, self.policy)
        )


def what_if(frame: Frame, question: Question, exact: bool) -> Calculation:
    """Without data the economy starts from the question's `initial`, a file's histval, or at rest."""
    _require_sense(frame, question, exact)
    conditions, using, announced, shocks, policy, initial = question
    (rate, is_foreseen, surprises), replacement = frame.floor, None
    if policy is not None:
        model, replacement = prepared(frame.model, policy, frame.data, rate)
        frame = frame._replace(model=model)
    shown = frame.shown(announced)
    model, sample = shown.model, frame.sample_of(shown.model)
    dates = pd.RangeIndex(1, frame.horizon + 1, name="period") if frame.data is None else sample.dates
    past, phases, first = sample.past, sample.timeline.phases, frame.first_shown(sample)
    if frame.data is None:
        initial, is_relative = or_histval(model, initial, shown.deviations)
        sample = sample.replace(initial={} if initial is None else initial, initial_deviations=is_relative)

    in_levels = isinstance(conditions, str) and shown.deviations
    if isinstance(conditions, str):
        conditions, controlled = of_file(model)
        using = controlled if using is None else using
    given, own = apart_from_known(model, shocks, dates[past:])
    cells, plan = planned(model, dates[past:], conditions, using, given, announced, surprises, rate)
    bare, sample, future = sample, sample.replace(known_shocks=known_paths(model, own)), None
    if policy and sample.known_shocks is not None:  # their effects are the policy's, not the usual ones
        plan = plan._replace(known=sample.known_shocks)
    if policy or any(cells.announced):
        ahead = 0 if plan.known is None else len(plan.known)
        future = future_under(sample, dates[past:], policy, replacement, ahead)
    growth = population_path(frame.view.population, dates, model.presample if past else 0)
    floor = None if is_foreseen else Floor.of(model, rate, np.ones(frame.horizon, bool))

    def compute(vector: Array, key: Array | None) -> Outcome:
        own = plan
        if in_levels:
            path = resting_path(model, free_part(model, vector), phases)
            own = _from_levels(cells, plan, path, past, len(all_series(model)) - len(model.variables))
        usual = dynamics_of(sample, vector, key)
        both = usual, usual if plan.known is None else dynamics_of(bare, vector, key)
        found = _project(
            both, future and future(vector), own, floor, key, growth, shown.plain, cells, first, is_foreseen
        )
        return with_known_paths(found, sample)

    def fault(status: int, row: int) -> str | None:
        if policy and row == past and status not in _OF_THE_PATH:
            why = _CONTINUATIONS.get(Status(status), f"fails with the status {Status(status).name}")
            return f"The policy ({policy}) {why}. Change it, or let it end after some periods."
        if row >= past and status in OF_A_CONDITION:
            return _condition_fault(model, cells, row - past, dates[past:], status)
        is_conditioned = any(past + when >= row for when, _ in cells.conditions)
        return frame.fault(status, sample.name_of(row), is_conditioned)

    time, axes = date_axis(dates[past:]), frame.axes(shown, dates[first:past], dates[past:])
    axes |= shown.axes(time, suffix="_baseline", per_capita=frame.view.population is None)
    axes["standardised_shocks"], attrs = axes["shocks"], frame.attrs
    if cells.conditions:
        axes["implausibility"] = (axis("measure", MEASURES),)
        attrs["conditions"] = _names(all_series(model), cells.conditions)
        attrs["using"] = _names(model.shocks, cells.controls)
    if announced:
        attrs["announced"] = 1 if announced is True else ", ".join(announced)
    if policy:
        attrs["policy"] = str(policy)
    return Calculation(model, "forecast", compute, axes, attrs, sample.data, fault)


def _require_sense(frame: Frame, question: Question, exact: bool) -> None:
    model, policy = frame.model, question.policy
    if frame.data is None and question.shocks is None and not known_names(model):
        require_random_shocks(model)
    if not exact and question.conditions is not None and model.measurement_errors:
        raise JaxdsgeError("A scenario meets its conditions exactly. Leave out exact=False.")
    is_bounded = any(constraint.name == NAME for constraint in model.constraints)
    rate = frame.floor.rate or (model.policy_rate if is_bounded else None)
    hold, own = policy.hold if isinstance(policy, Policy) else None, model.policy_rate or rate
    if hold is not None and rate and own and own.observable == rate.observable and hold < rate.floor:
        remedy = f", or drop the floor with {WITHOUT}" if frame.floor.rate else ""
        raise JaxdsgeError(
            f"The rate cannot be held at {hold:g}, below its floor of {rate.floor:g}. Raise it{remedy}."
        )


def _names(names: tuple[str, ...], cells: tuple[tuple[int, int], ...]) -> str:
    return ", ".join(dict.fromkeys(names[column] for _, column in cells))


def _condition_fault(model: Model, cells: Cells, index: int, dates: pd.Index, status: int) -> str:
    when, series = cells.conditions[index]
    subject = f"The condition on {all_series(model)[series]} in {dates[when]} cannot be met"
    if status == Status.BEYOND_BOUND:
        return f"{subject}, since it lies beyond the bound of that series. Change the condition or the bound."
    if not cells.controls:
        return f"{subject}, since no shock is free to move. Let one move that has no given value."
    bounded = ", or not before a constraint binds" if model.constraints else ""
    return (
        f"{subject} by {_names(model.shocks, cells.controls)}: given the conditions before it, they do not "
        f"move it then{bounded}. Drop it, or let another shock move."
    )


@step(0, 3, 4)
def _from_levels(cells: Cells, plan: Plan, path: GrowthPath, past: int, measured: int) -> Plan:
    """A .mod file's paths as deviations, but for those of the `measured` series, which stay levels."""
    when, series = np.array(cells.conditions).T
    at = np.maximum(series - measured, 0)
    values = plan.low - (series >= measured) * (path.levels[at] + (past + when + 1) * path.growth[at])
    return plan._replace(low=values, high=values)


@step(7, 8, 9)
def _project(
    both: tuple[Dynamics, Dynamics],
    future: Future | None,
    plan: Plan,
    floor: Floor | None,
    key: Array | None,
    population: EitherArray,
    shown: SeriesRows,
    cells: Cells,
    first: int,
    is_foreseen: bool,
) -> Outcome:
    """`both` are the baseline's dynamics and those that the `future` changes. `first` is shown first."""
    keys = [None] * 3 if key is None else [*random.split(key), random.fold_in(key, 2)]
    past, is_mean = len(both[0].phase) - len(plan.shocks), key is None
    history = _history(both[0], shown, past, keys[0])
    usual, changed = (each.after(past) for each in both)
    if future is not None:
        changed = changed.under(future)
        is_finite = status_unless(xp.isfinite(changed.system.matrix).all(), Status.NOT_FINITE)
        history = history.failing_with(first_failure(future.status, is_finite), past)
    # Conditions are on the series themselves, without measurement errors.
    changed = changed.replace(
        system=changed.system.replace(error_cov=xp.zeros_like(changed.system.error_cov))
    )

    def drawn(own: Dynamics) -> Array:
        if keys[1] is None:
            return xp.zeros(plan.shocks.shape)
        return draw_noise(keys[1], own.system.shock_cov, own.phase) * plan.surprises

    def reported(paths: Paths) -> Array:
        later = paths.series if floor is None else floor.without_rounding(paths.series, shown.rows)
        return shown.reported(xp.concatenate([history.series, later]), population)

    controls, by_phase = Controls.of(changed, cells, plan.told), usual.system.on_phases(usual.phase)
    scenario = Scenario(cells, plan, controls, floor, history.states, drawn(changed), by_phase, keys[2])
    paths, steered = scenario.run_in(changed.certain_of(~xp.isnan(plan.shocks)), shown.rows, is_mean)
    baseline = usual.floored_paths(shown.rows, Disturbances(history.states, drawn(usual)), floor, is_mean)

    series, arrays = reported(paths), by_period(paths, is_foreseen)
    if plan.known is not None:  # `with_known_paths` adds them
        arrays["shocks"] = at(arrays["shocks"])[: len(plan.known)].add(-plan.known[: len(plan.shocks)])
    arrays |= shown.split(series[past:]) | shown.split(series[first:past], "_history")
    arrays |= shown.split(reported(baseline)[past:], "_baseline")
    arrays["standardised_shocks"] = standardised(changed.system, changed.phase, arrays["shocks"])
    if cells.conditions:
        arrays["implausibility"] = steered.measures
    for later in (paths, baseline):
        history = history.failing_with(later.status, xp.where(later.row < 0, -1, past + later.row))
    return outcome(arrays, history.status, history.row)


def _history(dynamics: Dynamics, shown: SeriesRows, past: int, key: Array | None) -> Paths:
    """Without data it has no periods, and only the states to start from."""
    if dynamics.observations is not None:
        history = dynamics.smooth(shown.rows, key)
        return history._replace(series=filled(shown.data(dynamics.observations, past, past), history.series))
    assert dynamics.initial is not None
    series, start = xp.zeros((0, len(shown.rows))), Disturbances(dynamics.initial, xp.zeros(0))
    return Paths(series, start, dynamics.initial, {}, dynamics.system.status, xp.array(-1))
