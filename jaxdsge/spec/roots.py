"""Differentiable root finding for steady states."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

MAX_STEPS = 100


def find_root(function: Callable[[Array], Array], guess: ArrayLike, *, max_step: float = jnp.inf) -> Array:
    """Solve `function(x) = 0`, for a scalar or a vector, by Newton steps of at most `max_step` from `guess`.

    Derivatives pass through the root to whatever `function` closes over. Where no root is found the result
    is NaN, which makes the log posterior -inf.
    """
    start = jnp.asarray(guess, float)

    def solve_linear(linear: Callable[[Array], Array], target: Array) -> Array:
        if start.ndim == 0:
            return target / linear(jnp.ones(()))
        return jnp.linalg.solve(jax.jacfwd(linear)(target), target)

    def newton(function: Callable[[Array], Array], start: Array) -> Array:
        def unsettled(state: tuple[Array, Array, Array]) -> Array:
            x, step, count = state
            return (count < MAX_STEPS) & jnp.any(jnp.abs(step) > 1e-10 * (1 + jnp.abs(x)))

        def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, _, count = state
            value, linear = jax.linearize(function, x)
            step = solve_linear(linear, value)
            return x - step * jnp.minimum(1, max_step / jnp.max(jnp.abs(step))), step, count + 1

        root, _, count = lax.while_loop(
            unsettled, improve, (start, jnp.full_like(start, jnp.inf), jnp.array(0))
        )
        return jnp.where((count < MAX_STEPS) & jnp.all(jnp.isfinite(root)), root, jnp.nan)

    return lax.custom_root(function, start, newton, solve_linear)
