"""DSGE-VARs and DSGE-VECMs of a small economy in which output and consumption share a trend."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.arrays import random
from jaxdsge.cli import main

TERMS = {"c_minus_y": {"dc": 1, "dy": -1}}
GROWTH, RATIO, ERROR = 0.5, -20.0, 0.3


def equations(p, x, e):
    return {
        "trend": x.trend - (x.trend(-1) + e.technology),
        "gap": x.gap - (p.rho * x.gap(-1) + e.demand),
        "taste": x.taste - (0.5 * x.taste(-1) + e.preference),
    }


def measurement(p, x, e):
    return {
        "dy": GROWTH + e.technology + x.gap - x.gap(-1),
        "dc": GROWTH + e.technology + x.taste - x.taste(-1),
    }


MODEL = jd.Model(
    "common_trend",
    variables="trend gap taste",
    shocks={"technology": 0.7, "demand": 1.0, "preference": 0.4},
    parameters=[jd.Parameter("rho", 0.8, jd.priors.Beta(0.6, 0.15))],
    equations=equations,
    measurement=measurement,
    pseudo_measurement=lambda p, x, e: {"c_minus_y": RATIO + x.taste - x.gap},
    measurement_errors={"dy": ERROR},
)
PARAMS = MODEL.default_params()
VECM = jd.var.DSGEVAR(MODEL, 1, 1.0, cointegrating=TERMS, trending={"dy": 1}, measurement_error=False)


def by_hand(rho, rows, shocks=(0, 1, 2), error=0.0):
    """The state is (gap, taste, and their lags); the series are dy, dc and c_minus_y."""
    rows, shocks = list(rows), list(shocks)
    return jd.StateSpace(
        np.vstack([np.diag([rho, 0.5]) @ np.eye(2, 4), np.eye(2, 4)]),
        np.eye(4, 3, 1)[:, shocks],
        np.diag(np.array([0.7, 1.0, 0.4])[shocks] ** 2),
        np.array([[1.0, 0, -1, 0], [0, 1, 0, -1], [-1, 1, 0, 0]])[rows],
        np.array([GROWTH, GROWTH, RATIO])[rows],
        np.diag(np.array([error**2, 0, 0])[rows]),
        shock_design=np.outer([1.0, 1, 0], [1, 0, 0])[np.ix_(rows, shocks)],
    )


@pytest.fixture(scope="module")
def data():
    system, state, rows = by_hand(0.8, range(3)), np.zeros(4), []
    for shocks in np.random.default_rng(0).normal(size=(121, 3)) @ np.sqrt(system.shock_cov):
        state = system.transition @ state + system.impact @ shocks
        rows.append(system.intercept + system.design @ state + system.shock_design @ shocks)
    return jd.Data(rows, ("dy", "dc", "c_minus_y"), "1990Q1")


def test_series_in_the_users_order_with_a_subset_of_shocks(data):
    var = jd.var.DSGEVAR(MODEL, 2, 0.7, series=["c_minus_y", "dy"], shocks=["demand", "technology"])
    system, y = by_hand(0.8, (2, 0), (1, 0), ERROR), np.asarray(data.values)[:, [2, 0]]
    assert_allclose(
        jd.log_likelihood(var, PARAMS, data), jd.var.log_marginal_likelihood(system, y, 2, 0.7), rtol=1e-11
    )
    assert var.regressors == ("constant", "c_minus_y(-1)", "dy(-1)", "c_minus_y(-2)", "dy(-2)")


def test_vecm_likelihood_and_its_gradient_in_the_weight_too(data):
    vecm = VECM.replace(weight=jd.priors.Uniform(0, 4))
    value_and_grad = jax.jit(jax.value_and_grad(lambda params: jd.log_likelihood(vecm, params, data)))

    def expected(rho, weight):
        terms = {"cointegrating": [[-1, 1]], "trending": [1, 0]}
        return jd.var.log_marginal_likelihood(by_hand(rho, range(3)), data, 1, weight, **terms)

    value, gradient = value_and_grad({"rho": 0.7, "var_weight": 0.6})
    assert_allclose(value, expected(0.7, 0.6), rtol=1e-11)
    assert_allclose(
        gradient["rho"], (expected(0.7 + 1e-6, 0.6) - expected(0.7 - 1e-6, 0.6)) / 2e-6, rtol=1e-6
    )
    assert_allclose(
        gradient["var_weight"], (expected(0.7, 0.6 + 1e-6) - expected(0.7, 0.6 - 1e-6)) / 2e-6, rtol=1e-6
    )
    for failing in ({"rho": 0.7, "var_weight": 0.05}, {"rho": 1.0, "var_weight": 0.6}):
        value, gradient = value_and_grad(failing)
        assert value == -np.inf and not any(gradient.values())
    assert "under its lower bound" in vecm.explain({"rho": 0.7, "var_weight": 0.05}, data)


def test_an_infinite_weight_gives_the_models_own_forecast_and_impact(data):
    draws = jd.var.posterior(jax.random.key(0), VECM.replace(weight=np.inf), PARAMS, data, draws=500)
    beta, sigma = jd.var.approximate(by_hand(0.8, range(3)), 1, cointegrating=[[-1, 1]], trending=[1, 0])
    assert_allclose(draws.beta[7], beta, atol=1e-10)
    responses = draws.impulse_responses(30, "rotation")
    impact = responses.var[0, 0]
    assert_allclose(impact @ impact.T, sigma, rtol=1e-10)
    assert_allclose(responses.dsge[0, :3, 0].T, [[0.7, 0, 0], [1, -0.2, -0.16], [0, 0, 0]], atol=1e-12)
    # Cointegration: in the long run every shock moves the two levels alike.
    assert_allclose(*responses.var[0].sum(axis=0), atol=2e-3)
    y = np.asarray(data.values)
    first = np.r_[y[1:, 0].sum(), y[-1, 2], 1, y[-1, :2]] @ np.asarray(beta)
    assert_allclose(draws.forecast(jax.random.key(1), 4, shocks=False).paths[0, 0], first, rtol=1e-10)
    forecast = draws.forecast(jax.random.key(1), 4)
    assert_allclose(np.cov(forecast.paths[:, 0].T), sigma, atol=4 * np.max(sigma) * np.sqrt(2 / 500))
    assert str(forecast.dates[0]) == "2020Q2"
    assert forecast.to_pandas().loc[(forecast.dates[1], "dc"), "50%"] == np.median(forecast.paths[:, 1, 1])


def test_a_finite_weight_draws_around_the_posterior_mean(data):
    draws = jd.var.posterior(jax.random.key(0), VECM, PARAMS, data, draws=500)
    y = np.asarray(data.values)
    x = np.column_stack([np.r_[0, y[1:-1, 0].cumsum()] / 120, y[:-1, 2], np.ones(120), y[:-1, :2]])
    moments = jd.var.population_moments(by_hand(0.8, range(3)), 1, cointegrating=[[-1, 1]], trending=[1, 0])
    mean = np.linalg.solve(x.T @ x + 120 * moments.xx, x.T @ y[1:, :2] + 120 * moments.xy)
    mean[0] /= 120
    assert np.all(np.abs(draws.beta.mean(0) - mean) < 4 * draws.beta.std(0) / np.sqrt(500))
    assert draws.to_pandas().loc[("c_minus_y(-1)", "dy"), "5%"] > 0


def test_draws_take_a_posteriors_vectors_in_turn_and_compile_nothing(data, compilations, monkeypatch):
    monkeypatch.setattr("jaxdsge.var.draws._CHUNK_CELLS", 5000)  # several chunks, of which one is short
    rhos = [0.8, 0.3, 0.5]
    draws = jd.var.posterior(
        0, VECM, jd.Posterior(VECM, {"rho": np.array([rhos])}, np.zeros((1, 3))), data, draws=7
    )
    terms = {"cointegrating": [[-1, 1]], "trending": [1, 0]}
    responses = draws.impulse_responses(200)
    for i, key in enumerate(random.split(random.key(0), 7)):
        system = by_hand(rhos[i % 3], range(3))
        alone = jd.var.draw(key, system, data, 1, 1.0, **terms)
        assert_allclose(draws.beta[i], alone.beta, atol=1e-10)
        for found, var in ((responses.var, alone), (responses.dsge, jd.var.approximate(system, 1, **terms))):
            assert_allclose(found[i], jd.var.impulse_responses(*var, 200, **terms), atol=1e-9)
    draws.forecast(1), jd.log_posterior(VECM, PARAMS, data)
    assert not compilations


def test_the_command_estimates_a_vecm_with_two_trending_terms(data, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdsge.cli.var.model_from", lambda args: MODEL)
    monkeypatch.setattr("jaxdsge.workflow.job.check_units", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    data.to_pandas().to_csv("data.csv")
    words = "var economy.py --data data.csv --lags 1 --cointegrating c_minus_y dc=1 dy=-1 --method laplace"
    assert main(f"{words} --trending dy=1 --trending dc=1 --var-draws 20 --no-figures".split()) == 0
    mode = jd.load_mode("save")
    terms = {"cointegrating": [[-1, 1]], "trending": np.eye(2)}
    likelihood = jd.var.log_marginal_likelihood(
        by_hand(mode.params["rho"], range(3), error=ERROR), data, 1, 1.0, **terms
    )
    assert mode.converged
    assert_allclose(mode.log_posterior, likelihood + jd.log_prior(MODEL, mode.params), rtol=1e-10)
    coefficients = jd.load_result(next(tmp_path.rglob("raw/coefficients_*vecm=1*")))
    assert coefficients.regressor.values[:4].tolist() == ["trend_1", "trend_2", "c_minus_y(-1)", "constant"]


def test_data_whose_term_does_not_follow_its_weights_are_refused(data):
    doubled = jd.Data(np.asarray(data.values) * [1, 1, 2], data.observables, data.start)
    with pytest.raises(jd.DataError, match="change in c_minus_y"):
        jd.var.posterior(jax.random.key(0), VECM, PARAMS, doubled, draws=500)


def test_changing_parameters_keeps_the_settings():
    estimated = VECM.replace(weight=jd.priors.Uniform(0, 4))
    assert list(estimated.default_params().items()) == [("rho", 0.8), ("var_weight", 2.0)]
    assert estimated.fix(var_weight=1.0) == VECM and hash(estimated.fix(var_weight=1.0)) == hash(VECM)
    assert VECM.options != VECM.replace(measurement_error=True).options  # so their files differ
    assert list(estimated.fix("rho").default_params()) == ["var_weight"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shocks": ["demand"], "measurement_error": False}, "Too few shocks: the VAR has 2 variables"),
        ({"shocks": ["demnd"]}, "Did you mean 'demand'"),
        ({"series": ["dy", "dy"]}, "2 times"),
        ({"series": "dy"}, "list of names"),
        ({"series": ["dy", "dx"]}, "Unknown series 'dx'"),
        ({"weight": 0}, "positive number"),
        ({"weight": [0.5, 1]}, "compare_weights"),
        ({"lags": 2.5}, "whole number"),
        ({"cointegrating": ["c_minus_y"]}, "Give terms by name"),
        ({"cointegrating": {"c_minus_y": {"dz": 1}}}, "Unknown variable of the VAR 'dz'"),
        ({"cointegrating": {"c_minus_y": {"dy": 0}}}, "term is zero"),
    ],
)
def test_bad_declarations_are_named(arguments, message):
    with pytest.raises(jd.JaxdsgeError, match=message):
        jd.var.DSGEVAR(MODEL, **arguments)
