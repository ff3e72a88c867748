"""The Kalman step, and the plain filter that repeats it, which is the judge of the fast ones."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, ArrayLike, at, is_known, scan, step, stop_gradient, tree, vmap, xp
from jaxdsge.arrays.loop_bodies import exact_quotient, transposed
from jaxdsge.engine.dense import whitening
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.filters.diffuse import estimated, integrated_out, with_diffuse_phase
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.start import Diffuse, Start
from jaxdsge.filters.state_space import StateSpace
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.status import Status

LOG_TWO_PI = math.log(2 * math.pi)
# A forecast variance this far below the series' initial one is rounding error. It is relative, so units
# do not matter.
SINGULAR = 1e-13


class KalmanStep(NamedTuple):
    """One period of the filter, or all along a first axis. Means have a column for each of [1; delta]."""

    joint_cov: Array  # of the series and the states, given the past
    joint_means: Array  # for the series, less their outcomes
    whiten: Array  # W, with W' W the inverse of the forecast covariance; zero for a missing series
    variances: Array  # of each series, given those before it
    gain: Array  # (series, state): how a surprise in each series moves the states
    errors: Array  # W times the forecast less the outcome
    cov: Array  # of the states, given this period too
    means: Array


class Gains(NamedTuple):
    """The part of each `KalmanStep` that depends on which cells are observed, but not on their values."""

    whiten: Array
    variances: Array
    gain: Array


def kalman_step(
    loading: Array, noise_cov: Array, offset: Array, observed: Indices, cov: Array, means: Array
) -> KalmanStep:
    """Predict and update. `offset` is the constant of series and states, less the series' outcomes."""
    n = len(cov)
    moved = loading @ xp.concatenate([cov, means], axis=1)
    joint_cov = noise_cov + moved[:, :n] @ transposed(loading)
    joint_means = moved[:, n:] + offset[:, None] * (np.arange(means.shape[1]) == 0)
    return kalman_update(joint_cov, joint_means, observed)


def kalman_update(joint_cov: Array, joint_means: Array, observed: Indices) -> KalmanStep:
    """Condition the states on the series that are `observed`."""
    m, n = len(observed), len(joint_cov) - len(observed)
    whiten, variances = whitening(xp.where(observed[:, None] & observed, joint_cov[:m, :m], np.eye(m)))
    # Dividing by variances, not twice by their roots, gives a state that is observed directly a gain of
    # exactly 1. Otherwise the rounding error of a wide start would stay in its variance.
    inverse_sd = xp.diagonal(whiten)[:, None]
    decorrelate = exact_quotient(whiten, inverse_sd) * observed
    predicted = xp.concatenate([joint_cov[:, m:], joint_means], axis=1)
    news = decorrelate @ predicted[:m]
    slopes = exact_quotient(news, variances[:, None])
    updated = predicted[m:] - transposed(slopes[:, :n]) @ news
    return KalmanStep(
        joint_cov=joint_cov,
        joint_means=joint_means,
        whiten=whiten * observed,
        variances=variances,
        gain=transposed(decorrelate) @ slopes[:, :n],
        errors=news[:, n:] * inverse_sd,
        cov=(updated[:, :n] + updated[:, :n].T) / 2,
        means=updated[:, n:],
    )


def offsets_of(system: LinearSystem, phase: Indices, y: Array, observed: Indices) -> Array:
    """(time, series + state): each period's `offset` for `kalman_step`."""
    outcomes = xp.where(observed, y if system.slope is None else y - system.trend(phase), 0.0)
    return in_phase(system.constant, phase) - xp.pad(outcomes, ((0, 0), (0, system.sizes[1])))


def variance_floors(system: LinearSystem) -> Array:
    """(phase, series): a forecast variance that is no larger is zero but for rounding."""
    m = system.sizes[0]
    loading, noise_cov = system.loading[:, :m], system.cov_from_shocks(slice(m)) + system.error_cov
    initial = xp.sum(loading @ system.start.cov * loading, axis=2) + xp.sum(noise_cov * np.eye(m), axis=2)
    return SINGULAR * initial + 1e-16 * system.gross_variances()


def filter_steps(system: LinearSystem, phase: Indices, y: Array) -> tuple[KalmanStep, Array]:
    """Filter `y` (time, series; NaN where missing). Also says of each row if its forecasts are regular."""
    (m, n), means, observed = system.sizes, system.start.means, ~xp.isnan(y)
    c = means.shape[1]
    shapes = (m + n, m + n), (m + n, c), (m, m), (m,), (m, n), (m, c), (n, n), (n, c)
    routine = Routine("filter_steps", _plain_steps, [floats(len(y), *shape) for shape in shapes])
    steps = KalmanStep(
        *routine(*system.pattern(phase, observed), means, offsets_of(system, phase, y, observed))
    )
    return steps, regular_rows(system, phase, observed, steps.variances)


def filter_gains(
    system: LinearSystem, phase: Indices, observed: Indices, cov: Array | None = None
) -> tuple[Gains, Array, Array]:
    """As `filter_steps`, for any data with these `observed` cells; and the states' last covariance.

    Given as `cov`, that lets the filter go on over later rows.
    """
    (m, n), periods = system.sizes, len(observed)

    results = [*(floats(periods, *shape) for shape in ((m, m), (m,), (m, n))), floats(n, n)]
    first = system.start.cov if cov is None else cov
    *found, last = Routine("gains", plain_gains, results)(
        phase, observed, first, system.loading, system.noise_cov
    )
    gains = Gains(*found)
    return gains, regular_rows(system, phase, observed, gains.variances), last


def _plain_steps(*arguments: Any) -> KalmanStep:
    phase, observed, cov, loading, noise_cov, means, offsets = arguments

    def advance(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], KalmanStep]:
        index, offset, observed = row
        step = kalman_step(*in_phase((loading, noise_cov), index), offset, observed, *state)
        return (step.cov, step.means), step

    return scan(advance, (cov, means), (xp.asarray(phase), offsets, observed))[1]


def plain_gains(
    phase: Array, observed: Array, cov: Array, loading: Array, noise_cov: Array
) -> tuple[Array, ...]:
    means, offsets = xp.zeros((len(cov), 1)), xp.zeros((len(phase), loading.shape[1]))
    steps = _plain_steps(phase, observed, cov, loading, noise_cov, means, offsets)
    return steps.whiten, steps.variances, steps.gain, steps.cov[-1] if len(phase) else cov


def regular_rows(system: LinearSystem, phase: Indices, observed: Indices, variances: Array) -> Array:
    """Whether each row's forecast `variances` are more than rounding error."""
    return xp.all((variances > in_phase(variance_floors(system), phase)) | ~observed, axis=1)


def log_density(errors: Array, variances: Array, observed: Array) -> Array:
    """Of forecast errors (..., series) that `kalman_step` has standardised."""
    return -xp.sum(errors**2 + xp.log(variances) + LOG_TWO_PI * observed, axis=-1) / 2


def squares_by_period(errors: Array) -> Array:
    """(time, 1 + k, 1 + k) from standardised forecast errors (time, series, 1 + k)."""
    return errors.mT @ errors


def without_diffuse_part(
    start: Start, means: Array, covs: Array, errors: Array
) -> tuple[Array, Array, Array]:
    """Each row's moments with `delta` estimated from the rows before it, and whether those rows suffice."""
    if start.diffuse is None:
        return means, covs, xp.ones(len(means), bool)
    revealed, ever = (
        start.diffuse.revealed_at < np.arange(len(means))[:, None],
        xp.isfinite(start.diffuse.revealed_at),
    )
    squares = xp.cumsum(xp.pad(squares_by_period(errors), ((1, 0), (0, 0), (0, 0))), axis=0)[: len(means)]
    weights, roots, _ = vmap(estimated)(squares, revealed)
    spread = means[:, :, 1:] @ roots
    return means @ weights[:, :, None], covs + spread @ spread.mT, xp.all(revealed == ever, axis=1)


def forecast_errors_of(system: LinearSystem, phase: Indices, y: Array) -> tuple[Array, Array, Array]:
    """(time, series): outcomes less forecasts, and their standard deviations; and if all is regular."""
    system, m = with_diffuse_phase(system, phase, y), system.sizes[0]
    steps, regular = filter_steps(system, phase, y)
    means, covs, is_proper = without_diffuse_part(
        system.start, steps.joint_means[:, :m], steps.joint_cov[:, :m, :m], steps.errors
    )
    known = ~xp.isnan(y) & is_proper[:, None]
    sd = xp.sqrt(xp.where(known, xp.diagonal(covs, axis1=1, axis2=2), 1.0))
    return xp.where(known, -means[:, :, 0], xp.nan), xp.where(known, sd, xp.nan), regular.all()


def plain_log_likelihood(system: LinearSystem, phase: Indices, y: Array, presample: int) -> Array:
    """The log likelihood of the rows after the presample; NaN if any forecast covariance is singular.

    It never takes the engine's loop, which it is there to judge.
    """
    observed = ~xp.isnan(y)
    offsets = offsets_of(system, phase, y, observed)
    steps = _plain_steps(*system.pattern(phase, observed), system.start.means, offsets)
    log_dets = xp.sum(xp.log(steps.variances), axis=1)
    total = summed_log_density(system.start.diffuse, steps.errors, log_dets, observed, presample)
    return xp.where(regular_rows(system, phase, observed, steps.variances).all(), total, xp.nan)


def summed_log_density(
    diffuse: Diffuse | None, errors: Array, log_dets: Array, observed: Array, presample: int
) -> Array:
    """Of the rows after the presample, from standardised forecast errors (time, series, 1 + k)."""
    counted, total = np.arange(len(errors)) >= presample, xp.zeros(())
    if diffuse is not None:
        # Errors are measured from the best delta before they are squared, so that levels cost no digits.
        weights = estimated(squares_by_period(errors).sum(axis=0), xp.isfinite(diffuse.revealed_at))[0]
        errors = at(errors)[:, :, 0].set(errors @ stop_gradient(weights))
        squares = xp.tensordot(np.array([~counted, counted], float), squares_by_period(errors), 1)
        total = integrated_out(diffuse, squares, presample)
    deviances = xp.sum(errors[:, :, 0] ** 2 + LOG_TWO_PI * observed, axis=1) + log_dets
    return total - deviances @ counted / 2


class Filtered(NamedTuple):
    """One row a period. Predictions use the rows before; a missing cell has forecast error NaN."""

    log_likelihood: Array
    log_densities: Array
    predicted_means: Array
    predicted_covs: Array
    filtered_means: Array
    filtered_covs: Array
    forecast_errors: Array
    forecast_covs: Array
    status: Array


def kalman_filter(
    system: StateSpace,
    y: ArrayLike,
    *,
    phase: ArrayLike | None = None,
    initial_mean: ArrayLike | None = None,
    initial_cov: ArrayLike | None = None,
    presample: int = 0,
) -> Filtered:
    """Run the Kalman filter on any state space. For a model's likelihood, `log_likelihood` is faster.

    Args:
        system: a `StateSpace`. Matrices that change over time have a leading axis, with one entry a period or
            one for each value of `phase`.
        y: the observations (time, observable), with NaN where missing.
        phase: for each period, the entry of that leading axis that is in force.
        initial_mean, initial_cov: of the state before the first row. Unless `initial_cov` is given, that
            state is stationary under the first period's matrices.
        presample: the number of leading rows to leave out of `log_likelihood`.

    Returns:
        A named tuple with `log_likelihood` and `status`, and these with one row a period: `log_densities`;
        the states' `predicted_means` and `predicted_covs`, given the rows before; their `filtered_means` and
        `filtered_covs`, given that row too; and the observables' `forecast_errors` (NaN where missing) and
        `forecast_covs`.

    Example:
        >>> one = np.eye(1)
        >>> system = jd.StateSpace(transition=0.5 * one, impact=one, shock_cov=one, design=one)
        >>> filtered = jd.kalman_filter(system, np.array([[1.0], [np.nan], [0.5]]))
        >>> np.asarray(filtered.filtered_means)[:, 0].round(3)
        array([1. , 0.5, 0.5])
    """
    system, values = system.filled(), xp.asarray(getattr(y, "values", y), float)
    m, n = system.design.shape[-2:]
    if values.ndim != 2 or values.shape[1] != m:
        raise DataError(f"y must have shape (time, {m}), not {values.shape}.")
    if system.transition.ndim == 2:
        system, phase = tree.map(lambda field: field[None], system), np.zeros(len(values), int)
    phases = xp.arange(len(system.transition)) if phase is None else xp.asarray(phase)
    if phases.shape != values.shape[:1]:
        raise JaxdsgeError(
            f"y has {len(values)} rows, but the matrices or phase cover {len(phases)} periods."
        )
    if (
        is_known(phases)
        and not np.isin(phases, np.arange(-len(system.transition), len(system.transition))).all()
    ):
        raise JaxdsgeError(f"phase must hold whole numbers from 0 to {len(system.transition) - 1}.")
    mean, cov = (None if x is None else xp.asarray(x, float) for x in (initial_mean, initial_cov))
    if (mean is not None and mean.shape != (n,)) or (cov is not None and cov.shape != (n, n)):
        raise JaxdsgeError(f"initial_mean and initial_cov must have shapes {(n,)} and {(n, n)}.")
    return _filtered(system, values, phases.astype(int), mean, cov, presample)


@step(5)
def _filtered(
    stacked: StateSpace, y: Array, phase: Array, mean: Array | None, cov: Array | None, presample: int
) -> Filtered:
    m, n = stacked.design.shape[-2:]
    system, count = LinearSystem.of(stacked, np.arange(n)), len(stacked.transition)
    # A traced phase could not be checked.
    is_there = status_unless(xp.all((phase >= -count) & (phase < count)), Status.NOT_FINITE)
    system, phase = system.replace(status=first_failure(system.status, is_there)), phase % count
    if cov is None:
        first = LinearSystem.of(tree.map(lambda field: field[phase[:1]], stacked), np.arange(n)).started()
        start, status = first.start, first_failure(system.status, first.status)
    else:
        start, status = Start(xp.zeros(n), cov), system.status
    start = start if mean is None else dataclasses.replace(start, mean=mean)
    system = system.replace(start=start, status=status).requiring_a_start()
    steps, regular = filter_steps(system, phase, y)
    log_densities = xp.where(
        regular, log_density(steps.errors[:, :, 0], steps.variances, ~xp.isnan(y)), xp.nan
    )
    status = first_failure(
        system.status, status_unless(xp.isfinite(log_densities).all(), Status.SINGULAR_FORECAST)
    )
    return Filtered(
        log_likelihood=xp.where(status == 0, xp.sum(log_densities[presample:]), -xp.inf),
        log_densities=log_densities,
        predicted_means=steps.joint_means[:, m:, 0],
        predicted_covs=steps.joint_cov[:, m:, m:],
        filtered_means=steps.means[:, :, 0],
        filtered_covs=steps.cov,
        forecast_errors=xp.where(xp.isnan(y), xp.nan, -steps.joint_means[:, :m, 0]),
        forecast_covs=steps.joint_cov[:, :m, :m],
        status=status,
    )
