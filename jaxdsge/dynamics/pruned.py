"""A solution of second or third order, pruned. Its states are (lineage, order, state).

The lineages are equally likely, as a particle filter leaves them, and paths are their mean.
"""

import dataclasses
from typing import Self

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, random, step, tree, xp
from jaxdsge.dynamics.conditioning import History, Window, given_conditions
from jaxdsge.dynamics.filtered import FilteredStates, Simulation
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.linear_news import along_slopes
from jaxdsge.dynamics.moments import MomentRequest, Moments, Variances, gross_variances
from jaxdsge.dynamics.most_likely import most_likely_paths
from jaxdsge.dynamics.news import News, Shown, one_at_a_time, revision_by_forecasts
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.pruned_likelihood import PrunedDensity, partners_of
from jaxdsge.dynamics.sample import Observations, Sample
from jaxdsge.dynamics.sample_system import DataLevel, as_inverted, at_level_of, with_exact_conditions
from jaxdsge.filters import pruned
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.nonlinear import approximate_states, has_start, inverted, particle_filter
from jaxdsge.filters.pruned_moments import pruned_moments
from jaxdsge.filters.resampling import without_derivative
from jaxdsge.filters.scale_filter import Particles
from jaxdsge.filters.simulation import Disturbances, square_root
from jaxdsge.filters.start import Start
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.model import Model
from jaxdsge.model.filtering import filter_of, is_of_higher_order
from jaxdsge.solvers.perturbation import Perturbation
from jaxdsge.status import Status
from jaxdsge.system.expansion import Solved, expansion_layout, numbers_to_solve, solved_to
from jaxdsge.system.full_system import carried_variables, resting_path
from jaxdsge.system.given import Starting

_LINEAGES = 100  # that a mean over particles takes


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Pruned(Dynamics):
    rules: Perturbation  # with the rows of `system`, whose constants are their levels
    partners: Indices | None  # (column, shock), if the observations are inverted
    particles: int = dataclasses.field(metadata={"static": True})  # none for the extended Kalman filter
    window: Window | None = None  # of any conditions
    is_given: Array | None = None  # (time, shock): where no random shock comes on top

    @classmethod
    def suits(cls, model: Model) -> bool:
        return is_of_higher_order(model)

    @classmethod
    def posterior_density(cls, model: Model) -> PrunedDensity:
        return PrunedDensity(model)

    @classmethod
    def solved(cls, sample: Sample, vector: Array, key: Array | None = None) -> Self:
        model, partners, initial = sample.model, None, None
        if model.wide_start is not None and sample.timeline.kinds is None:
            # Its period is a phase of its own, but one solution serves all.
            sample = sample.replace(
                timeline=sample.timeline._replace(by_period=np.zeros(sample.periods, int))
            )
        if sample.data is not None:
            partners = partners_of(sample)
        series = model.observables + model.pseudo_observables
        solved = solved_to(model, vector, series, model.order)
        rules, system = _with_first_order(solved, sample.deviations)
        if sample.timeline.kinds is not None:
            system = system.on_phases(np.zeros(sample.timeline.phase_count, int))
        if partners is not None and sample.is_filtered:
            system = as_inverted(system, partners.argmax(axis=1), sample.values())
        if sample.data is not None:
            system = at_level_of(system, system, DataLevel.of(sample))
        if sample.initial is not None:
            layout = expansion_layout(model, series, model.order)
            starting = Starting.pruned(model, sample.initial, layout, sample.initial_deviations)
            initial = pruned.starting_from(rules, starting.states(solved.centre))[None]
        system, phase = with_exact_conditions(sample, system)
        return cls(
            system,
            phase,
            sample.observations(),
            initial,
            rules,
            partners,
            0 if model.filtering.kind == "kalman" else model.filtering.particles,
            Window.of(sample),
        )

    @classmethod
    def numbers_to_solve(cls, model: Model) -> int:
        return numbers_to_solve(model)

    @classmethod
    def levels_of_states(cls, sample: Sample, vector: Array) -> Array:
        model = sample.model
        layout = expansion_layout(model, model.observables + model.pseudo_observables, model.order)
        levels = resting_path(model, vector, sample.timeline.phases).levels[: len(model.variables)]
        return xp.pad(levels, (0, 1))[carried_variables(layout, model.variables)[list(layout.lagged)]]

    def _levels(self, rows: Indices, periods: int) -> Array:
        return self.system.constant[0][rows] + self.system.trend(self.phase[:periods])[:, rows]

    def _paths(self, rows: Indices, series: Array, disturbances: Disturbances, states: Array) -> Paths:
        series = series + self._levels(rows, len(series))
        return Paths(series, disturbances, states, {}, self.system.status, xp.array(-1))

    def simulate(self, rows: Indices, disturbances: Disturbances) -> Paths:
        initial, shocks = disturbances
        for_each = xp.broadcast_to(shocks, (len(initial), *shocks.shape))
        states, series = pruned.pruned_paths(self.rules.on_rows(rows), initial, for_each)
        return self._paths(rows, series.mean(axis=0), disturbances, states)

    def expect(self, rows: Indices, disturbances: Disturbances) -> Paths:
        """The last states are not those to go on from, since they have no one value."""
        initial, shocks = disturbances
        for_each = xp.broadcast_to(shocks[:, None], (len(shocks), len(initial), shocks.shape[1]))
        is_random = xp.ones(shocks.shape) if self.is_given is None else 1.0 - self.is_given[: len(shocks)]
        series = pruned.expected_paths(self.rules.on_rows(rows), initial, for_each, is_random)
        return self._paths(rows, series.mean(axis=1), disturbances, xp.full(initial.shape, xp.nan))

    def certain_of(self, is_given: Array) -> Self:
        return self.replace(is_given=is_given)

    def linearised(
        self, disturbances: Disturbances, announced: Array | None = None, expected: bool = False
    ) -> Linear:
        """Its states are the parts of each order. The slopes are those of one path from the lineages' mean.

        At second order those are the slopes of any mean of paths too.
        """
        (initial, shocks), every = disturbances, np.arange(self.system.sizes[0])
        mean, start = initial.mean(axis=0), self.system.start
        more = mean.size - len(start.mean)
        system = self.system.on_phases(self.phase[: len(shocks)]).replace(
            matrix=pruned.tangents(self.rules, mean, shocks),
            start=Start(self.usual_states(start.mean).ravel(), xp.pad(start.cov, (0, more))),
        )
        series = (self.expect if expected else self.simulate)(every, disturbances).series
        return Linear(system, np.arange(len(shocks)), None, mean.ravel()).through(series, shocks)

    def usual_states(self, first_order: Array) -> Array:
        return (pruned.mean_states(self.rules) + pruned.starting_from(self.rules, first_order))[None]

    def first_order_part(self, states: Array) -> Array:
        return states[:, 0].mean(axis=0)

    def resting_states(self) -> Array:
        """The stochastic steady state."""
        first = xp.zeros(len(self.rules.states))
        return pruned.starting_from(self.rules, first, pruned.resting_part(self.rules))[None]

    @classmethod
    def simulates(cls, request: MomentRequest) -> bool:
        return request.cycles is not None or bool(request.horizons)

    def moments(self, rows: Indices, request: MomentRequest, innovations: Array | None) -> Moments:
        rules, system = self.rules.on_rows(rows), self.system.on_series(rows)
        if self.simulates(request):
            found = super().moments(rows, request, innovations)
            return found._replace(exists=found.exists & pruned.has_cycles(rules))
        mean, covs, exists = pruned_moments(rules, request.lags, request.whole)
        lagged = covs[1:] if request.crossed else xp.diagonal(covs[1:], axis1=1, axis2=2)
        mean, cov = mean + system.constant[0, : len(rows)], covs[0] + system.error_cov[0]
        return Moments(mean, cov, lagged, exists, gross_variances(self, rows), {}, system.status)

    def variances(
        self, rows: Indices, sets: Array, request: MomentRequest, innovations: Array | None
    ) -> Variances:
        rules, root = self.rules.on_rows(rows), square_root(self.rules.shock_cov)
        if self.simulates(request):
            found = super().variances(rows, sets, request, innovations)
            return (
                found if request.horizons else found._replace(exists=found.exists & pruned.has_cycles(rules))
            )

        def of_set(members: Array) -> tuple[Array, Array]:
            _, covs, exists = pruned_moments(dataclasses.replace(rules, shock_cov=root * members @ root.T), 0)
            return xp.maximum(xp.diagonal(covs[0]), 0.0), exists

        by_set, exists = in_turn(of_set, sets.T)
        return Variances(by_set.T[None], exists[0], gross_variances(self, rows), self.system.status)

    def filter(self, origins: Indices, simulation: Simulation) -> FilteredStates:
        assert self.observations is not None
        y, observed, _ = self.observations
        rules, y = self.rules.on_rows(observed), y - self._levels(observed, len(y))
        given, covs = (rules, self.system.on_series(observed).error_cov[0], y), None
        if self.partners is not None:
            densities, initial, shocks = inverted(rules, y, xp.asarray(self.partners))
            states = pruned.states_along(rules, initial, shocks).reshape(1 + len(y), 1, initial.size)
        elif not self.particles:
            densities, means, covs = approximate_states(*given)
            states = means[:, None]
        else:
            given = without_derivative(given)
            cloud = particle_filter(simulation.key_of(0), *given, self.particles, shown=simulation.particles)
            densities, states = cloud.log_densities, cloud.states
        count, size, fails = len(origins), states.shape[2], ~xp.isfinite(densities)
        covs = xp.zeros((count, 1, size, size)) if covs is None else covs[origins][:, None]
        particles = Particles(states[origins], covs, xp.zeros((count, 1, 0)))
        status = first_failure(self.system.status, status_unless(~fails.any(), Status.NOT_FINITE))
        return FilteredStates(particles, None, xp.ones(count, bool), densities, status, xp.argmax(fails))

    @classmethod
    def revision(cls, sample: Sample, vector: Array, rows: Indices, news: News, old: Sample | None) -> Shown:
        """Between two runs of a particle filter, the noise would drown the news of one series."""
        split = along_slopes if filter_of(sample.model) == "particle" else one_at_a_time
        return revision_by_forecasts(cls, sample, vector, rows, news, old, split)

    def smooth(self, rows: Indices, key: Array | None, floor: Floor | None = None) -> Paths:
        """Without a key, it is the mean over all periods to come that meets any conditions."""
        assert self.observations is not None
        if (window := self.window) is None:
            return self._given(self.observations, rows, key)
        # The filter takes other random numbers than the shocks to come do.
        paths = self._given(
            window.data(self.observations), rows, None if key is None else random.fold_in(key, 3)
        )
        (shocks, values), later = window.unconditional(self, key), len(self.phase) - window.past
        start = xp.zeros((later, shocks.shape[1])) if key is None else shocks, values
        history = History.to_first_order(self, rows, paths, window)
        return given_conditions(self, rows, window, history, start, floor, expected=key is None)

    def _given(self, data: Observations, rows: Indices, key: Array | None) -> Paths:
        """From the shocks of the inversion filter, of the particles' lineages, or else the most likely."""
        y, observed, _ = data
        rules, y = self.rules.on_rows(observed), y - self._levels(observed, len(y))
        if not self.particles:
            paths = most_likely_paths(self, data, rows, key)
            return paths.failing_where(~has_start(rules, ~xp.isnan(y))[None], Status.UNIT_ROOT)
        if self.partners is not None:
            densities, initial, shocks = inverted(rules, y, xp.asarray(self.partners))
            initial, shocks = initial[None], shocks[None]
        else:
            keys = random.split(random.key(0) if key is None else key)
            error_cov, lineages = self.system.on_series(observed).error_cov[0], min(_LINEAGES, self.particles)
            densities, initial, shocks, *_ = particle_filter(
                keys[0], rules, error_cov, y, self.particles, lineages
            )
            if key is not None:
                chosen = random.randint(keys[1], (1,), 0, len(shocks))
                initial, shocks = at(initial)[chosen].get(), at(shocks)[chosen].get()
        states, series = pruned.pruned_paths(self.rules.on_rows(rows), initial, shocks)
        means = Disturbances(initial.mean(axis=0)[None], shocks.mean(axis=0))
        paths = self._paths(rows, series.mean(axis=0), means, states)
        return paths.failing_where(~xp.isfinite(densities), Status.NOT_FINITE)


@step(1)
def _with_first_order(solved: Solved, deviations: bool) -> tuple[Perturbation, LinearSystem]:
    """The rules of the series and the variables, and their terms of first order as a linear system."""
    levels = xp.concatenate([solved.levels, solved.centre * (not deviations)])
    rules, k = solved.rules.on_rows(np.arange(len(levels))), len(solved.rules.states)
    matrix = xp.concatenate([xp.pad(levels, (0, k))[:, None], rules.linear], axis=1)
    error_cov = xp.pad(solved.error_cov, (0, len(solved.centre)))
    start = Start(xp.zeros(k), pruned.state_cov(rules))
    slope = None if solved.slopes is None else xp.pad(solved.slopes, (0, len(solved.centre)))[None]
    return rules, LinearSystem(
        matrix[None], rules.shock_cov[None], error_cov[None], slope, start, rules.status
    )
