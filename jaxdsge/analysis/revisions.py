"""Why a forecast changed between two vintages of data and two estimates (Banbura and Modugno 2014)."""

import numpy as np
import pandas as pd

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import Floor, FloorChoice, chosen_floor, floor_fault, floored
from jaxdsge.analysis.result import Axis, Result, axis, date_axis, with_caveat
from jaxdsge.analysis.sample import Observations, SamplePeriod, sample_period, smoothed
from jaxdsge.analysis.series import KINDS, Groups, Names, Selection, SeriesRows, shock_groups
from jaxdsge.arrays import Array, step, tree, vmap, xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError, ModelError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.jax_tools import first_failure
from jaxdsge.samplers import Estimate
from jaxdsge.spec import Data, DataLike, Model
from jaxdsge.spec.filtering import require_linear
from jaxdsge.system.given import require_no_known_shocks
from jaxdsge.system.likelihood import checked_data

CAUSES = ("data revisions", "news", "re-estimation")
_START = "starting state"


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
    require_linear(model, "The causes of a revision")
    if model.path_names:
        raise ModelError(
            "The causes of a revision cannot be combined with Student-t shocks or stochastic volatility, "
            "whose scales belong to one vintage. Use model.with_normal_shocks, or dated scales."
        )
    if old_params is None and old_data is None:
        raise DataError("A revision needs something to compare with. Give old_data, old_params or both.")
    data = checked_data(model, data)
    old = data if old_data is None else checked_data(model, old_data)
    offset = _offset(old, data)
    new_period = sample_period(model, data, horizon)
    old_period = sample_period(model, old, len(new_period.dates) - offset - len(old))
    first = max(offset + len(old) - whole_number("history", history, 0, 100_000), offset, 0)
    if first == len(new_period.dates):
        raise DataError("There is no period to compare. Raise the horizon or the history.")
    assert old.observed is not None
    was_known = pd.DataFrame(old.observed, offset + np.arange(len(old))).reindex(
        range(len(data)), fill_value=False
    )
    was_known = was_known.to_numpy(bool)[:, new_period.observations.rows]
    names, members = shock_groups(model, groups, [_START])
    time, sources = (
        date_axis(new_period.dates[first:]),
        [model.observables[i] for i in new_period.observations.rows],
    )
    axes = shown.axes(time, axis("cause", CAUSES))
    by_series = shown.axes(time, axis("source", sources), suffix="_by_series")
    by_shock = shown.axes(time, axis("component", names), suffix="_by_shock")

    rate = chosen_floor(model, floor)
    require_no_known_shocks(model, horizon, "A revision")

    def floor_after(period: SamplePeriod, known: int) -> Floor | None:
        return Floor.of(model, rate, np.arange(len(period.dates)) >= known)

    def mean(
        estimate: Estimate, period: SamplePeriod, compute: object, axes: dict[str, tuple[Axis, ...]]
    ) -> Result:
        def fault(status: int, row: int) -> str | None:
            return floor_fault(rate, status, period.dates[row]) if row >= 0 else None

        calculation = Calculation(model, "revision", compute, axes, {}, period.data, fault)  # type: ignore[arg-type]
        return run(calculation, estimate, draws, (), False)

    def paths(estimate: Estimate, period: SamplePeriod, skipped: int) -> Result:
        def compute(vector: Array, key: None) -> Outcome:
            bound = floor_after(period, len(period.data))
            return _paths(period.system(model, vector), period.observations, bound, shown.plain, skipped)

        return mean(estimate, period, compute, shown.axes(time))

    def news(vector: Array, key: None) -> Outcome:
        system, floors = (
            new_period.system(model, vector),
            [floor_after(new_period, n) for n in (offset + len(old), len(data))],
        )
        return _news(system, new_period.observations, was_known, members, floors, shown.plain, first)

    earlier = params if old_params is None else old_params
    before, after = paths(earlier, old_period, first - offset), paths(params, new_period, first)
    between = mean(earlier, new_period, news, shown.axes(time) | by_series | by_shock)
    arrays = {name: getattr(between, name) for name in by_series | by_shock}
    for kind in KINDS:
        old_path, revised, new_path = (getattr(each, kind) for each in (before, between, after))
        from_news = arrays[f"{kind}_by_series"].sum(axis=-1)
        parts = [revised - old_path, from_news, new_path - revised - from_news]
        arrays |= {kind: xp.stack(parts, axis=-1), f"{kind}_old": old_path, f"{kind}_new": new_path}
    axes |= by_series | by_shock | shown.axes(time, suffix="_old") | shown.axes(time, suffix="_new")
    attrs = {"kind": "revision", "model": model.name, "units": "model", "horizon": horizon}
    attrs |= {"old_data": f"to {old.dates[-1]}", "new_data": f"to {data.dates[-1]}"}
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


@step(4)
def _paths(
    system: LinearSystem, observations: Observations, floor: Floor | None, shown: SeriesRows, first: int
) -> Outcome:
    disturbances, status, row = smoothed(system, observations, None)
    held = floored(system, observations.phase, disturbances, floor)
    paths = simulate(system.on_series(shown.rows), observations.phase, held.disturbances)
    return outcome(shown.split(paths[first:]), *held.verdict(status, row))


@step(6)
def _news(
    system: LinearSystem,
    observations: Observations,
    was_known: Array,
    members: Array,
    floors: list[Floor | None],
    shown: SeriesRows,
    first: int,
) -> Outcome:
    """The paths given the revised values of the cells that were known, and what the other cells add."""
    y, phase, chosen = observations.y, observations.phase, system.on_series(shown.rows)
    revised, status, row = smoothed(system, observations._replace(y=xp.where(was_known, y, xp.nan)), None)
    expected = simulate(system.on_series(observations.rows), phase, revised)[: len(y)]

    def effect(is_source: Array) -> tuple[Disturbances, Array]:
        # Cells that turn out as expected change nothing, and the smoother is linear.
        values = xp.where(was_known | is_source | xp.isnan(y), y, expected)
        found, status, _ = smoothed(system, observations._replace(y=values), None)
        return tree.map(xp.subtract, found, revised), status

    by_series, statuses = vmap(effect, out_axes=(-1, 0))(xp.eye(y.shape[1], dtype=bool))
    if floors[0] is not None:
        # Each source adds to those before it, since the floor's shocks depend on all the news together.
        totals = tree.map(lambda own, parts: own[..., None] + parts.cumsum(axis=-1), revised, by_series)
        totals = vmap(lambda each: floored(system, phase, each, floors[1]).disturbances, -1, -1)(totals)
        held = floored(system, phase, revised, floors[0])
        revised, (status, row) = held.disturbances, held.verdict(status, row)
        by_series = tree.map(lambda own, x: xp.diff(x, prepend=own[..., None]), revised, totals)
    columns = np.eye(members.shape[1] + 1)
    initial, shocks = (x.sum(axis=-1, keepdims=True) for x in by_series)
    by_shock = Disturbances(initial * columns[-1], shocks * (members @ columns[:-1]))
    arrays = shown.split(simulate(chosen, phase, revised)[first:])
    for suffix, apart in (("_by_series", by_series), ("_by_shock", by_shock)):
        arrays |= shown.split(simulate(chosen, phase, apart, 0.0)[first:], suffix)
    return outcome(arrays, first_failure(status, statuses[0]), row)
