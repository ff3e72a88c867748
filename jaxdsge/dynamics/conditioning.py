"""Conditions that count as further data, where no filter takes them as such.

They are a scenario in which all shocks may move, and so may the last states, as far as the data leave those
in doubt. History follows those states to first order.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, tree, xp
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Observations, Sample, all_series
from jaxdsge.dynamics.scenario import OF_A_CONDITION, Cells, Controls, Plan, Scenario
from jaxdsge.filters.last_states import LastStates
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, draw_disturbances, simulate, square_root


@tree.register_static
@dataclasses.dataclass(frozen=True)
class Window:
    """Where a sample's `Observations` hold data, and where conditions."""

    past: int
    series: int  # how many columns have data
    cells: tuple[tuple[int, int], ...]  # the period after the data, and the row of `all_series`
    columns: tuple[int, ...]  # of each of those

    @classmethod
    def of(cls, sample: Sample) -> "Window | None":
        if sample.conditions is None or sample.conditioned == sample.past:
            return None
        by_row = {all_series(sample.model).index(name): x for name, x in sample.conditions.given.items()}
        rows = list(dict.fromkeys([*sample.rows.tolist(), *by_row]))
        cells = sorted(
            (when, row) for row, given in by_row.items() for when in np.flatnonzero(given).tolist()
        )
        return cls(sample.past, len(sample.rows), tuple(cells), tuple(rows.index(row) for _, row in cells))

    def data(self, observations: Observations) -> Observations:
        y, rows, states = observations
        return Observations(y[: self.past, : self.series], rows[: self.series], states)

    def among(self, values: Array) -> Array:
        """The conditions' entries in `values` that are laid out as the observations are."""
        return values[self.past + np.array(self.cells)[:, 0], np.array(self.columns)]

    def unconditional(self, dynamics: Dynamics, key: Array | None) -> tuple[Array, Array]:
        """The shocks up to the last condition, and what the series must be, with drawn errors taken off.

        These are the random numbers of the simulation smoother.
        """
        assert dynamics.observations is not None
        y, rows, _ = dynamics.observations
        if key is None:
            return xp.zeros((len(y) - self.past, dynamics.system.shock_cov.shape[1])), self.among(y)
        drawn, errors = draw_disturbances(key, dynamics.system.on_series(rows), dynamics.phase[: len(y)])
        return drawn.shocks[self.past :], self.among(y - errors)


class History(NamedTuple):
    """The `paths` given the data `y` alone, and linear systems along them for their series and for `y`."""

    paths: Paths
    shown: LinearSystem
    observed: LinearSystem
    phase: Indices
    y: Array

    @classmethod
    def to_first_order(
        cls, dynamics: Dynamics, rows: Indices, paths: Paths, window: Window | None
    ) -> "History":
        assert dynamics.observations is not None
        system, observations = dynamics.system, dynamics.observations
        y, observed, _ = observations if window is None else window.data(observations)
        return cls(paths, system.on_series(rows), system.on_series(observed), dynamics.phase[: len(y)], y)


def given_conditions(
    dynamics: Dynamics,
    rows: Indices,
    window: Window,
    history: History,
    start: tuple[Array, Array],
    floor: Floor | None,
    expected: bool = False,
) -> Paths:
    """Over history and the shocks of `start`, which change as little as gives the series its values."""
    (shocks, values), later = start, dynamics.after(window.past)
    later, (periods, count) = later.replace(phase=later.phase[: len(shocks)]), shocks.shape
    (when, series), length = np.array(window.cells).T, window.cells[-1][0] + 1
    movable = tuple((period, shock) for period in range(length) for shock in range(count))
    cells = Cells(window.cells, (False,) * len(when), movable, (False,) * count, length)
    plan = Plan(values, values, shocks, np.ones(count, bool), np.zeros(count, bool))
    usual, last = later.system.on_phases(later.phase), LastStates.of(*history[2:])
    error_cov = usual.error_cov[when[:, None], series[:, None], series] * (when[:, None] == when)
    controls = Controls.of(later, cells, plan.told).with_more(last.root, square_root(error_cov))
    floor = floor and floor.after(window.past).until(periods)
    scenario = Scenario(
        cells, plan, controls, floor, history.paths.states, xp.zeros(shocks.shape), usual, None
    )
    paths, steered = scenario.run_in(later, rows, expected)
    counts_conditions = xp.any(paths.status == np.array(OF_A_CONDITION))
    period = xp.sum(when * (np.arange(len(when)) == paths.row))
    paths = paths._replace(row=xp.where(counts_conditions, period, paths.row))
    change = last.revision(steered.controls[len(movable) : -len(when)])
    return _revised(history, change).followed_by(paths)


def _revised(history: History, change: Disturbances) -> Paths:
    paths, (initial, shocks) = history.paths, history.paths.disturbances
    moved = xp.pad(change.initial, (0, math.prod(initial.shape[-2:]) - len(change.initial)))
    return paths._replace(
        series=paths.series + simulate(history.shown, history.phase, change, 0.0),
        disturbances=Disturbances(initial + moved.reshape(initial.shape[-2:]), shocks + change.shocks),
    )
