"""A model with occasionally binding constraints, which is linear once its regimes are found."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from jaxdsge.arrays import Array, at, step, tree, xp
from jaxdsge.dynamics.first_order_density import PiecewiseDensity
from jaxdsge.dynamics.floors import MISSED, Floor, unheld
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample, all_series
from jaxdsge.dynamics.sample_system import initial_states, system_of, with_known_shocks
from jaxdsge.filters.bounded_smoother import smooth_under_constraints
from jaxdsge.filters.doubts import Doubts
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.piecewise import added_rules, given_regimes, piecewise_paths, spells, under_constraints
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import first_failure
from jaxdsge.model import Model
from jaxdsge.solvers import regimes as solver
from jaxdsge.solvers.announced import knowing, knowing_any
from jaxdsge.status import Status
from jaxdsge.system.policy import Foreseen, Future
from jaxdsge.system.regime_tables import full_piecewise, regime_failure, regime_filter, under_policy


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Piecewise(Dynamics):
    tables: solver.Piecewise
    regime_filter: RegimeFilter | None  # None if the constraints have no part in the data
    past: int = dataclasses.field(metadata={"static": True})  # how many periods have data
    foreseen: Foreseen | None = None  # what announced shocks would change where nothing binds
    announced: Array | None = None  # (phase, shock): those that the tables' constants hold
    doubts: Doubts | None = None  # about a policy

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
        return cls(system, phase, observations, initial_states(sample, vector), tables, choice, sample.past)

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

    def smooth(self, rows: Indices, key: Array | None, floor: Floor | None = None) -> Paths:
        """Given the regimes that the filter found."""
        assert self.observations is not None
        if self.regime_filter is None:
            return self._after_slack_history(rows, key)
        y, observed, _ = self.observations
        found = smooth_under_constraints(*self._by_period(observed, len(y)), y, self.regime_filter, key)
        paths = self._along(rows, *found)._replace(status=found[1].status)
        if floor is None:
            return paths
        rate = self._along(xp.array([floor.row]), *found)
        return unheld(rate, floor).shown_in(paths)

    def _after_slack_history(self, rows: Indices, key: Array | None) -> Paths:
        assert self.observations is not None
        slack, (y, observed, _) = Linear(self.system, self.phase, self.observations, None), self.observations
        found, status, row = slack.smoothed(key)
        shown = xp.append(rows, observed)
        history = slack.simulate(shown, found._replace(shocks=found.shocks[: self.past]))
        history = history._replace(status=status, row=row)
        paths = self.continued(shown, history, found.shocks[self.past :])
        series, fitted = xp.split(paths.series, [len(rows)], axis=1)
        if len(y) > self.past:
            wanted = slack.simulate(observed, found).series
            misses = (abs(fitted - wanted) > MISSED * xp.max(abs(wanted), axis=0)) & ~xp.isnan(y)
            paths = paths.failing_where(misses.any(axis=1), Status.NOT_FINITE)
        return paths._replace(series=series)

    def forecast_errors(self) -> tuple[Array, Array, Array]:
        assert self.observations is not None and self.regime_filter is not None
        y, rows, states = self.observations
        slack, tables = self._by_period(rows, len(self.phase))
        system, y, _ = under_constraints(slack, tables, y, self.regime_filter)
        seen = self.observations._replace(y=y, rows=np.arange(len(rows)), states=np.arange(len(states)))
        return Linear(system, np.arange(len(y)), seen, None).forecast_errors()

    def under(self, future: Future) -> Self:
        slack = Linear(self.system, self.phase, None, None).under(future)
        assert slack.foreseen is not None
        own = self.replace(system=slack.system, phase=slack.phase, foreseen=slack.foreseen)
        if slack.foreseen.changed is None:
            return own.replace(tables=self.tables.on_phases(self.phase))
        tables, timing = under_policy(slack.foreseen), future.timing
        if not timing.doubted:
            return own.replace(tables=tables)
        first = xp.zeros(1, xp.int32)
        doubts = Doubts(tables.on_blocks(first, (0,), first), timing.belief, timing.doubted)
        return own.replace(tables=tables, doubts=doubts)

    def knowing(self, announced: Array | None) -> Self:
        if announced is None:
            return self
        assert self.foreseen is not None and self.announced is None
        periods = len(self.system.matrix)
        return self.replace(
            system=self.foreseen.knowing(announced),
            tables=knowing(self.tables, announced, periods, self.doubts.belief if self.doubts else 1.0),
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
        periods, every = len(disturbances.shocks), np.arange(self.system.sizes[0])
        (slack, tables), informed = self._by_period(every, periods), self.knowing(announced)
        known = 0.0 if informed.announced is None else informed.announced[self.phase[:periods]]
        # A shock of any period may be announced later, and agents would doubt that too.
        doubts = informed.doubts and informed.doubts.over(periods)
        patterns, status, _ = (doubts.regimes_along if doubts else solver.regimes_along)(
            informed.tables.on_phases(self.phase[:periods]),
            *(disturbances.initial, disturbances.shocks - known, slack.status == 0),
        )
        system = (doubts.given_regimes if doubts else given_regimes)(slack, tables, patterns)
        system = system.replace(status=first_failure(slack.status, status))
        foreseen = self.foreseen and GivenRegimes(system, self.foreseen, tables, patterns, doubts)
        return Linear(system, np.arange(periods), None, disturbances.initial, foreseen)  # type: ignore[arg-type]


@step(1)
def _with_known(tables: solver.Piecewise, count: int, phase: Indices, paths: Array) -> solver.Piecewise:
    """As `with_known_shocks` does to a system with `count` phases."""
    return tables.followed_by(knowing(tables.on_phases(phase), xp.asarray(paths), len(phase)), count)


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
            self.tables.on_series(rows), announced, periods, doubts.belief if doubts else 1.0
        )
        rules = (doubts.added_rules if doubts else added_rules)(tables, self.patterns[:periods])[
            :, : m + n, 1 + n :
        ]
        # On its own date a shock comes with the surprises, and so is no part of the constants.
        found = rules[:, :, :cases] - rules[:, :, cases:] @ announced[:periods]
        return at(found)[:, :m].add(self.slack.effects(announced, rows)[:periods, :m])

    def knowing(self, announced: Array) -> LinearSystem:
        change = self.effects(announced[:, :, None], np.arange(self.system.sizes[0]))[:, :, 0]
        return self.system.replace(matrix=at(self.system.matrix)[: len(change), :, 0].add(change))
