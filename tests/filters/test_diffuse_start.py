"""The exact diffuse filter and smoother, against statsmodels, Dynare and closed forms."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import example, given, strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import jaxdsge as jd
from benchmarks.problems import Problem
from jaxdsge.solvers.unit_roots import unit_root_projector
from tests.small_models import model_of

FILES, PERIODS, PRESAMPLE = Path(__file__).parents[1] / "files" / "unit_roots", 120, 3


def _equations(p, x, e):
    return {
        "trend": x.trend - (x.trend(-1) + x.growth(-1) + 0.1),
        "growth": x.growth - (x.growth(-1) + e.growth_sh),
        "cycle": x.cycle - (p.rho * x.cycle(-1) + e.cycle_sh),
        "natural": x.natural - (x.natural(-1) + e.natural_sh),
        "season": x.season - (-x.season(-1) + e.season_sh),
    }


# Output has no shock to its level and no error, and the rate, with a unit root of its own, starts late.
MODEL = model_of(
    "trend growth cycle natural season",
    _equations,
    {"rho": 0.7, "sd": 0.05, "link": 0.8, "slope": 0.02},
    {"growth_sh": "sd", "cycle_sh": 0.6, "natural_sh": 0.2, "season_sh": 0.1},
    measurement=lambda p, x, e: {
        "output": x.trend + x.cycle + x.season,
        "rate": x.natural + p.link * x.growth - 0.3 * x.cycle,
    },
    measurement_errors={"rate": 0.3},
    observation_trends={"rate": "slope"},
    diffuse_start=True,
    presample=PRESAMPLE,
)
PARAMS = MODEL.default_params()
VECTOR = np.array(list(PARAMS.values()))


def data_at(level):
    walks = np.random.default_rng(0).normal(size=(PERIODS, 2)).cumsum(axis=0) / 2
    values = level + walks + np.outer(np.arange(PERIODS), [0.6, 0.0])
    values[:8, 1] = values[1, 0] = np.nan
    return jd.Data(values, MODEL.observables, "1990Q1")


@jax.jit
@jax.value_and_grad
def with_gradient(vector, data):
    return jd.log_likelihood(MODEL, MODEL.from_vector(vector), data)


@pytest.fixture(scope="module")
def peer():
    transition = linalg.block_diag([[1, 1], [0, 1]], 0.7, 1, -1)
    smoother = KalmanSmoother(2, 5, 4, selection=np.eye(5)[:, 1:], transition=transition)
    smoother.bind(np.asarray(data_at(0).values) - np.outer(np.arange(1, PERIODS + 1), [0, 0.02]))
    smoother["design"], smoother["obs_cov"] = [[1, 0, 1, 0, 1], [0, 0.8, -0.3, 1, 0]], np.diag([0, 0.09])
    smoother["state_cov"], smoother["state_intercept"] = (
        np.diag([0.05, 0.6, 0.2, 0.1]) ** 2,
        [0.1, 0, 0, 0, 0],
    )
    start = Initialization(5)
    for block, kind in (((0, 2), "diffuse"), ((2, 3), "stationary"), ((3, 5), "diffuse")):
        start.set(block, kind)
    smoother.initialize(start)
    return smoother.smooth()


def test_likelihood_against_statsmodels_by_both_filters(peer):
    expected, data = peer.llf_obs[PRESAMPLE:].sum(), data_at(0)
    assert with_gradient(VECTOR, data)[0] == pytest.approx(expected, abs=1e-8)
    # Data made under jit have no known pattern, and so take the plain filter.
    plain = jax.jit(lambda values: jd.log_likelihood(MODEL, PARAMS, values))
    for level in (0, 1e6):
        assert plain(data_at(level).values) == pytest.approx(expected, abs=1e-7)


def test_gradient_against_finite_differences():
    data, steps = data_at(0), 1e-5 * VECTOR
    up, down = ([with_gradient(VECTOR + sign * h, data)[0] for h in np.diag(steps)] for sign in (1, -1))
    assert_allclose(with_gradient(VECTOR, data)[1], np.subtract(up, down) / (2 * steps), rtol=1e-6)


@given(st.floats(-1e5, 1e5))
def test_the_level_of_the_data_does_not_matter(level):
    for found, expected in zip(*(with_gradient(VECTOR, data_at(x)) for x in (level, 0)), strict=True):
        assert_allclose(found, expected, rtol=1e-7)


def test_data_far_from_zero_keep_the_fast_filter():
    assert all(Problem(MODEL, data_at(level)).is_served_by_doubling(VECTOR) for level in (0, 900))


def test_smoother_against_statsmodels(peer):
    found = jd.smooth(MODEL, PARAMS, data_at(0), include_presample=True, variances=True)
    assert_allclose(found.variables, peer.smoothed_state.T, atol=1e-8)
    assert_allclose(found.variables_variance, np.diagonal(peer.smoothed_state_cov), atol=1e-8)
    assert_allclose(found.shocks[1:], peer.smoothed_state_disturbance.T[:-1], atol=1e-8)
    assert_allclose(
        found.shocks_variance[1:], np.diagonal(peer.smoothed_state_disturbance_cov)[:-1], atol=1e-8
    )


def test_forecast_draws_against_statsmodels(peer):
    found = jd.forecast(MODEL, PARAMS, data_at(0), 1, draws=1600, keep_draws=True, history=1)
    mean, sd = peer.predicted_state[:, -1], np.sqrt(np.diag(peer.predicted_state_cov[:, :, -1]))
    assert np.all(np.abs(found.variables[0] - mean) < 4 * sd / 40)
    assert_allclose(found.variables_draws[:, 0].std(axis=0), sd, rtol=4 / np.sqrt(3200))
    trend = found.observables[0, 1] - found.variables[0] @ np.array([0, 0.8, -0.3, 1, 0])
    assert trend == pytest.approx(0.02 * (PERIODS + 1))


def test_predictive_densities_begin_after_the_diffuse_phase(peer):
    found = jd.predictive_densities(MODEL, PARAMS, data_at(0)).log_density
    assert np.isnan(found[: 9 - PRESAMPLE]).all()
    assert_allclose(found[9 - PRESAMPLE :], peer.llf_obs[9:], atol=1e-8)


def test_a_twice_integrated_trend_is_the_hodrick_prescott_trend():
    def equations(p, x, e):
        return {"tau": x.tau - (2 * x.tau(-1) - x.tau(-2) + e.e), "y": x.y - (x.tau + e.u)}

    model = model_of("y tau", equations, shocks={"e": 0.025, "u": 1}, observed="y", diffuse_start=True)
    y = np.asarray(data_at(900).values[2:, :1])
    assert_allclose(jd.smooth(model, {}, y).variables[:, 1], hpfilter(y[:, 0], 1600)[1], atol=1e-8)


def test_likelihood_and_smoother_against_dynare():
    """The model has cointegration, expectations, a trend, and a unit root that nothing reveals."""
    expected = json.loads((FILES / "common_trend.json").read_text())
    with warnings.catch_warnings(action="ignore"):
        model = jd.load_mod(FILES / "common_trend.mod")
    data, params = jd.data.default_data(model), model.default_params()
    assert jd.log_posterior(model, params, data) == pytest.approx(expected["log_posterior"], abs=1e-8)
    found = jd.smooth(model, params, data).to_pandas("variables")
    for name, values in expected["smoothed"].items():
        assert_allclose(found[name], values, atol=1e-8)


def test_growth_of_a_drifting_level_needs_no_option():
    def equations(p, x, e):
        return {
            "level": x.level - (x.level(-1) + x.step),
            "step": x.step - (0.3 + p.rho * x.step(-1) + e.e),
            "output": x.output - p.share * x.level,
        }

    model = model_of(
        "level step output",
        equations,
        {"rho": 0.4, "share": 0.7},
        measurement=lambda p, x, e: {"growth": x.output - x.output(-1)},
    )
    y = np.array([0.2, 0.9, -0.4])

    def expected(rho, share):
        cov = share**2 * linalg.toeplitz(rho ** np.arange(3)) / (1 - rho**2)
        return stats.multivariate_normal(np.full(3, share * 0.3 / (1 - rho)), cov).logpdf(y)

    function = jax.value_and_grad(
        lambda vector: jd.log_likelihood(model, model.from_vector(vector), y[:, None])
    )
    point = np.array([0.4, 0.7])
    value, gradient = function(point)
    assert value == pytest.approx(expected(*point), abs=1e-11)
    assert_allclose(
        gradient, [(expected(*point + h) - expected(*point - h)) / 2e-6 for h in 1e-6 * np.eye(2)], 1e-7
    )
    found = jd.forecast(model, model.default_params(), y[:, None], 1)
    assert found.observables.item() == pytest.approx(0.7 * 0.3 + 0.4 * y[-1])
    assert_allclose(found.variables_history[:, 1], y / 0.7)


@given(st.integers(0, 10_000), st.floats(0.0, 0.999))
@example(0, 0.984375)
@example(0, 0.999)
def test_projector_on_repeated_and_seasonal_unit_roots(seed, largest_stable):
    rng = np.random.default_rng(seed)
    blocks = [[1, 1], [0, 1]], [[0, 1], [-1, 0]], np.diag([largest_stable, -0.5])
    basis, units = np.linalg.qr(rng.normal(size=(6, 6)))[0], 10.0 ** rng.uniform(-20, 20, 6)
    change = units[:, None] / units
    found = jax.jit(unit_root_projector)(basis @ linalg.block_diag(*blocks) @ basis.T * change, units)
    assert_allclose(found / change, basis[:, :4] @ basis[:, :4].T, atol=1e-7)


def test_one_start_takes_the_place_of_the_other():
    wide = MODEL.replace(wide_start=1e6)
    assert not wide.diffuse_start and wide.replace(diffuse_start=True).wide_start is None
    with pytest.raises(jd.ModelError, match="wide_start and diffuse_start"):
        MODEL.replace(wide_start=1e6, diffuse_start=True)
    with pytest.raises(jd.ModelError, match="observable 'gdp'"):
        MODEL.replace(observation_trends={"gdp": 1.0})
    with pytest.raises(jd.ModelError, match="VAR cannot be combined with a series with an observation trend"):
        jd.var.DSGEVAR(MODEL)
