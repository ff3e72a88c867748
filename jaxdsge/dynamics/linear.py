"""A model of first order without constraints, for which everything has a closed form."""

import dataclasses
from typing import Self

import numpy as np

from jaxdsge.arrays import Array, at, tree, xp
from jaxdsge.dynamics.dsge_density import DsgeDensity
from jaxdsge.dynamics.effects import Effects
from jaxdsge.dynamics.first_order_density import KalmanDensity
from jaxdsge.dynamics.floors import Floor, Floored, floored, floored_given
from jaxdsge.dynamics.linear_news import linear_revision
from jaxdsge.dynamics.meeting import Found, Solver
from jaxdsge.dynamics.moments import (
    MomentRequest,
    Moments,
    Variances,
    first_order_moments,
    first_order_variances,
)
from jaxdsge.dynamics.news import News, Shown
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.pruned_likelihood import PrunedDensity
from jaxdsge.dynamics.sample import Sample
from jaxdsge.dynamics.sample_system import (
    as_inverted,
    initial_states,
    linear_partners,
    system_of,
    with_known_shocks,
)
from jaxdsge.dynamics.shadows import Bounds
from jaxdsge.filters.kalman import forecast_errors_of
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.simulation import Disturbances, paths_and_last_states, responses_to, simulate
from jaxdsge.filters.smoother import smooth_disturbances
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.model import Model
from jaxdsge.model.filtering import is_perturbed
from jaxdsge.status import Status
from jaxdsge.system.policy import Foreseen, Future, with_policy_shocks


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Linear(Dynamics):
    foreseen: Foreseen | None = None  # what announced shocks would change
    bounds: Bounds | None = None  # if its series stand for the shadows of bounded ones
    partners: Indices | None = None  # (period, column): the shock of each cell of data that are inverted

    effects_add_up = True
    simulates_errors = False

    @classmethod
    def suits(cls, model: Model) -> bool:
        return True

    @classmethod
    def posterior_density(cls, model: Model) -> DsgeDensity:
        return PrunedDensity(model) if is_perturbed(model) else KalmanDensity(model)

    @classmethod
    def solved(cls, sample: Sample, vector: Array, key: Array | None = None) -> Self:
        system, phase = with_known_shocks(sample, vector, *system_of(sample, vector, key))
        partners = None
        if sample.data is not None and (own := linear_partners(sample)) is not None:
            partners = np.tile(own, (sample.past, 1))
        return cls(system, phase, sample.observations(), initial_states(sample, vector), partners=partners)

    def simulate(self, rows: Indices, disturbances: Disturbances) -> Paths:
        phase = self.phase[: len(disturbances.shocks)]
        series, states = paths_and_last_states(self.system.on_series(rows), phase, disturbances)
        return Paths(series, disturbances, states, {}, self.system.status, xp.array(-1))

    def responses(self, rows: Indices, impulses: Array) -> Paths:
        series = responses_to(self.system.on_series(rows), impulses, len(self.phase))
        nothing = xp.zeros(0)
        return Paths(series, Disturbances(nothing, nothing), nothing, {}, self.system.status, xp.array(-1))

    def effects(self, rows: Indices, cases: Disturbances, past: int) -> Effects:
        count = cases.shocks.shape[2]
        series = simulate(self.system.on_series(rows), self.phase, cases, np.eye(count)[-1])
        return Effects(series, xp.zeros(count, bool), self.system.status, xp.array(-1))

    @classmethod
    def simulates(cls, request: MomentRequest) -> bool:
        return False

    def moments(self, rows: Indices, request: MomentRequest, innovations: Array | None) -> Moments:
        return first_order_moments(self.system.on_series(rows), request)

    def variances(
        self, rows: Indices, sets: Array, request: MomentRequest, innovations: Array | None
    ) -> Variances:
        return first_order_variances(self.system.on_series(rows), sets, request)

    def linearised(
        self, disturbances: Disturbances, announced: Array | None = None, expected: bool = False
    ) -> Self:
        return self.replace(initial=disturbances.initial)

    def through(self, series: Array, shocks: Array) -> Self:
        """With the constants that give all these series, from `initial`. Each period is a phase."""
        assert self.initial is not None
        own = self.simulate(np.arange(series.shape[1]), Disturbances(self.initial, shocks)).series
        matrix = at(self.system.matrix)[:, : series.shape[1], 0].add(series - own)
        return self.replace(system=self.system.replace(matrix=matrix))

    def slopes(
        self,
        rows: Indices,
        impulses: Array,
        is_announced: np.ndarray | None = None,
        initial: Array | None = None,
    ) -> Array:
        """(time, series, case): how paths change with `impulses` (time, shock, case) and with `initial`."""
        system, (periods, _, cases) = self.system.on_series(rows), impulses.shape
        if is_announced is not None and is_announced.any():
            # The change in each constant acts as one more shock.
            assert self.foreseen is not None
            effects = self.foreseen.effects(impulses * is_announced[:, None], rows)
            units = np.tile(np.eye(effects.shape[1]), (len(system.matrix), 1, 1))
            system = system.replace(matrix=xp.concatenate([system.matrix, units], axis=2))
            impulses = xp.concatenate([impulses, effects], axis=1)
        initial = xp.zeros((self.system.sizes[1], cases)) if initial is None else initial
        return simulate(system, self.phase[:periods], Disturbances(initial, impulses), 0.0)

    def smoothed(self, key: Array | None) -> tuple[Disturbances, Array, Array]:
        """The disturbances over the periods of the observations; the status; and the first singular row."""
        assert self.observations is not None
        y, rows, states = self.observations
        system = self.system.on_series(rows)
        if self.partners is not None:  # the observations may have lost cells since the model was solved
            partners = self.partners[: len(y)]
            system = as_inverted(system, partners, y[: len(partners), : partners.shape[1]])
        found, row = smooth_disturbances(system, self.phase[: len(y)], y, states, key)
        return found, first_failure(self.system.status, status_unless(row < 0, Status.SINGULAR_FORECAST)), row

    def smooth(self, rows: Indices, key: Array | None, floor: Floor | None = None) -> Paths:
        assert self.observations is not None
        disturbances, status, row = self.smoothed(key)
        held = floored_given(self.system, self.phase, self.observations, disturbances, floor)
        paths = self.simulate(rows, held.disturbances)._replace(status=status, row=row)
        return paths if floor is None else held.shown_in(paths)

    def forecast_errors(self) -> tuple[Array, Array, Array]:
        assert self.observations is not None
        y, rows, states = self.observations
        errors, sd, regular = forecast_errors_of(self.system.on_series(rows).on_states(states), self.phase, y)
        return errors, sd, first_failure(self.system.status, status_unless(regular, Status.SINGULAR_FORECAST))

    @classmethod
    def revision(cls, sample: Sample, vector: Array, rows: Indices, news: News, old: Sample | None) -> Shown:
        if sample.model.filtering.kind == "inversion":  # its shocks change with the cells that are missing
            return super().revision(sample, vector, rows, news, old)
        return linear_revision(cls, sample, vector, rows, news, old)

    def under(self, future: Future) -> Self:
        foreseen = Foreseen.of(with_policy_shocks(self.system.on_phases(self.phase), future), future)
        return self.replace(system=foreseen.system, phase=np.arange(len(self.phase)), foreseen=foreseen)

    def knowing(self, announced: Array | None) -> Self:
        if announced is None:
            return self
        assert self.foreseen is not None
        return self.replace(system=self.foreseen.knowing(announced))

    def meet(self, solve: Solver[Found], guess: Found, expected: bool = False) -> tuple[Found, Array]:
        return solve(self, guess), status_unless(True, Status.UNSETTLED_SHOCKS)

    def floored(self, disturbances: Disturbances, floor: Floor | None, expected: bool = False) -> Floored:
        return floored(self.system, self.phase, disturbances, floor)
