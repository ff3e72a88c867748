"""The plain filter with its derivative written out, for samples that have no pattern to exploit.

The arithmetic of the value is the plain filter's, so it needs no judge. The derivative runs backwards as a
smoother does, and keeps a fraction of what automatic differentiation would.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdsge.compiler.indexing import added_to_entry, entry, transposed, with_entry
from jaxdsge.filters.kalman import kalman_step, offsets_of, summed_log_density, variance_floors
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase


class _Inputs(NamedTuple):
    loading: Array
    noise_cov: Array
    offsets: Array
    cov: Array
    means: Array


class _Fixed(NamedTuple):
    phase: Array
    observed: Array
    length: Array


class _Period(NamedTuple):
    before: Array  # the states' covariance above their means
    gain: Array
    whiten: Array
    errors: Array
    variances: Array


def stepwise_log_likelihood(
    system: LinearSystem, phase: Indices, y: Array, presample: int, length: Indices
) -> Array:
    """As `plain_log_likelihood`, if the rows from `length` on are empty. It has first derivatives alone."""
    phase, observed, start = jnp.asarray(phase), ~jnp.isnan(y), system.start
    offsets = offsets_of(system, phase, y, observed)
    errors, log_dets, variances = _filter(
        _Inputs(system.loading, system.noise_cov, offsets, start.cov, start.means),
        _Fixed(phase, observed, jnp.asarray(length)),
    )
    regular = (variances > in_phase(variance_floors(lax.stop_gradient(system)), phase)) | ~observed
    total = summed_log_density(start.diffuse, errors, log_dets, observed, presample)
    return jnp.where(regular.all(), total, jnp.nan)


# Each period's standardised errors, log determinant and variances. The derivative is right for a function
# of the errors' products summed over the series, and of the log determinants.
_Results = tuple[Array, Array, Array]
_Residuals = tuple[_Inputs, _Fixed, _Period]


@jax.custom_vjp
def _filter(inputs: _Inputs, fixed: _Fixed) -> _Results:
    return _forward(inputs, fixed)[0]


@jax.jit
def _forward(inputs: _Inputs, fixed: _Fixed) -> tuple[_Results, _Residuals]:
    (rows, m), (n, columns) = fixed.observed.shape, inputs.means.shape

    def advance(t: Array, state: tuple[Array, Array, _Period]) -> tuple[Array, Array, _Period]:
        (cov, means, periods), tables = state, in_phase(inputs[:2], entry(fixed.phase, t))
        step = kalman_step(*tables, entry(inputs.offsets, t), entry(fixed.observed, t), cov, means)
        period = _Period(jnp.concatenate([cov, means.T]), step.gain, step.whiten, step.errors, step.variances)
        return step.cov, step.means, jax.tree.map(lambda table, x: with_entry(table, t, x), periods, period)

    shapes = (n + columns, n), (m, n), (m, m), (m, columns)
    empty = _Period._make([*(jnp.zeros((rows, *shape)) for shape in shapes), jnp.ones((rows, m))])
    periods = lax.fori_loop(0, fixed.length, advance, (inputs.cov, inputs.means, empty))[2]
    log_dets = jnp.sum(jnp.log(periods.variances), axis=1)
    return (periods.errors, log_dets, periods.variances), (inputs, fixed, periods)


def _backward(residuals: _Residuals, slopes: _Results) -> tuple[_Inputs, None]:
    """Derivatives of the result are `d_` what they are taken in, and symmetric where that is.

    The update is a Schur complement: a change D in the joint covariance moves it by E D E', E = [-gain', I].
    """
    (inputs, fixed, periods), (d_errors, d_log_dets, _) = residuals, slopes
    (n, columns), loadings = inputs.means.shape, (inputs.loading, jax.vmap(transposed)(inputs.loading))

    def undo(turn: Array, later: _Inputs) -> _Inputs:
        t = fixed.length - 1 - turn
        before, gain, whiten, errors, _ = (entry(table, t) for table in periods)
        phase = entry(fixed.phase, t)
        loading, loading_transposed = in_phase(loadings, phase)
        solved = transposed(whiten) @ jnp.concatenate([errors, entry(d_errors, t), whiten], axis=1)
        weighted, direct, precision = jnp.split(solved, [columns, 2 * columns], axis=1)
        through_cov, through_means = jnp.split(gain @ jnp.concatenate([later.cov, later.means], 1), [n], 1)
        d_series_cov = (
            through_cov @ transposed(gain)
            + (through_means - direct / 2) @ weighted.T
            + entry(d_log_dets, t) * precision
        )
        d_cross_cov = -through_cov - weighted @ later.means.T / 2
        d_series = [(d_series_cov + d_series_cov.T) / 2, d_cross_cov]
        d_joint_cov = jnp.block([d_series, [d_cross_cov.T, later.cov]])
        d_joint_means = jnp.concatenate([direct - through_means, later.means])
        moved = d_joint_cov @ loading
        earlier = loading_transposed @ jnp.concatenate([moved, d_joint_means], axis=1)
        d_loading = jnp.concatenate([2 * moved, d_joint_means], axis=1) @ before
        return _Inputs(
            added_to_entry(later.loading, phase, d_loading),
            added_to_entry(later.noise_cov, phase, d_joint_cov),
            with_entry(later.offsets, t, d_joint_means[:, 0]),
            (earlier[:, :n] + earlier[:, :n].T) / 2,
            earlier[:, n:],
        )

    return lax.fori_loop(0, fixed.length, undo, jax.tree.map(jnp.zeros_like, inputs)), None


_filter.defvjp(_forward, _backward)
