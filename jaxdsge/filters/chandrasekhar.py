"""The likelihood of a large model by Chandrasekhar's recursions (Morf, Sidhu and Kailath 1974).

From a stationary start, the states' covariance changes each period by `factor' middle factor`, whose rank is
the number of series. So a period costs states^2 x series, and the covariance itself is never formed. Each
change in the set of observed series adds as many rows again to the factor.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.compiler.dense import whitening
from jaxdsge.compiler.indexing import entry, transposed, with_entry
from jaxdsge.filters.kalman import LOG_TWO_PI, offsets_of
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.schedule import Runs


class _State(NamedTuple):
    middle: Array
    series_cov: Array  # of the series with themselves and with the states, given the past
    gain: Array


class _Inputs(NamedTuple):
    loading: Array
    offsets: Array
    series_cov: Array
    mean: Array


class _Fixed(NamedTuple):
    observed: Array  # (time, 2, series): in the period before, and in this one
    begins: Array
    length: Array


def chandrasekhar_log_likelihood(
    system: LinearSystem, y: Array, presample: int, observed: Indices, length: Indices, plan: Runs
) -> tuple[Array, Array]:
    """The log likelihood of the rows after the presample, and how far rounding is amplified.

    The start must be stationary, and there must be one phase. Rounding in the first covariance stays for
    good, so it is measured against the least forecast variance.
    """
    m, loading, observed = system.sizes[0], system.loading[0], jnp.asarray(observed)
    series_cov = system.noise_cov[0, :m] + loading[:m] @ system.start.cov @ loading.T
    offsets = offsets_of(system, np.zeros(len(y), int), y, observed)
    pairs = jnp.stack([jnp.pad(observed[:-1], ((1, 0), (0, 0))), observed], axis=1)
    deviances, variances = _filter(
        _Inputs(loading, offsets, series_cov, system.start.mean),
        _Fixed(pairs, jnp.asarray(plan.begins), jnp.asarray(length)),
    )
    value = -(jnp.sum(deviances[presample:]) + LOG_TWO_PI * jnp.sum(observed[presample:])) / 2
    gross = system.gross_variances()[0] + jnp.diagonal(system.error_cov[0])
    return value, lax.stop_gradient(jnp.max(jnp.where(observed, gross / variances, 0.0)))


def _step(
    fixed: _Fixed, t: Array, moved: Array, offset: Array, state: _State
) -> tuple[tuple[Array, _State, Array], Array]:
    """The next rows and state, the deviance, and the series' variances.

    The rows are the factor above the states' mean; `moved` is their product with the loading.
    """
    observed, m = entry(fixed.observed, t), len(state.gain)
    factor, means = moved[:-1], moved[-1] + offset
    weighted = factor[:, :m].T @ state.middle
    series_cov = state.series_cov + weighted @ factor
    both = observed[:, :, None] & observed[:, None]
    whiten, variances = whitening(jnp.where(both, series_cov[:, :m], np.eye(m)))
    as_before, as_now = whiten * both
    precision_before, precision = as_before.T @ as_before, as_now.T @ as_now
    gain, errors, explained = precision @ series_cov[:, m:], as_now @ means[:m], as_before @ weighted
    new_rows = (entry(fixed.begins, t)[:, None, None] * np.eye(m)).reshape(-1, m)
    middle = state.middle - explained.T @ explained + new_rows @ (precision_before - precision) @ new_rows.T
    factor = factor[:, m:] - factor[:, :m] @ state.gain + new_rows @ series_cov[:, m:]
    rows = jnp.concatenate([factor, (means[m:] - means[:m] @ gain)[None]])
    deviance = jnp.sum(errors**2 + jnp.log(variances[1]))
    return (rows, _State((middle + middle.T) / 2, series_cov, gain), deviance), variances[1]


_Results = tuple[Array, Array]  # each period's deviance and variances; the latter have no derivative
_History = tuple[Array, Array, _State]  # each period's rows, moved rows and state
_Residuals = tuple[_Inputs, _Fixed, _History]


@jax.custom_vjp
def _filter(inputs: _Inputs, fixed: _Fixed) -> _Results:
    return _forward(inputs, fixed)[0]


@jax.jit
def _forward(inputs: _Inputs, fixed: _Fixed) -> tuple[_Results, _Residuals]:
    (periods, runs), m, n = fixed.begins.shape, len(inputs.series_cov), len(inputs.mean)
    rank, by_state = runs * m, transposed(inputs.loading)
    Carry = tuple[Array, _State, tuple[_Results, _History]]

    def advance(t: Array, carry: Carry) -> Carry:
        rows, state, tables = carry
        moved = rows @ by_state
        (*following, deviance), variances = _step(fixed, t, moved, entry(inputs.offsets, t), state)
        found = (deviance, variances), (rows, moved, state)
        return *following, jax.tree.map(lambda table, x: with_entry(table, t, x), tables, found)  # type: ignore[return-value]

    rows = jnp.pad(inputs.mean[None], ((rank, 0), (0, 0)))
    state = _State(jnp.zeros((rank, rank)), inputs.series_cov, jnp.zeros((m, n)))
    like = (np.zeros(()), np.zeros(m)), (rows, np.zeros((rank + 1, m + n)), state)
    empty = jax.tree.map(lambda x: jnp.zeros((periods, *x.shape)), like)
    results, history = lax.fori_loop(0, fixed.length, advance, (rows, state, empty))[2]
    return results, (inputs, fixed, history)


def _backward(residuals: _Residuals, slopes: _Results) -> tuple[_Inputs, None]:
    """JAX cannot reverse a loop whose length is data, but it reverses each step."""
    inputs, fixed, history = residuals
    Carry = tuple[Array, _State, Array, Array]

    def undo(turn: Array, later: Carry) -> Carry:
        (d_rows, d_state, d_loading, d_offsets), t = later, fixed.length - 1 - turn
        (rows, moved, state), offset = jax.tree.map(lambda table: entry(table, t), (history, inputs.offsets))
        pull_back = jax.vjp(lambda *arguments: _step(fixed, t, *arguments)[0], moved, offset, state)[1]
        d_moved, d_offset, d_state = pull_back((d_rows, d_state, entry(slopes[0], t)))
        d_loading += transposed(d_moved) @ rows
        return d_moved @ inputs.loading, d_state, d_loading, with_entry(d_offsets, t, d_offset)

    d_rows, _, d_state = jax.tree.map(lambda table: jnp.zeros(table.shape[1:]), history)
    last = d_rows, d_state, jnp.zeros_like(inputs.loading), jnp.zeros_like(inputs.offsets)
    d_rows, d_state, d_loading, d_offsets = lax.fori_loop(0, fixed.length, undo, last)
    return _Inputs(d_loading, d_offsets, d_state.series_cov, d_rows[-1]), None


_filter.defvjp(_forward, _backward)
