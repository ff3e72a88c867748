"""A model's law of motion for every series, on the lagged states alone.

It is compiled apart from what is done with it, so that all results of a model share that work.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.compiler.dense import inverse
from jaxdsge.filters import StateSpace
from jaxdsge.filters.smoother import Law
from jaxdsge.jax_tools import first_failure, replace_if, status_unless
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.solvers.stein import is_stationary
from jaxdsge.spec import Model
from jaxdsge.status import Status
from jaxdsge.system.layout import full_layout
from jaxdsge.system.solution import phase_systems
from jaxdsge.system.timeline import Phase

UNIT_MODULUS = 1 - 1e-7
_SQUARINGS = 30  # enough to tell a root of modulus 1 from UNIT_MODULUS


class Motion(NamedTuple):
    """`law` has a row for each observable, pseudo-observable and variable, and errors for the first only."""

    law: Law
    stable: Array  # projects the state off its unit roots, along which it starts at zero
    integrated: Array  # whether each series has a unit root
    status: Array

    def of(self, rows: Any) -> Law:
        """The law of these series alone."""
        law, rows = self.law, jnp.asarray(rows, int)
        matrix = jnp.concatenate([law.matrix[:, rows], law.matrix[:, law.sizes[0] :]], axis=1)
        chosen = (rows[:, None] == np.arange(law.error_cov.shape[1])).astype(float)
        return law._replace(matrix=matrix, error_cov=chosen @ law.error_cov @ chosen.T)

    def followed_by(self, other: Law) -> "Motion":
        """With the phases of `other` after its own."""
        matrix, shock_cov, error_cov = (
            jnp.concatenate(pair) for pair in zip(self.law[:3], other[:3], strict=True)
        )
        return self._replace(law=Law(matrix, shock_cov, error_cov, self.law.initial_cov))


def carried_states(model: Model, phases: tuple[Phase, ...]) -> np.ndarray:
    layout = full_layout(model)
    return np.arange(len(layout.states)) if phases[0].wide else np.array(layout.lagged or (0,))


@functools.partial(jax.jit, static_argnums=2)
def motion_of(model: Model, vector: Array, phases: tuple[Phase, ...]) -> Motion:
    states, m = carried_states(model, phases), len(model.observables)
    series = model.observables + model.pseudo_observables
    systems = phase_systems(model, full_layout(model), vector, series, phases)
    matrix = jnp.stack([_matrix(system, states, len(model.variables)) for system in systems])
    shock_cov = jnp.stack([system.shock_cov for system in systems])
    error_cov = jnp.stack([system.error_cov[:m, :m] for system in systems])
    status, n = first_failure(*(system.status for system in systems)), len(states)
    slopes, stable = matrix[0, :, 1:], jnp.eye(n)
    if phases[0].wide:
        cov = jnp.asarray(model.wide_start) * stable
    else:
        transition, impact = slopes[-n:, :n], slopes[-n:, n:]
        stationary = is_stationary(lax.stop_gradient(transition))
        stable = replace_if(~stationary & (status == 0), lambda: _stable_projector(transition), stable)
        cov, settled = stable_covariance(stable, transition, impact @ shock_cov[0] @ impact.T)
        status = first_failure(status, status_unless(settled, Status.UNIT_ROOT))
    lasting = jnp.abs(slopes[:-n, :n] @ (jnp.eye(n) - stable)).max(axis=1)
    integrated = lasting > 1e-7 * jnp.abs(slopes[:-n]).max(axis=1) + 1e-13 * jnp.max(lasting)
    return Motion(Law(matrix, shock_cov, error_cov, cov), stable, integrated, status)


def stable_covariance(stable: Array, transition: Array, noise_cov: Array) -> tuple[Array, Array]:
    return solve_lyapunov(transition @ stable, stable @ noise_cov @ stable.T)


def _matrix(system: StateSpace, states: np.ndarray, variables: int) -> Array:
    moves = jnp.concatenate([system.constant[:, None], system.transition[:, states], system.impact], axis=1)
    direct = [system.intercept[:, None], jnp.zeros((len(system.design), len(states))), system.shock_design]
    measured = system.design @ moves + jnp.concatenate(direct, axis=1)
    return jnp.concatenate([measured, moves[:variables], moves[states]])


def _stable_projector(transition: Array) -> Array:
    """The limit of (I + A^(2^k))^-1, which keeps the roots of A inside the unit circle and drops the rest."""
    eye = jnp.eye(len(transition))

    def square(_: Array, part: Array) -> Array:
        kept, rest = part @ part, eye - part
        return kept @ inverse(kept + rest @ rest)

    return lax.fori_loop(0, _SQUARINGS, square, inverse(eye + transition / UNIT_MODULUS))
