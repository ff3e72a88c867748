"""What the data say of a constraint that holds an observed series at a constant, its bound."""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, is_known, xp
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.solvers.regimes import Known, Piecewise
from jaxdsge.status import Status

_PINNED = 1e-9  # of a series' response where nothing binds
_DIVISORS = np.arange(1, 11)  # the closest two values may lie several steps apart
_OFF_GRID, _LEAST_GAPS = 1e-3, 7  # of a step; and how many gaps show a grid
_BANDS = np.array([0.01, 0.03, 0.1])  # beside a bound, in the series' standard deviations


def rounding_of(values: EitherArray) -> EitherArray:
    """For each column of (time, series), half the step to which it was rounded; zero if it was not."""
    own: Any = np if is_known(values) else xp  # known data are read at once, even under jit
    gaps = own.nan_to_num(own.diff(own.sort(values, axis=0), axis=0))
    is_gap = gaps > _PINNED * own.max(gaps, axis=0, initial=0.0)
    steps = own.min(own.where(is_gap, gaps, np.inf), axis=0, initial=np.inf) / _DIVISORS[:, None]
    counts = gaps / steps[:, None]
    fits = own.all(own.abs(counts - own.round(counts)) < _OFF_GRID, axis=1) & (
        is_gap.sum(axis=0) >= _LEAST_GAPS
    )
    return own.max(own.where(fits, steps, 0.0), axis=0) * (0.5 + _OFF_GRID)


def _series_tables(system: LinearSystem, model: Piecewise) -> Array:
    """(block, regime, series, column)."""
    m = system.sizes[0]
    return model.by_block(model.showing(system.matrix[:, :m])[:, :m])


def _responses(tables: Array) -> Array:
    return xp.max(xp.abs(tables[..., 1:]), axis=-1)


def held_series(system: LinearSystem, model: Piecewise) -> Array:
    """(time, regime, series): those that a regime holds at a constant. Each row is a phase."""
    sizes = _responses(_series_tables(system, model))
    return (sizes < _PINNED * sizes[:, :1])[model.blocks_over(len(system.error_cov))]


def pinned_series(system: LinearSystem, model: Piecewise) -> Array:
    """Those of `held_series` that are seen without error."""
    return held_series(system, model) & (xp.diagonal(system.error_cov, axis1=1, axis2=2) == 0)[:, None]


class Reading(NamedTuple):
    """The constraints' states by period; and the row of a value that does not square with a bound."""

    known: Known
    status: Array
    row: Array


def read_bounds(
    system: LinearSystem, model: Piecewise, y: Array, rounding: EitherArray, sampled: int, decides: bool
) -> Reading:
    """A series at its bound or beyond says that the constraint binds; one clear of it, that it does not.

    `y` is less its trend, and has conditions after the first `sampled` rows. Unless the reading `decides` the
    regimes, only those are checked.
    """
    alone, blocks, is_data = (
        model.alone,
        model.blocks_over(len(y)),
        (np.arange(len(y)) < sampled)[:, None, None],
    )
    tables, gaps = _series_tables(system, model), model.tables[:: model.width, : model.count]
    bounds, telling = tables[..., 0][:, alone], pinned_series(system, model)[:, alone] & ~xp.isnan(y)[:, None]
    # A unit root may leave the point of rest on either side of the bound. The condition then tells which.
    distance = bounds - tables[:, :1, :, 0]
    side = xp.sign(xp.where(gaps[..., :1] < 0, distance, gaps[..., 1:] @ tables[:, 0, :, 1:].mT))
    clearance = xp.where(telling, (bounds[blocks] - y[:, None]) * side[blocks], xp.nan)
    tie = _PINNED * (xp.abs(distance) + _responses(tables[:, :1]))[blocks]
    at_bound = clearance <= tie + rounding * is_data
    known = Known(*(model.regimes(xp.any(each, axis=2)) for each in (telling, at_bound)))
    beyond = xp.any((clearance < -tie) & ~is_data, axis=(1, 2))
    crowded = _crowded(clearance[:sampled], at_bound[:sampled]) * decides
    status = first_failure(
        status_unless(~beyond.any(), Status.BEYOND_BOUND), status_unless(~crowded.any(), Status.NEAR_BOUND)
    )
    row = xp.where(beyond.any(), xp.argmax(beyond), xp.where(crowded.any(), xp.argmax(crowded), -1))
    return Reading(known, status, row)


def _crowded(clearance: Array, at_bound: Array) -> Array:
    """(time,): the clearance of values that pile up beside a bound, as if it lay there; otherwise zero."""
    seen = xp.sum(~xp.isnan(clearance), axis=0)
    near = (clearance < _BANDS[:, None, None, None] * xp.nanstd(clearance, axis=0)) & ~at_bound
    # A band holds most of a normal series where the density is 0.4 for each standard deviation.
    count, usual = near.sum(axis=1), 0.4 * _BANDS[:, None, None] * seen
    piles = (count > usual + 4 * xp.sqrt(usual) + 2) & (count > at_bound.sum(axis=0))
    return xp.max(xp.where(near & piles[:, None], clearance, 0.0), axis=(0, 2, 3))
