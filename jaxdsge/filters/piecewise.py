"""A model with constraints, given its regimes: a linear system whose matrices change in every period."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, scan, vmap, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.bound_data import pinned_series
from jaxdsge.filters.inversion import log_densities_of_shocks
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.regime_filter import RegimeFilter, filtered_regimes
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.solvers.foresight import aheads_of, foreseeing, without_shocks
from jaxdsge.solvers.regimes import Outline, Piecewise, Regimes, regimes_along
from jaxdsge.status import Status


def from_rest(system: LinearSystem) -> LinearSystem:
    """Inversion starts at the steady state, and knows that it does, but for any diffuse directions."""
    n = system.sizes[1]
    start = dataclasses.replace(system.start, mean=xp.zeros(n), cov=xp.zeros((n, n)), unit_roots=None)
    return system.replace(start=start)


def given_regimes(system: LinearSystem, model: Piecewise, patterns: Array) -> LinearSystem:
    """With a phase for each pattern. Leads in its series are expected as if nothing bound after today."""
    tables, outline = model.showing(system.matrix[:, : system.sizes[0]]), model.outline

    def plain(_: Array, tables: Array, patterns: Array, blocks: Array) -> list[Array]:
        patterns = outline.numbered(blocks, patterns)
        return [vmap(foreseeing)(tables[patterns[:, 0]], aheads_of(tables, patterns, *outline[:2]))[0]]

    routine = Routine("regime_rules", plain, [floats(len(patterns), *system.matrix.shape[1:])])
    return system.replace(
        matrix=routine(outline.described, tables, patterns, model.blocks_over(len(patterns)))[0]
    )


class Filtered(NamedTuple):
    system: LinearSystem
    y: Array  # without the cells that a binding constraint pins
    regimes: Regimes


def under_constraints(
    system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter, wanted: Array | bool = True
) -> Filtered:
    """From the slack `system`, with a phase for each row of `y`, to the one that the data went through."""
    system = system if choice.partners is None else from_rest(system)
    numbers = xp.concatenate([model.of_blocks(system.matrix).ravel(), system.start.cov.ravel()])
    status = first_failure(system.status, status_unless(~xp.isnan(numbers).any(), Status.NOT_CONVERGED))
    regimes = filtered_regimes(system, model, y, choice, wanted & (status == 0))
    y = xp.where(at(pinned_series(system, model))[np.arange(len(y)), regimes.patterns[:, 0]].get(), xp.nan, y)
    system = given_regimes(system, model, regimes.patterns).replace(
        shock_cov=choice.active(system.shock_cov, ~xp.isnan(y)), status=first_failure(status, regimes.status)
    )
    return Filtered(system, y, regimes)


def inversion_log_likelihood(system: LinearSystem, y: Array, partners: Array, presample: int) -> Array:
    """The density of the shocks that give the data exactly, over the Jacobian. Each row is a phase."""
    m, observed = system.sizes[0], ~xp.isnan(y)
    both, pairs = observed[:, :, None] & observed[:, None], xp.eye(system.shock_cov.shape[1])[partners]
    impact = system.impact @ pairs.T
    undo = inverse(xp.where(both, impact[:, :m], np.eye(m)))
    targets = xp.where(observed, y - system.trend(np.arange(len(y))), 0.0) - system.constant[:, :m]

    def advance(state: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        undo, target, loading, constant, impact = row
        moved = loading @ state
        shocks = undo @ (target - moved[:m])
        return constant + moved[m:] + impact @ shocks, shocks

    rows = undo * both, targets, system.loading, system.constant[:, m:], impact[:, m:]
    shocks = scan(advance, system.start.mean, rows)[1]
    densities = log_densities_of_shocks(shocks, pairs @ system.shock_cov @ pairs.T, impact[:, :m], observed)
    return xp.sum(densities[presample:])


class Paths(NamedTuple):
    series: Array
    states: Array  # (time, state)
    regimes: Regimes


def piecewise_paths(
    system: LinearSystem,
    model: Piecewise,
    disturbances: Disturbances,
    regimes: Regimes | None = None,
    phase: Indices | None = None,
) -> Paths:
    """The series of `system` without their trends, where each shock is a surprise.

    Without a `phase`, each period is one.
    """
    m, ok = system.sizes[0], system.status == 0
    tables, model = model.showing(system.matrix[:, :m]), model if phase is None else model.on_phases(phase)
    regimes = regimes or regimes_along(model, *disturbances, ok)
    outline, periods = model.outline, len(regimes.patterns)
    plain = functools.partial(_plain_paths, outline)
    on_leads = model.on_leads.reshape(len(model.ends) * m, *model.on_leads.shape[2:])
    (both,) = Routine("piecewise_paths", plain, [floats(periods, m + model.states)])(
        *(outline.described, tables, regimes.patterns, model.blocks_over(periods)),
        *(model.expected, on_leads, *disturbances),
    )
    return Paths(
        both[:, :m], both[:, m:], regimes._replace(status=first_failure(system.status, regimes.status))
    )


def _plain_paths(outline: Outline, *given: Array) -> list[Array]:
    _, tables, patterns, blocks, expected, on_leads, initial, shocks = given
    m, patterns = len(on_leads) // len(outline.ends), outline.numbered(blocks, patterns)

    def advance(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        table, ahead, shocks = row
        both = foreseeing(tables[table], ahead)[0] @ xp.concatenate([xp.ones(1), state, shocks])
        return both[m:], both

    both = scan(advance, initial, (patterns[:, 0], aheads_of(tables, patterns, *outline[:2]), shocks))[1]
    if not on_leads.shape[1]:
        return [both]
    tables = xp.concatenate([expected, tables[:, m:]], axis=1)
    gaps = _expected_gaps(tables, outline, on_leads.shape[1], patterns, both[:, m:])
    weights = on_leads.reshape(len(outline.ends), m, *on_leads.shape[1:])[blocks]
    return [at(both)[:, :m].add(xp.einsum("jtv,tsjv->ts", gaps, weights))]


def _expected_gaps(tables: Array, outline: Outline, periods: int, patterns: Array, states: Array) -> Array:
    """(lead, time, variable): what spells to come add to expectations of the variables that `tables` show."""
    (n, leads, _, width), horizon = outline, patterns.shape[1]
    count = tables.shape[1] - n - leads
    later = xp.pad(patterns, ((0, 0), (0, periods)))[:, 1 + np.arange(periods)[:, None] + np.arange(horizon)]
    aheads = aheads_of(tables, later.swapaxes(0, 1), n, leads)
    tables, slack = without_shocks(tables, n, leads), outline.chains(patterns[:, 0] // width, 1 + periods)

    def advance(both: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        (first, regime, ahead), causes = row, xp.pad(both, ((0, 0), (0, 0), (1, 0)), constant_values=1.0)
        bound = xp.einsum("tij,tj->ti", vmap(foreseeing)(tables[first + regime], ahead)[0], causes[0])
        slack = xp.einsum("tij,tj->ti", tables[first, : count + n, : 1 + n], causes[1])
        return xp.stack([bound, slack])[:, :, count:], (bound - slack)[:, :count]

    return scan(advance, xp.stack([states, states]), (slack.T[1:] * width, later[:, :, 0].T % width, aheads))[
        1
    ]


def spells(model: Piecewise, patterns: Array) -> dict[str, Array]:
    """(time, constraint): whether each binds, and for how many periods on end it is then expected to."""
    bits = model.bits(patterns)
    return {"binds": bits[:, 0].astype(float), "duration": xp.argmin(bits, axis=1).astype(float)}
