"""Two ways to the generalised Schur form with the stable roots first.

A root is a solution of det(g1 - root * g0) = 0. Only the 2x2 block form is needed: orthogonal `left` and
`right` such that left' g right has a zero block below its first `n_stable` columns, for both matrices.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array, lax

MAX_SQUARINGS = 60


class BlockSchur(NamedTuple):
    left: Array
    right: Array
    n_stable: Array
    converged: Array


def schur_by_lapack(g0: Array, g1: Array, div: float) -> BlockSchur:
    """LAPACK's ordered QZ, through a host callback."""

    def on_host(g0: Any, g1: Any) -> tuple[Any, ...]:
        def is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
            return np.abs(alpha) <= div * np.abs(beta)

        try:
            _, _, alpha, beta, left, right = scipy.linalg.ordqz(
                np.asarray(g1), np.asarray(g0), sort=is_stable
            )
        except (ValueError, np.linalg.LinAlgError):
            return np.eye(len(g0)), np.eye(len(g0)), np.int32(0), np.False_
        return left, right, np.int32(is_stable(alpha, beta).sum()), np.True_

    square = jax.ShapeDtypeStruct(g0.shape, g0.dtype)
    shapes = square, square, jax.ShapeDtypeStruct((), jnp.int32), jax.ShapeDtypeStruct((), bool)
    return BlockSchur(*jax.pure_callback(on_host, shapes, g0, g1, vmap_method="sequential"))


def schur_on_device(g0: Array, g1: Array, div: float) -> BlockSchur:
    """Inverse-free spectral division (Bai, Demmel and Gu 1997): each QR factorisation squares every root."""
    n = len(g0)

    def square_roots(state: Any) -> Any:
        a, b, previous, _, count = state
        q, r = jnp.linalg.qr(jnp.concatenate([b, -a]), mode="complete")
        size = jnp.abs(r[:n])
        change = jnp.max(jnp.abs(size - previous)) / jnp.max(size)
        return q[:n, n:].T @ a, q[n:, n:].T @ b, size, change, count + 1

    start = g1 / div, g0, jnp.zeros_like(g0), jnp.array(jnp.inf), 0
    a, b, *_ = lax.while_loop(lambda s: (s[3] > 1e-13) & (s[4] < MAX_SQUARINGS), square_roots, start)
    # This projects on the unstable subspace, so its singular values are 0 or at least 1.
    projector = jnp.linalg.solve(a + b, a)
    finite = jnp.all(jnp.isfinite(projector))
    _, singular_values, vt = jnp.linalg.svd(jnp.where(finite, projector, 0.0))
    right = vt[::-1].T
    n_stable = jnp.sum(singular_values < 0.5, dtype=jnp.int32)
    stable = jnp.arange(n) < n_stable
    images = jnp.concatenate([g0 @ right * stable, g1 @ right * stable], axis=1)
    left, sizes, _ = jnp.linalg.svd(images, full_matrices=False)
    return BlockSchur(left, right, n_stable, finite & (jnp.max(jnp.where(stable, 0.0, sizes)) < 1e-7))
