"""The Metropolis moves of SMC's particles, tuned from the clouds. Only the densities run in JAX."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.inference.density.batches import Batched
from jaxdsge.inference.posterior.mixture import Mixture, fit_mixture
from jaxdsge.lazy_scipy import special

_MOST_TO_FIT = 2000
_HOPELESS_ENERGY = 200.0  # a trajectory that has gained this much is given up


class Particles(NamedTuple):
    """Each field has a row for each particle. A density's row is its log, then the gradient of that."""

    position: np.ndarray
    base: np.ndarray
    target: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Particles":
        return Particles._make(field[chosen] for field in self)

    def replaced(self, where: np.ndarray, others: "Particles") -> "Particles":
        return Particles._make(
            np.where(where[:, None], new, old) for new, old in zip(others, self, strict=True)
        )

    def tempered(self, power: float) -> np.ndarray:
        return self.target if power == 1 else (1 - power) * self.base + power * self.target


@dataclasses.dataclass
class Densities:
    """The two ends of the tempering, and a count of the points at which they were evaluated."""

    base: Batched
    target: Batched
    with_gradient: bool
    evaluations: int = 0

    def at(self, points: np.ndarray, power: float) -> Particles:
        """At the power 1 the base plays no part, and is left at zero."""
        self.evaluations += len(points)
        target = self.target(points)
        return Particles(points, np.zeros_like(target) if power == 1 else self.base(points), target)


class Guide(NamedTuple):
    """What moves one group of particles: a mixture, and a factor of a metric for each of its components."""

    members: np.ndarray
    mixture: Mixture
    metrics: np.ndarray


class Moved(NamedTuple):
    particles: Particles
    acceptance: np.ndarray  # each particle's probability
    at_edge: np.ndarray  # whether its proposal had no density


def fit_guides(particles: Particles, in_first: np.ndarray, power: float, with_gradient: bool) -> list[Guide]:
    """A guide for each of two groups, fitted to the other. A fit to its own would bias the weights."""
    guides = []
    for members in (in_first, ~in_first):
        others = np.flatnonzero(~members)
        fitted = particles.rows(others[:: -(-len(others) // _MOST_TO_FIT)])
        mixture = fit_mixture(fitted.position)
        metrics = mixture.factors
        if with_gradient:
            gradients, shares = fitted.tempered(power)[:, 1:], mixture.memberships(fitted.position).T
            metrics = np.array([_metric(*each, gradients) for each in zip(metrics, shares, strict=True)])
        guides.append(Guide(np.flatnonzero(members), mixture, metrics))
    return guides


def _metric(factor: np.ndarray, weights: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A factor of the geometric mean of the positions' covariance and the inverse of the gradients'."""
    white = np.clip(gradients @ factor, -1e100, 1e100)
    # A few particles on a wall would else set the metric for all.
    lengths = np.linalg.norm(white, axis=1) + 1e-100
    white *= np.minimum(1, 4 * np.median(lengths[weights >= weights.max() / 2]) / lengths)[:, None]
    values, vectors = np.linalg.eigh((weights * white.T) @ white / (weights.sum() + 1e-100))
    # Without an edge no value is below 1, by the Cramer-Rao bound.
    return factor @ vectors * np.maximum(values, 1.0) ** -0.25


@dataclasses.dataclass(frozen=True)
class Mutation:
    """Moves that leave the density at `power` as it is."""

    densities: Densities
    power: float
    guides: list[Guide]
    rng: np.random.Generator

    def jump(self, start: Particles) -> Moved:
        """An independent proposal from the mixture, which also carries particles between peaks."""
        points, correction = np.empty_like(start.position), np.empty(len(start.position))
        for members, mixture, _ in self.guides:
            points[members] = mixture.draw(self.rng, len(members))
            correction[members] = mixture.log_density(start.position[members])
            correction[members] -= mixture.log_density(points[members])
        return self._decide(start, self.densities.at(points, self.power), correction)

    def walk(self, start: Particles, step: float) -> Moved:
        components = self._choose_components(start.position)
        move = step * self._times_metric(self.rng.standard_normal(start.position.shape), components)
        end = self.densities.at(start.position + move, self.power)
        return self._decide(start, end, self._choice_correction(start, end, components))

    def trajectory(self, start: Particles, step: float, leaps: int) -> Moved:
        """Hamiltonian Monte Carlo. The steps vary widely, so that a particle in a narrow place moves too."""
        components = self._choose_components(start.position)
        steps = step * np.exp(self.rng.uniform(-0.9, 0.3, (len(components), 1)))
        first = self.rng.standard_normal(start.position.shape)

        def kick(at: Particles) -> np.ndarray:
            return steps / 2 * self._times_metric(at.tempered(self.power)[:, 1:], components, transposed=True)

        end, momentum = Particles._make(field.copy() for field in start), first.copy()
        going, kinetic = np.ones(len(components), bool), np.zeros(len(components))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(leaps):
                momentum += kick(end)
                points = end.position + steps * self._times_metric(momentum, components)
                for field, found in zip(end, self.densities.at(points[going], self.power), strict=True):
                    field[going] = found
                momentum += kick(end)
                kinetic = np.sum(momentum**2 - first**2, axis=1) / 2
                going &= kinetic - self._rise(start, end) < _HOPELESS_ENERGY
                if not going.any():
                    break
            correction = self._choice_correction(start, end, components) - kinetic
        return self._decide(start, end, np.where(going, correction, -np.inf))

    def _rise(self, start: Particles, end: Particles) -> np.ndarray:
        return end.tempered(self.power)[:, 0] - start.tempered(self.power)[:, 0]

    def _decide(self, start: Particles, end: Particles, correction: np.ndarray) -> Moved:
        rise = self._rise(start, end)
        acceptance = np.nan_to_num(np.exp(np.minimum(rise + correction, 0.0)))
        accepted = self.rng.uniform(size=len(rise)) < acceptance
        return Moved(start.replaced(accepted, end), acceptance, np.isneginf(rise))

    def _log_memberships(self, points: np.ndarray, guide: Guide) -> np.ndarray:
        return special.log_softmax(guide.mixture.log_parts(points[guide.members]), axis=1)

    def _choose_components(self, points: np.ndarray) -> np.ndarray:
        """Whose metric each particle takes: at random, by the chance that it belongs to each."""
        components = np.empty(len(points), int)
        for guide in self.guides:
            logs = self._log_memberships(points, guide)
            components[guide.members] = np.argmax(logs + self.rng.gumbel(size=logs.shape), axis=1)
        return components

    def _choice_correction(self, start: Particles, end: Particles, components: np.ndarray) -> np.ndarray:
        """The log of the chance of the same choice on the way back, over that on the way there."""
        correction = np.empty(len(components))
        for guide in self.guides:
            change = self._log_memberships(end.position, guide) - self._log_memberships(start.position, guide)
            correction[guide.members] = change[np.arange(len(change)), components[guide.members]]
        return correction

    def _times_metric(self, rows: np.ndarray, components: np.ndarray, transposed: bool = False) -> np.ndarray:
        product = np.empty_like(rows)
        for members, _, metrics in self.guides:
            for component, metric in enumerate(metrics):
                chosen = members[components[members] == component]
                product[chosen] = rows[chosen] @ (metric if transposed else metric.T)
        return product
