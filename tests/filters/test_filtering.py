import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxdsge as jd
from jaxdsge.system.bundling import likelihood_layout
from tests.small_models import autoregression, model_of

AR = autoregression()
GAPPED = np.array([[1], [np.nan], [0.5]])


def test_missing_cell():
    assert jd.log_likelihood(AR, {"rho": 0.5, "sd": 1.0}, GAPPED) == pytest.approx(-2.4932898783, abs=1e-10)


def test_no_absolute_tolerance():
    value = jd.log_likelihood(AR, {"rho": 0.5, "sd": 1e-6}, GAPPED * 1e-6)
    assert value == pytest.approx(-2.4932898783 + 27.6310211159, abs=1e-9)


def test_data_made_under_jit():
    value = jax.jit(lambda y: jd.log_likelihood(AR, AR.default_params(), y))(GAPPED)
    assert value == pytest.approx(-2.4932898783, abs=1e-10)


def test_stochastic_singularity_counts_series_seen_together():
    model = model_of("a b", lambda p, x, e: {"a": x.a - e.e, "b": x.b - 2 * x.a}, observed="a b")
    together, apart = np.array([[1, np.nan], [1, 2.5]]), np.array([[1, np.nan], [np.nan, 2]])
    assert jd.log_likelihood(model, {}, together) == -np.inf
    assert "Stochastic singularity in row 2" in (words := jd.explain(model, {}, together)) and "a, b" in words
    assert jd.log_likelihood(model, {}, apart) == pytest.approx(stats.norm.logpdf([1, 2], 0, [1, 2]).sum())


def test_unit_root_needs_an_explicit_start():
    params = {"rho": 1.0, "sd": 1.0}
    assert jd.solve(AR, params).status == jd.Status.OK
    assert jd.log_likelihood(AR, params, GAPPED) == -np.inf
    assert "unit root in y" in (words := jd.explain(AR, params, GAPPED)) and "diffuse_start" in words
    expected = stats.norm.logpdf([1, -0.5], 0, [100, np.sqrt(2)]).sum()
    assert jd.log_likelihood(AR.replace(wide_start=1e4), params, GAPPED) == pytest.approx(
        float(expected), abs=1e-10
    )


def test_drift_under_a_wide_start():
    model = model_of(
        "y", lambda p, x, e: {"y": x.y - (0.3 + x.y(-1) + e.e)}, observed="y", wide_start=1e4, presample=1
    )
    assert jd.log_likelihood(model, {}, GAPPED) == pytest.approx(stats.norm.logpdf(-0.5, 0.6, np.sqrt(2)))
    first_alone = jd.log_likelihood(model.replace(wide_start=4.0, presample=0), {}, GAPPED[:1])
    assert first_alone == pytest.approx(stats.norm.logpdf(1, 0.3, 2))  # centred on one period's drift


def test_unobserved_debt_that_pins_down_inflation_stays_in_the_filter():
    def equations(p, x, e):
        return {"fisher": x.pi(+1) - 0.5 * x.pi - e.m, "debt": x.b - (1.25 * x.b(-1) - x.pi + e.e)}

    model = model_of("pi b", equations, shocks={"e": 1, "m": 0.5}, observed="pi")
    y = np.random.default_rng(0).normal(size=(6, 1))
    expected = jd.kalman_filter(jd.state_space(model, {}), y).log_likelihood
    assert np.isfinite(expected) and jd.log_likelihood(model, {}, y) == pytest.approx(
        float(expected), abs=1e-10
    )


def test_correlated_shocks_and_errors_against_one_dense_gaussian():
    def measurement(p, x, e):
        return {"a": 1 + x.y + 0.3 * e.u, "b": x.y(-1)}

    model = model_of(
        "y",
        lambda p, x, e: {"y": x.y - (0.6 * x.y(-1) + e.e)},
        {"corr": 0.4},
        shocks={"e": 1, "u": 2},
        measurement=measurement,
        measurement_errors={"a": 0.5, "b": 0.7},
        correlations={("e", "u"): "corr", ("a", "b"): -0.2},
    )
    y, t = np.random.default_rng(0).normal(size=(4, 2)), np.arange(4)
    lag = t[:, None] - t

    def state_cov(shift):
        return 0.6 ** np.abs(lag + shift) / 0.64

    def with_u(shift):
        return np.where(lag + shift >= 0, 0.6 ** (lag + shift), 0) * 0.4 * 2 * 0.3

    aa = state_cov(0) + with_u(0) + with_u(0).T + (0.36 + 0.25) * np.eye(4)
    ba = state_cov(-1) + with_u(-1) - 0.2 * 0.35 * np.eye(4)
    cov = np.block([[aa, ba.T], [ba, state_cov(0) + 0.49 * np.eye(4)]])
    expected = stats.multivariate_normal(np.repeat([1, 0], 4), cov).logpdf(y.T.ravel())
    assert jd.log_likelihood(model, {"corr": 0.4}, y) == pytest.approx(expected, abs=1e-11)
    assert jd.log_likelihood(model, {"corr": 1.1}, y) == -np.inf
    assert "Invalid covariance" in jd.explain(model, {"corr": 1.1}, y)


def test_regimes_switch_on_their_date():
    def equations(p, x, e):
        return {"y": x.y - (p.c + p.rho * x.y(-1) + e.e)}

    model = model_of("y", equations, {"rho": 0.5, "c": 1.0}, observed="y").with_regime(
        "2000Q3", rho=0.9, c=-1
    )
    y = np.array([2.5, 1.0, 0.3, -1.0])
    means, sds = [2, 1 + 0.5 * y[0], -1 + 0.9 * y[1], -1 + 0.9 * y[2]], [0.75**-0.5, 1, 1, 1]
    found = jd.log_likelihood(model, model.default_params(), jd.Data(y[:, None], ["y"], "2000Q1"))
    assert found == pytest.approx(stats.norm.logpdf(y, means, sds).sum(), abs=1e-12)
    with pytest.raises(jd.DataError, match="need dates"):
        jd.log_likelihood(model, model.default_params(), y[:, None])


def test_time_varying_filter_against_statsmodels():
    rng = np.random.default_rng(1)
    transition, design = rng.normal(size=(30, 3, 3)) / 3, rng.normal(size=(30, 2, 3))
    impact, y = rng.normal(size=(3, 2)), rng.normal(size=(30, 2))
    y[rng.random(y.shape) < 0.3] = np.nan
    found = jd.kalman_filter(
        jd.StateSpace(transition, impact, np.eye(2), design, error_cov=0.1 * np.eye(2)), y
    )
    peer = KalmanFilter(2, 3, 2, selection=impact, state_cov=np.eye(2), obs_cov=0.1 * np.eye(2))
    peer.bind(y)
    peer["design"], peer["transition"] = (
        design.transpose(1, 2, 0),
        np.roll(transition, -1, 0).transpose(1, 2, 0),
    )
    peer.initialize_known(np.zeros(3), scipy.linalg.solve_discrete_lyapunov(transition[0], impact @ impact.T))
    expected = peer.filter()
    assert_allclose(found.log_densities, expected.llf_obs, atol=1e-11)
    assert_allclose(found.filtered_means, expected.filtered_state.T, atol=1e-11)
    assert jnp.all(found.filtered_covs == found.filtered_covs.mT)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(3), "shape"),
        ([[1], [np.inf]], "Row 2 of y is infinite"),
        ([[np.nan]], "missing"),
        ("a.csv", "load_data"),
    ],
)
def test_bad_data(y, message):
    with pytest.raises(jd.DataError, match=message):
        jd.log_likelihood(AR, AR.default_params(), y)


def test_the_filter_carries_sums_of_states_that_only_appear_together():
    def equations(p, x, e):
        return {"u": x.u - (0.9 * x.u(-1) - 0.4 * e.e(-1) + e.e), "unseen": x.v - (0.5 * x.v(-1) + x.u)}

    model, y = model_of("u v", equations, observed="u"), np.random.default_rng(0).normal(size=(8, 1))
    assert len(likelihood_layout(model, ("u",)).filtered) == 1
    expected = SARIMAX(y, order=(1, 0, 1)).loglike(np.array([0.9, -0.4, 1.0]))
    assert jd.log_likelihood(model, {}, y) == pytest.approx(expected, abs=1e-10)
