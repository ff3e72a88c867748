"""Factorisations of one small matrix as loops of rank-one updates, for a CPU to run as one kernel.

At a few dozen rows this takes about half the time of LAPACK, whose calls need copies and masks around them.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_take = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_put = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def gauss_jordan(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log |pivots|, by partial pivoting. Rows stay in place and are sorted at the end."""
    n, index = len(matrix), np.arange(len(matrix))

    # Each update is applied a turn late: XLA then does it in place, and not on a copy.
    def eliminate(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        work, multiples, row, turn_of, row_of, pivots = state
        work -= multiples[:, None] * row
        column = _take(work, j, 1)
        p = jnp.argmax(jnp.where(turn_of < n, -1.0, jnp.abs(column)))
        row, pivot = _take(work, p, 0), _take(column, p, 0)
        multiples = jnp.where(index == p, 0.0, column * (1 / pivot))
        # Subtracting the column twice leaves a column of the inverse, times the pivot, where zeros would be.
        row = jnp.where(index == j, 2 * row, row)
        return work, multiples, row, _put(turn_of, j, p), _put(row_of, p, j), _put(pivots, pivot, j)

    zeros = jnp.zeros(n)
    start = matrix, zeros, zeros, jnp.full(n, n), jnp.asarray(index), zeros
    work, multiples, row, turn_of, row_of, pivots = lax.fori_loop(0, n, eliminate, start)
    work = (work - multiples[:, None] * row) * (1 / pivots)
    work = work.at[row_of].get(mode="promise_in_bounds").at[:, turn_of].get(mode="promise_in_bounds")
    return work * (1 / pivots)[:, None], jnp.log(jnp.abs(pivots))


def inverse_cholesky(cov: Array) -> tuple[Array, Array]:
    """The inverse of the lower Cholesky factor, and the squares of that factor's diagonal.

    This is `gauss_jordan` without a search, and only below the diagonal.
    """
    index, zeros = np.arange(len(cov)), jnp.zeros(len(cov))

    def eliminate(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        work, multiples, row, pivots = state
        work -= multiples[:, None] * row
        column, row = _take(work, j, 1), _take(work, j, 0)
        pivot = _take(column, j, 0)
        multiples = jnp.where(index > j, column * (1 / pivot), 0.0)
        return work, multiples, jnp.where(index == j, 2 * row, row), _put(pivots, pivot, j)

    # The last step has no row below it, so no update is left over.
    work, _, _, pivots = lax.fori_loop(0, len(cov), eliminate, (cov, zeros, zeros, zeros))
    return jnp.tril(work) * (1 / pivots) * lax.rsqrt(pivots)[:, None], pivots
