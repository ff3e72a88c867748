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
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.regime_filter import RegimeFilter, filtered_regimes
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.solvers.foresight import aheads_of, foreseeing, without_shocks
from jaxdsge.solvers.regimes import Piecewise, Regimes, regimes_along
from jaxdsge.status import Status


def from_rest(system: LinearSystem) -> LinearSystem:
    """Inversion starts at the steady state, and knows that it does, but for any diffuse directions."""
    n = system.sizes[1]
    start = dataclasses.replace(system.start, mean=xp.zeros(n), cov=xp.zeros((n, n)), unit_roots=None)
    return system.replace(start=start)


def given_regimes(system: LinearSystem, model: Piecewise, patterns: Array) -> LinearSystem:
    """With a phase for each pattern. Leads in its series are expected as if nothing bound after today."""
    tables, sizes = model.showing(system.matrix[0, : system.sizes[0]]), (model.states, model.leads)

    def plain(_: Array, tables: Array, patterns: Array) -> list[Array]:
        return [vmap(foreseeing)(tables[patterns[:, 0]], aheads_of(tables, patterns, *sizes))[0]]

    routine = Routine("regime_rules", plain, [floats(len(patterns), *system.matrix.shape[1:])])
    return system.replace(matrix=routine(np.array(sizes), tables, patterns)[0])


class Filtered(NamedTuple):
    system: LinearSystem
    y: Array  # without the cells that a binding constraint pins
    regimes: Regimes


def under_constraints(
    system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter, wanted: Array | bool = True
) -> Filtered:
    """From the slack `system`, with a phase for each row of `y`, to the one that the data went through."""
    system = system if choice.partners is None else from_rest(system)
    numbers = xp.concatenate([system.matrix[0].ravel(), system.start.cov.ravel()])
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
    system: LinearSystem, model: Piecewise, disturbances: Disturbances, regimes: Regimes | None = None
) -> Paths:
    """The series of `system` without their trends, where each shock is a surprise."""
    m, ok = system.sizes[0], system.status == 0
    regimes = regimes or regimes_along(model, *disturbances, ok)
    sizes, patterns = (model.states, model.leads), regimes.patterns
    routine = Routine(
        "piecewise_paths", functools.partial(_plain_paths, sizes), [floats(len(patterns), m + model.states)]
    )
    tables = model.showing(system.matrix[-1, :m])
    (both,) = routine(np.array(sizes), tables, patterns, model.expected, model.on_leads, *disturbances)
    return Paths(
        both[:, :m], both[:, m:], regimes._replace(status=first_failure(system.status, regimes.status))
    )


def _plain_paths(sizes: tuple[int, int], *given: Array) -> list[Array]:
    """`sizes` are the numbers of states and of leading variables."""
    _, tables, patterns, expected, on_leads, initial, shocks = given
    m = len(on_leads)

    def advance(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        regime, ahead, shocks = row
        both = foreseeing(tables[regime], ahead)[0] @ xp.concatenate([xp.ones(1), state, shocks])
        return both[m:], both

    both = scan(advance, initial, (patterns[:, 0], aheads_of(tables, patterns, *sizes), shocks))[1]
    if not on_leads.shape[1]:
        return [both]
    tables = xp.concatenate([expected, tables[:, m:]], axis=1)
    return [at(both)[:, :m].add(_from_spells_to_come(tables, sizes, on_leads, patterns, both[:, m:]))]


def _from_spells_to_come(
    tables: Array, sizes: tuple[int, int], on_leads: Array, patterns: Array, states: Array
) -> Array:
    """What expected spells add to series that hold expectations of the variables that the `tables` show."""
    (_, periods, count), horizon, n = on_leads.shape, patterns.shape[1], sizes[0]
    later = xp.pad(patterns, ((0, 0), (0, periods)))[:, 1 + np.arange(periods)[:, None] + np.arange(horizon)]
    aheads = aheads_of(tables, later.swapaxes(0, 1), *sizes)
    tables = without_shocks(tables, *sizes)

    def advance(both: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        causes = xp.pad(both, ((0, 0), (0, 0), (1, 0)), constant_values=1.0)
        bound = xp.einsum("tij,tj->ti", vmap(foreseeing)(tables[row[0]], row[1])[0], causes[0])
        slack = causes[1] @ tables[0, : count + n, : 1 + n].T
        return xp.stack([bound, slack])[:, :, count:], (bound - slack)[:, :count]

    gaps = scan(advance, xp.stack([states, states]), (later[:, :, 0].T, aheads))[1]
    return xp.einsum("jtv,sjv->ts", gaps, on_leads)


def spells(model: Piecewise, patterns: Array) -> dict[str, Array]:
    """(time, constraint): whether each binds, and for how many periods on end it is then expected to."""
    bits = model.bits(patterns)
    return {"binds": bits[:, 0].astype(float), "duration": xp.argmin(bits, axis=1).astype(float)}
