"""A model run forward or smoothed, whether it is linear or has constraints.

Its `Law` holds what the linear system leaves out, and is None if that is nothing.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from jaxdsge.analysis.result import Axis, axis
from jaxdsge.arrays import Array, xp
from jaxdsge.dynamics.sample import Observations, smoothed
from jaxdsge.filters.bounded_smoother import smooth_under_constraints
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.piecewise import piecewise_paths, spells
from jaxdsge.filters.simulation import Disturbances, paths_and_last_states
from jaxdsge.jax_tools import first_failure
from jaxdsge.model import Model
from jaxdsge.solvers.regimes import Piecewise
from jaxdsge.system.regime_tables import full_piecewise
from jaxdsge.system.timeline import Phase

Law: TypeAlias = Piecewise | None


def law_of(model: Model, vector: Array, phases: tuple[Phase, ...]) -> Law:
    """In the last of the phases."""
    return full_piecewise(model, vector, phases)


def spell_axes(model: Model, time: Axis, *last: Axis) -> dict[str, tuple[Axis, ...]]:
    """Of the arrays that a `Motion` adds under constraints."""
    names = axis("constraint", [constraint.name for constraint in model.constraints])
    return dict.fromkeys(("binds", "duration"), (time, names, *last)) if model.constraints else {}


class Motion(NamedTuple):
    series: Array  # (time, series), without measurement errors
    disturbances: Disturbances
    states: Array  # of the last period
    spells: dict[str, Array]
    status: Array
    row: Array


def moved(
    system: LinearSystem, law: Law, rows: Indices, phase: Indices, disturbances: Disturbances
) -> Motion:
    """These series of `system`, where each shock is a surprise."""
    chosen = system.on_series(rows)
    if law is None:
        return _linear(chosen, phase, disturbances, system.status, xp.array(-1))
    series, states, (patterns, status, row) = piecewise_paths(chosen, law.on_series(rows), disturbances)
    return Motion(series + chosen.trend(phase), disturbances, states[-1], spells(law, patterns), status, row)


def _linear(
    system: LinearSystem, phase: Indices, disturbances: Disturbances, status: Array, row: Array
) -> Motion:
    paths, states = paths_and_last_states(system, phase, disturbances)
    return Motion(paths, disturbances, states, {}, status, row)


def smoothed_motion(
    system: LinearSystem, law: Law, rows: Indices, observations: Observations, key: Array | None
) -> Motion:
    """Over the rows of the observations. Under constraints, it is given the regimes that the filter found."""
    known = len(observations.y)
    phase, observations = observations.phase[:known], observations._replace(phase=observations.phase[:known])
    if law is None:
        return _linear(system.on_series(rows), phase, *smoothed(system, observations, key))
    assert observations.regime_filter is not None
    system, periods = system.on_phases(phase), np.arange(known)
    observed, choice = observations.rows, observations.regime_filter
    disturbances, regimes = smooth_under_constraints(
        system.on_series(observed), law.on_series(observed), observations.y, choice, key
    )
    chosen = system.on_series(rows)
    paths = piecewise_paths(chosen, law.on_series(rows), disturbances, regimes)
    series, lengths = paths.series + chosen.trend(periods), spells(law, regimes.patterns)
    return Motion(series, disturbances, paths.states[-1], lengths, regimes.status, regimes.row)


def continued(
    system: LinearSystem, law: Law, rows: Indices, phase: Indices, past: Motion, shocks: Array
) -> Motion:
    """`past`, and then the periods of these shocks. `phase` covers both."""
    known = len(past.series)
    if not len(shocks):
        return past
    later = moved(system.replace(slope=None), law, rows, phase[known:], Disturbances(past.states, shocks))
    series = later.series + system.on_series(rows).trend(phase)[known:]
    return Motion(
        xp.concatenate([past.series, series]),
        past.disturbances._replace(shocks=xp.concatenate([past.disturbances.shocks, shocks])),
        later.states,
        {
            name: xp.concatenate([past.spells.get(name, xp.zeros((known, values.shape[1]))), values])
            for name, values in later.spells.items()
        },
        first_failure(past.status, later.status),
        xp.where(past.status != 0, past.row, known + later.row),
    )
