"""The Kalman smoother and the simulation smoother, for shocks and the first state.

Everything else follows from those by the law of motion. No state covariance is ever inverted, so singular
ones need no care (Koopman 1993; Durbin and Koopman 2002).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from jaxdsge.compiler.dense import condition_on_first
from jaxdsge.filters.kalman import SINGULAR, in_phase, variance_floor
from jaxdsge.filters.state_space import Joint


class Law(NamedTuple):
    """`[y; x] = matrix [1; x(-1); e] + [error; 0]`, from a state `x` with mean zero before the first row.

    All but `initial_cov` have a leading axis of phases.
    """

    matrix: Array
    shock_cov: Array
    error_cov: Array
    initial_cov: Array

    @property
    def sizes(self) -> tuple[int, int]:
        """How many series and states there are."""
        return self.matrix.shape[1] - len(self.initial_cov), len(self.initial_cov)

    @property
    def loading(self) -> Array:
        return self.matrix[:, :, 1 : 1 + len(self.initial_cov)]

    @property
    def impact(self) -> Array:
        return self.matrix[:, :, 1 + len(self.initial_cov) :]

    def on_states(self, states: Array) -> "Law":
        """The law without the other states, which must have no effect on these or on the series."""
        (m, n), width = self.sizes, self.matrix.shape[2]
        rows = jnp.concatenate([np.arange(m), m + states])
        columns = jnp.concatenate([np.arange(1), 1 + states, np.arange(1 + n, width)])
        return self._replace(
            matrix=self.matrix[:, rows][:, :, columns], initial_cov=self.initial_cov[states][:, states]
        )

    def joint(self) -> Joint:
        errors = jnp.pad(self.error_cov, ((0, 0), *[(0, len(self.initial_cov))] * 2))
        return Joint(
            self.matrix[:, :, 0], self.loading, self.impact @ self.shock_cov @ self.impact.mT + errors
        )


class Causes(NamedTuple):
    """The state before the first row, and the shocks (time, shock)."""

    initial: Array
    shocks: Array


class _Update(NamedTuple):
    precision: Array
    weights: Array  # the forecast precision times [covariance with the state, forecast less outcome]
    previous_cov: Array


def by_period(tables: Array, phase: Array, vectors: Array) -> Array:
    """Each period's matrix times its vector."""
    return vectors @ tables[0].T if len(tables) == 1 else jnp.einsum("tij,tj->ti", tables[phase], vectors)


def propagate(law: Law, phase: Array, causes: Causes, constant: Any = 1.0) -> Array:
    """The series (time, series) without their errors; the constants count `constant` times.

    A last axis on the causes and on `constant` gives as many paths at once.
    """
    m, _ = law.sizes
    first, shocks = causes.initial.T, jnp.moveaxis(causes.shocks, 1, -1)
    one = jnp.broadcast_to(jnp.asarray(constant, float), shocks.shape[:-1])[..., None]
    # With one phase only the state needs the loop; the series follow in one large, and so fast, product.
    looped = law.matrix[:, m:].mT if len(law.matrix) == 1 else law.matrix.mT

    def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        both = jnp.concatenate([row[1], state, row[2]], axis=-1) @ in_phase(looped, row[0])
        return (both, state) if len(looped) == 1 else (both[..., m:], both[..., :m])

    found = lax.scan(step, first, (phase, one, shocks))[1]
    if len(looped) == 1:
        found = jnp.concatenate([one, found, shocks], axis=-1) @ law.matrix[0, :m].T
    return jnp.moveaxis(found, -1, 1)


def square_root(cov: Array, *, pivot: bool = False) -> Array:
    """A differentiable `A` with `A A' = cov`, which may be singular: Cholesky's, unless `pivot`."""
    if not len(cov):
        return cov
    negligible = SINGULAR * lax.stop_gradient(jnp.abs(jnp.diagonal(cov)))

    def eliminate(state: tuple[Array, Array, Array], turn: Array) -> tuple[Any, None]:
        rest, root, waiting = state
        j = jnp.argmax(jnp.where(waiting, jnp.diagonal(rest), -jnp.inf)) if pivot else turn
        used = rest[j, j] > negligible[j]
        column = jnp.where(used & waiting, rest[j] / jnp.sqrt(jnp.where(used, rest[j, j], 1.0)), 0.0)
        return (rest - jnp.outer(column, column), root.at[j].set(column), waiting.at[j].set(False)), None

    start = cov, jnp.zeros_like(cov), jnp.ones(len(cov), bool)
    return lax.scan(eliminate, start, jnp.arange(len(cov)))[0][1].T


def draw_noise(key: Array, covs: Array, phase: Array) -> Array:
    """(time, size): one normal draw a period, with the covariance of its phase."""
    return by_period(jax.vmap(square_root)(covs), phase, jax.random.normal(key, (len(phase), covs.shape[1])))


def draw_causes(key: Array, law: Law, phase: Array) -> tuple[Causes, Array]:
    """An unconditional draw of the causes, and of the measurement errors."""
    state_key, shock_key, error_key = jax.random.split(key, 3)
    initial = square_root(law.initial_cov, pivot=True) @ jax.random.normal(state_key, law.sizes[1:])
    causes = Causes(initial, draw_noise(shock_key, law.shock_cov, phase))
    return causes, draw_noise(error_key, law.error_cov, phase)


def _filter(law: Law, phase: Array, y: Array) -> tuple[_Update, Array]:
    """Each period's update, and whether its forecast covariance is regular.

    A mean travels as one more column of its covariance, since a step's cost is its number of operations.
    """
    (m, n), joint = law.sizes, law.joint()
    noise = jnp.concatenate([joint.cov, joint.mean[:, :, None]], axis=2)
    tables = noise, joint.loading, jax.vmap(lambda loading: block_diag(loading.T, 1.0))(joint.loading)

    def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        index, kept, values = row
        noise, loading, transposed = in_phase(tables, index)
        moments = noise + loading @ (state @ transposed) - values[:, None] * np.eye(m + n + 1)[-1]
        # A missing series gives way to an independent standard normal.
        moments = kept[:-1, None] * moments * kept + (1 - kept) * np.eye(m + n, m + n + 1)
        swept, variances = condition_on_first(moments, m)
        cov, mean = swept[m:, m:-1], swept[m:, -1:]
        return jnp.concatenate([(cov + cov.T) / 2, mean], axis=1), (swept[:m], variances, state)

    observed = ~jnp.isnan(y)
    kept = jnp.pad(observed.astype(float), ((0, 0), (0, n + 1)), constant_values=1.0)
    values = jnp.pad(jnp.where(observed, y, 0.0), ((0, 0), (0, n)))
    swept, variances, states = lax.scan(
        step, jnp.pad(law.initial_cov, ((0, 0), (0, 1))), (phase, kept, values)
    )[1]
    floors = variance_floor(joint, law.initial_cov, m)
    # The second term catches a series that only rounding error moves.
    regular = (variances > floors[phase] + 1e-15 * jnp.max(floors)) | ~observed
    update = _Update(swept[:, :, :m] * observed[:, None], swept[:, :, m:], states[:, :, :n])
    return update, regular.all(axis=1)


def smooth_causes(law: Law, phase: Array, y: Array, states: Array, key: Array | None) -> tuple[Causes, Array]:
    """The mean of the causes given `y` (time, series; NaN where missing), or with a `key` a draw of them.

    Also the first row whose forecast covariance is singular, or -1. `y` depends on `states` alone.
    """
    if key is not None:
        # The smoother is linear, so one pass over the difference serves the data and the draw.
        drawn, errors = draw_causes(key, law, phase)
        difference = y - propagate(law, phase, drawn, 0.0) - errors
        correction, singular = smooth_causes(law, phase, difference, states, None)
        return jax.tree.map(jnp.add, drawn, correction), singular
    with_states, law = law.initial_cov[:, states], law.on_states(states)
    (updates, regular), loadings = _filter(law, phase, y), law.loading

    def step(score: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        index, weights = row
        both = jnp.concatenate([-weights @ jnp.append(score, 1.0), score])
        return both @ in_phase(loadings, index), both

    score, scores = lax.scan(step, jnp.zeros(law.sizes[1]), (phase, updates.weights), reverse=True)
    causes = Causes(with_states @ score, by_period(law.shock_cov @ law.impact.mT, phase, scores))
    return causes, jnp.where(regular.all(), -1, jnp.argmin(regular))


def smoothed_variances(law: Law, phase: Array, y: Array, targets: Array) -> Array:
    """(time, target): the variance given `y` of each row of `targets[phase] [x(-1); e]`."""
    (m, n), (updates, _) = law.sizes, _filter(law, phase, y)

    def step(information: Array, row: tuple[Array, _Update]) -> tuple[Array, Array]:
        index, update = row
        slopes, shock_cov, target = in_phase((law.matrix[:, :, 1:], law.shock_cov, targets), index)
        unexplained = slopes[m:] - update.weights[:, :-1].T @ slopes[:m]
        both = slopes[:m].T @ update.precision @ slopes[:m] + unexplained.T @ information @ unexplained
        spread = target @ block_diag(update.previous_cov, shock_cov)
        return (both + both.T)[:n, :n] / 2, jnp.sum(spread * (target - spread @ both), axis=1)

    # What the data reveal exactly comes out as rounding error of either sign.
    return jnp.maximum(lax.scan(step, jnp.zeros((n, n)), (phase, updates), reverse=True)[1], 0.0)
