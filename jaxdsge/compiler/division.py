"""Division that XLA leaves alone."""

import jax.numpy as jnp
from jax import Array, lax


def exact_quotient(top: Array, bottom: Array) -> Array:
    """`top / bottom`, which is 1 where they are equal. XLA would multiply by a broadcast reciprocal."""
    return top / lax.optimization_barrier(jnp.broadcast_to(bottom, top.shape))
