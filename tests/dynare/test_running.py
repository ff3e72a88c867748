"""MATLAB lines, options and commands in the order in which Dynare runs them."""

import io
import math
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings, strategies as st

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.dynare import commands, options, read_mode_file

AR = """var y; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + 1 + e; end; shocks; var e; stderr 1; end; varobs y;
"""
PRIOR = "estimated_params; rho, beta_pdf, 0.7, 0.1; end;\n"
TWO = "var y; varexo e u; parameters a; a = 0.5; model; y = e + u; end;\n"


def notes(model):
    return "\n".join(model.file_options.notes)


def mat(**values):
    scipy.io.savemat(stream := io.BytesIO(), values)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        ("x = mean([0.1, 0.3]);\nrho = x;", 0.2),
        ("rho = mean([rho, 0.3]);", 0.4),
        ("v = [0.1 0.2 % first\n0.3 0.4];\nrho = v(2, 1) + sum(v(1, 2));", 0.5),
        ("s.a = 0.3;\nrho = s.a*2;", 0.6),
        ("data = [0.2 0.4]; periods = 2;\nrho = data(periods);", 0.4),
        (
            "kind = 'b';\nswitch kind\ncase 1\ncase {'b', 'c'}\nrho = 0.2;\notherwise\nrho = 1;\nend",
            0.2,
        ),
        ("if exist('given') == 0\ngiven = 'no';\nend\nif strcmp(given, 'no')\nrho = 0.9;\nend", 0.9),
        ("for k = 1:9\nrho = rho/k;\nif k == 3, break, end\nend", 0.5 / 6),
        ("k = 0;\nwhile k < 2\nk = k + 1;\nrho = rho/2;\nend", 0.125),
        ("x = 0.1;\nif (x > 0) x = 0.2; end\nrho = x;", 0.2),
        ("try\nload missing\nrho = 0.1;\ncatch\nrho = 0.2;\nend", 0.2),
        ("x = 0.1;\nif 1\nx = x*2;\nhistfit(x)\nend\nrho = x;", 0.2),
        ("if 1\nif rand > 2, disp(1), end\nrho = 0.3;\nend", 0.3),
        ("M_.params(strmatch('rho', M_.param_names, 'exact')) = 0.9;", 0.9),
        ("for k = 1:2, set_param_value('rho', get_param_by_name('rho')/2); end", 0.125),
        ("set_param_value('rho', 0.2);\nx = rho*2;\nrho = x;", 0.4),
        ("calibrate", 0.8),
        ("for i = 1:1, eval([deblank(M_.param_names(i,:)) '_ = 0.7;']); end\nrho = rho_;", 0.7),
        ("rho = mode_and_variance_to_mean(2, 0.5^2, 1, 1);", 2.20710678),  # as Dynare gives it
        ("rho = halved(0.6);", 0.3),
        ("rho = 0.1;\nreturn\nrho = 0.2;", 0.1),
        ("initval; y = 7; end; steady;\nrho = y/10;", 0.2),  # the steady state, not its guess
        ("steady;\nx = oo_.steady_state(1);\nrho = x/5;", 0.4),
        ("homotopy_setup; rho, 0.1, 0.8; end; steady(homotopy_mode=1);", 0.8),
        ("stoch_simul; rho = 0.9; estimation;", 0.9),
        ("stoch_simul; rho = 0.9;\nif 0\nestimation;\nend", 0.5),
        ("[info, oo_] = stoch_simul(M_, options_, oo_, []);\nrho = 0.9;", 0.5),
    ],
)
def test_matlab_sets_the_calibration(load, lines, value):
    beside = {"calibrate.m": "set_param_value('rho', 0.8)", "halved.m": "function y = halved(x)\ny = x/2;"}
    assert load(AR + lines, beside=beside).parameter("rho").value == pytest.approx(value)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("Sigma_e = [4 (a*2); 9];", [[4, 1], [1, 9]]),
        ("Sigma_e = [4;\n -1, 9];", [[4, -1], [-1, 9]]),
        ("shocks; var u = 1; end;\nset_shock_stderr_value('e', 3)", [[9, 0], [0, 1]]),
        ("M_.Sigma_e = [4 1; 1 9];", [[4, 1], [1, 9]]),
        ("shocks; var e = 1; var u = 1; corr e, u = 0.5; end;\nM_.Sigma_e(1, 1) = 4;", [[4, 0.5], [0.5, 1]]),
        (
            "shocks; var e = 1; var u = 1; corr e, u = 0.5; end;\nset_shock_stderr_value('e', 2)",
            [[4, 0.5], [0.5, 1]],
        ),
    ],
)
def test_other_ways_to_set_the_shocks(load, lines, expected):
    model = load(TWO + lines)
    sds = np.array(list(model.shock_sds.values()))
    correlation = next((ratio(None) for ratio in model.correlations.values()), 0.0)
    assert np.outer(sds, sds) * [[1, correlation], [correlation, 1]] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("options_.nobs = 2*10; options_.TeX = 1;\nestimation;", {"rows": 20}),
        ("options_.nobs = 5;\nestimation(nobs=7, mode_check);", {"rows": 7, "mode_check": True}),
        ("calib_smoother(first_obs=3, prefilter=1); estimation;", {"first_row": 3, "demean": True}),
        ("stoch_simul(loglinear); estimation;", {"take_logs": True}),
        ("estimation(xls_sheet='US 1', xls_range=B1:D9);", {"sheet": "US 1", "cell_range": "B1:D9"}),
        ("stoch_simul(hp_filter=1600); stoch_simul(hp_filter=9);", {"hp_filter": 1600}),
        ("estimation; stoch_simul(bandpass_filter);", {"bandpass_filter": (6, 32)}),
        ("stoch_simul(bandpass_filter=[4, 20], qz_criterium=1.000001);", {"bandpass_filter": (4, 20)}),
        ("stoch_simul(qz_criterium=1.01, irf=9);", {"hp_filter": None}),
    ],
)
def test_options_in_force(load, lines, expected):
    asked = load(AR + lines).file_options
    found = vars(asked.data) | vars(asked.estimation) | vars(asked.simulation)
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    "lines",
    [
        "estimation(diffuse_filter);",
        "estimation(lik_init=3);",
        "estimation(kalman_algo=4);",
        "unit_root_vars y;",
    ],
)
def test_ways_to_ask_for_the_diffuse_filter(load, lines):
    assert load(AR + lines).diffuse_start and not load(AR).diffuse_start


def test_the_data_command_with_dates(load):
    text = AR + "set_time(1990Q1); data(file='D.csv', first_obs=1990Q3, last_obs=1991Q1); estimation;"
    data = jd.data.default_data(load(text, beside={"d.csv": "y\n1\n2\n3\n4\n5\n6\n"}))
    assert np.ravel(data.values).tolist() == [3, 4, 5] and str(data.start) == "1990Q3"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            "if rand > 0.5\nestimation(nobs=2);\nelse\nestimation(nobs=4);\nend",
            "Whether this estimation runs",
        ),
        ("if rand > 0.5\nshocks; var e = 4; end;\nend", "Whether this shocks runs"),
        ("if rand > 0.5\nrho = 0.1;\nend", "rand is not a variable"),
        ("x = 0.1;\nif rand > 0.5, x = 0.2; end\nrho = x;", "rand is not a variable"),
        ("try\nx = rand;\ncatch\nrho = 0.1;\nend", "rand is not a variable"),
        ("load absent\nrho = saved;", "There is no file absent"),
        ("x = 0.1;\nfails\nrho = x;", "fails.m, line 1"),
        ("while 1\nrho = rho/2;\nend", "the limit"),
        ("addpath('../elsewhere')\ncalibration", "may change the model"),
        ("options_.nobs = rand;", "may change the model"),
        ("options_.lik_inti = 2;", "Did you mean 'lik_init'"),
        ("options_.endogenous_prior = 1;", "endogenous_prior changes the prior"),
        ("M_.lead_lag_incidence = 0;", "This sets M_.lead_lag_incidence"),
        ("estim_params_.param_vals = [1 0.2];", "This sets estim_params_.param_vals"),
        ("irf_calibration; y, e, +; end; estimation;", "irf_calibration restricts the prior"),
        ("moment_calibration; y, y, [0, 1]; end; estimation;", "moment_calibration restricts the prior"),
        ("estimation(conditional_likelihood);", "conditional_likelihood is not supported"),
        ("estimation(order=4);", "order"),
        ("estimation(from_version_9=1);", "from_version_9 of estimation is not supported"),
        ("steady(from_version_9);", "from_version_9 of steady is not supported"),
        ("stoch_simul(one_sided_hp_filter=1600);", "one_sided_hp_filter is not supported"),
        ("stoch_simul(qz_criterium=0.4);", "qz_criterium=0.4 can change"),
        (PRIOR + "estimation(qz_criterium=1.1);", "qz_criterium=1.1 can change"),
        ("data(series=ts);", "series takes the data from MATLAB's workspace"),
        ("Sigma_e = [1 2; 3];", "triangle for 1 shock"),
        ("method_of_moments(mom_method=GMM); estimation;", "method_of_moments changes the parameters"),
        ("std(e).prior(shape=beta, mean=0.5, stdev=0.1);", "Use estimated_params"),
    ],
)
def test_what_could_change_a_number_is_refused_by_name(load, lines, message):
    with pytest.raises(jd.ModelError, match=re.escape(message)):
        load(AR + lines, beside={"fails.m": "x = rand;"})


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    st.sampled_from(["estimation", "stoch_simul", "steady", "check"]),
    st.text("abc_", min_size=1).map("new_{}".format),
)
def test_no_unlisted_option_is_accepted(load, command, option):
    with pytest.raises(jd.ModelError, match=option):
        load(f"{AR}{command}({option}=1);")


def test_each_command_has_one_treatment():
    kinds = [commands.DESCRIBING, commands.RUN, commands.SKIPPED, set(commands.REFUSED)]
    assert sum(map(len, kinds)) == len(set().union(*kinds)) and commands.BLOCKS <= commands.KEYWORDS
    assert all(options.refusal("estimation", name) for name in options.WHY_REFUSED)


def test_the_first_line_gives_options(load):
    assert load("// --+ options: nolog, -Dr=0.25 +--\n" + AR + "rho = @{r};").parameter("rho").value == 0.25
    with pytest.raises(jd.ModelError, match="exclude_eqs"):
        load("// --+ options: exclude_eqs=[a] +--\n" + AR)


@pytest.mark.parametrize(("test", "value"), [("f == 1", 0.2), ("f != 1", 0.1), ("1 in [f]", 0.2), ("f", 0.1)])
def test_true_is_not_one_in_a_macro(load, test, value):
    text = f"{AR}@#define f = true\n@#if {test}\nrho = 0.1;\n@#else\nrho = 0.2;\n@#endif"
    assert load(text).parameter("rho").value == value


def test_check_lists_every_blocker_at_once(tmp_path, capsys):
    (tmp_path / "m.mod").write_text(
        AR.replace("+ e", "+ e + typo")
        + "varexobs e;\nestimated_params; rho, betta_pdf, 0.5, 0.1; end;\n"
        + "estimation(datafile=d, lik_init=4, dsge_var);"
    )
    (tmp_path / "d.csv").write_text("other\n1\n2\n")
    assert main(["check", str(tmp_path / "m.mod")]) != 0
    error = capsys.readouterr().err
    for part in ("5 problems", "'typo'", "varexobs", "betta_pdf", "lik_init=4", "dsge_var", "d.csv"):
        assert part in error


def test_mode_files_that_are_missing_or_match_in_part(load):
    text = AR + "estimated_params; rho, 0.7; stderr e, 2; end; estimation(mode_file=best);"
    model = load(text)
    assert model.file_options.estimation.mode_file is None and "There is no mode file" in notes(model)
    model = load(
        text, beside={"best.mat": mat(xparam1=[0.3, 9], parameter_names=np.array(["rho", "b"], object))}
    )
    assert "declared values: stderr_e. Only in it: b" in notes(model)
    assert read_mode_file(model.file_options.estimation.mode_file, model) == {"rho": 0.3, "stderr_e": 2}


def test_values_that_the_estimation_replaces_need_not_be_usable(load):
    lines = "shocks; var e; stderr unset; end; stoch_simul; estimated_params; stderr e, 2;"
    model = load(AR + lines + "rho, 2, -1, 1, normal_pdf, 0, 1; end; estimation(mode_file=best);")
    assert model.default_params() == pytest.approx({"stderr_e": 2, "rho": 0.5})
    model = load(AR + "estimated_params; rho, 2, -1, 1, normal_pdf, 0, 1; end; estimation(mode_file=best);")
    assert model.default_params() == pytest.approx({"rho": 0}) and "outside its bounds" in notes(model)


def test_a_datafile_that_the_file_would_write(load):
    model = load(AR + "stoch_simul(periods=99);\nsave('sim', 'y');\nestimation(datafile=sim);")
    with pytest.raises(jd.DataError, match="would be written anew in line 4"):
        jd.data.default_data(model)


def test_removing_an_estimated_parameter(load):
    model = load(
        AR + "estimated_params; rho, 0.7; stderr e, 2; end; estimated_params_remove; rho; end; estimation;"
    )
    assert model.default_params() == {"stderr_e": 2} and model.parameter("rho").value == 0.5


def test_the_guess_for_an_expectation_follows_from_initval(load):
    """The equation has the roots 1 and 4; a guess that solves it must be left alone."""
    model = load("var y; varexo e; model; 5*y = expectation(-1)(y^2) + 4 + e; end; initval; y = 4; end;")
    assert list(model.steady_state_guess.values()) == [4, 16]


def test_the_growth_rate_of_a_negative_variable(load):
    text = "var x g; varexo e; model; x = 0.5*x(-1) - 1 + e; g = 1 + log(x) - log(x(-1)); end;"
    model = load(text + "initval; x = -1; end;")
    assert np.ravel(jd.solve(model, {}).impact)[:2] == pytest.approx([1, -0.5])


def test_trends_must_divide_out(load):
    text = """varexo e; trend_var(growth_factor=1.02) A; var(deflator=A) y; var z;
    model; y = 0.5*y(-1) + A*exp(e); z = y/y(-1); end;"""
    assert jd.steady_state(load(text + "initval; y = 2; end;"), {})["y"] == pytest.approx(
        1 / (1 - 0.5 / 1.02)
    )
    with pytest.raises(jd.ModelError, match=r"equation 1 .* do not grow alike with A"):
        load(text.replace("A*exp", "exp"))


def test_a_model_pickles_into_another_process(load):
    text = AR + "steady_state_model; y = 1/(1 - rho); end; f = @(x) x;\nobservation_trends; y (2*rho); end;\n"
    model = load(text + PRIOR + "estimation(loglinear);")
    code = "import pickle, sys; m = pickle.load(sys.stdin.buffer); p = {'rho': 0.75}; "
    code += (
        "print(m.steady_state(p)['y'], m.observation_trends['y'](p), m.measurement(p, {'y': 4.0}, {})['y'])"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(model), capture_output=True, check=True
    )
    assert [float(word) for word in run.stdout.split()] == pytest.approx([4, 1.5, math.log(4)])


def test_levels_of_a_linear_model_that_are_zero_but_for_its_observables(load):
    """Rounding spreads from the constants into equations whose terms are all zero."""
    weights = np.random.default_rng(0).uniform(-0.3, 0.3, (8, 3))
    rows = [
        f"x{i} = {a}*x{i}(-1) + {b}*x{(i + 1) % 8} + {c}*x{(i + 3) % 8}(+1) + e;"
        for i, (a, b, c) in enumerate(weights)
    ]
    rows += [f"o{i} = 100*x{i} - 100*x{i + 1}(-1) + 0.3;" for i in range(3)]
    model = load(f"var o0 o1 o2 x0 x1 x2 x3 x4 x5 x6 x7; varexo e; model(linear); {' '.join(rows)} end;")
    assert list(jd.steady_state(model, {}).values()) == pytest.approx([0.3] * 3 + [0] * 8)
