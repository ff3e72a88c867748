"""What new data do to the forecast of any dynamics, from whole forecasts in which one thing is new at a time.

A cell's news is its value less what the old cells led one to expect of it. Each series' news, and each group
of shocks, is taken alone, so that no part depends on an order. Such parts need not add up to the whole.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, step, tree, xp
from jaxdsge.dynamics.effects import simulated_then_expected
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.sample import Sample
from jaxdsge.engine.dense import inverse
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.simulation import Disturbances

if TYPE_CHECKING:
    from jaxdsge.dynamics.protocol import Dynamics


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class News:
    """What today's data add to the old."""

    was_known: Indices  # of each cell of today's observations
    members: Indices  # (shock, group)
    old_floor: Floor | None  # from the end of the old data
    floor: Floor | None  # from the end of today's
    known: int = dataclasses.field(metadata={"static": True})  # periods up to the end of the old data
    first: int = dataclasses.field(metadata={"static": True})  # of the periods that are shown


class Shown(NamedTuple):
    """Arrays (time, series, ...) over the periods that are shown, under the names of their part."""

    parts: dict[str, Array]
    status: Array
    row: Array  # where it failed, or -1

    def joined(self, other: "Shown") -> "Shown":
        failed = self.status != 0
        status, row = xp.where(failed, self.status, other.status), xp.where(failed, self.row, other.row)
        return Shown(self.parts | other.parts, status, row)


# From the forecasts given the old cells and given all, to the parts "by_series" and "by_shock".
Split = Callable[["Dynamics", Indices, News, Paths, Paths], Shown]


@step(3, 4)
def forecast_of(dynamics: "Dynamics", rows: Indices, floor: Floor | None, first: int, name: str) -> Shown:
    assert dynamics.observations is not None
    return _shown(name, _given(dynamics, rows, dynamics.observations.y, floor), first)


def _shown(name: str, paths: Paths, first: int) -> Shown:
    return Shown({name: paths.series[first:]}, paths.status, paths.row)


def _given(dynamics: "Dynamics", rows: Indices, y: Array, floor: Floor | None) -> Paths:
    """History and forecast, if the data were `y`. They may end earlier."""
    assert dynamics.observations is not None
    past = dynamics.replace(observations=dynamics.observations._replace(y=y)).smooth(rows, None)
    later = xp.zeros((len(dynamics.phase) - len(y), dynamics.system.shock_cov.shape[1]))
    return dynamics.continued(rows, past, later, floor, expected=True)


def one_at_a_time(dynamics: "Dynamics", rows: Indices, news: News, revised: Paths, new: Paths) -> Shown:
    """A series surprises while all others turn out as expected; a group's shocks change and no others."""
    assert dynamics.observations is not None
    y = dynamics.observations.y
    expected = _expected_cells(dynamics, news.was_known, revised.series[: len(y), len(rows) :])

    def with_news_of(is_source: Array) -> Shown:
        paths = _given(dynamics, rows, xp.where(is_source, y, expected), news.floor)
        return _shown("by_series", paths, news.first)

    def with_change(change: Disturbances) -> Shown:
        disturbances = tree.map(xp.add, revised.disturbances, change)
        return _shown("by_shock", simulated_then_expected(dynamics, rows, disturbances, len(y)), news.first)

    changes = by_group(tree.map(xp.subtract, new.disturbances, revised.disturbances), news.members)
    changes = tree.map(lambda x: xp.moveaxis(xp.concatenate([x, 0 * x[..., :1]], axis=-1), -1, 0), changes)
    sources = np.eye(y.shape[1] + 1, y.shape[1], dtype=bool)
    return _less_the_last(in_turn(with_news_of, sources)).joined(
        _less_the_last(in_turn(with_change, changes))
    )


def _less_the_last(cases: Shown) -> Shown:
    parts = {name: xp.moveaxis(values[:-1] - values[-1], 0, -1) for name, values in cases.parts.items()}
    failed = xp.argmax(cases.status != 0)
    return Shown(parts, at(cases.status)[failed].get(), at(cases.row)[failed].get())


def _expected_cells(dynamics: "Dynamics", was_known: Indices, fitted: Array) -> Array:
    """Today's data without surprises. A new cell's measurement error may go with those of the old cells."""
    assert dynamics.observations is not None
    y, observed, _ = dynamics.observations
    cov = dynamics.system.on_series(observed).error_cov[dynamics.phase[: len(y)]]
    tells = was_known & ~xp.isnan(y) & (xp.diagonal(cov, axis1=1, axis2=2) > 0)
    weights = cov @ inverse(xp.where(tells[:, :, None] & tells[:, None], cov, np.eye(y.shape[1])))
    errors = xp.einsum("tij,tj->ti", weights, xp.where(tells, y - fitted, 0.0))
    return xp.where(was_known | xp.isnan(y), y, fitted + errors)


def by_group(total: Disturbances, members: Indices) -> Disturbances:
    """With a last axis for the groups of shocks, and then the starting state."""
    columns = np.eye(members.shape[1] + 1)
    return Disturbances(
        total.initial[..., None] * columns[-1], total.shocks[..., None] * (members @ columns[:-1])
    )


def revision_by_forecasts(
    kind: "type[Dynamics]",
    sample: Sample,
    vector: Array,
    rows: Indices,
    news: News,
    old: Sample | None,
    split: Split = one_at_a_time,
) -> Shown:
    found = _news(kind.solved(sample, vector), rows, news, split)
    if old is None:
        return found
    return forecast_of(kind.solved(old, vector), rows, news.old_floor, news.first, "old").joined(found)


@step(3)
def _news(dynamics: "Dynamics", rows: Indices, news: News, split: Split) -> Shown:
    assert dynamics.observations is not None
    y, observed, _ = dynamics.observations
    old_cells = xp.where(news.was_known, y, xp.nan)[: news.known]
    revised = _given(dynamics, xp.append(rows, observed), old_cells, news.old_floor)
    new = _given(dynamics, rows, y, news.floor)
    shown = _shown("revised", revised._replace(series=revised.series[:, : len(rows)]), news.first)
    return _shown("new", new, news.first).joined(shown).joined(split(dynamics, rows, news, revised, new))
