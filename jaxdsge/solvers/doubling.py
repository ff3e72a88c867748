"""The estimation solver: structure-preserving doubling on the lead and lag blocks alone."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.compiler import dense
from jaxdsge.jax_tools import first_failure, replace_if, status_unless
from jaxdsge.solvers.qz import DIV, Solution, gensys
from jaxdsge.solvers.stein import solve_stein
from jaxdsge.solvers.structural import Structural
from jaxdsge.status import Status

MAX_DOUBLINGS, MAX_REFINEMENTS = 40, 2
TOLERANCE = 1e-11
# Squared norms of the two influences: one has died out, one has exploded, and their product is negligible.
FADED, EXPLODED, NEGLIGIBLE = 1e-4, 1e24, 1e-32
SWOLLEN = 1e14  # a product that has been this large has cost too many digits to prove a failure
PERSISTENCE = 0.6180339887  # the first guess of a variable's own; any number that is nobody's root
UNDECIDED = int(Status.NOT_CONVERGED)


def solve_by_doubling(system: Structural) -> Solution:
    """The stable solution, with `transition` holding only the columns of the lagged variables.

    A draw on which doubling breaks down gets its verdict and solution from gensys.
    """
    k, q = len(system.lagged), system.shock.shape[1]
    if system.constant is None:
        policy, status = _policy(system)
        return Solution(policy[:, :k], jnp.zeros(len(policy)), policy[:, k:], status)
    # The constant, and the part of it that is expected, act like two more groups of shocks.
    forcing = jnp.concatenate([system.shock, system.constant[:, None], system.lead], axis=1)
    policy, status = _policy(dataclasses.replace(system, shock=forcing, constant=None))
    transition, impact, direct, feedback = jnp.split(policy, [k, k + q, k + q + 1], axis=1)
    leading = system.indices[1]
    constant = direct + feedback @ (dense.inverse(np.eye(len(leading)) - feedback[leading]) @ direct[leading])
    finite = status_unless(jnp.all(jnp.isfinite(constant)), Status.NOT_FINITE)
    return Solution(transition, constant[:, 0], impact, first_failure(status, finite))


def _impact_matrix(system: Structural, expectations: Any) -> Array:
    """The coefficients of x once E x[leading](+1) is replaced by `expectations @ x[lagged]`."""
    return system.now + system.lead @ (expectations @ np.eye(len(system.now))[system.indices[0]])


@jax.custom_jvp
def _policy(system: Structural) -> tuple[Array, Array]:
    """The response of x to x[lagged](-1) and to the shocks, side by side, and the status."""
    lagged = system.indices[0]
    expectations, status = _double(system)
    policy, accurate = _refined(system, expectations, status == 0)
    status = jnp.where((status == 0) & ~accurate, UNDECIDED, status)

    def by_qz() -> tuple[Array, Array]:
        solution = gensys(*system.canonical())
        both = jnp.concatenate([solution.transition[:, lagged], solution.impact], axis=1)
        return both[: len(policy)], solution.status

    policy, status = replace_if(status == UNDECIDED, by_qz, (policy, status))
    return jnp.where(status == 0, policy, 0.0), status


def _refined(system: Structural, expectations: Array, wanted: Array) -> tuple[Array, Array]:
    """The policy that follows from `expectations`, and whether it bears them out.

    Where rounding has left a gap between the two, Newton steps close it for a tenth of the cost of QZ.
    """
    lagged, leading = system.indices
    k, forcing = len(lagged), -jnp.concatenate([system.lag, system.shock, system.lead], axis=1)
    policy_columns = forcing.shape[1] - len(leading)

    def relative_gap(expectations: Array, solved: Array) -> Array:
        gap = jnp.max(jnp.abs(solved[leading, :k] - expectations), initial=0.0)
        return gap / jnp.max(jnp.abs(expectations), initial=1.0)

    def needs_step(state: Any) -> Array:
        *_, gap, count = state
        return (count == 0) | (wanted & (gap > TOLERANCE) & (gap < 1e-4) & (count <= MAX_REFINEMENTS))

    def step(state: Any) -> Any:
        expectations, solved, _, count = state
        residual = jnp.where(count == 0, 0.0, solved[leading, :k] - expectations)
        expectations += solve_stein(solved[leading, policy_columns:], solved[lagged, :k], residual)
        solved = dense.inverse(_impact_matrix(system, expectations)) @ forcing
        return expectations, solved, relative_gap(expectations, solved), count + 1

    _, solved, gap, _ = lax.while_loop(needs_step, step, (expectations, jnp.zeros_like(forcing), 0.0, 0))
    policy = solved[:, :policy_columns]
    return policy, (gap <= TOLERANCE) & (jnp.max(jnp.abs(policy)) < 1e10)


@_policy.defjvp
def _policy_jvp(primals: tuple[Structural], tangents: tuple[Structural]) -> Any:
    (system,), (change,) = primals, tangents
    policy, status = _policy(system)
    lagged, leading = system.indices
    ok = status == 0
    expectations, states = policy[leading, : len(lagged)], policy[lagged]
    inverse = dense.inverse(jnp.where(ok, _impact_matrix(system, expectations), jnp.eye(len(policy))))
    feedback = -inverse @ jnp.where(ok, system.lead, 0.0)
    residual = jnp.concatenate([change.lag, change.shock], axis=1)
    residual += change.now @ policy + change.lead @ (expectations @ states)
    direct = -inverse @ jnp.where(ok, residual, 0.0)
    new_expectations = solve_stein(
        feedback[leading], states[:, : len(lagged)], direct[leading, : len(lagged)]
    )
    return (policy, status), (
        direct + feedback @ (new_expectations @ states),
        np.zeros((), jax.dtypes.float0),
    )


def _double(system: Structural) -> tuple[Array, Array]:
    """x[leading] as a function of x[lagged](-1), and a verdict where doubling can give one.

    The iterate maps the lagged variables before a stretch of time and the leading ones after it to their
    values at its other end. Each step joins two such stretches. Influence that dies out in both
    directions certifies a unique stable solution.
    """
    lagged, leading = system.indices
    k = len(lagged)
    # Expectations are measured from a guess. From zero, the first step is close to singular over much of
    # Model 990's posterior.
    guess = PERSISTENCE * (leading[:, None] == lagged)
    # Discounting by DIV makes a unit root die out, as gensys counts it.
    forcing = jnp.concatenate([system.lag / DIV, system.lead * DIV], axis=1)
    step = dense.inverse(_impact_matrix(system, guess * DIV)) @ -forcing
    past, future = step[lagged], step[leading] - np.pad(guess, ((0, 0), (0, len(leading))))

    def measured(stretch: tuple[Array, ...], peak: Any, count: Any) -> Any:
        forward, backward = jnp.sum(stretch[0] ** 2), jnp.sum(stretch[3] ** 2)
        return stretch, forward, backward, jnp.maximum(peak, forward * backward), count

    def undecided(state: Any) -> Array:
        _, forward, backward, _, count = state
        larger = jnp.maximum(forward, backward)
        unsettled = (larger > FADED) | (forward * backward > NEGLIGIBLE)
        return unsettled & (larger < EXPLODED) & (count < MAX_DOUBLINGS)

    def join(state: Any) -> Any:
        (forward, response, expectations, backward), _, _, peak, count = state
        middle = dense.inverse(np.eye(len(leading)) - expectations @ response)
        middle @= jnp.concatenate([expectations @ forward, backward], axis=1)
        onward, back = forward @ response @ middle, backward @ middle
        joined = (
            forward @ forward + onward[:, :k],
            response + onward[:, k:],
            expectations + back[:, :k],
            back[:, k:],
        )
        return measured(joined, peak, count + 1)

    start = measured((past[:, :k], past[:, k:], future[:, :k], future[:, k:]), 0.0, 0)
    (_, _, expectations, _), forward, backward, peak, _ = lax.while_loop(undecided, join, start)
    separated = forward * backward <= NEGLIGIBLE**0.5
    # A solution is checked against the equations afterwards, but a failure cannot be.
    trusted = separated & (peak <= SWOLLEN)
    status = jnp.select(
        [
            separated & (jnp.maximum(forward, backward) <= FADED),
            trusted & (backward >= EXPLODED),
            trusted & (forward >= EXPLODED),
        ],
        [0, int(Status.INDETERMINATE), int(Status.NO_STABLE_SOLUTION)],
        UNDECIDED,
    )
    return (guess + expectations) * DIV, status.astype(jnp.int32)
