"""The shocks of a scenario in linear dynamics: given ones, and chosen ones that meet conditions."""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, random, special, xp
from jaxdsge.dynamics.floors import Floor, Floored, floored, holding
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.steering import Factored, drawn_within, most_likely
from jaxdsge.engine.dense import inverse
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, square_root
from jaxdsge.jax_tools import EitherArray, replace_if

MEASURES = ("distance", "p_value", "largest_shock")
_UNMOVED = 1e-9  # a condition's response, against its response to all the chosen shocks, or its usual size


class Cells(NamedTuple):
    """Plain positions, on which the shapes of arrays depend. Each is (period, column)."""

    conditions: tuple[tuple[int, int], ...]  # columns are those of `all_series`
    ranges: tuple[bool, ...]
    controls: tuple[tuple[int, int], ...]
    announced: tuple[bool, ...]  # by shock
    length: int  # of the periods up to the last with a chosen or given shock

    def announced_part(self, chosen: Array) -> Array | None:
        return chosen[: self.length] * np.array(self.announced) if any(self.announced) else None


class Plan(NamedTuple):
    low: EitherArray  # of each condition
    high: EitherArray
    shocks: EitherArray  # (horizon, shock), NaN where not given
    surprises: np.ndarray  # the shocks that are drawn
    told: np.ndarray  # the shocks that may meet conditions even where they have no variance


class Met(NamedTuple):
    held: Floored  # with all the shocks
    announced: Array | None
    measures: Array  # the `MEASURES` of the shocks that meet the conditions
    unmet: Array  # the first condition that is, or -1

    @property
    def disturbances(self) -> Disturbances:
        return self.held.disturbances


class Scenario(NamedTuple):
    cells: Cells
    plan: Plan
    floor: Floor | None
    states: Array  # before the first period
    drawn: Array  # (time, shock): the random shocks, or zeros
    usual: LinearSystem  # with a phase for each period; it tells a small effect from rounding
    key: Array | None

    @property
    def given(self) -> tuple[Array, Array]:
        """The given shocks, and the drawn ones that are left."""
        is_given = ~xp.isnan(self.plan.shocks)
        return xp.where(is_given, self.plan.shocks, 0.0), self.drawn * ~is_given

    @property
    def unsteered(self) -> Met:
        chosen, others = self.given
        held = Floored.slack(Disturbances(self.states, chosen + others))
        return Met(held, self.cells.announced_part(chosen), xp.zeros(len(MEASURES)), xp.array(-1))

    def met_in(self, linear: Linear, last: Met) -> Met:
        (chosen, others), found, floor = self.given, self.unsteered, self.floor
        early = found.held
        if self.cells.conditions:
            steered = _steered(linear, self)
            chosen, others = steered.chosen, steered.others
            found = found._replace(measures=steered.measures, unmet=steered.unmet)
            if floor is not None:
                (chosen, others), *flags = _kept_above(linear, self, steered, floor)
                early = Floored(early.disturbances, *flags)
                floor = floor.replace(applies=np.arange(len(chosen)) > self.cells.conditions[-1][0])
        announced = self.cells.announced_part(chosen)
        disturbances = Disturbances(self.states, chosen + others)
        held = floored(linear.knowing(announced).system, linear.phase, disturbances, floor, self.usual)
        return found._replace(held=held.after(early), announced=announced)

    def series(self, linear: Linear, rows: Indices, chosen: Array, others: Array | float) -> Array:
        """Agents know some of the `chosen` shocks, and none of the `others`."""
        knowing = linear.knowing(self.cells.announced_part(chosen))
        return knowing.simulate(rows, Disturbances(self.states, chosen + others)).series


class _Steered(NamedTuple):
    chosen: Array  # (time, shock), the given ones and those that meet the conditions
    others: Array
    measures: Array
    unmet: Array  # the first condition that is, or -1
    gain: Array  # (control, condition): the most likely controls that move each condition by 1


def _kept_above(
    linear: Linear, scenario: Scenario, steered: _Steered, floor: Floor
) -> tuple[tuple[Array, Array], Array, Array]:
    """The chosen shocks and the others, which hold the floor up to the last condition and still meet all.

    Also when the floor binds, and when it cannot be held.
    """
    cells, is_announced = scenario.cells, np.array(scenario.cells.announced)
    (when, series), horizon = np.array(cells.conditions).T, len(steered.chosen)
    (periods, columns), count = np.array(cells.controls, int).reshape(-1, 2).T, when[-1] + 1
    rows, position = np.unique(series, return_inverse=True)
    has_condition = at(xp.zeros(count, int))[when].add(series == floor.row) > 0
    shocks, slack = (steered.chosen, steered.others), xp.zeros(horizon, bool)
    rate, size = xp.array([floor.row]), (max(count, periods.max(initial=0) + 1), shocks[0].shape[1], count)

    def held() -> tuple[tuple[Array, Array], Array, Array]:
        # A unit of the policy shock in each period, and the chosen shocks that undo its effect on conditions.
        units = at(xp.zeros(size))[np.arange(count), floor.shock, np.arange(count)].set(1.0)
        moved = linear.slopes(rows, units)[when, position]
        offsets = at(xp.zeros(size))[periods, columns].set(-steered.gain @ moved)
        responses = (linear.slopes(rate, units) + linear.slopes(rate, offsets, is_announced))[:count, 0]
        direct = scenario.usual.impact[:count, floor.row, floor.shock]
        amounts, binds, stuck = holding(gaps, responses, ~has_condition, direct)
        chosen, others = (
            at(own)[: size[0]].add(by_unit @ amounts)
            for own, by_unit in zip(shocks, (offsets, units), strict=True)
        )
        return (chosen, others), xp.pad(binds, (0, horizon - count)), xp.pad(stuck, (0, horizon - count))

    gaps = (scenario.series(linear, rate, *shocks)[:, 0] - floor.level)[:count]
    return replace_if(xp.any((gaps < 0) & ~has_condition), held, (shocks, slack, slack))


def _steered(linear: Linear, scenario: Scenario) -> _Steered:
    cells, plan, key, (given, others) = scenario.cells, scenario.plan, scenario.key, scenario.given
    (when, series), is_range = np.array(cells.conditions).T, np.array(cells.ranges)
    shock_cov = linear.system.shock_cov[linear.phase]
    periods, columns = np.array(cells.controls, int).reshape(-1, 2).T
    rows, position = np.unique(series, return_inverse=True)
    cov = shock_cov[periods[:, None], columns[:, None], columns] * (periods[:, None] == periods)
    # A shock without variance moves only if it is told to, and then counts in its own units.
    root = square_root(cov + xp.diag((xp.diagonal(cov) == 0) & xp.asarray(plan.told)[columns]))
    drawn, others = others[periods, columns], at(others)[periods, columns].set(0.0)

    def values(controls: Array, others: Array | float) -> Array:
        return scenario.series(linear, rows, at(given)[periods, columns].add(controls), others)[
            when, position
        ]

    size = max(when[-1], periods.max(initial=0)) + 1, given.shape[1], len(periods)
    impulses = at(xp.zeros(size))[periods, columns].set(root)
    responses = linear.slopes(rows, impulses, np.array(cells.announced))[when, position]
    responses = xp.pad(responses, ((0, 0), (0, max(len(when) - len(periods), 0))))
    free = values(xp.zeros(len(periods)), 0.0)
    basis, triangle = Factored.of(responses)
    gross = scenario.usual.replace(shock_cov=shock_cov).gross_variances()[when, series]
    sizes = xp.maximum(xp.linalg.norm(responses, axis=1), 1e-3 * xp.sqrt(gross))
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
