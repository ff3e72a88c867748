"""A model with constraints, given its regimes: a linear system whose matrices change in every period."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, scan, vmap, xp
from jaxdsge.engine.dense import inverse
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
    tables = model.showing(system.matrix[0, : system.sizes[0]])
    aheads = aheads_of(tables, patterns, model.states, model.leads)
    return system.replace(matrix=vmap(foreseeing)(tables[patterns[:, 0]], aheads)[0])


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
    y = xp.where(pinned_series(system, model)[np.arange(len(y)), regimes.patterns[:, 0]], xp.nan, y)
    system = given_regimes(system, model, regimes.patterns).replace(
        shock_cov=choice.active(system.shock_cov, ~xp.isnan(y)), status=first_failure(status, regimes.status)
    )
    return Filtered(system, y, regimes)


def inversion_log_likelihood(system: LinearSystem, y: Array, partners: Array, presample: int) -> Array:
    """The density of the shocks that give the data exactly, over the Jacobian. Each row is a phase."""
    m, observed = system.sizes[0], ~xp.isnan(y)
    both, pairs = observed[:, :, None] & observed[:, None], xp.asarray(partners, float)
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
    tables, patterns = model.showing(system.matrix[-1, :m]), regimes.patterns

    def advance(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        regime, ahead, shocks = row
        both = foreseeing(tables[regime], ahead)[0] @ xp.concatenate([xp.ones(1), state, shocks])
        return both[m:], both

    rows = patterns[:, 0], aheads_of(tables, patterns, model.states, model.leads), disturbances.shocks
    series, states = xp.split(scan(advance, disturbances.initial, rows)[1], [m], axis=1)
    regimes = regimes._replace(status=first_failure(system.status, regimes.status))
    return Paths(series + _from_spells_to_come(model, patterns, states), states, regimes)


def _from_spells_to_come(model: Piecewise, patterns: Array, states: Array) -> Array | float:
    """What expected spells add to series that hold expectations, such as a long rate."""
    (_, periods, count), horizon = model.on_leads.shape, patterns.shape[1]
    if not periods:
        return 0.0
    tables = xp.concatenate([model.expected, model.motion], axis=1)
    later = xp.pad(patterns, ((0, 0), (0, periods)))[:, 1 + np.arange(periods)[:, None] + np.arange(horizon)]
    aheads = aheads_of(tables, later.swapaxes(0, 1), model.states, model.leads)
    tables = without_shocks(tables, model.states, model.leads)

    def advance(both: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        causes = xp.pad(both, ((0, 0), (0, 0), (1, 0)), constant_values=1.0)
        bound = xp.einsum("tij,tj->ti", vmap(foreseeing)(tables[row[0]], row[1])[0], causes[0])
        slack = causes[1] @ tables[0, : count + model.states, : 1 + model.states].T
        return xp.stack([bound, slack])[:, :, count:], (bound - slack)[:, :count]

    gaps = scan(advance, xp.stack([states, states]), (later[:, :, 0].T, aheads))[1]
    return xp.einsum("jtv,sjv->ts", gaps, model.on_leads)


def spells(model: Piecewise, patterns: Array) -> dict[str, Array]:
    """(time, constraint): whether each binds, and for how many periods on end it is then expected to."""
    bits = model.bits(patterns.astype(xp.int32))
    return {"binds": bits[:, 0].astype(float), "duration": xp.argmin(bits, axis=1).astype(float)}
