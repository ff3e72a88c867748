"""Likelihoods by the engine, called directly and through XLA, against the plain filter in JAX alone."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from scipy import stats

import jaxdsge as jd
from benchmarks.problems import SHIPPED, Problem
from jaxdsge.dynamics.outliers import standardised_errors
from jaxdsge.dynamics.phase_matrices import phase_matrices
from jaxdsge.engine.library import plain_jax
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.model.evaluation import parameter_namespace
from jaxdsge.model.steady_levels import steady_levels
from tests.engine.models import CASES, growth, new_keynesian, vector_of
from tests.prior_draws import prior_draws
from tests.small_models import autoregression, model_of

# Tests that spend their time in XLA's compiler, and so need not run under the sanitisers.
judged = pytest.mark.compiles


def differences(function, vector, step=1e-4):
    weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    return [
        sum(w * function(vector + k * h) for k, w in weights.items()) / step
        for h in step * np.eye(len(vector))
    ]


@pytest.mark.parametrize("name", CASES)
def test_gradients_against_finite_differences_and_through_xla(name):
    problem = Problem(*CASES[name]())
    density, vector = target_of(*problem).compiled, vector_of(problem.model)
    value, gradient = density.with_gradient(vector)
    assert isinstance(density.evaluator, EngineDensity) and value == density.value(vector) > -np.inf
    assert_allclose(gradient, differences(density.value, vector), rtol=1e-6, atol=1e-9 * abs(value))
    by_xla = jax.jit(jax.value_and_grad(problem.log_posterior))(vector)
    assert_allclose(np.hstack(by_xla), [value, *gradient], rtol=1e-13, atol=1e-13)


@judged
@pytest.mark.parametrize("name", CASES)
def test_values_and_verdicts_against_the_plain_filter(name):
    problem = Problem(*CASES[name]())
    vectors = vector_of(problem.model) * np.random.default_rng(0).uniform(0.3, 1.6, (40, len(problem.names)))
    judge, density = jax.jit(problem.plain_log_likelihood), target_of(*problem).compiled
    expected = np.array(list(map(judge, vectors)))
    assert 10 < np.isfinite(expected).sum() < len(vectors)
    assert_allclose(list(map(density.value, vectors)), expected, rtol=3e-8)


@judged
@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_prior_draws_of_the_shipped_models(reference, name):
    problem = SHIPPED[name]()
    draws = prior_draws(problem.model, 100)
    expected = np.array(list(map(jax.jit(problem.plain_log_likelihood), draws)))
    assert np.isfinite(expected).sum() > 75
    assert_allclose(list(map(problem.log_likelihood, draws)), expected, rtol=3e-8)
    assert_allclose(jax.jit(jax.vmap(problem.log_likelihood))(draws), expected, rtol=3e-8)


@pytest.mark.parametrize("of", ["search", "real"])
def test_the_map_from_the_real_line(of):
    bounds = {"rho": (0, 1), "sd": (0, np.inf), "mean": (-np.inf, 2)}
    model = new_keynesian().with_parameters({name: {"bounds": pair} for name, pair in bounds.items()})
    target = target_of(model, CASES["stationary"]()[1])
    real = target.ranges.to_real(vector_of(model))

    def on_paper(real):
        return target.compiled.value(target.ranges.to_values(real)) + (
            of == "real"
        ) * target.ranges.log_jacobian(real)

    value, gradient = target.compiled.with_gradient(real, of)
    assert value == pytest.approx(on_paper(real), rel=1e-13)
    assert_allclose(gradient, differences(on_paper, real), rtol=1e-6, atol=1e-6)


@judged
@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide", "regimes"])
def test_checks_see_the_same_system_and_errors_without_the_engine(name):
    def seen(without_engine):
        with plain_jax(without_engine):
            density, vector = target_of(model, data).compiled, vector_of(model)
            return *(phase_matrices(density, vector, p) for p in (0, -1)), standardised_errors(
                density, vector
            )

    model, data = CASES[name]()
    for found, expected in zip(*(jax.tree.leaves(seen(each)) for each in (False, True)), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_derivatives_in_the_data_and_in_random_scales():
    model, y = autoregression().with_student_t(), np.array([[0.3], [np.nan], [-1.0], [0.5]])
    params = model.default_params()

    def by_engine(both):
        return jd.log_likelihood(model, params | {model.path_names[0]: both[4:]}, y + both[:4, None])

    point = np.array([0, 0, 0, 0, 1.0, 0.7, 2.0, 1.3])
    compiled = jax.jit(jax.value_and_grad(by_engine))
    assert_allclose(compiled(point)[1], differences(lambda x: compiled(x)[0], point), atol=1e-9)


def test_a_likelihood_and_its_gradient_compile_nothing(request):
    model, data = growth(), CASES["nonlinear"]()[1]
    compiled = request.getfixturevalue("compilations")
    value, gradient = target_of(model, data).compiled.with_gradient(0.99 * vector_of(model))
    assert np.isfinite(value) and gradient.any() and not compiled


def test_code_that_a_tape_cannot_hold_feeds_the_same_engine():
    def derived(p):
        count = lax.while_loop(lambda n: n < lax.stop_gradient(p.rho) * 8, lambda n: n + 1, 0.0)
        return {"root": p.rho * count / 8}

    model = model_of(
        "y", lambda p, x, e: {"y": x.y - p.root * x.y(-1) - e.e}, {"rho": 0.7}, observed="y", derived=derived
    )
    problem = Problem(model, np.array([[0.0], [1.0]]))

    def on_paper(rho):
        return stats.norm.logpdf(0, scale=(1 - (0.75 * rho[0]) ** 2) ** -0.5) + stats.norm.logpdf(1)

    density, vector = target_of(*problem).compiled, np.array([0.7])
    assert not isinstance(density.evaluator, EngineDensity)
    assert_allclose(
        np.hstack(density.with_gradient(vector)), [on_paper(vector), *differences(on_paper, vector)]
    )
    assert 'routine = "likelihood"' in jax.jit(problem.log_likelihood).lower(vector).as_text()


@pytest.mark.parametrize("route", ["engine", "numpy", pytest.param("jax", marks=judged)])
def test_a_level_that_is_zero_but_for_rounding_can_move(route):
    """Its guess says nothing of its size, and other equations pin it down only through their difference."""

    def equations(p, x, e):
        return {
            "first": x.y - (1 + x.gap + 0.5 * (x.y(-1) - 1) + e.e),
            "second": x.y**2 - (p.a + x.z),
            "third": x.z - 0.5 * x.z(-1) - 1e-3 * (x.y - 1),
        }

    guess = {"y": 1.0, "gap": 1e-14, "z": 1e-15}
    model = model_of(
        "y gap z", equations, {"a": 1.0}, steady_state_guess=guess, measurement=lambda p, x, e: {"gap": x.gap}
    )
    y = np.roots([1, -2e-3, 2e-3 - 1.01]).max()
    with plain_jax(route == "jax"):
        if route == "numpy":
            found = steady_levels(model, parameter_namespace(model, [1.01]))
        else:
            found = jd.steady_state(model, {"a": 1.01})
    assert_allclose([found["y"], found["gap"]], [y, (y - 1) / 2], rtol=1e-10)


@pytest.mark.parametrize("route", ["engine", "numpy", pytest.param("jax", marks=judged)])
def test_a_steady_state_orders_of_magnitude_below_its_guess_is_found(route):
    def equations(p, x, e):
        return {
            "euler": 1 / x.c - p.beta * p.alpha * x.k ** (p.alpha - 1) / x.c(+1),
            "capital": x.k + x.c - jd.exp(e.e) * x.k(-1) ** p.alpha,
        }

    declared, guess = {"alpha": 0.33, "beta": 0.96}, {"c": 0.4, "k": 0.2}
    model = model_of(
        "c k", equations, declared, steady_state_guess=guess, measurement=lambda p, x, e: {"k": x.k}
    )
    for alpha, beta in [(0.9, 0.5), (0.94, 0.5), (0.77, 0.1)]:
        with plain_jax(route == "jax"):
            if route == "numpy":
                found = steady_levels(model, parameter_namespace(model, [alpha, beta]))
            else:
                found = jd.steady_state(model, {"alpha": alpha, "beta": beta})
        capital = (alpha * beta) ** (1 / (1 - alpha))
        assert_allclose([found["k"], found["c"]], [capital, capital**alpha - capital], rtol=1e-9)


def test_a_long_search_for_a_steady_state_leaves_python():
    """From so far away, Newton's method gains only a unit in each step."""
    calls = []

    def equations(p, x, e):
        calls.append(1)
        return {"y": jd.exp(x.y) - p.a - 0.5 * jd.exp(x.y(-1)) - e.e}

    model = model_of("y", equations, {"a": 2.0}, steady_state_guess={"y": 150.0}, observed="y")
    found = steady_levels(model, parameter_namespace(model, [2.0]))
    assert found["y"] == pytest.approx(np.log(4), rel=1e-12) and len(calls) < 40


@judged
def test_an_exported_program_holds_no_call_of_the_engine():
    problem = Problem(*CASES["badly scaled"]())
    exported = jax.export.export(jax.jit(problem.log_likelihood))(vector := vector_of(problem.model))
    assert "@jaxdsge_engine" in jax.jit(problem.log_likelihood).lower(vector).as_text()
    assert "@jaxdsge_engine" not in exported.mlir_module()
    assert exported.call(vector) == pytest.approx(float(problem.log_likelihood(vector)), rel=1e-10)


@judged
@pytest.mark.slow
def test_second_derivatives_in_every_order_of_modes():
    problem, vector = Problem(autoregression(), np.array([[0.3], [np.nan], [-1.0]])), np.array([0.5, 1.2])
    expected = differences(jax.jit(jax.grad(problem.log_likelihood)), vector)
    for outer, inner in ((jax.jacfwd, jax.jacfwd), (jax.jacfwd, jax.jacrev), (jax.jacrev, jax.jacrev)):
        assert_allclose(jax.jit(outer(inner(problem.log_likelihood)))(vector), expected, rtol=1e-8)


SCRIPT = """
import jaxdsge as jd, jax
from tests.small_models import autoregression
data = [[1], [float("nan")], [0.5]]
function = lambda rho: jd.log_likelihood(autoregression(), {"rho": rho, "sd": 1.0}, data)
program = jax.jit(function).lower(0.5).as_text()
print(f"{function(0.5):.10f} {function(0.5):.10f}", "jaxdsge_engine" in program)
"""


@judged
@pytest.mark.parametrize(("choice", "warnings"), [("jax", 0), (__file__, 1)], ids=["chosen", "not loaded"])
def test_without_the_engine_jax_serves(monkeypatch, choice, warnings):
    monkeypatch.setenv("JAXDSGE_ENGINE", choice)
    ended = subprocess.run(
        [sys.executable, "-W", "always", "-c", SCRIPT], capture_output=True, text=True, check=True
    )
    assert ended.stdout.split() == ["-2.4932898783"] * 2 + ["False"]
    assert ended.stderr.count("The native engine could not be loaded") == warnings


@judged
def test_an_unknown_choice_of_engine_is_refused(monkeypatch):
    monkeypatch.setenv("JAXDSGE_ENGINE", "jacks")
    ended = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert "JAXDSGE_ENGINE is 'jacks'. Set it to native, to jax" in ended.stderr
