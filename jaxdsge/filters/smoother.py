"""The Kalman smoother and the simulation smoother, for the shocks and the first states.

Everything else follows from those by simulation. No state covariance is ever inverted, so singular ones need
no care (Koopman 1993; Durbin and Koopman 2002).
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, block_diag, scan, tree, vmap, xp
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.standin import outermost
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.diffuse import estimated, with_diffuse_phase
from jaxdsge.filters.kalman import (
    Gains,
    filter_gains,
    filter_steps,
    offsets_of,
    plain_gains,
    regular_rows,
    squares_by_period,
)
from jaxdsge.filters.linear_system import Indices, LinearSystem, by_period, in_phase
from jaxdsge.filters.simulation import Disturbances, draw_disturbances, simulate
from jaxdsge.filters.start import Diffuse, Start


def smooth_disturbances(
    system: LinearSystem,
    phase: Indices,
    y: Array,
    states: Indices,
    key: Array | None,
    values: Array | None = None,
) -> tuple[Disturbances, Array]:
    """The mean of the disturbances given `y` (time, series; NaN where missing), or with a `key` a draw.

    Also gives the first row whose forecast covariance is singular, or -1. `y` depends on `states` alone.
    `values` replace the numbers in its observed cells. A batch of those, or of keys, shares the gains.
    """
    values = y if values is None else values
    if key is not None:
        # The smoother is linear, so one pass over the difference serves the data and the draw.
        drawn, errors = draw_disturbances(key, system, phase)
        drawn = drawn._replace(initial=drawn.initial - system.start.mean)
        difference = values - simulate(system, phase, drawn, 0.0) - errors
        correction, singular = smooth_disturbances(system, phase, y, states, None, difference)
        return tree.map(xp.add, drawn, correction), singular
    reduced, observed = with_diffuse_phase(system.on_states(states), phase, y), ~xp.isnan(y)
    if reduced.start.diffuse is None and _has_own_gains(reduced, values):
        scores, regular = _scores_at_once(reduced, phase, values, observed)
        disturbances = _disturbances(system, states, phase, scores, xp.ones(1))
    else:
        gains, regular, _ = filter_gains(reduced, phase, observed)
        errors = _forwards(reduced, phase, gains, values, observed)[0]
        disturbances = _smoothed(
            system, states, phase, gains, errors, _coefficients(reduced.start, errors)[0]
        )
    return disturbances, xp.where(regular.all(), -1, xp.argmin(regular))


class Stretch(NamedTuple):
    """Consecutive rows of a sample with the filter's gains, which serve any values in the same cells.

    Samples that differ only in their last rows share the stretch before those, unless the start is diffuse.
    """

    phase: Indices
    observed: Indices
    gains: Gains
    regular: Array
    diffuse: Diffuse | None
    last_cov: Array

    @classmethod
    def of(cls, system: LinearSystem, phase: Indices, y: Array, before: "Stretch | None" = None) -> "Stretch":
        """`system` starts with the sample, also if a stretch comes `before` these rows."""
        ready, observed = with_diffuse_phase(_on_all_states(system), phase, y), ~xp.isnan(y)
        gains, regular, cov = filter_gains(ready, phase, observed, before and before.last_cov)
        return cls(phase, observed, gains, regular, ready.start.diffuse, cov)

    def last_states(self, system: LinearSystem, values: Array) -> Start:
        """Given `values` in the observed cells. Here `system` starts with these rows."""
        means = _forwards(_on_all_states(system), self.phase, self.gains, values, self.observed)[1]
        return Start(means[:, 0], self.last_cov)

    def smoothed(self, system: LinearSystem, values: Array) -> Disturbances:
        """The mean of the disturbances, given the same."""
        errors = _forwards(_on_all_states(system), self.phase, self.gains, values, self.observed)[0]
        weights = _coefficients(dataclasses.replace(system.start, diffuse=self.diffuse), errors)[0]
        return _smoothed(system, np.arange(system.sizes[1]), self.phase, self.gains, errors, weights)

    def first_score(self, system: LinearSystem, values: Array) -> Array:
        """The derivative of these rows' log density in the states before them. The start is not diffuse."""
        errors = _forwards(_on_all_states(system), self.phase, self.gains, values, self.observed)[0]
        states = np.arange(system.sizes[1])
        return _first_score(
            system, states, self.phase, _scores(system, states, self.phase, self.gains, errors[:, :, 0])
        )

    def moved_by(self, system: LinearSystem, score: Array) -> Disturbances:
        """What later rows, with this `first_score`, add to the disturbances of these."""
        states = np.arange(system.sizes[1])
        found = _scores(system, states, self.phase, self.gains, xp.zeros(self.observed.shape), score)
        return _disturbances(system, states, self.phase, found, xp.zeros(system.start.means.shape[1]))

    def diffuse_spread(self, system: LinearSystem) -> Array:
        """A root of what a diffuse start adds to `last_cov`. Otherwise it has no columns."""
        if self.diffuse is None:
            return xp.zeros((system.sizes[1], 0))
        _, means, root = self._of_diffuse(system)
        return means[:, 1:] @ root

    def moved_along(self, system: LinearSystem, weights: Array) -> Disturbances:
        """What the disturbances gain, if the last states do `diffuse_spread @ weights`."""
        (errors, _, root), states = self._of_diffuse(system), np.arange(system.sizes[1])
        return _smoothed(system, states, self.phase, self.gains, errors, xp.append(0.0, root @ weights))

    def _of_diffuse(self, system: LinearSystem) -> tuple[Array, Array, Array]:
        values = xp.zeros(self.observed.shape)
        errors, means = _forwards(_on_all_states(system), self.phase, self.gains, values, self.observed)
        return (
            errors,
            means,
            _coefficients(dataclasses.replace(system.start, diffuse=self.diffuse), errors)[1],
        )


def _on_all_states(system: LinearSystem) -> LinearSystem:
    """This takes a wide start into the shocks of the first period."""
    return system.on_states(np.arange(system.sizes[1]))


def _forwards(
    system: LinearSystem, phase: Indices, gains: Gains, values: Array, observed: Indices
) -> Sequence[Array]:
    """The `errors` of the filter's steps, from their gains; and the last step's `means`."""
    means, offsets = system.start.means, offsets_of(system, phase, values, observed)
    results = floats(*observed.shape, means.shape[1]), floats(*means.shape)
    routine = Routine("white_errors", _plain_errors, results)
    return routine(phase, gains.gain, gains.whiten, system.loading, means, offsets)


def _plain_errors(
    phase: Array, gain: Array, whiten: Array, loading: Array, means: Array, offsets: Array
) -> tuple[Array, Array]:
    m, is_constant = gain.shape[1], np.arange(means.shape[1]) == 0

    def advance(means: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        index, gain, whiten, offset = row
        joint = in_phase(loading, index) @ means + offset[:, None] * is_constant
        return joint[m:] - gain.T @ joint[:m], whiten @ joint[:m]

    last, errors = scan(advance, means, (phase, gain, whiten, offsets))
    return errors, last


def _plain_scores(
    phase: Array, gain: Array, whiten: Array, loading: Array, errors: Array, last: Array
) -> tuple[Array]:
    """A score is the derivative of the later rows' log density in a period's series or states."""

    def earlier(score: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        index, to_series = row
        both = xp.concatenate([-to_series @ xp.append(score, 1.0), score])
        return both @ in_phase(loading, index), both

    to_series = xp.concatenate([gain, whiten.mT @ errors[:, :, None]], axis=2)
    return (scan(earlier, last, (phase, to_series), reverse=True)[1],)


class _Scores(NamedTuple):
    by_period: Array
    first_gain: Array
    first_errors: Array  # over their covariance


def _has_own_gains(system: LinearSystem, values: Array) -> bool:
    """Whether this is a batch of systems. Their gains serve once each, and together would crowd the cache."""
    return isinstance(batch := outermost(system.matrix, values), Batched) and batch.holds(system.matrix)


def _scores_at_once(
    system: LinearSystem, phase: Indices, values: Array, observed: Indices
) -> tuple[_Scores, Array]:
    """With whether each row's forecasts are regular."""
    (m, n), offsets = system.sizes, offsets_of(system, phase, values, observed)
    results = floats(len(values), m), floats(len(values), m + n), floats(m, n), floats(m)
    routine = Routine("smoother", _plain_smoother, results)
    variances, *scores = routine(*system.pattern(phase, observed), system.start.mean, offsets)
    return _Scores(*scores), regular_rows(system, phase, observed, variances)


def _plain_smoother(
    phase: Array, observed: Array, cov: Array, loading: Array, noise_cov: Array, mean: Array, offsets: Array
) -> tuple[Array, ...]:
    whiten, variances, gain, _ = plain_gains(phase, observed, cov, loading, noise_cov)
    errors = _plain_errors(phase, gain, whiten, loading, mean[:, None], offsets)[0][:, :, 0]
    (scores,) = _plain_scores(phase, gain, whiten, loading, errors, xp.zeros(len(cov)))
    return variances, scores, gain[0], errors[0] @ whiten[0]


def _coefficients(start: Start, errors: Array) -> tuple[Array, Array]:
    """[1; delta] given all the data, and a root of the covariance of `delta`."""
    if start.diffuse is None:
        return xp.ones(1), xp.zeros((0, 0))
    return estimated(squares_by_period(errors).sum(axis=0), xp.isfinite(start.diffuse.revealed_at))[:2]


def _smoothed(
    system: LinearSystem, states: Indices, phase: Indices, gains: Gains, errors: Array, weights: Array
) -> Disturbances:
    """The backward pass, with the columns of the filter's `errors` combined by `weights`."""
    return _disturbances(
        system, states, phase, _scores(system, states, phase, gains, errors @ weights), weights
    )


def _rows_of(system: LinearSystem, states: Indices) -> Array:
    """Those of the series and of these states."""
    return xp.concatenate([np.arange(system.sizes[0]), system.sizes[0] + states])


def _scores(
    system: LinearSystem,
    states: Indices,
    phase: Indices,
    gains: Gains,
    errors: Array,
    last: Array | None = None,
) -> _Scores:
    """`last` is the score of the last period's states, if other rows follow."""
    rows, last = _rows_of(system, states), xp.zeros(len(states)) if last is None else last
    routine = Routine("scores", _plain_scores, [floats(len(errors), len(rows))])
    (scores,) = routine(phase, gains.gain, gains.whiten, system.loading[:, rows][:, :, states], errors, last)
    return _Scores(scores, gains.gain[0], errors[0] @ gains.whiten[0])


def _first_score(system: LinearSystem, states: Indices, phase: Indices, found: _Scores) -> Array:
    m, (scores, gain, own) = system.sizes[0], found
    first = in_phase(system.loading, phase[0])[_rows_of(system, states)]
    # A wide start multiplies the rounding error of the first score, so its large terms are cancelled first.
    return scores[0, m:] @ (first[m:] - gain.T @ first[:m]) - own @ first[:m]


def _disturbances(
    system: LinearSystem, states: Indices, phase: Indices, found: _Scores, weights: Array
) -> Disturbances:
    initial = system.start.means @ weights + system.start.cov @ _first_score(system, states, phase, found)
    impact = system.impact[:, _rows_of(system, states)]
    return Disturbances(initial, by_period(system.shock_cov @ impact.mT, phase, found.by_period))


def smoothed_variances(
    observed: LinearSystem, shown: LinearSystem, phase: Indices, y: Array
) -> tuple[Array, Array]:
    """The variances, given the series `y` of `observed`, of the series of `shown` and of the shocks.

    The two systems have the same states and shocks.
    """
    system = with_diffuse_phase(observed, phase, y)
    (m, n), count, (phases, q, _) = system.sizes, shown.sizes[0], system.shock_cov.shape
    steps, _ = filter_steps(system, phase, y)
    gains = Gains(steps.whiten, steps.variances, steps.gain)
    # Each target is a row of weights on the previous states and the shocks.
    targets = xp.concatenate(
        [shown.matrix[:, :count, 1:], np.tile(np.eye(q, n + q, n), (phases, 1, 1))], axis=1
    )

    def earlier(information: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        index, whiten, gain, previous_cov = row
        slopes, shock_cov, target = in_phase((system.matrix[:, :, 1:], system.shock_cov, targets), index)
        white = whiten @ slopes[:m]
        unexplained = slopes[m:] - gain.T @ slopes[:m]
        both = white.T @ white + unexplained.T @ information @ unexplained
        spread = target @ block_diag(previous_cov, shock_cov)
        return (both + both.T)[:n, :n] / 2, xp.sum(spread * (target - spread @ both), axis=1)

    previous_covs = xp.concatenate([system.start.cov[None], steps.cov[:-1]])
    rows = xp.asarray(phase), steps.whiten, steps.gain, previous_covs
    variances = scan(earlier, xp.zeros((n, n)), rows, reverse=True)[1]
    if system.start.diffuse is not None:
        # Add the variance that comes from not knowing delta, one independent direction at a time.
        def effect(direction: Array) -> Array:
            moved = _smoothed(system, xp.arange(n), phase, gains, steps.errors, xp.append(0.0, direction))
            return xp.concatenate([simulate(shown, phase, moved, 0.0), moved.shocks], axis=1)

        variances = variances + xp.sum(
            vmap(effect, 1)(_coefficients(system.start, steps.errors)[1]) ** 2, axis=0
        )
    # What the data reveal exactly comes out as rounding error of either sign.
    return xp.maximum(variances[:, :count], 0.0), xp.maximum(variances[:, count:], 0.0)
