"""The part of a state that carries the unit roots of its transition matrix."""

import numpy as np

from jaxdsge.arrays import Array, at, custom_jvp, stop_gradient, while_loop, xp
from jaxdsge.arrays.loop_bodies import entry
from jaxdsge.engine.dense import inverse, inverse_and_log_det
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.jax_tools import replace_if, without_rounding
from jaxdsge.solvers.stein import solve_stein

UNIT_GAP = 1e-6  # a root whose modulus is this close to 1 is a unit root, as in Dynare
# Circles by which to split the roots, by their distance from 1. The odd digits keep them off round numbers.
_GAPS = np.array([2.3e-2, 1.7e-3, 1.3e-4, 1.1e-5, UNIT_GAP])
_MAX_SQUARINGS = 45
_ROUNDING = 1e-10


def unit_root_projector(transition: Array, units: Array) -> Array:
    """The projector on the invariant subspace of the unit roots, along that of the stable roots.

    `units` are the states' typical sizes, by which rounding error is told from small numbers.
    """
    change_of_units = units[:, None] / units
    return without_rounding(_projector(transition / change_of_units), _ROUNDING) * change_of_units


def rest_point(transition: Array, constant: Array, units: Array, stationary: Array) -> Array:
    """The `s(-1)` that puts `s = constant + transition s(-1)` at its mean, or at zero along roots of 1."""
    # Of the roots on the unit circle, this polynomial leaves there only those at 1.
    at_one = replace_if(
        ~stationary,
        lambda: unit_root_projector((transition + transition @ transition) / 2, units),
        xp.zeros_like(transition),
    )
    gap = xp.eye(len(constant)) - transition - at_one
    return inverse(gap / units[:, None]) @ (constant / units)


@custom_jvp
def _projector(transition: Array) -> Array:
    return Routine("projector", _by_splitting, [floats(*transition.shape)])(transition)[0]


def _by_splitting(transition: Array) -> list[Array]:
    """Rounding scatters a repeated root, so a circle close to it splits badly. The product of the scattered
    roots is still accurate, so take the smallest circle outside which that product has modulus 1.
    """

    def holds_stable_roots(state: tuple[Array, Array, Array]) -> Array:
        _, log_modulus, turn = state
        return ~(log_modulus > -UNIT_GAP) & (turn < len(_GAPS))

    def split(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        outside = _outside_unit_circle(transition / (1 - xp.asarray(_GAPS)[state[2]]))
        return outside, inverse_and_log_det(_along(outside, transition))[1], state[2] + 1

    first = xp.zeros_like(transition), xp.array(-xp.inf), xp.array(0)
    return [while_loop(holds_stable_roots, split, first)[0]]


def _along(projector: Array, transition: Array) -> Array:
    """`transition` on the projector's range, and the identity off it."""
    return transition @ projector + xp.eye(len(projector)) - projector


def _outside_unit_circle(matrix: Array) -> Array:
    """I less the limit of (I + matrix^(2^k))^-1, by an iteration that never forms the powers."""
    eye = xp.eye(len(matrix))

    def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        inside, _, count = state
        squared = inside @ inside
        settled = xp.max(xp.abs(squared - inside)) <= 1e-9 * xp.max(xp.abs(inside), initial=1.0)
        return squared @ inverse(2 * (squared - inside) + eye), settled, count + 1

    first = inverse(eye + matrix), xp.array(False), xp.array(0)
    return eye - while_loop(lambda state: ~state[1] & (state[2] < _MAX_SQUARINGS), square, first)[0]


@_projector.defjvp
def _projector_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The projector commutes with the transition, which gives a Stein equation for each of two blocks."""
    (transition,), (change,) = primals, tangents
    unit = _projector(transition)
    stable = xp.eye(len(unit)) - unit
    forward, backward = transition @ stable, unit @ inverse(_along(unit, transition))
    lower = solve_stein(forward, backward, stable @ change @ backward)
    upper = solve_stein(backward, forward, backward @ change @ stable)
    return unit, lower + upper


def basis_of(projector: Array) -> tuple[Array, Array]:
    """The projector with all but a basis among its columns set to zero, and which columns those are."""

    def take_largest(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Eliminating a diagonal entry leaves a projector of one rank less.
        rest, chosen = state
        j = xp.argmax(xp.where(chosen, -1.0, xp.abs(xp.diagonal(rest))))
        row, column = entry(rest, j), entry(rest.T, j)
        return rest - xp.outer(column, row) / entry(row, j), at(chosen)[j].set(True)

    def incomplete(state: tuple[Array, Array]) -> Array:
        return (xp.trace(state[0]) > 0.5) & ~state[1].all()

    first = stop_gradient(projector), xp.zeros(len(projector), bool)
    chosen = while_loop(incomplete, take_largest, first)[1]
    return projector * chosen, chosen
