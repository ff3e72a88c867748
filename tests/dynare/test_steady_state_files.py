"""MATLAB code that gives the steady state at each draw."""

import pickle
import warnings

import jax
import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.data import default_data

# Dynare 5.3 at the prior means. It no longer takes the old signature, whose file states the same model.
LOG_POSTERIOR = 73.27000705535
LEVELS = {"y": 0.9333472383543, "c": 0.7381928157893, "k": 8.400125145188, "l": 0.363983897718, "z": 0}
FORMS = ["new", "old", "block"]
AR = """var y; varexo e; parameters a b c n; a = 0.5; b = 1; c = 3; n = 2;
model; y = a*y(-1) + b + e; end; shocks; var e; stderr 1; end;
"""
ESTIMATED = "estimated_params; a, beta_pdf, 0.5, 0.1; end; varobs y;"
HEAD = "function [ys, params, check] = f(ys, exo, M_, options_)\nparams = M_.params; check = 0;\n"
LEVEL = "ys = params(2) / (1 - params(1));"


def growth(files, form):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        return jd.load_mod(files / "steady" / f"{form}.mod")


def level(model, **params):
    return float(jd.steady_state(model, model.default_params() | params)["y"])


@pytest.mark.parametrize("form", FORMS)
def test_the_steady_state_is_dynares_also_after_pickling(files, form):
    model = growth(files, form)
    equations = pickle.loads(pickle.dumps(model.equations))
    model = model.replace(equations=equations, derived=equations.derived, steady_state=equations.steady_state)
    found = jd.steady_state(model, model.default_params())
    assert {name: float(found[name]) for name in LEVELS} == pytest.approx(LEVELS, rel=1e-11)
    assert found["delta"] == pytest.approx(0.3 / 9 - (1 / 0.99 - 1))
    assert [p.name for p in model.parameters if p.fixed] == ["beta", "rho", "psi"]


@pytest.mark.parametrize("form", ["new", *(pytest.param(f, marks=pytest.mark.slow) for f in FORMS[1:])])
def test_the_log_posterior_is_dynares_and_has_its_gradient(files, form):
    model = growth(files, form)
    data, start = default_data(model), np.asarray(model.to_vector(model.default_params()))
    density = jax.value_and_grad(lambda vector: jd.log_posterior(model, model.from_vector(vector), data))
    steps = np.diag(1e-5 * start)
    # With so much capital the rate of depreciation is negative, which the two files report as a failure.
    infeasible = model.to_vector(model.default_params() | {"k_y": 40.0})
    values, slopes = jax.jit(jax.vmap(density))(np.vstack([start, start + steps, start - steps, infeasible]))
    assert values[0] == pytest.approx(LOG_POSTERIOR, rel=1e-10)
    np.testing.assert_allclose(slopes[0], (values[1:5] - values[5:9]) / (2e-5 * start), rtol=1e-5)
    assert (values[-1] == -np.inf) == (form != "block")


def test_later_lines_see_what_the_file_sets_and_it_sees_globals(load):
    code = HEAD + "global scale\nparams(2) = scale * evalin('base', 'factor') * params(3);" + LEVEL
    text = AR + "global scale\nscale = 2;\nfactor = 5;\nf = @(x) x;\nsteady; shocks; var e; stderr b; end;"
    model = load(text, beside={"m_steadystate.m": code})
    assert level(model) == 60 and model.shock_sds["e"] == 30
    assert level(pickle.loads(pickle.dumps(model)).with_parameters(c=1)) == 20


def test_an_external_function_in_the_equations(load):
    text = AR.replace("a*y(-1) + b", "root(y(-1), 2*a) + root(b, 4)") + "initval; y = 5; end;"
    model = load(text, beside={"root.m": "function z = root(x, scale)\nz = scale * sqrt(x);"})
    # y = sqrt(y) + 4
    assert level(model) == pytest.approx(((1 + 17**0.5) / 2) ** 2, rel=1e-12)
    assert jd.impulse_responses(model, {}, 2).variables[1].item() == pytest.approx(1 / (1 + 17**0.5))


def test_a_loop_may_rest_on_a_calibrated_parameter(load):
    code = HEAD + "params(2) = 0; for i = 1:params(4), params(2) = params(2) + i * params(1); end;" + LEVEL
    assert level(load(AR + ESTIMATED, beside={"m_steadystate.m": code}), a=0.75) == 9


def test_an_estimated_parameter_that_the_file_overwrites(load):
    model = load(AR + ESTIMATED, beside={"m_steadystate.m": HEAD + "params(1) = params(1) / 2;" + LEVEL})
    assert level(model, a=0.4) == 1.25
    assert jd.impulse_responses(model, {"a": 0.4}, 2).variables[1].item() == pytest.approx(0.2)
    assert any("a is estimated, but" in note for note in model.file_options.notes)


@pytest.mark.parametrize(
    ("code", "note"),
    [
        ("if params(1) < 0.6, error('a is low'); end;" + LEVEL, "a is low"),
        ("ys = log(-params(1));", "complex levels"),
    ],
)
def test_notes(load, code, note):
    assert note in " ".join(load(AR, beside={"m_steadystate.m": HEAD + code}).file_options.notes)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("ys = 1;", "must begin `function"),
        (HEAD + "params(2) = params(2) + 1;" + LEVEL, "reads a parameter before it sets it"),
        (HEAD + "ys = fminsearch(@(y) y^2, 1);", r"m_steadystate\.m, line 3: fminsearch is not"),
        (HEAD + "ys = 0; while ys < params(1), ys = ys + 1; end", "line 3: How often this loop runs"),
        (HEAD + "ys = [];", "returns 0 levels"),
        (HEAD + "global options_\noptions_.presample = 2;", r"sets options_\.presample"),
        ("function [ys, check] = f(ys, exo)\nglobal M_\ncheck = 0; M_.Sigma_e = 2;", r"sets M_\.Sigma_e"),
    ],
)
def test_refusals(load, code, message):
    with pytest.raises(jd.ModelError, match=message):
        load(AR + ESTIMATED, beside={"m_steadystate.m": code})
