"""What new data do to the forecast of linear dynamics, in closed form (Banbura and Modugno 2014).

The filter's covariances are most of the work. They are found once for the rows before any news, the head.
"""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, block_diag, in_turn, is_known, step, tree, vmap, xp
from jaxdsge.dynamics.floors import Floor, Floored, floored
from jaxdsge.dynamics.news import News, Shown, by_group, forecast_of
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.sample import Observations, Sample
from jaxdsge.dynamics.sample_system import DataLevel, at_level_of, for_data
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, paths_and_last_states, simulate
from jaxdsge.filters.smoother import Stretch
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.status import Status
from jaxdsge.system.full_system import system_over

if TYPE_CHECKING:
    from jaxdsge.dynamics.linear import Linear
    from jaxdsge.dynamics.protocol import Dynamics

_FEW_ROWS = 24  # over more, a batch of all the series' news takes too much memory to be quicker


def linear_revision(
    kind: "type[Linear]", sample: Sample, vector: Array, rows: Indices, news: News, old: Sample | None
) -> Shown:
    system, shared = system_over(sample.model, vector, sample.timeline), _shared_rows(sample, news)
    today = kind(for_data(sample, system), sample.timeline.by_period, sample.observations(), None)
    head = _head(today, shared) if shared and system.start.diffuse is None else None
    found = _news(today, head, rows, news)
    if old is None:
        return found
    if not _begin_alike(old, sample, shared):
        return forecast_of(kind.solved(old, vector), rows, news.old_floor, news.first, "old").joined(found)
    if _is_unrevised(old, sample, news):
        return found._replace(parts=found.parts | {"old": found.parts["revised"]})
    levelled = at_level_of(system, system, DataLevel.of(old)).replace(status=today.system.status)
    earlier = kind(levelled, old.timeline.by_period, old.observations(), None)
    return found.joined(_old_forecast(earlier, head, rows, news))


def along_slopes(dynamics: "Dynamics", rows: Indices, news: News, revised: Paths, new: Paths) -> Shown:
    """The parts of the dynamics that is linearised halfway between the two forecasts.

    They have none of the noise of a smoother that simulates.
    """
    assert dynamics.observations is not None
    linear = dynamics.linearised(tree.map(lambda a, b: (a + b) / 2, revised.disturbances, new.disturbances))
    observations = dynamics.observations._replace(states=np.arange(linear.system.sizes[1]))
    found = _news(linear.replace(observations=observations), None, rows, news)
    return found._replace(parts={name: found.parts[name] for name in ("by_series", "by_shock")})


def _shared_rows(sample: Sample, news: News) -> int:
    """How many rows come before any news, and before all that are shown. Some old data must follow them."""
    y, was_known = sample.values(), np.asarray(news.was_known)
    is_news = ~was_known & ~np.isnan(y) if is_known(y) else ~was_known
    return min(news.first, news.known - 1, *np.flatnonzero(is_news.any(axis=1))[:1].tolist())


def _begin_alike(old: Sample, new: Sample, rows: int) -> bool:
    """Whether they have the same periods and columns, and the same cells missing in these first rows."""
    first, second = old.values(), new.values()
    assert old.data is not None and new.data is not None
    return (
        old.data.first_row == new.data.first_row
        and np.array_equal(old.rows, new.rows)
        and is_known(first)
        and is_known(second)
        and np.array_equal(np.isnan(first[:rows]), np.isnan(second[:rows]))
    )


def _is_unrevised(old: Sample, new: Sample, news: News) -> bool:
    """Of samples that begin alike. Means that were taken out of the data move with each new value."""
    assert old.data is not None and new.data is not None
    if new.model.demeaned or old.data.means is not None or new.data.means is not None:
        return False
    return np.array_equal(old.values(), np.where(news.was_known, new.values(), np.nan)[: old.past], True)


def _observations(dynamics: "Dynamics") -> Observations:
    assert dynamics.observations is not None
    return dynamics.observations


@step(1)
def _head(dynamics: "Dynamics", periods: int) -> Stretch:
    y, observed, _ = _observations(dynamics)
    return Stretch.of(dynamics.system.on_series(observed), dynamics.phase[:periods], y[:periods])


class _Tail(NamedTuple):
    """The periods after the `skipped` ones of a head, with a system that starts from what those showed."""

    system: LinearSystem
    observed: LinearSystem  # of the observed series, from the start of the sample
    later: LinearSystem  # of the same, from the start of the tail
    phase: Indices
    y: Array
    head: Stretch | None
    skipped: int

    @classmethod
    def of(cls, dynamics: "Dynamics", head: Stretch | None) -> "_Tail":
        system, (y, rows, _) = dynamics.system, _observations(dynamics)
        skipped, observed = 0, system.on_series(rows)
        if head is not None:
            skipped, start = len(head.phase), head.last_states(observed, y[: len(head.phase)])
            system = dynamics.after(skipped).system.replace(start=start)
        later = system.on_series(rows)
        return cls(system, observed, later, dynamics.phase[skipped:], y[skipped:], head, skipped)

    def stretch(self, y: Array) -> tuple[Stretch, Array]:
        """With the status."""
        own = Stretch.of(self.observed, self.phase[: len(y)], y, self.head)
        is_regular = own.regular.all() & (self.head is None or self.head.regular.all())
        return own, first_failure(self.observed.status, status_unless(is_regular, Status.SINGULAR_FORECAST))

    def with_horizon(self, disturbances: Disturbances) -> Disturbances:
        rest = len(self.phase) - len(disturbances.shocks)
        return disturbances._replace(shocks=xp.pad(disturbances.shocks, ((0, rest), (0, 0))))

    def floored(self, disturbances: Disturbances, floor: Floor | None) -> Floored:
        return floored(self.system, self.phase, disturbances, floor and floor.after(self.skipped))

    def shown(self, parts: dict[str, Array], first: int, held: Floored, status: Array) -> Shown:
        status, row = held.verdict(status, xp.array(-1 - self.skipped))
        parts = {name: values[first - self.skipped :] for name, values in parts.items()}
        return Shown(parts, status, row + self.skipped)


@step()
def _old_forecast(dynamics: "Dynamics", head: Stretch | None, rows: Indices, news: News) -> Shown:
    tail = _Tail.of(dynamics, head)
    stretch, status = tail.stretch(tail.y)
    held = tail.floored(tail.with_horizon(stretch.smoothed(tail.later, tail.y)), news.old_floor)
    paths = simulate(tail.system.on_series(rows), tail.phase, held.disturbances)
    return tail.shown({"old": paths}, news.first, held, status)


@step()
def _news(dynamics: "Dynamics", head: Stretch | None, rows: Indices, news: News) -> Shown:
    tail = _Tail.of(dynamics, head)
    was_known, changes = news.was_known[tail.skipped :], _of_changes(tail.later)
    known, known_status = tail.stretch(xp.where(was_known, tail.y, xp.nan))
    stretch, status = tail.stretch(tail.y)
    smoothed, expected = _expectations(tail.later, known, tail.y)
    smoothed = tail.with_horizon(smoothed)
    revised = tail.floored(smoothed, news.old_floor)
    # Cells that turn out as expected change nothing, and the smoother is linear.
    surprises = xp.where(was_known, 0.0, tail.y - expected)

    def effect(values: Array) -> Disturbances:
        return tail.with_horizon(stretch.smoothed(changes, values))

    def of_each_series(values: Array) -> Disturbances:
        def alone(is_source: Array) -> Disturbances:
            return effect(xp.where(is_source, values, 0.0))

        sources = xp.eye(values.shape[1], dtype=bool)
        found = vmap(alone)(sources) if len(values) <= _FEW_ROWS else in_turn(alone, sources)
        return tree.map(lambda x: xp.moveaxis(x, 0, -1), found)

    if news.old_floor is None:
        by_series = of_each_series(surprises)
        total = tree.map(lambda x: x.sum(axis=-1), by_series)
    else:
        # The forecast that held the floor is the one against which the new cells are news.
        lift = simulate(changes, tail.phase, tree.map(xp.subtract, revised.disturbances, smoothed))
        lift = lift[: len(tail.y)]
        calm = tree.map(xp.add, smoothed, effect(lift))
        by_series, new, stuck = _above_floor(tail, news.floor, calm, of_each_series(surprises - lift))
        total = tree.map(xp.subtract, new, revised.disturbances)
        revised = revised._replace(stuck=revised.stuck | stuck)
    by_shock = by_group(total, news.members)
    if head is not None:
        # News also revises the shocks of the head, which make up the change in the tail's first states.
        early = by_group(head.moved_by(tail.observed, stretch.first_score(changes, surprises)), news.members)
        states = paths_and_last_states(tail.observed.on_series(np.zeros(0, int)), head.phase, early, 0.0)[1]
        by_shock = by_shock._replace(initial=states)
    chosen = tail.system.on_series(rows)
    parts = {
        "revised": simulate(chosen, tail.phase, revised.disturbances),
        "by_series": simulate(chosen, tail.phase, by_series, 0.0),
        "by_shock": simulate(chosen, tail.phase, by_shock, 0.0),
    }
    parts["new"] = parts["revised"] + parts["by_shock"].sum(axis=-1)
    return tail.shown(parts, news.first, revised, first_failure(known_status, status))


def _above_floor(
    tail: _Tail, floor: Floor | None, calm: Disturbances, parts: Disturbances
) -> tuple[Disturbances, Disturbances, Array]:
    """With the floor's shocks: what each part adds to `calm`, and the sum of all; and when it is stuck."""

    def each_all_and_none(base: Array, parts: Array) -> Array:
        total = parts.sum(axis=-1, keepdims=True)
        return base[..., None] + xp.concatenate([parts, total, xp.zeros_like(total)], axis=-1)

    cases = tree.map(each_all_and_none, calm, parts)
    held, _, stuck = vmap(lambda each: tail.floored(each, floor), -1, -1)(cases)
    alone = tree.map(lambda x: x[..., :-2] - x[..., -1:], held)
    return alone, tree.map(lambda x: x[..., -2], held), stuck.any(axis=-1)


def _expectations(system: LinearSystem, known: Stretch, y: Array) -> tuple[Disturbances, Array]:
    """Of the disturbances and of every cell, whose error may be correlated with those of the `known` ones."""
    (m, n), (phases, q, _) = system.sizes, system.shock_cov.shape
    errors_as_shocks = system.replace(
        matrix=xp.concatenate([system.matrix, np.tile(np.eye(m + n, m), (phases, 1, 1))], axis=2),
        shock_cov=vmap(block_diag)(system.shock_cov, system.error_cov),
    )
    found = known.smoothed(errors_as_shocks, y)
    return found._replace(shocks=found.shocks[:, :q]), simulate(errors_as_shocks, known.phase, found)


def _of_changes(system: LinearSystem) -> LinearSystem:
    """Without constants, trends or a mean to start from."""
    start = dataclasses.replace(system.start, mean=xp.zeros_like(system.start.mean))
    return system.replace(matrix=at(system.matrix)[:, :, 0].set(0.0), slope=None, start=start)
