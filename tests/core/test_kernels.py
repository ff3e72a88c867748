"""The fused CPU kernels, against NumPy and against the same arithmetic unfused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jaxdsge.engine import dense
from jaxdsge.compiler.scalars import with_scalars_fused

# One row, an odd size, the largest own size, one for LAPACK, and a batch that XLA would share among threads.
SHAPES = [(1, 1), (7, 7), (dense.MAX_OWN_SIZE,) * 2, (dense.MAX_OWN_SIZE + 1,) * 2, (50, 30, 9, 9)]
INVERT = jax.jit(dense.inverse_and_log_det)


def covariances(shape):
    factors = np.random.default_rng(0).normal(size=(*shape[:-1], 2 * shape[-1]))
    return factors @ factors.mT


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_factorisations(shape):
    cov = covariances(shape)
    general = np.roll(cov, 1, axis=-1)
    (inverse, log_det), (whiten, variances) = jax.jit(
        lambda a, b: (dense.inverse_and_log_det(a), dense.whitening(b))
    )(general, cov)
    close = {"rtol": 1e-10, "atol": 1e-12}
    assert_allclose(inverse, np.linalg.inv(general), **close)
    assert_allclose(log_det, np.linalg.slogdet(general)[1], **close)
    factor = np.linalg.cholesky(cov)
    assert_allclose(whiten, np.linalg.inv(factor), **close)
    assert_allclose(variances, np.linalg.diagonal(factor) ** 2, **close)


@given(st.permutations(range(5)), st.lists(st.integers(-12, 12), min_size=5, max_size=5))
def test_inverse_whatever_the_order_of_rows_and_the_units_of_columns(order, powers):
    sparse, units = (np.eye(5) + np.eye(5, k=1) / 3)[order], 10.0 ** np.array(powers)
    inverse, log_det = INVERT(sparse * units)
    assert_allclose(units[:, None] * inverse, np.linalg.inv(sparse), atol=1e-14)
    assert log_det == pytest.approx(np.log(units).sum(), abs=1e-12)


@pytest.mark.parametrize("entry", [1.0, np.nan, np.inf])
def test_a_matrix_without_an_inverse_gives_no_numbers(entry):
    inverse, log_det = INVERT(np.full((5, 5), entry))
    assert not np.isfinite(log_det) and not np.isfinite(inverse).all()


def test_constant_matrices():
    small, large = covariances((1, 1)), covariances((60, 60))
    found = jax.jit(lambda: [dense.inverse(jnp.asarray(a)) for a in (small, large, large, 2 * jnp.eye(3))])()
    for inverse, matrix in zip(found, (small, large, large, 2 * np.eye(3)), strict=True):
        assert_allclose(inverse @ matrix, np.eye(len(matrix)), atol=1e-12)


def test_derivatives_of_factorisations():
    @jax.jit
    def everything(a):
        cov = a @ a.T
        return dense.inverse_and_log_det(a), dense.whitening(cov)

    check_grads(everything, (np.roll(covariances((4, 4)), 1, axis=0),), order=2, eps=1e-6)


def arithmetic(vector):
    """Two stretches around a sum; one entry is unused, and a root of zero has no part in the derivative."""
    a, b, c, _ = vector
    first = [jnp.exp(a * k) / (b**k + 1) - c for k in (0.5, 1.5, 2.5)]
    total = jnp.sum(jnp.stack(first))
    second = jnp.stack([jnp.log(1 + (total * value) ** 2) - a for value in first])
    return second, jnp.sqrt(a - a), vector


def test_fused_scalars_under_every_transformation():
    vector, batch = np.array([0.3, 1.2, 0.7, 5.0]), np.random.default_rng(0).uniform(0.5, 1, (40_000, 4))

    def everything(function):
        def first(vector):
            return function(vector)[0]

        gradient = jax.grad(lambda vector: first(vector).sum())
        return (
            function(vector),
            jax.jacfwd(jax.jacfwd(first))(vector),
            jax.jacrev(jax.jacrev(first))(vector),
            jax.jvp(gradient, (vector,), (vector,)),
            jax.vmap(gradient)(batch),
            jax.grad(lambda batch: jax.vmap(first)(batch).sum())(batch),
        )

    lowered = jax.jit(lambda: everything(lambda vector: with_scalars_fused(arithmetic, vector))).lower()
    assert ("xla_cpu_small_call" in lowered.as_text()) == (jax.default_backend() == "cpu")
    expected = jax.jit(lambda: everything(arithmetic))()
    for found, wanted in zip(*map(jax.tree.leaves, (lowered.compile()(), expected)), strict=True):
        assert_allclose(found, wanted, rtol=1e-10, atol=1e-12, equal_nan=False)


def wide_arithmetic(vector):
    """Many like formulas, some written twice. Only a test of its size reads a root of zero."""
    a, b, c = vector[1:]
    terms = [jnp.exp(a * k) / ((-b) ** 2.0 + k) - c * (a * k) for k in np.linspace(0.1, 1, 70)]
    roots = jnp.stack([jnp.sqrt((a - a) * k) for k in range(1, 9)])
    return jnp.stack([*terms, b, 2.5]) * jnp.all(roots < 1), vector[::2]


def test_scalars_in_vectors_have_the_same_values_and_derivatives():
    def in_vectors(vector):
        return with_scalars_fused(wide_arithmetic, vector, vectors=True)

    vector, k = np.array([5.0, 0.3, 1.2, 0.7]), np.linspace(0.1, 1, 70)

    def plain(vector):
        _, a, b, c = vector
        return jnp.append(jnp.exp(a * k) / (b * b + k) - c * a * k, jnp.array([b, 2.5])), vector[::2]

    def everything(function):
        gradient = jax.grad(lambda vector: function(vector)[0] @ np.cos(np.arange(72)))
        return function(vector), jax.vmap(gradient)(np.outer([1, 2], vector)), jax.jacfwd(gradient)(vector)

    assert len(jax.make_jaxpr(in_vectors)(vector).eqns) < 80
    found, expected = jax.jit(lambda: (everything(in_vectors), everything(plain)))()
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_allclose(one, other, rtol=1e-11, atol=1e-12, equal_nan=False)
