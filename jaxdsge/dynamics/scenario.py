"""The shocks of a scenario: given ones, and chosen ones that meet conditions."""

import math
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, random, special, tree, xp
from jaxdsge.dynamics.floors import MISSED, Floor, Floored, floored, holding
from jaxdsge.dynamics.kinks import Visits
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.steering import Factored, Ranges
from jaxdsge.engine.dense import inverse
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, square_root
from jaxdsge.jax_tools import EitherArray, replace_if, select
from jaxdsge.status import Status

MEASURES = ("distance", "p_value", "largest_shock")
OF_A_CONDITION = (Status.SINGULAR_FORECAST, Status.BEYOND_BOUND)  # their row counts conditions, not periods
_SPARED = 1e-6  # of a spare control: by more than this its condition is not met without it
_REDRAWN = 3  # rounds in which values are drawn within ranges, where they jump with the regimes


class Cells(NamedTuple):
    """Plain positions, on which the shapes of arrays depend. Each is (period, column)."""

    conditions: tuple[tuple[int, int], ...]  # columns are those of `all_series`
    ranges: tuple[bool, ...]
    controls: tuple[tuple[int, int], ...]
    announced: tuple[bool, ...]  # by shock
    length: int  # of the periods up to the last with a chosen or given shock

    @property
    def of_conditions(self) -> tuple[np.ndarray, np.ndarray]:
        when, series = np.array(self.conditions, int).reshape(-1, 2).T
        return when, series

    @property
    def of_controls(self) -> tuple[np.ndarray, np.ndarray]:
        periods, shocks = np.array(self.controls, int).reshape(-1, 2).T
        return periods, shocks

    @property
    def rows(self) -> np.ndarray:
        """The series that have conditions."""
        return np.unique(self.of_conditions[1])

    def among(self, series: Array) -> Array:
        """The conditions' entries in `series` (time, these `rows`, ...)."""
        when, rows = self.of_conditions
        return series[when, np.searchsorted(self.rows, rows)]


class Plan(NamedTuple):
    low: EitherArray  # of each condition
    high: EitherArray
    shocks: EitherArray  # (horizon, shock), NaN where not given
    surprises: np.ndarray  # the shocks that are drawn
    told: np.ndarray  # the shocks that may meet conditions even where they have no variance
    known: EitherArray | None = None  # (period, shock): foreseen besides, perhaps beyond the horizon


class Controls(NamedTuple):
    """Along a last axis, what a unit of each standard normal control adds to these."""

    shocks: Array  # (time, shock), in the first periods
    states: Array  # their first-order parts before the first period
    errors: Array  # with which the conditions are seen

    @classmethod
    def of(cls, dynamics: Dynamics, cells: Cells, told: np.ndarray) -> "Controls":
        """The shocks that may move."""
        (periods, columns), system, count = cells.of_controls, dynamics.system, len(cells.controls)
        shock_cov = system.shock_cov[dynamics.phase]
        cov = shock_cov[periods[:, None], columns[:, None], columns] * (periods[:, None] == periods)
        # A shock without variance moves only if it is told to, and then counts in its own units.
        root = square_root(cov + xp.diag((xp.diagonal(cov) == 0) & xp.asarray(told)[columns]))
        length = 1 + max(cells.of_conditions[0].max(initial=0), periods.max(initial=0))
        shocks = at(xp.zeros((length, shock_cov.shape[1], count)))[periods, columns].set(root)
        return cls(shocks, xp.zeros((system.sizes[1], count)), xp.zeros((len(cells.conditions), count)))

    @property
    def size(self) -> int:
        return self.errors.shape[1]

    def with_more(self, states: Array, errors: Array) -> "Controls":
        """After these, controls for the columns of `states`, and then for those of `errors`."""
        first, second = states.shape[1], errors.shape[1]
        return Controls(
            xp.pad(self.shocks, ((0, 0), (0, 0), (0, first + second))),
            xp.concatenate([self.states, xp.pad(states, ((0, 0), (0, second)))], axis=1),
            xp.concatenate([self.errors, xp.pad(errors, ((0, 0), (first, 0)))], axis=1),
        )


class Steered(NamedTuple):
    """How the conditions are met, and what the next round of a search needs to know."""

    controls: Array
    measures: Array  # the `MEASURES` of the controls
    unmet: Array  # for each condition, whether no control moves it as far as it must
    is_beyond: Array  # and whether it lies beyond a bound
    drawn: Array  # and its value, if that is drawn within a range
    visits: Visits
    rounds: Array


class Met(NamedTuple):
    held: Floored  # with all the shocks
    announced: Array | None
    steered: Steered

    @property
    def disturbances(self) -> Disturbances:
        return self.held.disturbances

    @property
    def is_stuck(self) -> Array:
        return self.held.is_stuck | xp.any(self.steered.unmet | self.steered.is_beyond)


class Scenario(NamedTuple):
    cells: Cells
    plan: Plan
    controls: Controls
    floor: Floor | None
    states: Array  # before the first period
    drawn: Array  # (time, shock): the random shocks, or zeros
    usual: LinearSystem  # with a phase for each period; it tells a small effect from rounding
    key: Array | None

    def run_in(self, dynamics: Dynamics, rows: Indices, expected: bool) -> tuple[Paths, Steered]:
        """Its paths, as they are simulated or `expected`; and the controls behind them."""
        cells, floor, (met, settled) = self.cells, self.floor, self._searched(dynamics, expected)
        informed, held, steered = dynamics.knowing(met.announced), met.held, met.steered
        along = informed.expect if expected else informed.simulate
        paths, missed = along(rows, met.disturbances), xp.zeros(len(cells.conditions), bool)
        if cells.conditions and not dynamics.effects_add_up:
            missed = self._missed(along(cells.rows, met.disturbances).series, steered.controls)
        if floor is not None and not dynamics.effects_add_up:
            held = held.checked(along(xp.array([floor.row]), met.disturbances), floor, self.usual)
        # Why no shocks were found says more than what then became of the path.
        verdict = paths._replace(status=dynamics.system.status, row=xp.array(-1))
        verdict = verdict.failing_where(xp.append(steered.is_beyond, False), Status.BEYOND_BOUND)
        verdict = verdict.failing_where(xp.append(steered.unmet, False), Status.SINGULAR_FORECAST)
        if cells.conditions:
            verdict = verdict.failing_where(settled[None] != 0, Status.UNSETTLED_SHOCKS)
        paths = verdict.failing_with(paths.status, paths.row)
        paths = paths.failing_where(xp.append(missed, False), Status.SINGULAR_FORECAST)
        if floor is not None:
            paths = held.shown_in(paths).failing_where(settled[None] != 0, Status.UNHELD_FLOOR)
        return paths, steered

    def _searched(self, dynamics: Dynamics, expected: bool) -> tuple[Met, Array]:
        if self.floor is None and not self.cells.conditions:
            return self._unsteered(), xp.array(0)
        if self.floor is not None or dynamics.effects_add_up:
            return dynamics.meet(self._met_in, self._unsteered(), expected)
        # Later surprises do not bear on the conditions, and a spiral that they set off is no fault of those.
        early = np.arange(max(len(self.controls.shocks), self.cells.length))
        plan = self.plan._replace(shocks=self.plan.shocks[early])
        cut = self._replace(plan=plan, drawn=self.drawn[early], usual=self.usual.on_phases(early))
        met, status = dynamics.meet(cut._met_in, cut._unsteered(), expected)
        disturbances, announced = self._causes(met.steered.controls, self._others)
        return Met(Floored.slack(disturbances), announced, met.steered), status

    def _missed(self, series: Array, controls: Array) -> Array:
        values = self.cells.among(series) + self.controls.errors @ controls
        tie = MISSED * (abs(values) + xp.sqrt(self.usual.gross_variances()[self.cells.of_conditions]))
        return ~((values >= self.plan.low - tie) & (values <= self.plan.high + tie))

    @property
    def _others(self) -> Array:
        """The drawn shocks that are neither given nor chosen."""
        return at(self.drawn * xp.isnan(self.plan.shocks))[self.cells.of_controls].set(0.0)

    def _causes(self, controls: Array, others: Array | float) -> tuple[Disturbances, Array | None]:
        """With the part that agents know: some of the given and chosen shocks, and none of the `others`."""
        (cells, plan), (shocks, states, _) = self[:2], self.controls
        chosen = at(xp.where(xp.isnan(plan.shocks), 0.0, plan.shocks))[: len(shocks)].add(shocks @ controls)
        announced = chosen[: cells.length] * np.array(cells.announced) if any(cells.announced) else None
        if plan.known is not None:
            known = xp.pad(plan.known, ((0, max(len(chosen) - len(plan.known), 0)), (0, 0)))
            chosen = chosen + known[: len(chosen)]
            announced = known if announced is None else at(known)[: len(announced)].add(announced)
        moved = _as_first(states @ controls, math.prod(self.states.shape[-2:])).reshape(
            self.states.shape[-2:]
        )
        return Disturbances(self.states + moved, chosen + others), announced

    def _series(self, linear: Linear, rows: Indices, controls: Array, others: Array | float) -> Array:
        disturbances, announced = self._causes(controls, others)
        return linear.knowing(announced).simulate(rows, _for_linear(disturbances)).series

    def _slopes(self, linear: Linear, rows: Indices, controls: Controls) -> Array:
        initial = _as_first(controls.states, linear.system.sizes[1])
        return linear.slopes(rows, controls.shocks, np.array(self.cells.announced), initial)

    def _standard(self) -> Array:
        """The drawn controls, before any condition."""
        if self.key is None:
            return xp.zeros(self.controls.size)
        is_drawn = self.drawn[self.cells.of_controls] != 0
        return random.normal(random.fold_in(self.key, 1), is_drawn.shape) * is_drawn

    def _unsteered(self) -> Met:
        count, controls = len(self.cells.conditions), self._standard()
        disturbances, announced = self._causes(controls, self._others)
        no, visits = xp.zeros(count, bool), Visits.none(len(controls) + count)
        steered = Steered(controls, xp.zeros(len(MEASURES)), no, no, xp.zeros(count), visits, xp.array(0))
        return Met(Floored.slack(disturbances), announced, steered)

    def _met_in(self, linear: Linear, last: Met) -> Met:
        steered, others = last.steered, self._others
        floor, early = self.floor and self.floor.beside(linear.bounds), Floored.slack(last.disturbances)
        if self.cells.conditions:
            steered, gain = self._steered(linear, steered)
            if floor is not None:
                controls, others, *flags = self._kept_above(linear, steered.controls, gain, floor)
                steered, early = steered._replace(controls=controls), Floored(early.disturbances, *flags)
                floor = floor.replace(
                    applies=floor.applies & (np.arange(len(others)) > self.cells.conditions[-1][0])
                )
        disturbances, announced = self._causes(steered.controls, others)
        held = Floored.slack(disturbances)
        if floor is not None:
            system = linear.knowing(announced).system
            held = floored(system, linear.phase, _for_linear(disturbances), floor, self.usual)
        return Met(held.after(early).starting_from(disturbances.initial), announced, steered)

    def _steered(self, linear: Linear, last: Steered) -> tuple[Steered, Array]:
        """With the gain (control, condition): the most likely controls that move each condition by 1."""
        cells, count, plan, bounds = self.cells, self.controls.size, self.plan, linear.bounds
        responses = cells.among(self._slopes(linear, cells.rows, self.controls)) + self.controls.errors
        usual = self.usual.replace(shock_cov=linear.system.shock_cov[linear.phase]).gross_variances()
        factored, unmet = Factored.checked(responses, xp.sqrt(usual[cells.of_conditions]), bounds is not None)
        is_range, is_beyond = np.array(cells.ranges), last.is_beyond
        wanted = Ranges(factored.rows, xp.asarray(plan.low), xp.asarray(plan.high), is_range)
        if bounds is not None:
            wanted, is_beyond = bounds.on_shadows(cells.of_conditions, wanted)

        def values(others: Array | float) -> Array:
            return cells.among(self._series(linear, cells.rows, xp.zeros(count), others))

        left = wanted.less(values(0.0))
        needed = change = factored.shortest(left)
        standard, drawn, visits = xp.pad(self._standard(), (0, len(is_range))), last.drawn, last.visits
        if self.key is not None:
            # The part of the drawn controls that moves no condition stays.
            start = values(self._others) + factored.rows @ standard
            if is_range.any():
                fresh = start + factored.drawn(self.key, standard, wanted.less(start), is_range)
                drawn = fresh if bounds is None else xp.where(last.rounds < _REDRAWN, fresh, drawn)
                wanted = wanted.fixing(is_range, drawn)
            left = wanted.less(start)
            change = factored.shortest(left)
        if bounds is not None:
            unmet = unmet | (abs(change[count:]) > _SPARED)
            change, later = visits.at_kink(change, left, factored.basis)
            visits = select(unmet.any(), visits, later)
        controls, measures = (
            (standard + change)[:count],
            _measures(change if self.key is None else needed, len(is_range)),
        )
        steered = Steered(controls, measures, unmet, is_beyond, drawn, visits, last.rounds + 1)
        return steered, factored.basis[:count] @ inverse(factored.root)

    def _kept_above(
        self, linear: Linear, controls: Array, gain: Array, floor: Floor
    ) -> tuple[Array, Array, Array, Array]:
        """The controls and the other shocks that hold the floor up to the last condition, and still meet all.

        Also when the floor binds, and when it cannot be held.
        """
        cells, others, rate = self.cells, self._others, xp.array([floor.row])
        (when, series), later = cells.of_conditions, len(others) - cells.conditions[-1][0] - 1
        count, slack = len(others) - later, xp.zeros(len(others), bool)
        applies = floor.applies[:count] & (at(xp.zeros(count, int))[when].add(series == floor.row) == 0)

        def held() -> tuple[Array, Array, Array, Array]:
            # A unit of the policy shock in each period, and the controls that undo its effect on conditions.
            units = np.eye(count)[:, None] * (np.arange(others.shape[1]) == floor.shock)[:, None]
            offsets = -gain @ cells.among(linear.slopes(cells.rows, units))
            undoing = self._slopes(linear, rate, tree.map(lambda each: each @ offsets, self.controls))
            responses = (linear.slopes(rate, units) + undoing[:count])[:, 0]
            direct = self.usual.impact[:count, floor.row, floor.shock]
            amounts, binds, stuck = holding(gaps, responses, applies, direct)
            shocks = at(others)[:count, floor.shock].add(amounts)
            return controls + offsets @ amounts, shocks, xp.pad(binds, (0, later)), xp.pad(stuck, (0, later))

        gaps = (self._series(linear, rate, controls, others)[:, 0] - floor.level)[:count]
        return replace_if(xp.any((gaps < 0) & applies), held, (controls, others, slack, slack))


def _as_first(states: Array, count: int) -> Array:
    """These as the first of so many states."""
    return xp.pad(states, ((0, count - len(states)), *[(0, 0)] * (states.ndim - 1)))


def _for_linear(disturbances: Disturbances) -> Disturbances:
    """A linearisation has the mean of several sets of states, as one vector."""
    initial = disturbances.initial
    return disturbances._replace(initial=initial if initial.ndim == 1 else initial.mean(axis=0).ravel())


def _measures(controls: Array, conditions: int) -> Array:
    distance = xp.sqrt(xp.sum(controls**2) + 1e-300)
    return xp.stack([distance, special.gammaincc(conditions / 2, distance**2 / 2), xp.max(xp.abs(controls))])
