"""The most likely shocks that meet conditions, which may be ranges (Waggoner and Zha 1999).

Conditions are linear in standard normal shocks. With that matrix as `root @ basis.T`, the conditioned values
are `root @ w` for standard normal `w`, and the shocks change by `basis @ w`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.engine.dense import inverse

_SWEEPS = 30


class Factored(NamedTuple):
    basis: Array  # (shock, condition), orthonormal
    root: Array  # lower triangular

    @classmethod
    def of(cls, responses: Array) -> "Factored":
        basis, upper = jnp.linalg.qr(responses.T)
        return cls(basis, upper.T)


def most_likely(root: Array, low: Array, high: Array, is_range: np.ndarray) -> Array:
    """The shortest `w` with `low <= root @ w <= high`."""
    whiten = inverse(root)
    if not is_range.any():
        return whiten @ low
    scale = 1 / lax.stop_gradient(jnp.linalg.norm(root, axis=1))
    rows, low, high = scale[:, None] * root, scale * low, scale * high

    def solved(side: Array, rows: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """`side` is -1 or 1 for a value held at its lower or upper end, and 0 for one that is free."""
        held = side != 0
        ends = jnp.where(side < 0, low, jnp.where(side > 0, high, 0.0))
        pushes = inverse(jnp.where(held[:, None] & held, rows @ rows.T, np.eye(len(rows)))) @ ends
        return pushes @ rows, pushes

    fixed = lax.stop_gradient((rows, low, high))

    def pivot(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Changing only the first wrong one cannot cycle (Murty 1974).
        side, (rows, low, high) = state[0], fixed
        w, pushes = solved(side, rows, low, high)
        outside = (rows @ w > high + 1e-12).astype(int) - (rows @ w < low - 1e-12)
        wanted = jnp.where(is_range, jnp.where(side == 0, outside, side * (pushes * side <= 1e-12)), side)
        first = jnp.argmax(wanted != side)
        return side.at[first].set(wanted[first]), jnp.any(wanted != side), state[2] + 1

    start = jnp.where(is_range, 0, -1), jnp.array(True), jnp.array(0)
    side, unsettled, _ = lax.while_loop(lambda s: s[1] & (s[2] < 100 + len(root) ** 2), pivot, start)
    return jnp.where(unsettled, jnp.nan, solved(side, rows, low, high)[0])


def drawn_within(key: Array, root: Array, low: Array, high: Array, is_range: np.ndarray) -> Array:
    """A draw of `w` given `low <= root @ w <= high`, by Gibbs sampling from the most likely one.

    It moves by turns along each value alone, which suits narrow ranges, and along independent directions.
    """
    start = most_likely(root, low, high, is_range)
    if not is_range.any():
        return start
    alone = inverse(root)[:, is_range]
    directions = jnp.concatenate([alone / jnp.linalg.norm(alone, axis=0), jnp.linalg.qr(alone)[0]], axis=1).T
    rows, low, high = root[is_range], low[is_range], high[is_range]

    def move(w: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        direction, key = directions[turn[0]], turn[1]
        slopes, here = rows @ direction, w @ direction
        moves = jnp.abs(slopes) > 1e-12 * jnp.linalg.norm(rows, axis=1)
        ends = (jnp.stack([low, high]) - rows @ w) / jnp.where(moves, slopes, 1.0)
        least = jnp.minimum(jnp.max(jnp.where(moves, ends.min(axis=0), -jnp.inf)), 0.0)
        most = jnp.maximum(jnp.min(jnp.where(moves, ends.max(axis=0), jnp.inf)), 0.0)
        return w + (_truncated_normal(key, here + least, here + most) - here) * direction, None

    turns = jnp.tile(np.arange(len(directions)), _SWEEPS)
    return lax.scan(move, start, (turns, jax.random.split(key, len(turns))))[0]


def _truncated_normal(key: Array, low: Array, high: Array) -> Array:
    """Inverted in the left tail, where probabilities keep their digits."""
    sign = jnp.where(low > 0, -1.0, 1.0)
    ends = jnp.sort(sign * jnp.stack([low, high]))
    below, above = jax.scipy.special.ndtr(ends)
    drawn = jax.scipy.special.ndtri(below + (above - below) * jax.random.uniform(key, minval=1e-16))
    return sign * jnp.clip(jnp.where(above > 1e-290, drawn, ends[1]), *ends)
