"""Stein and Lyapunov equations by doubling, with derivatives from the equations themselves."""

from jaxdsge.arrays import Array, linear_solve, stop_gradient, while_loop, xp
from jaxdsge.engine.primitive import STATUS, Routine, floats

# 2^32 terms settle a root of modulus 1 - 5e-9; anything nearer to 1 counts as a unit root.
MAX_DOUBLINGS = 32
NEGLIGIBLE = 1e-17

# Once the powers are negligible, the step after one that changes each entry by this share changes none.
SETTLED = 1e-9

# The sum so far, the two matrices' next powers, their size, whether the sum moved, and the doublings.
_Partial = tuple[Array, Array, Array, Array, Array, Array]


def _sum_series(left: Array, right: Array, first: Array) -> Array:
    """The sum of left^k first right^k over k >= 0; NaN unless it settles."""
    return Routine("stein", _doubled_sum, [floats(*first.shape)])(left, right, first)[0]


def _doubled_sum(left: Array, right: Array, first: Array) -> list[Array]:
    # A power can be small merely through the units of the variables that it links. That cannot hide a root,
    # so it is enough to go on until no entry moves, or well past the longest chain of links.
    enough_doublings = (8 * max(first.shape)).bit_length()

    def size_of(a: Array, b: Array) -> Array:
        return xp.sqrt(xp.sum(a * a) * xp.sum(b * b))

    def unsettled(state: _Partial) -> Array:
        *_, size, moved, count = state
        least = xp.where(moved & (count < enough_doublings), 0.0, NEGLIGIBLE)
        return (size > least) & (count < MAX_DOUBLINGS)

    def double(state: _Partial) -> _Partial:
        total, a, b, *_, count = state
        terms, a, b = a @ total @ b, a @ a, b @ b
        moved = xp.any(xp.abs(terms) > SETTLED * xp.abs(total))
        return total + terms, a, b, size_of(a, b), moved, count + 1

    start: _Partial = first, left, right, size_of(left, right), xp.array(True), xp.array(0)
    total, _, _, size, _, _ = while_loop(unsettled, double, start)
    return [xp.where(size <= NEGLIGIBLE, total, xp.nan)]


def is_stationary(transition: Array) -> Array:
    """Whether a power of `transition` shrinks every vector, soon enough for `solve_lyapunov` to settle."""
    return Routine("is_stationary", _powers_shrink, [STATUS], has_derivative=False)(transition)[0] != 0


def _powers_shrink(transition: Array) -> list[Array]:
    def unsettled(state: tuple[Array, Array]) -> Array:
        return (xp.sum(state[0] ** 2) > 0.25) & (state[1] < MAX_DOUBLINGS - 5)

    first = transition, xp.array(0)
    power, _ = while_loop(unsettled, lambda state: (state[0] @ state[0], state[1] + 1), first)
    return [xp.sum(power**2) <= 0.25]


def solve_stein(left: Array, right: Array, constant: Array) -> Array:
    """Solve `X = left X right + constant`; the two spectral radii must have a product below 1."""
    a, b = stop_gradient((left, right))
    return linear_solve(
        lambda x: x - left @ x @ right,
        constant,
        solve=lambda _, c: _sum_series(a, b, c),
        transpose_solve=lambda _, c: _sum_series(a.T, b.T, c),
    )


def solve_lyapunov(transition: Array, noise_cov: Array) -> tuple[Array, Array]:
    """The stationary covariance `P = T P T' + noise_cov`, and whether `T` is stationary at all."""
    cov = solve_stein(transition, transition.T, noise_cov)
    stationary = xp.all(xp.isfinite(cov))
    return xp.where(stationary, (cov + cov.T) / 2, 0.0), stationary
