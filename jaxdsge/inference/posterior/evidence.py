"""The log marginal likelihood from posterior draws: bridge sampling, and Geweke's modified harmonic mean.

Both compare the posterior with a density fitted to it on the real line. Each half of the run is compared with
the density fitted to the other, as a fit to the same draws biases the estimate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdsge.bracketing import root_between
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import Target
from jaxdsge.inference.parallel.threads import in_threads, one_blas_thread
from jaxdsge.inference.posterior.diagnostics import MIN_DRAWS, ess_mean
from jaxdsge.inference.posterior.mixture import Mixture, fit_mixture, squared_distances
from jaxdsge.lazy_scipy import special

# The log posterior on the real line at each row.
LogDensities = Callable[[np.ndarray], np.ndarray]

_COVERAGE = 0.9
_SHARE_OF_EVALUATIONS = 0.05
_FEWEST_PROPOSALS, MOST_PROPOSALS = 300, 4000
_MOST_TO_FIT = 4000
_AT_ONCE = 8  # points that a thread takes


class Proposals(NamedTuple):
    """Points on the real line, with the log of the density that they came from and of the posterior."""

    points: np.ndarray
    log_proposal: np.ndarray
    log_posterior: np.ndarray


class Bridge(NamedTuple):
    estimate: float
    standard_error: float
    proposals: Proposals


@one_blas_thread()
def estimates_from_chains(
    target: Target, draws: np.ndarray, log_posterior: np.ndarray, evaluations: float, with_gradient: bool
) -> dict[str, float]:
    """Both estimates and their errors, for a run's `info`. The run took this many `evaluations`.

    `with_gradient` names the program that the run has compiled. One process may call this alone.
    """

    density = target.compiled.value_beside_gradients if with_gradient else target.compiled.value

    def at(points: np.ndarray) -> list[float]:
        return [density(point, "real") for point in points]

    def log_densities(points: np.ndarray) -> np.ndarray:
        return np.concatenate(in_threads(at, np.array_split(points, -(-len(points) // _AT_ONCE))))

    count = int(np.clip(_SHARE_OF_EVALUATIONS * evaluations, _FEWEST_PROPOSALS, MOST_PROPOSALS))
    real, log_density = _on_real_line(target.ranges, draws, log_posterior)
    bridge = bridge_sampling(real, log_density, log_densities, count, np.random.default_rng(0))
    harmonic, error = _harmonic_mean(real, log_density, bridge.proposals if bridge else None)
    found = {"harmonic_mean": harmonic, "harmonic_mean_error": error}
    if bridge is not None:
        found.update(bridge_sampling=bridge.estimate, bridge_sampling_error=bridge.standard_error)
    return found


def _on_real_line(
    ranges: Ranges, draws: np.ndarray, log_posterior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # Beyond this many draws the error is far below any difference that matters.
    stride = max(1, min(log_posterior.size // 200_000, draws.shape[1] // 100))
    real = ranges.to_real(draws[:, ::stride])
    return real, log_posterior[:, ::stride] + ranges.log_jacobian(real)


def _halves(real: np.ndarray) -> list[tuple[slice, slice]]:
    """Each half of (chain, draw, parameter) with the other; none if they are too small or do not vary."""
    (chains, length, size), half = real.shape, real.shape[1] // 2
    first, second = slice(half), slice(half, None)
    if length < MIN_DRAWS or chains * half < 2 * size + 2:
        return []
    varies = all(np.ptp(real[:, part], axis=(0, 1)).all() for part in (first, second))
    return [(first, second), (second, first)] if varies else []


def bridge_sampling(
    real: np.ndarray,
    log_density: np.ndarray,
    log_densities: LogDensities,
    count: int,
    rng: np.random.Generator,
) -> Bridge | None:
    """Meng and Wong's optimal bridge between (chain, draw, parameter) and `count` proposals from a mixture.

    A proposal beyond the edge of determinacy counts as zero, which is all that the edge needs. The result is
    None if the draws are too few, or no proposal has a posterior.
    """
    if not (halves := _halves(real)) or not np.isfinite(log_density).all():
        return None
    size, effective = real.shape[-1], _effective(log_density)
    at_draws = np.empty(log_density.shape)

    def fitted_for(half: tuple[slice, slice]) -> Mixture:
        own, other = half
        fitted = real[:, other].reshape(-1, size)
        mixture = fit_mixture(fitted[:: -(-len(fitted) // _MOST_TO_FIT)], effective / 2)
        log_fitted = mixture.log_density(real[:, own].reshape(-1, size)).reshape(len(real), -1)
        at_draws[:, own] = log_density[:, own] - log_fitted
        return mixture

    mixtures = in_threads(fitted_for, halves)
    drawn = [mixture.draw(rng, count // 2) for mixture in mixtures]
    points, log_proposal = (
        np.concatenate(drawn),
        np.concatenate(list(map(Mixture.log_density, mixtures, drawn))),
    )
    values = log_densities(points)
    estimate, error = _solve_bridge(at_draws, values - log_proposal)
    return Bridge(estimate, error, Proposals(points, log_proposal, values)) if math.isfinite(error) else None


def _solve_bridge(at_draws: np.ndarray, at_proposals: np.ndarray) -> tuple[float, float]:
    """The estimate and its error, from the log of posterior over proposal at the draws and the proposals."""
    finite = np.concatenate([at_draws.ravel(), at_proposals[np.isfinite(at_proposals)]])
    if len(finite) == at_draws.size:
        return math.nan, math.nan
    # The draws count for as many as are effective, so that slow chains leave the work to the proposals.
    log_odds = math.log(_effective(at_draws) / len(at_proposals))

    def log_terms(estimate: float) -> tuple[np.ndarray, np.ndarray]:
        return (
            -np.logaddexp(log_odds + at_draws - estimate, 0.0),
            -np.logaddexp(log_odds, estimate - at_proposals),
        )

    def imbalance(estimate: float) -> float:
        left, right = map(_log_mean, log_terms(estimate))
        return left - right

    estimate = root_between(imbalance, finite.min() - 50, finite.max() + 50, 1e-10)
    of_draws, of_proposals = (special.softmax(terms) * terms.size for terms in log_terms(estimate))
    # Each half is the other's fit, so their errors may be one and the same: the draws count half.
    variance = 2 * of_draws.var() / _effective(of_draws) + of_proposals.var() / len(of_proposals)
    return float(estimate), math.sqrt(variance)


def _log_mean(logs: np.ndarray) -> float:
    """SciPy's logsumexp spends most of its time on checks."""
    return (most := logs.max()) + math.log(np.exp(logs - most).mean())


def _effective(series: np.ndarray) -> float:
    return float(np.clip(np.nan_to_num(ess_mean(series), nan=1.0), 1.0, series.size))


def harmonic_mean(
    ranges: Ranges, draws: np.ndarray, log_posterior: np.ndarray, proposals: Proposals | None = None
) -> tuple[float, float]:
    """The estimate and its standard error from (chain, draw, parameter); NaN if the draws are too few.

    The weighting density is a truncated normal. Part of it may lie where the model is indeterminate. Given
    `proposals`, that part is measured and left out.
    """
    return _harmonic_mean(*_on_real_line(ranges, draws, log_posterior), proposals)


def _harmonic_mean(
    real: np.ndarray, log_density: np.ndarray, proposals: Proposals | None
) -> tuple[float, float]:
    terms, variance = np.full(log_density.shape, -np.inf), 0.0
    for own, other in _halves(real):
        fitted = real[:, other].reshape(-1, real.shape[-1])
        try:
            normal = fitted.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(fitted.T)))
        except np.linalg.LinAlgError:
            return math.nan, math.nan
        terms[:, own] = _log_truncated_normal(real[:, own], *normal) - log_density[:, own]
        if proposals is not None:
            log_weights = _log_truncated_normal(proposals.points, *normal) - proposals.log_proposal
            if np.isfinite(log_weights[possible := np.isfinite(proposals.log_posterior)]).any():
                weights = special.softmax(log_weights)
                share = weights @ possible
                terms[:, own] -= math.log(share)
                variance += np.sum((weights * (possible / share - 1)) ** 2) / 2
    if not np.isfinite(terms).any():
        return math.nan, math.nan
    log_mean = _log_mean(terms)
    relative = np.exp(terms - log_mean)
    return -float(log_mean), math.sqrt(variance + relative.var() / max(ess_mean(relative), 1.0))


def _log_truncated_normal(points: np.ndarray, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    size = len(mean)
    distance = squared_distances(points, mean, factor)
    constant = np.log(np.diag(factor)).sum() + size / 2 * math.log(2 * math.pi) + math.log(_COVERAGE)
    return np.where(distance < special.chdtri(size, 1 - _COVERAGE), -distance / 2 - constant, -np.inf)
