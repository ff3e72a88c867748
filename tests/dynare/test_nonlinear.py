"""Nonlinear models written in Python, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import multivariate_normal

import jaxdsge as jd
from jaxdsge.model.evaluation import parameter_namespace
from jaxdsge.model.steady_levels import steady_levels
from jaxdsge.system.assembly import evaluate

BETA, RHO = 0.96, 0.8


def growth_equations(p, x, e):
    """Log utility and full depreciation: k = alpha beta y exactly."""
    return {
        "euler": 1 / x.c - BETA * p.alpha * x.y(+1) / (x.k * x.c(+1)),
        "production": x.y - p.scale * jd.exp(x.z) * x.k(-1) ** p.alpha,
        "resources": x.y - x.c - x.k,
        "technology": x.z - (RHO * x.z(-1) + e.e),
    }


def exact_levels(alpha, scale=1.0):
    k = (alpha * BETA * scale) ** (1 / (1 - alpha))
    return {"y": k / (alpha * BETA), "c": k / (alpha * BETA) - k, "k": k, "z": 0.0}


def growth(scale=1.0, **how):
    parameters = [jd.Parameter("alpha", 0.3), jd.Parameter("scale", scale)]
    return jd.Model(
        variables="y c k z", shocks={"e": 1}, parameters=parameters, equations=growth_equations, **how
    )


GUESS = {"y": 1.0, "c": 1.0, "k": 1.0, "z": 0.0}


@pytest.mark.parametrize("in_logs", [False, True])
def test_solution_in_levels_and_in_logs(in_logs):
    how = {"steady_state_guess": GUESS} if in_logs else {"steady_state": lambda p: exact_levels(p.alpha)}
    solution = jd.solve(growth(log_variables="y c k" if in_logs else (), **how), {})
    units = np.ones(4) if in_logs else np.array([*{**exact_levels(0.3), "z": 1}.values()])
    transition = np.array([[0, 0, 0.3, RHO]] * 3 + [[0, 0, 0, RHO]])
    assert solution.status == jd.Status.OK
    np.testing.assert_allclose(solution.transition, units[:, None] * transition / units, atol=1e-12)
    np.testing.assert_allclose(solution.impact[:, 0], units, atol=1e-12)


def test_derivatives_pass_through_the_search_in_a_batch():
    model = growth(steady_state_guess=GUESS).free("alpha")

    def derivatives(capital):
        return lambda alpha: (capital(alpha), *jax.jvp(jax.grad(capital), (alpha,), (1.0,)))

    alphas = jnp.array([0.05, 0.3, 0.8, -0.5])  # the last has no steady state
    found = jax.jit(jax.vmap(derivatives(lambda a: jd.steady_state(model, {"alpha": a})["k"])))(alphas)
    exact = jax.jit(jax.vmap(derivatives(lambda a: exact_levels(a)["k"])))(alphas)
    np.testing.assert_allclose(np.array(found)[:, :3], np.array(exact)[:, :3], rtol=1e-9)
    assert np.isnan(found[0][3])


def found_levels(model):
    """Without `jit`: a calibrated model's search runs in NumPy."""
    return steady_levels(model, parameter_namespace(model, ()))


@given(st.sampled_from([1e-28, 1e-6, 1.0, 1e8, 1e28]), st.lists(st.floats(-1.5, 1.5), min_size=3, max_size=3))
def test_rough_guesses_in_any_units(scale, errors):
    exact = exact_levels(0.3, scale)
    guess = {name: exact[name] * 10**error for name, error in zip("yck", errors, strict=True)}
    levels = found_levels(growth(scale, steady_state_guess={**guess, "z": 0.3}))
    assert levels.pop("z") == 0
    assert levels == pytest.approx({name: exact[name] for name in "yck"}, rel=1e-10, abs=0)


def test_a_guess_of_zero_where_the_equations_divide():
    levels = found_levels(growth(steady_state_guess=dict.fromkeys("yckz", 0.0)))
    assert levels == pytest.approx(exact_levels(0.3))


@pytest.mark.parametrize("scale", [1e-28, 1e-6, 1e-4, 1e8, 1e28])
def test_the_residual_check_respects_scale(scale):
    exact = exact_levels(0.3, scale)
    for factor, status in [(1.0, jd.Status.OK), (1.0001, jd.Status.NO_STEADY_STATE)]:
        model = growth(scale, steady_state=lambda p, factor=factor: {**exact, "c": factor * exact["c"]})
        assert evaluate(model, ()).status == status


def test_a_failed_search_names_the_equation():
    model = jd.Model(
        variables="a b",
        shocks={"e": 1},
        equations=lambda p, x, e: {"fine": x.a - 2 - e.e, "impossible": x.b**2 + 1},
        steady_state_guess={"a": 2.0, "b": 1.0},
    )
    message = jd.explain(model, {})
    assert "impossible (1)" in message and "fine" not in message


def test_a_unit_root_keeps_its_guess_and_the_rest_has_derivatives():
    def equations(p, x, e):
        return {
            "inflation": jd.log(x.pi / jd.steady(x.pi)) + x.pi - 1 - e.e,
            "prices": jd.log(x.price) - jd.log(x.price(-1)) - jd.log(x.pi),
            "output": x.y**2 - p.a * x.pi,
        }

    model = jd.Model(
        variables="pi price y",
        shocks={"e": 1},
        parameters=[jd.Parameter("a", 4.0, fixed=False)],
        equations=equations,
        steady_state_guess={"pi": 1.0, "price": 7.0, "y": 1.0},
    )
    levels, slopes = jax.jvp(lambda a: jd.steady_state(model, {"a": a}), (9.0,), (1.0,))
    assert {k: float(v) for k, v in levels.items()} == pytest.approx({"pi": 1, "price": 7, "y": 3})
    assert {k: float(v) for k, v in slopes.items()} == pytest.approx({"pi": 0, "price": 0, "y": 1 / 6})


def test_a_regime_moves_the_steady_state():
    model = growth(
        steady_state_guess=GUESS, log_variables="y c k", measurement=lambda p, x, e: {"output": jd.log(x.y)}
    ).with_regime("2001Q1", scale=2.0)
    data = jd.Data(np.array([[0.1], [0.4], [0.2]]), ["output"], "2000Q3")
    # log y = 0.3 log y(-1) + log(scale) + 0.3 log(0.3 beta) + z, so it is an AR(2) with a shifted mean.
    first, second = 0.3 + RHO, -0.3 * RHO
    variance = (1 - second) / ((1 + second) * ((1 - second) ** 2 - first**2))
    lag1 = variance * first / (1 - second)
    lag2 = first * lag1 + second * variance
    cov = [[variance, lag1, lag2], [lag1, variance, lag1], [lag2, lag1, variance]]
    mean = np.log(exact_levels(0.3)["y"]) + np.array([0, 0, np.log(2)])
    expected = multivariate_normal(mean, cov).logpdf([0.1, 0.4, 0.2])
    assert jd.log_likelihood(model, {}, data) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"y": 1.0}, "no value for c, k, z"),
        ({**GUESS, "kk": 1.0}, "Did you mean 'k'"),
        (None, "must be a dict"),
    ],
)
def test_incomplete_steady_states(levels, message):
    with pytest.raises(jd.ModelError, match=message):
        jd.solve(growth(steady_state=lambda p: levels), {})


def test_scalar_roots():
    assert jd.find_root(lambda x: jnp.log(x) - 1, 30.0) == pytest.approx(
        np.e
    )  # Newton's step leaves the domain
    assert jd.find_root(jnp.arctan, 5.0) == pytest.approx(0, abs=1e-12)  # Newton's steps diverge
    assert np.isnan(jd.find_root(lambda x: x * x + 1, 3.0))
    curvature = jax.jit(jax.grad(jax.grad(lambda a: jd.find_root(lambda x: x * x - a, 1.0))))
    assert curvature(4.0) == pytest.approx(-1 / 32)


def test_vector_roots():
    def root(a):
        return jd.find_root(
            lambda x: jnp.array([10 * (x[1] - x[0] ** 2), a - jnp.exp(x[0])]), jnp.array([-3.0, 1])
        )

    both = jax.jit(lambda a: (root(a), jax.jacrev(root)(a)))
    np.testing.assert_allclose(both(np.e**2), [[2, 4], [np.e**-2, 4 * np.e**-2]], rtol=1e-12)
    assert np.all(np.isnan(both(-1.0)[0]))
    with pytest.raises(jd.ModelError, match="one residual for each"):
        jd.find_root(jnp.sum, jnp.ones(2))


def test_residuals_may_come_as_a_list():
    def root(a):
        return jd.find_root(lambda x: [x[0] * x[1] - a, x[1] - 2], [1.0, 1.0])

    np.testing.assert_allclose(root(3.0), [1.5, 2], rtol=1e-12)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(root))(3.0), [0.5, 0], atol=1e-12)
