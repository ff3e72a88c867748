"""Student-t scales follow the parameters from peak to peak."""

import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.estimation.latent_scales.student_t import StudentScales
from tests.dynamics.dense import MODEL

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

# After the presample the shocks can be read off the data, so their exact likelihood needs no filter.
SEEN = MODEL.replace(measurement_errors={}, presample=1).fix(noise=0.4, mean=0.0).with_student_t()
SERIES = np.random.default_rng(0).standard_t(2.5, 41)
DATA = jd.Data(SERIES[:, None], ("y",), "2000Q1")
POINTS = st.tuples(st.floats(0.05, 0.95), st.floats(0.2, 3.0)).map(np.array)


@functools.cache
def scales():
    return StudentScales(SEEN, DATA)


def exact_log_likelihood(point, dof):
    rho, sd = point
    return stats.t.logpdf(SERIES[1:] - rho * SERIES[:-1], np.asarray(dof)[..., None], scale=sd).sum(axis=-1)


@given(POINTS, POINTS, st.floats(2.1, 20))
def test_where_the_data_reveal_the_shocks_a_jump_sees_the_scales_integrated_out(origin, to, dof):
    state = np.r_[dof, np.random.default_rng(1).normal(0, 0.5, 40)]
    moved, gain = scales().carried(state, origin, to)
    before, after = (
        scales().density(each).with_gradient(at, "likelihood")[0]
        for each, at in ((state, origin), (moved, to))
    )
    assert after - before + gain == pytest.approx(
        exact_log_likelihood(to, dof) - exact_log_likelihood(origin, dof), abs=1e-8
    )
    back, loss = scales().carried(moved, to, origin)
    assert_allclose(back, state, atol=1e-12)
    assert loss == pytest.approx(-gain, abs=1e-8)


def test_the_search_sees_the_degrees_of_freedom_integrated_out_too():
    dofs = stats.gamma((5 / 3.5) ** 2, 2, 3.5**2 / 5).ppf((np.arange(4000) + 0.5) / 4000)
    point, density = np.array([0.3, 1.1]), scales().target().compiled
    value, gradient = density.with_gradient(point, "likelihood")
    assert value == pytest.approx(special.logsumexp(exact_log_likelihood(point, dofs), b=1 / 4000), abs=0.01)
    rises = [
        density.value(point + h, "likelihood") - density.value(point - h, "likelihood")
        for h in 1e-5 * np.eye(2)
    ]
    assert_allclose(gradient, np.array(rises) / 2e-5, rtol=1e-6)
    assert density.value(np.array([1.5, 1.1]), "likelihood") == -np.inf


# The mean lies at one cluster or at the other, and the other's periods are then outliers. No chain can cross
# by steps, nor by a jump that leaves the scales behind. With the noise, the data do not reveal the shocks.
CLUSTERS = np.r_[0.0, np.linspace(-1.8, -1.2, 10), np.linspace(1.15, 1.85, 10)]
TWO_PEAKS = MODEL.replace(presample=1).with_student_t().fix(rho=1e-9, sd=0.2, noise=0.1, dof_e=3.0)


@pytest.mark.slow
def test_two_peaks_get_the_shares_that_quadrature_gives():
    posterior = jd.sample(0, TWO_PEAKS, CLUSTERS[:, None], draws=1500)
    means, (errors, weights) = np.linspace(-3, 3, 1201), np.polynomial.hermite_e.hermegauss(60)
    densities = stats.t.pdf(CLUSTERS[1:, None] - means[:, None, None] - 0.1 * errors, 3, scale=0.2) @ weights
    exact = special.softmax(np.log(densities).sum(axis=1) + stats.norm.logpdf(means))
    above, effective = np.asarray(posterior.draws["mean"]) > 0, posterior.summary().ess_bulk["mean"]
    assert exact[np.abs(means) < 0.5].sum() < 1e-4 and effective > 1000
    assert above.mean() == pytest.approx(exact[means > 0].sum(), abs=4 * 0.5 / np.sqrt(effective))
    assert np.mean(np.asarray(posterior.draws["mean"])[above]) == pytest.approx(
        np.average(means, weights=exact * (means > 0)), abs=0.01
    )
    assert posterior.mode is None


@pytest.mark.slow
def test_slow_chains_get_new_regions_and_resume_bit_for_bit(monkeypatch):
    monkeypatch.setattr("jaxdsge.samplers.warmup._LEAST_EFFICIENCY", 10.0)
    sampling = jd.Sampling(draws=300, target_ess=1e5)
    run = functools.partial(sample_blocks, 0, TWO_PEAKS, CLUSTERS[:, None], sampling)
    blocks = list(run())
    reopened = next(i for i, block in enumerate(blocks) if "regions of their draws" in "".join(block.notes))
    assert [block.phase for block in blocks[reopened : reopened + 2]] == ["sampling", "warm-up"]
    assert set(np.sign(blocks[reopened].checkpoint["mean"][:, 0])) == {-1, 1}
    assert np.mean(np.diff(blocks[-1].draws[..., 0] > 0)) > 0.1
    for index in (0, 3, 7, reopened - 1, reopened, len(blocks) - 2):
        resumed = next(run(checkpoint=blocks[index].checkpoint))
        np.testing.assert_equal(resumed.checkpoint, blocks[index + 1].checkpoint)
