"""No result depends on the units of a variable or an equation, or on the order in which they are declared."""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, strategies as st
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.model.evaluation import parameter_namespace
from jaxdsge.model.steady_levels import steady_levels
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.system.assembly import evaluate
from tests.small_models import model_of

FILES = Path(__file__).parents[1] / "files" / "unit_roots"
DATA = np.random.default_rng(0).normal(size=(12, 2))


def powers(count, most=40):
    return st.lists(st.integers(-most, most), min_size=count, max_size=count)


def sticky_prices(p, x, e):
    return {
        "x": x["x"] - (0.6 * x["x"](+1) + 0.4 * x["x"](-1) - 0.5 * (x["i"] - x["pi"](+1) - 0.7) + x["g"]),
        "pi": x["pi"] - (0.99 * x["pi"](+1) + 0.1 * x["x"] + 0.005 + p.weak * x["u"]),
        "i": x["i"] - (0.5 * x["i"](-1) + 0.5 * (1.2 + p.a * (x["pi"] - 0.5)) + e.e),
        "g": x["g"] - (0.8 * x["g"](-1) + 0.2 * x["u"](-2) + e.v),
        "u": x["u"] - (0.3 * x["u"](-1) + e.w),
    }


def growth(p, x, e):
    return {
        "x": x["x"] - x["pi"] ** -5,
        "pi": x["x"] - 0.99 * x["x"](+1) * (0.22 * p.a * jd.exp(x["u"](+1)) * x["i"] ** -0.67 + 0.975),
        "i": x["i"] - (0.975 * x["i"](-1) + jd.exp(x["u"]) * x["i"](-1) ** 0.33 - x["pi"] + e.v),
        "g": x["g"] - (x["i"] - x["i"](-1)) / x["pi"] - e.w,
        "u": x["u"] - (0.9 * x["u"](-1) + 0.1 * e.e + p.weak * x["g"](-1)),
    }


NAMES = ("x", "pi", "i", "g", "u")
GUESS = {"x": 0.01, "pi": 2.5, "i": 22.0, "g": 0.0, "u": 0.1}


def in_units(equations, order=NAMES, **how):
    """Units are parameters, so that one compiled model serves for all of them."""

    def plain(p, x):
        return {name: x[name] / p[f"unit_{name}"] for name in NAMES}

    def rescaled(p, x, e):
        rows = equations(p, plain(p, x), e)
        return {name: p[f"weight_{name}"] * rows[name] for name in order}

    def measurement(p, x, e):
        return {name: plain(p, x)[name] for name in ("pi", "i")}

    shocks = {"e": 0.3, "v": 0.5, "w": 1.0}
    return model_of(order, rescaled, params_for([0] * 10), shocks, measurement=measurement, **how)


def params_for(exponents, a=1.5, weak=0.0):
    names = [f"{kind}_{name}" for kind in ("unit", "weight") for name in NAMES]
    return {"a": a, "weak": weak, **dict(zip(names, 10.0 ** np.array(exponents), strict=True))}


def rescaled_guess(p):
    return {name: level * p[f"unit_{name}"] for name, level in GUESS.items()}


@functools.cache
def model_for(kind, order=NAMES):
    if kind == "linear":
        return in_units(sticky_prices, order)
    return in_units(growth, order, steady_state_guess=rescaled_guess)


def solution_in_plain_units(model, params, method):
    names = jd.state_names(model)
    solution, order = jd.solve(model, params, method=method), np.argsort(names)
    units = np.array([params[f"unit_{name.partition('(')[0]}"] for name in names])
    transition = np.asarray(solution.transition) / units[:, None] * units
    rest = np.column_stack([solution.constant, solution.impact]) / units[:, None]
    return int(solution.status), np.column_stack([transition[:, order], rest])[order]


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("linear", "doubling"),
        ("linear", "device"),
        ("linear", "lapack"),
        pytest.param("nonlinear", "doubling", marks=pytest.mark.slow),
    ],
)
@given(exponents=powers(10), weak=st.sampled_from([0.0, 0.1, 1e-17]))
def test_solution_and_verdict(kind, method, exponents, weak):
    model = model_for(kind)
    status, expected = solution_in_plain_units(model, params_for([0] * 10, weak=weak), method)
    found = solution_in_plain_units(model, params_for(exponents, weak=weak), method)
    assert status == found[0] == jd.Status.OK
    assert_allclose(found[1], expected, rtol=1e-8, atol=1e-9)
    a, failure = (0.2, jd.Status.INDETERMINATE) if kind == "linear" else (-1.0, jd.Status.NO_STEADY_STATE)
    assert jd.solve(model, params_for(exponents, a, weak), method=method).status == failure


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
@given(exponents=powers(10))
def test_steady_state(kind, exponents):
    capital = ((1 / 0.99 - 0.975) / 0.33) ** (-1 / 0.67)
    consumption = capital**0.33 - 0.025 * capital
    expected = [0, 0.5, 1.2, 0, 0] if kind == "linear" else [consumption**-5, consumption, capital, 0, 0]
    levels = jd.steady_state(model_for(kind), params_for(exponents))
    found = np.array([levels[name] for name in NAMES]) / 10.0 ** np.array(exponents[:5])
    assert_allclose(found, expected, rtol=1e-10, atol=0)


@functools.cache
def value_and_gradient(kind, order):
    return jax.jit(jax.value_and_grad(lambda p: jd.log_likelihood(model_for(kind, order), p, DATA)))


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        ("linear", NAMES),
        pytest.param("linear", ("u", "i", "x", "g", "pi"), marks=pytest.mark.slow),
        pytest.param("nonlinear", NAMES, marks=pytest.mark.slow),
    ],
)
@given(exponents=powers(10))
def test_likelihood_and_gradient(kind, order, exponents):
    value, gradient = value_and_gradient(kind, NAMES)(params_for([0] * 10, weak=0.1))
    found, slopes = value_and_gradient(kind, order)(params_for(exponents, weak=0.1))
    assert np.isfinite(value) and found == pytest.approx(float(value), rel=1e-9)
    assert_allclose([slopes["a"], slopes["weak"]], [gradient["a"], gradient["weak"]], rtol=1e-7)


def test_order_of_declaration():
    params = params_for([30, -20, 0, 12, -35, 5, 40, -40, 0, 17], weak=0.1)
    found = solution_in_plain_units(model_for("linear", ("u", "i", "x", "g", "pi")), params, "doubling")
    expected = solution_in_plain_units(model_for("linear"), params_for([0] * 10, weak=0.1), "doubling")
    assert_allclose(found[1], expected[1], atol=1e-12)


@pytest.mark.parametrize("method", ["doubling", "device", "lapack"])
@pytest.mark.parametrize("weak", [1e-8, 1e-17, 1e-300])
def test_a_coefficient_next_to_zero_is_as_good_as_zero(method, weak):
    zero, found = (
        solution_in_plain_units(model_for("linear"), params_for([0] * 10, weak=w), method) for w in (0, weak)
    )
    assert_allclose(found[1], zero[1], rtol=0, atol=1e-12 + 10 * weak)


@pytest.mark.slow
def test_roots_and_explanation():
    model, exponents = model_for("linear"), [30, -20, 0, 12, -35, 5, 40, -40, 0, 17]
    plain, rescaled = params_for([0] * 10, a=0.2), params_for(exponents, a=0.2)
    assert_allclose(abs(jd.roots(model, rescaled)), abs(jd.roots(model, plain)), rtol=1e-9)
    assert jd.explain(model, rescaled) == jd.explain(model, plain)


@given(powers(3))
@example([-40, -20, 0])
def test_stationary_covariance(exponents):
    units, noise = 10.0 ** np.array(exponents), np.diag([0, 0, 1.0])
    for persistence in (0.0, 0.9):
        transition = np.eye(3, k=1) + np.diag([0, 0, persistence])
        cov = LYAPUNOV(units[:, None] * transition / units, noise * units**2)[0]
        expected = scipy.linalg.solve_discrete_lyapunov(transition, noise)
        assert_allclose(cov / np.outer(units, units), expected, atol=1e-12)


LYAPUNOV = jax.jit(solve_lyapunov)


def test_marginal_utility_of_1e_17(capsys):
    assert main(["check", str(FILES / "levels.mod")]) == 0
    shown = dict(
        line.split()[:2]
        for line in capsys.readouterr().out.splitlines()
        if line[:3].strip().isalpha() and " " in line
    )
    assert_allclose(
        [float(shown[n]) for n in ("k", "c", "lam")], [28348.419, 2306.617, 2306.617**-5], rtol=1e-6
    )
    model = jd.load_mod(FILES / "levels.mod")
    assert jd.solve(model, {}).impact[0, 0] / 2306.617 == pytest.approx(0.2149, abs=1e-4)


@given(st.integers(-8, 8))
def test_a_guess_of_one_for_a_level_far_from_it(power):
    def equations(p, x, e):
        return {"c": x.c - 10.0**power * jd.exp(x.z), "m": x.m - x.c**-5, "z": x.z - 0.9 * x.z(-1) - e.e}

    model = model_of("c m z", equations, steady_state_guess={"c": 1.3 * 10.0**power, "m": 1.0, "z": 0.1})
    levels = steady_levels(model, parameter_namespace(model, ()))
    assert_allclose(list(levels.values()), [10.0**power, 10.0 ** (-5 * power), 0], rtol=1e-10, atol=0)


@pytest.mark.parametrize("unit", [1e-40, 1.0, 1e40])
def test_given_levels_that_are_zero_but_for_rounding(unit):
    def equations(p, x, e):
        return {
            "z": x.z - (0.9 * x.z(-1) + e.e),
            "copy": x.copy - x.z,
            "log_y": jd.exp(x.log_y) - (0.1 + 0.2) / 0.3 * jd.exp(x.z / unit),
            "balance": x.balance / unit - (jd.exp(x.log_y) - 1),
            "share": x.share - x.balance / jd.exp(x.log_y),
        }

    def status(**changes):
        levels = {
            "z": 1e-17 * unit,
            "copy": 1e-17 * unit,
            "log_y": 0.0,
            "balance": 2e-16 * unit,
            "share": 0.0,
        }
        return evaluate(model_of(list(levels), equations, steady_state=lambda p: levels | changes), ()).status

    assert status() == jd.Status.OK
    assert status(share=1e-7 * unit) == status(z=1e-8 * unit, copy=1e-8 * unit) == jd.Status.NO_STEADY_STATE


def test_a_small_step_is_no_root():
    assert np.isnan(jd.find_root(lambda k: jnp.sqrt(k) + 1, 1.0))
    assert np.isnan(jd.find_root(lambda k: jnp.exp(-k), 1.0))
    assert jd.find_root(lambda k: k**0.33 - 2, 0.0) == pytest.approx(2 ** (1 / 0.33), rel=1e-13)
    assert jd.find_root(lambda x: jnp.exp(x) - (1 + 1e-9), 1.0) == pytest.approx(1e-9, rel=1e-6, abs=0)


@jax.jit
@functools.partial(jax.jacfwd, has_aux=True)
def roots_with_slopes(a, units, weights, guess):
    def system(x):
        k, m, z = x / units
        return weights * jnp.array([jnp.exp(z) * k**0.33 - a, m - k**-5, z - 0.9 * z])

    scalar = jd.find_root(lambda k: weights[0] * ((k / units[0]) ** 0.33 - a), guess[0] * units[0])
    return (jnp.append(jd.find_root(system, guess * units) / units, scalar / units[0]),) * 2


@given(powers(3), powers(3), powers(2, most=3), st.sampled_from([0.0, 0.5]))
def test_roots_from_poor_guesses(units, weights, errors, z):
    guess = np.append(10.0 ** np.array(errors), z)
    slopes, root = roots_with_slopes(2.0, 10.0 ** np.array(units), 10.0 ** np.array(weights), guess)
    k = 2 ** (1 / 0.33)
    assert_allclose(root, [k, k**-5, 0, k], rtol=1e-11, atol=0)
    assert_allclose(slopes, np.array([k, -5 * k**-5, 0, k]) / 0.66, rtol=1e-10, atol=1e-14)
