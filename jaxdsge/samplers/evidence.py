"""The log marginal likelihood from posterior draws, by Geweke's modified harmonic mean."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from jaxdsge.samplers.diagnostics import MIN_DRAWS, ess_mean
from jaxdsge.samplers.ranges import Ranges

_COVERAGE = 0.9
_PROBES = 200


def harmonic_mean(
    ranges: Ranges,
    draws: np.ndarray,
    log_posterior: np.ndarray,
    is_possible: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[float, float]:
    """The estimate and its standard error from (chain, draw, parameter); NaN if the draws are too few.

    The weighting density is a truncated normal on the real line. Each half of the run is weighted by the
    normal fitted to the other, as a fit to the same draws biases the estimate. `is_possible` says which
    vectors have a posterior, so that the normal's mass beyond the edge of determinacy can be taken out.
    """
    # Beyond this many draws the error is far below any difference that matters.
    stride = max(1, min(log_posterior.size // 200_000, draws.shape[1] // 100))
    real = ranges.to_real(draws[:, ::stride])
    log_density = log_posterior[:, ::stride] + ranges.log_jacobian(real)
    (chains, length, size), half = real.shape, real.shape[1] // 2
    if length < MIN_DRAWS or chains * half < 2 * size + 2:
        return math.nan, math.nan
    radius, rng = special.chdtri(size, 1 - _COVERAGE), np.random.default_rng(0)
    terms, variance = np.empty((chains, length)), 0.0
    for own, other in ((slice(half), slice(half, None)), (slice(half, None), slice(half))):
        fitted = real[:, other].reshape(-1, size)
        try:
            mean, factor = fitted.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(fitted.T)))
        except np.linalg.LinAlgError:
            return math.nan, math.nan
        share = 1.0
        if is_possible is not None:
            probes = rng.standard_normal((_PROBES, size))
            probes = probes[np.sum(probes**2, axis=1) < radius]
            share = max(float(np.mean(is_possible(ranges.to_values(mean + probes @ factor.T)))), 1 / _PROBES)
            variance += (1 - share) / (share * len(probes)) / 4
        white = linalg.solve_triangular(factor, (real[:, own] - mean).reshape(-1, size).T, lower=True)
        distance = np.sum(white**2, axis=0).reshape(chains, -1)
        constant = (
            np.log(np.diag(factor)).sum() + size / 2 * math.log(2 * math.pi) + math.log(_COVERAGE * share)
        )
        terms[:, own] = np.where(distance < radius, -distance / 2 - constant - log_density[:, own], -np.inf)
    if not np.isfinite(terms).any():
        return math.nan, math.nan
    log_mean = special.logsumexp(terms) - math.log(terms.size)
    relative = np.exp(terms - log_mean)
    return -float(log_mean), math.sqrt(variance + relative.var() / max(ess_mean(relative), 1.0))
