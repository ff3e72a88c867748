"""Points round a peak from which a climb may reach a neighbour, and the test of whether it has fallen back.

Random starts seldom lead to a peak with a narrow basin. A long step from its neighbour, in one of the few
parameters that tell the two apart, often does.
"""

import numpy as np

from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.mode import Peak

_RADII = (6.0, 10.0)  # standard deviations
_NEAR = 2.0  # standard deviations, within which a climb is bound to end at the peak
_FURTHEST = 4.0  # of the prior's standard deviations; from further out the way back is long and flat


class Surroundings:
    """Of one peak, as its Hessian shows them."""

    def __init__(self, ranges: Ranges, peak: Peak) -> None:
        self.ranges, self.peak = ranges, peak
        self.covariance = peak.factor @ peak.factor.T
        # In the parameters themselves, since a peak on a bound lies at no finite place on the real line.
        self._whitener = np.linalg.inv(peak.factor) / ranges.slopes(peak.centre)

    def holds(self, real: np.ndarray, log_posterior: float) -> bool:
        """Whether a climb that has come to this point of the real line will end at this peak."""
        if not 0 <= self.peak.log_posterior - log_posterior < _NEAR**2:
            return False
        gap = self.ranges.to_values(real) - self.peak.vector
        return bool(np.linalg.norm(self._whitener @ gap) < _NEAR)

    def probes(self, coordinates: Coordinates) -> np.ndarray:
        """(probe, parameter): each parameter moved far either way, and the others as they vary with it."""
        seen = coordinates.seen(self.peak)
        covariance = seen.factor @ seen.factor.T
        steps = covariance / np.sqrt(np.diag(covariance))[:, None]
        points = np.concatenate(
            [seen.centre + side * radius * steps for radius in _RADII for side in (1, -1)]
        )
        limit = np.abs(seen.centre) + _FURTHEST
        return self.ranges.to_values(coordinates.mapped(np.clip(points, -limit, limit))[0])
