"""Small dense solves in few XLA operations, whose number, more than the arithmetic, sets their cost."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def _eliminate(a: Array, b: Array) -> tuple[Array, Array]:
    """The solution and the pivots. Factorising [a b] whole swaps b's rows too, which saves a loop."""
    n = a.shape[-1]
    if n == 0:
        return b, jnp.ones(a.shape[:-1])
    factors = lax.linalg.lu(jnp.concatenate([a, b], axis=-1))[0]
    upper = factors[..., :n]
    solution = lax.linalg.triangular_solve(upper, factors[..., n:], left_side=True, lower=False)
    return solution, jnp.diagonal(upper, axis1=-2, axis2=-1)


def solve(a: Array, b: Array) -> Array:
    """Solve `a x = b` for a matrix `b`, where no derivative is needed."""
    return _eliminate(a, b)[0]


@jax.custom_jvp
def inverse_and_log_det(a: Array) -> tuple[Array, Array]:
    """The inverse and log |det|, over leading axes. Their derivatives take products alone."""
    inverse, pivots = _eliminate(a, jnp.broadcast_to(jnp.eye(a.shape[-1]), a.shape))
    return inverse, jnp.sum(jnp.log(jnp.abs(pivots)), axis=-1)


@inverse_and_log_det.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    inverse, log_det = inverse_and_log_det(*primals)
    (change,) = tangents
    return (inverse, log_det), (-inverse @ change @ inverse, jnp.sum(inverse.mT * change, axis=(-2, -1)))


def inverse(a: Array) -> Array:
    return inverse_and_log_det(a)[0]
