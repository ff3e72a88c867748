"""Why a forecast changed between two vintages of data and two estimates (Banbura and Modugno 2014)."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_fault
from jaxdsge.analysis.result import Result, axis, date_axis, with_caveat
from jaxdsge.analysis.series import (
    KINDS,
    Groups,
    Names,
    Selection,
    SeriesRows,
    shock_groups,
)
from jaxdsge.arrays import Array, at, block_diag, in_turn, is_known, step, tree, vmap, xp
from jaxdsge.checks import whole_number
from jaxdsge.dynamics.density import checked_data
from jaxdsge.dynamics.floors import Floor, Floored, floored
from jaxdsge.dynamics.sample import Observations, Sample
from jaxdsge.dynamics.sample_system import DataLevel, at_level_of, for_data
from jaxdsge.errors import DataError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, paths_and_last_states, simulate
from jaxdsge.filters.smoother import Stretch
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Model, combinations
from jaxdsge.model.combinations import require_combinable
from jaxdsge.requests.experiment import require_no_known_shocks
from jaxdsge.status import Status
from jaxdsge.system.full_system import system_over

CAUSES = ("data revisions", "news", "re-estimation")
_START = "starting state"
_FEW_ROWS = 24  # over more, a batch of all the series' news takes too much memory to be quicker


class _Vintage(NamedTuple):
    period: Sample
    floor: Floor | None
    first: int  # of its rows that are shown
    suffix: str  # of its forecast's arrays


class _News(NamedTuple):
    was_known: np.ndarray  # of each cell of today's data
    members: np.ndarray  # (shock, group)
    floor: Floor | None  # from the end of the old data


def forecast_revision(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 12,
    *,
    old_params: Estimate | None = None,
    old_data: DataLike = None,
    history: int = 4,
    groups: Groups = True,
    floor: FloorChoice = None,
    series: Names = None,
    draws: int | None = None,
) -> Result:
    """Split the change from an earlier forecast to today's into its causes.

    The causes are taken in turn and add up: "data revisions", then "news", both at the old estimate, and then
    "re-estimation". Give `old_params`, `old_data` or both.

    Args:
        model: a `Model` at first order, without constraints or random scales.
        params: today's estimate: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: today's vintage of the data.
        horizon: the number of periods after today's data.
        old_params, old_data: the earlier estimate and vintage; by default the same as today's.
        history: how many periods of the old data to show before its forecast.
        groups: True for the model's `shock_groups`, False for each shock alone, or a dict from a group's name
            to its shocks. A shock in no group stands alone.
        floor: the floor under the policy rate in both forecasts, as for `forecast`; False for none. Where it
            binds, each series' news counts on top of that of the series before it.
        series: the observables, pseudo-observables and variables to keep; by default all.
        draws: how many draws of each `Posterior` to average over; by default up to 1,000.

    Returns:
        A `Result` in model units, with `observables`, `pseudo_observables` and `variables`, each (time, name,
        cause). The news is split by observable in `<name>_by_series` (time, name, source), and by group of
        shocks in `<name>_by_shock` (time, name, component). `<name>_old` and `<name>_new` (time, name) are
        the two forecasts.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> old = jd.Data(data.values[:-1], data.observables, data.start)
        >>> change = jd.forecast_revision(model, model.default_params(), data, old_data=old)
        >>> change.to_pandas("observables")["obs_cpi", "news"].loc[data.dates[-1] + 1].round(2).item()
        0.3
    """
    shown, horizon = Selection.of(model, series), whole_number("horizon", horizon, 0, MAX_HORIZON)
    require_combinable(model, combinations.REVISION)
    if old_params is None and old_data is None:
        raise DataError("A revision needs something to compare with. Give old_data, old_params or both.")
    data = checked_data(model, data)
    old = data if old_data is None else checked_data(model, old_data)
    offset = _offset(old, data)
    new_period = Sample.of(model, data, horizon)
    old_period = Sample.of(model, old, len(new_period.dates) - offset - len(old))
    first = max(offset + len(old) - whole_number("history", history, 0, 100_000), offset, 0)
    if first == len(new_period.dates):
        raise DataError("There is no period to compare. Raise the horizon or the history.")
    assert old.observed is not None
    was_known = pd.DataFrame(old.observed, offset + np.arange(len(old))).reindex(
        range(len(data)), fill_value=False
    )
    was_known = was_known.to_numpy(bool)[:, new_period.rows]
    names, members = shock_groups(model, groups, [_START])
    time, sources = (
        date_axis(new_period.dates[first:]),
        [model.observables[i] for i in new_period.rows],
    )
    axes = shown.axes(time, axis("cause", CAUSES))
    by_series = shown.axes(time, axis("source", sources), suffix="_by_series")
    by_shock = shown.axes(time, axis("component", names), suffix="_by_shock")

    rate = chosen_floor(model, floor)
    require_no_known_shocks(model, horizon, "A revision")

    def vintage(period: Sample, skipped: int, suffix: str) -> _Vintage:
        return _Vintage(period, floor_after(period, period.past), skipped, suffix)

    def floor_after(period: Sample, known: int) -> Floor | None:
        return Floor.of(model, rate, np.arange(len(period.dates)) >= known)

    def mean(estimate: Estimate, vintages: list[_Vintage], news: _News | None = None) -> Result:
        """One solution and one filter serve all the `vintages`. Any `news` is split from the first."""
        period, shared = vintages[0].period, _shared_rows(vintages, news)
        own = {} if news is None else by_series | by_shock
        for each in vintages:
            own = own | shown.axes(time, suffix=each.suffix)

        def compute(vector: Array, key: None) -> Outcome:
            return _forecasts(
                system_over(model, vector, period.timeline), vintages, news, shared, shown.plain
            )

        def fault(status: int, row: int) -> str | None:
            return floor_fault(rate, status, period.dates[row]) if row >= 0 else None

        return run(
            Calculation(model, "revision", compute, own, {}, period.data, fault), estimate, draws, (), False
        )

    earlier = params if old_params is None else old_params
    then, now = vintage(old_period, first - offset, "_old"), vintage(new_period, first, "_new")
    news = _News(was_known, members, floor_after(new_period, offset + len(old)))
    together = [now._replace(suffix="_revised")]
    together = together + [then] * _begin_alike(old_period, new_period, _shared_rows(together, news))
    before = None if len(together) > 1 else mean(earlier, [then])
    after = None if earlier is params else mean(params, [now])
    between = mean(earlier, together, news)
    before = between if before is None else before
    arrays = {name: getattr(between, name) for name in by_series | by_shock}
    for kind in KINDS:
        old_path, revised = getattr(before, f"{kind}_old"), getattr(between, f"{kind}_revised")
        from_news = arrays[f"{kind}_by_series"].sum(axis=-1)
        new_path = revised + from_news if after is None else getattr(after, f"{kind}_new")
        parts = [revised - old_path, from_news, new_path - (revised + from_news)]
        arrays |= {kind: xp.stack(parts, axis=-1), f"{kind}_old": old_path, f"{kind}_new": new_path}
    axes |= by_series | by_shock | shown.axes(time, suffix="_old") | shown.axes(time, suffix="_new")
    attrs = {"kind": "revision", "model": model.name, "units": "model", "horizon": horizon}
    attrs |= {"old_data": f"to {old.dates[-1]}", "new_data": f"to {data.dates[-1]}"}
    after = between if after is None else after
    status = first_failure(before.status, between.status, after.status)
    return with_caveat(Result(arrays, status, tuple(axes.items()), tuple(attrs.items())), after, before)


def _offset(old: Data, new: Data) -> int:
    """The row of the new data in which the old begin."""
    if old.observed is None or (old.start is None) != (new.start is None):
        raise DataError(
            "Both vintages need dates, or neither, and known missing cells. Read them with load_data."
        )
    if old.start is not None and new.start is not None and old.start.freq != new.start.freq:
        raise DataError(f"The vintages start in {old.start} and {new.start}. Date them alike.")
    offset = old.first_row - new.first_row if new.start is None else old.dates[0].ordinal - new.start.ordinal
    if not 0 < offset + len(old) <= len(new):
        raise DataError(
            f"The old data end in {old.dates[-1]}, outside today's, {new.dates[0]} to {new.dates[-1]}. "
            "Check which vintage is which."
        )
    return offset


def _begin_alike(old: Sample, new: Sample, rows: int) -> bool:
    """Whether they have the same periods and columns, and the same cells missing in these first rows."""
    first, second, rows = old.values(), new.values(), min(rows, old.past)
    assert old.data is not None and new.data is not None
    return (
        (old.data.start, old.data.first_row) == (new.data.start, new.data.first_row)
        and np.array_equal(old.rows, new.rows)
        and is_known(first)
        and is_known(second)
        and np.array_equal(np.isnan(first[:rows]), np.isnan(second[:rows]))
    )


def _shared_rows(vintages: list[_Vintage], news: _News | None) -> int:
    """How many rows come before any news, and before all that are shown. Some data must follow them."""
    limits = [min(each.first, each.period.past - 1) for each in vintages]
    if news is not None:
        y = vintages[0].period.values()
        is_news = ~news.was_known & ~np.isnan(y) if is_known(y) else ~news.was_known
        limits += np.flatnonzero(is_news.any(axis=1))[:1].tolist()
    return min(limits)


def _forecasts(
    system: LinearSystem, vintages: list[_Vintage], news: _News | None, shared: int, shown: SeriesRows
) -> Outcome:
    """The filter's covariances, which are most of the work, are found once for the `shared` rows."""
    period, floor, first, _ = vintages[0]
    own, found = _over(period, for_data(period, system)), []
    head = _head(own, shared) if shared and system.start.diffuse is None else None
    if news is not None:
        found.append(_news(own, head, news, floor, shown, first))
    for period, floor, first, suffix in vintages[len(found) :]:
        levelled = at_level_of(system, system, DataLevel.of(period)).replace(status=own.system.status)
        found.append(_paths(_over(period, levelled), head, floor, shown, first, suffix))
    row = xp.array(-1)
    for each in reversed(found):
        row = xp.where(each.status != 0, each.row, row)
    arrays = {name: values for each in found for name, values in each.arrays.items()}
    return outcome(arrays, first_failure(*(each.status for each in found)), row)


class _Fit(NamedTuple):
    system: LinearSystem
    phase: Indices
    observations: Observations


def _over(sample: Sample, system: LinearSystem) -> _Fit:
    observations = sample.observations()
    assert observations is not None
    return _Fit(system, sample.timeline.by_period, observations)


@step(1)
def _head(fit: _Fit, rows: int) -> Stretch:
    system, phase, observations = fit
    return Stretch.of(system.on_series(observations.rows), phase[:rows], observations.y[:rows])


class _Tail(NamedTuple):
    """The periods after the `skipped` ones of a head, with a system that starts from what those showed."""

    system: LinearSystem
    phase: Indices
    y: Array
    skipped: int

    @classmethod
    def of(cls, fit: _Fit, head: Stretch | None) -> "_Tail":
        system, phase, observations = fit
        skipped = 0 if head is None else len(head.phase)
        if head is not None:
            start = head.last_states(system.on_series(observations.rows), observations.y[:skipped])
            system = system.shifted(system.trend(head.phase)[-1]).replace(start=start)
        return cls(system, phase[skipped:], observations.y[skipped:], skipped)

    def stretch(self, observed: LinearSystem, y: Array, head: Stretch | None) -> tuple[Stretch, Array]:
        """With the status. `observed` starts with the sample."""
        own = Stretch.of(observed, self.phase[: len(y)], y, head)
        is_regular = own.regular.all() & (head is None or head.regular.all())
        return own, first_failure(observed.status, status_unless(is_regular, Status.SINGULAR_FORECAST))

    def with_horizon(self, disturbances: Disturbances) -> Disturbances:
        rest = len(self.phase) - len(disturbances.shocks)
        return disturbances._replace(shocks=xp.pad(disturbances.shocks, ((0, rest), (0, 0))))

    def floored(self, disturbances: Disturbances, floor: Floor | None) -> Floored:
        floor = floor and floor.after(self.skipped)
        return floored(self.system, self.phase, disturbances, floor)

    def verdict(self, held: Floored, status: Array) -> tuple[Array, Array]:
        status, row = held.verdict(status, xp.array(-1 - self.skipped))
        return status, row + self.skipped


@step(4, 5)
def _paths(
    fit: _Fit,
    head: Stretch | None,
    floor: Floor | None,
    shown: SeriesRows,
    first: int,
    suffix: str,
) -> Outcome:
    (system, _, observations), tail = fit, _Tail.of(fit, head)
    stretch, status = tail.stretch(system.on_series(observations.rows), tail.y, head)
    smoothed = stretch.smoothed(tail.system.on_series(observations.rows), tail.y)
    held = tail.floored(tail.with_horizon(smoothed), floor)
    paths = simulate(tail.system.on_series(shown.rows), tail.phase, held.disturbances)
    return Outcome(shown.split(paths[first - tail.skipped :], suffix), *tail.verdict(held, status))


@step(5)
def _news(
    fit: _Fit,
    head: Stretch | None,
    news: _News,
    floor: Floor | None,
    shown: SeriesRows,
    first: int,
) -> Outcome:
    """The paths given the revised values of the cells that were known, and what the other cells add."""
    system, _, observations = fit
    tail, observed = _Tail.of(fit, head), system.on_series(observations.rows)
    was_known, later = news.was_known[tail.skipped :], tail.system.on_series(observations.rows)
    known, known_status = tail.stretch(observed, xp.where(was_known, tail.y, xp.nan), head)
    stretch, status = tail.stretch(observed, tail.y, head)
    revised, expected = _expectations(later, known, tail.y)
    # Cells that turn out as expected change nothing, and the smoother is linear.
    surprises, changes = xp.where(was_known, 0.0, tail.y - expected), _of_changes(later)

    def effect(is_source: Array) -> Disturbances:
        return tail.with_horizon(stretch.smoothed(changes, xp.where(is_source, surprises, 0.0)))

    sources = xp.eye(tail.y.shape[1], dtype=bool)
    by_series = vmap(effect)(sources) if len(tail.y) <= _FEW_ROWS else in_turn(effect, sources)
    by_series = tree.map(lambda x: xp.moveaxis(x, 0, -1), by_series)
    revised = tail.with_horizon(revised)
    held = tail.floored(revised, news.floor)
    if floor is not None:
        # Each source adds to those before it, since the floor's shocks depend on all the news together.
        totals = tree.map(lambda own, parts: own[..., None] + parts.cumsum(axis=-1), revised, by_series)
        totals, _, stuck = vmap(lambda each: tail.floored(each, floor), -1, -1)(totals)
        held = held._replace(stuck=held.stuck | stuck.any(axis=-1))
        by_series = tree.map(
            lambda own, x: xp.diff(xp.concatenate([own[..., None], x], axis=-1)), held.disturbances, totals
        )
    by_shock = _by_group(tree.map(lambda x: x.sum(axis=-1), by_series), news.members)
    if head is not None:
        # News also revises the shocks of the head, which make up the change in the tail's first states.
        early = _by_group(head.moved_by(observed, stretch.first_score(changes, surprises)), news.members)
        states = paths_and_last_states(system.on_series(np.zeros(0, int)), head.phase, early, 0.0)[1]
        by_shock = by_shock._replace(initial=states)
    chosen = tail.system.on_series(shown.rows)
    arrays: dict[str, Array] = {}
    parts = ("_revised", held.disturbances, 1.0), ("_by_series", by_series, 0.0), ("_by_shock", by_shock, 0.0)
    for suffix, causes, constant in parts:
        arrays |= shown.split(simulate(chosen, tail.phase, causes, constant)[first - tail.skipped :], suffix)
    return Outcome(arrays, *tail.verdict(held, first_failure(known_status, status)))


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


def _by_group(total: Disturbances, members: np.ndarray) -> Disturbances:
    """With a last axis for the groups of shocks, and then the starting state."""
    columns = np.eye(members.shape[1] + 1)
    return Disturbances(
        total.initial[:, None] * columns[-1], total.shocks[..., None] * (members @ columns[:-1])
    )
