"""Probing finds peaks that draws from the prior miss, and a run that omits one has not converged."""

import dataclasses
import functools

import numpy as np
import pytest
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm
from scipy import stats

import jaxdsge as jd
from tests.inference.toys import Toy

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

# A wide peak at the origin, a narrow one on its flank, and another on that one's.
CENTRES = np.array([[0.0, 0.0, 0.0], [0.6, 0.0, 0.0], [0.6, 0.35, 0.0]])
SDS, WEIGHTS, PRIOR_SD = np.array([0.1, 0.05, 0.04]), np.array([0.6, 0.25, 0.15]), 3.0


def _three_peaks(p, _):
    return logsumexp(
        np.log(WEIGHTS) + sum(norm.logpdf(p[x], CENTRES[:, i], SDS) for i, x in enumerate("abc"))
    )


MODEL = Toy(tuple(jd.Parameter(name, 0.0, jd.priors.Normal(0, PRIOR_SD)) for name in "abc"), _three_peaks)


@functools.cache
def masses():
    """Each peak's, by quadrature along each axis."""
    grid = np.linspace(-2, 2, 4001)
    along = stats.norm.pdf(grid, CENTRES[..., None], SDS[:, None, None]) * stats.norm.pdf(grid, 0, PRIOR_SD)
    return WEIGHTS * np.prod(along.sum(axis=-1) * (grid[1] - grid[0]), axis=1)


@pytest.mark.parametrize("key", range(3))
def test_probes_find_every_peak_with_its_mass(key):
    peaks = sorted(jd.find_mode(MODEL, 0.0, key=key).peaks, key=lambda peak: -peak.log_mass)
    np.testing.assert_allclose([peak.vector for peak in peaks], CENTRES, atol=1e-3)
    np.testing.assert_allclose([peak.log_mass for peak in peaks], np.log(masses()), atol=0.01)
    assert len(jd.find_mode(MODEL, 0.0, key=key, starts=25).peaks) < 3


def test_a_default_run_gives_the_peaks_their_shares():
    posterior = jd.sample(0, MODEL, 0.0)
    is_aside, is_last = (
        posterior.draws["a"] > 0.4,
        (posterior.draws["a"] > 0.4) & (posterior.draws["b"] > 0.2),
    )
    shares = masses() / masses().sum()
    assert posterior.converged
    np.testing.assert_allclose([is_aside.mean(), is_last.mean()], [1 - shares[0], shares[2]], atol=0.07)


def test_chains_that_agree_but_omit_a_known_peak_have_not_converged():
    def far_apart(p, _):
        return logsumexp(norm.logpdf(p["x"], np.array([-2.0, 2.0]), 0.05))

    model = Toy((jd.Parameter("x", 2.0, jd.priors.Normal(1, 3)),), far_apart)
    both = jd.find_mode(model, 0.0)
    one = jd.sample(0, model, 0.0, mode=jd.find_mode(model, 0.0, starts=1))
    assert one.converged and len(both.peaks) == 2
    informed = dataclasses.replace(one, mode=both)
    assert not informed.converged and "not converged" in informed.warning
    assert any("0.0% of the draws: x -2 against 2" in problem for problem in informed.problems)
