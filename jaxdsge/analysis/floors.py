"""A floor under the policy rate that agents do not foresee: policy shocks hold it, one period at a time."""

import dataclasses
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxdsge.analysis.scenario import Scenario
from jaxdsge.arrays import Array, at, is_known, scan, stop_gradient, tree, vmap, while_loop, xp
from jaxdsge.dynamics.sample import Observations, smoothed
from jaxdsge.engine.dense import inverse
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.jax_tools import EitherArray, first_failure, replace_if, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model, PolicyRate
from jaxdsge.model.constraints import require_no_constraints
from jaxdsge.model.lower_bound import NAME, chosen_policy
from jaxdsge.status import Status

# None for the one that the model declares, if it does.
FloorChoice: TypeAlias = bool | float | PolicyRate | None
WITHOUT = "floor=False (--no-floor)"
ROUNDING = 1e-10  # of the terms that make up the rate
_UNMOVED = 1e-9  # the rate's response to its shock, against the usual one


class Floor(NamedTuple):
    row: int
    shock: int
    level: EitherArray | float
    applies: EitherArray  # in each period

    @classmethod
    def of(cls, model: Model, rate: PolicyRate | None, applies: np.ndarray) -> "Floor | None":
        if rate is None:
            return None
        return cls(
            model.observables.index(rate.observable), model.shocks.index(rate.shock), rate.floor, applies
        )

    def without_rounding(self, series: Array, rows: Indices) -> Array:
        """`series` (time, row), with the rate exactly at the floor where it misses it only by rounding."""
        is_rate = xp.asarray(rows) == self.row
        column = xp.argmax(is_rate)
        rate = at(series)[:, column].get()
        size = xp.maximum(xp.max(abs(rate), axis=0), xp.abs(self.level))
        is_there = is_rate.any() & (abs(rate - self.level) <= ROUNDING * size)
        return at(series)[:, column].set(xp.where(is_there, self.level, rate))


def chosen_floor(model: Model, floor: FloorChoice) -> PolicyRate | None:
    if isinstance(floor, np.bool_):
        floor = bool(floor)
    is_constraint = any(constraint.name == NAME for constraint in model.constraints)
    if floor is None:
        is_declared = model.policy_rate is not None and model.policy_rate.floor > -math.inf
        return model.policy_rate if is_declared and not is_constraint else None
    if floor is False and is_constraint:
        raise JaxdsgeError(
            f"The floor of {model.name} is one of its constraints, so {WITHOUT} cannot drop it. Use "
            "model.without_constraints."
        )
    if floor is False:
        return None
    rate = chosen_policy(model, floor)
    require_no_constraints(model, "A further floor")
    return rate


def require_above(rate: PolicyRate, path: np.ndarray, dates: pd.Index) -> None:
    """`path` is a condition on the rate, or the upper end of its range."""
    for row in np.flatnonzero(path < rate.floor):
        raise JaxdsgeError(
            f"The condition {rate.observable} = {path[row]:g} in {dates[row]} cannot be met: it is below the "
            f"floor of {rate.floor:g}. Raise it, lower the floor, or drop that with {WITHOUT}."
        )


def scenario_floor(model: Model, scenario: Scenario, rate: PolicyRate | None) -> Floor | None:
    """In the periods after the data in which the rate has no condition."""
    dates, past = scenario.period.dates, len(scenario.period.data)
    applies = np.arange(len(dates)) >= past
    if rate is not None and rate.observable in scenario.paths:
        if is_known(path := scenario.paths[rate.observable]):
            require_above(rate, path, dates[past:])
        applies[past:] = ~scenario.given[rate.observable]
    return Floor.of(model, rate, applies) if len(dates) > past else None


def floor_fault(
    rate: PolicyRate | None, status: int, date: object, is_conditioned: bool = False
) -> str | None:
    if rate is None or status != Status.NOT_FINITE:
        return None
    why = (
        f"no values of {rate.shock} hold it and meet the conditions too. Change the conditions, let other "
        "shocks meet them"
        if is_conditioned
        else f"{rate.shock} does not move it on impact. Name the policy shock in a PolicyRate"
    )
    return f"The floor on {rate.observable} cannot be met in {date}: {why}, or drop the floor with {WITHOUT}."


class Floored(NamedTuple):
    disturbances: Disturbances  # with the policy shocks that hold the floor
    binds: Array  # in each period
    stuck: Array  # when it cannot be held

    def verdict(self, status: Array, row: Array) -> tuple[Array, Array]:
        """The status and its row, given those of what came before."""
        row = xp.where((status == 0) & self.stuck.any(), xp.argmax(self.stuck), row)
        return first_failure(status, status_unless(~self.stuck.any(), Status.NOT_FINITE)), row

    def after(self, early: "Floored") -> "Floored":
        return Floored(self.disturbances, self.binds | early.binds, self.stuck | early.stuck)


def floored(
    system: LinearSystem,
    phase: Indices,
    disturbances: Disturbances,
    floor: Floor | None,
    usual: LinearSystem | None = None,
) -> Floored:
    """Under another policy, the `usual` system tells the shock's effect on the rate from rounding."""
    if floor is None:
        return Floored(disturbances, *xp.zeros((2, len(phase)), bool))
    least = 0.0 if usual is None else _UNMOVED * xp.max(abs(usual.impact[:, floor.row, floor.shock]))
    system = system.on_series(xp.array([floor.row]))
    (initial, shocks), levels = disturbances, floor.level - system.trend(phase)[:, 0]
    settings = xp.asarray(floor.shock), floor.applies, levels, xp.asarray(least), np.array(ROUNDING)
    routine = Routine("floored", _plain_floored, [floats(len(phase))] * 3)
    extra, binds, stuck = routine(phase, initial, shocks, system.matrix, *settings)
    return Floored(Disturbances(initial, at(shocks)[:, floor.shock].add(extra)), binds > 0, stuck > 0)


def _plain_floored(
    phase: Array, initial: Array, shocks: Array, matrix: Array, *settings: Array
) -> tuple[Array, ...]:
    """In each period the shock that is added, whether the floor binds, and whether it cannot be held."""
    shock, applies, levels, least, rounding = settings
    tables = matrix, matrix[:, :, 1 + len(initial) + shock]

    def advance(state: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        index, shocks, applies, level = row
        (matrix, impact), causes = in_phase(tables, index), xp.concatenate([xp.ones(1), state, shocks])
        both = matrix @ causes
        binds = applies & (level - both[0] > rounding * (abs(matrix[0]) @ abs(causes)))
        moves = abs(impact[0]) > least
        extra = xp.where(binds, (level - both[0]) / xp.where(moves, impact[0], 1.0), 0.0)
        return both[1:] + extra * impact[1:], (extra, 1.0 * binds, 1.0 * (binds & ~moves))

    return scan(advance, initial, (phase, shocks, applies, levels))[1]


def floored_given(
    system: LinearSystem,
    observations: Observations,
    disturbances: Disturbances,
    floor: Floor | None,
    past: int,
) -> Floored:
    """The rows of the observations from `past` on are conditions, which stay met: all shocks adjust."""
    phase, known = observations.phase, len(observations.y)
    if floor is None or known == past:
        return floored(system, phase, disturbances, floor)
    n, q = system.sizes[1], disturbances.shocks.shape[1]
    changes = system.replace(matrix=at(system.matrix)[:, :, 0].set(0.0), slope=None)
    changes = changes.replace(start=dataclasses.replace(system.start, mean=xp.zeros(n)))
    rate, window = system.on_series(xp.array([floor.row])), np.arange(past, known)

    def offset(row: Array) -> Disturbances:
        """A unit of the policy shock, and the likeliest disturbances that undo its effect on conditions."""
        unit = Disturbances(xp.zeros(n), at(xp.zeros((len(phase), q)))[row, floor.shock].set(1.0))
        effect = simulate(changes.on_series(observations.rows), phase, unit)[:known]
        return tree.map(xp.subtract, unit, smoothed(changes, observations, None, effect)[0])

    def held() -> Floored:
        each = vmap(offset, out_axes=-1)(xp.asarray(window))
        direct = rate.impact[phase[past:known], 0, floor.shock]
        amounts, *flags = holding(gaps, simulate(rate, phase, each, 0.0)[window, 0], applies, direct)
        moved = tree.map(lambda own, by_unit: own + by_unit @ amounts, disturbances, each)
        return Floored(moved, *(xp.pad(flag, (past, len(phase) - known)) for flag in flags))

    gaps, applies = simulate(rate, phase, disturbances)[window, 0] - floor.level, floor.applies[past:known]
    early = replace_if(xp.any(applies & (gaps < 0)), held, floored(system, phase, disturbances, None))
    later = floor._replace(applies=floor.applies & (np.arange(len(phase)) >= known))
    return floored(system, phase, early.disturbances, later).after(early)


def holding(gaps: Array, responses: Array, applies: EitherArray, direct: Array) -> tuple[Array, Array, Array]:
    """The shocks that leave no gap above the floor negative, and close those of the periods that they are in.

    Also when the floor binds, and when it cannot be held. `responses` (period, shock's period) are those of
    the rate while conditions stay met, and `direct` its response on impact without that.
    """
    own, count = xp.diagonal(responses), len(gaps)
    moves = abs(own) > _UNMOVED * abs(direct)
    scale = stop_gradient(xp.where(moves, 1 / xp.where(moves, own, 1.0), 0.0))
    matrix, rounding = responses * scale, ROUNDING * stop_gradient(xp.max(abs(gaps)))

    def solved(binds: Array, matrix: Array, gaps: Array) -> Array:
        return -inverse(xp.where(binds[:, None] & binds, matrix, np.eye(count))) @ (gaps * binds)

    def wrong(binds: Array, matrix: Array, gaps: Array) -> Array:
        amounts = solved(binds, matrix, gaps)
        left = gaps + matrix @ amounts
        return (
            xp.where(binds, ~((amounts >= -rounding) & (abs(left) <= 1e3 * rounding)), left < -rounding)
            & applies
        )

    fixed: tuple[Array, Array] = stop_gradient((matrix, gaps))

    def pivot(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # One period changes at a time, the earliest that is wrong (Murty 1974).
        binds = state[0] ^ (np.arange(count) == xp.argmax(state[1] & moves))
        return binds, wrong(binds, *fixed), state[2] + 1

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        return xp.any(state[1] & moves) & (state[2] < 100 + count**2)

    slack = xp.zeros(count, bool)
    binds, stuck, _ = while_loop(goes_on, pivot, (slack, wrong(slack, *fixed), xp.array(0)))
    return xp.where(stuck.any(), 0.0, scale * solved(binds, matrix, gaps)), binds, stuck
