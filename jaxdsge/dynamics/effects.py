"""What disturbances add to the path of any dynamics, each case of them on its own."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, in_turn, vmap, xp
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.paths import Paths
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.simulation import Disturbances, simulate

if TYPE_CHECKING:
    from jaxdsge.dynamics.protocol import Dynamics


class Effects(NamedTuple):
    series: Array  # (time, series, case)
    of_first_order: Array  # for each case, whether the dynamics had no path for it, so that it is linear
    status: Array  # of the path without disturbances
    row: Array


def simulated_then_expected(
    dynamics: "Dynamics", rows: Indices, disturbances: Disturbances, past: int, floor: Floor | None = None
) -> Paths:
    """As in history and its forecast: after the `past` periods, random shocks come on top."""
    if past <= 0:
        return dynamics.floored_paths(rows, disturbances, floor, expected=True)
    early, shocks = dynamics.replace(phase=dynamics.phase[:past]), disturbances.shocks
    history = early.floored_paths(
        rows, disturbances._replace(shocks=shocks[:past]), floor and floor.until(past)
    )
    return dynamics.continued(rows, history, shocks[past:], floor, expected=True)


def simulated_effects(dynamics: "Dynamics", rows: Indices, cases: Disturbances, past: int) -> Effects:
    """Shocks that others offset may alone leave no path, as in a deflationary spiral.

    The first order's effect then stands in for theirs. The zero of a unit root is arbitrary, so every case
    runs at the level at which they start together, and its own part of that level has its linear effect.
    """
    by_case = Disturbances(*(xp.moveaxis(each, -1, 0) for each in cases))
    initial, unit_roots = vmap(dynamics.first_order_part)(by_case.initial).T, dynamics.system.start.unit_roots
    is_last = np.arange(initial.shape[1]) == initial.shape[1] - 1
    levels = xp.zeros_like(initial) if unit_roots is None else unit_roots @ initial
    whole = levels.sum(axis=1, keepdims=True)
    at_rest = dynamics.resting_states() - dynamics.usual_states(xp.zeros(len(initial)))
    starts = at_rest + vmap(dynamics.usual_states)((whole - levels).T) + by_case.initial

    def path(case: Disturbances) -> tuple[Array, Array, Array]:
        paths = simulated_then_expected(dynamics, rows, case, past)
        return paths.series, paths.status, paths.row

    def linear(initial: Array, shocks: Array) -> Array:
        return simulate(dynamics.system.on_series(rows), dynamics.phase, Disturbances(initial, shocks), 0.0)

    series, statuses, failed_rows = in_turn(path, by_case._replace(initial=starts))
    series, failed = xp.moveaxis(series, 0, -1), (statuses != 0) & ~is_last
    of_levels = linear(levels - whole * is_last, xp.zeros_like(cases.shocks))
    effects = series - series[:, :, -1:] * ~is_last + of_levels
    return Effects(
        xp.where(failed, linear(initial, cases.shocks), effects), failed, statuses[-1], failed_rows[-1]
    )
