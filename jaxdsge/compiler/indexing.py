"""Entries and transposes for the bodies of loops. Indices must be in range: a check would cost a kernel."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxdsge.compiler.fusion import as_one_kernel


def entry(table: ArrayLike, index: ArrayLike) -> Array:
    """`table[index]`."""
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)  # type: ignore[arg-type]


def with_entry(table: Array, index: ArrayLike, value: Array) -> Array:
    """`table.at[index].set(value)`."""
    return lax.dynamic_update_index_in_dim(table, value, index, 0, allow_negative_indices=False)


def added_to_entry(table: Array, index: ArrayLike, value: Array) -> Array:
    """`table.at[index].add(value)`."""
    return table + value if len(table) == 1 else with_entry(table, index, entry(table, index) + value)


def rows_of(table: Array, indices: ArrayLike) -> Array:
    """`table[indices]` of a matrix. XLA would share a few rows of a large table among threads."""

    def gather(table: Array, indices: Array) -> list[Array]:
        axes = lax.GatherDimensionNumbers((1,), (0,), (0,))
        return [lax.gather(table, indices, axes, (1, table.shape[1]), mode="promise_in_bounds")]

    indices = jnp.asarray(indices)
    (rows,) = as_one_kernel(gather, [table, indices.reshape(-1, 1)], [(indices.size, table.shape[1])])
    return rows.reshape(*indices.shape, -1)


def transposed(matrix: Array) -> Array:
    """`matrix.T`, as a factor of a product. Folded into the product, it would take a slow routine."""
    return lax.optimization_barrier(matrix.T)
