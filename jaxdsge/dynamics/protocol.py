"""What every kind of dynamics can do. Results are written against this alone."""

import abc
import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, xp
from jaxdsge.dynamics.dsge_density import DsgeDensity
from jaxdsge.dynamics.effects import Effects, simulated_effects
from jaxdsge.dynamics.filtered import FilteredStates, Simulation, kalman_filtered
from jaxdsge.dynamics.floors import Floor, Floored, floored_in
from jaxdsge.dynamics.meeting import Found, Solver, met
from jaxdsge.dynamics.moments import MomentRequest, Moments, Variances, simulated_moments, simulated_variances
from jaxdsge.dynamics.most_likely import most_likely_paths
from jaxdsge.dynamics.news import News, Shown, revision_by_forecasts
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.predictive import simulated_errors
from jaxdsge.dynamics.sample import Observations, Sample
from jaxdsge.dynamics.sample_system import levels_of_states
from jaxdsge.errors import ModelError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, draw_disturbances
from jaxdsge.model import Model
from jaxdsge.system.policy import Future

if TYPE_CHECKING:
    from jaxdsge.dynamics.linear import Linear


@dataclasses.dataclass(frozen=True)
class Dynamics(abc.ABC):
    """A model at one parameter vector, over the periods of a `Sample`: a map from disturbances to paths.

    It holds arrays alone, so it passes through `jit` and `vmap`. `rows` choose among `all_series`.

    Attributes:
        system: the model to first order, where nothing binds. Its shocks, measurement errors, levels, trends
            and status are those of every kind of dynamics.
        phase: of `system`, in each period.
        observations: the sample's data and conditions, if it has any.
        initial: the states before the first period, if the sample gives them.
    """

    system: LinearSystem
    phase: Indices
    observations: Observations | None
    initial: Array | None

    effects_add_up: ClassVar[bool] = False  # whether the effects of shocks do
    simulates_errors: ClassVar[bool] = True  # whether `forecast_errors` does

    @classmethod
    @abc.abstractmethod
    def suits(cls, model: Model) -> bool: ...

    @classmethod
    @abc.abstractmethod
    def solved(cls, sample: Sample, vector: Array, key: Array | None = None) -> Self:
        """`vector` may go on with the logs of the data's random scales. `key` draws the later ones."""

    @classmethod
    def posterior_density(cls, model: Model) -> DsgeDensity:
        """With this kind's likelihood, if it has one."""
        return DsgeDensity(model)

    @classmethod
    def failure(cls, model: Model, status: int, where: str) -> str | None:
        """Words for a status that is particular to this kind."""
        return None

    @classmethod
    def numbers_to_solve(cls, model: Model) -> int:
        """How many `solved` needs beyond a linear system's, which limits the draws that are taken at once."""
        return 0

    @classmethod
    def levels_of_states(cls, sample: Sample, vector: Array) -> Array:
        """Those from which the states of `system` are measured."""
        return levels_of_states(sample, vector)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    # Simulate

    @abc.abstractmethod
    def simulate(self, rows: Indices, disturbances: Disturbances) -> Paths:
        """Over the first periods, one for each row of the shocks. Each is a surprise, unless `knowing`."""

    def expect(self, rows: Indices, disturbances: Disturbances) -> Paths:
        """What agents expect of `simulate`, if random shocks come on top of these."""
        return self.simulate(rows, disturbances)

    def certain_of(self, is_given: Array) -> Self:
        """The dynamics whose `expect` puts no random shock on top of these (time, shock)."""
        return self

    @abc.abstractmethod
    def linearised(
        self, disturbances: Disturbances, announced: Array | None = None, expected: bool = False
    ) -> "Linear":
        """The linear dynamics that has the path of `simulate`, or the `expected` one, and the slopes there.

        It has that path from its own `initial`, once it is `knowing(announced)`. Its first states are those
        of `system`, and it may have more.
        """

    def usual_states(self, first_order: Array) -> Array:
        """States that have this first-order part, and are otherwise at their means."""
        return first_order

    def first_order_part(self, states: Array) -> Array:
        return states

    def resting_states(self) -> Array:
        """Where the states settle if no shock arrives."""
        return self.usual_states(xp.zeros(self.system.sizes[1]))

    def draw(self, key: Array, observables: int) -> tuple[Disturbances, Array]:
        """Unconditional disturbances, and the measurement errors of the observables."""
        drawn, errors = draw_disturbances(key, self.system.on_series(np.arange(observables)), self.phase)
        return drawn._replace(initial=self.usual_states(drawn.initial)), errors

    def after(self, periods: Array | int, count: int | None = None) -> Self:
        """The dynamics of the later periods. For a `count` of them, `periods` need not be known."""
        system = self.system
        if system.slope is not None:
            system = system.shifted(at(xp.pad(system.trend(self.phase), ((1, 0), (0, 0))))[periods].get())
        phase = (
            self.phase[periods:]
            if count is None
            else at(xp.asarray(self.phase))[periods + np.arange(count)].get()
        )
        return self.replace(system=system, phase=phase, observations=None, initial=None)

    def responses(self, rows: Indices, impulses: Array) -> Paths:
        """What `impulses` (shock, case) in the first period add to the expected paths, by case."""
        initial = self.usual_states(xp.zeros(self.system.sizes[1])) if self.initial is None else self.initial

        def after(impulse: Array) -> Paths:
            shocks = xp.pad(impulse[None], ((0, len(self.phase) - 1), (0, 0)))
            return self.expect(rows, Disturbances(initial, shocks))

        paths = in_turn(after, xp.pad(impulses.T, ((1, 0), (0, 0))))  # the first has no shock
        failed = xp.argmax(paths.status != 0)
        return paths._replace(
            series=xp.moveaxis(paths.series[1:] - paths.series[0], 0, -1),
            spells={name: xp.moveaxis(values[1:], 0, -1) for name, values in paths.spells.items()},
            status=at(paths.status)[failed].get(),
            row=at(paths.row)[failed].get(),
        )

    def effects(self, rows: Indices, cases: Disturbances, past: int) -> Effects:
        """What each case, along a last axis, adds to the path from `resting_states`.

        After the `past` periods the paths are expected ones. The last case is zero, and gets the path itself.
        """
        return simulated_effects(self, rows, cases, past)

    # Moments, in the first phase

    @classmethod
    def simulates(cls, request: MomentRequest) -> bool:
        """Whether the two methods below need the `innovations` of `random_paths`."""
        return True

    def regimes_wander(self) -> Array:
        """Whether a unit root decides between regimes. Then what they move has no long-run distribution."""
        return xp.array(False)

    def moments(self, rows: Indices, request: MomentRequest, innovations: Array | None) -> Moments:
        assert innovations is not None
        return simulated_moments(self, rows, request, innovations)

    def variances(
        self, rows: Indices, sets: Array, request: MomentRequest, innovations: Array | None
    ) -> Variances:
        """When only the shocks in each of the `sets` (shock, set) arrive, though agents fear them all."""
        assert innovations is not None
        return simulated_variances(self, rows, sets, request, innovations)

    # Filter and smooth

    def smooth(self, rows: Indices, key: Array | None, floor: Floor | None = None) -> Paths:
        """Over the periods of the observations: the mean given all of them, or with a `key` a draw.

        The floor holds in the periods of the conditions, which stay met. A mean that `continued` could not go
        on from covers all later periods too. By default the mode stands for the mean; a floor may fail it.
        """
        assert self.observations is not None
        paths = most_likely_paths(self, self.observations, rows, key)
        if floor is None:
            return paths
        rate = self.simulate(xp.array([floor.row]), paths.disturbances)
        held = Floored.slack(paths.disturbances).checked(rate, floor.until(len(rate.series)), self.system)
        return held.shown_in(paths)

    def filter(self, origins: Indices, simulation: Simulation) -> FilteredStates:
        """What the observations before each of these rows say of the states; by default, to first order."""
        assert self.observations is not None
        y, rows, states = self.observations
        system = self.system.on_series(rows).on_states(states)
        found = kalman_filtered(system, self.phase, y, states, origins, simulation)
        return found if self.effects_add_up else found._replace(log_densities=None)

    def forecast_errors(self) -> tuple[Array, Array, Array]:
        """Of the observations, one period ahead; their standard deviations; and the status."""
        return simulated_errors(self)

    def continued(
        self, rows: Indices, past: Paths, shocks: Array, floor: Floor | None = None, expected: bool = False
    ) -> Paths:
        """`past`, and then the periods of these shocks: simulated, or as they are `expected`."""
        if not len(shocks):
            return past
        done = len(past.series)
        disturbances, floor = Disturbances(past.states, shocks), floor and floor.after(done)
        return past.followed_by(self.after(done).floored_paths(rows, disturbances, floor, expected))

    @classmethod
    def revision(cls, sample: Sample, vector: Array, rows: Indices, news: News, old: Sample | None) -> Shown:
        """The forecasts from the "revised" old cells and from the "new" data, and the news between them.

        That is split "by_series" and "by_shock". An `old` sample of the same periods adds the "old" forecast.
        """
        return revision_by_forecasts(cls, sample, vector, rows, news, old)

    # Meet conditions

    def under(self, future: Future) -> Self:
        """With another policy, if the `future` has one; and ready for `knowing`."""
        raise ModelError(
            f"{type(self).__name__} dynamics cannot foresee shocks or a policy. Leave those out."
        )

    def knowing(self, announced: Array | None) -> Self:
        """When agents know from the first period that the shocks will hold these (period, shock)."""
        assert announced is None  # or `under` would have refused
        return self

    def meet(self, solve: Solver[Found], guess: Found, expected: bool = False) -> tuple[Found, Array]:
        """What `solve` finds in the linear dynamics along the path of its own answer; and the status."""
        return met(self, solve, guess, expected)

    def steerable(
        self, disturbances: Disturbances, announced: Array | None, expected: bool, was_stuck: Array
    ) -> "Linear":
        """`linearised`, with slopes that lead out of any stretch in which a series is flat."""
        return self.linearised(disturbances, announced, expected)

    def floored(self, disturbances: Disturbances, floor: Floor | None, expected: bool = False) -> Floored:
        """With the policy shocks, each a surprise, that keep the rate at its floor or above."""
        return (
            Floored.slack(disturbances) if floor is None else floored_in(self, disturbances, floor, expected)
        )

    def floored_paths(
        self, rows: Indices, disturbances: Disturbances, floor: Floor | None, expected: bool = False
    ) -> Paths:
        held = self.floored(disturbances, floor, expected)
        paths = (self.expect if expected else self.simulate)(rows, held.disturbances)
        return paths if floor is None else held.shown_in(paths)
