"""A floor under the policy rate that agents do not foresee: policy shocks hold it, one period at a time."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, scan, stop_gradient, tree, vmap, while_loop, xp
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.sample import Observations
from jaxdsge.dynamics.shadows import Bounds
from jaxdsge.engine.dense import inverse
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.filters.smoother import smooth_disturbances
from jaxdsge.jax_tools import EitherArray, first_failure, replace_if, status_unless
from jaxdsge.model import Model, PolicyRate
from jaxdsge.status import Status

if TYPE_CHECKING:
    from jaxdsge.dynamics.linear import Linear
    from jaxdsge.dynamics.protocol import Dynamics

ROUNDING = 1e-10  # of the terms that make up the rate
MISSED = 1e-8  # of a series' size: by more than this a path misses a condition, or lies below a floor
_UNMOVED = 1e-9  # the rate's response to its shock, against the usual one


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Floor:
    row: int
    shock: int
    level: EitherArray | float  # in all periods, or in each
    applies: EitherArray  # in each period
    first: int = dataclasses.field(
        default=0, metadata={"static": True}
    )  # it applies in no period before this

    @classmethod
    def of(cls, model: Model, rate: PolicyRate | None, applies: np.ndarray) -> "Floor | None":
        if rate is None:
            return None
        row, shock = model.observables.index(rate.observable), model.shocks.index(rate.shock)
        return cls(row, shock, rate.floor, applies, int(np.argmax(np.append(applies, True))))

    def replace(self, **changes: EitherArray | float) -> "Floor":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def after(self, periods: int) -> "Floor":
        level = self.level[periods:] if xp.ndim(self.level) else self.level  # type: ignore[index]
        return self.replace(level=level, applies=self.applies[periods:], first=max(self.first - periods, 0))

    def until(self, periods: int) -> "Floor":
        level = self.level[:periods] if xp.ndim(self.level) else self.level  # type: ignore[index]
        return self.replace(level=level, applies=self.applies[:periods])

    def beside(self, bounds: Bounds | None) -> "Floor":
        """Without the periods in which a constraint already keeps the rate as high."""
        if bounds is None:
            return self
        low, tie = (at(each)[:, self.row].get() for each in (bounds.low, bounds.tie))
        return self.replace(applies=self.applies & (self.level > low + tie))

    def is_above(self, rate: Paths, system: LinearSystem) -> Array:
        """In each period, whether the floor is above the one series of these paths."""
        values = rate.series[:, 0]
        # A rate that stays at a floor of zero has no size of its own.
        usual = xp.sqrt(xp.max(at(system.gross_variances())[:, self.row].get()))
        return xp.asarray(self.applies & (self.level - values > MISSED * (xp.max(abs(values)) + usual)))

    def without_rounding(self, series: Array, rows: Indices) -> Array:
        """`series` (time, row), with the rate exactly at the floor where it misses it only by rounding."""
        is_rate = xp.asarray(rows) == self.row
        column = xp.argmax(is_rate)
        rate = at(series)[:, column].get()
        size = xp.maximum(xp.max(abs(rate), axis=0), xp.abs(self.level))
        is_there = is_rate.any() & (abs(rate - self.level) <= ROUNDING * size)
        return at(series)[:, column].set(xp.where(is_there, self.level, rate))


class Floored(NamedTuple):
    disturbances: Disturbances  # with the policy shocks that hold the floor
    binds: Array  # in each period
    stuck: Array  # when it cannot be held

    @classmethod
    def slack(cls, disturbances: Disturbances) -> "Floored":
        return cls(disturbances, *xp.zeros((2, len(disturbances.shocks)), bool))

    @property
    def announced(self) -> None:
        return None

    @property
    def is_stuck(self) -> Array:
        return self.stuck.any()

    def starting_from(self, initial: Array) -> "Floored":
        return self._replace(disturbances=self.disturbances._replace(initial=initial))

    def checked(self, rate: Paths, floor: Floor, system: LinearSystem) -> "Floored":
        """Stuck also where the `rate` that these shocks truly give is below the floor."""
        return self._replace(stuck=self.stuck | floor.is_above(rate, system))

    def shown_in(self, paths: Paths) -> Paths:
        paths = paths._replace(spells=paths.spells | {"floor_binds": 1.0 * self.binds})
        return paths.failing_where(self.stuck, Status.UNHELD_FLOOR)

    def verdict(self, status: Array, row: Array) -> tuple[Array, Array]:
        """The status and its row, given those of what came before."""
        row = xp.where((status == 0) & self.stuck.any(), xp.argmax(self.stuck), row)
        return first_failure(status, status_unless(~self.stuck.any(), Status.UNHELD_FLOOR)), row

    def after(self, early: "Floored") -> "Floored":
        return Floored(self.disturbances, self.binds | early.binds, self.stuck | early.stuck)


def floored_in(dynamics: "Dynamics", disturbances: Disturbances, floor: Floor, expected: bool) -> Floored:
    """`floored` for any dynamics, along the path that is simulated or `expected`."""
    along, slack = dynamics.expect if expected else dynamics.simulate, Floored.slack(disturbances)
    rate = xp.array([floor.row])

    def solve(linear: "Linear", _: Floored) -> Floored:
        assert linear.initial is not None
        own = disturbances._replace(initial=linear.initial)
        held = floored(linear.system, linear.phase, own, floor.beside(linear.bounds), dynamics.system)
        return held.starting_from(disturbances.initial)

    def search() -> Floored:
        held, status = dynamics.meet(solve, slack, expected)
        held = held.checked(along(rate, held.disturbances), floor, dynamics.system)
        return held._replace(stuck=held.stuck | (held.binds & (status != 0)))

    return replace_if(floor.is_above(along(rate, disturbances), dynamics.system).any(), search, slack)


def floored(
    system: LinearSystem,
    phase: Indices,
    disturbances: Disturbances,
    floor: Floor | None,
    usual: LinearSystem | None = None,
) -> Floored:
    """Under another policy, the `usual` system tells the shock's effect on the rate from rounding."""
    if floor is None:
        return Floored.slack(disturbances)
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
    phase: Indices,
    observations: Observations,
    disturbances: Disturbances,
    floor: Floor | None,
) -> Floored:
    """Over the periods of the observations, whose last are conditions. Those stay met: all shocks adjust."""
    (y, rows, states), known = observations, len(observations.y)
    if floor is None or floor.first >= known:
        return Floored.slack(disturbances)
    phase, past = phase[:known], floor.first
    n, q = system.sizes[1], disturbances.shocks.shape[1]
    changes = system.replace(matrix=at(system.matrix)[:, :, 0].set(0.0), slope=None)
    changes = changes.replace(start=dataclasses.replace(system.start, mean=xp.zeros(n)))
    rate, window = system.on_series(xp.array([floor.row])), np.arange(past, known)
    observed = changes.on_series(rows)

    def offset(row: Array) -> Disturbances:
        """A unit of the policy shock, and the likeliest disturbances that undo its effect on conditions."""
        unit = Disturbances(xp.zeros(n), at(xp.zeros((len(phase), q)))[row, floor.shock].set(1.0))
        effect = simulate(observed, phase, unit)
        return tree.map(xp.subtract, unit, smooth_disturbances(observed, phase, y, states, None, effect)[0])

    def held() -> Floored:
        each = vmap(offset, out_axes=-1)(xp.asarray(window))
        direct = rate.impact[phase[past:known], 0, floor.shock]
        amounts, *flags = holding(gaps, simulate(rate, phase, each, 0.0)[window, 0], applies, direct)
        moved = tree.map(lambda own, by_unit: own + by_unit @ amounts, disturbances, each)
        return Floored(moved, *(xp.pad(flag, (past, 0)) for flag in flags))

    gaps, applies = simulate(rate, phase, disturbances)[window, 0] - floor.level, floor.applies[past:known]
    return replace_if(xp.any(applies & (gaps < 0)), held, Floored.slack(disturbances))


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
