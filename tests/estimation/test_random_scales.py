"""Student-t shocks and stochastic volatility."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.estimation.latent_scales.scale_draws import drawn_levels
from tests.dynamics.dense import MODEL, PARAMS, covariance, log_density, sample, state_covariance

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

BOTH, DATA = MODEL.with_student_t().with_stochastic_volatility(), sample(30)
TAIL, VOLATILITY = np.exp(0.4 * np.random.default_rng(1).normal(size=(2, 30)))
LAWS = {"dof_e": 5.0, "vol_persistence_e": 0.8, "vol_size_e": 0.5}
POINT = {**PARAMS, **LAWS, "tail_e": TAIL, "volatility_e": VOLATILITY}
DOF_PRIOR = stats.gamma((5 / 3.5) ** 2, 2, 3.5**2 / 5)
# The shocks can be read off these data, so their exact likelihood needs no filter.
SEEN = MODEL.replace(measurement_errors={}, presample=1).fix(rho=0.5, noise=0.4, mean=0.0)


def series_from(shocks):
    return np.convolve(np.r_[0.0, shocks], 0.5 ** np.arange(len(shocks) + 1))[: len(shocks) + 1, None]


def assert_means_agree(posterior, grid, log_weights):
    weights, table = np.exp(log_weights - log_weights.max()), posterior.summary()
    for name, values in grid.items():
        mean = np.sum(weights * values) / weights.sum()
        sd = np.sqrt(np.sum(weights * (values - mean) ** 2) / weights.sum())
        assert table["mean"][name] == pytest.approx(mean, abs=4 * sd / np.sqrt(table.ess_bulk[name]))
        assert table.sd[name] == pytest.approx(sd, rel=0.08)
    assert table.ess_bulk.min() > 1000


def prior_points(prior, count):
    return prior.ppf((np.arange(count) + 0.5) / count)


def test_likelihood_and_prior_given_the_paths():
    assert jd.log_likelihood(BOTH, POINT, DATA) == pytest.approx(
        log_density(DATA, covariance(TAIL * VOLATILITY))
    )
    tails = stats.invgamma.logpdf(TAIL**2, 2.5, scale=2.5) + np.log(2 * TAIL)
    cov = 0.25 * 0.8 ** np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    paths = stats.multivariate_normal.logpdf(np.log(VOLATILITY), cov=cov) - np.log(VOLATILITY).sum()
    assert jd.log_prior(BOTH, POINT) - jd.log_prior(BOTH, PARAMS | LAWS) == pytest.approx(tails.sum() + paths)


def test_the_gradient_in_the_paths_under_jit_and_vmap():
    gradient = jax.grad(lambda tail: jd.log_likelihood(BOTH, {**POINT, "tail_e": tail}, DATA))
    tails = np.array([TAIL, TAIL[::-1]])
    expected = [
        [
            (
                log_density(DATA, covariance((t + h) * VOLATILITY))
                - log_density(DATA, covariance((t - h) * VOLATILITY))
            )
            / 2e-5
            for h in 1e-5 * np.eye(30)
        ]
        for t in tails
    ]
    assert_allclose(jax.jit(jax.vmap(gradient))(tails), expected, atol=1e-7)


def test_history_conditions_on_the_scales_and_forecasts_draw_new_ones():
    scales = TAIL * VOLATILITY
    expected = state_covariance(scales) @ np.linalg.solve(covariance(scales), DATA.values - 0.3)
    assert_allclose(jd.smooth(BOTH, POINT, DATA).variables, expected, atol=1e-10)
    sds = jd.volatility(BOTH, POINT, DATA, 1, key=0, draws=4000, keep_draws=True).sd_draws[:, :, 0]
    assert_allclose(sds[0, :30], 0.8 * scales)
    rng = np.random.default_rng(0)
    logs = 0.8 * np.log(VOLATILITY[-1]) + 0.3 * rng.normal(size=20_000)
    ahead = 0.8 * np.exp(logs) * np.sqrt(5 / rng.chisquare(5, 20_000))
    assert stats.ks_2samp(sds[:, 30], ahead).pvalue > 0.01
    shocks = jd.forecast(BOTH, POINT, DATA, 1, key=0, draws=4000, keep_draws=True).shocks_draws[:, 0, 0]
    assert stats.ks_2samp(shocks, ahead * rng.normal(size=20_000)).pvalue > 0.01


def test_simulated_shocks_and_moments_follow_their_law():
    model, params = MODEL.with_student_t(), {**PARAMS, "dof_e": 5.0}
    assert stats.kstest(jd.simulate(0, model, params, 3000).shocks[:, 0] / 0.8, stats.t(5).cdf).pvalue > 0.01
    assert jd.moments(model, params, series="x").sd[0] == pytest.approx(np.sqrt(5 / 3))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hmc", "mh"])
def test_student_t_against_quadrature(method):
    shocks = 0.7 * np.random.default_rng(2).standard_t(3, 40)
    options = {"draws": 1500} if method == "hmc" else {"draws": 2000, "thin": 4, "warmup": 400}
    posterior = jd.sample(0, SEEN.with_student_t(), series_from(shocks), method=method, **options)
    sd, dof = np.meshgrid(prior_points(stats.gamma(4, scale=0.25), 300), prior_points(DOF_PRIOR, 300))
    log_weights = stats.t.logpdf(shocks, dof[..., None], scale=sd[..., None]).sum(axis=-1)
    assert_means_agree(posterior, {"sd": sd, "dof_e": dof}, log_weights)


@pytest.mark.slow
def test_stochastic_volatility_against_quadrature():
    shocks = np.random.default_rng(3).normal(size=30) * np.exp(np.sin(np.arange(30) / 4))
    posterior = jd.sample(0, SEEN.with_stochastic_volatility(), series_from(shocks), draws=2000)
    total = 0.85 * 0.15 / 0.08**2 - 1
    priors = stats.gamma(4, scale=0.25), stats.beta(0.85 * total, 0.15 * total), stats.gamma(4, scale=0.1)
    # Evenly spaced, since the size's posterior reaches far into the tail of its prior.
    grid = np.meshgrid(np.linspace(0.2, 3.5, 50), np.linspace(0.3, 0.995, 40), np.linspace(0.05, 2, 30))
    sd, persistence, size = grid
    # The log volatility over its size lives on a grid, and is filtered there.
    nodes, log_weights = np.linspace(-4.5, 4.5, 61), np.zeros(sd.shape)
    for row, rho in enumerate(persistence[:, 0, 0]):
        moves = stats.norm.pdf(nodes, rho * nodes[:, None], np.sqrt(1 - rho**2))
        moves, belief = moves / moves.sum(axis=1, keepdims=True), stats.norm.pdf(nodes)
        scale = sd[row, ..., None] * np.exp(size[row, ..., None] * nodes)
        for shock in shocks:
            belief = (belief * np.exp(-((shock / scale) ** 2) / 2) / scale) @ moves
        log_weights[row] = np.log(belief.sum(axis=-1))
    log_weights += sum(prior.logpdf(values) for prior, values in zip(priors, grid, strict=True))
    assert_means_agree(
        posterior, {"sd": sd, "vol_persistence_e": persistence, "vol_size_e": size}, log_weights
    )


def test_the_level_of_a_volatility_moves_where_the_prior_of_its_size_disagrees():
    count, periods, persistence, size = 4000, 12, 0.9, 0.8
    laws, rng = np.tile([[persistence], [size]], count), np.random.default_rng(0)
    # The weights want a level of 4, which is six standard deviations of its law.
    law = np.linalg.inv(size**2 * linalg.toeplitz(persistence ** np.arange(periods))).sum()
    precision = law + 1 / 0.2**2
    exact = stats.norm(4 / 0.2**2 / precision, precision**-0.5)
    start = exact.rvs(count, rng)
    taken = drawn_levels(
        rng, laws, np.tile(start[:, None], periods), lambda levels: stats.norm.logpdf(start - levels, 4, 0.2)
    )
    assert stats.kstest(start - taken, exact.cdf).pvalue > 0.01
    assert np.corrcoef(start, start - taken)[0, 1] < 0.7


def test_every_checkpoint_resumes_bit_for_bit():
    sampling = jd.Sampling(chains=2, warmup=16, draws=20, block_size=10)
    blocks = list(sample_blocks(0, BOTH, DATA, sampling))
    for number in (0, len(blocks) - 2):
        last = list(sample_blocks(0, BOTH, DATA, sampling, checkpoint=blocks[number].checkpoint))[-1]
        assert np.array_equal(last.draws, blocks[-1].draws)
        assert all(np.array_equal(last.stats[name], values) for name, values in blocks[-1].stats.items())


def test_a_saved_run_keeps_the_paths_and_has_no_marginal_likelihood(tmp_path):
    posterior = jd.estimate(BOTH, DATA, out=tmp_path, warmup=24, draws=30, chains=2, progress=False)
    reopened = jd.load_posterior(tmp_path, BOTH)
    assert reopened.scales["tail_e"].shape == (2, 30, 30)
    assert np.array_equal(reopened.scales["volatility_e"], posterior.scales["volatility_e"])
    first = {name: values[0, 0] for name, values in (reopened.draws | reopened.scales).items()}
    assert jd.log_posterior(BOTH, first, DATA) == pytest.approx(reopened.log_posterior[0, 0])
    assert np.isnan(reopened.log_marginal_likelihood) and "no marginal likelihood" in repr(reopened)
    with pytest.raises(jd.JaxdsgeError, match="no marginal likelihood"):
        jd.compare_models({"t": reopened})
    result = jd.volatility(BOTH, reopened, DATA)
    product = reopened.draws["sd"][..., None] * reopened.scales["tail_e"] * reopened.scales["volatility_e"]
    assert_allclose(result.sd[:, 0], product.mean(axis=(0, 1)))
    (axes,) = jd.plot.volatility(result).axes
    assert_allclose(axes.lines[0].get_ydata(), result.sd[:, 0])
    with pytest.raises(jd.DataError, match="no random scales for the periods 2001Q1"):
        jd.smooth(BOTH, reopened, sample(30, "2001Q1"))


@pytest.mark.parametrize(("gap", "cause"), [(0.0, "The posterior of sd has"), (20.0, "different regions")])
def test_slow_chains_are_not_sent_to_smc_which_would_refuse_them(gap, cause):
    rng, shape = np.random.default_rng(0), (2, 400)
    draws = {p.name: p.value * np.exp(0.01 * rng.normal(size=shape)) for p in BOTH.free_parameters}
    draws["sd"] = np.exp(0.1 * (np.sin(np.linspace(0, 2 * np.pi, 400)) + np.array([[0.0], [gap]])))
    short = jd.sample(0, BOTH, DATA, chains=2, warmup=16, draws=20)
    slow = dataclasses.replace(
        short, draws=draws, log_posterior=np.zeros(shape), stats={"acceptance": np.full(shape, 0.8)}
    )
    assert cause in repr(slow) and "more draws" in repr(slow) and "smc" not in repr(slow)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jd.find_mode(BOTH, DATA), "no mode"),
        (lambda: jd.estimate(BOTH, DATA, mode_only=True), "no mode"),
        (lambda: jd.sample(0, BOTH, DATA, method="smc"), "cannot be combined with SMC"),
        (lambda: jd.sample(0, BOTH, DATA, method="mh", proposal="fixed"), "the fixed proposal"),
        (lambda: jd.track_record(BOTH, "mode", DATA), "a track record from the mode"),
        (lambda: jd.log_likelihood(BOTH, PARAMS | LAWS, DATA), "params has no tail_e, volatility_e"),
        (lambda: jd.log_likelihood(BOTH, {**POINT, "tail_e": -TAIL}, DATA), "tail_e holds a scale"),
        (lambda: jd.log_likelihood(BOTH, POINT, sample(31)), "31 periods"),
        (lambda: MODEL.with_student_t("u"), "shock.*u"),
        (lambda: BOTH.fix(vol_persistence_e=1.0), "vol_persistence_e must lie"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jd.JaxdsgeError, match=message):
        call()
