"""The likelihood by doubling in time, which spares an accelerator a long loop.

In the associative form of the filter (Sarkka and Garcia-Fernandez 2021), a stretch of periods that begins
with states N(x, reference) ends with N(carry x + mean, reference + spread), and its data have log density

    score x - x' information x / 2 + a constant.

Only the mean and the score depend on the data, so 2^k like periods take k joins. The result does not depend
on the reference, but rounding does: around zero, the matrices of a model that is not invertible explode. For
the stretches that begin with the start, x is the diffuse start's `delta`.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, scan, stop_gradient, vmap, xp
from jaxdsge.engine.dense import inverse_and_log_det
from jaxdsge.filters.diffuse import integrated_out
from jaxdsge.filters.kalman import (
    LOG_TWO_PI,
    KalmanStep,
    kalman_step,
    kalman_update,
    offsets_of,
    variance_floors,
)
from jaxdsge.filters.linear_system import LinearSystem, by_period, in_phase
from jaxdsge.filters.schedule import JoinPlan

CLEAR_OF_FLOOR = 1e3  # nearer to singular than this, a forecast is for the plain filter to judge
NEGLIGIBLE = 1e-16  # of a state's own scale


class _Stretch(NamedTuple):
    carry: Array
    spread: Array
    information: Array
    # A row for each occurrence.
    means: Array
    scores: Array

    def at(self, occurrences: np.ndarray) -> "_Stretch":
        return self._replace(means=self.means[occurrences], scores=self.scores[occurrences])


class _Terms(NamedTuple):
    """What making a stretch adds to the deviance, which is -2 times the log density."""

    squares: Array  # for each occurrence
    log_det: Array
    condition: Array


def doubling_log_likelihood(
    system: LinearSystem, phase: Array, y: Array, presample: int, plan: JoinPlan
) -> tuple[Array, Array]:
    """The log likelihood of the rows after the presample, and how far rounding is amplified.

    That is the product of two factors: the condition of the covariance's updates, and how much of the
    data's sum of squares cancels, which is large for data far from zero.
    """
    start, m, observed, constants = system.start, system.sizes[0], ~xp.isnan(y), stop_gradient(system)
    offsets, mean, directions = offsets_of(system, phase, y, observed), start.mean, start.means[:, 1:]
    reference = _reference(constants, phase, observed, plan)
    joint_covs = system.noise_cov + system.loading @ reference @ system.loading.mT
    if start.unit_roots is not None and start.diffuse is not None:
        # Integrated data lie far from zero, so the states are measured from a path that follows them.
        path = _tracking_path(constants, phase, observed, reference, stop_gradient(offsets), plan)
        before = xp.concatenate([path[:1], path[:-1]])
        offsets = offsets + (by_period(system.loading, phase, before) - xp.pad(path, ((0, 0), (m, 0))))
        mean = mean + (start.unit_roots @ path[0] - path[0])

    k, tables = directions.shape[1], (joint_covs, system.loading, CLEAR_OF_FLOOR * variance_floors(constants))
    stretches = [_Stretch(directions, start.cov - reference, xp.zeros((k, k)), mean[None], xp.zeros((1, k)))]
    ends, is_as_planned = [np.array([0])], xp.array(True)
    terms: list[_Terms] = []
    for periods in plan.singles:
        first = periods[0]
        stretch, own = _single_periods(
            *in_phase(tables, phase[first]), observed[first], offsets[periods], reference
        )
        stretches, ends, terms = [*stretches, stretch], [*ends, periods + 1], [*terms, own]
        is_as_planned = is_as_planned & (
            xp.all(observed[periods] == observed[first]) & xp.all(phase[periods] == phase[first])
        )
    ahead = xp.diagonal(stop_gradient(joint_covs), axis1=1, axis2=2)[:, m:]
    scales = xp.abs(xp.diagonal(constants.start.cov)) + xp.sum(xp.abs(ahead), axis=0)
    from_start = {0: 0}  # by their ends, the stretches that begin with the start
    for first, second, lefts, rights in plan.joins:
        if first in from_start.values():
            from_start[int(ends[second][rights[0]])] = len(stretches)
        stretch, own = _joined(stretches[first].at(lefts), stretches[second].at(rights), reference, scales)
        stretches, ends, terms = [*stretches, stretch], [*ends, ends[second][rights]], [*terms, own]

    counted = [(end > presample) * 1.0 for end in ends[1:]]
    squares = xp.array([own.squares @ weights for own, weights in zip(terms, counted, strict=True)])
    log_dets = sum(own.log_det * weights.sum() for own, weights in zip(terms, counted, strict=True))
    cells = xp.sum(observed[presample:])
    value = -(squares.sum() + log_dets + LOG_TWO_PI * cells) / 2
    if start.diffuse is not None:
        early, whole = _squares_of(stretches[from_start[presample]]), _squares_of(stretches[-1])
        value = value + integrated_out(start.diffuse, xp.stack([early, whole - early]), presample)
    cancellation = squares[: len(plan.singles)].sum() / (xp.abs(squares.sum()) + cells + 1)
    amplification = (1 + xp.array([own.condition for own in terms]).max()) * xp.maximum(1.0, cancellation)
    return value, xp.where(is_as_planned, stop_gradient(amplification), xp.inf)


def _step_from(system: LinearSystem, phase: Array, observed: Array, cov: Array) -> KalmanStep:
    """Its means are the transition from the last states."""
    tables = in_phase((system.loading, system.noise_cov), phase)
    return kalman_step(*tables, xp.zeros(sum(system.sizes)), observed, cov, xp.eye(len(cov)))


def _reference(system: LinearSystem, phase: Array, observed: Array, plan: JoinPlan) -> Array:
    """The first period leads, as it brings the variance of a wide start. Three of the commonest follow."""
    periods = np.array([0, *[max(plan.singles, key=len)[0]] * 3])

    def advance(cov: Array, period: tuple[Array, Array]) -> tuple[Array, None]:
        return _step_from(system, *period, cov).cov, None

    return scan(advance, system.start.cov, (phase[periods], observed[periods]))[0]


def _tracking_path(
    system: LinearSystem, phase: Array, observed: Array, reference: Array, offsets: Array, plan: JoinPlan
) -> Array:
    """(time, state): states filtered with fixed gains, from where a run backwards through the data ends."""
    m, examples = system.sizes[0], np.array([periods[0] for periods in plan.singles])
    steps = vmap(_step_from, (None, 0, 0, None))(system, phase[examples], observed[examples], reference)
    kind_of = np.zeros(len(offsets), int)
    for kind, periods in enumerate(plan.singles):
        kind_of[periods] = kind

    def advance(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        kind, offset = row
        state = steps.means[kind] @ state + offset[m:] - offset[:m] @ steps.gain[kind]
        return state, state

    order = np.abs(np.arange(1 - len(offsets), len(offsets)))
    rows = xp.asarray(kind_of[order]), offsets[order]
    return scan(advance, xp.zeros(len(reference)), rows)[1][-len(offsets) :]


def _single_periods(
    joint_cov: Array, loading: Array, floors: Array, observed: Array, offsets: Array, reference: Array
) -> tuple[_Stretch, _Terms]:
    m, step = len(observed), kalman_update(joint_cov, loading, observed)
    design, errors = step.errors, offsets[:, :m] @ step.whiten.T
    means = offsets[:, m:] - offsets[:, :m] @ step.gain
    condition = xp.where(xp.all((step.variances > floors) | ~observed), 0.0, xp.inf)
    return (
        _Stretch(step.means, step.cov - reference, design.T @ design, means, -errors @ design),
        _Terms(xp.sum(errors**2, axis=1), xp.sum(xp.log(step.variances)), condition),
    )


def _joined(first: _Stretch, second: _Stretch, reference: Array, scales: Array) -> tuple[_Stretch, _Terms]:
    spread, information = first.spread, second.information
    sizes = stop_gradient(xp.abs(spread + reference) + xp.abs(reference))
    weights = _balancing_weights(xp.diagonal(sizes), xp.abs(xp.diagonal(stop_gradient(information))), scales)
    change_of_units = weights[:, None] / weights
    balanced, log_det = inverse_and_log_det(xp.eye(len(spread)) + spread @ information * change_of_units)
    shrink = balanced * change_of_units.T
    back = shrink @ first.carry
    # Of the state between the two: the second's score there, and its mean given the data of both.
    scores = (second.scores - first.means @ information) @ shrink
    means = first.means + scores @ spread
    stretch = _Stretch(
        carry=second.carry @ back,
        spread=_symmetric(second.spread + second.carry @ shrink @ spread @ second.carry.T),
        information=_symmetric(first.information + first.carry.T @ information @ back),
        means=second.means + means @ second.carry.T,
        scores=first.scores + scores @ first.carry,
    )
    # The inverse is large where the covariance lies far below the reference, and costs its square.
    condition = xp.sum(sizes * xp.abs(information) + xp.abs(shrink * shrink.T))
    return stretch, _Terms(-xp.sum(second.scores * means + first.means * scores, axis=1), log_det, condition)


def _balancing_weights(variances: Array, information: Array, scales: Array) -> Array:
    """Units in which each state's variance equals its information, so that pivots suit any model's units.

    Either may be mere rounding error: the variance of a state that is observed, or the information on one
    that matters only later. Units from one of them alone would blow that error up until it became a pivot.
    """
    scales = xp.where(scales + variances > 0, scales + variances, 1.0)
    ratio = (information * scales + NEGLIGIBLE) / (variances / scales + NEGLIGIBLE)
    return xp.sqrt(xp.sqrt(ratio) / scales)


def _squares_of(from_start: _Stretch) -> Array:
    linear = -from_start.scores[:1]
    return xp.block([[xp.zeros((1, 1)), linear], [linear.T, from_start.information]])


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
