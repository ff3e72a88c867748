"""The search for a root of several equations, in NumPy or in JAX, whatever their units."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from jaxdsge.arrays import Array, stop_gradient, while_loop, xp
from jaxdsge.engine.tape import Approach
from jaxdsge.lazy_jax import jax, lax
from jaxdsge.scaling import equilibrate

MAX_STEPS, MAX_IDLE_STEPS, MAX_ROUNDS, MAX_NEWTON_STEPS = 500, 30, 12, 12
MAX_STEPS_IN_LOGS, LONGEST_IN_LOGS = 60, 2.0
SETTLED = 1e-10  # a Newton step this small, relative to the unknowns, is the last one
DAMPING = 1e-8  # directions in which the scaled Jacobian is smaller than this count as undetermined
MAX_CONDITION = 1e9  # of a Jacobian that plain Newton steps may invert, in the best units
# Residuals relative to their terms: those that end a search, and those that pass when it can do no better.
ROUNDING, ACCEPTABLE = 1e-12, 1e-9

Numbers: TypeAlias = Array | np.ndarray
State = TypeVar("State")


def _absolute(values: Numbers) -> Numbers:
    return cast(Numbers, abs(values))


class Linearisation(NamedTuple):
    """Equations at the point `x`."""

    x: Numbers
    residuals: Numbers
    jacobian: Numbers
    gross: Numbers  # the Jacobian's absolute value before anything cancels in it
    other_terms: Numbers  # the size of what the slopes do not show, such as constants

    @property
    def terms(self) -> Numbers:
        """The size of each equation's terms."""
        return self.other_terms + self.gross @ _absolute(self.x)

    def holds(self, tolerance: float) -> Numbers:
        return (_absolute(self.residuals) <= tolerance * self.terms) & (self.terms < np.inf)


class Found(NamedTuple):
    best: Linearisation
    is_root: Numbers
    sizes: Numbers  # those with which the search began, with none left unknown


def repeat(
    unfinished: Callable[[State], Numbers], step: Callable[[State], State], state: State, xp: ModuleType
) -> State:
    """`lax.while_loop`, or its like if `xp` is NumPy."""
    if xp is not np:
        return while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def _choose(condition: Numbers, new: Linearisation, old: Linearisation, xp: ModuleType) -> Linearisation:
    return Linearisation(*(xp.where(condition, a, b) for a, b in zip(new, old, strict=True)))


def _placeholder(start: Numbers, xp: ModuleType) -> Linearisation:
    """With residuals of zero the first step stays at the start, and so evaluates it."""
    n = len(start)
    return Linearisation(start, xp.zeros(n), xp.eye(n), xp.eye(n), xp.zeros(n))


class _Round(NamedTuple):
    found: Found
    start: Numbers
    sizes: Numbers
    rounds: Numbers
    steps: Numbers
    done: Numbers


def search(
    linearise: Callable[[Numbers], Linearisation],
    start: Numbers,
    sizes: Numbers,
    xp: ModuleType,
    max_step: float = np.inf,
    approach: Approach | Array = Approach.DESCENT,
) -> Found:
    """A root, or the best point reached. `xp` is NumPy or `jax.numpy`.

    `sizes` are the unknowns' orders of magnitude, or 0 where the equations must tell. A descent finds each
    unknown to a small share of its size. That is not enough for one that turns out far smaller, so the
    descent is repeated with the sizes that it found. An unknown that has all but vanished starts that round
    from zero, and stays there if the equations then hold.

    A descent is blind to an unknown whose size is far too small, such as one that is zero but for rounding at
    the start and then has to move. Plain Newton steps need no sizes, so they can come first. Both run
    into the wall at zero if a positive level must fall by orders of magnitude, which steps in logs do not.
    """
    is_limit: Numbers | bool = False
    in_logs = xp.array(approach == Approach.IN_LOGS)
    if approach is not Approach.DESCENT:
        start, is_limit = _newton_limit(linearise, start, sizes, approach, xp)
        sizes = xp.where(in_logs, xp.abs(start), sizes)

    def another_round(last: _Round) -> _Round:
        first = last.rounds == 0
        descent = _descend(linearise, last.start, last.sizes, last.steps, ~first | is_limit, xp, max_step)
        finite = descent.steps > 0
        best = _choose(finite, descent.at, last.found.best, xp)
        is_root = xp.where(finite, xp.all(best.holds(ACCEPTABLE)), last.found.is_root)
        found = Found(best, is_root, xp.where(first, descent.sizes, last.found.sizes))
        shares = xp.abs(best.x) / descent.sizes
        vanished = finite & (shares > 0) & (shares <= ROUNDING)
        exact = xp.all(best.holds(ROUNDING)) & ~xp.any(vanished)
        hopeless = ~descent.settled & ~xp.any((shares > 0) & (shares < 1e-3))
        start = xp.where(vanished, 0.0, best.x)
        steps = xp.maximum(descent.steps, last.steps)
        done = xp.where(finite, exact | hopeless, first) | (steps >= MAX_STEPS)
        return _Round(found, start, xp.abs(start), last.rounds + 1, steps, done)

    no, zero = xp.array(False), xp.array(0)
    state = _Round(
        Found(_placeholder(start, xp), no, sizes), start, sizes, zero, zero, in_logs & ~xp.array(is_limit)
    )
    return repeat(lambda last: ~last.done & (last.rounds < MAX_ROUNDS), another_round, state, xp).found


def first_root(
    linearise: Callable[[Numbers], Linearisation],
    starts: Array,
    approaches: Sequence[Approach],
    max_step: float = np.inf,
) -> tuple[Linearisation, Numbers]:
    """In JAX, search from each of `starts` (start, point and sizes, unknown) until one ends at a root."""

    def attempt(state: tuple[Linearisation, Numbers, Array]) -> tuple[Linearisation, Numbers, Array]:
        best, _, turn = state
        (start, sizes), approach = starts[turn], xp.array(approaches)[turn]
        found = search(linearise, start, sizes, xp, max_step, approach if any(approaches) else approaches[0])
        best = _choose(found.is_root | (approach != Approach.IN_LOGS), found.best, best, xp)
        return best, found.is_root, turn + 1

    untried: tuple[Linearisation, Numbers, Array] = (
        _placeholder(starts[0, 0], xp),
        xp.array(False),
        xp.array(0),
    )
    return while_loop(lambda state: ~state[1] & (state[2] < len(starts)), attempt, untried)[:2]


class _Newton(NamedTuple):
    x: Numbers
    step: Numbers
    steps: Numbers
    settled: Numbers
    done: Numbers


def _newton_limit(
    linearise: Callable[[Numbers], Linearisation],
    start: Numbers,
    sizes: Numbers,
    approach: Approach | Array,
    xp: ModuleType,
) -> tuple[Numbers, Numbers]:
    """Where plain Newton steps come to rest, if each is shorter than the last, or else `start`; and which.

    In logs the steps need not shrink, but none is longer than `LONGEST_IN_LOGS`.
    """
    in_logs = xp.array(approach == Approach.IN_LOGS)
    is_logged = in_logs & (start > SETTLED * sizes)

    def advance(last: _Newton) -> _Newton:
        at = linearise(last.x)
        scale = xp.where(is_logged, at.x, xp.maximum(xp.abs(at.x), _completed(sizes, at, xp)))
        rows, columns = _scales(at.gross, scale, xp)
        inverse = columns[:, None] * _inverse(rows[:, None] * at.jacobian * columns, xp) * rows
        step, is_regular = inverse @ at.residuals, xp.sum(at.gross * xp.abs(inverse.T)) < MAX_CONDITION
        settled = is_regular & xp.all(xp.abs(step) <= SETTLED * scale + ROUNDING * xp.abs(inverse) @ at.terms)
        shrinks = xp.max(xp.abs(step) / scale) < xp.max(xp.abs(last.step) / scale)
        step = step / xp.maximum(1.0, xp.max(is_logged * xp.abs(step) / scale) / LONGEST_IN_LOGS)
        x = xp.where(is_logged, at.x * xp.exp(-step / scale), at.x - step)
        x = xp.where(settled & (xp.abs(x) <= ROUNDING * scale), 0.0, x)
        most = xp.where(in_logs, MAX_STEPS_IN_LOGS, MAX_NEWTON_STEPS)
        done = settled | ~(is_regular & (shrinks | in_logs)) | (last.steps + 1 >= most)
        return _Newton(x, step, last.steps + 1, settled, done)

    first = _Newton(
        start,
        xp.full(len(start), np.inf, float),
        xp.array(0),
        xp.array(False),
        xp.array(approach == Approach.DESCENT),
    )
    end = repeat(lambda state: ~state.done, advance, first, xp)
    return xp.where(end.settled, end.x, start), end.settled


def _inverse(matrix: Numbers, xp: ModuleType) -> Numbers:
    try:
        return xp.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


class _Descent(NamedTuple):
    at: Linearisation
    sizes: Numbers
    radius: Numbers
    steps: Numbers  # with those of earlier rounds; 0 until the equations have been found finite
    idle: Numbers  # steps in a row that gained next to nothing
    settled: Numbers
    done: Numbers


def _descend(
    linearise: Callable[[Numbers], Linearisation],
    start: Numbers,
    sizes: Numbers,
    earlier_steps: Numbers,
    start_may_do: Numbers,
    xp: ModuleType,
    max_step: float,
) -> _Descent:
    """Powell's dogleg method on a scaled system. `linearise` is called in one place, to be compiled once."""

    def advance(state: _Descent) -> _Descent:
        at, first = state.at, state.steps == 0
        scale = xp.maximum(xp.abs(at.x), state.sizes)
        rows, columns = _scales(at.gross, scale, xp)
        matrix, residuals = rows[:, None] * at.jacobian * columns, rows * at.residuals
        newton = _damped_solve(matrix, -residuals, xp)
        step = _dogleg(matrix, residuals, newton, state.radius, xp)
        step = step / xp.maximum(1.0, xp.max(xp.abs(columns * step)) / max_step)

        trial = linearise(at.x + columns * step)
        finite = xp.all(xp.isfinite(trial.residuals)) & xp.all(xp.isfinite(trial.gross))
        error, length = residuals @ residuals, xp.linalg.norm(step)
        promised = error - xp.sum((residuals + matrix @ step) ** 2)
        gained = error - xp.sum((rows * trial.residuals) ** 2)
        radius = xp.where(gained > 0.5 * promised, xp.maximum(state.radius, 2 * length), state.radius)
        radius = xp.where(finite & (gained > 0.1 * promised), radius, length / 2)
        settled = xp.where(
            first,
            start_may_do & xp.all(trial.holds(ROUNDING)),
            xp.all(xp.abs(columns * newton) <= SETTLED * scale),
        )
        # What a last step gains can be lost in the rounding of other equations.
        accept = finite & (first | (gained > 1e-4 * promised) | (settled & (error < SETTLED**2)))
        idle = xp.where(accept & (gained > 1e-3 * error), 0, state.idle + 1)
        stuck = xp.where(first, ~finite, ~(radius > 1e-14) | (idle > MAX_IDLE_STEPS))
        at = _choose(accept, trial, at, xp)
        steps = xp.where(first, finite * (earlier_steps + 1), state.steps + 1)
        return _Descent(
            at=at,
            sizes=_completed(state.sizes, at, xp),
            radius=xp.where(first, state.radius, radius),
            steps=steps,
            idle=idle,
            settled=settled,
            done=settled | stuck | (steps >= MAX_STEPS),
        )

    no, zero = xp.array(False), xp.array(0)
    state = _Descent(_placeholder(start, xp), sizes, xp.array(np.inf), zero, zero, no, no)
    return repeat(lambda state: ~state.done, advance, state, xp)


def room(terms: Numbers, gross: Numbers, xp: ModuleType) -> Numbers:
    """How large each unknown can be before it outweighs an equation's `terms`; 0 if it meets none."""
    counted = (gross > 0) & (terms[:, None] > 0)
    least = xp.min(xp.where(counted, terms[:, None] / xp.where(counted, gross, 1.0), np.inf), axis=0)
    return xp.where(least < np.inf, least, 0.0)


def _completed(sizes: Numbers, at: Linearisation, xp: ModuleType) -> Numbers:
    """Each size of 0 replaced by one from the equations that the unknown shares with the others."""

    def spread(state: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        known = state[0]
        more = xp.where(
            known > 0, known, room(at.other_terms + xp.abs(at.residuals) + at.gross @ known, at.gross, xp)
        )
        return more, xp.any(more > known) & xp.any(more == 0)

    sizes = repeat(lambda state: state[1], spread, (sizes, xp.any(sizes == 0)), xp)[0]
    return xp.where(sizes > 0, sizes, 1.0)


def _scales(gross: Numbers, sizes: Numbers, xp: ModuleType) -> tuple[Numbers, Numbers]:
    """Factors for rows and columns that take the units out of a Jacobian."""
    rows = gross @ sizes
    rows = 1 / xp.where(rows > 0, rows, 1.0)
    columns = xp.max(rows[:, None] * gross, axis=0)
    return rows, xp.where(columns > 0, 1 / xp.where(columns > 0, columns, 1.0), sizes)


def _damped_solve(matrix: Numbers, target: Numbers, xp: ModuleType) -> Numbers:
    """Least squares with a small ridge, in a form that does not square the condition number."""
    ridge = DAMPING * xp.eye(len(matrix))
    system = xp.block([[ridge, matrix], [matrix.T, -ridge]])
    return xp.linalg.solve(system, xp.concatenate([target, xp.zeros_like(target)]))[len(matrix) :]


def _dogleg(matrix: Numbers, residuals: Numbers, newton: Numbers, radius: Numbers, xp: ModuleType) -> Numbers:
    """Where the path by steepest descent and on to the Newton step leaves the trusted region."""
    tiny = 1e-300
    descent = -matrix.T @ residuals
    descent = descent * (descent @ descent) / (xp.sum((matrix @ descent) ** 2) + tiny)
    descent = descent * xp.minimum(1.0, radius / (xp.linalg.norm(descent) + tiny))
    onward = newton - descent
    a, b, left = onward @ onward + tiny, descent @ onward, xp.maximum(radius**2 - descent @ descent, 0.0)
    return descent + xp.minimum(1.0, (xp.sqrt(b * b + a * left) - b) / a) * onward


def with_derivatives(function: Callable[[Array], Array], root: Linearisation) -> Array:
    """`root.x`, with the derivatives that `function(x) = 0` implies in what `function` closes over.

    They do not move along the directions that a unit root leaves open.
    """
    root = stop_gradient(root)

    def solve_tangent(linear: Callable[[Array], Array], target: Array) -> Array:
        # A level near zero says nothing about how far the unknown can move.
        units = equilibrate(xp.asarray(root.gross), xp.asarray(root.terms), always=True)[1]
        rows, columns = _scales(
            root.gross, xp.where(xp.abs(root.x) > 1e-4 * units, xp.abs(root.x), units), xp
        )
        matrix, scaled = rows[:, None] * jax.jacfwd(linear)(xp.zeros_like(target)) * columns, rows * target
        change = _damped_solve(matrix, scaled, xp)
        change = change + _damped_solve(matrix, scaled - matrix @ change, xp)  # takes out the ridge's bias
        return xp.asarray(columns * change)

    return lax.custom_root(function, root.x, lambda _, x: x, solve_tangent)
