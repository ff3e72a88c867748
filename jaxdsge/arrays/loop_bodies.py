"""For the bodies of loops: forms that XLA compiles better than the obvious ones, which NumPy takes."""

from jaxdsge.arrays.backend import Array, ArrayLike, on_numpy
from jaxdsge.arrays.standin import taken, updated
from jaxdsge.lazy_jax import jax, lax


def entry(table: ArrayLike, index: ArrayLike) -> Array:
    """`table[index]`. The index must be in range: a check would cost a kernel."""
    if on_numpy():
        return taken(table, index)
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)  # type: ignore[arg-type]


def with_entry(table: Array, index: ArrayLike, value: Array) -> Array:
    """`at(table)[index].set(value)`."""
    if on_numpy():
        return updated(table, index, value)
    return lax.dynamic_update_index_in_dim(table, value, index, 0, allow_negative_indices=False)


def transposed(matrix: Array) -> Array:
    """`matrix.T`, as a factor of a product. Folded into the product, it would take a slow routine."""
    return matrix.T if on_numpy() else lax.optimization_barrier(matrix.T)


def exact_quotient(top: Array, bottom: Array) -> Array:
    """`top / bottom`, which is 1 where they are equal. XLA would multiply by a broadcast reciprocal."""
    return top / (
        bottom if on_numpy() else lax.optimization_barrier(jax.numpy.broadcast_to(bottom, top.shape))
    )
