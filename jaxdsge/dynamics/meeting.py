"""Shocks that meet conditions in any dynamics: a linear solver, repeated along its own last path."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeVar

from jaxdsge.arrays import Array, stop_gradient, tree, xp
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import repeated, select, status_unless
from jaxdsge.status import Status

if TYPE_CHECKING:
    from jaxdsge.dynamics.linear import Linear
    from jaxdsge.dynamics.protocol import Dynamics

MAX_ROUNDS, _MAX_HALVINGS = 60, 16
_SETTLED = 1e-10  # of the largest disturbance, in standard deviations
_SHORTEST_STEP = 0.1


class Attempt(Protocol):
    """Shocks that meet some conditions in a linear system."""

    @property
    def disturbances(self) -> Disturbances: ...

    @property
    def announced(self) -> Array | None:
        """(period, shock): the part of the shocks that agents know from the first period, if any."""

    @property
    def is_stuck(self) -> Array:
        """Whether no shocks could meet them there."""


Found = TypeVar("Found", bound=Attempt)
Solver: TypeAlias = Callable[["Linear", Found], Found]  # it is also given what it found last
Point: TypeAlias = tuple[Disturbances, Array | None]  # with the announced part of the shocks


class _Round(NamedTuple):
    found: Any
    point: Point  # where to linearise next
    origin: Point  # the last one from which a step was taken
    gap: Array  # from there to what was found, in standard deviations
    was_stuck: Array
    steps: Array
    halvings: Array
    is_over: Array


def met(dynamics: "Dynamics", solve: Solver[Found], guess: Found, expected: bool) -> tuple[Found, Array]:
    """Gauss-Newton steps, until the solver finds the very shocks along whose path it was given the slopes."""
    system, initial = dynamics.system, guess.disturbances.initial
    shock_sd = xp.sqrt(xp.max(xp.diagonal(stop_gradient(system.shock_cov), axis1=1, axis2=2), axis=0))
    state_sd = xp.sqrt(abs(xp.diagonal(stop_gradient(system.start.cov))))

    def standardised(point: Point, beside: Point) -> Array:
        """What has no variance counts against its own size."""
        (states, shocks), (own_states, own_shocks) = stop_gradient((point[0], beside[0]))
        by_shock = xp.where(shock_sd > 0, shock_sd, xp.max(abs(own_shocks), axis=0))
        by_state = xp.maximum(state_sd, xp.max(abs(own_states), initial=0.0))
        parts = shocks / xp.where(by_shock > 0, by_shock, 1.0), states / xp.where(by_state > 0, by_state, 1.0)
        return xp.concatenate([part.ravel() for part in parts])

    def advance(last: _Round) -> _Round:
        linear = dynamics.steerable(*last.point, expected, last.was_stuck)
        found = solve(linear, last.found)
        goal = found.disturbances, found.announced
        gap = standardised(_between(last.point, goal, 1.0, 0.0), goal)
        size = xp.maximum(xp.max(abs(standardised(goal, goal))), 1.0)
        moved = standardised(_between(last.origin, last.point, 1.0, 0.0), goal)
        # Only a second round shows that the derivatives have settled too.
        is_over = ~(xp.max(abs(gap)) > _SETTLED * size) & (last.steps > 0)
        point = _between(last.point, goal, _step_length(moved, gap - last.gap))
        stepped = _Round(
            found, point, last.point, gap, xp.array(False), last.steps + 1, last.halvings, is_over
        )
        stuck = last._replace(found=found, was_stuck=xp.array(True), is_over=last.was_stuck)
        # A step may overshoot to shocks for which there is no path, as in a deflationary spiral.
        halved = last._replace(point=_between(last.origin, last.point, 0.5), halvings=last.halvings + 1)
        overshot = (linear.system.status != 0) & (last.steps > 0)
        return select(overshot, halved, select(found.is_stuck, stuck, stepped))

    start = guess.disturbances, guess.announced
    nothing = xp.zeros(guess.disturbances.shocks.size + initial.size)
    first = _Round(
        guess, start, start, nothing, xp.array(False), xp.array(0), xp.array(0), system.status != 0
    )
    last = repeated(lambda each: ~each.is_over & (each.halvings < _MAX_HALVINGS), advance, first, MAX_ROUNDS)
    return last.found, status_unless(last.is_over, Status.UNSETTLED_SHOCKS)


def _between(start: Point, end: Point, share: Array | float, kept: float = 1.0) -> Point:
    """With `kept` at zero, the way there alone."""
    return tree.map(lambda a, b: kept * a + share * (b - a), start, end)


def _step_length(moved: Array, change: Array) -> Array:
    """The share of a full step that a secant suggests, given how the last move changed the gap.

    It is 1 where the solver found the same twice, and a half where it swings between two answers.
    """
    along, squares = -xp.sum(moved * change), xp.sum(change**2)
    return xp.where(along > 0, xp.clip(along / xp.where(along > 0, squares, 1.0), _SHORTEST_STEP, 1.0), 1.0)
