"""Models that can be worked on paper, and properties of the numerical pieces."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.filters.simulation import square_root
from tests.analysis.worked_examples import BUSY, PARAMS, Dense, all_series
from tests.small_models import autoregression, model_of

EXACT = {"rtol": 0, "atol": 1e-9}
AR = autoregression()
Y = np.array([[1.0], [np.nan], [0.5], [-0.3]])


@given(st.floats(-0.99, 0.99), st.floats(-6, 6))
def test_autoregression_at_any_scale(rho, power):
    sd = 10.0**power
    params = {"rho": rho, "sd": sd}
    assert_allclose(jd.impulse_responses(AR, params, 4).variables[:, 0, 0] / sd, rho ** np.arange(4), **EXACT)
    found = jd.moments(AR, params, 3)
    assert_allclose(found.variance, sd**2 / (1 - rho**2))
    assert_allclose(found.autocorrelation[:, 0], rho ** np.arange(1, 4), **EXACT)
    history = jd.smooth(AR, params, sd * Y, variances=True)
    assert_allclose(history.variables[:, 0] / sd, [1, 1.5 * rho / (1 + rho**2), 0.5, -0.3], **EXACT)
    assert_allclose(history.variables_variance[:, 0] / sd**2, [0, 1 / (1 + rho**2), 0, 0], **EXACT)
    assert_allclose(
        jd.forecast(AR, params, sd * Y, 2).observables[:, 0] / sd, [-0.3 * rho, -0.3 * rho**2], **EXACT
    )


@given(st.integers(0, 10_000), st.integers(0, 5), st.booleans())
def test_square_root_of_singular_covariances(seed, rank, pivot):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.uniform(-4, 4, 5)
    factor = rng.normal(size=(5, rank)) * scale[:, None]
    root = jax.jit(square_root, static_argnames="pivot")(factor @ factor.T, pivot=pivot)
    assert_allclose((root @ root.T - factor @ factor.T) / np.outer(scale, scale), 0, atol=1e-8)


def test_results_under_jit_vmap_and_grad():
    def respond(rho):
        return jd.impulse_responses(AR, {"rho": rho, "sd": 2.0}, 4)

    found = jax.jit(jax.vmap(respond))(jnp.array([0.5, 2.0]))
    assert list(found.status) == [jd.Status.OK, jd.Status.NO_STABLE_SOLUTION]
    assert_allclose(found.observables[0, :, 0, 0], [2, 1, 0.5, 0.25])
    assert np.isnan(found.observables[1]).all()
    with pytest.raises(jd.JaxdsgeError, match="extra axis"):
        found.to_pandas()
    variance = jax.jit(jax.hessian(lambda rho: jd.moments(AR, {"rho": rho, "sd": 1.0}, 3).variance[0]))
    assert variance(0.5) == pytest.approx((2 + 6 * 0.25) / 0.75**3)


def test_moments_and_variance_shares_with_correlated_shocks():
    model = BUSY.replace(regimes=(), shock_starts={})
    params, dense = PARAMS, Dense(model, PARAMS, 3)
    maps = np.concatenate([dense.observed, dense.series[:, 3:]], axis=1)
    found = jd.moments(model, params, 2)
    assert_allclose(found.mean, maps[0, :, 0], **EXACT)
    assert_allclose(found.covariance, maps[0] @ dense.cov @ maps[0].T, **EXACT)
    assert_allclose(
        found.autocorrelation[1] * found.variance, np.diag(maps[2] @ dense.cov @ maps[0].T), **EXACT
    )
    shares = all_series(jd.variance_decomposition(model, params, [1, 300, math.inf]))
    assert_allclose(shares[1], shares[2], **EXACT)
    assert shares[2, 0, -1] == pytest.approx(0.3**2 / found.variance[0])
    # The first shock takes all that it predicts of the others.
    series, first = maps[0] - maps[0] * (1 - dense.shocks[0].sum(axis=0)), dense.shocks[0, 0]
    total = np.diag(series @ dense.cov @ series.T) + np.r_[0.09, 0, 0.04, np.zeros(5)]
    assert_allclose(shares[0, :, 0], (series @ dense.cov @ first / 1.2) ** 2 / total, **EXACT)
    impact = all_series(jd.impulse_responses(model, params, 1, orthogonal=True))[0]
    assert_allclose(impact[:, 0], series @ dense.cov @ first / 1.2, **EXACT)


def test_unit_root_is_a_problem_only_where_it_is_observed():
    def equations(p, x, e):
        return {"inflation": x.pi - (p.rho * x.pi(-1) + e.e), "prices": x.level - (x.level(-1) + x.pi)}

    def measurement(p, x, e):
        return {"inflation": x.pi, "prices": x.level}

    model, params = model_of("pi level", equations, {"rho": 0.5}, measurement=measurement), {"rho": 0.5}
    assert_allclose(jd.moments(model, params, series=["pi", "level"]).variance, [4 / 3, np.nan])
    history = jd.smooth(model, params, np.c_[Y, np.full(4, np.nan)])
    assert_allclose(history.variables[:, 0], [1, 0.6, 0.5, -0.3], **EXACT)
    assert_allclose(np.diff(history.variables[:, 1]), [0.6, 0.5, -0.3], **EXACT)
    with pytest.raises(jd.ModelError, match="unit root"):
        jd.smooth(model, params, np.c_[np.full(4, np.nan), Y])


def test_long_sample_with_singular_covariances_and_a_late_shock():
    model = BUSY.replace(measurement_errors={}, correlations={}, shock_starts={"late": "2900Q1"}, regimes=())
    model = model.replace(observable_starts={"survey": "2900Q1"})
    truth = jd.simulate(0, model, PARAMS, 4000, start="2000Q1")
    found = jd.smooth(model, PARAMS, truth.to_data(), include_presample=True, variances=True)
    assert np.all(all_series(found, "_variance") >= 0) and np.all(found.shocks_variance >= 0)
    assert np.all(found.shocks[:3600, 2] == 0)
    assert_allclose(found.measurement_errors, 0, **EXACT)
    # A variance is a difference of numbers near 1, so one under 1e-14 cannot be told from zero.
    assert np.all(np.abs(found.variables - truth.variables) <= 6 * np.sqrt(found.variables_variance + 1e-14))


def test_changed_parameters_of_a_nonlinear_model_move_it_to_the_new_steady_state():
    model = jd.Model(
        variables="k",
        shocks={"e": "sd"},
        parameters=[jd.Parameter("a", 2.0), jd.Parameter("sd", 0.1, fixed=False)],
        equations=lambda p, x, e: {"capital": x.k - p.a * x.k(-1) ** 0.5 * jd.exp(e.e)},
        steady_state=lambda p: {"k": p.a**2},
        log_variables=True,
        measurement=lambda p, x, e: {"log_k": jd.log(x.k)},
        presample=1,
    )
    log_k = np.array([1.5, 1.2, 1.6, 1.3, 1.4])
    found = jd.counterfactual(model, {"sd": 0.1}, log_k[:, None], changes={"a": 3.0, "sd": 0.2}, start=2)
    expected = [1.2]
    for shock in (log_k[1:] - 0.5 * log_k[:-1] - np.log(2))[1:]:
        expected.append(np.log(3) + 0.5 * expected[-1] + 2 * shock)
    assert_allclose(found.observables[:, 0], expected, **EXACT)
    assert_allclose(found.variables[:, 0], expected, **EXACT)
    labels = found.to_xarray()
    assert labels.observable_units.item() == "level"
    assert labels.variable_units.item() == "log level"


def test_four_quarter_growth_of_a_level_takes_earlier_quarters_from_the_data():
    hours = jd.Observable("y", "Hours", "per cent a year", reverse=jd.Reporting("log_level", per_capita=True))
    model, data = AR.replace(series=[hours]), jd.Data([[3.0], [1.0], [2.0], [4.0]], ["y"], "2000Q1")
    population = pd.Series([0.01, 0.01, 0.01, 0.02], data.dates)
    found = jd.forecast(model, model.default_params(), data, 2, units="four-quarter", population=population)
    assert_allclose(found.observables[:, 0], 100 * np.expm1([(2 - 3) / 100 + 0.06, (1 - 1) / 100 + 0.07]))


def test_anticipated_shocks_are_not_drawn_for_the_future():
    model = model_of(
        "y", lambda p, x, e: {"y": x.y - e.now - e.news(-1)}, shocks={"now": 1, "news": 1}, observed="y"
    ).replace(policy_rate=jd.PolicyRate("y", "now", -np.inf, anticipated=("news",)))
    shocks = jd.forecast(model, {}, Y, 3, key=0).shocks
    assert np.all(shocks[:, 0] != 0) and np.all(shocks[:, 1] == 0)
