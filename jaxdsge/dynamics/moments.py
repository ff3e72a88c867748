"""Means, covariances and variances by shock: in closed form to first order, and by simulation beyond it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, stop_gradient, xp
from jaxdsge.dynamics.random_paths import PairedPaths, long_run_paths, paired_paths
from jaxdsge.filters.cycles import CycleFilter, filtered_autocovariances, frequency_responses, is_resolved
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.moments import autocovariances, series_means
from jaxdsge.filters.simulation import responses_to, square_root
from jaxdsge.solvers import solve_lyapunov

if TYPE_CHECKING:
    from jaxdsge.dynamics.protocol import Dynamics

ROUNDING = 1e-15  # a variance this far below that of its terms is rounding error
_OF_LEVEL = 1e-10  # simulated series carry the rounding of their levels: this share of its square is a term


class MomentRequest(NamedTuple):
    lags: int = 0
    cycles: CycleFilter | None = None
    horizons: tuple[int, ...] = ()  # of forecast errors, for `variances`; none for the long run
    crossed: bool = False  # whether each lag has the whole matrix. It needs a closed form, and no `cycles`
    whole: bool = True  # if not, the covariances at second order are those of the first


class Moments(NamedTuple):
    """Of series with their measurement errors, and without their trends."""

    mean: Array
    cov: Array
    lagged: Array  # (lag, series): autocovariances from lag 1; or if `crossed` cov(y, y(-lag))
    exists: Array  # for each series
    gross: Array  # the variance of each series' terms, which tells rounding error from movement
    spells: dict[str, Array]  # the means of those of `Paths`
    status: Array


class Variances(NamedTuple):
    """Of series without their measurement errors, when only one set of orthogonal shocks arrives."""

    by_set: Array  # (horizon, series, set), with one row for the long run
    exists: Array  # for each series
    gross: Array
    status: Array


def first_order_moments(system: LinearSystem, request: MomentRequest) -> Moments:
    if request.cycles is None:
        cov, lagged = autocovariances(system, request.lags, xp.asarray if request.crossed else xp.diagonal)
        mean, exists = series_means(system), ~system.integrated()
    else:
        root = square_root(system.shock_cov[0])
        cov, lagged, exists = filtered_autocovariances(system, request.cycles, root, request.lags)
        mean = xp.zeros(len(cov))
    return Moments(mean, cov, lagged, exists, system.gross_variances()[0], {}, system.status)


def simulated_moments(
    dynamics: "Dynamics", rows: Indices, request: MomentRequest, innovations: Array
) -> Moments:
    system = dynamics.system.on_series(rows)
    closed = first_order_moments(system, request)
    without_errors = first_order_moments(system.replace(error_cov=xp.zeros_like(system.error_cov)), request)
    paths = long_run_paths(dynamics, rows, innovations, request.cycles)
    own, first_order = (_sample_moments(series, request.lags) for series in paths[:2])
    slopes = _slopes(paths, (0, 1))

    def corrected(exact: Array, of_shocks: Array, own: Array, first_order: Array, weight: Array) -> Array:
        return exact + (own - first_order) - (1 - weight) * (of_shocks - first_order)

    mean = closed.mean + (own[0] - first_order[0])  # mirrored paths leave the first order's mean no error
    cov = corrected(closed.cov, without_errors.cov, own[1], first_order[1], xp.outer(slopes, slopes))
    lagged = corrected(closed.lagged, without_errors.lagged, own[2], first_order[2], slopes**2)
    wanders, gross = dynamics.regimes_wander(), gross_variances(dynamics, rows)
    spells = {
        name: xp.where(wanders & xp.any(values != 0), xp.nan, values.mean(axis=(0, 1)))
        for name, values in paths.spells.items()
    }
    exists = closed.exists & ~(wanders & _departs(paths, gross))
    mean = mean if request.cycles is None else closed.mean
    return Moments(mean, cov, lagged, exists, gross, spells, paths.status)


def _departs(paths: PairedPaths, gross: Array) -> Array:
    """For each series, whether it ever leaves its first order."""
    return xp.mean((paths.own - paths.first_order) ** 2, axis=(0, 1)) > ROUNDING * gross


def _slopes(paths: PairedPaths, axes: tuple[int, ...]) -> Array:
    """Squared, they are the share of its first order's sampling error that each series' variance has.

    To take all of that error from a series that a constraint keeps still could leave a negative variance.
    The slope of the squares leaves the least error, and that of the series themselves no negative variance.
    """

    def centred(series: Array) -> Array:
        return series - series.mean(axis=axes, keepdims=True)

    def slope(own: Array, first_order: Array) -> Array:
        squares = xp.sum(first_order**2, axis=axes)
        found = xp.sum(own * first_order, axis=axes) / xp.where(squares > 0, squares, 1.0)
        return xp.clip(found, ROUNDING, 1.0)  # the first order may be mere rounding error

    own, first_order = centred(paths.own), centred(paths.first_order)
    return xp.minimum(slope(own, first_order), xp.sqrt(slope(centred(own**2), centred(first_order**2))))


def _sample_moments(series: Array, lags: int) -> tuple[Array, Array, Array]:
    (paths, periods, count), mean = series.shape, series.mean(axis=(0, 1))
    centred, size = series - mean, 1 << (periods + lags).bit_length()
    transformed, pooled = xp.fft.rfft(centred, size, axis=1), centred.reshape(-1, count)
    power = xp.mean(transformed.real**2 + transformed.imag**2, axis=0)
    lagged = xp.fft.irfft(power, size, axis=0)[1 : lags + 1] / periods
    return mean, pooled.T @ pooled / (paths * periods), lagged


def gross_variances(dynamics: "Dynamics", rows: Indices) -> Array:
    """Beyond first order, where a series may move although its first-order terms are zero."""
    gross = dynamics.system.gross_variances()[0]
    levels = stop_gradient(dynamics.system.constant[0][rows])
    return gross[rows] + ROUNDING * xp.max(gross) + _OF_LEVEL * levels**2


def first_order_variances(system: LinearSystem, sets: Array, request: MomentRequest) -> Variances:
    """`sets` (shock, set) is 1 for the members of each."""
    root, exists = square_root(system.shock_cov[0]), xp.ones(system.sizes[0], bool)
    if request.horizons:
        squares = responses_to(system, root, max(request.horizons)) ** 2
        by_set = xp.cumsum(squares, axis=0)[np.array(request.horizons) - 1] @ sets
    elif request.cycles is None:
        by_set, exists = _unconditional_variances(system, root, sets)[None], ~system.integrated()
    else:
        responses = frequency_responses(system, root)
        spectra = (responses.real**2 + responses.imag**2) @ sets
        by_set = xp.tensordot(request.cycles.weights(), spectra, 1)[None]
        exists = is_resolved(request.cycles, spectra.sum(axis=2))
    return Variances(by_set, exists, system.gross_variances()[0], system.status)


def _unconditional_variances(system: LinearSystem, root: Array, sets: Array) -> Array:
    """(series, set), off the unit roots."""
    m, n = system.sizes
    loading, impact = system.loading[0], system.impact[0] @ root
    stable = xp.eye(n) - xp.asarray(system.start.unit_roots)

    def variance(members: Array) -> Array:
        on_states = stable @ impact[m:] * members
        cov, _ = solve_lyapunov(stable @ loading[m:], on_states @ on_states.T)
        return xp.sum(loading[:m] @ cov * loading[:m], axis=1) + impact[:m] ** 2 @ members

    return xp.maximum(in_turn(variance, sets.T).T, 0.0)


def simulated_variances(
    dynamics: "Dynamics", rows: Indices, sets: Array, request: MomentRequest, innovations: Array
) -> Variances:
    closed = first_order_variances(dynamics.system.on_series(rows), sets, request)
    gross = gross_variances(dynamics, rows)

    def sampled(members: Array) -> tuple[Array, ...]:
        axes: tuple[int, ...]
        if request.horizons:
            paths, last = paired_paths(dynamics, rows, innovations * members), np.array(request.horizons) - 1
            paths, axes = paths._replace(own=paths.own[:, last], first_order=paths.first_order[:, last]), (0,)
        else:
            paths, axes = long_run_paths(dynamics, rows, innovations * members, request.cycles), (0, 1)
        own, first_order = (xp.var(series, axis=axes) for series in paths[:2])
        return own, first_order, _slopes(paths, axes), _departs(paths, gross), paths.status

    *by_case, departs, statuses = in_turn(sampled, sets.T)
    own, first_order, slopes = (xp.moveaxis(each, 0, -1) for each in by_case)
    by_set = xp.maximum(own + slopes**2 * (closed.by_set - first_order), 0.0)
    status = at(statuses)[xp.argmax(statuses != 0)].get()
    is_adrift = False if request.horizons else dynamics.regimes_wander() & departs.any(axis=0)
    return Variances(by_set, closed.exists & xp.logical_not(is_adrift), gross, status)
