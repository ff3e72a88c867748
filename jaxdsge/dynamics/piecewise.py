"""A model with occasionally binding constraints, which is linear once its regimes are found."""

import dataclasses
from typing import Self

import numpy as np

from jaxdsge.arrays import Array, tree, xp
from jaxdsge.dynamics.floors import MISSED, Floor, unheld
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample, all_series
from jaxdsge.dynamics.sample_system import initial_states, system_of
from jaxdsge.filters.bounded_smoother import smooth_under_constraints
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.piecewise import piecewise_paths, spells, under_constraints
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.model import Model
from jaxdsge.model.lower_bound import require_whole_rate
from jaxdsge.solvers import regimes as solver
from jaxdsge.status import Status
from jaxdsge.system.regime_tables import full_piecewise, regime_failure, regime_filter, require_one_regime
from jaxdsge.system.timeline import lasting_phase


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Piecewise(Dynamics):
    tables: solver.Piecewise
    regime_filter: RegimeFilter | None  # None if the constraints have no part in the data
    past: int = dataclasses.field(metadata={"static": True})  # how many periods have data

    @classmethod
    def suits(cls, model: Model) -> bool:
        return bool(model.constraints)

    @classmethod
    def solved(cls, sample: Sample, vector: Array, key: Array | None = None) -> Self:
        model, phases, observations, choice = (
            sample.model,
            sample.timeline.phases,
            sample.observations(),
            None,
        )
        if sample.data is None:
            require_one_regime(model, phases)
        elif sample.slack_history:
            require_whole_rate(model, sample.data)
            later = sample.dates[sample.past :] if model.regimes else ()
            require_one_regime(model, tuple(lasting_phase(model, date) for date in later))
        else:
            assert observations is not None
            series = tuple(all_series(model)[row] for row in observations.rows)
            choice = regime_filter(model, series, phases, sample.data, sample.periods)
        system, phase = system_of(sample, vector, key, needs_start=choice is None or choice.partners is None)
        tables = full_piecewise(model, vector, phases)
        assert tables is not None
        return cls(system, phase, observations, initial_states(sample, vector), tables, choice, sample.past)

    @classmethod
    def failure(cls, model: Model, status: int, where: str) -> str | None:
        return regime_failure(model, status, where)

    def simulate(self, rows: Indices, disturbances: Disturbances) -> Paths:
        return self._along(rows, disturbances, None)

    def _along(self, rows: Indices, disturbances: Disturbances, given: solver.Regimes | None) -> Paths:
        chosen = self.system.on_series(rows)
        series, states, regimes = piecewise_paths(chosen, self.tables.on_series(rows), disturbances, given)
        series, lengths = (
            series + chosen.trend(self.phase[: len(series)]),
            spells(self.tables, regimes.patterns),
        )
        return Paths(series, disturbances, states[-1], lengths, regimes.status, regimes.row)

    def smooth(self, rows: Indices, key: Array | None, floor: Floor | None = None) -> Paths:
        """Given the regimes that the filter found."""
        assert self.observations is not None
        if self.regime_filter is None:
            return self._after_slack_history(rows, key)
        y, observed, _ = self.observations
        system = self.system.on_phases(self.phase[: len(y)]).on_series(observed)
        found = smooth_under_constraints(system, self.tables.on_series(observed), y, self.regime_filter, key)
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
        slack = self.system.on_series(rows).on_states(states).on_phases(self.phase)
        system, y, _ = under_constraints(slack, self.tables.on_series(rows), y, self.regime_filter)
        seen = self.observations._replace(y=y, rows=np.arange(len(rows)), states=np.arange(len(states)))
        return Linear(system, np.arange(len(y)), seen, None).forecast_errors()
