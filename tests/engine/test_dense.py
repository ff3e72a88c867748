"""Dense factorisations and Stein equations, against NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jaxdsge.engine import dense
from jaxdsge.engine.library import plain_jax
from jaxdsge.solvers import solve_stein

# Sizes round the width of a vector, the last own size, one for LAPACK, and a batch.
SHAPES = [*((n, n) for n in (1, 2, 3, 4, 5, 7, 13, 159, 160)), (5, 3, 9, 9)]
INVERT = jax.jit(dense.inverse_and_log_det)


def covariances(shape):
    factors = np.random.default_rng(0).normal(size=(*shape[:-1], 2 * shape[-1]))
    return factors @ factors.mT


@pytest.mark.parametrize(
    ("shape", "without_engine"), [*((shape, False) for shape in SHAPES), (SHAPES[-1], True)], ids=str
)
def test_factorisations(shape, without_engine):
    cov = covariances(shape)
    general = np.roll(cov, 1, axis=-1)
    with plain_jax(without_engine):
        both = jax.jit(lambda a, b: (dense.inverse_and_log_det(a), dense.whitening(b)))
        (inverse, log_det), (whiten, variances) = both(general, cov)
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


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 14), (17, 5), (25, 29), (170, 165)])
def test_a_stein_equation_of_any_shape_holds(rows, columns):
    rng = np.random.default_rng(rows)
    left, right = (rng.uniform(-1, 1, (n, n)) / n**0.5 for n in (rows, columns))
    constant = rng.normal(size=(rows, columns))
    found = np.asarray(solve_stein(left, right, constant))
    assert_allclose(found, left @ found @ right + constant, atol=1e-13, equal_nan=False)


@pytest.mark.parametrize("n", [6, 26])
def test_an_ill_conditioned_inverse_has_small_residuals_on_both_sides(n):
    rng = np.random.default_rng(0)
    for _ in range(10):
        left, right = np.linalg.qr(rng.normal(size=(2, n, n)))[0]
        matrix = left * np.logspace(0, -8, n) @ right
        inverse = np.asarray(INVERT(matrix)[0])
        assert_allclose([inverse @ matrix, matrix @ inverse], [np.eye(n)] * 2, rtol=0, atol=1e-7)
