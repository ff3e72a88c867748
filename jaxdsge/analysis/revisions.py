"""Why a forecast changed between two vintages of data and two estimates."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import foreseeing, known_paths
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_after_data, floor_fault
from jaxdsge.analysis.result import Axis, Result, axis, date_axis, with_caveat
from jaxdsge.analysis.series import INTERACTION, KINDS, Groups, Names, Selection, shock_groups
from jaxdsge.analysis.vintage_scales import Estimated
from jaxdsge.arrays import Array, xp
from jaxdsge.checks import whole_number
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.news import News, Shown, forecast_of
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import DataError
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import EitherArray, first_failure
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Model, PolicyRate
from jaxdsge.requests.simulation import order_label

CAUSES: tuple[str, ...] = ("data revisions", "news", "re-estimation")
KNOWN_PATHS = "known paths"
_START = "starting state"
_IN_A_PART = (
    "If `forecast` works for both vintages, the path that fails has the news of one series, or of one group "
    "of shocks, alone. Then put shocks that offset each other in one group, or compare closer vintages."
)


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
    "re-estimation". If a .mod file's varexo_det have "known paths", the change in what those add to the
    forecast is a fourth cause. Give `old_params`, `old_data` or both.

    Args:
        model: a `Model`.
        params: today's estimate: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: today's vintage of the data.
        horizon: the number of periods after today's data.
        old_params, old_data: the earlier estimate and vintage; by default the same as today's.
        history: how many periods of the old data to show before its forecast.
        groups: True for the model's `shock_groups`, False for each shock alone, or a dict from a group's name
            to its shocks. A shock in no group stands alone.
        floor: the floor under the policy rate in both forecasts, as for `forecast`; False for none.
        series: the observables, pseudo-observables and variables to keep; by default all.
        draws: how many draws of each `Posterior` to average over; by default up to 1,000.

    Returns:
        A `Result` in model units, with `observables`, `pseudo_observables` and `variables`, each (time, name,
        cause). The news is split by observable in `<name>_by_series` (time, name, source), and by group of
        shocks in `<name>_by_shock` (time, name, component). `<name>_old` and `<name>_new` (time, name) are
        the two forecasts. Under a constraint or above first order, both splits of the news end in an
        "interaction": what the other parts leave unexplained. With a floor, the split by series does.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> old = jd.Data(data.values[:-1], data.observables, data.start)
        >>> change = jd.forecast_revision(model, model.default_params(), data, old_data=old)
        >>> change.to_pandas("observables")["obs_cpi", "news"].loc[data.dates[-1] + 1].round(2).item()
        0.3
    """
    shown, horizon = Selection.of(model, series), whole_number("horizon", horizon, 0, MAX_HORIZON)
    if old_params is None and old_data is None:
        raise DataError("A revision needs something to compare with. Give old_data, old_params or both.")
    data = model.checked_data(data)
    old = data if old_data is None else model.checked_data(old_data)
    offset, rate = _offset(old, data), chosen_floor(model, floor)
    sample, known = Sample.of(model, data, horizon), offset + len(old)
    first = max(known - whole_number("history", history, 0, 100_000), offset, 0)
    if first == sample.periods:
        raise DataError("There is no period to compare. Raise the horizon or the history.")
    adds_up = kind_of(model).effects_add_up
    components, members = shock_groups(model, groups, [_START] if adds_up else [_START, INTERACTION])
    sources = sample.series if adds_up and rate is None else (*sample.series, INTERACTION)
    paths = known_paths(model, {}) if known < sample.periods else None
    old_floor, new_floor = (
        Floor.of(model, rate, np.arange(sample.periods) >= end) for end in (known, len(data))
    )
    news = News(_was_known(old, offset, sample), members, old_floor, new_floor, known, first)
    time = date_axis(sample.dates[first:])
    splits = {"by_series": axis("source", sources), "by_shock": axis("component", components)}

    now = Estimated(model, params, data, 0)
    then = Estimated(model, params if old_params is None else old_params, old, offset)
    earlier = now if then.estimate is params else then.or_on(data, 0)
    forecasts = _Forecasts(shown, sample, time, rate, draws)
    after = None if earlier is now else forecasts.of(now, now, "new")
    # If it starts with today's, the old forecast may share the work on the news.
    before = forecasts.of(earlier, then, "old") if offset else None
    between = forecasts.with_news(earlier, now, news, splits, None if offset else old)
    before, after = before or between, after or between
    first_shown, last_shown, causes = before, after, CAUSES
    if paths is not None:
        informed, causes = forecasts._replace(shown=foreseeing(shown)), (*CAUSES, KNOWN_PATHS)
        first_shown, last_shown = (
            informed.of(earlier, then, "old", paths),
            informed.of(now, now, "new", paths),
        )

    arrays = {}
    for kind in KINDS:
        stages = (before, "old"), (between, "revised"), (between, "new"), (after, "new")
        parts = xp.diff(xp.stack([getattr(each, f"{kind}_{name}") for each, name in stages], axis=-1))
        old_path, new_path = getattr(first_shown, f"{kind}_old"), getattr(last_shown, f"{kind}_new")
        arrays[kind] = parts if paths is None else _and_the_rest(parts, new_path - old_path)
        arrays |= {f"{kind}_{split}": getattr(between, f"{kind}_{split}") for split in splits}
        arrays |= {f"{kind}_old": old_path, f"{kind}_new": new_path}
    axes = shown.axes(time, axis("cause", causes))
    for split, last in splits.items():
        axes |= shown.axes(time, last, suffix=f"_{split}")
    axes |= shown.axes(time, suffix="_old") | shown.axes(time, suffix="_new")
    attrs = {"kind": "revision", "model": model.name, "units": "model", "horizon": horizon}
    attrs |= {"old_data": f"to {old.dates[-1]}", "new_data": f"to {data.dates[-1]}", **order_label(model)}
    if not adds_up and model.posterior_density.nature.is_noisy:
        attrs["particles"] = model.filtering.particles
    status = first_failure(*(each.status for each in (before, between, after, first_shown, last_shown)))
    return with_caveat(Result(arrays, status, tuple(axes.items()), tuple(attrs.items())), after, before)


def _and_the_rest(parts: Array, whole: Array) -> Array:
    return xp.concatenate([parts, (whole - parts.sum(axis=-1))[..., None]], axis=-1)


def _was_known(old: Data, offset: int, sample: Sample) -> np.ndarray:
    """For each cell that is read of today's data, whether the old data had it."""
    cells = pd.DataFrame(old.observed, offset + np.arange(len(old)))
    return cells.reindex(range(sample.past), fill_value=False).to_numpy(bool)[:, sample.rows]


class _Forecasts(NamedTuple):
    """Means over the draws of an estimate. All of them show the last periods of today's `sample`."""

    shown: Selection
    sample: Sample
    time: Axis
    rate: PolicyRate | None
    draws: int | None

    def of(
        self, estimated: Estimated, vintage: Estimated, name: str, paths: EitherArray | None = None
    ) -> Result:
        """From the data of that `vintage`, after which agents learn of any known `paths`."""
        sample = self._sample_of(vintage.data, vintage.offset)
        if sample.periods > sample.past:
            sample = sample.replace(known_shocks=paths)
        floor, first = floor_after_data(sample, self.rate), sample.periods - len(self.time.labels)

        def compute(vector: Array) -> Shown:
            dynamics = dynamics_of(sample, estimated.vector_for(vector, vintage))
            return forecast_of(dynamics, self.shown.rows, floor, first, name)

        return self._mean(estimated, sample, compute, {name: ()})

    def with_news(
        self, estimated: Estimated, today: Estimated, news: News, splits: Mapping[str, Axis], old: Data | None
    ) -> Result:
        sample, earlier = self.sample, None if old is None else self._sample_of(old, 0)

        def compute(vector: Array) -> Shown:
            vector = estimated.vector_for(vector, today)
            found = kind_of(sample.model).revision(sample, vector, self.shown.rows, news, earlier)
            parts = dict(found.parts)
            for split, last in splits.items():
                if len(last.labels) > parts[split].shape[-1]:  # the last is the interaction
                    parts[split] = _and_the_rest(parts[split], parts["new"] - parts["revised"])
            return found._replace(parts=parts)

        wholes = ("revised", "new") if old is None else ("old", "revised", "new")
        last_axes = dict.fromkeys(wholes, ()) | {split: (last,) for split, last in splits.items()}
        return self._mean(estimated, sample, compute, last_axes)

    def _sample_of(self, data: Data, offset: int) -> Sample:
        return Sample.of(self.shown.model, data, self.sample.periods - offset - len(data))

    def _mean(
        self,
        estimated: Estimated,
        sample: Sample,
        parts: Callable[[Array], Shown],
        last_axes: Mapping[str, tuple[Axis, ...]],
    ) -> Result:
        model, shown = self.shown.model, self.shown.plain
        axes: dict[str, tuple[Axis, ...]] = {}
        for name, last in last_axes.items():
            axes |= self.shown.axes(self.time, *last, suffix=f"_{name}")

        def compute(vector: Array, key: None) -> Outcome:
            found = parts(vector)
            arrays: dict[str, Array] = {}
            for name, values in found.parts.items():
                arrays |= shown.split(values, f"_{name}")
            return outcome(arrays, found.status, found.row)

        def fault(status: int, row: int) -> str | None:
            if own := kind_of(model).failure(model, status, sample.name_of(row)):
                return f"{own} {_IN_A_PART}" if "by_series" in last_axes else own
            return floor_fault(self.rate, status, sample.dates[row]) if row >= 0 else None

        calculation = Calculation(model, "revision", compute, axes, {}, estimated.data, fault)
        return run(calculation, estimated.estimate, self.draws, (), False)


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
