"""Bridge sampling on densities whose integral is known, with exact draws."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal, special, stats

from jaxdsge.inference.posterior.evidence import bridge_sampling
from jaxdsge.inference.posterior.mixture import fit_mixture


def normals(rng, size, persistence=0.6):
    """Four autocorrelated chains of standard normal draws."""
    noise = rng.normal(size=(4, 350, size)) * np.sqrt(1 - persistence**2)
    return signal.lfilter([1], [1, -persistence], noise, axis=1)[:, 50:]


def skewed(rng):
    return np.log(stats.expon.isf(special.ndtr(normals(rng, 13)))), lambda x: np.sum(x - np.exp(x), axis=-1)


def edged(rng):
    def density(x):
        return np.where(x[..., 0] > 0, np.log(2) + stats.norm.logpdf(x).sum(axis=-1), -np.inf)

    draws = normals(rng, 5)
    draws[..., 0] = np.abs(draws[..., 0])
    return draws, density


def two_peaks(rng):
    def density(x):
        wide, narrow = stats.norm.logpdf(x).sum(axis=-1), stats.norm.logpdf(x, 30, 0.1).sum(axis=-1)
        return np.logaddexp(np.log(0.8) + wide, np.log(0.2) + narrow)

    draws = normals(rng, 10)
    return np.where(np.repeat(rng.uniform(size=(4, 60, 1)), 5, axis=1) < 0.2, 30 + draws / 10, draws), density


@pytest.mark.parametrize("case", [skewed, edged, two_peaks])
def test_the_estimate_is_unbiased_and_its_error_honest(case):
    def estimate(rng):
        draws, density = case(rng)
        return bridge_sampling(draws, density(draws) - 700, lambda x: density(x) - 700, 400, rng)[:2]

    estimates, errors = np.transpose([estimate(np.random.default_rng(seed)) for seed in range(49)])
    assert abs(estimates.mean() + 700) < 3 * estimates.std() / 7
    assert 0.6 < estimates.std() / errors.mean() < 1.4 and errors.mean() < 0.1


def test_draws_that_are_too_few_or_stand_still_give_no_estimate():
    rng = np.random.default_rng(0)
    draws, density = edged(rng)
    for bad in (draws[:, :3], np.ones_like(draws)):
        assert bridge_sampling(bad, density(bad), density, 400, rng) is None


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_a_mixture_finds_separate_peaks_and_has_scipys_density(seed, peaks):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-6, 6, 4)
    draws = (rng.normal(size=(300, 4)) + 40 * (np.arange(300) % peaks)[:, None]) * units
    mixture = fit_mixture(draws)
    np.testing.assert_allclose(mixture.weights, np.full(peaks, 1 / peaks), atol=0.01)
    parts = [
        weight * stats.multivariate_t(mean / units, root @ root.T, df=mixture.freedom).pdf(draws / units)
        for weight, mean, root in zip(*mixture[:2], mixture.factors / units[:, None], strict=True)
    ]
    np.testing.assert_allclose(mixture.log_density(draws), np.log(sum(parts) / units.prod()), atol=1e-8)
