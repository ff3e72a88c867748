import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from tests.small_models import autoregression, model_of


def responses(model, periods, series=None):
    system = jd.state_space(model, model.default_params(), series=series)
    state, path = system.impact[:, 0], []
    for _ in range(periods):
        path.append(system.design @ state + (not path) * system.shock_design[:, 0])
        state = system.transition @ state
    return np.array(path)


def test_undeclared_name_is_named_with_its_line():
    with pytest.raises(jd.ModelError, match=r"'rh'.*Did you mean 'rho'.*test_model_writing.py, line \d+"):
        model_of("y", lambda p, x, e: {"y": x.y - p.rh * x.y(-1) - e.e}, {"rho": 0.5})


def test_parameter_without_a_value():
    with pytest.raises(jd.ModelError, match="'rho' has no finite value"):
        jd.Parameter("rho", None)


def test_counts_of_equations_and_variables():
    with pytest.raises(jd.ModelError, match=r"3 equations for 4 variables.*No equation uses d"):
        model_of("a b c d", lambda p, x, e: {name: x[name] - e.e for name in "abc"})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda x, e: x.y * x.y(-1) - e.e, "a product of variables"),
        (lambda x, e: x.y == e.e, "left - "),
        (lambda x, e: x.y(0.5) - e.e, "whole number"),
        (lambda x, e: x.y(-401) - e.e, "at most 400"),
        (lambda x, e: jnp.exp(x.y) - e.e, "jaxdsge.exp"),
    ],
)
def test_mistakes_in_an_equation(row, message):
    with pytest.raises(jd.ModelError, match=message):
        model_of("y", lambda p, x, e: {"y": row(x, e)})


def test_derived_values_follow_each_draw():
    def derived(p):
        p.kappa = (1 - p.theta) / p.theta

    model = model_of("y", lambda p, x, e: {"y": x.y - p.kappa * e.e}, {"theta": 0.5}, derived=derived)
    assert jd.solve(model, {"theta": 0.2}).impact[0, 0] == pytest.approx(4)
    assert jd.steady_state(model, {"theta": 0.2})["kappa"] == pytest.approx(4)


def test_long_lags_and_lagged_shocks():
    model = model_of("y", lambda p, x, e: {"y": x.y - (0.5 * x.y(-2) + e.e(-1))}, observed="y")
    assert_allclose(responses(model, 4)[:, 0], [0, 1, 0, 0.5], atol=1e-14)
    assert jd.state_names(model) == ("y", "e(+0)", "y(-1)")


def test_long_leads():
    def equations(p, x, e):
        return {"z": x.z - (0.8 * x.z(-1) + e.e), "y": x.y - (0.5 * x.y(+3) + x.z + e.e(+1))}

    found = responses(model_of("y z", equations, observed="y"), 3)[:, 0]
    assert_allclose(found, 0.8 ** np.arange(3) / (1 - 0.5 * 0.8**3), rtol=1e-12)


def test_measurement_with_lags_leads_and_shocks():
    def measurement(p, x, e):
        return {
            "lag": x.y(-2),
            "lead": jd.ahead(x.y, 5),
            "mean": jd.average_ahead(x.y, 3),
            "shock": 2 * e.e + e.e(-1),
        }

    model = model_of("y", lambda p, x, e: {"y": x.y - (1 + 0.5 * x.y(-1) + e.e)}, measurement=measurement)
    y = 0.5 ** np.arange(3)
    expected = np.column_stack([[0, 0, 1], y / 32, y * (0.5 + 0.25 + 0.125) / 3, [2, 1, 0]])
    assert_allclose(responses(model, 3), expected, atol=1e-13)
    assert_allclose(jd.state_space(model, {}).intercept, [2, 2, 2, 0], atol=1e-13)


def test_canonical_matrices_by_name():
    def fill(p, m):
        m.g0["price", "p"], m.g0["price", "Ep"], m.g0["price", "z"] = 1, -p.beta, -1
        m.g0["z", "z"], m.g1["z", "z"], m.psi["z", "e"], m.c["z"] = 1, 0.8, 1, 0.2
        m.g0["Ep", "p"], m.g1["Ep", "Ep"], m.pi["Ep", "eta"] = 1, 1, 1

    model = model_of("p z Ep", jd.Canonical(fill, ["eta"]), {"beta": 0.9})
    params = model.default_params()
    solution, form = jd.solve(model, params), jd.canonical_form(model, params)
    assert_allclose(solution.impact[:, 0], [1 / 0.28, 1, 0.8 / 0.28], rtol=1e-12)
    assert jd.steady_state(model, params)["p"] == pytest.approx(10)
    assert form.states == model.variables
    assert_allclose(jd.gensys(*form[:5]).constant, solution.constant, rtol=1e-10)


def test_roots_carry_derivatives():
    def cube_root(a):
        return jd.find_root(lambda x: x**3 - a, 1.0)

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12)
    assert jax.jit(jax.hessian(cube_root))(8.0) == pytest.approx(-1 / 144)
    assert np.isnan(jd.find_root(lambda x: x**2 + 1, 0.5))


def test_subspecs_leave_the_original_alone():
    model = jd.models.an_schorfheide()
    changed = model.fix(tau=3).with_parameters(kappa={"prior": jd.priors.Beta(0.5, 0.1)})
    assert changed.parameter("tau").fixed and changed.parameter("kappa").prior == jd.priors.Beta(0.5, 0.1)
    assert list(changed.default_params()) == list(model.default_params())[1:]
    assert model.parameter("tau").value == 1.9937


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"rho": 0.5}, "no value for sd"),
        ({"rho": 0.5, "sd": 1, "rhoo": 1}, "Did you mean 'rho'"),
        ({"rho": np.ones(2), "sd": 1}, "jax.vmap"),
        ({"rho": np.float32(0.5), "sd": 1}, "single precision"),
        ([0.5, 1], "must be a dict"),
    ],
)
def test_bad_params(params, message):
    with pytest.raises(jd.ModelError, match=message):
        jd.solve(autoregression(), params)


def test_refuses_single_precision():
    model = autoregression()
    with jax.enable_x64(False), pytest.raises(jd.JaxdsgeError, match="64-bit"):
        jd.solve(model, model.default_params())
