"""A file gets the answer that it asks for: its order, its values at each command, and its options."""

import io
import math
import pickle
import re

import jax
import numpy as np
import pytest
import scipy.io
from scipy import stats

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.estimation.mode import mode_at

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

# With shocks of s.d. s, p is 1 + s^2/2 at rest and 1 + var(x)/2 on average, to second order.
RISK = """var p x; varexo e; parameters rho; rho = 0.5;
model; x = rho*x(-1) + e; p = exp(x(+1)); end; steady_state_model; x = 0; p = 1; end;
shocks; var e; stderr 0.5; end;
"""
AR = """var y; varexo e; parameters rho c; rho = 0.5; c = 1;
model; y = rho*y(-1) + c + e; end; shocks; var e; stderr 0.01; end;
"""
ESTIMATES = "varobs y; estimated_params; rho, beta_pdf, 0.6, 0.2; stderr e, inv_gamma_pdf, 3, 1; end;\n"
TWO = """var a b; varexo ea eb; model(linear); a = 0.5*a(-1) + ea; b = 0.5*b(-1) + eb; end;
shocks; var ea; stderr 2; var eb; stderr 1; corr ea, eb = 0.8; end;
"""
WALK = """var tau; varexo e; parameters g; g = 2; model(linear); tau = tau(-1) + g + e; end;
steady_state_model; tau = 0; end; shocks; var e; stderr 1; end; varobs tau;
estimated_params; g, normal_pdf, 0, 1; end; estimation(diffuse_filter);
"""


def mean_of_p(model, params=None, **options):
    params = model.default_params() if params is None else params
    return jd.moments(model, params, **options).to_pandas("mean")["p"]


def responses(model, params=None, **options):
    params = model.default_params() if params is None else params
    return np.asarray(jd.impulse_responses(model, params, 2, **options).variables)


def notes(model):
    return "\n".join(model.file_options.notes)


def mode_file(**values):
    arrays = {"xparam1": list(values.values()), "parameter_names": np.array(list(values), object)}
    scipy.io.savemat(stream := io.BytesIO(), arrays)
    return {"best.mat": stream.getvalue()}


def test_the_files_order_is_the_default(load):
    model = load(RISK + "stoch_simul;")
    assert mean_of_p(model) == pytest.approx(1 + 0.25 / 0.75 / 2)
    assert jd.steady_state(model, {})["p"] == pytest.approx(1.125)
    assert jd.solve(model, {}).constant[0] == pytest.approx(0.125)
    assert responses(model)[0, 0, 0] == pytest.approx(0.25 + 0.25**2 / 2)
    paths = jd.simulate(None, model, {}, shocks={"e": [0.0, 0.0]})
    assert paths.to_pandas("variables")["p"].tolist() == pytest.approx([1.125, 1.125])
    assert model.order == 1  # of the likelihood


def test_another_order_overrides_it(load):
    model = load(RISK + "stoch_simul(order=2);")
    assert mean_of_p(model, order=1) == mean_of_p(model.with_order(1)) == pytest.approx(1)
    assert jd.steady_state(model, {}, order=1)["p"] == 1
    assert isinstance(jd.solve(model.with_order(1), {}), jd.Solution)


@pytest.mark.parametrize("text", [AR + "steady_state_model; y = c/(1 - rho); end;", TWO])
def test_linear_equations_are_solved_at_first_order(load, text):
    assert isinstance(jd.solve(load(text + "stoch_simul;"), {}), jd.Solution)


def test_filtered_moments_and_shares_of_a_second_order_file_come_from_its_first_order(load):
    model = load(RISK + "stoch_simul(hp_filter=1600);")
    sds = jd.moments(model, {}).to_pandas("sd")
    assert sds["p"] == pytest.approx(0.5 * sds["x"])
    assert np.ravel(jd.variance_decomposition(model, {}, 1).variables) == pytest.approx([1, 1])


def test_an_order_that_cannot_be_had_is_refused(load):
    model = load(RISK + "stoch_simul(order=4);")
    assert "3 is the most" in model.file_options.unmet_commands[0]
    with pytest.raises(jd.ModelError, match="line 4 cannot be run"):
        responses(model)
    with pytest.raises(jd.ModelError, match="stoch_simul in line 4; pass order=1"):
        responses(load(RISK + "stoch_simul;").with_regime("2000Q1", rho=0.2))


def test_the_commands_take_the_files_order(tmp_path, capsys):
    (tmp_path / "m.mod").write_text(RISK + "stoch_simul(order=2);")
    command = ["moments", str(tmp_path / "m.mod"), "--out", str(tmp_path), "--format", "none"]
    for more, mean in (([], "1.167"), (["--order", "1"], "1.000")):
        assert main(command + more) == 0
        assert re.search(rf"\n *p +{mean}", capsys.readouterr().out)


def test_a_command_after_the_estimation_has_its_own_values(load):
    lines = "varobs x; estimated_params; rho, beta_pdf, 0.5, 0.2; end; estimation;"
    model = load(RISK + lines + "shocks; var e; stderr 2; end; stoch_simul(order=2);")
    assert mean_of_p(model, {"rho": 0.6}) == pytest.approx(1 + 4 / 0.64 / 2)
    expected = stats.norm.logpdf(1, 0, 0.5 / 0.8)
    assert jd.log_likelihood(model, {"rho": 0.6}, np.ones((1, 1))) == pytest.approx(expected)
    assert (
        pickle.loads(pickle.dumps(model)).file_options.simulation.commands
        == model.file_options.simulation.commands
    )


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", [3, 1.8]),
        ("rho = 0.1;", [3, 0.3]),
        ("set_param_value('rho', 0.2);\nshocks; var e; stderr 1; end;", [1, 0.2]),
        ("rho = oo_.posterior_mean.parameters.rho;", [3, 1.8]),
        ("x = oo_.posterior_mode.shocks_std;\nn = fieldnames(x);\nM_.Sigma_e(1, 1) = x.(n{1})^2;", [3, 1.8]),
        ("x = get_posterior_parameters('mean');\nM_ = set_all_parameters(x, estim_params_, M_);", [3, 1.8]),
        ("M_ = set_all_parameters([2; 0.1], estim_params_, M_);", [2, 0.2]),
        ("other = set_all_parameters([2; 0.1], estim_params_, M_);", [3, 1.8]),
        ("if 0\nrho = 0.1;\nend\n", [3, 1.8]),
    ],
)
def test_estimates_hold_until_the_file_sets_them_anew(load, lines, expected):
    model = load(f"{AR}{ESTIMATES}estimation;\n{lines}\nstoch_simul(order=1);")
    assert responses(model).ravel() == pytest.approx(expected)


def test_new_sizes_from_a_vector_keep_a_calibrated_correlation(load):
    lines = "estimated_params; stderr eb, 1; end; estimation;\nM_ = set_all_parameters(5, estim_params_, M_);"
    assert responses(load(f"{TWO}varobs a; {lines}\nstoch_simul;"))[0].ravel() == pytest.approx([2, 0, 4, 3])


def test_the_users_own_change_goes_before_the_files(load):
    model = load(AR + ESTIMATES + "estimation; c = 2; stoch_simul;")
    level = jax.jit(lambda params: jd.steady_state(model, params)["y"])
    assert level(model.default_params()) == pytest.approx(2 / 0.4)
    assert jd.steady_state(model.with_parameters(c=4), model.default_params())["y"] == pytest.approx(4 / 0.4)


def test_a_command_before_the_estimation_does_not_apply_to_estimates(load):
    model = load(AR + "stoch_simul(order=1); c = 3;" + ESTIMATES + "estimation;")
    assert jd.steady_state(model, model.default_params())["y"] == pytest.approx(2)
    mode = mode_at(model, np.array([[6.0], [7.0]]), {"rho": 0.5, "stderr_e": 1.0}, np.eye(2))
    assert jd.moments(model, mode).to_pandas("mean")["y"] == pytest.approx(6)


def test_a_later_command_with_unknown_values_is_refused_but_not_the_estimation(load):
    model = load(AR + ESTIMATES + "estimation; c = 2*rho; stoch_simul;")
    assert "stoch_simul cannot be run" in model.file_options.unmet_commands[0]
    with pytest.raises(jd.ModelError, match="needs the results of the estimation"):
        responses(model)


def test_correlated_shocks_follow_by_cholesky(load):
    model = load(TWO + "stoch_simul(order=1);")
    assert responses(model)[0] == pytest.approx(np.linalg.cholesky([[4, 1.6], [1.6, 1]]))
    assert responses(model, orthogonal=False)[0] == pytest.approx(np.diag([2, 1]))


def test_relative_responses(load):
    model = load(TWO + "stoch_simul(order=1, relative_irf);")
    assert responses(model)[0] == pytest.approx(np.array([[100, 0], [40, 100]]))
    assert responses(model, size=1)[0, 0, 0] == pytest.approx(2)
    # Above first order Dynare's shock is 0.01.
    assert responses(load(RISK + "stoch_simul(relative_irf);"))[0, 1, 0] == pytest.approx(0.01)


@pytest.mark.parametrize(("command", "value"), [("steady;", 5), ("steady(homotopy_mode=0);", 1)])
def test_homotopy(load, command, value):
    assert load(f"{AR}homotopy_setup; c, 5; end; {command}").parameter("c").value == value


@pytest.mark.parametrize("family", ["inv_gamma_pdf", "inv_gamma2_pdf"])
def test_a_shifted_prior_has_the_stated_mean(load, family):
    prior = load(f"{AR}estimated_params; stderr e, {family}, 0.5, 0.1, 0.3; end;").parameter("stderr_e").prior
    grid = np.linspace(0.3, 10, 100_000)[1:]
    density = np.exp(prior.log_density(grid)) * (grid[1] - grid[0])
    assert (density.sum(), density @ grid) == pytest.approx((1, 0.5), abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [WALK, WALK.replace("tau = tau(-1)", "[static] tau = 0; [dynamic] tau = tau(-1)")],
    ids=["unchecked", "static"],
)
def test_a_drift_is_kept_even_if_it_starts_at_zero(load, text):
    model, data = load(text), np.array([[1.0], [3.5], [5.0]])
    gain = jd.log_likelihood(model, {"g": 2.0}, data) - jd.log_likelihood(model, {"g": 0.0}, data)
    assert gain == pytest.approx(np.sum(stats.norm.logpdf([2.5, 1.5], 2) - stats.norm.logpdf([2.5, 1.5])))
    assert "kept as a drift, where Dynare drops it" in notes(model)


def test_a_drift_that_cannot_be_kept_is_refused(load):
    text = WALK.replace("(linear); tau = tau(-1)", "; log(tau) = log(tau(-1))").replace("tau = 0", "tau = 1")
    with pytest.raises(jd.ModelError, match=r"equation 1 .* has a drift"):
        load(text)


def test_an_unchecked_steady_state_gives_way_to_the_equations(load):
    model = load(RISK.replace("p = 1;", "p = 1.5;") + "varobs x; estimation(diffuse_filter);")
    assert jd.steady_state(model, {})["p"] == pytest.approx(1) and "does not solve equation 2" in notes(model)
    model = load(AR + "steady_state_model; y = 5; end; steady(nocheck);")
    assert jd.steady_state(model, {})["y"] == pytest.approx(2)


def test_nocheck_names_the_point_round_which_nonlinear_equations_are_expanded(load):
    model = load(RISK.replace("x = 0;", "x = 1;") + "steady(nocheck); stoch_simul(order=1);")
    assert responses(model)[0, 0, 0] == pytest.approx(0.25 * math.e) and "as nocheck asks" in notes(model)


def test_shock_groups(load):
    text = TWO + "shock_groups(name=one); 'All of them' = ea eb; end; shock_groups(name=two); u = eb; end;"
    assert load(text).shock_groups == {"All of them": ("ea", "eb")}
    assert load(text + "shock_decomposition(use_shock_groups=two) a;").shock_groups == {"u": ("eb",)}


def test_without_a_search_the_mode_file_gives_the_values(load, tmp_path):
    text, beside = AR + ESTIMATES + "estimation(mode_file=best, mode_compute=0);", mode_file(rho=0.3, e=2.0)
    model = load(text, beside=beside)
    assert model.default_params() == {"rho": 0.3, "stderr_e": 2}
    mode = jd.estimate(model, np.array([[1.0], [4.0], [0.0]]), mode_only=True, progress=False)
    assert mode.params == pytest.approx({"rho": 0.3, "stderr_e": 2})
    assert load(text.replace("=0)", "=4)"), beside=beside).default_params() == {"rho": 0.6, "stderr_e": 3}
    assert "in part" in load(text, beside=mode_file(rho=0.3)).file_options.unmet_commands[0]
    assert "no mode file" in load(text).file_options.unmet_commands[0]
    (tmp_path / "m.mod").write_text(text)
    assert main(["irf", str(tmp_path / "m.mod"), "--out", str(tmp_path)]) != 0


def test_a_scale_may_begin_before_the_sample(files):
    model = jd.load_mod(files / "meaning/scale_before_sample.mod")
    found = jd.log_posterior(model, model.default_params(), jd.data.default_data(model))
    assert found == pytest.approx(-162.7786, abs=1e-4)  # Dynare's


def test_history_and_known_paths_are_those_in_force_at_the_forecast(load):
    model = load(
        """var y x; varexo u; varexo_det g h; model; y = 0.5*y(-2) + x(-1) + g + h + u(-1); x = u; end;
        initval; g = 2; end; histval; y(0) = 9; end; stoch_simul(order=1);
        a = 3;
        histval; y(-1) = a; u(0) = 1; end;
        shocks; var g; periods 1:2; values 1; end; mshocks; var g; periods 4; values 3; end;
        forecast; histval; y(0) = 7; end;"""
    )
    assert model.file_options.experiment.history == ((-1, "y", 3), (0, "u", 1), (0, "x", 0), (0, "y", 0))
    assert model.file_options.experiment.known_shocks == ((1, "g", -1), (2, "g", -1), (4, "g", 4))
    assert model.shock_sds == {"u": 0, "g": 0}


def test_conditions_take_the_values_in_force_at_their_command(load):
    paths = "conditional_forecast_paths; var y; periods 1; values (2*c); end;"
    model = load(f"{AR}stoch_simul; c = 4; {paths} conditional_forecast(controlled_varexo=(e));")
    assert model.file_options.forecasts.conditions == ((1, "y", 8),)


def test_history_in_logs_and_history_that_is_not_known(load):
    model = load(AR + "initval; y = 2; end; histval; y(0) = 3; end; stoch_simul(loglinear);")
    assert model.file_options.experiment.history == ((0, "y", math.log(3)),)
    assert math.isnan(load(AR + "histval_file(datafile=h); forecast;").file_options.experiment.history[0][2])


def test_perfect_foresight_gives_no_zeros(load):
    text = AR.replace("stderr 0.01", "periods 1:2; values 1")
    model = load(text + "perfect_foresight_setup(periods=9); perfect_foresight_solver;")
    for compute in (jd.impulse_responses, jd.moments, lambda *arguments: jd.simulate(0, *arguments)):
        with pytest.raises(jd.ModelError, match="line 3: perfect_foresight_solver cannot be run"):
            compute(model, {})


@pytest.mark.parametrize(
    "lines",
    [
        "options_.my_label = 1;",
        "estimation(filter_algorithm=gf, nonlinear_filter_initialization=3);",  # unread at first order
        "estimation(order=2, filter_algorithm=apf, nonlinear_filter_initialization=1);",
    ],
)
def test_what_changes_no_number_is_accepted(load, lines):
    assert load(AR + lines).parameter("rho").value == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AR + "estimation(order=2, filter_algorithm=gf);", "filter_algorithm=gf changes the likelihood"),
        (AR + "estimation(order=2, nonlinear_filter_initialization=3);", "initialization=3 changes"),
        (AR + "options_.particle.initialization = 2;\nestimation(order=2);", "initialization=2 changes"),
        (AR + "options_.varobs = {'y'};", "varobs of options_ is not supported"),
        (AR + "shocks; skew e = 0.5; end;", "skew is not supported"),
        (AR + "estimated_params; skew e, 0.1; end;", "skew is not supported"),
        (AR + "shock_paths; var e; periods 1; values 1; end;", "shock_paths is for perfect foresight"),
        (AR.replace("+ e;", "+ e ⟂ y > 0;"), "complementarity condition is for perfect foresight"),
        (AR.replace("+ e;", "+ e _|_ y > 0;"), "complementarity condition is for perfect foresight"),
        (AR + "heterogeneity_dimension h;", "is for heterogeneous agents"),
        (AR + "initval_file(datafile=levels); stoch_simul;", "initval_file is not supported"),
        (AR + "save_params_and_steady_state('a'); load_params_and_steady_state('a');", "saves 'a' above"),
        (AR + "shock_groups; a = f; end;", "Unknown shock 'f'"),
        (AR + "histval; y(1) = 2; end;", "period 0 or an earlier one"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refusals_name_the_cause(load, text, message):
    with pytest.raises(jd.ModelError, match=re.escape(message)):
        load(text)
