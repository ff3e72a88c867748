"""What the data say of a constraint that holds an observed series at a constant, its bound.

A series that holds expectations has a part in each period that it covers. It is held if all its parts are.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, is_known, stop_gradient, vmap, xp
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.solvers.expectations import SeriesLeads, through_states
from jaxdsge.solvers.regimes import Known, Piecewise
from jaxdsge.status import Status

_PINNED = 1e-9  # of a series' response where nothing binds
_AT_BOUND = 1e-7  # of what typical shocks do to it there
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


def _parts(system: LinearSystem, model: Piecewise) -> Array:
    """(block, regime, period, series, column): each series' parts from today on, as if each were today's."""
    m, leads, blocks = system.sizes[0], SeriesLeads.of(model), xp.arange(len(model.ends))
    tables = model.by_block(model.showing(system.matrix[:, :m]))
    if not leads.periods:
        return tables[:, :, None, :m]
    expected = through_states(vmap(leads.usual)(blocks)[:, None], tables[:, :, m : m + model.states])
    variables = model.by_block(model.expected)[model.outline.chains(blocks, 1 + leads.periods)[:, 1:]]
    later = xp.einsum("bsjv,bjrvc->brjsc", model.on_leads, variables)
    return xp.concatenate([(tables[:, :, :m] - expected)[:, :, None], later], axis=2)


class Holding(NamedTuple):
    """Which regimes hold which series at a constant."""

    totals: Array  # (block, regime, series, column): the sum of a series' parts
    margins: Array  # (block, series): a distance from the bound that is rounding
    moves: Array  # (block, regime, period, series): whether a part is not held
    blocks: Array  # (time,)
    is_exact: Array  # (time, series): whether it is seen without error

    @classmethod
    def of(cls, system: LinearSystem, model: Piecewise) -> "Holding":
        """Each row of the data is a phase."""
        parts, errors = _parts(system, model), xp.diagonal(system.error_cov, axis1=1, axis2=2)
        sizes = xp.max(xp.abs(parts[..., 1:]), axis=-1)
        responses = sizes[:, 0].max(axis=1)
        moves = ~(sizes < _PINNED * responses[:, None, None])
        totals, variances = parts.sum(axis=2), xp.diagonal(system.shock_cov, axis1=1, axis2=2).max(axis=0)
        impacts = totals[:, 0, :, 1 + model.states :][..., : len(variances)]
        spread = xp.abs(impacts) @ xp.sqrt(stop_gradient(variances))
        # Responses depend on other variables' units, so they serve only if no shock moves the series at once.
        margins = stop_gradient(xp.where(spread > 0, _AT_BOUND * spread, _PINNED * responses))
        return cls(totals, margins, moves, model.blocks_over(len(errors)), errors == 0)

    @property
    def held(self) -> Array:
        """(time, regime, series): those that are held while a regime lasts."""
        return ~self.moves.any(axis=2)[self.blocks]

    def bounds(self, model: Piecewise) -> tuple[Array, Array, Array]:
        """(time, constraint, series), where `held`: the bound; 1 for an upper, -1 for a lower; and a tie."""
        tables, gaps = self.totals, model.tables[:: model.width, : model.count]
        levels = tables[..., 0][:, model.alone]
        # A unit root may leave the point of rest on either side of the bound. The condition then tells which.
        distance = levels - tables[:, :1, :, 0]
        side = xp.sign(xp.where(gaps[..., :1] < 0, distance, gaps[..., 1:] @ tables[:, 0, :, 1:].mT))
        tie = _PINNED * xp.abs(distance) + self.margins[:, None]
        return levels[self.blocks], side[self.blocks], tie[self.blocks]

    def limits(self, model: Piecewise, rounding: EitherArray) -> Array:
        """(2, time, series): less their trend, data at or beyond these are at a lower or an upper bound."""
        levels, side, tie = self.bounds(model)
        limits, telling = levels - side * (tie + rounding), self.held[:, model.alone] & self.is_exact[:, None]
        lower = xp.max(xp.where(telling & (side < 0), limits, -xp.inf), axis=1)
        return xp.stack([lower, xp.min(xp.where(telling & (side > 0), limits, xp.inf), axis=1)])

    def pinned(self, row: Array, pattern: Array) -> Array:
        """The series that `pattern` holds in this row, and that are seen without error."""
        periods = np.arange(self.moves.shape[2])
        regimes = xp.pad(pattern, (0, len(periods)))[periods]
        moves = at(self.moves)[at(self.blocks)[row].get(), regimes, periods].get()
        return ~moves.any(axis=0) & at(self.is_exact)[row].get()

    def informative(self, y: Array, patterns: Array) -> Array:
        """`y` without the cells that are pinned."""
        return xp.where(vmap(self.pinned)(xp.arange(len(y)), patterns), xp.nan, y)


class Reading(NamedTuple):
    """What each row says of the constraints; and the row of a value that does not square with a bound."""

    known: Known
    is_loose: Array  # (time, series): clear of its bound in some period that it covers, and none knows which
    status: Array
    row: Array


def read_bounds(
    holding: Holding, model: Piecewise, y: Array, rounding: EitherArray, sampled: int, decides: bool
) -> Reading:
    """A series at its bound or beyond says that the constraint binds; one clear of it, that it does not.

    `y` is less its trend, and has conditions after the first `sampled` rows. Unless the reading `decides` the
    regimes, only those are checked.
    """
    alone, blocks, is_data = model.alone, holding.blocks, (np.arange(len(y)) < sampled)[:, None, None]
    bounds, side, tie = holding.bounds(model)
    telling = holding.held[:, alone] & (holding.is_exact & ~xp.isnan(y))[:, None]
    clearance = xp.where(telling, (bounds - y[:, None]) * side, xp.nan)
    at_bound = clearance <= tie + rounding * is_data
    covers = holding.moves[:, 0][blocks]
    is_single = covers.sum(axis=1) == 1
    given = at_bound | (telling & is_single[:, None])
    known = Known(
        *(model.regimes(xp.any(x[:, None] & covers[:, :, None], axis=3)) for x in (given, at_bound))
    )
    is_loose = telling.any(axis=1) & ~given.any(axis=1)
    beyond = xp.any((clearance < -tie) & ~is_data, axis=(1, 2))
    # An expected rate may well lie just above the floor, since the spell might end.
    of_today = xp.where((is_single & covers[:, 0])[:, None], clearance, xp.nan)
    crowded = _crowded(of_today[:sampled], at_bound[:sampled]) * decides
    status = first_failure(
        status_unless(~beyond.any(), Status.BEYOND_BOUND), status_unless(~crowded.any(), Status.NEAR_BOUND)
    )
    row = xp.where(beyond.any(), xp.argmax(beyond), xp.where(crowded.any(), xp.argmax(crowded), -1))
    return Reading(known, is_loose, status, row)


def _crowded(clearance: Array, at_bound: Array) -> Array:
    """(time,): the clearance of values that pile up beside a bound, as if it lay there; otherwise zero."""
    seen = xp.sum(~xp.isnan(clearance), axis=0)
    spread = xp.nanstd(xp.where(seen > 0, clearance, 0.0), axis=0)
    near = (clearance < _BANDS[:, None, None, None] * spread) & ~at_bound
    # A band holds most of a normal series where the density is 0.4 for each standard deviation.
    count, usual = near.sum(axis=1), 0.4 * _BANDS[:, None, None] * seen
    piles = (count > usual + 4 * xp.sqrt(usual) + 2) & (count > at_bound.sum(axis=0))
    return xp.max(xp.where(near & piles[:, None], clearance, 0.0), axis=(0, 2, 3))
