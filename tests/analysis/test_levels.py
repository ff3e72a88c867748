"""Reported paths are levels: put back into the model's equations, they leave no residual."""

import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd

FILES = Path(__file__).parents[1] / "files" / "levels"
CLOSE = {"atol": 1e-8}


@pytest.fixture(scope="module")
def trend():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        model = jd.load_mod(FILES / "trend.mod").replace(diffuse_start=True)
    return model, {}, jd.load_data(FILES / "trend.csv", model)


def test_history_of_a_trend(trend):
    gdp = 100 + 0.5 * np.arange(12)
    assert_allclose(jd.smooth(*trend).variables, np.c_[gdp, gdp, 0 * gdp, 2 + 0 * gdp], **CLOSE)
    assert_allclose(
        jd.smooth(*trend, deviations=True).variables, np.tile([99.5, 99.5, 0, 0], (12, 1)), **CLOSE
    )


def test_condition_that_holds_already_needs_no_shock(trend):
    found = jd.forecast(*trend, 2, conditions={"g": [2, 2]}, using="e_g")
    assert_allclose(found.shocks, 0, **CLOSE)
    assert_allclose(found.variables[:, 0], [106, 106.5], **CLOSE)


def test_four_quarter_units_are_growth_or_refused(trend):
    model, params, data = trend
    with pytest.raises(jd.ModelError, match="does not say that of gdp"):
        jd.forecast(*trend, units="four-quarter")
    declared = model.replace(series=[jd.Observable("gdp", reverse=jd.Reporting("log_level"))])
    found = jd.forecast(declared, params, data, 2, units="four-quarter")
    assert_allclose(found.observables, 100 * np.expm1(0.02), **CLOSE)
    with pytest.raises(jd.ModelError, match="does not say that of ybar"):
        jd.forecast(declared, params, data, 2, units="four-quarter", series="ybar")


def test_balanced_growth_path(trend):
    found = {name: float(value) for name, value in jd.steady_state(*trend[:2]).items()}
    assert found == pytest.approx(
        {"gdp": 0, "ybar": 0, "y": 0, "g": 2, "growth of gdp": 0.5, "growth of ybar": 0.5}
    )


def growing(p, x, e):
    """Output drifts with a growth rate that reverts, and prices with an inflation that looks ahead."""
    return {
        "growth": x.g - (p.rho * x.g(-1) + (1 - p.rho) * p.mean + e.u),
        "output": x.y - (x.y(-1) + x.g),
        "inflation": x.pi - (0.3 * x.pi(+1) + p.rho / 2 * x.pi(-1) + 0.1 * (x.y - x.y(-2)) + p.push + e.v),
        "prices": x.q - (x.q(-1) + x.pi),
    }


GROWING = jd.Model(
    variables="g y pi q",
    shocks={"u": 0.3, "v": 0.2},
    parameters=[
        jd.Parameter(name, value, jd.priors.Normal(0, 3))
        for name, value in (("rho", 0.5), ("mean", 1.0), ("push", 0.4))
    ],
    equations=growing,
    measurement=lambda p, x, e: {"output": x.y, "inflation": x.pi},
    diffuse_start=True,
)


def residuals(params, paths, shocks, ahead):
    """Of `growing` from the third period on. `ahead` is what was expected of inflation in each."""
    (g, y, pi, q), (u, v), rho = paths.T, shocks.T, params["rho"]
    return np.array(
        [
            g[2:] - (rho * g[1:-1] + (1 - rho) * params["mean"] + u[2:]),
            y[2:] - (y[1:-1] + g[2:]),
            pi[2:] - (0.3 * ahead[2:] + rho / 2 * pi[1:-1] + 0.1 * (y[2:] - y[:-2]) + params["push"] + v[2:]),
            q[2:] - (q[1:-1] + pi[2:]),
        ]
    )


def expected_inflation(params, paths):
    """By undetermined coefficients: pi = a pi(-1) + b g + c g(-1) + d + a multiple of today's shock."""
    rho, mean, (g, _, pi, _) = params["rho"], params["mean"], paths.T
    a = (1 - np.sqrt(1 - 0.6 * rho)) / 0.6
    c = 0.1 / (1 - 0.3 * a)
    b = (0.1 + 0.3 * c) / (1 - 0.3 * a - 0.3 * rho)
    d = (params["push"] + 0.3 * b * (1 - rho) * mean) / (0.7 - 0.3 * a)
    return a * pi + b * (rho * g + (1 - rho) * mean) + c * g + d


@pytest.mark.parametrize("seed", range(5))
def test_reported_paths_satisfy_the_equations(seed):
    random = np.random.default_rng(seed)
    params = {"rho": random.uniform(0.1, 0.9), "mean": random.normal(0, 3), "push": random.normal(0, 3)}
    other = params | {"mean": random.normal(0, 3)}
    level, condition = random.normal(0, 500), {"g": random.normal(size=2), "pi": [None, random.normal()]}
    simulated = jd.simulate(seed, GROWING, params, 8, initial={"y": level, "y(-1)": level, "q": 3.0})
    data = simulated.observables
    history = jd.smooth(GROWING, params, data, key=seed)
    forecasts = [
        jd.forecast(GROWING, params, data, 8, conditions=condition, key=seed, **using)
        for using in ({}, {"using": ["u", "v"]})
    ]
    assert simulated.variables[0, 1] - simulated.variables[0, 0] == pytest.approx(level)
    assert_allclose(history.variables[:, 1:3], data, **CLOSE)
    for found in (simulated, history, *forecasts):
        paths = np.asarray(found.variables)
        assert_allclose(residuals(params, paths, found.shocks, expected_inflation(params, paths)), 0, **CLOSE)
    for found in forecasts:
        assert_allclose(found.variables[:2, 0], condition["g"], **CLOSE)
    mean = jd.smooth(GROWING, params, data)
    assert_allclose(
        jd.shock_decomposition(GROWING, params, data).variables.sum(axis=2), mean.variables, **CLOSE
    )
    changed = np.asarray(jd.counterfactual(GROWING, params, data, changes=other, start=2).variables)
    assert_allclose(changed[:2], mean.variables[:2], **CLOSE)
    assert_allclose(residuals(other, changed, mean.shocks, expected_inflation(other, changed)), 0, **CLOSE)


def test_without_shocks_paths_follow_the_balanced_growth_path():
    params = GROWING.default_params()
    levels, growth = (
        np.array([values[name] for name in GROWING.variables])
        for values in (
            jd.steady_state(GROWING, params),
            jax.jit(lambda p: jd.balanced_growth(GROWING, p))(params),
        )
    )
    inflation = 0.6 / 0.45
    assert_allclose([levels, growth], [[1, 0, inflation, 0], [0, 1, 0, inflation]], **CLOSE)
    path = levels + np.arange(1, 5)[:, None] * growth
    assert_allclose(jd.simulate(None, GROWING, params, shocks=np.zeros((4, 2))).variables, path, **CLOSE)
    assert_allclose(jd.forecast(GROWING, params, None, 4).variables, path, **CLOSE)
    assert_allclose(jd.forecast(GROWING, params, None, 4, deviations=True).variables, 0, **CLOSE)


def test_growth_that_drifts_has_no_balanced_path():
    def equations(p, x, e):
        return {"y": x.y - x.y(-1) - x.g, "g": x.g - x.g(-1) - 1 - e.e}

    model = jd.Model(variables="y g", shocks={"e": 1}, equations=equations)
    assert np.isnan(jd.balanced_growth(model, {})["y"])
    found = jd.simulate(None, model, {}, shocks=np.zeros((3, 1)), initial={"y": 10.0, "g": 0.0})
    assert_allclose(found.variables, [[11, 1], [13, 2], [16, 3]], **CLOSE)


# Capital is exactly linear in its log, and output exactly quadratic in `a`.
CURVED = jd.Model(
    variables="k a y",
    shocks={"e": 0.1},
    parameters=[jd.Parameter("level", 4.0)],
    equations=lambda p, x, e: {
        "k": x.k - p.level**0.5 * x.k(-1) ** 0.5 * jd.exp(e.e),
        "a": x.a - (1 + 0.5 * x.a(-1) + e.e),
        "y": x.y - x.a**2,
    },
    steady_state=lambda p: {"k": p.level, "a": 2.0, "y": 4.0},
    measurement=lambda p, x, e: {"seen": x.a},
    log_variables="k",
)


def test_nonlinear_levels_at_second_order():
    params, start = CURVED.default_params(), {"k": 1.0, "a": 3.0}
    found = jd.simulate(0, CURVED, params, 6, initial=start, order=2)
    (k, a, y), e = np.asarray(found.variables).T, found.shocks[:, 0]
    assert_allclose(k, 0.5 * np.log(4) + 0.5 * np.r_[1.0, k[:-1]] + e, **CLOSE)
    assert_allclose([a, y], [1 + 0.5 * np.r_[3.0, a[:-1]] + e, a**2], **CLOSE)
    relative = {"k": 1 - np.log(4), "a": 1.0}
    same = jd.simulate(0, CURVED, params, 6, initial=relative, order=2, deviations=True)
    assert_allclose(found.variables - same.variables, np.tile([np.log(4), 2, 4], (6, 1)), **CLOSE)
    history = jd.smooth(CURVED.with_order(2).with_filter("inversion"), params, found.observables)
    assert_allclose(history.variables[:, 1:], np.c_[a, y], **CLOSE)


@pytest.mark.parametrize("start", ["1999Q3", "2000Q2"])
def test_nonlinear_levels_with_regimes(start):
    model = CURVED.with_regime("2000Q1", level=9.0)
    found = jd.simulate(None, model, model.default_params(), shocks=np.zeros((4, 1)), start=start)
    gaps = [1, 1, 0.5, 0.25] if start == "1999Q3" else np.zeros(4)
    assert_allclose(found.variables[:, 0], np.log(9) + np.log(4 / 9) * np.array(gaps), **CLOSE)


def test_levels_under_a_constraint():
    model = jd.Model(
        variables="s r",
        shocks={"e": 1.0},
        equations=lambda p, x, e: {"s": x.s - (1 + 0.5 * x.s(-1) + e.e), "r": x.r - x.s},
    ).with_constraint("floor", lambda p, x, e: {"r": x.r - 0.5}, binds=lambda p, x, e: x.s < 0.5)
    found = jd.simulate(None, model, {}, shocks=np.zeros((3, 1)), initial={"s": -6.0})
    assert_allclose(found.variables, [[-2, 0.5], [0, 0.5], [1, 1]], **CLOSE)


def test_units_are_not_blamed_for_a_missing_start(trend):
    model, _, data = trend
    with warnings.catch_warnings(action="error"):
        assert jd.check_units(model.replace(diffuse_start=False), data).empty


def test_policy_bends_an_observed_trend():
    model = jd.Model(
        variables="y",
        shocks={"e": 1.0},
        parameters=[jd.Parameter("slope", 1.0)],
        equations=lambda p, x, e: {"y": x.y - 0.5 * x.y(-1) - e.e},
        measurement=lambda p, x, e: {"seen": x.y},
        observation_trends={"seen": "slope"},
    )
    found = jd.forecast(model, {}, None, 4, policy=jd.Policy(parameters={"slope": 3.0}, start=2, periods=2))
    assert_allclose(found.observables[:, 0], [1, 4, 7, 8], **CLOSE)
