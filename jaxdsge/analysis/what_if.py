"""Forecasts in which history stays as it was, and chosen shocks or another policy shape the future."""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import (
    known_names,
    known_paths,
    with_known_paths,
    without_paths,
)
from jaxdsge.analysis.conditions import Conditions
from jaxdsge.analysis.draws import Calculation, Outcome, outcome
from jaxdsge.analysis.floors import WITHOUT, floor_fault
from jaxdsge.analysis.history import standardised
from jaxdsge.analysis.plans import Using, apart_from_known, of_file, planned
from jaxdsge.analysis.result import axis, date_axis
from jaxdsge.analysis.series import (
    Population,
    Selection,
    SeriesRows,
    filled,
    population_path,
)
from jaxdsge.arrays import Array, random, step, xp
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.future import future_under
from jaxdsge.dynamics.kinds import dynamics_of
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample, all_series
from jaxdsge.dynamics.scenario import MEASURES, Cells, Plan, Scenario
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.simulation import Disturbances, draw_noise
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Model, PolicyRate
from jaxdsge.model.policies import Policy, Replacement
from jaxdsge.requests.experiment import or_histval
from jaxdsge.solvers.growth import GrowthPath
from jaxdsge.status import Status
from jaxdsge.system.full_system import free_part, resting_path
from jaxdsge.system.given import Initial
from jaxdsge.system.policy import Future

_POLICY_FAILS = -2
_CONTINUATIONS = {
    Status.INDETERMINATE: "leaves the model indeterminate, as a rate that is held for good does",
    Status.NO_STABLE_SOLUTION: "has no stable continuation",
    Status.NO_STEADY_STATE: "has no steady state",
}


class Question(NamedTuple):
    """The arguments of `forecast` that describe a scenario."""

    conditions: Conditions | str
    using: Using
    announced: bool | tuple[str, ...]
    shocks: Any
    policy: Policy | None
    initial: Initial
    rate: PolicyRate | None
    replacement: Replacement | None = None


def what_if(
    shown: Selection,
    data: DataLike,
    horizon: int,
    question: Question,
    history: int,
    population: Population,
    surprises: np.ndarray,
) -> Calculation:
    """Without `data` the economy starts from the question's `initial`, a file's histval, or at rest."""
    model, (conditions, using, announced, shocks, policy, initial, rate, replacement) = shown.model, question
    sample = Sample.without_data(model, horizon) if data is None else Sample.of(model, data, horizon)
    dates = pd.RangeIndex(1, horizon + 1, name="period") if data is None else sample.dates
    past, phases = sample.past, sample.timeline.phases
    in_levels = isinstance(conditions, str) and shown.deviations
    if isinstance(conditions, str):
        if conditions != "file":
            raise JaxdsgeError(f'conditions is a dict of paths, a DataFrame or "file", not {conditions!r}.')
        conditions, controlled = of_file(model)
        using = controlled if using is None else using
    given, own = apart_from_known(model, shocks, dates[past:])
    cells, plan = planned(model, dates[past:], conditions, using, given, announced, surprises, rate)
    known, first = all_series(model), max(model.presample, past - history) if past else 0
    sample = sample.replace(known_shocks=known_paths(model, own), deviations=shown.deviations)
    if data is None:
        initial, is_relative = or_histval(model, initial, shown.deviations)
        sample = sample.replace(initial={} if initial is None else initial, initial_deviations=is_relative)
    _require_room_for(policy, rate, model, sample.known_shocks is not None)
    has_future = policy or any(cells.announced)
    future = future_under(model, dates[past:], phases, policy, replacement) if has_future else None
    growth = population_path(population, dates, model.presample if past else 0)
    floor = Floor.of(model, rate, np.ones(horizon, bool))

    def compute(vector: Array, key: Array | None) -> Outcome:
        own = plan
        if in_levels:
            path = resting_path(model, free_part(model, vector), phases)
            own = _from_levels(cells, plan, path, past, len(known) - len(model.variables))
        dynamics, ahead = dynamics_of(sample, vector, key), future and future(vector)
        found = _project(dynamics, ahead, own, floor, key, growth, shown.plain, cells, first)
        return with_known_paths(found, sample)

    def fault(status: int, row: int) -> str | None:
        if row == _POLICY_FAILS:
            why = _CONTINUATIONS.get(Status(status), f"fails with the status {Status(status).name}")
            return f"The policy ({policy}) {why}. Change it, or let it end after some periods."
        if row < past:
            return None
        if status != Status.SINGULAR_FORECAST:
            is_conditioned = any(at >= row - past for at, _ in cells.conditions)
            return floor_fault(rate, status, dates[row], is_conditioned) if row < len(dates) else None
        at, series = cells.conditions[row - past]
        names = ", ".join(dict.fromkeys(model.shocks[shock] for _, shock in cells.controls))
        if not names:
            return (
                f"The condition on {known[series]} in {dates[past + at]} cannot be met, since no shock is "
                "free to move. Let one move that has no given value."
            )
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
    if announced:
        attrs["announced"] = 1 if announced is True else ", ".join(announced)
    if rate is not None:
        axes["floor_binds"], attrs["floor"] = (time,), float(rate.floor)
    attrs |= {"policy": str(policy)} if policy else {}
    return Calculation(model, "forecast", compute, axes, attrs, sample.data, fault)


def _require_room_for(policy: Policy | None, rate: PolicyRate | None, model: Model, has_known: bool) -> None:
    if policy and has_known:
        raise ModelError(
            f"Another policy cannot be combined with the known path of {', '.join(known_names(model))}. Turn "
            f"that off with {without_paths(model)}."
        )
    is_held = policy and rate and model.policy_rate and model.policy_rate.observable == rate.observable
    if is_held and policy and rate and policy.hold is not None and policy.hold < rate.floor:
        raise JaxdsgeError(
            f"The rate cannot be held at {policy.hold:g}, below its floor of {rate.floor:g}. Raise it, or "
            f"drop the floor with {WITHOUT}."
        )


@step(0, 3, 4)
def _from_levels(cells: Cells, plan: Plan, path: GrowthPath, past: int, measured: int) -> Plan:
    """A .mod file's paths as deviations, but for those of the `measured` series, which stay levels."""
    when, series = np.array(cells.conditions).T
    at = np.maximum(series - measured, 0)
    values = plan.low - (series >= measured) * (path.levels[at] + (past + when + 1) * path.growth[at])
    return plan._replace(low=values, high=values)


@step(7, 8)
def _project(
    dynamics: Dynamics,
    future: Future | None,
    plan: Plan,
    floor: Floor | None,
    key: Array | None,
    population: EitherArray,
    shown: SeriesRows,
    cells: Cells,
    first: int,
) -> Outcome:
    """History is shown from the period `first` on."""
    keys = [None] * 3 if key is None else [*random.split(key), random.fold_in(key, 2)]
    past = len(dynamics.phase) - len(plan.shocks)
    if dynamics.observations is None:
        assert dynamics.initial is not None
        states, earlier = dynamics.initial, xp.zeros((0, len(shown.rows)))
        status, row = dynamics.system.status, xp.array(-1)
    else:
        history = dynamics.smooth(shown.rows, keys[0])
        states, status, row = history.states, history.status, history.row
        earlier = filled(shown.data(dynamics.observations, past, past), history.series)
    usual = dynamics.after(past)
    changed = usual if future is None else usual.under(future)

    def drawn(own: Dynamics) -> Array:
        if keys[1] is None:
            return xp.zeros(plan.shocks.shape)
        return draw_noise(keys[1], own.system.shock_cov, own.phase) * plan.surprises

    def reported(paths: Paths) -> Array:
        later = paths.series if floor is None else floor.without_rounding(paths.series, shown.rows)
        return shown.reported(xp.concatenate([earlier, later]), population)

    scenario = Scenario(
        cells, plan, floor, states, drawn(changed), usual.system.on_phases(usual.phase), keys[2]
    )
    met, _ = changed.meet(scenario.met_in, scenario.unsteered)
    baseline = usual.floored(Disturbances(states, drawn(usual)), floor)
    series = reported(changed.knowing(met.announced).simulate(shown.rows, met.disturbances))
    arrays = shown.split(series[past:]) | shown.split(series[first:past], "_history")
    arrays |= shown.split(reported(usual.simulate(shown.rows, baseline.disturbances))[past:], "_baseline")
    arrays["shocks"] = met.disturbances.shocks
    arrays["standardised_shocks"] = standardised(changed.system, changed.phase, met.disturbances.shocks)
    if cells.conditions:
        arrays["implausibility"] = met.measures
    if floor is not None:
        arrays["floor_binds"] = met.held.binds.astype(float)
    of_policy = first_failure(
        future.status if future else 0,
        status_unless(xp.isfinite(changed.system.matrix).all(), Status.NOT_FINITE),
    )
    row = xp.where(status != 0, row, xp.where(of_policy != 0, _POLICY_FAILS, past + met.unmet))
    status = first_failure(status, of_policy, status_unless(met.unmet < 0, Status.SINGULAR_FORECAST))
    status, row = met.held.after(baseline).verdict(status, row - past)
    return outcome(arrays, status, past + row)
