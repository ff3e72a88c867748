"""Stein and Lyapunov equations by doubling, with derivatives from the equations themselves."""

import jax.numpy as jnp
from jax import Array, lax

from jaxdsge.compiler.indexing import transposed

# 2^32 terms settle a root of modulus 1 - 5e-9; anything nearer to 1 counts as a unit root.
MAX_DOUBLINGS = 32
NEGLIGIBLE = 1e-17

# Once the powers are negligible, the step after one that changes each entry by this share changes none.
SETTLED = 1e-9

# The sum so far, the two matrices' next powers, their size, whether the sum moved, and the doublings.
_Partial = tuple[Array, Array, Array | None, Array, Array, Array]


def _sum_series(left: Array, right: Array | None, first: Array) -> Array:
    """The sum of left^k first right^k over k >= 0; NaN unless it settles. No `right` means left'."""
    # A power can be small merely through the units of the variables that it links. That cannot hide a root,
    # so it is enough to go on until no entry moves, or well past the longest chain of links.
    enough_doublings = (8 * max(first.shape)).bit_length()

    def size_of(a: Array, b: Array | None) -> Array:
        return jnp.sum(a * a) if b is None else jnp.sqrt(jnp.sum(a * a) * jnp.sum(b * b))

    def unsettled(state: _Partial) -> Array:
        *_, size, moved, count = state
        return (size > jnp.where(moved & (count < enough_doublings), 0.0, NEGLIGIBLE)) & (
            count < MAX_DOUBLINGS
        )

    def double(state: _Partial) -> _Partial:
        total, a, b, *_, count = state
        terms = a @ total @ (transposed(a) if b is None else b)
        a, b = a @ a, None if b is None else b @ b
        return (
            total + terms,
            a,
            b,
            size_of(a, b),
            jnp.any(jnp.abs(terms) > SETTLED * jnp.abs(total)),
            count + 1,
        )

    start: _Partial = first, left, right, size_of(left, right), jnp.array(True), jnp.array(0)
    total, _, _, size, _, _ = lax.while_loop(unsettled, double, start)
    return jnp.where(size <= NEGLIGIBLE, total, jnp.nan)


def is_stationary(transition: Array) -> Array:
    """Whether a power of `transition` shrinks every vector, soon enough for `solve_lyapunov` to settle."""

    def unsettled(state: tuple[Array, Array]) -> Array:
        return (jnp.sum(state[0] ** 2) > 0.25) & (state[1] < MAX_DOUBLINGS - 5)

    first = transition, jnp.array(0)
    power, _ = lax.while_loop(unsettled, lambda state: (state[0] @ state[0], state[1] + 1), first)
    return jnp.sum(power**2) <= 0.25


def solve_stein(left: Array, right: Array, constant: Array) -> Array:
    """Solve `X = left X right + constant`; the two spectral radii must have a product below 1."""
    a, b = lax.stop_gradient((left, right))
    return lax.custom_linear_solve(
        lambda x: x - left @ x @ right,
        constant,
        solve=lambda _, c: _sum_series(a, b, c),
        transpose_solve=lambda _, c: _sum_series(a.T, b.T, c),
    )


def solve_lyapunov(transition: Array, noise_cov: Array) -> tuple[Array, Array]:
    """The stationary covariance `P = T P T' + noise_cov`, and whether `T` is stationary at all."""
    a = lax.stop_gradient(transition)
    cov = lax.custom_linear_solve(
        lambda x: x - transition @ x @ transition.T,
        noise_cov,
        solve=lambda _, c: _sum_series(a, None, c),
        transpose_solve=lambda _, c: _sum_series(a.T, None, c),
    )
    stationary = jnp.all(jnp.isfinite(cov))
    return jnp.where(stationary, (cov + cov.T) / 2, 0.0), stationary
