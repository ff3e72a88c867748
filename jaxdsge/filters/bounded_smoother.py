"""The smoother under constraints: the likeliest disturbances that give the data and bear out the regimes.

A series at its bound says only that the condition to bind holds, which is an inequality. Where the plain
smoother breaks one, the condition's gap is observed to be zero, for as long as that is needed.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, block_diag, scan, stop_gradient, tree, vmap, xp
from jaxdsge.filters.bound_data import Holding, read_bounds
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.piecewise import Filtered, given_regimes, under_constraints
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.filters.smoother import smooth_disturbances
from jaxdsge.jax_tools import first_failure, replace_if, status_unless
from jaxdsge.solvers.expectations import SeriesLeads, through_states
from jaxdsge.solvers.regimes import Piecewise, Regimes
from jaxdsge.status import Status

_ROUNDS, _RELEASING = 30, 15  # the later rounds release no gap, and so cannot go in a circle
# A gap is observed with this share of its variance as error. Its residual then has its multiplier's sign,
# and gaps that tie each other are no singularity.
_GIVE = 1e-11
_BROKEN = 1e-7  # of a gap's standard deviation


def smooth_under_constraints(
    system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter, key: Array | None, past: int
) -> tuple[Disturbances, Regimes]:
    """The mean, or with a `key` a draw. `system` is slack, with a phase for each row of `y`.

    The disturbances bear out the regimes of the first `past` periods.
    """
    filtered, periods = under_constraints(system, model, y, choice), np.arange(len(y))
    found, row = smooth_disturbances(filtered.system, periods, filtered.y, np.arange(system.sizes[1]), key)
    status = first_failure(filtered.system.status, status_unless(row < 0, Status.SINGULAR_FORECAST))
    row = xp.where(filtered.regimes.status != 0, filtered.regimes.row, row)
    if choice.durations is None:
        watched = _watched(system, model, y, choice) & (status == 0) & (periods < past)[:, None]
        found, broken = _within_bounds(system, model, filtered, found, choice.leads, watched)
        row = xp.where(broken.any(), xp.argmax(broken), row)
        status = first_failure(status, status_unless(~broken.any(), Status.UNSETTLED_REGIMES))
    return found, Regimes(filtered.regimes.patterns, status, row)


def _watched(system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter) -> Array:
    """(time, lead and then constraint): today any on an observed series; later, until it is seen to bind."""
    holding = Holding.of(system, model)
    today = xp.any(holding.held[:, model.alone], axis=2)
    if not choice.leads:
        return today
    y = y - system.trend(np.arange(len(y)))
    binding = read_bounds(holding, model, y, choice.rounding, choice.sampled, False).known.binding
    seen = xp.cumsum(model.bits(binding[:, choice.leads : 0 : -1]), axis=1)[:, ::-1] > 0
    return xp.concatenate([today, seen.reshape(len(y), -1)], axis=1)


def _of_forms(system: LinearSystem, model: Piecewise, patterns: Array, leads: int) -> LinearSystem:
    """The system whose series are the forms that the conditions watch: today's, and at so many leads."""
    forms, count = model.tables[:, : model.forms], (1 + leads) * model.forms
    weights = np.eye(count)[:, model.forms :].reshape(count, leads, model.forms)
    weights = np.tile(weights, (len(model.ends), 1, 1, 1))
    model = dataclasses.replace(model, expected=forms, on_leads=xp.asarray(weights))
    usual = vmap(SeriesLeads.of(model).usual)(xp.arange(len(model.ends)))[:, None, model.forms :]
    later = through_states(usual, model.by_block(model.motion)[:, :, : model.states])
    series = xp.concatenate([forms, later.reshape(len(forms), *later.shape[2:])], axis=1)
    slack = system.replace(
        matrix=xp.pad(system.matrix[:, system.sizes[0] :], ((0, 0), (count, 0), (0, 0))),
        error_cov=xp.zeros((len(patterns), count, count)),
        slope=None,
    )
    return given_regimes(slack, dataclasses.replace(model, series=series), patterns)


class _Round(NamedTuple):
    moved: Disturbances
    gaps: Array  # as those that are watched: positive where the period's regime should give way to the other
    shifts: Array  # the linear part of their change
    held: Array  # those that the next round puts at zero
    goes_on: Array


def _within_bounds(
    slack: LinearSystem,
    model: Piecewise,
    filtered: Filtered,
    found: Disturbances,
    leads: int,
    watched: Array,
) -> tuple[Disturbances, Array]:
    """And the periods whose regime no disturbances bear out."""
    (system, y, regimes), periods, count = filtered, np.arange(len(filtered.y)), model.count
    forms, (m, n) = _of_forms(slack, model, regimes.patterns, leads), system.sizes
    tests = np.arange(count) + count * model.bits(regimes.patterns[:, : 1 + leads])
    tests = (tests + model.forms * np.arange(1 + leads)[:, None]).reshape(watched.shape)
    variances = xp.take_along_axis(forms.gross_variances(), tests, axis=1)
    on_gaps = xp.take_along_axis(forms.matrix, tests[:, :, None], axis=1)
    # The change in the disturbances follows the same system without its constants, and leaves the data alone.
    changes = system.replace(
        matrix=at(xp.concatenate([system.matrix[:, :m], on_gaps, system.matrix[:, m:]], 1))[:, :, 0].set(0.0),
        error_cov=vmap(block_diag)(system.error_cov, vmap(xp.diag)(_GIVE * variances)),
        slope=None,
        start=dataclasses.replace(system.start, mean=xp.zeros(n)),
    )
    blocks = model.outline.chains(model.blocks_over(len(y)), 1 + leads)
    first, conditions = simulate(forms, periods, found), model.conditions.of(blocks.ravel())

    def broken(gaps: Array) -> Array:
        return watched & (gaps > _BROKEN * xp.sqrt(variances))

    def own(values: Array) -> Array:
        return xp.take_along_axis(values, tests, axis=1)

    def gaps_at(values: Array) -> Array:
        gaps = conditions.gaps(values.reshape(-1, model.forms))
        return own(xp.pad(gaps, ((0, 0), (0, model.forms - 2 * count))).reshape(values.shape))

    def improved(last: _Round, releases: Array) -> _Round:
        targets = xp.where(last.held, last.shifts - last.gaps, xp.nan)
        # Inversion has switched off the shock of a series at its bound, which is the one to move.
        shock_cov = xp.where(last.held.any(axis=1)[:, None, None], slack.shock_cov, system.shock_cov)
        outcomes = xp.concatenate([0 * stop_gradient(y), targets], axis=1)
        change = smooth_disturbances(
            changes.replace(shock_cov=shock_cov), periods, outcomes, np.arange(n), None
        )
        shifts = simulate(forms, periods, change[0], 0.0)
        gaps = gaps_at(first + shifts)
        held = broken(gaps) | (last.held & ((own(shifts) > targets) | ~releases))
        goes_on = broken(gaps).any() | xp.any(held != last.held)
        return _Round(tree.map(xp.add, found, change[0]), gaps, own(shifts), held, goes_on)

    def advance(last: _Round, releases: Array) -> tuple[_Round, None]:
        return replace_if(last.goes_on, lambda: improved(last, releases), last), None

    gaps = gaps_at(first)
    start = _Round(found, gaps, xp.zeros_like(gaps), broken(gaps), broken(gaps).any())
    end = scan(advance, start, xp.arange(_ROUNDS) < _RELEASING)[0]
    return end.moved, xp.any(broken(end.gaps) | (watched & xp.isnan(end.gaps)), axis=1)
