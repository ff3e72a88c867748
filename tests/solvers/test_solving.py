import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.solvers import Structural, solve_by_doubling, solve_lyapunov
from jaxdsge.solvers.doubling import PERSISTENCE
from tests.small_models import model_of, new_keynesian

METHODS = ["doubling", "device", "lapack"]
NEW_KEYNESIAN = new_keynesian()


@pytest.mark.parametrize("method", METHODS)
def test_taylor_principle(method):
    solution = jd.solve(NEW_KEYNESIAN, {"phi": 1.5}, method=method)
    assert solution.status == jd.Status.OK
    assert solution.impact[0, 0] == pytest.approx(-0.869565, abs=1e-6)
    assert jd.solve(NEW_KEYNESIAN, {"phi": 0.9}, method=method).status == jd.Status.INDETERMINATE


def test_indeterminacy_is_explained():
    assert jd.log_posterior(NEW_KEYNESIAN, {"phi": 0.9}, np.ones((3, 1))) == -np.inf
    words = jd.explain(NEW_KEYNESIAN, {"phi": 0.9})
    assert "indeterminate: 1 unstable root(s) for 2 forward-looking" in words and "(0.941, 1.170)" in words
    assert jd.explain(NEW_KEYNESIAN, {"phi": 1.5}, np.ones((3, 1))).startswith("OK")


def test_mistimed_capital_is_pointed_out():
    model = model_of("k i", lambda p, x, e: {"k": x.k(+1) - (0.9 * x.k + x.i), "i": x.i - e.e})
    assert "timing of k" in jd.explain(model, {})


@pytest.mark.parametrize("method", METHODS)
def test_rank_test_overrules_the_count_of_roots(method):
    model = model_of("k c", lambda p, x, e: {"k": x.k - (2 * x.k(-1) + e.e), "c": x.c(+1) - 0.5 * x.c})
    assert jd.solve(model, {}, method=method).status == jd.Status.NO_STABLE_SOLUTION
    if method == "doubling":
        assert "No stable solution" in jd.explain(model, {}) and "rank test" in jd.explain(model, {})


@pytest.mark.parametrize("method", METHODS)
def test_constant_without_leads(method):
    model = model_of("y", lambda p, x, e: {"y": 2 * x.y - (x.y(-1) + 2 + e.e)})
    assert_allclose([np.squeeze(part) for part in jd.solve(model, {}, method=method)], [0.5, 1, 0.5, 0])
    assert jd.steady_state(model, {})["y"] == pytest.approx(2)


def test_repeated_and_infinite_equations_are_named():
    def equations(p, x, e):
        row = x.a - x.b - 0.5 * x.a(-1)
        return {"first": row, "again": 2 * row + p.gap * x.b, "other": x.c - e.e / p.scale}

    model = model_of("a b c", equations, {"gap": 0.0, "scale": 1.0})
    assert "Singular equations: first, again repeat" in jd.explain(model, {"gap": 0.0, "scale": 1.0})
    assert "infinite or NaN in: other." in jd.explain(model, {"gap": 1.0, "scale": 0.0})
    assert jd.explain(model, {"gap": 1.0, "scale": 1.0}).startswith("OK")


def test_doubling_hands_a_singular_contemporaneous_block_to_qz():
    def equations(p, x, e):
        return {"k": x.k - (p.rho * x.k(-1) + x.c + e.e), "c": x.k(+1) - x.c(+1) - 0.2 * x.k(-1)}

    model = model_of("k c", equations, {"rho": 0.5})
    solution = jd.solve(model, {"rho": 0.5})
    # E k(+1) - E c(+1) = rho k, so k = 0.2 k(-1) / rho and c takes up the rest.
    assert solution.status == jd.Status.OK
    assert_allclose(solution.transition[:, 0], [0.4, -0.1], atol=1e-12)
    assert_allclose(solution.impact[:, 0], [0, -1], atol=1e-12)
    slope = jax.grad(lambda rho: jd.solve(model, {"rho": rho}).transition[0, 0])(0.5)
    assert slope == pytest.approx(-0.8)


def system_with_roots(seed, stable, unstable):
    """A lead-and-lag system whose solution has the roots `stable`, and that solution."""
    rng, n = np.random.default_rng(seed), len(stable)
    left, right, mix = (np.linalg.qr(rng.normal(size=(n, n)))[0] + 0.2 * np.eye(n) for _ in range(3))
    transition = left @ np.diag(stable) @ np.linalg.inv(left)
    forward = right @ np.diag(1 / np.array(unstable)) @ np.linalg.inv(right)
    lead, now, lag = -forward, np.eye(n) + forward @ transition, -transition
    every = tuple(range(n))
    return Structural(mix @ lag, mix @ now, mix @ lead, mix, mix @ np.ones(n), every, every), transition


SOLVERS = {
    "doubling": jax.jit(solve_by_doubling),
    "device": jax.jit(lambda system: jd.gensys(*system.canonical())),
    "lapack": jax.jit(lambda system: jd.gensys(*system.canonical(), method="lapack")),
}


@given(
    st.integers(0, 1000),
    st.lists(st.floats(-0.99, 0.99), min_size=3, max_size=3),
    st.lists(st.floats(1.01, 50), min_size=3, max_size=3),
)
def test_solvers_recover_a_planted_solution(seed, stable, unstable):
    system, transition = system_with_roots(seed, stable, unstable)
    explosive = system_with_roots(seed, [1.05, *stable[1:]], unstable)[0]
    loose = system_with_roots(seed, stable, [0.95, *unstable[1:]])[0]
    for solve in SOLVERS.values():
        solution = solve(system)
        assert_allclose(solution.transition[:3, :3], transition, atol=1e-9)
        mean = np.linalg.solve(np.eye(3) - transition, solution.constant[:3])
        assert_allclose((system.lag + system.now + system.lead) @ mean, -system.constant, atol=1e-7)
        assert solve(explosive).status == jd.Status.NO_STABLE_SOLUTION
        assert solve(loose).status == jd.Status.INDETERMINATE


@pytest.mark.parametrize("method", METHODS)
def test_derivatives_against_finite_differences(method):
    system = system_with_roots(0, [0.9, 0.0, -0.5], [1.2, 3, 3])[0]
    direction = system_with_roots(1, [0.1, 0.2, 0.3], [2, 3, 4])[0]

    def summary(step):
        solution = SOLVERS[method](jax.tree.map(lambda a, b: a + step * b, system, direction))
        return sum(
            jnp.sum(jnp.sin(part))
            for part in (solution.transition[:3, :3], solution.constant[:3], solution.impact[:3])
        )

    slope = jax.jit(jax.value_and_grad(summary))
    (above, slope_above), (below, slope_below) = slope(1e-6), slope(-1e-6)
    assert slope(0.0)[1] == pytest.approx(float(above - below) / 2e-6, rel=1e-7)
    assert jax.jit(jax.hessian(summary))(0.0) == pytest.approx(
        float(slope_above - slope_below) / 2e-6, rel=1e-7
    )


@pytest.mark.parametrize("method", ["device", "lapack"])
def test_gensys_batch_survives_bad_members(method):
    def impact(phi):
        form = jd.canonical_form(NEW_KEYNESIAN, {"phi": phi})
        solution = jd.gensys(*form[:5], method=method)
        return solution.impact[0, 0], solution.status

    phis = jnp.array([1.5, 0.9, jnp.inf, jnp.nan])
    (values, statuses), slopes = jax.jit(jax.vmap(jax.value_and_grad(impact, has_aux=True)))(phis)
    assert list(statuses) == [0, jd.Status.INDETERMINATE, jd.Status.NOT_FINITE, jd.Status.NOT_FINITE]
    assert_allclose(values, [-1 / 1.15, 0, 0, 0], atol=1e-12)
    assert_allclose(slopes, [0.1 / 1.15**2, 0, 0, 0], atol=1e-12)


def test_rounding_near_a_breakdown_of_doubling_is_no_verdict():
    rng, every = np.random.default_rng(0), (0, 1, 2)
    for gap in np.geomspace(1e-5, 1e-3, 500):
        # Each x = lag x(-1) + lead E x(+1) has |lag + lead| < 1, and so one stable solution.
        lag, lead = [-1.0, 0.99, 0.05], [(1 + gap) / PERSISTENCE, 0.0, 0.9]
        mix, basis = rng.normal(size=(2, 3, 3))
        blocks = (mix @ np.diag(diagonal) @ basis for diagonal in (lag, [-1.0] * 3, lead))
        assert SOLVERS["doubling"](Structural(*blocks, mix, np.ones(3), every, every)).status == jd.Status.OK


def test_gensys_checks_shapes():
    with pytest.raises(jd.JaxdsgeError, match="shapes are"):
        jd.gensys(np.eye(2), np.eye(3), np.zeros(2), np.ones((2, 1)), np.ones((2, 1)))


def test_lyapunov():
    transition, noise = system_with_roots(0, [0.999, 0.5, -0.9], [2, 2, 2])[1], np.diag([1.0, 0, 2])
    cov, stationary = solve_lyapunov(transition, noise)
    assert stationary and not solve_lyapunov(np.eye(3), noise)[1]
    assert_allclose(cov, scipy.linalg.solve_discrete_lyapunov(transition, noise), rtol=1e-10)
    check_grads(jax.jit(lambda a: solve_lyapunov(a, noise)[0]), (transition / 2,), order=1)
