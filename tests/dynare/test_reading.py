"""What a file's statements mean, and what is said when they cannot be followed."""

import io
import re

import jax
import numpy as np
import pytest
import scipy.io

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.dynare.formulas import FUNCTIONS, argument_counts
from jaxdsge.model.expression import Expression, as_expression

HEAD = "var y; varexo e; parameters rho;\n"
MODEL = "model; y = rho*y(-1) + e; end;\n"
AR = HEAD + "rho = 0.5;\n" + MODEL + "shocks; var e; stderr 1; end;\n"


def mat(**values):
    scipy.io.savemat(stream := io.BytesIO(), values)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        ("rho = 1; rho = rho/4;", 0.25),
        ("rho = -2^2 + 2^-1 + 8/2/2 + 1D0;", -0.5),
        ("rho = /* 1; */ 0.5 // 2;\n + 0.25; % rho = 3;", 0.75),
        ("rho = max(0.1, cos(pi)) + (2 > 1)/2;", 0.6),
        ("half = 0.5; other = 2*half % MATLAB\nrho = half*other;", 0.5),
        ("x = 1 + ...\n 1;\nrho = 1/x;", 0.5),
        ("rho = 0.1; set_param_value('rho', 3*rho)\n", 0.3),
        ("rho = 0.1;\nx = 1; rho = 0.9;\n", 0.1),  # the whole line is MATLAB's, as in Dynare
        ("flag = 2;\nif flag == 1\nrho = 0.1;\nelseif flag ~= 3\nrho = 0.2;\nelse\nrho = 0.3;\nend\n", 0.2),
        ("verbatim;\nx = 0.4; disp('a; % b')\nend;\nrho = x;", 0.4),
        ("t = [1 2]'; disp('it''s /*')\nfor k = 1:3, disp(k), end\nrho = 0.5;", 0.5),
        ("load saved\nrho = r;", 0.7),
        ("load_params_and_steady_state('saved.txt');", 0.8),
        ("rho = 0.5; stoch_simul(order=1, irf_shocks=(e), bandpass_filter=[6 32]) y; rho = 0.9;", 0.5),
    ],
)
def test_calibration(load, lines, value):
    model = load(
        HEAD + MODEL + lines, beside={"saved.mat": mat(r=0.7, v=[1, 2]), "saved.txt": "rho 0.8\ny 0\n"}
    )
    assert model.parameter("rho").value == pytest.approx(value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    text = "// Galí\n" + AR.replace("rho;", r"rho ${\rho}$ (long_name='Galí; 50% // so');", 1) + "simul;"
    model = load(text.replace("\n", newline).encode(encoding))
    assert (model.parameter("rho").tex, model.parameter("rho").description) == (r"{\rho}", "Galí; 50% // so")
    assert model.file_options.notes == ("line 6: skipped simul",)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_its_own_derivative(name):
    function, x = FUNCTIONS[name], np.float64(1.3 if name == "acosh" else 0.3)
    more = [np.float64(0.1), np.float64(2)][: max(argument_counts(name)) - 1]
    slope = as_expression(function(Expression(x, {"x": 1.0}), *more)).slopes.get("x", 0)
    assert slope == pytest.approx((function(x + 1e-6, *more) - function(x - 1e-6, *more)) / 2e-6, abs=1e-8)
    assert jax.eval_shape(lambda traced: function(traced, *more), x).shape == ()


def test_names_that_python_reserves(load):
    model = load(
        "VAR pi, in, __class__; varexo def; parameters lambda; lambda = 0.5;"
        "MODEL(linear); pi = lambda*pi(-1) + def; in = pi; __class__ - in; END;"
    )
    assert model.variables == ("pi", "in", "__class__") and model.parameter("lambda").value == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "rho = 1;\nmodel; y = roh*y(-1) + e; end;", "line 3: Unknown name 'roh'"),
        (HEAD + MODEL, "line 2: The parameter rho has no value"),
        (AR.replace("var y;", "var y z;"), "1 equations for 2 variables"),
        (AR.replace("var y;", "var y y2 y; parameters y;"), "y is already declared by var"),
        (AR.replace("var y;", "var y\n"), "semicolon is missing before varexo"),
        (AR.replace("0.5;", "0.5\nrho = 1;"), "line 3: Unexpected 'rho'. A semicolon may be missing"),
        (AR.replace("+ e;", "+ e"), "semicolon is missing before the end"),
        (AR.replace("rho*y", "(rho*y"), "bracket is not closed"),
        (AR.replace("y(-1)", "y(rho)"), "lead or lag of y must be a whole number"),
        (AR.replace("+ e", "+ max(e)"), "max takes 2 argument"),
        (AR.replace("0.5", "1/0"), "comes out as inf"),
        (AR.replace("0.5", "-" * 200 + "1"), "nested over 100 deep"),
        (AR.replace("model;", "model(linear);").replace("+ e", "+ e*y"), "This * is not linear"),
        (AR + "/* open", "no closing */"),
        (AR + "shocks; var e = -1; end;", "variance of e is negative"),
        (AR + "initval; y = 1;", "initval block has no `end;`"),
        (AR + "varobs z;", "Unknown variable 'z'"),
        # Whatever would change the result is refused by name.
        (AR + "ramsey_model(planner_discount=0.99);", "ramsey_model is optimal policy"),
        (AR + "osr;", "osr is optimal policy"),
        (AR + "occbin_constraints; name 'a'; bind y < 0; end;", "bind"),
        (AR.replace("model;", "model; [mcp='y>0']"), "mcp is for perfect foresight"),
        (AR + "stoch_simul(partial_information);", "partial_information is not supported"),
        (AR + "estimation(lik_init=4);", "lik_init=4 is not supported"),
        (AR + "estimation(nobs=[10:20]);", "nobs must be one whole number"),
        (AR + "rho.prior(shape=beta, mean=0.5, stdev=0.1);", "Use estimated_params"),
        (AR.replace("+ e", "+ helper(e, 1)"), "helper is not one of Dynare's functions"),
        (AR + "steady_state_model; [y, a] = helper(rho); end;", "must call a MATLAB function"),
        (AR + "M_.params(1) = rand;", "line 5: This MATLAB code may change the model"),
        (AR + "x = 1;\nx = fzero(@f, 1);\nrho = x;", "line 7: The parameter rho has no value"),
        (AR + "x = 1;\nload missing\nrho = x;", "line 7: The parameter rho has no value"),
        (AR + "estimated_params; rho, beta_pdf, 0.5, 0.6; end;", "'rho', Beta(mean=0.5, sd=0.6"),
        (AR + "estimated_params; rho, beta_pdf, 0.5, 0.6; end;", "below 0.5"),
        (AR + "estimated_params; rho, 2, beta_pdf, 0.5, 0.1; end; estimation;", "'rho' is outside [0, 1]"),
        (AR + "estimated_params; rho, betta_pdf, 0.5, 0.1; end;", "Did you mean 'beta_pdf'"),
        (AR + "estimated_params; stderr y, 0.1; end;", "list it in varobs"),
        (AR + "steady_state_model; rho = 0.1; end; estimated_params; rho, 0.5; end;", "overwrites it"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "is not text"),
        (b" " * 5_000_001, "over 5,000,000 bytes"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_errors_name_the_cause(load, text, message):
    with pytest.raises(jd.ModelError, match=re.escape(message)):
        load(text)


@pytest.mark.parametrize(("name", "line"), [("m_prior_restrictions.m", ""), ("calibrate.m", "calibrate")])
def test_matlab_files_that_would_change_the_result(load, name, line):
    with pytest.raises(jd.ModelError, match=name.removesuffix(".m")):
        load(AR + "estimated_params; rho, 0.5; end;\n" + line, beside={name: "set_param_value('rho', rand);"})


def test_the_caret_points_into_the_included_file(load):
    with pytest.raises(jd.ModelError) as error:
        load(
            HEAD + '@#include "parts/rest.inc"',
            beside={"parts/rest.inc": "rho = 1;\nmodel;\n\ty = 2 * z;\nend;"},
        )
    place, line, caret = str(error.value).splitlines()
    assert "rest.inc, line 3" in place and line[caret.index("^")] == "z"


def test_notes_and_warning(tmp_path):
    (tmp_path / "m.mod").write_text(
        "var y; varexo e; parameters theta kappa;\ntheta = 0.8;\nkappa = (1 - theta)/theta;\n"
        "model; # rho = theta/2; y = rho*y(-1) + kappa*e; end;\nshocks; var e = 1; end; close all\n"
        "estimated_params; theta, beta_pdf, 0.5, 0.1; end;\nstoch_simul(order=3);\ntheta = 0.1;\nforecast;"
    )
    with pytest.warns(jd.JaxdsgeWarning, match="kappa is computed once from theta") as caught:
        model = jd.load_mod(tmp_path / "m.mod")
    assert len(caught) == 1 and "not run: MATLAB code: close all" in str(caught[0].message)
    expected = [
        "3: kappa",
        "5: skipped MATLAB code: close all",
        "8: .* after",
    ]
    for pattern, note in zip(expected, model.file_options.notes, strict=True):
        assert re.match(f"line {pattern}", note)
    assert model.default_params() == {"theta": 0.8}
    solution = jd.solve(model, {"theta": 0.5})
    assert (solution.transition[0, 0], solution.impact[0, 0]) == pytest.approx((0.25, 0.25))


def test_estimation_options(load):
    text = (
        AR + "estimated_params; rho, 0.5; end; varobs y;"
        "estimation(datafile='d/x', mode_file=best,first_obs=3,nobs=9,presample=2,lik_init=2);"
    )
    model = load(text, beside={"d/x.csv": "", "best.mat": mat(xparam1=[0.3])})
    options, mode_file = model.file_options.data, model.file_options.estimation.mode_file
    assert re.fullmatch(r".+[/\\]d[/\\]x\.csv", options.file) and mode_file.endswith("best.mat")
    assert (options.first_row, options.rows, model.presample, model.wide_start) == (3, 9, 2, 10)
    assert not options.demean and not options.take_logs


def test_prefilter_measures_from_the_steady_state(load):
    model = load(AR.replace("+ e", "+ 3 + e") + "varobs y; estimation(prefilter=1);")
    assert model.file_options.data.demean and model.demeaned
    assert jd.log_likelihood(model, {}, np.array([[1], [np.nan], [0.5]])) == pytest.approx(-2.4932898783)


def test_nocheck_allows_a_unit_root_with_drift(load):
    text = AR.replace("0.5", "1").replace("+ e", "+ 0.4 + e") + "steady_state_model; y = 5; end;"
    assert np.isnan(jd.steady_state(load(text + "steady;"), {})["y"])
    model = load(text + "steady(nocheck);")
    assert jd.balanced_growth(model, {})["y"] == pytest.approx(0.4) and "drift" in model.file_options.notes[0]


def test_priors_follow_dynares_conventions(load):
    model = load(AR + "estimated_params; rho, uniform_pdf, 0.5, 0.1; stderr e, inv_gamma_pdf, 0.1, 2; end;")
    assert model.parameter("stderr_e").prior.log_density(0.1) == pytest.approx(1.533744, abs=1e-6)
    assert "uniform on [0.326795, 0.673205]" in model.file_options.notes[0]
    model = load(AR + "estimated_params; rho, normal_pdf, 0, 1; end; estimation(prior_trunc=0.025);")
    assert model.parameter("rho").bounds == pytest.approx((-1.959964, 1.959964))


@pytest.mark.parametrize(("phi", "status", "verdict"), [("1.5", 0, "OK"), ("0.9", 1, "(0.941, 1.170)")])
def test_check_command(tmp_path, capsys, phi, status, verdict):
    (tmp_path / "nk.mod").write_text(
        "var x p i; varexo e;\nmodel; x = x(+1) - (i - 2) + p(+1); p = 0.99*p(+1) + 0.1*x; "
        "i = 2 + @{phi}*p + e; end;\nplot(1)"
    )
    assert main(["check", str(tmp_path / "nk.mod"), "-D", f"phi={phi}"]) == status
    out, err = capsys.readouterr()
    assert verdict in out and "line 3: skipped MATLAB code: plot(1)" in out and not err
    assert re.search(r"^  i +2$", out, re.MULTILINE)
    assert len(re.findall(r"\d  unstable$", out, re.MULTILINE)) == 2 - status


def test_check_sums_up_a_long_run_of_matlab_code(tmp_path, capsys):
    plots = "plot(1)\n" * 50
    (tmp_path / "ar.mod").write_text(
        f"var y; varexo e;\nmodel; y = 0.5*y(-1) + e; end;\n{plots}simul;\nfigure"
    )
    assert main(["check", str(tmp_path / "ar.mod")]) == 1
    assert capsys.readouterr().out.split("Notes on the file\n")[1].splitlines()[:4] == [
        "  line 3: skipped MATLAB code: plot(1)",
        "    and 49 more MATLAB statements, up to line 52",
        "  line 53: skipped simul",
        "  line 54: skipped MATLAB code: figure",
    ]


def test_check_shows_a_skipped_change_of_a_parameter_among_plots(tmp_path, capsys):
    plots = "plot(1)\n" * 5
    (tmp_path / "ar.mod").write_text(
        "var y; varexo e; parameters rho; rho = 0.5;\nmodel; y = rho*y(-1) + e; end; stoch_simul(order=1);\n"
        f"{plots}set_param_value('rho', 0.9)\n{plots}"
    )
    assert main(["check", str(tmp_path / "ar.mod")]) == 0
    out = capsys.readouterr().out
    assert "line 8: skipped MATLAB code: set_param_value('rho', 0.9), which comes after the first" in out
    assert "and 4 more MATLAB statements, up to line 7" in out
    assert "and 4 more MATLAB statements, up to line 13" in out
