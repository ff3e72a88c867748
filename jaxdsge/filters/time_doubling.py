"""The likelihood by doubling in time.

In the associative form of the filter (Sarkka and Garcia-Fernandez 2021) a stretch of periods is summarised
by matrices that do not depend on the data, so 2^k like periods take k joins. Each stretch is expanded
around a reference covariance near the filter's own. The result does not depend on that choice, but
rounding does: around zero, the matrices of a non-invertible model explode.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.compiler.dense import inverse_and_log_det
from jaxdsge.filters.diffuse import integrated_out
from jaxdsge.filters.kalman import LOG_TWO_PI, Step, kalman_step
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.schedule import Schedule

REFERENCE_STEPS = 4


class Stretch(NamedTuple):
    """From a state N(x, reference), the filter ends a stretch at N(carry x + mean, reference + spread).

    The stretch's data have log density `score x - x' information x / 2` and a constant. `mean` and `score`
    have a row for each stretch of data that shares the matrices.
    """

    carry: Array
    spread: Array
    information: Array
    mean: Array
    score: Array


def doubling_log_likelihood(system: LinearSystem, schedule: Schedule, y: Array) -> tuple[Array, Array]:
    """The log likelihood of the rows after the schedule's presample, and how far rounding is amplified.

    That is the product of two factors: the condition of the covariance's updates, and how much of the
    data's sum of squares cancels, which is large for data far from zero.
    """
    start, (m, n) = system.start, system.sizes
    reference, step = _steps_from_reference(system, schedule)
    phase = schedule.phases[schedule.kinds]
    outcomes = jnp.where(schedule.observed[schedule.kinds], y - system.trend(phase), 0.0)
    offsets = system.constant[phase] - jnp.pad(outcomes, ((0, 0), (0, n)))
    if start.unit_roots is not None and start.diffuse is not None:
        # Integrated data lie far from zero, so the states are measured from a path that follows them.
        path = _tracking_path(*lax.stop_gradient((step, offsets)), schedule.kinds)
        moved = jnp.einsum("tij,tj->ti", system.loading[phase], jnp.concatenate([path[:1], path[:-1]]))
        offsets += moved - jnp.pad(path, ((0, 0), (m, 0)))
        start = dataclasses.replace(start, mean=start.mean - path[0] + start.unit_roots @ path[0])
    stretch, errors = jax.vmap(_single_periods)(step, reference, offsets[schedule.periods])
    counted = schedule.counted[0]
    gross = jnp.sum(counted[:, :, None] * errors**2)
    log_det = counted.sum(axis=1) @ jnp.sum(jnp.log(step.variances), axis=1)
    levels, squares = [stretch], gross
    for counted in schedule.counted[1:]:
        kinds, width = counted.shape
        matrices, rows = stretch[:3], stretch[3:]
        pairs = Stretch(*(x[:kinds] for x in matrices), *(x[:kinds, : 2 * width] for x in rows))
        stretch, fit, join_log_det = jax.vmap(_join_pairs)(pairs, counted)
        levels, squares, log_det = [*levels, stretch], squares - fit.sum(), log_det + join_log_det.sum()
    pieces = Stretch(
        *(jnp.stack([levels[p.level][i][p.kind] for p in schedule.pieces]) for i in range(3)),
        *(jnp.stack([levels[p.level][i][p.kind, p.slot] for p in schedule.pieces]) for i in range(3, 5)),
    )
    references = reference[np.array([piece.kind for piece in schedule.pieces])]
    fits, log_dets, conditions = lax.scan(_cross, (start.cov, start.means), (pieces, references))[1]
    counts = np.array([piece.start >= schedule.presample for piece in schedule.pieces], float)
    cells = schedule.observed[schedule.kinds[schedule.presample :]].sum()
    squares, log_det = squares - fits[:, 0, 0] @ counts, log_det + log_dets @ counts
    value = -(squares + log_det + LOG_TWO_PI * cells) / 2
    if start.diffuse is not None:
        by_part = -jnp.tensordot(np.array([1 - counts, counts]), _symmetric(fits), 1)
        value += integrated_out(start.diffuse, by_part, schedule.presample)
    cancellation = jnp.maximum(1.0, gross / (jnp.abs(squares) + cells + 1))
    return value, lax.stop_gradient((1 + jnp.max(conditions)) * cancellation)


def _steps_from_reference(system: LinearSystem, schedule: Schedule) -> tuple[Array, Step]:
    """For each kind, the covariance after a few ordinary steps, and one more step from N(x, that).

    The means of that step have a column for each entry of x.
    """
    (m, n), kinds = system.sizes, len(schedule.phases)
    matrices = [
        jnp.stack([x[phase] for phase in schedule.phases]) for x in (system.loading, system.noise_cov)
    ]
    step_of_each: Callable[..., Step] = jax.vmap(kalman_step, (0, 0, None, 0, 0, None))

    def advance(_: Array, covs: Array) -> Array:
        fixed = lax.stop_gradient(matrices)
        return step_of_each(*fixed, jnp.zeros(m + n), schedule.observed, covs, jnp.zeros((n, 0))).cov

    first = jnp.broadcast_to(lax.stop_gradient(system.start.cov), (kinds, n, n))
    reference = lax.fori_loop(0, REFERENCE_STEPS, advance, first)
    return reference, step_of_each(*matrices, jnp.zeros(m + n), schedule.observed, reference, jnp.eye(n))


def _single_periods(step: Step, reference: Array, offsets: Array) -> tuple[Stretch, Array]:
    """One kind's periods as stretches, and their standardised forecast errors from a state of zero."""
    m, design = len(step.whiten), step.errors
    errors = -offsets[:, :m] @ step.whiten.T
    stretch = Stretch(
        carry=step.means,
        spread=step.cov - reference,
        information=design.T @ design,
        mean=offsets[:, m:] - offsets[:, :m] @ step.gain,
        score=errors @ design,
    )
    return stretch, errors


def _tracking_path(step: Step, offsets: Array, kinds: np.ndarray) -> Array:
    """(time, state): states filtered with fixed gains, from where a run backwards through the data ends."""
    m, periods = step.whiten.shape[1], np.arange(1, len(kinds))
    inputs = offsets[:, m:] - jnp.einsum("tji,tj->ti", step.gain[kinds], offsets[:, :m])

    def advance(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        state = step.means[row[0]] @ state + row[1]
        return state, state

    order = np.concatenate([periods[::-1], periods])
    path = lax.scan(advance, jnp.zeros(inputs.shape[1]), (jnp.asarray(kinds[order]), inputs[order]))[1]
    return path[-len(kinds) :]


def _join_pairs(stretch: Stretch, counted: Indices) -> tuple[Stretch, Array, Array]:
    """Join rows 0 and 1, 2 and 3, and so on; also give the counted joins' squares explained and log det."""
    carry, spread, information = stretch[:3]
    n = len(carry)
    (mean, next_mean), (score, next_score) = (jnp.split(r.reshape(-1, 2 * n), 2, axis=1) for r in stretch[3:])
    shrink, log_det = _shrinkage(spread, information)
    onward = carry @ shrink
    middle = (mean + next_score @ spread) @ shrink.T  # the state between the two, given both
    surprise = next_score - middle @ information
    joined = Stretch(
        carry=onward @ carry,
        spread=_symmetric(spread + onward @ spread @ carry.T),
        information=_symmetric(information + carry.T @ (information @ shrink) @ carry),
        mean=next_mean + middle @ carry.T,
        score=score + surprise @ carry,
    )
    return joined, jnp.sum(counted @ (next_score * middle + mean * surprise)), jnp.sum(counted) * log_det


def _cross(
    state: tuple[Array, Array], piece: tuple[Stretch, Array]
) -> tuple[tuple[Array, Array], list[Array]]:
    """Filter through a piece; also give the squares that the state explains, a log det and a condition."""
    (cov, means), (stretch, reference) = state, piece
    spread, first = cov - reference, np.arange(means.shape[1]) == 0
    shrink, log_det = _shrinkage(spread, stretch.information)
    score = stretch.score[:, None] * first
    middle = shrink @ (means + spread @ score)
    fit = score.T @ middle + means.T @ (score - stretch.information @ middle)
    condition = jnp.sum((jnp.abs(cov) + jnp.abs(reference)) * jnp.abs(stretch.information))
    cov = reference + stretch.spread + stretch.carry @ shrink @ spread @ stretch.carry.T
    return (_symmetric(cov), stretch.mean[:, None] * first + stretch.carry @ middle), [
        fit,
        log_det,
        condition,
    ]


def _shrinkage(spread: Array, information: Array) -> tuple[Array, Array]:
    """(I + spread information)^-1 and its log det, with pivots that do not depend on the states' units."""
    weights = jnp.sqrt(jnp.abs(jnp.diagonal(lax.stop_gradient(information))) + 1e-200)
    change_of_units = weights[:, None] / weights
    inverse, log_det = inverse_and_log_det(jnp.eye(len(spread)) + spread @ information * change_of_units)
    return inverse * change_of_units.T, log_det


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2
