"""Differentiable root finding for steady states."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, ArrayLike, stop_gradient, while_loop, xp
from jaxdsge.compiler.rounding import with_disturbed_terms
from jaxdsge.engine.roots import Equations, Searching, root_of
from jaxdsge.engine.tape import Approach
from jaxdsge.errors import ModelError
from jaxdsge.jax_tools import select
from jaxdsge.lazy_jax import jax, lax
from jaxdsge.model.search import ROUNDING, Linearisation, first_root, with_derivatives

MAX_STEPS = 200
ACCEPTABLE = 1e-10  # a residual relative to its terms, if no step makes it smaller
# Multiples of a guess that are tried in turn if it fails.
_NEAR = (2.0, 0.5, 10.0, 0.1, 100.0, 0.01)
_FAR = tuple(10.0 ** (sign * power) for power in (4, 8, 12, 20, 30, 40) for sign in (1, -1))

# From a point, and a relative error in every term, to the residuals.
_Disturbed = Callable[[Array, Array], Array]


def find_root(
    function: Callable[[Array], Array | Sequence[Array]], guess: ArrayLike, *, max_step: float = np.inf
) -> Array:
    """Solve `function(x) = 0` by damped Newton steps, as in a model's `derived` or `steady_state`.

    At a root each residual is negligible beside the terms that it is made of, so units do not matter.
    Derivatives pass through the root to the parameters that `function` uses.

    Args:
        function: from a scalar or a vector of unknowns to as many residuals, written with JAX's functions.
            Several may come as a list.
        guess: where the search starts. If it fails, and no `max_step` is set, it starts again from multiples
            of the guess.
        max_step: the longest step to take.

    Returns:
        The root, in the shape of `guess`. It is NaN if none is found, which makes the log posterior -inf.

    Example:
        >>> round(float(jd.find_root(lambda x: x**2 - 2, 1.0)), 6)
        1.414214
    """
    start = xp.asarray(guess, float)
    refusal = ModelError("find_root needs a scalar or a vector of unknowns, and one residual for each.")
    if start.ndim > 1 or start.size == 0:
        raise refusal

    def equations(x: Array) -> list[Array]:
        residuals: Any = function(x.reshape(start.shape))
        if isinstance(residuals, list | tuple) and residuals and not any(map(np.ndim, residuals)):
            residuals = xp.stack(residuals)
        if getattr(residuals, "shape", None) != start.shape:
            raise refusal
        return [xp.ravel(residuals)]

    is_scalar, may_restart = start.size == 1, max_step == np.inf
    others = (_other_scalars if is_scalar else _other_vectors)(start.ravel()) if may_restart else []
    starts = xp.concatenate([start.reshape(1, -1), *others])
    # The last of a system's other starts is the guess again, for plain Newton steps.
    last = Approach.NEWTON if may_restart and not is_scalar else Approach.DESCENT
    approaches = (*[Approach.DESCENT] * (len(starts) - 1), last)
    searching = Searching("scalar" if is_scalar else "system", approaches, float(max_step))
    plain = functools.partial(_scalar_root if is_scalar else _vector_root, searching)
    return root_of(equations, xp.stack([starts, abs(starts)], axis=1), searching, plain).reshape(start.shape)


def _other_vectors(guess: Array) -> list[Array]:
    """Zeros, and unknowns that are equal, are where a Jacobian is most often singular."""
    uneven = 1 + 0.1 * np.sin(np.outer(np.arange(1, len(_NEAR) + 1), np.arange(1, len(guess) + 1)))
    return [xp.where(guess == 0, 0.2, guess) * uneven * np.array(_NEAR)[:, None], guess[None]]


def _other_scalars(guess: Array) -> list[Array]:
    """A guess of zero has no sign to keep. Zero itself comes last: it is often a root that nobody wants."""
    multiples = np.array([*_NEAR, *_FAR])
    around_zero = np.column_stack([multiples, -multiples]).ravel()[: len(multiples)] / 4
    return [xp.where(guess == 0, around_zero, guess * multiples)[:, None], xp.zeros((1, 1))]


def _vector_root(searching: Searching, equations: Equations, starts: Array) -> Array:
    function = with_disturbed_terms(lambda x: equations(x)[0], starts[0, 0])

    def linearise(x: ArrayLike) -> Linearisation:
        differentiated = jax.jacfwd(lambda both: (function(both[:-1], both[-1]),) * 2, has_aux=True)
        slopes, residuals = differentiated(xp.append(x, 0.0))
        return Linearisation(
            xp.asarray(x), residuals, slopes[:, :-1], abs(slopes[:, :-1]), abs(slopes[:, -1])
        )

    best, is_root = first_root(linearise, starts, searching.approaches, searching.max_step)
    return with_derivatives(lambda x: equations(x)[0], best._replace(x=xp.where(is_root, best.x, xp.nan)))


def _scalar_root(searching: Searching, equations: Equations, starts: Array) -> Array:
    def residual(x: Array) -> Array:
        return equations(x[None])[0][0]

    function, starts = with_disturbed_terms(residual, starts[0, 0, 0]), starts[:, 0, 0]
    root = while_loop(
        lambda state: xp.isnan(state[0]) & (state[1] < len(starts)),
        lambda state: (_newton(function, starts[state[1]], starts[0], searching.max_step), state[1] + 1),
        (xp.array(xp.nan), xp.array(0)),
    )[0]
    root = stop_gradient(root)  # JAX 0.12 can else try to differentiate the search, which is a loop
    return lax.custom_root(residual, root, lambda _, x: x, lambda linear, y: y / linear(xp.ones(())))[None]


class _Best(NamedTuple):
    """The point with the least residual so far."""

    x: Array
    residual: Array  # its absolute value
    step: Array  # Newton's, from there
    error: Array  # the residual relative to its terms


def _newton(function: _Disturbed, start: Array, guess: Array, max_step: float) -> Array:
    """Newton's method, with a step cut to a quarter until it gains; NaN unless it ends at a root."""

    def unsettled(state: tuple[_Best, Array, Array]) -> Array:
        best, move, count = state
        return (count == 0) | ((best.error > ROUNDING) & (best.x - move != best.x) & (count < MAX_STEPS))

    def improve(state: tuple[_Best, Array, Array]) -> tuple[_Best, Array, Array]:
        best, move, count = state
        x, zero, one = best.x - move, xp.zeros(()), xp.ones(())
        value, linear = jax.linearize(function, x, zero)
        slope = linear(one, zero)
        terms = abs(linear(zero, one)) + abs(slope * x)
        # Far out a function can be as good as zero without having a root, but then it is flat too.
        pinned = abs(value) + 1e-16 * terms < 1e-3 * abs(slope) * xp.maximum(
            abs(x), abs(guess) + (guess == 0)
        )
        exact = (value == 0) & (pinned | (x == guess) | (x == 0))
        step = xp.where(exact, 0.0, value / slope)
        error = xp.where(exact, 0.0, xp.where(pinned, abs(value) / terms, xp.inf))
        better = exact | ((abs(value) < best.residual) & xp.isfinite(step) & xp.isfinite(terms))
        best = select(better, _Best(x, abs(value), step, error), best)
        return best, xp.where(better, xp.clip(step, -max_step, max_step), move / 4), count + 1

    zero, infinity = xp.zeros(()), xp.full((), xp.inf, float)
    best = while_loop(unsettled, improve, (_Best(start, infinity, zero, infinity), zero, xp.array(0)))[0]
    return xp.where(best.error <= ACCEPTABLE, best.x - best.step, xp.nan)
