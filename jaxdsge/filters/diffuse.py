"""The exact diffuse start, by the augmented filter (de Jong 1991; Durbin and Koopman 2012, section 5.7).

The filter's means are linear in the start's unknown coefficients `delta`, so every filter carries one more
column of means for each, and `delta` is integrated out afterwards. `squares` is the matrix that gives the sum
of squared standardised forecast errors as a quadratic form in [1; delta].
"""

import dataclasses

import numpy as np

from jaxdsge.arrays import Array, fori_loop, stop_gradient, while_loop, xp
from jaxdsge.engine.dense import whitening
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.linear_system import CANCELLED, Indices, LinearSystem, in_phase
from jaxdsge.filters.start import Diffuse
from jaxdsge.jax_tools import product_without_rounding, without_rounding


def with_diffuse_phase(system: LinearSystem, phase: Indices, y: Array) -> LinearSystem:
    """A diffuse system, made ready to filter `y`; any other is returned as it is.

    It finds the row that reveals each coefficient, and gives the start a variance along that direction.
    Beside an infinite variance this changes nothing, but it keeps the forecast covariances regular.
    """
    start = system.start
    if start.diffuse is None:
        return system
    routine = Routine("diffuse_phase", _revealed, [floats(len(start.diffuse.metric))] * 2)
    revealed_at, variances = routine(*stop_gradient((*system.pattern(phase, ~xp.isnan(y)), start.means)))
    diffuse = dataclasses.replace(start.diffuse, revealed_at=revealed_at)
    cov = start.cov + diffuse.directions * variances @ diffuse.directions.T
    return system.replace(start=dataclasses.replace(start, cov=cov, diffuse=diffuse))


def revealing(loading: Array, unknown: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Each cell that loads on the directions still `unknown` reveals one, which is eliminated from the rest.

    Gives their effects on a period's series and states before and after that, and which were revealed.
    """

    def eliminate(series: Array, effects: Array) -> Array:
        seen = xp.where(observed[series], effects[series], 0.0)
        pivot = xp.argmax(xp.abs(seen))
        change = xp.outer(effects[:, pivot], seen / xp.where(seen[pivot] == 0, 1.0, seen[pivot]))
        return without_rounding(effects - change, CANCELLED * xp.abs(effects))

    before = product_without_rounding(loading, unknown, CANCELLED)
    after = fori_loop(0, len(observed), eliminate, before)
    return before, after, xp.any(before != 0, axis=0) & xp.all(after == 0, axis=0)


def _revealed(
    phase: Array, observed: Array, cov: Array, loadings: Array, noise_covs: Array, means: Array
) -> tuple[Array, Array]:
    m, directions = observed.shape[1], means[:, 1:]
    series_variances = _series_variances(loadings[-1], noise_covs[-1], cov)
    k = directions.shape[1]

    def one_period(state: tuple[Array, ...]) -> tuple[Array, ...]:
        row, unknown, revealed_at, variances = state
        before, after, revealed = revealing(in_phase(loadings, phase[row]), unknown, observed[row])
        # A variance that is as large as the series' own, and no larger, costs the filter no digits.
        variance = 1 / xp.max(before[:m] ** 2 / series_variances[:, None], axis=0)
        return (
            row + 1,
            after[m:],
            xp.where(revealed, row, revealed_at),
            xp.where(revealed, variance, variances),
        )

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[0] < len(phase)) & xp.any(state[1] != 0)

    first: tuple[Array, ...] = (xp.array(0), directions, xp.full(k, xp.inf), xp.zeros(k))
    _, _, revealed_at, variances = while_loop(unfinished, one_period, first)
    return revealed_at, variances


def _series_variances(loading: Array, noise_cov: Array, start_cov: Array) -> Array:
    """A few periods on from the start, by when every shock has reached the series; 1 if none does."""
    m = len(loading) - len(start_cov)
    cov = xp.pad(start_cov, (m, 0))
    cov = fori_loop(0, 4, lambda _, cov: noise_cov + loading @ cov[m:, m:] @ loading.T, cov)
    return xp.where(xp.diagonal(cov) > 0, xp.diagonal(cov), 1.0)[:m]


def estimated(squares: Array, revealed: Array) -> tuple[Array, Array, Array]:
    """[1; delta] at the least-squares `delta`; a root R of its covariance R R'; its information's log det.

    Coefficients that are not `revealed` stay at zero.
    """
    information = xp.where(xp.outer(revealed, revealed), squares[1:, 1:], np.eye(len(revealed)))
    whiten, variances = whitening(information)
    root = (whiten * revealed).T
    return xp.append(1.0, -root @ (squares[1:, 0] @ root)), root, xp.sum(xp.log(variances))


def integrated_out(diffuse: Diffuse, squares: Array, presample: int) -> Array:
    """What the flat prior adds to the log likelihood at `delta` = 0.

    `squares` has those of the presample and those of the other rows, which are conditioned on the presample.
    """

    def up_to(rows: float, squares: Array) -> Array:
        revealed = diffuse.revealed_at < rows
        weights, root, log_det = estimated(squares, revealed)
        # The prior's scale counts only across the directions that the data say nothing about.
        unseen = (xp.eye(len(root)) - root @ root.T @ squares[1:, 1:]) * ~revealed
        log_volume = _log_det(diffuse.metric) - _log_det(
            unseen.T @ diffuse.metric @ unseen + xp.diag(revealed * 1.0)
        )
        return (log_volume - log_det - squares[0, 1:] @ weights[1:]) / 2

    total = up_to(np.inf, squares.sum(axis=0))
    return total - up_to(presample, squares[0]) if presample else total


def _log_det(cov: Array) -> Array:
    return xp.sum(xp.log(whitening(cov)[1]))
