"""Likelihoods above first order, and the matching of moments and responses."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import jaxdsge as jd
from jaxdsge.arrays import on_numpy
from jaxdsge.cli import main
from tests.dynamics.pruned_models import GROWTH, LINEAR

PARAMS, SECOND = GROWTH.default_params(), GROWTH.with_order(2)
NOISY = LINEAR.replace(measurement_errors={"y": 0.5})
FILE = """
var x y; varexo e; parameters rho; rho = 0.5;
model; x = rho * x(-1) + e; y = exp(x); end;
steady_state_model; x = 0; y = 1; end;
shocks; var e; stderr 0.1; end;
varobs y;
estimated_params; rho, 0.5, -0.99, 0.99; stderr e, 0.1, 0.001, 1; end;
"""


def made(tmp_path, commands="", periods=300):
    (tmp_path / "m.mod").write_text(FILE)
    with warnings.catch_warnings(action="ignore"):
        model = jd.load_mod(tmp_path / "m.mod")
    paths = jd.simulate(0, model, model.default_params(), periods, order=2)
    paths.to_pandas("observables").to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "m.mod").write_text(FILE + commands)
    return tmp_path / "m.mod"


def test_inversion_is_a_change_of_variables(tmp_path):
    model = jd.load_mod(made(tmp_path, "estimation(datafile='data.csv', order=2);"))
    y = pd.read_csv(tmp_path / "data.csv").to_numpy()[:40]
    x = np.sqrt(2 * y[:, 0] - 1) - 1  # y = 1 + x + x^2 / 2
    expected = np.sum(stats.norm.logpdf(x - 0.5 * np.append(0, x[:-1]), 0, 0.1) - np.log(1 + x))
    assert float(jd.log_likelihood(model, model.default_params(), y)) == pytest.approx(expected, abs=1e-10)
    y = np.where(np.arange(40)[:, None] == 7, 0.3, y)  # below the polynomial's least value
    assert jd.log_likelihood(model, model.default_params(), y) == -np.inf
    assert "No shocks give the data of row 8" in jd.explain(model, model.default_params(), y)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.slow
def test_inversion_finds_the_shocks_and_has_a_gradient(order):
    model, shocks = GROWTH.with_order(order), np.random.default_rng(0).normal(size=(30, 2)) * [0.03, 0.05]
    shocks = np.pad(shocks, ((900, 0), (0, 0)))  # which brings the model to its stochastic steady state
    data = np.asarray(jd.simulate(None, model, PARAMS, shocks=shocks).observables)[900:]
    np.testing.assert_allclose(jd.smooth(model, PARAMS, data).shocks, shocks[900:], atol=1e-8)
    gradient = jax.jit(jax.grad(lambda params: jd.log_likelihood(model, params, data)))(PARAMS)
    for name, value in PARAMS.items():
        up, down = (jd.log_likelihood(model, PARAMS | {name: value * (1 + s)}, data) for s in (1e-6, -1e-6))
        assert float(gradient[name]) == pytest.approx(float(up - down) / (2e-6 * value), rel=1e-5)


def test_a_long_forecast_reaches_the_mean():
    data = jd.simulate(0, SECOND, PARAMS, 30).to_data()
    last = jd.forecast(SECOND, PARAMS, data, 900).to_pandas("observables").iloc[-1]
    np.testing.assert_allclose(last, jd.moments(SECOND, PARAMS).to_pandas("mean")[last.index], rtol=1e-8)


@pytest.mark.slow
def test_particles_give_the_kalman_likelihood_of_a_linear_model():
    params = NOISY.default_params()
    data = np.array(jd.simulate(0, NOISY, params, 50).observables)
    data[5] = np.nan
    model, exact = NOISY.with_filter("particle", particles=300), jd.log_likelihood(NOISY, params, data)
    nearby = jax.jit(jax.vmap(lambda sd: jd.log_likelihood(model, params | {"sd": sd}, data)))
    ratios = np.exp(nearby(1 + 2e-7 * np.arange(400)) - exact)
    assert 0.01 < ratios.std() < 0.5
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / 20)
    with pytest.raises(jd.ModelError, match="no gradient"):
        jd.sample(0, model, data, method="hmc")


def test_a_model_that_no_filter_fits_is_told_why():
    model = SECOND.replace(measurement_errors={"log_c": 0.01})
    with pytest.raises(jd.ModelError, match=r"2 shock\(s\), 2 observable\(s\) and 1 error"):
        jd.log_likelihood(model, PARAMS, np.ones((9, 2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"chains": 2, "warmup": 600, "draws": 3000},
        {"method": "smc", "chains": 2, "draws": 400},
    ],
)
def test_the_posterior_by_particles_is_the_kalman_filters(settings):
    data = jd.simulate(0, NOISY, NOISY.default_params(), 60).to_data()
    with warnings.catch_warnings(action="ignore"):
        exact = jd.sample(0, NOISY, data).summary()
        found = jd.sample(0, NOISY.with_filter("particle", particles=100), data, **settings).summary()
    assert ((found["mean"] - exact["mean"]).abs() < 0.2 * exact.sd).all()
    np.testing.assert_allclose(found.sd, exact.sd, rtol=0.15)


@pytest.mark.slow
def test_risk_aversion_is_recovered():
    data = jd.simulate(0, SECOND, PARAMS, 200).to_data()
    table = jd.sample(0, GROWTH.replace(presample=4), data, order=2, target_ess=400).summary()
    assert ((table["mean"] - pd.Series(PARAMS)).abs() < 3 * table.sd).all()
    assert table.sd["gamma"] < 0.75


def test_history_by_particles_follows_the_truth():
    model = SECOND.replace(measurement_errors={"log_c": 0.003, "log_k": 0.001})
    paths = jd.simulate(0, model, PARAMS, 60)
    history = jd.smooth(model, PARAMS, paths.to_data())
    assert np.corrcoef(history.shocks[5:, 0], paths.shocks[5:, 0])[0, 1] > 0.9


def test_gmm_is_a_regression_with_newey_west_errors():
    data = jd.simulate(0, LINEAR, LINEAR.default_params(), 400).to_data()
    model = LINEAR.replace(
        parameters=[
            jd.Parameter("mean", 0.0, jd.priors.Normal(0, 1)),
            jd.Parameter("rho", 0.6, fixed=True),
            jd.Parameter("sd", 1.0, fixed=True),
        ],
        measurement=lambda p, x, e: {"y": x.x + p.mean},
    )
    found = jd.match_moments(model, data, ["y"], lags=4).summary().loc["mean"]
    expected = sm.OLS(np.asarray(data.values), np.ones(400)).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    np.testing.assert_allclose(found, [expected.params[0], expected.bse[0]], rtol=1e-8)


@pytest.mark.parametrize("method", ["gmm", "smm"])
def test_moments_recover_parameters_and_reject_a_wrong_model(method):
    data, moments = (
        jd.simulate(1, LINEAR, {"rho": 0.8, "sd": 0.5}, 3000).to_data(),
        ["y", "y^2", "y*y(-1)", "y*y(-2)"],
    )
    found = jd.match_moments(LINEAR, data, moments, method=method, lags=30)
    table = found.summary()
    assert ((table.estimate - [0.8, 0.5]).abs() < 3 * table.standard_error).all()
    assert table.standard_error.max() < 0.02
    assert found.degrees_of_freedom == 2
    assert found.p_value > 0.01
    if method == "gmm":
        smoothed = (data.values[1:] + data.values[:-1]) / 2
        assert jd.match_moments(LINEAR, smoothed, moments, lags=30).p_value < 1e-4


def test_responses_are_matched_with_the_errors_of_least_squares():
    horizons = np.arange(6)
    found = jd.match_responses(LINEAR, {("y", "e"): 0.7 * 0.8**horizons}, {("y", "e"): [0.1] * 6})
    np.testing.assert_allclose(list(found.params.values()), [0.8, 0.7], rtol=1e-8)
    slopes = np.column_stack([0.7 * horizons * 0.8 ** (horizons - 1.0), 0.8**horizons])
    np.testing.assert_allclose(found.covariance, 0.01 * np.linalg.inv(slopes.T @ slopes), rtol=1e-6)


@pytest.mark.parametrize(
    ("moments", "words"),
    [(["y^3", "y"], "smm"), (["y"], "need from 2"), (["y + 1"], "no moment"), (["z", "y"], "observable")],
)
def test_bad_moments(moments, words):
    with pytest.raises(jd.JaxdsgeError, match=words):
        jd.match_moments(LINEAR, np.random.default_rng(0).normal(size=(30, 1)), moments)


def test_responses_from_a_spreadsheets_text(tmp_path, capsys):
    rows = "".join(f"x;e;{i + 1};{0.2 * 0.5**i};0.01\n" for i in (0, 1, 3)).replace(".", ",")
    (path := tmp_path / "var.csv").write_text("Series;Shock;Period;Value;Standard error\n" + rows)
    command = ["match", str(made(tmp_path)), "--responses", str(path), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    table = pd.read_csv(next((tmp_path / "out").rglob("estimates*.csv")), index_col=0)
    np.testing.assert_allclose(table.estimate, [0.5, 0.2], rtol=1e-5)
    path.write_text(path.read_text() + rows)
    assert main(command) == 1
    assert "row 5, period: an earlier row" in capsys.readouterr().err


def test_a_files_moments_at_the_command_line(tmp_path, capsys):
    commands = (
        "matched_moments; y; y*y; y*y(-1); end;"
        "method_of_moments(mom_method=GMM, datafile='data.csv', order=2, pruning, "
        "weighting_matrix=['optimal']);"
    )
    assert main(["match", str(made(tmp_path, commands)), "--out", str(tmp_path / "out")]) == 0
    assert "on 3 targets" in capsys.readouterr().out
    table = pd.read_csv(next((tmp_path / "out").rglob("estimates*.csv")), index_col=0)
    assert ((table.estimate - [0.5, 0.1]).abs() < 3 * table.standard_error).all()


@pytest.mark.slow
def test_a_run_keeps_its_order(tmp_path, capsys, compilations):
    path, out = made(tmp_path, periods=100), tmp_path / "out"
    data = ["--data", str(tmp_path / "data.csv"), "--out", str(out)]
    assert main(["estimate", str(path), *data, "--order", "2"]) == 0
    assert "the inversion filter, since" in "".join(capsys.readouterr())
    compilations.clear()
    for command in ("moments", "irf", "history", "forecast", "report"):
        assert main([command, str(out), "--draws", "50"]) == 0
    assert not (compilations and on_numpy())
    assert "interaction" in capsys.readouterr().out


def test_inversion_treats_a_missing_series_alike_at_every_order():
    """Its shock is off, and the states stay known, so conditions do not revise them."""
    model = jd.Model(
        variables="a b",
        shocks={"u": 0.5, "v": 0.3},
        equations=lambda p, x, e: {
            "a": x.a - 0.8 * x.a(-1) - 0.4 * x.b - e.u,
            "b": x.b - 0.6 * x.b(-1) - e.v,
        },
        measurement=lambda p, x, e: {"first": x.a, "second": x.b},
        steady_state=lambda p: {"a": 0.0, "b": 0.0},
    ).with_filter("inversion")
    data = np.array([[0.3, 0.1], [0.5, np.nan], [-0.2, 0.4], [0.1, np.nan]])
    for each in (model, model.with_order(2)):
        assert_allclose(jd.forecast_errors(each, {}, data).sd[[1, 3], 0], 0.5)
        found = jd.forecast(each, {}, data, 2, conditions={"second": [1.0]})
        assert_allclose(found.variables_history[-1, 1], 0.6 * 0.4)
        assert_allclose(found.shocks[0], [0.0, 1.0 - 0.6**2 * 0.4], atol=1e-12)
