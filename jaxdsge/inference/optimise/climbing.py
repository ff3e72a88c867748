"""One search uphill from one start, on the real line but without the Jacobian of the map onto it."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.inference.density.target import Target, typical_sizes
from jaxdsge.inference.optimise import minimisers as optimise
from jaxdsge.inference.optimise.mode import Peak
from jaxdsge.inference.optimise.probes import Surroundings
from jaxdsge.inference.optimise.spikes import infinite_ends
from jaxdsge.lazy_jax import jax

if TYPE_CHECKING:
    from optax import GradientTransformationExtraArgs as Stepper, OptState, Updates

# From a position, each coordinate's rough size and the most iterations.
Method = Callable[[np.ndarray, np.ndarray, int], optimise.Search]

_RECENT = 30  # evaluations, over which progress is judged
# A smaller gain in that time means that the search creeps along a jump, or follows an inexact gradient.
_CREEPING = 0.01
_AT_AN_EDGE = 100  # evaluations, over which that is judged where most of them fail


class SearchResult(NamedTuple):
    vector: np.ndarray
    log_posterior: float
    evaluations: int
    given_up: bool = False  # too low to be worth finishing, and so no peak
    is_known: bool = False  # cut short near a known peak, which it gives as its end


@dataclasses.dataclass(frozen=True, eq=False)
class Optimiser:
    target: Target
    scale: np.ndarray  # on the real line
    iterations: int
    method: Method | None = None  # by default BFGS
    follows_edges: bool = True  # to their highest point, which can take thousands of evaluations
    known: Sequence[Surroundings] = ()  # a climb that comes near one of these peaks is taken to end there

    @classmethod
    def of(
        cls, target: Target, start: np.ndarray, iterations: int = 5000, method: Method | None = None
    ) -> "Optimiser":
        bounded = np.isfinite(target.ranges.lower) | np.isfinite(target.ranges.upper)
        return cls(
            target, np.where(bounded, 1.0, typical_sizes(target.parameters, start)), iterations, method
        )

    @functools.cached_property
    def _spikes(self) -> np.ndarray:
        return infinite_ends(self.target.parameters)

    def maximise(self, start: np.ndarray, guess: np.ndarray | None = None) -> SearchResult:
        """Climb until no step gains. `guess` is a covariance, on the real line, like the posterior's."""
        return self._climb(start, guess, None)

    def explore(
        self, start: np.ndarray, guess: np.ndarray | None = None, to_beat: float = -np.inf
    ) -> SearchResult:
        """Climb to near the top, but give up where the pace would not get near the value `to_beat`."""
        return self._climb(start, guess, to_beat)

    def _climb(self, start: np.ndarray, guess: np.ndarray | None, to_beat: float | None) -> SearchResult:
        """Two things need another attempt: a fall into a prior's spike, and a stall where the map is flat."""
        ranges, sizes = self.target.ranges, typical_sizes(self.target.parameters, start)
        in_spike, evaluations = np.zeros(len(start), bool), 0
        start = self._moved_inside(start, self._gaps(start) < 1e-6 * sizes, 1e-3 * sizes)
        for attempts_left in reversed(range(3 + self._spikes.any(axis=0).sum())):
            end = self._follow(ranges.to_real(start), guess, in_spike, to_beat)
            if end.is_known:
                return end._replace(evaluations=evaluations + end.evaluations)
            value, gradient = self.target.compiled.with_gradient(end.vector)
            evaluations, gaps = evaluations + end.evaluations, self._gaps(end.vector)
            fallen = self._spikes & (gaps < 1e-6 * sizes) & ~in_spike
            with np.errstate(over="ignore", invalid="ignore"):
                stalled = (gaps < 1e-4 * sizes) & (np.outer([1, -1], gradient) * sizes > 1e-2)
                stalled &= np.abs(gradient) * gaps < 1e-3
            if end.given_up or not attempts_left or not (fallen | stalled).any():
                break
            # With its Jacobian, such a parameter has a peak where most of the spike's mass lies.
            in_spike |= fallen.any(axis=0)
            start = self._moved_inside(end.vector, fallen | stalled, 1e-2 * sizes)
        return end._replace(log_posterior=value, evaluations=evaluations)

    def _peak_near(self, real: np.ndarray, log_posterior: float) -> Peak | None:
        return next((each.peak for each in self.known if each.holds(real, log_posterior)), None)

    def _gaps(self, vector: np.ndarray) -> np.ndarray:
        """(2, parameter): the distances to the lower and the upper bound."""
        return np.abs(np.array(self.target.ranges) - vector)

    def _moved_inside(self, vector: np.ndarray, at: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """On a bound the map from the real line is flat, and a search would never leave it."""
        lower, upper = self.target.ranges
        return np.where(at[0], lower + margin, np.where(at[1], upper - margin, vector))

    def _follow(
        self,
        real: np.ndarray,
        guess: np.ndarray | None,
        in_spike: np.ndarray,
        to_beat: float | None,
    ) -> SearchResult:
        ranges, density = self.target.ranges, self.target.compiled
        method = self.method or functools.partial(optimise.bfgs, guess=guess)
        search = method(real, self.scale, self.iterations)
        point, best_so_far, given_up = next(search), [-np.inf], False
        watched = self._spikes.any(axis=0) & ~in_spike
        recent: collections.deque[float] = collections.deque(maxlen=_AT_AN_EDGE)
        while True:
            value, gradient = density.with_gradient(point, "search")
            recent.append(value)
            if in_spike.any():
                value += ranges.log_slopes(point) @ in_spike
                gradient = gradient + ranges.jacobian_gradient(point) * in_spike
            real = point if value > best_so_far[-1] else real
            best_so_far.append(max(best_so_far[-1], value))
            if real is point and (peak := self._peak_near(point, recent[-1])):
                return SearchResult(peak.vector, peak.log_posterior, len(best_so_far) - 1, is_known=True)
            if to_beat is not None and len(best_so_far) > _RECENT + 1:
                gain = best_so_far[-1] - best_so_far[-1 - _RECENT]
                given_up = best_so_far[-1] + 10 * gain < to_beat
                if given_up or best_so_far[-1] - best_so_far[-_RECENT // 2] < 1e-4:
                    break
            if (
                density.nature.is_rough
                and best_so_far[-1] - best_so_far[max(-len(best_so_far), -_RECENT)] < _CREEPING
            ):
                break
            if not self.follows_edges and _creeps_along_an_edge(recent, best_so_far):
                return SearchResult(ranges.to_values(real), best_so_far[-1], len(best_so_far) - 1)
            if watched.any() and np.max(np.abs(real[watched])) > 30:
                break
            try:
                with np.errstate(invalid="ignore", over="ignore"):
                    point = search.send((-value, -gradient))
            except StopIteration as stop:
                real = stop.value.position
                break
        return SearchResult(ranges.to_values(real), best_so_far[-1], len(best_so_far) - 1, given_up)


def _creeps_along_an_edge(recent: Sequence[float], best_so_far: list[float]) -> bool:
    if len(recent) < _AT_AN_EDGE or not best_so_far[-1] - best_so_far[-_AT_AN_EDGE] < _CREEPING:
        return False
    return bool(np.isfinite(recent).mean() < 0.5)


def optax_method(optimiser: "Stepper", target: Target) -> Method:
    def search(real: np.ndarray, scale: np.ndarray, iterations: int) -> optimise.Search:
        update = functools.partial(jax.jit(_optax_step, static_argnums=0), optimiser, target)
        return optimise.with_optax(real, optimiser.init(jax.numpy.asarray(real)), update, iterations)

    return search


def _optax_step(
    optimiser: "Stepper", target: Target, point: optimise.Iterate, state: "OptState"
) -> "tuple[Updates, OptState]":
    def objective(real: Array) -> Array:
        return -target.at_values(target.ranges.to_values(real))

    extra = {"value": point.value, "grad": point.gradient, "value_fn": objective}
    return optimiser.update(point.gradient, state, point.position, **extra)
