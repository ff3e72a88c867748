"""A model with constraints, given its regimes: a linear system whose matrices change in every period."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, scan, vmap, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.bound_data import Holding
from jaxdsge.filters.inversion import log_densities_of_shocks
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.regime_filter import RegimeFilter, filtered_regimes
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.solvers.expectations import SeriesLeads, lead_arguments, weights_by_block, with_terms
from jaxdsge.solvers.foresight import aheads_of, foreseeing
from jaxdsge.solvers.regimes import Outline, Piecewise, Regimes, regimes_along
from jaxdsge.status import Status


def from_rest(system: LinearSystem) -> LinearSystem:
    """Inversion starts at the steady state, and knows that it does, but for any diffuse directions."""
    n = system.sizes[1]
    start = dataclasses.replace(system.start, mean=xp.zeros(n), cov=xp.zeros((n, n)), unit_roots=None)
    return system.replace(start=start)


def given_regimes(system: LinearSystem, model: Piecewise, patterns: Array) -> LinearSystem:
    """With a phase for each pattern."""
    return system.replace(matrix=_rules(model, model.showing(system.matrix[:, : system.sizes[0]]), patterns))


def added_rules(model: Piecewise, patterns: Array) -> Array:
    """The matrices of `given_regimes`, less the series of the slack system."""
    return _rules(model, xp.concatenate([model.series, model.motion], axis=1), patterns)


def _rules(model: Piecewise, tables: Array, patterns: Array) -> Array:
    outline, shape = (
        model.outline,
        (len(patterns), tables.shape[1] - model.leads, tables.shape[2] - model.leads),
    )
    return Routine("regime_rules", functools.partial(_plain_rules, outline), [floats(*shape)])(
        outline.described, tables, patterns, model.blocks_over(len(patterns)), *lead_arguments(model)
    )[0]


def _plain_rules(outline: Outline, *given: Array) -> list[Array]:
    _, tables, patterns, blocks, expected, on_leads = given
    numbers, on_leads = outline.numbered(blocks, patterns), weights_by_block(on_leads, len(outline.ends))
    rules = vmap(foreseeing)(tables[numbers[:, 0]], aheads_of(tables, numbers, *outline[:2]))[0]
    leads = SeriesLeads(xp.concatenate([expected, tables[:, on_leads.shape[1] :]], axis=1), on_leads, outline)
    return [with_terms(rules, leads.added_by_period(blocks, patterns)) if leads.periods else rules]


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
    y = Holding.of(system, model).informative(y, regimes.patterns)
    shock_cov = choice.active(system.shock_cov, ~xp.isnan(y), xp.arange(len(y)))
    system = given_regimes(system, model, regimes.patterns).replace(
        shock_cov=shock_cov, status=first_failure(status, regimes.status)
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
    (both,) = Routine("piecewise_paths", plain, [floats(periods, m + model.states)])(
        *(outline.described, tables, regimes.patterns, model.blocks_over(periods)),
        *(*lead_arguments(model), *disturbances),
    )
    return Paths(
        both[:, :m], both[:, m:], regimes._replace(status=first_failure(system.status, regimes.status))
    )


def _plain_paths(outline: Outline, *given: Array) -> list[Array]:
    *of_rules, initial, shocks = given

    def advance(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        rule, shocks = row
        both = rule @ xp.concatenate([xp.ones(1), state, shocks])
        return both[len(both) - len(state) :], both

    return [scan(advance, initial, (*_plain_rules(outline, *of_rules), shocks))[1]]


def spells(model: Piecewise, patterns: Array) -> dict[str, Array]:
    """(time, constraint): whether each binds, and for how many periods on end it is then expected to."""
    bits = model.bits(xp.pad(patterns, ((0, 0), (0, 1))))  # a spell may last to the horizon
    return {"binds": bits[:, 0].astype(float), "duration": xp.argmin(bits, axis=1).astype(float)}
