"""Results keep the data's means and trends, hold in any units, and can be filtered."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxdsge as jd
from jaxdsge.dynamics.kalman_likelihood import filter_problem
from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.requests.file_options import FileOptions, SimulationRequest
from tests.small_models import autoregression, model_of

AR = autoregression()
PARAMS = {"rho": 0.6, "sd": 0.5}
Y = np.array([[3.0], [np.nan], [3.9], [2.4]])


def test_means_that_were_taken_out_come_back():
    data = jd.Data(Y - 3.1, ["y"], means=[3.1])
    assert_allclose(jd.forecast(AR, PARAMS, data, 2).observables[:, 0], 3.1 - 0.7 * np.array([0.6, 0.36]))
    held = jd.forecast(AR, PARAMS, data, 2, conditions={"y": [4.1]})
    assert_allclose(held.observables[:, 0], [4.1, 3.7])
    history = jd.smooth(AR, PARAMS, data)
    assert_allclose(history.observables[:, 0], [3.0, 3.1 + 0.7 * 0.6 / 1.36, 3.9, 2.4])
    assert_allclose(history.observables - history.variables, 3.1)


def test_a_trend_counts_the_rows_of_the_file_and_bends_where_its_slope_changes():
    model = AR.replace(parameters=[*AR.parameters, jd.Parameter("g", 0.2)], observation_trends={"y": "g"})
    data, gaps = jd.Data(Y, ["y"], first_row=11), Y - 0.2 * np.arange(11, 15)[:, None]
    assert jd.log_likelihood(model, PARAMS, data) == pytest.approx(float(jd.log_likelihood(AR, PARAMS, gaps)))
    floored = jd.forecast(model, PARAMS, data, 2, floor=jd.PolicyRate("y", "e", 2.9))
    assert_allclose(floored.observables[:, 0], [2.9, 3.2 - 0.6 * 0.1])
    faster = jd.counterfactual(model, PARAMS, data, changes={"g": 0.5}, start=2)
    assert_allclose(faster.observables_difference[:, 0], [0, 0, 0.3, 0.6], atol=1e-12)
    demeaned = model.replace(demeaned=True)
    expected = jd.log_likelihood(AR, PARAMS, Y - 0.2 * (np.arange(4)[:, None] - 1.5))
    assert jd.log_likelihood(demeaned, PARAMS, data) == pytest.approx(float(expected))


@pytest.mark.parametrize("wide", [1e6, 3e6, 7e6])
def test_filter_and_smoother_accept_the_same_wide_start(wide):
    model, params = AR.replace(wide_start=wide, presample=1), {"rho": 1.0, "sd": 2e-4}
    y = np.array([[0.01], [0.0103], [0.0101]])
    expected = stats.norm.logpdf([3e-4, -2e-4], 0, 2e-4).sum()
    assert jd.log_likelihood(model, params, y) == pytest.approx(expected, abs=1e-9)
    assert jd.forecast(model, params, y, 1).observables.item() == pytest.approx(0.0101)


def _trend_and_cycle(p, x, e):
    return {
        "tau": x.tau - (x.tau(-1) + p.g + e.a),
        "c": x.c - (p.rho * x.c(-1) + e.b),
        "y": x.y - x.tau - x.c,
    }


DRIFT = model_of(
    "y tau c", _trend_and_cycle, {"g": 0.6, "rho": 0.8}, {"a": 0.5, "b": 0.7}, "y", wide_start=1e6
)
WALK = np.random.default_rng(0).normal(0.6, 1, (130, 1)).cumsum(axis=0)


@jax.jit
def gradients(vector, data):
    def plain(vector):
        return plain_log_likelihood(*filter_problem(DRIFT, vector, data)[:3], 0)

    return jax.grad(lambda v: jd.log_likelihood(DRIFT, DRIFT.from_vector(v), data))(vector), jax.grad(plain)(
        vector
    )


@given(st.sampled_from([0, 10, 100, 900, 1e5]), st.floats(0.1, 0.98))
def test_the_gradient_is_the_plain_filters_at_any_level_of_the_data(level, rho):
    assert_allclose(*gradients(np.array([0.5, rho]), jd.Data(level + WALK, ["y"])), rtol=1e-6, atol=1e-5)


def test_data_far_from_a_wide_start_get_a_warning():
    with pytest.warns(jd.JaxdsgeWarning, match="y lies 285 s.d. from the wide start.*--diffuse-start"):
        jd.check_units(DRIFT.replace(wide_start=10.0), 900 + WALK)


def _in_units(p, x, e):
    a, b, copy = x.a / p.unit_a, x.b / p.unit_b, x.copy / p.unit_b
    return {
        "a": a - (0.5 * a(+1) + 0.2 * a(-1) + 0.3 * b + e.u),
        "b": b - (0.7 * b(-1) - 0.1 * a + e.v),
        "copy": copy - (0.7 * b(-1) - 0.1 * a + e.v),
        "nothing": x.nothing - (b - copy + b(-1) - copy(-1)),
    }


SCALED = model_of("a b copy nothing", _in_units, {"unit_a": 1, "unit_b": 1}, {"u": 1, "v": 1}, "a b")


@given(st.floats(-30, 30), st.floats(-30, 30))
@pytest.mark.slow
def test_results_in_any_units(power_a, power_b):
    def results(unit_a, unit_b):
        params, units = {"unit_a": unit_a, "unit_b": unit_b}, np.array([unit_a, unit_b, unit_b, 1])
        data = units[:2] * np.random.default_rng(0).normal(size=(80, 2))  # enough for the fast filter
        moments, shares = jd.moments(SCALED, params), jd.variance_decomposition(SCALED, params, [2, math.inf])
        history = jd.smooth(SCALED, params, data).variables / units
        likelihood = jd.log_likelihood(SCALED, params, data) + 80 * np.log(units[:2]).sum()
        return (
            moments.sd[:3] / units[:3],
            moments.autocorrelation,
            shares.variables,
            history[:, :3],
            likelihood,
        )

    found = results(10.0**power_a, 10.0**power_b)
    assert np.isnan(found[1][:, 3]).all() and np.isfinite(found[1][:, :3]).all()
    for value, expected in zip(found, results(1.0, 1.0), strict=True):
        assert_allclose(value, expected, atol=1e-9)


def by_quadrature(rho, gain, limits, lag=0):
    def integrand(w):
        return gain(w) ** 2 * np.cos(lag * w) / abs(1 - rho * np.exp(1j * w)) ** 2 / np.pi

    return integrate.quad(integrand, *limits, epsabs=1e-13)[0]


@pytest.mark.parametrize("rho", [0.95, 0.9999, 1.0])
def test_filtered_moments_against_quadrature(rho):
    def hodrick_prescott(w):
        return 1 - 1 / (1 + 6400 * (1 - np.cos(w)) ** 2)

    cases = [
        ({"hp_filter": 1600}, hodrick_prescott, (0, np.pi), 1e-10),
        ({"bandpass_filter": (6, 32)}, np.ones_like, (np.pi / 16, np.pi / 3), 1e-4),
    ]
    for options, gain, limits, tolerance in cases:
        found = jd.moments(AR, {"rho": rho, "sd": 1.0}, 1, **options)
        variance, lagged = (by_quadrature(rho, gain, limits, lag) for lag in (0, 1))
        assert_allclose(
            [found.variance[0], found.autocorrelation[0, 0]], [variance, lagged / variance], tolerance
        )


def test_the_model_files_filter_is_the_default():
    options = FileOptions(simulation=SimulationRequest(hp_filter=1600))
    model, params = AR.replace(file_options=options), {"rho": 0.95, "sd": 1.0}
    found = jd.moments(model, params, 1)
    assert_allclose([found.sd[0], found.autocorrelation[0, 0]], [1.303, 0.713], atol=5e-4)
    assert "Hodrick-Prescott" in found.attrs["filter"]
    assert jd.moments(model, params, 1, hp_filter=0).sd[0] == pytest.approx(3.203, abs=5e-4)
    assert np.isnan(jd.moments(model, {"rho": -1.0, "sd": 1.0}, 1).sd[0])  # a seasonal root passes the filter
    with pytest.raises(jd.JaxdsgeError, match="cannot be combined"):
        jd.moments(model, params, hp_filter=1600, bandpass_filter=(6, 32))
    with pytest.raises(jd.JaxdsgeError, match="shortest and the longest"):
        jd.moments(model, params, bandpass_filter=(32, 6))


def test_filtered_variance_shares():
    shares = jd.variance_decomposition(DRIFT, DRIFT.default_params(), math.inf, bandpass_filter=(6, 32))
    parts = [
        sd**2 * by_quadrature(rho, np.ones_like, (np.pi / 16, np.pi / 3))
        for rho, sd in ((1, 0.5), (0.8, 0.7))
    ]
    assert_allclose(shares.observables[0, 0], np.divide(parts, sum(parts)), rtol=1e-4)
