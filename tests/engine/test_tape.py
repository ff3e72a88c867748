"""A tape against the JAX code that it was recorded from."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax import lax
from jax.scipy import special
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.arrays import jacfwd, on_numpy
from jaxdsge.engine import library
from jaxdsge.engine.primitive import floats
from jaxdsge.engine.recording import ModelCode, taped
from jaxdsge.engine.tape import OPERATIONS

POINTS = np.array([[0.3, 1.2, 0.7], [0.8, 2.5, -0.4], [0.1, 41.0, -37.3]])


@jax.custom_jvp
def with_own_slope(x, y):
    return x * y


with_own_slope.defjvp(lambda x, dx: (with_own_slope(*x), 7 * dx[0] + jnp.sin(x[0]) * dx[1]))


def elementary(v):
    a, b, c = v
    of_share = (jnp.arcsin, jnp.arccos, jnp.arctanh, jnp.log, jnp.sqrt, special.ndtri, lax.rsqrt)
    of_any = (
        jnp.abs,
        jnp.exp,
        jnp.expm1,
        jnp.sin,
        jnp.cos,
        jnp.tan,
        jnp.sinh,
        jnp.cosh,
        jnp.tanh,
        jnp.arctan,
    )
    others = (jnp.arcsinh, special.erf, special.erfc, special.gammaln, special.expit, jnp.exp2, jnp.negative)
    flat = (jnp.sign, jnp.floor, jnp.ceil, lax.stop_gradient)
    binary = (
        jnp.add,
        jnp.subtract,
        jnp.divide,
        jnp.maximum,
        jnp.minimum,
        jnp.arctan2,
        jnp.fmod,
        jnp.logaddexp,
    )
    found = [f(a) for f in of_share] + [f(c) for f in (*of_any, *others, *flat)] + [f(b, c) for f in binary]
    return jnp.array(
        [*found, jnp.arccosh(b), jnp.log1p(b), special.gammaln(b), b**a, c**3, c**-2, c**0, 0 * c]
    )


def logical(v):
    a, b, c = v
    tests = jnp.array([a < c, a <= c, a > c, a >= c, a == c, a != c, ~(a < c), jnp.isfinite(1 / (a - a))])
    both = (a < c) & (b > 2), (a < c) | (b > 2), (a < c) ^ (b > 2), tests.any(), tests.all()
    count = (3 * c).astype(int)
    switched = lax.switch(count, [jnp.sin, jnp.cos, jnp.square], b)
    return tests, both, count // 2, jnp.where(tests, a, b), jnp.clip(c, 0, a), lax.clamp(0.0, c, a), switched


def arrays(v):
    table = jnp.outer(v, v[::-1]) + np.arange(9.0).reshape(3, 3)
    changed = table.at[1].set(v).at[np.array([0, 0]), np.array([2, 2])].add(v[:2])
    cube = jnp.stack([table, changed.T])
    return (
        changed[np.array([2, 0])][:, np.array([1])],
        jnp.einsum("bij,bkj->bki", cube, cube),
        lax.pad(table, v[0], [(1, 0, 0), (0, 2, 1)]),
        lax.dynamic_update_slice(table, lax.dynamic_slice(changed, (2, 0), (2, 2)), (0, 1)),
        [
            cube.sum(axis=(0, 2)),
            table.prod(axis=0),
            table.max(axis=1),
            table.min(),
            jnp.cumsum(table, axis=1),
        ],
        [
            lax.cumprod(v, reverse=True),
            jnp.tril(table),
            jnp.split(v, [1]),
            v[::2],
            jnp.bincount(np.array([1, 1, 0]), v, length=3),
        ],
        jnp.linalg.cholesky(table @ table.T + jnp.eye(3)),
    )


def loops(v):
    def advance(state, x):
        return jnp.tanh(state * v[0] + x), state * x

    return lax.scan(advance, v[1], v, reverse=True), lax.fori_loop(0, 4, lambda i, x: jnp.cos(x + i), v[2])


def rules(v):
    return (
        with_own_slope(v[0], v[1]),
        with_own_slope(v, 2.0),
        special.xlogy(v[0], v[1]),
        jax.checkpoint(jnp.sin)(v),
    )


def roots(v):
    """One of each kind, of which the last holds another."""
    cube = jd.find_root(lambda x: x**3 - v[1], 1.0)
    pair = jd.find_root(lambda x: jnp.array([x[0] * x[1] - v[1], x[0] - cube * x[1]]), jnp.ones(2))
    return cube, pair, jd.find_root(lambda x: jd.find_root(lambda y: jnp.exp(y) - x, 0.0) - v[0], 1.0)


def roots_on_paper(v):
    cube = v[1] ** (1 / 3)
    return cube, jnp.sqrt(v[1] * jnp.array([cube, 1 / cube])), jnp.exp(v[0])


def by_engine(function, point):
    """The values, and the Jacobian in either mode."""
    code = ModelCode(function, len(point))
    size, outputs = len(point), code.packing.vector

    def rows(name, count, result):
        return np.array([library.run(name, [*code.tape, point, unit], [result])[0] for unit in np.eye(count)])

    values = library.run("tape", [*code.tape, point], [outputs])[0]
    return values, rows("tape_forward", size, outputs).T, rows("tape_backward", len(values), floats(size))


@pytest.mark.parametrize("function", [elementary, logical, arrays, loops, rules, roots])
def test_values_and_derivatives_in_both_modes(function):
    plain = ModelCode(roots_on_paper if function is roots else function, 3).plain
    judge = jax.jit(lambda point: (plain(point)[0], jax.jacfwd(plain)(point)[0]))
    for point in POINTS:
        (values, *jacobians), (expected, slopes) = by_engine(function, point), judge(point)
        assert_allclose(values, expected, rtol=1e-11, atol=1e-13, equal_nan=False)
        for jacobian in jacobians:
            assert_allclose(jacobian, slopes, rtol=1e-9, atol=1e-12, equal_nan=False)


def test_the_engine_knows_every_operation():
    assert OPERATIONS.keys() <= library.operation_codes().keys()


@given(st.floats(-170, 1e6).filter(lambda x: x > 1e-3 or abs(x - round(x)) > 1e-3))
def test_the_log_of_the_gamma_function(x):
    from scipy.special import digamma, gammaln

    value, slope, _ = by_engine(special.gammaln, np.array([x]))
    assert_allclose([value[0], slope[0, 0]], [gammaln(x), digamma(x)], rtol=1e-11, atol=1e-11)


def test_a_branch_that_is_not_taken_cannot_spoil_a_derivative():
    values, *jacobians = by_engine(lambda v: jnp.where(v > 0, jnp.sqrt(v), -v), np.array([-1.0]))
    assert [values[0], *np.ravel(jacobians)] == [1, -1, -1]


def test_no_root_is_nan():
    assert np.isnan(by_engine(lambda v: jd.find_root(lambda x: x**2 + v, v), np.ones(2))[0]).all()
    assert np.isnan(by_engine(lambda v: jd.find_root(lambda x: x**2 + v[0], 1.0), np.ones(1))[0]).all()


def test_what_does_not_move_with_a_root_is_computed_once_and_what_is_unused_not_at_all():
    def length(function):
        return len(ModelCode(function, 3).tape.description)

    assert length(lambda v: (v[0], roots(v))[0]) == length(lambda v: v[0])
    assert length(lambda v: jnp.exp(v[0]) + jnp.exp(v[0])) == length(lambda v: 2 * jnp.exp(v[0]))


UNTAPEABLE = {
    "loop": lambda v: lax.while_loop(lambda x: x < 9, lambda x: x + v[1], 0.0),
    "index": lambda v: v[jnp.argmax(v)],
    "solve": lambda v: jnp.linalg.solve(jnp.diag(v) + 5, v),
    "single precision": lambda v: v.astype(jnp.float32).astype(float),
    "bits": lambda v: (v[1].astype(int) & 6) * v,
    "callback": lambda v: jax.pure_callback(np.sin, v, lax.stop_gradient(v)) * v,
}


@pytest.mark.parametrize("function", UNTAPEABLE.values(), ids=UNTAPEABLE)
def test_code_that_a_tape_cannot_hold_is_left_to_xla(function):
    def both(function):
        return jax.jit(lambda v: jax.jvp(function, (v,), (v,)))(POINTS[1])

    assert ModelCode(function, 3).tape is None
    assert_allclose(both(lambda v: taped(function, v)), both(function), rtol=1e-13)


def test_around_code_that_a_tape_cannot_hold_a_derivative_stays_on_numpy():
    def outer(v):
        assert on_numpy()
        return taped(UNTAPEABLE["solve"], v * v)

    for v in POINTS[:2]:
        inverse = np.linalg.inv(np.diag(v * v) + 5)
        assert_allclose(jacfwd(outer)(v), inverse * (1 - inverse @ (v * v)) * 2 * v, rtol=1e-10)


def test_a_tape_under_every_transformation():
    def everything(function):
        def first(v):
            return jnp.concatenate(list(map(jnp.ravel, function(v))))

        def along_each(v):
            return jax.vmap(lambda point: jax.jvp(first, (point,), (v,))[1])(np.abs(POINTS)).sum()

        gradient = jax.grad(lambda v: first(v).sum())
        return (
            jax.jacfwd(jax.jacfwd(first))(POINTS[0]),
            jax.jacrev(jax.jacrev(first))(POINTS[0]),
            jax.jacfwd(gradient)(POINTS[0]),
            jax.vmap(jax.vmap(gradient), 1)(np.stack([POINTS, 2 * POINTS])),
            jax.grad(lambda batch: jax.vmap(first)(batch).sum())(POINTS),
            jax.grad(along_each)(POINTS[0]),
        )

    found = jax.jit(lambda: everything(lambda v: taped(roots_on_paper, v)))()
    for one, other in zip(found, jax.jit(lambda: everything(roots_on_paper))(), strict=True):
        assert_allclose(one, other, rtol=1e-11, atol=1e-13, equal_nan=False)
    assert_allclose(jax.vmap(lambda v: taped(roots, v)[1])(POINTS), jax.vmap(roots_on_paper)(POINTS)[1])
