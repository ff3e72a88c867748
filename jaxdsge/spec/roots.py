"""Differentiable root finding for steady states."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxdsge.errors import ModelError

MAX_STEPS = 100
MAX_SEARCH_STEPS = 400
MAX_IDLE_STEPS = 30
SETTLED = 1e-10  # a Newton step this small, relative to the unknowns, is the last one
DAMPING = 1e-8  # directions in which the scaled Jacobian is smaller than this count as undetermined

# From a point to the residuals, the Jacobian, and the Jacobian's absolute value before terms cancel in it.
Linearisation = Callable[[Any], tuple[Any, Any, Any]]


def find_root(function: Callable[[Array], Array], guess: ArrayLike, *, max_step: float = jnp.inf) -> Array:
    """Solve `function(x) = 0`, for a scalar or a vector, by damped Newton steps of at most `max_step`.

    Derivatives pass through the root to whatever `function` closes over. Where no root is found the result
    is NaN, which makes the log posterior -inf.
    """
    start = jnp.asarray(guess, float)
    if start.ndim == 0:
        return lax.custom_root(
            function, start, lambda f, x: _scalar_root(f, x, max_step), lambda f, y: y / f(jnp.ones(()))
        )
    if start.ndim > 1 or jax.eval_shape(function, start).shape != start.shape:
        raise ModelError("find_root needs a scalar or a vector of unknowns, and one residual for each.")

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def linearise(x: Array) -> tuple[Array, Array, Array]:
            jacobian, residuals = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
            return residuals, jacobian, jnp.abs(jacobian)

        found = search(linearise, start, typical_sizes(start, jnp), jnp, max_step)
        return jnp.where(found.is_root, found.x, jnp.nan)

    def solve_tangent(linear: Callable[[Array], Array], target: Array) -> Array:
        jacobian = jax.jacfwd(linear)(jnp.zeros_like(start))
        return shortest_solution(jacobian, jnp.abs(jacobian), typical_sizes(start, jnp), target)

    return lax.custom_root(function, start, solve, solve_tangent)


def _scalar_root(function: Callable[[Array], Array], start: Array, max_step: float) -> Array:
    def unsettled(state: tuple[Array, ...]) -> Array:
        x, _, step, _, count = state
        return (count < MAX_STEPS) & (jnp.abs(step) > SETTLED * (1 + jnp.abs(x)))

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, size, step, move, count = state
        value, slope = jax.jvp(function, (x - move,), (jnp.ones(()),))
        better = jnp.abs(value) < size
        step = jnp.where(better, jnp.where(value == 0, 0.0, value / slope), step)
        return (
            jnp.where(better, x - move, x),
            jnp.where(better, jnp.abs(value), size),
            step,
            jnp.where(better, jnp.clip(step, -max_step, max_step), move / 4),
            count + 1,
        )

    first: tuple[Array, ...] = (start, jnp.array(jnp.inf), jnp.array(jnp.inf), jnp.zeros(()), jnp.array(0))
    x, _, step, _, count = lax.while_loop(unsettled, improve, first)
    return jnp.where(count < MAX_STEPS, x - step, jnp.nan)


def typical_sizes(x: Any, xp: Any) -> Any:
    """The size of each unknown; 1 for those that are zero but for rounding."""
    return xp.where(xp.abs(x) > 1e-13, xp.abs(x), 1.0)


def _scales(gross: Any, sizes: Any, xp: Any) -> tuple[Any, Any]:
    """Factors for rows and columns that take the units out of a Jacobian."""
    rows = gross @ sizes
    rows = 1 / xp.where(rows > 0, rows, 1.0)
    columns = xp.max(rows[:, None] * gross, axis=0)
    return rows, xp.where(columns > 0, 1 / xp.where(columns > 0, columns, 1.0), sizes)


def _damped_solve(matrix: Any, target: Any, xp: Any) -> Any:
    """Least squares with a small ridge, in a form that does not square the condition number."""
    ridge = DAMPING * xp.eye(len(matrix))
    system = xp.block([[ridge, matrix], [matrix.T, -ridge]])
    return xp.linalg.solve(system, xp.concatenate([target, xp.zeros_like(target)]))[len(matrix) :]


def shortest_solution(jacobian: Array, gross: Array, sizes: Array, target: Array) -> Array:
    """Solve `jacobian x = target`, without moving along the directions that a unit root leaves open."""
    rows, columns = _scales(*lax.stop_gradient((gross, sizes)), jnp)
    matrix, target = rows[:, None] * jacobian * columns, rows * target
    x = _damped_solve(matrix, target, jnp)
    return columns * (x + _damped_solve(matrix, target - matrix @ x, jnp))  # takes out the ridge's bias


class Found(NamedTuple):
    x: Any  # the best point reached
    gross: Any  # its linearisation's third part
    is_root: Any


class _Search(NamedTuple):
    x: Any
    residuals: Any
    jacobian: Any
    gross: Any
    radius: Any
    steps: Any
    idle: Any  # steps in a row that gained next to nothing
    done: Any


def search(linearise: Linearisation, start: Any, sizes: Any, xp: Any, max_step: float = np.inf) -> Found:
    """Powell's dogleg method on a scaled system.

    `xp` is NumPy or `jax.numpy`. `linearise` is called in one place, so that it is compiled once.
    """

    def advance(s: _Search) -> _Search:
        scale = xp.maximum(xp.abs(s.x), sizes)
        rows, columns = _scales(s.gross, scale, xp)
        matrix, residuals = rows[:, None] * s.jacobian * columns, rows * s.residuals
        newton = _damped_solve(matrix, -residuals, xp)
        step = _dogleg(matrix, residuals, newton, s.radius, xp)
        step = step / xp.maximum(1.0, xp.max(xp.abs(columns * step)) / max_step)
        x = s.x + columns * step
        trial = linearise(x)
        finite = xp.all(xp.isfinite(trial[0])) & xp.all(xp.isfinite(trial[2]))
        promised = residuals @ residuals - xp.sum((residuals + matrix @ step) ** 2)
        gained = residuals @ residuals - xp.sum((rows * trial[0]) ** 2)
        first, length = s.steps == 0, xp.linalg.norm(step)
        last = ~first & xp.all(xp.abs(columns * newton) <= SETTLED * scale)
        radius = xp.where(gained > 0.5 * promised, xp.maximum(s.radius, 2 * length), s.radius)
        radius = xp.where(finite & (gained > 0.1 * promised), radius, length / 2)
        accept = finite & (first | (gained > 1e-4 * promised))
        kept = (xp.where(accept, new, old) for new, old in zip((x, *trial), s[:4], strict=True))
        idle = xp.where(accept & (gained > 1e-3 * residuals @ residuals), 0, s.idle + 1)
        done = xp.where(first, ~finite, last | ~(radius > 1e-14) | (idle > MAX_IDLE_STEPS))
        return _Search(*kept, xp.where(first, s.radius, radius), s.steps + 1, idle, done)  # type: ignore[call-arg]

    def unfinished(s: _Search) -> Any:
        return ~s.done & (s.steps < MAX_SEARCH_STEPS)

    # With residuals of zero the first step stays at the start, and so evaluates it.
    n, zero = len(start), xp.array(0)
    state = _Search(start, xp.zeros(n), xp.eye(n), xp.eye(n), xp.array(np.inf), zero, zero, xp.array(False))
    if xp is np:
        while unfinished(state):
            state = advance(state)
    else:
        state = lax.while_loop(unfinished, advance, state)
    allowed = 1e-9 * state.gross @ xp.maximum(xp.abs(state.x), sizes)
    return Found(state.x, state.gross, (state.steps > 1) & xp.all(xp.abs(state.residuals) <= allowed))


def _dogleg(matrix: Any, residuals: Any, newton: Any, radius: Any, xp: Any) -> Any:
    """Where the path by steepest descent and on to the Newton step leaves the trusted region."""
    tiny = 1e-300
    descent = -matrix.T @ residuals
    descent = descent * (descent @ descent) / (xp.sum((matrix @ descent) ** 2) + tiny)
    descent = descent * xp.minimum(1.0, radius / (xp.linalg.norm(descent) + tiny))
    onward = newton - descent
    a, b, room = onward @ onward + tiny, descent @ onward, xp.maximum(radius**2 - descent @ descent, 0.0)
    return descent + xp.minimum(1.0, (xp.sqrt(b * b + a * room) - b) / a) * onward
