"""Paths of a solution of higher order, pruned as by Andreasen, Fernandez-Villaverde and Rubio-Ramirez (2018).

The states are kept as the sum of their parts of each order, an array (order, state), and each term of the
solution takes only the parts that keep it within that order. `rules` have the states as their last rows.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.engine.dense import inverse
from jaxdsge.filters.simulation import square_root
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.solvers.perturbation import Perturbation


def _times(tensor: Array, vector: Array) -> Array:
    return jnp.sum(tensor * vector, axis=-1)  # unlike a product, this fuses with its neighbours


def parts_of(rules: Perturbation, states: Array, shocks: Array) -> Array:
    """(order, row), after these states and shocks."""
    k, z = states.shape[1], jnp.concatenate([states[0], shocks])
    parts = [_times(rules.linear, z)]
    if rules.quadratic is not None and rules.constant is not None:
        slopes = _times(rules.quadratic, z)
        parts.append(_times(rules.linear[:, :k], states[1]) + _times(slopes, z) + rules.constant)
    if rules.cubic is not None and rules.risk_slope is not None:
        own = _times(_times(rules.cubic @ z, z) + rules.risk_slope, z)
        parts.append(_times(rules.linear[:, :k], states[2]) + 2 * _times(slopes[:, :k], states[1]) + own)
    return jnp.stack(parts)


def advanced(rules: Perturbation, states: Array, shocks: Array) -> tuple[Array, Array]:
    """The next states, and the other rows."""
    parts, shown = parts_of(rules, states, shocks), len(rules.linear) - states.shape[1]
    return parts[:, shown:], parts[:, :shown].sum(axis=0)


def pruned_paths(rules: Perturbation, states: Array, shocks: Array) -> tuple[Array, Array]:
    """The last states, and the other rows (time, row)."""
    return lax.scan(lambda states, shocks: advanced(rules, states, shocks), states, shocks)


def starting_from(rules: Perturbation, first: Array, second: Array | None = None) -> Array:
    """States with these parts of first and second order."""
    zero = jnp.zeros_like(first)
    return jnp.stack([first, zero if second is None else second, zero][: rules.order])


def state_cov(rules: Perturbation) -> tuple[Array, Array]:
    """The stationary covariance of the states' first-order parts, or zero; and whether there is one."""
    k, states = len(rules.states), rules.linear[np.array(rules.states, int)]
    return solve_lyapunov(states[:, :k], states[:, k:] @ rules.shock_cov @ states[:, k:].T)


def resting_part(rules: Perturbation, z_cov: Array | None = None) -> Array:
    """Where the states' second-order parts settle without shocks; or their mean, given the covariance of z.

    It is zero if there is a unit root.
    """
    k, rows = len(rules.states), np.array(rules.states, int)
    if rules.quadratic is None or rules.constant is None:
        return jnp.zeros(k)
    drift = rules.constant[rows] + (0.0 if z_cov is None else jnp.tensordot(rules.quadratic[rows], z_cov, 2))
    settles = state_cov(lax.stop_gradient(rules))[1]
    return inverse(np.eye(k) - settles * rules.linear[rows, :k]) @ drift * settles


def mean_states(rules: Perturbation) -> Array:
    z_cov = jax.scipy.linalg.block_diag(state_cov(rules)[0], rules.shock_cov)
    return starting_from(rules, jnp.zeros(len(rules.states)), resting_part(rules, z_cov))


def drawn_states(key: Array, rules: Perturbation, count: int) -> Array:
    """(count, order, state): the first-order part is drawn, and the others are at their means."""
    first = (
        jax.random.normal(key, (count, len(rules.states))) @ square_root(state_cov(rules)[0], pivot=True).T
    )
    return mean_states(rules) + jax.vmap(lambda part: starting_from(rules, part))(first)


def expected_paths(rules: Perturbation, states: Array, shocks: Array) -> Array:
    """(time, row): the exact mean of the paths from `states`, when random shocks are added to these."""
    k = states.shape[1]
    shown, transition = len(rules.linear) - k, rules.linear[len(rules.linear) - k :]

    def advance(known: tuple[Array, Array, Array], shocks: Array) -> tuple[tuple[Array, Array, Array], Array]:
        # Beside the means go the covariances of the first-order parts with themselves and with the second.
        means, cov, cross = known
        parts, z = parts_of(rules, means, shocks), jnp.concatenate([means[0], shocks])
        z_cov = jax.scipy.linalg.block_diag(cov, rules.shock_cov)
        if rules.quadratic is not None:
            parts = parts.at[1].add(jnp.tensordot(rules.quadratic, z_cov, 2))
        if rules.cubic is not None and rules.quadratic is not None:
            parts = parts.at[2].add(
                3 * jnp.tensordot(rules.cubic, z_cov, 2) @ z
                + 2 * jnp.tensordot(rules.quadratic[:, :k, :k], cross, 2)
            )
            cross = (
                transition[:, :k] @ cross @ transition[:, :k].T
                + 2 * (rules.quadratic[shown:] @ z) @ z_cov @ transition.T
            )
        return (parts[:, shown:], transition @ z_cov @ transition.T, cross), parts[:, :shown].sum(axis=0)

    return lax.scan(advance, (states, jnp.zeros((k, k)), jnp.zeros((k, k))), shocks)[1]
