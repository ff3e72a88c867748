"""On NumPy, `jacfwd` agrees with finite differences, and at kinks with JAX."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxdsge.arrays import (
    at,
    block_diag,
    differentiation,
    jacfwd,
    logsumexp,
    random,
    scan,
    solve_triangular,
    stop_gradient,
    vmap,
    while_loop,
    xp,
)
from jaxdsge.engine.dense import inverse, whitening
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, paths_and_last_states, square_root
from jaxdsge.filters.start import Start
from jaxdsge.solvers.stein import solve_stein
from jaxdsge.solvers.unit_roots import unit_root_projector

PAIR, EYE = np.array([2, 0]), np.eye(3)


def simulated(a, c):
    """One series, two states and a shock, in three phases."""
    system = LinearSystem(c.mT, np.ones((3, 1, 1)), np.ones((3, 1, 1)), None, Start(a[0, :2], EYE[:2, :2]), 0)
    return paths_and_last_states(system, np.array([1, 0, 2]), Disturbances(a[:2], a.T[:, None]), a[2])


# Of a matrix (3, 3) and a cube (3, 4, 3).
FUNCTIONS = [
    lambda a, c: a * c[:, :3, :1] - 1 / (2 - a) + -a / c[0, 0] + a.astype(int) + xp.sign(a),
    lambda a, c: abs(a) ** c[0, 0] + a**2 + a**0 + 2**a + xp.square(a) + xp.sqrt(abs(a)),
    lambda a, c: xp.exp(a) * xp.expm1(a) + xp.log(abs(a)) * xp.log1p(a * a),
    lambda a, c: xp.where(a > 0, c[0, 0], 1.0) + xp.maximum(a, c[1, 0]) + xp.minimum(0.1, a),
    lambda a, c: c @ a @ a[0] + xp.tensordot(c, a, 1)[..., 0] + xp.einsum("ij,jkl,l->ik", a, c, EYE[1]),
    lambda a, c: xp.kron(a, c[0]) + xp.outer(c[0], a),
    lambda a, c: c.sum() + c.max(axis=(0, -1)) + xp.min(c[0], where=a[0] > 0, initial=9.0) + a.mean(),
    lambda a, c: xp.cumsum(c, axis=1)[xp.argmax(a) % 3] + xp.roll(c, 1, 1) + xp.full_like(c, a[0, 0]),
    lambda a, c: xp.concatenate([a, c[0], EYE]).T.reshape(-1, 2) + xp.stack(xp.split(c, [2], 1)).sum(),
    lambda a, c: xp.append(a, 1.0) + xp.column_stack([a, c[0, 0]]).ravel()[:10],
    lambda a, c: xp.array([[0.0, 1.0], [a[0, 0], c[0, 0, 0]]]) + xp.tile(a, (2, 1))[PAIR, 1:],
    lambda a, c: xp.diag(xp.diag(a)) + xp.tril(a, -1) + xp.trace(a),
    lambda a, c: xp.prod(c, axis=1) + xp.prod(a - a.T, axis=0) + xp.tril(a).prod(axis=1),
    lambda a, c: block_diag(a, c[0]) + logsumexp(c, axis=1).sum(),
    lambda a, c: at(c)[:, 1].set(a[0]) + at(c)[PAIR * 0, 0].add(a[:2]) + at(c)[1].multiply(0.5),
    lambda a, c: xp.linalg.solve(a, c[0, 0]) + xp.linalg.solve(EYE + 1, c.mT)[..., 0] @ xp.linalg.inv(a),
    lambda a, c: xp.linalg.pinv(a[:, :2] @ c[0, :2], rtol=1e-10) + xp.linalg.pinv(c[0])[:, :3],
    lambda a, c: xp.linalg.cholesky(a @ a.T) + solve_triangular(a, c[0, :3], lower=True),
    lambda a, c: scan(lambda x, row: (x @ a + row, x), np.ones(3), c[0])[1],
    lambda a, c: while_loop(lambda s: s.max() < 9, lambda s: s * (2 + abs(a[0])), abs(c)),
    lambda a, c: vmap(lambda row, j: at(c)[j].get() * row, (1, 0), -1)(a, np.array([2, 0, 0])),
    lambda a, c: inverse(a) + whitening(a @ a.T)[0] + square_root(a @ a.T),
    lambda a, c: solve_stein(a / 4, a.T / 5, c[0, :3]) + solve_stein(a / 4, EYE / 2, EYE),
    lambda a, c: vmap(lambda m: solve_stein(m / 4, a / 5, a) + inverse(m) + logsumexp(m))(c[:, :3]),
    lambda a, c: vmap(lambda shift: inverse(a + shift) + square_root(a @ a.T + shift))(np.arange(2.0)),
    lambda a, c: simulated(a, c)[0],
    lambda a, c: vmap(lambda scale: simulated(a, scale * c)[1])(np.arange(1.0, 3.0)),
    lambda a, c: unit_root_projector(a * xp.array([1, 0.5, c[0, 0, 0] / 9]) @ inverse(a), np.ones(3)),
    lambda a, c: jacfwd(lambda v: xp.exp(a @ v) * v[0])(c[0, 0]),
]


@pytest.mark.parametrize("number", range(len(FUNCTIONS)))
def test_against_finite_differences(number, monkeypatch):
    monkeypatch.setattr(differentiation, "jax", None)
    rng = np.random.default_rng(1)
    a, c = rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3, 4, 3))

    def function(v):
        return FUNCTIONS[number](*(x[0] + v[0] * x[1] + v[1] * x[2] for x in (a, c)))

    points = np.array([[0.0, 0.0], [0.1, -0.1]])
    expected = [
        np.stack([function(v + h) - function(v - h) for h in 1e-6 * np.eye(2)], -1) / 2e-6 for v in points
    ]
    assert_allclose(jacfwd(function)(points[0]), expected[0], rtol=1e-6, atol=1e-7)
    assert_allclose(vmap(jacfwd(function))(points), expected, rtol=1e-6, atol=1e-7)


def test_kinks_and_stopped_derivatives_are_those_of_jax():
    def function(v):
        stopped = vmap(lambda x: x * stop_gradient(x + 3))(v)
        return xp.stack(
            [
                xp.prod(v + np.arange(2)),
                xp.max(v),
                xp.maximum(v[0], v[1]),
                xp.minimum(v[0], 0),
                abs(v[1]),
                *stopped,
            ]
        ), v + 1

    slopes = jacfwd(function, has_aux=True)
    for found, expected in zip(slopes(np.zeros(2)), jax.jit(slopes)(np.zeros(2)), strict=True):
        assert type(found) is np.ndarray
        np.testing.assert_array_equal(found, expected)


def test_a_gamma_draw_moves_with_its_shape_as_a_quantile_does():
    def draws(shapes):
        return random.gamma(random.key(0), shapes)

    shapes = np.array([0.7, 2.5])
    levels = stats.gamma.cdf(draws(shapes), shapes)
    expected = (stats.gamma.ppf(levels, shapes + 1e-6) - stats.gamma.ppf(levels, shapes - 1e-6)) / 2e-6
    assert_allclose(jacfwd(draws)(shapes), np.diag(expected), rtol=1e-6)


def test_a_function_without_a_rule_is_left_to_jax():
    point = np.array([0.3, 1.0])
    assert_allclose(jacfwd(lambda v: xp.arctan(v))(point), np.diag(1 / (1 + point**2)), rtol=1e-14)
