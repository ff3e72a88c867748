"""A file's calibration, data and options hold, or the result that needs them is refused."""

import math
import re

import jax
import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from jaxdsge.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

AR = """var y; varexo e u; parameters rho; rho = -0.5;
model(linear); y = rho*y(-1) + e + u; end; shocks; var e; stderr 1; end; varobs y;
"""
PRIOR = "estimated_params; rho, beta_pdf, 0.6, 0.2; end;"
# To second order p is 1 + x + x^2/2, and x has a variance of 1/3.
SQUARE = """var p x; varexo e; model; x = 0.5*x(-1) + e; p = exp(x); end;
steady_state_model; x = 0; p = 1; end; shocks; var e; stderr 0.5; end;
"""
Y = np.array([[1.0], [0.8], [0.9], [0.1]])


def second_response(model):
    return jd.impulse_responses(model, model.default_params(), 2, shocks="e").variables[1].item()


@pytest.mark.parametrize(
    "lines",
    [
        PRIOR,
        f"{PRIOR} stoch_simul;",
        f"stoch_simul; {PRIOR} estimation;",
        f"stoch_simul; rho = 0.3; {PRIOR} estimation;",
    ],
)
def test_results_at_the_calibration_take_it_whatever_the_prior(load, lines):
    model = load(AR + lines)
    assert second_response(model) == second_response(model.fix("rho")) == pytest.approx(-0.5)
    assert second_response(model.with_parameters(rho=0.6)) == pytest.approx(0.6)


def test_a_search_starts_inside_the_prior(load):
    model = load(f"{AR}stoch_simul; {PRIOR} estimation;")
    rho, y = np.linspace(0.001, 0.999, 9981), Y.ravel()
    density = stats.beta.logpdf(rho, 3, 2) + stats.norm.logpdf(y[0], 0, (1 - rho**2) ** -0.5)
    density += stats.norm.logpdf(y[1:, None] - rho * y[:-1, None]).sum(axis=0)
    assert jd.find_mode(model, Y, starts=1).params["rho"] == pytest.approx(rho[density.argmax()], abs=2e-4)


def test_commands_take_the_calibration_and_the_start_each_in_its_place(tmp_path, capsys):
    (tmp_path / "m.mod").write_text(f"{AR}stoch_simul; {PRIOR} estimation(datafile=d);")
    (tmp_path / "d.csv").write_text("y\n1\n2\n")
    assert main(["check", str(tmp_path / "m.mod")]) == 0
    assert "-0.500000" in capsys.readouterr().out
    assert main(["forecast", str(tmp_path / "m.mod"), "--out", str(tmp_path), "--format", "none"]) == 0
    assert re.search(r"y +1\.20* +0\.72", capsys.readouterr().out)


def test_a_shock_that_the_calibration_leaves_out_does_not_strike(load):
    model = load(f"{AR}stoch_simul; estimated_params; stderr u, inv_gamma_pdf, 3, 1; end; estimation;")
    assert jd.moments(model, model.default_params()).variance.item() == pytest.approx(1 / 0.75)


def test_a_calibration_that_is_not_known_refuses_its_command(load):
    model = load(f"{AR}rho = fminsearch(f, 1);\nstoch_simul; {PRIOR} estimation;")
    with pytest.raises(jd.ModelError, match="stoch_simul in line 4 cannot be run"):
        second_response(model)


def test_data_that_the_file_would_simulate_must_be_named(load):
    lines = "stoch_simul(periods=200);\ndatatomfile('d', {'y'});\nestimation(datafile=d, first_obs=2);"
    model = load(AR + lines, beside={"d.m": "y = [1; 2; 3];"})
    with pytest.raises(jd.DataError, match=r"written anew in line 4.*--data"):
        jd.data.default_data(model)
    assert jd.load_data(model.file_options.data.file, model).values.ravel().tolist() == [2, 3]


def test_the_particle_filter_at_first_order(load):
    text = AR + "shocks; var y; stderr 1; end;\noptions_.particle.status = {};\nestimation;"
    covariance = np.eye(4) + (-0.5) ** abs(np.subtract.outer(range(4), range(4))) / 0.75
    exact = stats.multivariate_normal.logpdf(Y.ravel(), cov=covariance)
    assert jd.log_likelihood(load(text.format(0)), {}, Y) == pytest.approx(exact, abs=1e-10)
    assert 1e-8 < abs(jd.log_likelihood(load(text.format(1)), {}, Y) - exact) < 0.1


@pytest.mark.parametrize(
    ("options", "order", "label", "variance", "autocovariance"),
    [
        ("order=2", None, "first-order", 1 / 3, 1 / 6),
        ("order=2", 2, "pruned", 1 / 3 + 1 / 18, 1 / 6 + 1 / 72),
        ("order=2, pruning", None, "pruned", 1 / 3 + 1 / 18, 1 / 6 + 1 / 72),
        ("order=2, periods=500", None, "pruned", 1 / 3 + 1 / 18, 1 / 6 + 1 / 72),
    ],
)
def test_variances_at_second_order(load, options, order, label, variance, autocovariance):
    found = jd.moments(load(f"{SQUARE}stoch_simul({options});"), {}, order=order, series="p")
    assert found.attrs["variances"] == label
    assert (found.mean.item(), found.variance.item()) == pytest.approx((1 + 1 / 6, variance))
    assert found.autocorrelation[0].item() == pytest.approx(autocovariance / variance)


def test_the_moments_of_stoch_simul_are_those_of_the_variables(load):
    text = AR.replace("+ u;", "+ u + 3;") + "shocks; var y; stderr 1; end; estimation(prefilter=1);"
    for lines, expected in (("", (0, 1 + 1 / 0.75)), ("stoch_simul;", (2, 1 / 0.75))):
        found = jd.moments(load(text + lines), {})
        assert (found.mean.item(), found.variance.item()) == pytest.approx(expected)


def test_the_files_lengths_and_shocks_are_defaults(load):
    options = "irf=7, irf_shocks=(u), ar=2, periods=150, conditional_variance_decomposition=[1 : 2, 9]"
    model = load(f"{AR}stoch_simul({options}); forecast(periods=3, conf_sig=0.8);")
    responses = jd.impulse_responses(model, {})
    assert responses.variables.shape == (7, 1, 1) and list(responses.labels["shock"]) == ["u"]
    assert jax.eval_shape(lambda: jd.impulse_responses(model, {}, 40, shocks="e").variables).shape[0] == 40
    assert jd.moments(model, {}).autocorrelation.ravel() == pytest.approx([-0.5, 0.25])
    assert list(jd.variance_decomposition(model, {}).labels["horizon"]) == [1, 2, 9, math.inf]
    assert len(jd.simulate(0, model, {}).shocks) == 150
    ahead = jd.forecast(model, {}, Y, draws=4)
    assert len(ahead.shocks) == 3 and list(ahead.labels["quantile"]) == [0.1, 0.5, 0.9]


@pytest.mark.parametrize(
    ("lines", "horizon"),
    [
        ("stoch_simul(irf=0);", 40),
        ("options_.irf = 3;\nstoch_simul;", 3),
        ("options_.irf = fzero(f);\nstoch_simul;", 40),
        ("estimation(irf=3);", 3),
        ("estimation(irf=3); stoch_simul;", 3),
        ("stoch_simul(irf=3); stoch_simul(irf=5);", 3),
    ],
)
def test_where_the_horizon_comes_from(load, lines, horizon):
    assert len(jd.impulse_responses(load(AR + lines), {}).variables) == horizon


def test_the_commands_take_those_defaults(tmp_path, capsys):
    (tmp_path / "m.mod").write_text(AR + "stoch_simul(irf=3, periods=104); forecast(periods=2);")
    for command, more, rows in (("irf", [], 3), ("irf", ["--horizon", "40"], 40), ("forecast", [], 2)):
        out = tmp_path / f"{command}{rows}"
        more = more + ["--from-steady-state"] * (command == "forecast")
        assert main([command, str(tmp_path / "m.mod"), "--out", str(out), "--format", "none", *more]) == 0
        (saved,) = out.rglob("*.h5")
        assert f"horizon={rows}_" in saved.name and len(jd.load_result(saved)["variables"]) == rows
    assert main(["simulate", str(tmp_path / "m.mod"), "--out", str(tmp_path)]) == 0
    assert re.search("1960Q1 to 1985Q4", capsys.readouterr().out)


def test_a_command_after_the_estimation_has_its_own_filter(load):
    model = load(f"{AR}stoch_simul(hp_filter=100); {PRIOR} estimation; stoch_simul(hp_filter=0);")
    mode = jd.find_mode(model, Y, starts=1)
    assert jd.moments(model, mode).variance.item() == pytest.approx(1 / (1 - mode.params["rho"] ** 2))
    assert "100" in jd.moments(model, mode.params).attrs["filter"]


def test_a_known_path_is_not_forecast_at_another_order_than_the_files(load):
    text = SQUARE.replace("varexo e;", "varexo e; varexo_det d;").replace("+ e;", "+ e + d;")
    model = load(text + "shocks; var d; periods 1; values 1; end; stoch_simul; forecast(periods=1);")
    with pytest.raises(jd.ModelError, match=r"order 2.*Pass order=1"):
        jd.forecast(model, {}, None)
    assert jd.forecast(model, {}, None, order=1).variables.ravel() == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("estimation(lik_init=2, diffuse_filter);", "contradicts the diffuse filter"),
        ("data(file='d.csv'); estimation(nobs=3);", "nobs could have no effect"),
        (f"{PRIOR} irf_calibration; y, e, +; end;", "irf_calibration restricts the prior"),
        (f"{PRIOR} method_of_moments(mom_method=SMM, order=2);", "only with the option pruning"),
        ("options_.particle.status = 1;\nestimation(filter_algorithm=gf);", "changes the likelihood"),
        ("stoch_simul(irf_shocks=(y));", "y is no shock"),
        ("stoch_simul(conditional_variance_decomposition=[0 4]);", "from 1 on"),
        ("forecast(conf_sig=90);", "between 0 and 1"),
    ],
)
def test_refusals(load, lines, message):
    with pytest.raises(jd.ModelError, match=message):
        load(AR + lines)
