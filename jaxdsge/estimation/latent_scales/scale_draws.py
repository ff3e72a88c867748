"""Draws of random scales and of their laws, given the shocks. Shocks are independent, so all move at once.

Arrays are (shock, time). `shocks` are measured in their standard deviations times their other scales, and
say nothing where they are not `seen`.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.lazy_scipy import lapack, special

# The log of a chi-square with one degree of freedom as a mixture of normals (Omori, Chib, Shephard and
# Nakajima 2007). It only makes proposals, so its error does not reach the posterior.
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        [0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115],
        [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65],
        [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342],
    ]
)
_LOG_PEAKS = np.log(_WEIGHTS / np.sqrt(2 * math.pi * _VARIANCES))
_WALK_STEPS, _LEVEL_STEPS = 6, 10


class LawPrior(NamedTuple):
    """Of parameters (law, shock). `at_real` gives their values, and their log densities on the real line."""

    ranges: Ranges
    free: np.ndarray
    at_real: Callable[[np.ndarray], np.ndarray]


def _walked(
    rng: np.random.Generator,
    laws: np.ndarray,
    prior: LawPrior,
    log_likelihood: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """A few random-walk steps for each shock. Their length is drawn anew, so nothing needs tuning."""
    if not prior.free.any():
        return laws

    def with_log_density(real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, log_priors = prior.at_real(real)
        values = np.where(prior.free, values, laws)
        return values, log_likelihood(values) + log_priors.sum(axis=0, where=prior.free)

    real = np.where(prior.free, prior.ranges.to_real(laws), 0.0)
    found, current = laws, with_log_density(real)[1]
    for _ in range(_WALK_STEPS):
        moved = real + np.exp(rng.uniform(-1.8, 0.4, real.shape)) * rng.standard_normal(real.shape)
        values, proposed = with_log_density(moved)
        taken = -rng.standard_exponential(len(current)) < proposed - current
        found, real = np.where(taken, values, found), np.where(taken, moved, real)
        current = np.where(taken, proposed, current)
    return found


def drawn_tails(
    rng: np.random.Generator, shocks: np.ndarray, seen: np.ndarray, laws: np.ndarray, prior: LawPrior
) -> tuple[np.ndarray, np.ndarray]:
    """The degrees of freedom (1, shock), with the scales integrated out, and then the logs of the scales."""
    squares, counts = np.where(seen, shocks**2, 0.0), seen.sum(axis=1)

    def log_likelihood(laws: np.ndarray) -> np.ndarray:
        dof = laws[0]
        constant = special.gammaln((dof + 1) / 2) - special.gammaln(dof / 2) - np.log(dof) / 2
        return counts * constant - (dof + 1) / 2 * np.log1p(squares / dof[:, None]).sum(axis=1)

    laws = _walked(rng, laws, prior, log_likelihood)
    return laws, np.log((laws.T + squares) / rng.chisquare(laws.T + seen)) / 2


def path_precision(laws: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the log volatilities under their law: the diagonal, and beside it the next, which ends in zero."""
    persistence, size = laws[:, :, None]
    square, (inner, has_next) = persistence**2, _neighbours(periods)
    variance = size**2 * (1 - square)
    return (1 + square * inner) / variance, -persistence / variance * has_next


@functools.lru_cache(maxsize=4)
def _neighbours(periods: int) -> tuple[np.ndarray, np.ndarray]:
    """By period: its neighbours beyond one, and whether it has a next."""
    has_next = (np.arange(periods) < periods - 1).astype(float)
    return has_next + has_next[::-1] - 1, has_next


def _log_components(gaps: np.ndarray) -> np.ndarray:
    """(shock, time, component): the mixture's terms at these logs of squared normals."""
    return _LOG_PEAKS - (gaps[..., None] - _MEANS) ** 2 / (2 * _VARIANCES)


def _log_correction(gaps: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """By shock, the true density over the mixture's."""
    exact = (gaps - np.exp(gaps) - math.log(2 * math.pi)) / 2
    terms = _log_components(gaps)
    most = terms.max(axis=-1)
    return (exact - most - np.log(np.exp(terms - most[..., None]).sum(axis=-1))).sum(axis=1, where=seen)


def drawn_volatilities(
    rng: np.random.Generator,
    shocks: np.ndarray,
    seen: np.ndarray,
    laws: np.ndarray,
    logs: np.ndarray,
    prior: LawPrior,
) -> tuple[np.ndarray, np.ndarray]:
    """Persistence and size (2, shock), and the logs of the scales (Kim, Shephard and Chib 1998).

    Given each period's component of the mixture, the path is normal with a tridiagonal precision. So the laws
    move with the path integrated out, and a Metropolis step then corrects for the mixture.
    """
    periods, observed = shocks.shape[1], np.log(np.where(seen, shocks**2, 1.0) + 1e-300)
    terms = _log_components(observed - 2 * logs)
    component = np.argmax(terms + rng.gumbel(size=terms.shape), axis=-1)
    information = 4 * seen / _VARIANCES[component]
    score = information * (observed - _MEANS[component]) / 2

    def factored(laws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        diagonal, beside = path_precision(laws, periods)
        # One failed factorisation must not spoil those of the shocks after it.
        is_usable = np.abs(diagonal).max(axis=1, keepdims=True) < 1e14
        diagonal = np.where(is_usable, diagonal + information, np.inf)
        beside = np.where(is_usable, beside, 0.0)
        return lapack.dpttrf(diagonal.ravel(), beside.ravel()[: max(beside.size - 1, 1)])[:2]

    def log_likelihood(laws: np.ndarray) -> np.ndarray:
        (persistence, size), (pivots, below) = laws, factored(laws)
        mean = lapack.dpttrs(pivots, below, score.ravel())[0].reshape(score.shape)
        log_det = -2 * periods * np.log(size) - (periods - 1) * np.log1p(-(persistence**2))
        return (log_det + (score * mean - np.log(pivots).reshape(score.shape)).sum(axis=1)) / 2

    new_laws = _walked(rng, laws, prior, log_likelihood)
    pivots, below = factored(new_laws)
    noise = np.sqrt(pivots) * rng.standard_normal(len(pivots))
    noise[1:] += below[: len(noise) - 1] * noise[:-1]
    new_logs = lapack.dpttrs(pivots, below, score.ravel() + noise)[0].reshape(score.shape)
    log_ratio = _log_correction(observed - 2 * new_logs, seen) - _log_correction(observed - 2 * logs, seen)
    taken = -rng.standard_exponential(len(logs)) < log_ratio
    return np.where(taken, new_laws, laws), np.where(taken[:, None], new_logs, logs)


def drawn_levels(
    rng: np.random.Generator,
    laws: np.ndarray,
    logs: np.ndarray,
    log_weight: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """By shock, an amount to take off its whole path of log volatilities.

    The move from zero is reversible for the paths' law times the weights. Each step leaves that law as it is
    (Neal 1999), so the weights alone decide. Short steps serve where they and the law disagree.
    """
    diagonal, beside = path_precision(laws, logs.shape[1])
    weights = diagonal + beside + np.roll(beside, 1, axis=1)
    precision = weights.sum(axis=1)
    mean, levels = np.sum(weights * logs, axis=1) / precision, np.zeros(len(logs))
    current, spread = log_weight(levels), precision**-0.5
    for _ in range(_LEVEL_STEPS):
        angle = math.pi / 2 * np.exp(rng.uniform(-3, 0, len(logs)))
        noise = spread * rng.standard_normal(len(logs))
        moved = mean + np.cos(angle) * (levels - mean) + np.sin(angle) * noise
        proposed = log_weight(moved)
        taken = -rng.standard_exponential(len(logs)) < proposed - current
        levels, current = np.where(taken, moved, levels), np.where(taken, proposed, current)
    return levels
