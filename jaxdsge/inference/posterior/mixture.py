"""A small mixture of Student t densities fitted to draws: a proposal with a component for each peak."""

import math
from typing import NamedTuple

import numpy as np

from jaxdsge.lazy_scipy import lapack, special

_MOST_COMPONENTS = 6
_FEWEST_POINTS = 8  # distinct ones, in a component
_ITERATIONS = 5
# The share of the variance that lies between two groups. Halves of a normal have 0.64, of a uniform 0.75.
_CLEARLY_APART = 0.85


def squared_distances(points: np.ndarray, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Of each row, in standard deviations. `factor` is lower triangular."""
    inverse, failed_at = lapack.dtrtri(factor, lower=True)
    if failed_at:
        raise np.linalg.LinAlgError("singular matrix")
    white = (points - mean) @ inverse.T
    return np.einsum("...i,...i->...", white, white)


class Mixture(NamedTuple):
    weights: np.ndarray  # (component,)
    means: np.ndarray  # (component, parameter)
    factors: np.ndarray  # (component, parameter, parameter), lower triangular

    @property
    def freedom(self) -> int:
        """It grows with the dimension, or few draws would fall at the distance where a normal's do."""
        return 8 + self.means.shape[1]

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """(point, component): the log of each weight times its density."""
        size, freedom, columns = self.means.shape[1], self.freedom, []
        constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
        constant -= size / 2 * math.log(freedom * math.pi)
        for weight, mean, factor in zip(*self, strict=True):
            kernel = -(freedom + size) / 2 * np.log1p(squared_distances(points, mean, factor) / freedom)
            columns.append(math.log(weight) + constant - np.log(np.diag(factor)).sum() + kernel)
        return np.array(columns).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.log_parts(points), axis=1)

    def memberships(self, points: np.ndarray) -> np.ndarray:
        """(point, component): the probability that the point came from each."""
        return special.softmax(self.log_parts(points), axis=1)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.means.shape[1]))
        points /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[chosen == index] = mean + points[chosen == index] @ factor.T
        return points


def fit_mixture(draws: np.ndarray, effective: float = math.inf) -> Mixture:
    """Fit (draw, parameter), which are worth at most `effective` independent draws.

    A component is cut in two, and all are refitted, as long as its halves lie clearly apart or Schwarz's
    criterion improves.
    """
    as_bytes = np.ascontiguousarray(draws).view(f"V{draws[0].nbytes}")[:, 0]  # which sort far sooner
    _, rows, repeats = np.unique(as_bytes, return_index=True, return_counts=True)
    points = draws[rows]
    weights, size = repeats / repeats.mean(), points.shape[1]
    effective = max(min(effective, len(points)), 2.0)
    penalty = (size + 1) * (size + 2) / 4 * math.log(effective) / effective
    mixture = _from_groups(points, weights[:, None])
    while len(mixture.weights) < _MOST_COMPONENTS:
        memberships = mixture.memberships(points)
        apart, groups = _best_cut(points, memberships.argmax(axis=1))
        if groups is None or (larger := _refitted(points, weights, groups)) is None:
            break
        gain = np.average(larger.log_density(points) - mixture.log_density(points), weights=weights)
        if gain < (0 if apart > _CLEARLY_APART else penalty):
            break
        mixture = larger
    return mixture


def _from_groups(points: np.ndarray, weights: np.ndarray) -> Mixture:
    """From each (point, component)'s weight. A small group borrows the correlations within all groups."""
    size, counts = points.shape[1], weights.sum(axis=0)
    means = weights.T @ points / counts[:, None]
    spreads, correlations = [], []
    for mean, shares in zip(means, (weights / counts).T, strict=True):
        centred = points - mean
        centred *= np.sqrt(shares)[:, None]
        cov = centred.T @ centred
        spreads.append(np.sqrt(cov.diagonal()) + 1e-14 * np.abs(mean) + 1e-100)
        correlations.append(cov / np.outer(spreads[-1], spreads[-1]))
    pooled = np.average(correlations, axis=0, weights=counts)
    # Too few points would leave it short of full rank.
    diagonal = max(1 - len(points) / (2 * size + 2), 1e-10)
    factors = []
    for count, spread, own in zip(counts, spreads, correlations, strict=True):
        correlation = (1 - diagonal) * (count * own + size * pooled) / (count + size)
        factors.append(spread[:, None] * np.linalg.cholesky(correlation + diagonal * np.eye(size)))
    return Mixture(counts / counts.sum(), means, np.array(factors))


def _best_cut(points: np.ndarray, groups: np.ndarray) -> tuple[float, np.ndarray | None]:
    """The largest share of a group's variance that a cut explains, and the groups after that cut.

    Cuts go across a parameter, or across the group's principal axis.
    """
    best: tuple[float, np.ndarray | None] = 0.0, None
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        if len(rows) < 2 * _FEWEST_POINTS:
            continue
        standard = (points[rows] - points[rows].mean(axis=0)) / (points[rows].std(axis=0) + 1e-100)
        principal = standard @ np.linalg.eigh(standard.T @ standard)[1][:, -1]
        axes = np.column_stack([standard, principal / (principal.std() + 1e-100)])
        below = np.arange(_FEWEST_POINTS, len(rows) - _FEWEST_POINTS + 1)
        sums = np.cumsum(np.sort(axes, axis=0), axis=0)[below - 1]
        explained = sums**2 / (below * (len(rows) - below))[:, None]
        cut, axis = np.unravel_index(explained.argmax(), explained.shape)
        if explained[cut, axis] > best[0]:
            after = groups.copy()
            after[rows[np.argsort(axes[:, axis])[: below[cut]]]] = groups.max() + 1
            best = float(explained[cut, axis]), after
    return best


def _refitted(points: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> Mixture | None:
    """A few steps of expectation-maximisation from these groups; None if one dwindles."""
    memberships = np.eye(groups.max() + 1)[groups]
    for rounds_left in reversed(range(_ITERATIONS)):
        if memberships.sum(axis=0).min() < _FEWEST_POINTS / 2:
            return None
        mixture = _from_groups(points, weights[:, None] * memberships)
        memberships = mixture.memberships(points) if rounds_left else memberships
    return mixture
