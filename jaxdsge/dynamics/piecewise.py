"""A model with occasionally binding constraints, which is linear once its regimes are found."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from jaxdsge.arrays import Array, at, random, step, stop_gradient, tree, xp
from jaxdsge.dynamics.conditioning import History, Window, given_conditions
from jaxdsge.dynamics.filtered import FilteredStates, Simulation
from jaxdsge.dynamics.first_order_density import PiecewiseDensity
from jaxdsge.dynamics.floors import Floor, Floored
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Observations, Sample, all_series
from jaxdsge.dynamics.sample_system import as_inverted, initial_states, system_of, with_known_shocks
from jaxdsge.dynamics.shadows import Bounds, ShadowsForeseen, with_shadows
from jaxdsge.filters.bound_data import Holding, read_bounds
from jaxdsge.filters.bounded_smoother import smooth_under_constraints
from jaxdsge.filters.doubts import Doubts
from jaxdsge.filters.linear_system import CANCELLED, Indices, LinearSystem
from jaxdsge.filters.piecewise import added_rules, given_regimes, piecewise_paths, spells, under_constraints
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import first_failure, product_without_rounding, replace_if
from jaxdsge.model import Model
from jaxdsge.model.lower_bound import bounded_series
from jaxdsge.solvers import regimes as solver
from jaxdsge.solvers.announced import knowing, knowing_any
from jaxdsge.system.policy import Foreseen, Future
from jaxdsge.system.regime_tables import (
    full_piecewise,
    furthest_lead,
    regime_failure,
    regime_filter,
    under_policy,
)


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Piecewise(Dynamics):
    tables: solver.Piecewise
    regime_filter: RegimeFilter | None  # None if the constraints have no part in the data
    past: int = dataclasses.field(metadata={"static": True})  # how many periods have data
    foreseen: Foreseen | None = None  # what announced shocks would change where nothing binds
    announced: Array | None = None  # (phase, shock): those that the tables' constants hold
    doubts: Doubts | None = None  # about a policy
    window: Window | None = None  # of any conditions
    in_history: "Piecewise | None" = None  # if only the other constraints, before the last, hold in the data
    filters_conditions: bool = dataclasses.field(default=False, metadata={"static": True})

    simulates_errors = False

    @classmethod
    def suits(cls, model: Model) -> bool:
        return bool(model.constraints)

    @classmethod
    def posterior_density(cls, model: Model) -> PiecewiseDensity:
        return PiecewiseDensity(model)

    @classmethod
    def solved(cls, sample: Sample, vector: Array, key: Array | None = None) -> Self:
        model, phases = sample.model, sample.timeline.phases
        observations, choice = sample.observations(), None
        if sample.data is not None and not sample.slack_history:
            assert observations is not None
            series = tuple(all_series(model)[row] for row in observations.rows)
            choice = regime_filter(model, series, phases, sample.data, sample.periods)
        system, phase = system_of(sample, vector, key, needs_start=choice is None or choice.partners is None)
        tables = full_piecewise(model, vector, phases, sample.timeline.kinds)
        assert tables is not None
        count = len(system.matrix)
        # Exact conditions repeat the timeline's phases.
        tables = tables.on_phases(np.arange(count) % sample.timeline.phase_count)
        if sample.known_shocks is not None:
            later = phase[sample.past :][: len(sample.known_shocks)]
            tables = _with_known(tables, count, later, sample.known_shocks)
            system, phase = with_known_shocks(sample, vector, system, phase)
        own = cls(system, phase, observations, initial_states(sample, vector), tables, choice, sample.past)
        own = own.replace(window=Window.of(sample), filters_conditions=_tell_regimes(sample, choice))
        if not (sample.slack_history and sample.history_model.constraints):
            return own
        earlier = sample.replace(model=sample.history_model, slack_history=False, conditions=None)
        return own.replace(in_history=cls.solved(earlier, vector, key))

    @classmethod
    def failure(cls, model: Model, status: int, where: str) -> str | None:
        return regime_failure(model, status, where)

    def simulate(self, rows: Indices, disturbances: Disturbances) -> Paths:
        return self._along(rows, disturbances, None)

    def _along(self, rows: Indices, disturbances: Disturbances, given: solver.Regimes | None) -> Paths:
        chosen, phase = self.system.on_series(rows), self.phase[: len(disturbances.shocks)]
        surprises = disturbances
        if self.announced is not None:
            direct = xp.einsum("tij,tj->ti", chosen.impact, self.announced)
            chosen = chosen.replace(matrix=at(chosen.matrix)[:, :, 0].add(direct))
            surprises = disturbances._replace(shocks=disturbances.shocks - self.announced[phase])
        tables = self.tables.on_series(rows)
        if self.doubts is None:
            series, states, regimes = piecewise_paths(chosen, tables, surprises, given, phase)
        else:
            series, states, regimes = self.doubts.paths(chosen, tables, surprises, phase)
        series, lengths = series + chosen.trend(phase), spells(self.tables, regimes.patterns)
        return Paths(series, disturbances, states[-1], lengths, regimes.status, regimes.row)

    def _by_period(self, rows: Indices, periods: int) -> tuple[LinearSystem, solver.Piecewise]:
        """For these series, with a phase for each of the first periods."""
        assert self.announced is None
        phase = self.phase[:periods]
        return self.system.on_phases(phase).on_series(rows), self.tables.on_phases(phase).on_series(rows)

    def regimes_wander(self) -> Array:
        tables, unit_roots = stop_gradient((self.tables, self.system.start.unit_roots))
        slack = tables.by_block(tables.tables)[tables.blocks[0], 0, : tables.forms, 1 : 1 + tables.states]
        return xp.any(product_without_rounding(slack, xp.asarray(unit_roots), CANCELLED) != 0)

    def smooth(self, rows: Indices, key: Array | None, floor: Floor | None = None) -> Paths:
        """Given the regimes that the filter found in the data."""
        if self.regime_filter is None:
            return self._after_slack_history(rows, key, floor)
        if (window := self.window) is not None and not self.filters_conditions:
            return self._searched(rows, window, key, floor)
        found = self._smoothed(key)
        paths = self._along(rows, *found)._replace(status=found[1].status)
        if floor is None or window is None:
            return paths

        def held() -> Paths:
            assert self.observations is not None
            start = (
                found[0].shocks[self.past :],
                window.among(self._along(self.observations.rows, *found).series),
            )
            return given_conditions(self, rows, window, self._history(rows, *found), start, floor)

        rate = self._along(xp.array([floor.row]), *found)
        is_low = floor.until(len(paths.series)).is_above(rate, self.system).any()
        return replace_if(is_low & (paths.status == 0), held, Floored.slack(found[0]).shown_in(paths))

    def _searched(self, rows: Indices, window: Window, key: Array | None, floor: Floor | None) -> Paths:
        """A filter would settle each period's regime for all draws, before it saw later conditions."""
        assert self.observations is not None
        history = self._history(rows, *self._without_conditions()._smoothed(key, self.past))
        paths = given_conditions(self, rows, window, history, window.unconditional(self, key), floor)
        # The least shocks that bring a series to its bound leave a tie, which counts as it does in data.
        y, observed, _ = self.observations
        slack, tables = self._by_period(observed, len(y))
        y, exact = y - slack.trend(np.arange(len(y))), np.zeros(len(observed))
        known = read_bounds(Holding.of(slack, tables), tables, y, exact, self.past, False).known
        at_bound = tables.bits(known.binding[:, 0])
        tied = {name: xp.maximum(paths.spells[name], at_bound) for name in ("binds", "duration")}
        return paths._replace(spells=paths.spells | tied)

    def _without_conditions(self) -> Self:
        """Their rows stay, so that the random numbers are those of the linear model."""
        assert self.observations is not None
        y = self.observations.y
        y = xp.where(np.arange(len(y))[:, None] < self.past, y, xp.nan)
        return self.replace(observations=self.observations._replace(y=y))

    def _smoothed(self, key: Array | None, past: int | None = None) -> tuple[Disturbances, solver.Regimes]:
        assert self.observations is not None and self.regime_filter is not None
        y, observed, _ = self.observations
        given = self._by_period(observed, len(y))
        return smooth_under_constraints(*given, y, self.regime_filter, key, past or len(y))

    def _history(self, rows: Indices, disturbances: Disturbances, regimes: solver.Regimes) -> History:
        """Over the periods of the data, whose regimes stay as they are."""
        assert self.observations is not None
        y, observed, _ = self.observations if self.window is None else self.window.data(self.observations)
        (slack, tables), patterns = self._by_period(observed, self.past), regimes.patterns[: self.past]
        early = disturbances._replace(shocks=disturbances.shocks[: self.past])
        system, y = given_regimes(slack, tables, patterns), Holding.of(slack, tables).informative(y, patterns)
        if self.regime_filter is not None and self.regime_filter.partners is not None:
            system = as_inverted(system, self.regime_filter.partners[: y.shape[1]], y)
        return History(
            self._along(rows, early, regimes._replace(patterns=patterns)),
            given_regimes(*self._by_period(rows, self.past), patterns),
            system,
            np.arange(self.past),
            y,
        )

    def _after_slack_history(self, rows: Indices, key: Array | None, floor: Floor | None) -> Paths:
        assert self.observations is not None
        if self.in_history is not None:
            found = self.in_history._smoothed(None if key is None else random.fold_in(key, 3))
            history = self.in_history._history(rows, *found)
            history = history._replace(paths=history.paths._replace(spells={}))
        else:
            slack = Linear(self.system, self.phase, self._without_conditions().observations, None)
            (initial, shocks), status, row = slack.smoothed(key)
            paths = slack.simulate(rows, Disturbances(initial, shocks[: self.past]))
            history = History.to_first_order(self, rows, paths._replace(status=status, row=row), self.window)
        if self.window is None:
            return history.paths
        return given_conditions(self, rows, self.window, history, self.window.unconditional(self, key), floor)

    def _as_filtered(self) -> tuple[Linear, Array]:
        """Given the regimes that the filter finds, and without the cells they pin; and a failure's row."""
        assert self.observations is not None and self.regime_filter is not None
        y, rows, states = self.observations
        system, y, regimes = under_constraints(*self._by_period(rows, len(y)), y, self.regime_filter)
        seen = Observations(y, np.arange(len(rows)), states)
        return Linear(system, np.arange(len(y)), seen, None), regimes.row

    def filter(self, origins: Indices, simulation: Simulation) -> FilteredStates:
        assert self.observations is not None and self.regime_filter is not None
        (linear, row), periods = self._as_filtered(), len(self.phase)
        slack, tables = self._by_period(self.observations.rows, periods)
        limits = Holding.of(slack, tables).limits(tables, self.regime_filter.rounding)
        return linear.filter(origins, simulation)._replace(
            row=row, limits=limits + slack.trend(np.arange(periods))
        )

    def forecast_errors(self) -> tuple[Array, Array, Array]:
        return self._as_filtered()[0].forecast_errors()

    def under(self, future: Future) -> Self:
        slack = Linear(self.system, self.phase, None, None).under(future)
        assert slack.foreseen is not None
        own = self.replace(system=slack.system, phase=slack.phase, foreseen=slack.foreseen)
        if slack.foreseen.changed is None:
            return own.replace(tables=self.tables.on_phases(self.phase))
        tables, doubts = under_policy(slack.foreseen)
        return own.replace(tables=tables, doubts=doubts)

    def knowing(self, announced: Array | None) -> Self:
        if announced is None:
            return self
        assert self.foreseen is not None and self.announced is None
        periods = len(self.system.matrix)
        return self.replace(
            system=self.foreseen.knowing(announced),
            tables=knowing(self.tables, announced, periods, self.doubts.beliefs if self.doubts else None),
            doubts=self.doubts and self.doubts.over(len(announced)),
            announced=xp.pad(announced, ((0, periods), (0, 0)))[:periods],
        )

    def linearised(
        self, disturbances: Disturbances, announced: Array | None = None, expected: bool = False
    ) -> Linear:
        """The dynamics in which agents always expect the regimes that they do along this path.

        Once it is `knowing(announced)`, it has that path, and the same slopes in all shocks. It fails if the
        search for the regimes does.
        """
        return self._expecting(disturbances.initial, *self._regimes(disturbances, announced))

    def steerable(
        self, disturbances: Disturbances, announced: Array | None, expected: bool, was_stuck: Array
    ) -> Linear:
        """With shadows for the series that are held. If that `was_stuck`, nothing binds on the day itself."""
        patterns, status, doubts = self._regimes(disturbances, announced)
        is_today = np.arange(patterns[0].size).reshape(patterns.shape[1:]) == 0  # of a pattern or a tree
        patterns = xp.where(was_stuck & is_today, 0, patterns)
        linear = self._expecting(disturbances.initial, patterns, status, doubts)
        slack, tables = self._by_period(np.arange(self.system.sizes[0]), len(patterns))
        holding = Holding.of(slack, tables)
        levels, sides, tie = holding.bounds(tables)
        is_of_today = ~holding.moves[:, 0, 1:][holding.blocks].any(axis=1) & holding.is_exact
        sides = sides * (holding.held[:, tables.alone] & is_of_today[:, None])
        for constraint, bit in enumerate(tables.alone):
            is_held = (sides[:, constraint] != 0) & (patterns.reshape(len(patterns), -1)[:, :1] & bit != 0)
            released = self._expecting(
                disturbances.initial, xp.where(is_today, patterns & ~bit, patterns), status, doubts
            )
            linear = linear.replace(
                system=with_shadows(linear.system, released.system, is_held),
                foreseen=linear.foreseen and ShadowsForeseen(linear.foreseen, released.foreseen, is_held),
            )
        return linear.replace(bounds=Bounds.of(levels + slack.trend(linear.phase)[:, None], sides, tie))

    def _regimes(
        self, disturbances: Disturbances, announced: Array | None
    ) -> tuple[Array, Array, Doubts | None]:
        """The patterns along a path; the status of their search; and the doubts that go with them."""
        phase, informed = self.phase[: len(disturbances.shocks)], self.knowing(announced)
        known = 0.0 if informed.announced is None else informed.announced[phase]
        # A shock of any period may be announced later, and agents would doubt that too.
        doubts = informed.doubts and informed.doubts.over(len(phase)).on_phases(phase)
        patterns, status, _ = (doubts.regimes_along if doubts else solver.regimes_along)(
            informed.tables.on_phases(phase),
            *(disturbances.initial, disturbances.shocks - known, self.system.status == 0),
        )
        return patterns, status, doubts

    def _expecting(self, initial: Array, patterns: Array, status: Array, doubts: Doubts | None) -> Linear:
        slack, tables = self._by_period(np.arange(self.system.sizes[0]), len(patterns))
        system = (doubts.given_regimes if doubts else given_regimes)(slack, tables, patterns)
        system = system.replace(status=first_failure(slack.status, status))
        foreseen = self.foreseen and GivenRegimes(system, self.foreseen, tables, patterns, doubts)
        return Linear(system, np.arange(len(patterns)), None, initial, foreseen)  # type: ignore[arg-type]


def _tell_regimes(sample: Sample, choice: RegimeFilter | None) -> bool:
    """Whether the conditions' periods have regimes that a filter can read, as those of data have."""
    if choice is None or sample.conditions is None:
        return False
    model, given, count = sample.model, sample.conditions.given, sample.conditioned - sample.past
    if choice.durations is not None:  # if none is given there, the filter would take the periods to be slack
        return bool(choice.durations[sample.past : sample.conditioned].any())
    rate = bounded_series(model) if len(model.constraints) == 1 else None
    is_given = rate is not None and rate in given and bool(given[rate][:count].all())
    return is_given or furthest_lead(model, tuple(given)) > 0


@step(1)
def _with_known(tables: solver.Piecewise, count: int, phase: Indices, paths: Array) -> solver.Piecewise:
    """As `with_known_shocks` does to a system with `count` phases."""
    return tables.followed_by(knowing(tables.on_phases(phase), xp.asarray(paths), len(phase), None), count)


class GivenRegimes(NamedTuple):
    """As `Foreseen`, for a `system` in whose periods agents expect these `patterns`."""

    system: LinearSystem
    slack: Foreseen
    tables: solver.Piecewise
    patterns: Array
    doubts: Doubts | None

    def effects(self, announced: Array, rows: Indices) -> Array:
        (m, n), doubts, cases = (len(rows), self.system.sizes[1]), self.doubts, announced.shape[2]
        periods = min(len(announced), len(self.patterns))
        tables = knowing_any(
            self.tables.on_series(rows), announced, periods, doubts.beliefs if doubts else None
        )
        rules = (doubts.added_rules if doubts else added_rules)(tables, self.patterns[:periods])
        rules = rules[:, : m + n, 1 + n :]
        # On its own date a shock comes with the surprises, and so is no part of the constants.
        found = rules[:, :, :cases] - rules[:, :, cases:] @ announced[:periods]
        return at(found)[:, :m].add(self.slack.effects(announced, rows)[:periods, :m])

    def knowing(self, announced: Array) -> LinearSystem:
        change = self.effects(announced[:, :, None], np.arange(self.system.sizes[0]))[:, :, 0]
        return self.system.replace(matrix=at(self.system.matrix)[: len(change), :, 0].add(change))
