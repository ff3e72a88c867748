"""How far the data leave the last states in doubt, and how history changes with those."""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, stop_gradient, tree, xp
from jaxdsge.engine.dense import whitening
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.filters.smoother import Stretch

_KNOWN = 1e-12  # a direction's variance, against the largest


class LastStates(NamedTuple):
    """Given the data, they lie at `root @ w` from their mean, for standard normal `w`."""

    root: Array
    scores: Array  # those that move them by the first columns of `root`; the others are a diffuse start's
    system: LinearSystem
    stretch: Stretch

    @classmethod
    def of(cls, system: LinearSystem, phase: Indices, y: Array) -> "LastStates":
        stretch, m = Stretch.of(system, phase, y), system.sizes[0]
        usual = xp.diagonal(xp.max(system.cov_from_shocks(slice(m, None)), axis=0) + system.start.cov)
        scores = _whitened(stretch.last_cov, stop_gradient(usual))
        root = xp.concatenate([stretch.last_cov @ scores, stretch.diffuse_spread(system)], axis=1)
        return cls(root, scores, system, stretch)

    def revision(self, w: Array) -> Disturbances:
        """What the disturbances gain, if the last states do `root @ w`."""
        own, diffuse = xp.split(w, [len(self.scores)])
        change = self.stretch.moved_by(self.system, self.scores @ own)
        return (
            tree.map(xp.add, change, self.stretch.moved_along(self.system, diffuse))
            if len(diffuse)
            else change
        )


def _whitened(cov: Array, usual: Array) -> Array:
    """Columns S with S' cov S = I, and zeros for the directions without variance.

    What the data reveal leaves rounding errors of either sign, on which Cholesky's method could pivot.
    """
    if not len(cov):
        return cov
    scale = 1 / xp.sqrt(xp.where(usual > 0, usual, 1.0))
    scaled = stop_gradient(scale[:, None] * cov * scale)
    variances, directions = xp.linalg.eigh(xp.where(xp.isfinite(scaled), scaled, 0.0))
    is_open = variances > _KNOWN * xp.max(abs(variances))
    directions = scale[:, None] * directions * is_open
    return directions @ whitening(directions.T @ cov @ directions + np.eye(len(cov)) * ~is_open)[0].T
