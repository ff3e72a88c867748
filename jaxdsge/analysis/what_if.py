"""Forecasts in which history stays as it was, and chosen shocks or another policy shape the future."""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import KnownShocks, future_under, known_names, without_paths
from jaxdsge.analysis.draws import Calculation, Outcome, outcome
from jaxdsge.analysis.floors import WITHOUT, Floor, Floored, floor_fault, floored, holding
from jaxdsge.analysis.motion import smoothed_motion
from jaxdsge.analysis.plans import Cells, Plan, Using, apart_from_known, of_file, planned
from jaxdsge.analysis.result import axis, date_axis
from jaxdsge.analysis.scenario import Conditions
from jaxdsge.analysis.series import Population, Selection, SeriesRows, all_series, population_path
from jaxdsge.arrays import Array, at, random, special, step, xp
from jaxdsge.dynamics.sample import Observations, filled, sample_period, shown_data
from jaxdsge.dynamics.steering import Factored, drawn_within, most_likely
from jaxdsge.engine.dense import inverse
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, draw_noise, simulate, square_root
from jaxdsge.jax_tools import EitherArray, first_failure, replace_if, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Model, PolicyRate
from jaxdsge.model.policies import Policy, Replacement
from jaxdsge.solvers.growth import GrowthPath
from jaxdsge.status import Status
from jaxdsge.system.full_system import free_part, resting_path, system_over
from jaxdsge.system.given import Initial, Starting, or_histval
from jaxdsge.system.policy import Foreseen, Future, with_policy_shocks
from jaxdsge.system.scaling import normal_times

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
    period = None if data is None else sample_period(model, data, horizon, population)
    past, timeline = (len(period.data), period.timeline) if period else (0, normal_times(model, horizon))
    dates, phases = period.dates if period else pd.RangeIndex(1, horizon + 1, name="period"), timeline.phases
    in_levels = isinstance(conditions, str) and shown.deviations
    if isinstance(conditions, str):
        if conditions != "file":
            raise JaxdsgeError(f'conditions is a dict of paths, a DataFrame or "file", not {conditions!r}.')
        conditions, controlled = of_file(model)
        using = controlled if using is None else using
    given, own = apart_from_known(model, shocks, dates[past:])
    cells, plan = planned(model, dates[past:], conditions, using, given, announced, surprises, rate)
    known, first = all_series(model), max(model.presample, past - history) if period else 0
    foreseen, phase = KnownShocks.of(model, dates[past:], phases, own), timeline.by_period
    _require_room_for(policy, rate, model, foreseen is not None)
    has_future = policy or any(cells.announced)
    future = future_under(model, dates[past:], phases, policy, replacement) if has_future else None
    growth = period.observations.population if period else population_path(population, dates, 0)
    initial, is_relative = (None, True) if period else or_histval(model, initial, shown.deviations)
    starting, floor = (
        Starting.of(model, initial, phases, is_relative),
        Floor.of(model, rate, np.ones(horizon, bool)),
    )
    phase = foreseen.renumbered(phase, timeline.phase_count) if foreseen else phase
    sample = period and period.observations, phase, growth

    def compute(vector: Array, key: Array | None) -> Outcome:
        system = period.system(model, vector, key) if period else system_over(model, vector, timeline, key)
        system = shown.measuring(system, vector, phases)
        system = foreseen.added_to(system, vector, timeline.by_period) if foreseen else system
        needs_path = in_levels or (initial is not None and not is_relative)
        path = resting_path(model, free_part(model, vector), phases) if needs_path else None
        measured = len(known) - len(model.variables)
        own = _from_levels(cells, plan, path, past, measured) if in_levels and path else plan
        start = None if period else (starting, path)
        found = _project(
            system,
            future and future(vector),
            sample,
            start,
            (own, floor),
            key,
            shown.plain,
            cells,
            (first, past),
        )
        return foreseen.shown_in(found) if foreseen else found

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
    return Calculation(model, "forecast", compute, axes, attrs, period and period.data, fault)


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
    system: LinearSystem,
    future: Future | None,
    sample: tuple[Observations | None, Indices, EitherArray],
    start: tuple[Starting, GrowthPath | None] | None,
    aims: tuple[Plan, Floor | None],
    key: Array | None,
    shown: SeriesRows,
    cells: Cells,
    span: tuple[int, int],
) -> Outcome:
    (observations, phase, growth), (first, past), (plan, floor) = sample, span, aims
    keys = [None] * 3 if key is None else [*random.split(key), random.fold_in(key, 2)]
    periods, status, row = np.arange(len(plan.shocks)), system.status, xp.array(-1)
    if observations is None:
        assert start is not None
        states, earlier = start[0].states(start[1] and start[1].levels), xp.zeros((0, len(shown.rows)))
    else:
        fitted, _, states, _, status, row = smoothed_motion(system, None, shown.rows, observations, keys[0])
        earlier = filled(shown_data(shown, observations, past)[:past], fitted)
    usual = system.replace(slope=None).on_phases(phase[past:])
    trend, is_given = system.trend(phase)[past:], ~xp.isnan(plan.shocks)
    given = xp.where(is_given, plan.shocks, 0.0)
    sized = usual if future is None else with_policy_shocks(usual, future)

    def surprises(cov: Array) -> Array:
        return xp.zeros_like(given) if keys[1] is None else draw_noise(keys[1], cov, periods) * plan.surprises

    usual_drawn = surprises(usual.shock_cov)
    drawn = usual_drawn if sized is usual else surprises(sized.shock_cov)
    floor = floor and floor._replace(level=floor.level - trend[:, floor.row])
    foreseen = future and Foreseen.of(usual, future)
    unannounced = usual if foreseen is None else foreseen.system
    is_announced = np.tile(cells.announced, (cells.length, 1))
    ahead = _Ahead(unannounced, foreseen if any(cells.announced) else None, is_announced, states, trend)

    def reported(later: Array) -> Array:
        later = later if aims[1] is None else aims[1].without_rounding(later, shown.rows)
        return shown.reported(xp.concatenate([earlier, later]), growth)

    chosen, others, arrays, unmet = given, drawn * ~is_given, {}, xp.array(-1)
    early, later = floored(usual, periods, Disturbances(states, drawn), None), floor
    if cells.conditions:
        steered = _steered(ahead, sized, cells, plan, (chosen, others), keys[2])
        chosen, others, arrays["implausibility"], unmet = steered[:4]
        if floor is not None and aims[1] is not None:
            (chosen, others), *flags = _kept_above(ahead, usual, cells, steered, aims[1])
            early, later = (
                Floored(early.disturbances, *flags),
                floor._replace(applies=periods > cells.conditions[-1][0]),
            )
    own = ahead.knowing(chosen)
    held = floored(own, periods, Disturbances(states, chosen + others), later, usual).after(early)
    baseline = floored(usual, periods, Disturbances(states, usual_drawn), floor)
    shocks, sds = held.disturbances.shocks, xp.diagonal(sized.shock_cov, axis1=1, axis2=2)
    series = reported(ahead.run_on(own, shown.rows, shocks))
    arrays |= shown.split(series[past:]) | shown.split(series[first:past], "_history") | {"shocks": shocks}
    arrays |= shown.split(
        reported(ahead.run_on(usual, shown.rows, baseline.disturbances.shocks))[past:], "_baseline"
    )
    arrays["standardised_shocks"] = xp.where(sds > 0, shocks / xp.sqrt(xp.where(sds > 0, sds, 1.0)), 0.0)
    arrays |= {} if floor is None else {"floor_binds": held.binds.astype(float)}
    of_policy = first_failure(
        future.status if future else 0,
        status_unless(xp.isfinite(unannounced.matrix).all(), Status.NOT_FINITE),
    )
    row = xp.where(status != 0, row, xp.where(of_policy != 0, _POLICY_FAILS, past + unmet))
    status = first_failure(status, of_policy, status_unless(unmet < 0, Status.SINGULAR_FORECAST))
    status, row = held.after(baseline).verdict(status, row - past)
    return outcome(arrays, status, past + row)


class _Ahead(NamedTuple):
    """The periods of the forecast, in which agents know some of the chosen shocks and none of the others."""

    unannounced: LinearSystem
    foreseen: Foreseen | None  # if any shock `is_announced`
    is_announced: np.ndarray  # (time, shock), up to the last that is chosen
    states: Array
    trend: Array

    def knowing(self, chosen: Array) -> LinearSystem:
        if self.foreseen is None:
            return self.unannounced
        return self.foreseen.knowing(chosen[: len(self.is_announced)] * self.is_announced)

    def run_on(self, system: LinearSystem, rows: Indices, shocks: Array) -> Array:
        disturbances = Disturbances(self.states, shocks)
        return simulate(system.on_series(rows), np.arange(len(shocks)), disturbances) + self.trend[:, rows]

    def paths(self, rows: Indices, chosen: Array, others: Array | float) -> Array:
        return self.run_on(self.knowing(chosen), rows, chosen + others)

    def responses(self, rows: Indices, impulses: Array, are_chosen: bool) -> Array:
        """(time, series, case): how `paths` change with `impulses` (time, shock, case), until those end."""
        system, (periods, _, cases) = self.unannounced.on_series(rows), impulses.shape
        if are_chosen and self.foreseen is not None:
            # The change in each constant acts as one more shock.
            effects = self.foreseen.effects(impulses * self.is_announced[0, :, None], rows)
            units = np.tile(np.eye(effects.shape[1]), (len(system.matrix), 1, 1))
            system = system.replace(matrix=xp.concatenate([system.matrix, units], axis=2))
            impulses = xp.concatenate([impulses, effects], axis=1)
        disturbances = Disturbances(xp.zeros((len(self.states), cases)), impulses)
        return simulate(system, np.arange(periods), disturbances, 0.0)


class _Steered(NamedTuple):
    chosen: Array  # (time, shock), the given ones and those that meet the conditions
    others: Array
    measures: Array
    unmet: Array  # the first condition that is, or -1
    gain: Array  # (control, condition): the most likely controls that move each condition by 1


def _kept_above(
    ahead: _Ahead, usual: LinearSystem, cells: Cells, steered: _Steered, floor: Floor
) -> tuple[tuple[Array, Array], Array, Array]:
    """The chosen shocks and the others, which hold the floor up to the last condition and still meet all.

    Also when the floor binds, and when it cannot be held.
    """
    (when, series), horizon = np.array(cells.conditions).T, len(steered.chosen)
    (periods, columns), count = np.array(cells.controls, int).reshape(-1, 2).T, when[-1] + 1
    rows, position = np.unique(series, return_inverse=True)
    has_condition = at(xp.zeros(count, int))[when].add(series == floor.row) > 0
    shocks, slack = (steered.chosen, steered.others), xp.zeros(horizon, bool)
    rate, size = xp.array([floor.row]), (max(count, periods.max(initial=0) + 1), shocks[0].shape[1], count)

    def held() -> tuple[tuple[Array, Array], Array, Array]:
        # A unit of the policy shock in each period, and the chosen shocks that undo its effect on conditions.
        units = at(xp.zeros(size))[np.arange(count), floor.shock, np.arange(count)].set(1.0)
        moved = ahead.responses(rows, units, False)[when, position]
        offsets = at(xp.zeros(size))[periods, columns].set(-steered.gain @ moved)
        responses = (ahead.responses(rate, units, False) + ahead.responses(rate, offsets, True))[:count, 0]
        direct = usual.impact[:count, floor.row, floor.shock]
        amounts, binds, stuck = holding(gaps, responses, ~has_condition, direct)
        chosen, others = (
            at(own)[: size[0]].add(by_unit @ amounts)
            for own, by_unit in zip(shocks, (offsets, units), strict=True)
        )
        return (chosen, others), xp.pad(binds, (0, horizon - count)), xp.pad(stuck, (0, horizon - count))

    gaps = (ahead.paths(rate, *shocks)[:, 0] - floor.level)[:count]
    return replace_if(xp.any((gaps < 0) & ~has_condition), held, (shocks, slack, slack))


def _steered(
    ahead: _Ahead,
    usual: LinearSystem,
    cells: Cells,
    plan: Plan,
    shocks: tuple[Array, Array],
    key: Array | None,
) -> _Steered:
    (given, others), (when, series), is_range = shocks, np.array(cells.conditions).T, np.array(cells.ranges)
    periods, columns = np.array(cells.controls, int).reshape(-1, 2).T
    rows, position = np.unique(series, return_inverse=True)
    cov = usual.shock_cov[periods[:, None], columns[:, None], columns] * (periods[:, None] == periods)
    # A shock without variance moves only if it is told to, and then counts in its own units.
    root = square_root(cov + xp.diag((xp.diagonal(cov) == 0) & xp.asarray(plan.told)[columns]))
    drawn, others = others[periods, columns], at(others)[periods, columns].set(0.0)

    def values(controls: Array, others: Array | float) -> Array:
        return ahead.paths(rows, at(given)[periods, columns].add(controls), others)[when, position]

    size = max(when[-1], periods.max(initial=0)) + 1, given.shape[1], len(periods)
    responses = ahead.responses(rows, at(xp.zeros(size))[periods, columns].set(root), True)[when, position]
    responses = xp.pad(responses, ((0, 0), (0, max(len(when) - len(periods), 0))))
    free = values(xp.zeros(len(periods)), 0.0)
    basis, triangle = Factored.of(responses)
    sizes = xp.maximum(
        xp.linalg.norm(responses, axis=1), 1e-3 * xp.sqrt(usual.gross_variances()[when, series])
    )
    unmet = ~(xp.abs(xp.diagonal(triangle)) > _UNMOVED * sizes)
    basis, triangle = basis[: len(periods)], xp.where(unmet.any(), np.eye(len(when)), triangle)
    needed = most_likely(triangle, xp.subtract(plan.low, free), xp.subtract(plan.high, free), is_range)
    controls = root @ basis @ needed
    if key is not None:
        # The part of the drawn shocks that moves no condition stays.
        standard = random.normal(random.fold_in(key, 1), drawn.shape) * (drawn != 0)
        standard = standard - basis @ (standard @ basis)
        here = values(root @ standard, others)
        controls = root @ (
            standard
            + basis
            @ drawn_within(key, triangle, xp.subtract(plan.low, here), xp.subtract(plan.high, here), is_range)
        )
    distance = xp.sqrt(xp.sum(needed**2) + 1e-300)
    chance = special.gammaincc(len(when) / 2, distance**2 / 2)
    measures = xp.stack([distance, chance, xp.max(xp.abs(basis @ needed), initial=0.0)])
    chosen, first = at(given)[periods, columns].add(controls), xp.where(unmet.any(), xp.argmax(unmet), -1)
    return _Steered(chosen, others, measures, first, root @ basis @ inverse(triangle))
