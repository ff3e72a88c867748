"""The parts of a posterior, one round each separate peak, that chains move in and jump between.

A chain is at a point and in a region, whose metric it moves by. Given the point, the region has the
probabilities `log_shares`, so the points alone have the posterior for their distribution whatever the regions
are (Pompe, Holmes and Latuszynski 2020). A jump carries a point to the like point of another region, and
always leads to or from the first, which is the heaviest.
"""

import functools
from collections.abc import Sequence

import numpy as np

from jaxdsge.inference.optimise.curvature import matrix_power
from jaxdsge.inference.optimise.mode import Peak
from jaxdsge.lazy_scipy import special

# In standard deviations. Ordinary steps cross between peaks that are nearer than this.
_APART = 5.0
# Laplace's approximation can be out by a few log points. A chain that strays onto a light peak is also slow
# to leave it, unless it can jump.
_LEAST_LOG_MASS = -7.0


class Regions:
    """Normals: `centres` (region, parameter), and `factors` of their covariances."""

    def __init__(self, centres: np.ndarray, factors: np.ndarray) -> None:
        self.centres, self.factors = centres, factors

    @classmethod
    def of(cls, peaks: Sequence[Peak]) -> "Regions":
        return cls(np.array([peak.centre for peak in peaks]), np.array([peak.factor for peak in peaks]))

    def __len__(self) -> int:
        return len(self.centres)

    @functools.cached_property
    def whiteners(self) -> np.ndarray:
        return np.linalg.inv(self.factors)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """(..., region): the squared distance from each centre, in its standard deviations."""
        gaps = points.reshape(-1, points.shape[-1]) - self.centres[:, None]
        white = gaps @ self.whiteners.transpose(0, 2, 1)
        return (white * white).sum(axis=-1).T.reshape(*points.shape[:-1], len(self))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The region whose normal has the highest density at each point."""
        if len(self) == 1:
            return np.zeros(points.shape[:-1], int)[()]
        return np.argmin(self.distances(points) + 2 * self.log_volumes, axis=-1)

    def log_shares(self, point: np.ndarray) -> np.ndarray:
        """Far smoother than the normals' densities, so that they seldom stop a step between two regions."""
        weights = -3 * np.log(len(point) + self.distances(point))
        return weights - np.logaddexp.reduce(weights)

    def log_memberships(self, point: np.ndarray) -> np.ndarray:
        """Log probability that the point belongs to each region, by Student t densities.

        A jump from the wrong region would be wasted.
        """
        size = len(point)
        weights = -self.log_volumes - (size + 4) * np.log(size + 8 + self.distances(point))
        return weights - np.logaddexp.reduce(weights)

    @functools.cached_property
    def _aligned(self) -> np.ndarray:
        """Factors turned so that a jump moves a point as little as it can."""
        relative = self.whiteners[0] @ self.factors
        return np.array([self.factors[0] @ matrix_power(each @ each.T, 0.5) for each in relative])

    @functools.cached_property
    def _aligned_inverses(self) -> np.ndarray:
        return np.linalg.inv(self._aligned)

    @functools.cached_property
    def log_volumes(self) -> np.ndarray:
        return np.linalg.slogdet(self._aligned)[1]

    def carried(self, point: np.ndarray, origin: int, destination: int) -> np.ndarray:
        white = self._aligned_inverses[origin] @ (point - self.centres[origin])
        return self.centres[destination] + self._aligned[destination] @ white

    def groups(self, apart: float = _APART) -> np.ndarray:
        """For each region, the first of those that lie close to it."""
        between = self.distances(self.centres)
        close, first = np.minimum(between, between.T) < apart**2, np.arange(len(self))
        for index in range(len(self)):
            first[index] = first[np.argmax(close[index])]
        return first


def group_masses(peaks: Sequence[Peak]) -> dict[int, float]:
    """The Laplace share of each group of close peaks, by the number of its highest."""
    groups, shares = Regions.of(peaks).groups(), special.softmax([peak.log_mass for peak in peaks])
    return {int(group): float(shares[groups == group].sum()) for group in np.unique(groups)}


def worth_sampling(peaks: Sequence[Peak]) -> list[int]:
    """The numbers of the separate peaks that may have real mass, the heaviest first."""
    masses = group_masses(peaks)
    order = sorted(masses, key=lambda group: -masses[group])
    return [group for group in order if masses[group] > masses[order[0]] * np.exp(_LEAST_LOG_MASS)]
