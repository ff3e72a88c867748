"""Standard deviations that are scaled in given periods."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxdsge as jd
from benchmarks.problems import Problem
from tests.dynamics.dense import MODEL, PARAMS, covariance, log_density, sample, state_covariance

DATA = sample(100)
SIZE, DECAY = (
    jd.Parameter("size", 5.0, jd.priors.Gamma(5, 3)),
    jd.Parameter("decay", 0.5, jd.priors.Beta(0.5, 0.2)),
)
DECAYING = MODEL.with_scale("2020Q1", SIZE, decay=DECAY).with_scale(("2003Q1", "2003Q4"), 3.0, errors="y")


def decaying_scales(size, decay, periods=100):
    time = np.arange(periods)
    return np.where(time >= 80, 1 + (size - 1) * decay ** np.maximum(time - 80, 0), 1.0), 1 + 2 * (
        time // 4 == 3
    )


def test_smets_wouters_through_the_pandemic(reference):
    model = jd.models.smets_wouters()
    data = jd.load_data(reference / "us_to_2023/us_data.csv", model, "1965Q1", "2023Q2")
    params, scaled = model.default_params(), model
    for quarter, size in enumerate((2, 10, 8, 2), 1):
        scaled = scaled.with_scale(f"2020Q{quarter}", size)
    assert jd.log_likelihood(model, params, data) == pytest.approx(-2772.3172734756, abs=1e-7)
    assert jd.log_likelihood(scaled, params, data) == pytest.approx(-2006.5424678753, abs=1e-7)


@given(st.floats(0.05, 50), st.floats(0.01, 0.99))
def test_a_decay_and_a_scaled_error_against_a_dense_normal(size, decay):
    found = jd.log_likelihood(DECAYING, {**PARAMS, "size": size, "decay": decay}, DATA)
    assert found == pytest.approx(log_density(DATA, covariance(*decaying_scales(size, decay))), abs=1e-9)


def test_gradients_under_jit_and_vmap_against_finite_differences():
    def dense(rho, sd, noise, mean, size, decay):
        return log_density(DATA, covariance(*decaying_scales(size, decay), rho, sd, noise), mean)

    vectors = np.array([[0.6, 0.8, 0.4, 0.3, 5, 0.5], [0.2, 1.1, 0.7, 0.0, 0.5, 0.9]])
    gradient = jax.grad(lambda vector: jd.log_likelihood(DECAYING, DECAYING.from_vector(vector), DATA))
    expected = [[(dense(*v + h) - dense(*v - h)) / 2e-5 for h in 1e-5 * np.eye(6)] for v in vectors]
    assert_allclose(jax.jit(jax.vmap(gradient))(vectors), expected, rtol=1e-6, atol=1e-7)


def test_the_fast_filter_serves_the_stretches_between():
    model, data = MODEL.with_scale(("2020Q1", "2020Q3"), 10.0), sample(200, "1980Q1")
    assert Problem(model, data).is_served_by_doubling(model.to_vector(PARAMS))
    scales = np.where((np.arange(200) >= 160) & (np.arange(200) <= 162), 10.0, 1.0)
    assert jd.log_likelihood(model, PARAMS, data) == pytest.approx(log_density(data, covariance(scales)))


def test_a_shock_that_exists_in_some_periods_only():
    model = MODEL.replace(
        shocks={"e": "sd", "lockdown": 2.0},
        equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e - e.lockdown},
    ).with_scale(("2001Q1", "2001Q2"), 1.5, shocks="lockdown", only=True)
    data, within = sample(12), np.isin(np.arange(12), [4, 5])
    scales = np.hypot(0.8, 3.0 * within) / 0.8
    assert jd.log_likelihood(model, PARAMS, data) == pytest.approx(log_density(data, covariance(scales)))
    assert np.array_equal(np.asarray(jd.smooth(model, PARAMS, data).shocks)[:, 1] != 0, within)
    assert_allclose(jd.moments(model, PARAMS).sd[0], jd.moments(MODEL, PARAMS).sd[0])


def test_history_decomposition_and_forecast_know_the_scales():
    data, params = sample(83), {**PARAMS, "size": 8.0, "decay": 0.7}
    scales, errors = decaying_scales(8.0, 0.7, 87)
    states, whole = state_covariance(scales), covariance(scales, errors)
    weights = np.linalg.solve(whole[:83, :83], states[:83]).T
    expected = weights @ (np.asarray(data.values)[:, 0] - 0.3)
    assert_allclose(jd.smooth(DECAYING, params, data).variables[:, 0], expected[:83], atol=1e-10)
    parts = jd.shock_decomposition(DECAYING, params, data, series="x").variables
    assert_allclose(np.sum(parts[:, 0], axis=-1), expected[:83], atol=1e-10)
    drawn = jd.forecast(DECAYING, params, data, 4, series="x", key=0, draws=4000, keep_draws=True)
    sd = np.sqrt(np.diag(states - weights @ states[:83]))[83:]
    assert_allclose(np.std(drawn.variables_draws[:, :, 0], axis=0), sd, rtol=0.05)
    assert_allclose(jd.volatility(DECAYING, params, data, 4).sd[:, 0], 0.8 * scales)


def test_the_usual_treatment_of_2020():
    model = MODEL.with_pandemic()
    params = {**PARAMS, "scale_2020Q1": 2.0, "scale_2020Q2": 10.0, "scale_2020Q3": 5.0, "scale_decay": 0.5}
    scales = np.r_[np.ones(80), 2, 10, 1 + 4 * 0.5 ** np.arange(18)]
    assert jd.log_likelihood(model, params, DATA) == pytest.approx(log_density(DATA, covariance(scales)))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("2020Q2", -1.0), {}, "scale of e in 2020Q2 is -1"),
        (("2020Q2", 2.0), {"decay": 1.5}, "decay of the scale of e from 2020Q2 on is 1.5"),
        ((("2020Q2", "2019Q1"), 2.0), {}, "ends before it begins"),
        (("2020Q2", 2.0), {"shocks": "ee"}, "shock.*ee"),
        (("2020Q2", "nothing"), {}, "nothing"),
        (("2030Q2", 2.0), {}, "scale of e in 2030Q2 lies outside the sample, 2000Q1 to 2024Q4"),
    ],
)
def test_a_bad_scale_is_named(arguments, options, message):
    with pytest.raises(jd.JaxdsgeError, match=message):
        jd.log_likelihood(MODEL.with_scale(*arguments, **options), PARAMS, DATA)


def test_a_negative_estimated_scale_has_no_likelihood_and_is_explained():
    model = MODEL.with_scale("2020Q1", jd.Parameter("size", 2.0, jd.priors.Normal(2, 1)))
    assert jd.log_likelihood(model, {**PARAMS, "size": -1.0}, DATA) == -np.inf
    assert "scale of e in 2020Q1 is -1" in jd.explain(model, {**PARAMS, "size": -1.0}, DATA)


def test_a_dsge_var_refuses_scales_by_name():
    with pytest.raises(jd.ModelError, match="DSGE-VAR cannot be combined with dated scales"):
        jd.var.DSGEVAR(DECAYING)
