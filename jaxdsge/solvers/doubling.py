"""The estimation solver: structure-preserving doubling on the lead and lag blocks alone."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, custom_jvp, while_loop, xp
from jaxdsge.arrays.derivatives import no_change
from jaxdsge.engine import dense
from jaxdsge.engine.primitive import STATUS, Routine, floats
from jaxdsge.jax_tools import first_failure, replace_if, status_unless
from jaxdsge.solvers.qz import DIV, Solution, gensys
from jaxdsge.solvers.stein import solve_stein
from jaxdsge.solvers.structural import Structural
from jaxdsge.status import Status

MAX_DOUBLINGS, MAX_REFINEMENTS = 40, 2
TOLERANCE = 1e-11
# Squared norms of the two influences: one has died out, one has exploded, and their product is negligible.
FADED, EXPLODED, NEGLIGIBLE = 1e-4, 1e24, 1e-32
MAX_PRODUCT = 1e14  # a product that has been this large has cost too many digits to prove a failure
# Squaring a matrix with a repeated unit root cancels more and more, until rounding makes an explosive root.
MAX_CANCELLATION = 1e2
CLEAR_EXPLOSION = 12  # steps, which a root of 1.007 takes
# Rounding can part roots of one modulus into stable and unstable, though not in so few steps.
FEW_DOUBLINGS = 8
MAX_SQUARINGS = 13  # after which the feedback of expectations must be seen to fade
MAX_INVERSE = 1e10  # an equilibrated matrix with a larger inverse may be singular
PERSISTENCE = 0.6180339887  # the first guess of a variable's own; any number that is nobody's root
UNDECIDED = int(Status.NOT_CONVERGED)


def solve_by_doubling(system: Structural) -> Solution:
    """The stable solution, with `transition` holding only the columns of the lagged variables.

    If doubling meets a singular matrix, or a failure that rounding could have caused, the draw is solved by
    gensys instead. The units of the variables and of the equations do not matter.
    """
    equilibrated, units = system.equilibrated()
    return solve_equilibrated(equilibrated).times(units, system.indices[0])


def solve_equilibrated(system: Structural) -> Solution:
    """As `solve_by_doubling`, for a system that `Structural.equilibrated` has given."""
    k, q = len(system.lagged), system.shock.shape[1]
    if system.constant is None:
        policy, _, status = _policy(system)
        return Solution(policy[:, :k], xp.zeros(len(policy)), policy[:, k:], status)
    # The constant, and the part of it that is expected, act like two more groups of shocks.
    forcing = xp.concatenate([system.shock, system.constant[:, None], system.lead], axis=1)
    policy, _, status = _policy(dataclasses.replace(system, shock=forcing, constant=None))
    transition, impact, direct, feedback = xp.split(policy, [k, k + q, k + q + 1], axis=1)
    leading = system.indices[1]
    constant = direct + feedback @ (dense.inverse(np.eye(len(leading)) - feedback[leading]) @ direct[leading])
    finite = status_unless(xp.all(xp.isfinite(constant)), Status.NOT_FINITE)
    return Solution(transition, constant[:, 0], impact, first_failure(status, finite))


def _impact_matrix(system: Structural, expectations: Array | np.ndarray) -> Array:
    """The coefficients of x once E x[leading](+1) is replaced by `expectations @ x[lagged]`."""
    return system.now + system.lead @ _spread(system, expectations)


def _spread(system: Structural, expectations: Array | np.ndarray) -> Array | np.ndarray:
    """With a column for every variable."""
    return expectations @ np.eye(len(system.now))[system.indices[0]]


@custom_jvp
def _policy(system: Structural) -> tuple[Array, Array, Array]:
    """The response of x to x[lagged](-1) and to the shocks side by side, the impact matrix's inverse, which
    derivatives need, and the status.
    """
    k, forcing = len(system.lagged), xp.concatenate([system.lag, system.shock], axis=1)

    def plain(_: Array, __: Array, forcing: Array, now: Array, lead: Array) -> tuple[Array, Array, Array]:
        given = Structural(forcing[:, :k], now, lead, forcing[:, k:], None, system.lagged, system.leading)
        return _by_doubling_or_qz(given)

    routine = Routine("policy", plain, [floats(*forcing.shape), floats(*system.now.shape), STATUS])
    policy, inverse, status = routine(*system.indices, forcing, system.now, system.lead)
    return policy, inverse, status


def _by_doubling_or_qz(system: Structural) -> tuple[Array, Array, Array]:
    lagged, leading = system.indices
    expectations, status, steps = _double(system)
    policy, inverse, feedback, accurate = _refined(system, expectations, status == 0)
    unique = _fades(xp.where((status == 0) & (steps > FEW_DOUBLINGS), feedback, 0.0))
    status = xp.where((status == 0) & ~(accurate & unique), UNDECIDED, status)

    def by_qz() -> tuple[Array, Array, Array]:
        solution = gensys(*system.canonical())
        both = xp.concatenate([solution.transition[:, lagged], solution.impact], axis=1)
        inverse = dense.inverse(_impact_matrix(system, both[leading, : len(lagged)]))
        return both[: len(policy)], inverse, solution.status

    policy, inverse, status = replace_if(status == UNDECIDED, by_qz, (policy, inverse, status))
    return xp.where(status == 0, policy, 0.0), xp.where(status == 0, inverse, 0.0), status


class _Refinement(NamedTuple):
    expectations: Array
    solved: Array  # the responses to lags, shocks and leads that follow from them
    gap: Array  # between the two, relative to their size
    inverse: Array  # of the impact matrix
    steps: Array


def _refined(system: Structural, expectations: Array, wanted: Array) -> tuple[Array, Array, Array, Array]:
    """The policy that follows from `expectations`, the impact matrix's inverse, the leads' feedback, and
    whether the policy bears the expectations out.

    Where rounding has left a gap between the two, Newton steps close it for a tenth of the cost of QZ.
    """
    lagged, leading = system.indices
    k, forcing = len(lagged), -xp.concatenate([system.lag, system.shock, system.lead], axis=1)
    policy_columns = forcing.shape[1] - len(leading)

    def relative_gap(expectations: Array, solved: Array) -> Array:
        gap = xp.max(xp.abs(solved[leading, :k] - expectations), initial=0.0)
        return gap / xp.max(xp.abs(expectations), initial=1.0)

    def needs_step(last: _Refinement) -> Array:
        within_reach = (last.gap > TOLERANCE) & (last.gap < 1e-4)
        return (last.steps == 0) | (wanted & within_reach & (last.steps <= MAX_REFINEMENTS))

    def step(last: _Refinement) -> _Refinement:
        residual = xp.where(last.steps == 0, 0.0, last.solved[leading, :k] - last.expectations)
        feedback, transition = last.solved[leading, policy_columns:], last.solved[lagged, :k]
        expectations = last.expectations + solve_stein(feedback, transition, residual)
        inverse = dense.inverse(_impact_matrix(system, expectations))
        solved = inverse @ forcing
        return _Refinement(expectations, solved, relative_gap(expectations, solved), inverse, last.steps + 1)

    nothing = xp.zeros_like(forcing), xp.zeros(()), xp.zeros_like(system.now)
    refined = while_loop(needs_step, step, _Refinement(expectations, *nothing, xp.array(0)))
    policy, regular = refined.solved[:, :policy_columns], xp.max(xp.abs(refined.inverse)) < MAX_INVERSE
    accurate = (refined.gap <= TOLERANCE) & regular & xp.all(xp.isfinite(policy))
    return policy, refined.inverse, refined.solved[leading, policy_columns:], accurate


def _fades(feedback: Array) -> Array:
    """Whether expectations of the far future have no effect today, which makes the solution the only one."""

    def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power = state[0] @ state[0]
        return power, xp.sum(power**2), state[2] + 1

    start = feedback, xp.sum(feedback**2), xp.array(0)
    return while_loop(lambda s: (s[1] > FADED) & (s[2] < MAX_SQUARINGS), square, start)[1] <= FADED


@_policy.defjvp
def _policy_jvp(
    primals: tuple[Structural], tangents: tuple[Structural]
) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
    (system,), (change,) = primals, tangents
    policy, inverse, status = _policy(system)
    lagged, leading = system.indices
    ok = status == 0
    expectations, states = policy[leading, : len(lagged)], policy[lagged]
    feedback = -inverse @ xp.where(ok, system.lead, 0.0)
    residual = xp.concatenate([change.lag, change.shock], axis=1)
    residual = residual + (change.now @ policy + change.lead @ (expectations @ states))
    direct = -inverse @ xp.where(ok, residual, 0.0)
    new_expectations = solve_stein(
        feedback[leading], states[:, : len(lagged)], direct[leading, : len(lagged)]
    )
    new_impact = _impact_matrix(change, expectations) + system.lead @ _spread(system, new_expectations)
    return (policy, inverse, status), (
        direct + feedback @ (new_expectations @ states),
        -inverse @ new_impact @ inverse,
        no_change(status),
    )


class _Stretch(NamedTuple):
    """How the lagged variables before a stretch of time, and the leading ones after it, set its other end."""

    forward: Array  # the last lagged variables on those before
    response: Array  # the last lagged variables on the leading ones after
    expectations: Array  # the first leading variables on the lagged ones before
    backward: Array  # the first leading variables on those after


class _Doubling(NamedTuple):
    stretch: _Stretch
    # The squared norms of the two influences, and the largest that their product has been.
    forward: Array
    backward: Array
    peak: Array
    cancellation: Array  # the most by which a step has fallen short of squaring the larger norm
    steps: Array


def _joined(stretch: _Stretch) -> _Stretch:
    """Two such stretches, one after the other."""
    forward, response, expectations, backward = stretch
    k = len(forward)
    middle = dense.inverse(np.eye(len(backward)) - expectations @ response)
    middle = middle @ xp.concatenate([expectations @ forward, backward], axis=1)
    onward, back = forward @ response @ middle, backward @ middle
    return _Stretch(
        forward @ forward + onward[:, :k], response + onward[:, k:], expectations + back[:, :k], back[:, k:]
    )


def _double(system: Structural) -> tuple[Array, Array, Array]:
    """x[leading] as a function of x[lagged](-1), a verdict where doubling can give one, and its steps.

    Each step doubles a stretch of time. Influence that dies out in both directions certifies a unique stable
    solution.
    """
    lagged, leading = system.indices
    k = len(lagged)
    # Expectations are measured from a guess. From zero, the first step is close to singular over much of
    # Model 990's posterior.
    guess = PERSISTENCE * (leading[:, None] == lagged)
    # Discounting by DIV makes a unit root die out, as gensys counts it.
    forcing = xp.concatenate([system.lag / DIV, system.lead * DIV], axis=1)
    step = dense.inverse(_impact_matrix(system, guess * DIV)) @ -forcing
    past, future = step[lagged], step[leading] - np.pad(guess, ((0, 0), (0, len(leading))))

    def squared_norms(stretch: _Stretch) -> tuple[Array, Array]:
        return xp.sum(stretch.forward**2), xp.sum(stretch.backward**2)

    def double(last: _Doubling) -> _Doubling:
        stretch = _joined(last.stretch)
        forward, backward = squared_norms(stretch)
        before, after = xp.maximum(last.forward, last.backward), xp.maximum(forward, backward)
        cancellation = xp.maximum(last.cancellation, before / xp.sqrt(1 + after))
        peak = xp.maximum(last.peak, forward * backward)
        return _Doubling(stretch, forward, backward, peak, cancellation, last.steps + 1)

    def undecided(state: _Doubling) -> Array:
        larger = xp.maximum(state.forward, state.backward)
        unsettled = (larger > FADED) | (state.forward * state.backward > NEGLIGIBLE)
        return unsettled & (larger < EXPLODED) & (state.steps < MAX_DOUBLINGS)

    stretch = _Stretch(past[:, :k], past[:, k:], future[:, :k], future[:, k:])
    forward, backward = squared_norms(stretch)
    start = _Doubling(stretch, forward, backward, forward * backward, xp.zeros(()), xp.array(0))
    end = while_loop(undecided, double, start)
    return (guess + end.stretch.expectations) * DIV, _verdict(end), end.steps


def _verdict(end: _Doubling) -> Array:
    """A solution is checked against the equations later. A failure cannot be, so it must be sure."""
    separated = end.forward * end.backward <= NEGLIGIBLE**0.5
    sure = separated & (end.steps > 0) & (end.peak <= MAX_PRODUCT)
    genuine = (end.cancellation <= MAX_CANCELLATION) & (end.steps <= CLEAR_EXPLOSION)
    conditions = [
        separated & (xp.maximum(end.forward, end.backward) <= FADED),
        sure & (end.backward >= EXPLODED),
        sure & (end.forward >= EXPLODED) & genuine,
    ]
    verdicts = [int(Status.OK), int(Status.INDETERMINATE), int(Status.NO_STABLE_SOLUTION)]
    return xp.select(conditions, verdicts, UNDECIDED).astype(xp.int32)
