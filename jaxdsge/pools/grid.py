"""The dynamic pool's filter: the law of x, where the first model's weight is Phi(x), carried on a grid."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxdsge.arrays import Array, scan, softmax, special, xp
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.pools.densities import scaled

HALF_WIDTH = 9.0  # standard deviations
MAX_POINTS = 5001
# In place of a zero innovation variance: the transition on the grid is then exactly the identity.
_NO_VARIANCE = 1e-14


class Process(NamedTuple):
    """x = (1 - rho) mu + rho x(-1) + innovation, with unconditional standard deviation sigma."""

    rho: Array
    mu: Array
    sigma: Array

    def ahead(self, x: Array, horizon: Array | int) -> tuple[Array, Array]:
        """Mean and variance of the state `horizon` periods after `x`."""
        decay = self.rho**horizon
        return self.mu + decay * (x - self.mu), self.sigma**2 * (1 - decay**2)


class Filtered(NamedTuple):
    grid: Array  # (point,)
    laws: Array  # (1 + time, point): of the first period's x before any data, then of each x given its row
    increments: Array  # (time,) of the log likelihood


def both_weights(x: Array) -> Array:
    """Each model's weight on a last axis; neither comes from a subtraction, which would round it to zero."""
    return special.ndtr(xp.stack([x, -x], axis=-1))


def grid_filter(
    log_densities: Array, process: Process, points: int, start: tuple[float, float] | None = None
) -> Filtered:
    """`start` makes the weight before the first period uniform on that interval; else x is stationary."""
    rho, mu, sigma = process
    variance = sigma**2 * xp.maximum(1 - rho**2, _NO_VARIANCE)
    grid, first = _first_law(process, variance, points, start)
    levels, peaks = scaled(log_densities)
    routine = Routine("grid_filter", _plain_filter, [floats(len(levels), points), floats(len(levels))])
    laws, totals = routine(grid, process.ahead(grid, 1)[0], variance, first, levels @ both_weights(grid).T)
    valid = (xp.abs(rho) <= 1) & (sigma > 0) & xp.isfinite(mu)
    laws = xp.where(valid, xp.concatenate([first[None], laws]), xp.nan)
    return Filtered(grid, laws, xp.where(valid, xp.log(totals) + peaks, -xp.inf))


def _plain_filter(
    grid: Array, means: Array, variance: Array, first: Array, likelihoods: Array
) -> tuple[Array, Array]:
    transition = softmax(-((grid - means[:, None]) ** 2) / (2 * variance), axis=1)

    def step(predicted: Array, likelihood: Array) -> tuple[Array, tuple[Array, Array]]:
        total = predicted @ likelihood
        filtered = predicted * likelihood / total
        return filtered @ transition, (filtered, total)

    return scan(step, first, likelihoods)[1]


def _first_law(
    process: Process, variance: Array, points: int, start: tuple[float, float] | None
) -> tuple[Array, Array]:
    rho, mu, sigma = process
    if start is None:
        standard = np.linspace(-HALF_WIDTH, HALF_WIDTH, points)
        return mu + sigma * standard, softmax(xp.asarray(-(standard**2) / 2))
    # x before the first period is a standard normal cut to an interval; one transition follows.
    centre, spread = (1 - rho) * mu, xp.sqrt(rho**2 + variance)
    lowest = xp.minimum(mu - HALF_WIDTH * sigma, centre - HALF_WIDTH * spread)
    grid = xp.linspace(lowest, xp.maximum(mu + HALF_WIDTH * sigma, centre + HALF_WIDTH * spread), points)
    mean, sd = rho * (grid - centre) / spread**2, xp.sqrt(variance) / spread
    lower, upper = np.clip(scipy.special.ndtri(start), -40, 40)
    law = xp.exp(-(((grid - centre) / spread) ** 2) / 2) * (
        special.ndtr((upper - mean) / sd) - special.ndtr((lower - mean) / sd)
    )
    return grid, law / law.sum()


def points_needed(rho: float, sigma: float, width: float) -> int:
    """How many points over `width` resolve both one period's innovation and the rise of Phi."""
    innovation = sigma * np.sqrt(1 - rho**2)
    return int(np.ceil(width / (min(innovation, 1.0) or min(sigma, 1.0)))) + 1
