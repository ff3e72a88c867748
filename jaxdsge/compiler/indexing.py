"""Entries and transposes for the bodies of loops. Indices must be in range: a check would cost a kernel."""

from jax import Array, lax
from jax.typing import ArrayLike


def entry(table: ArrayLike, index: ArrayLike) -> Array:
    """`table[index]`."""
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)  # type: ignore[arg-type]


def with_entry(table: Array, index: ArrayLike, value: Array) -> Array:
    """`table.at[index].set(value)`."""
    return lax.dynamic_update_index_in_dim(table, value, index, 0, allow_negative_indices=False)


def transposed(matrix: Array) -> Array:
    """`matrix.T`, as a factor of a product. Folded into the product, it would take a slow routine."""
    return lax.optimization_barrier(matrix.T)
