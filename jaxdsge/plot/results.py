"""Figures of responses, history, forecasts and decompositions, from a result or from its saved Dataset."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from jaxdsge.analysis.series import KINDS, Names, chosen_names
from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import Labelled, as_dataset
from jaxdsge.plot import style

MOST_SERIES = 24  # drawn when none are named
MOST_IN_GRID = 7
OF_INTERACTION = "#636363"
LEAD_IN = 20  # periods drawn before a counterfactual starts


class _Series(NamedTuple):
    dataset: Dataset
    array: str
    axis: str
    name: str

    def values(self, suffix: str = "") -> Any:
        """The DataArray of this series, or None if the result has no such array."""
        found = self.dataset.get(self.array + suffix)
        return None if found is None else found.sel({self.axis: self.name})

    @property
    def title(self) -> str:
        return self._label("title", self.name)

    @property
    def units(self) -> str:
        return self._label("units", "standard deviations")

    def _label(self, what: str, default: str) -> str:
        labels = self.dataset.coords.get(f"{self.axis}_{what}")
        return default if labels is None else str(labels.sel({self.axis: self.name}).item())


def dataset_of(result: Labelled, *kinds: str) -> Dataset:
    dataset = as_dataset(result)
    if (kind := dataset.attrs.get("kind")) not in kinds:
        raise JaxdsgeError(
            f"This figure needs a result of {' or '.join(kinds)}, not {kind or type(result).__name__}."
        )
    return dataset


def _first(names: Sequence[str], most: int, what: str) -> tuple[list[str], str]:
    return list(names[:most]), f"; first {most} of {len(names)} {what}" if len(names) > most else ""


def names_along(dataset: Dataset, axis: str, given: Names, most: int) -> tuple[list[str], str]:
    """The `given` shocks or observables, else the first `most`, with a note of any that are left out."""
    one, many = ("shock", "shocks") if axis == "shock" else ("series", "series")
    names = list(chosen_names(one, given, list(map(str, dataset[axis].values))))
    return _first(names, most, many) if given is None else (names, "")


def chosen_series(
    dataset: Dataset, series: Names, preferred: Sequence[str] = KINDS, most: int = MOST_SERIES
) -> tuple[list[_Series], str]:
    """The series to draw, and a note if the default leaves some out."""
    known: dict[str, _Series] = {}
    for array in (array for array in (*preferred, "standardised_shocks") if array in dataset):
        axis = str(dataset[array].dims[1])
        for name in map(str, dataset[axis].values):
            known.setdefault(name, _Series(dataset, array, axis, name))
    names, note = list(chosen_names("series", series, list(known))), ""
    if series is None:
        names, note = _first([n for n in names if known[n].array == known[names[0]].array], most, "series")
    return [known[name] for name in names], note


def draw_line(
    axes: Axes,
    x: np.ndarray,
    line: DataArray,
    bands: DataArray | None,
    name: str = "",
    colour: str = style.MAIN,
) -> None:
    if bands is not None:
        style.fan(axes, x, bands["quantile"].values, bands.values, colour)
    name = name or ("mean" if bands is not None else "")
    axes.plot(x, line.values, color=colour, lw=1.2, marker="o" if len(x) == 1 else "", ms=3, label=name)


def dates_on(axes: Axes, *arrays: DataArray) -> np.ndarray:
    first, *rest = (array.indexes[array.dims[0]] for array in arrays)
    return style.time_axis(axes, first.append(rest))


def finished(figure: Figure, panels: Sequence[Axes], dataset: Dataset, heading: str) -> Figure:
    for axes in panels:
        low, high = axes.get_ylim()
        if max(abs(low), abs(high)) < 1e-12:  # rounding error is not a result
            axes.set_ylim(-1, 1)
    style.heading(figure, heading, dataset)
    style.legend(figure, panels)
    return figure


def impulse_responses(result: Labelled, series: Names = None, shocks: Names = None) -> Figure:
    """Draw impulse responses, with their bands if they have any.

    Args:
        result: a result of `jaxdsge.impulse_responses`, or one read by `load_result`.
        series: the series to draw. By default they are those of the result's first kind, as a rule the
            observables: up to 7, or 24 for one shock.
        shocks: the shocks to draw; by default the first 7.

    Returns:
        A Matplotlib `Figure` with a row for each series and a column for each shock; for one shock, a panel
        for each series.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> responses = jd.impulse_responses(model, model.default_params())
        >>> figure = jd.plot.impulse_responses(responses, shocks="rm_sh")
        >>> figure.savefig("responses.png")
        >>> len(figure.axes)
        3
    """
    dataset = dataset_of(result, "impulse_responses")
    names, more = names_along(dataset, "shock", shocks, MOST_IN_GRID)
    grid = len(names) > 1
    chosen, note = chosen_series(dataset, series, most=MOST_IN_GRID if grid else MOST_SERIES)
    size = (max(1.7, 6.9 / len(names)), 1.6) if grid else (3.1, 2.1)
    figure, panels = style.panels(len(chosen) * len(names), len(names) if grid else None, size=size)
    for index, axes in enumerate(panels):
        row, column = divmod(index, len(names))
        one, shock, bands = chosen[row], names[column], chosen[row].values("_quantiles")
        line = one.values().sel(shock=shock)
        style.zero_line(axes)
        draw_line(axes, dates_on(axes, line), line, None if bands is None else bands.sel(shock=shock))
        periods = "periods (1 is the impact)" if not grid or row == len(chosen) - 1 else ""
        units = "deviation" if one.units == "level" else one.units
        if not grid:
            style.label(axes, one.title, x=periods, y=units)
            continue
        style.label(axes, "" if row else shock, x=periods)
        if not column:
            axes.set_ylabel(f"{style.plain(one.title, 24)}\n({style.plain(units, 24)})", color=style.INK)
    shock = "each shock" if grid else names[0]
    size_note = f" ({dataset.attrs['size']})" if "size" in dataset.attrs else ""
    return finished(figure, panels, dataset, f"Responses to {shock}{size_note}, as deviations{note}{more}")


def history(result: Labelled, series: Names = None) -> Figure:
    """Draw smoothed series or shocks, a simulation, or a counterfactual beside what happened.

    Args:
        result: a result of `smooth`, `simulate` or `counterfactual`, or one read by `load_result`.
        series: the series to draw, or shocks of a smoothed history. By default they are up to 24 of one kind:
            for a history the pseudo-observables or else the variables, and otherwise the observables.

    Returns:
        A Matplotlib `Figure` with a panel for each series.
    """
    dataset = dataset_of(result, "history", "counterfactual", "simulation")
    kind = dataset.attrs["kind"]
    if kind == "counterfactual":
        time = dataset["observables"].dims[0]
        start = list(dataset.indexes[time].astype(str)).index(dataset.attrs["start"])
        dataset = dataset.isel({time: slice(max(start - LEAD_IN, 0), None)})
    chosen, note = chosen_series(dataset, series, (*KINDS[1:], KINDS[0]) if kind == "history" else KINDS)
    figure, panels = style.panels(len(chosen))
    for axes, one in zip(panels, chosen, strict=True):
        line, actual = one.values(), one.values("_actual")
        x = dates_on(axes, line)
        if actual is not None:
            draw_line(axes, x, line, one.values("_quantiles"), kind, style.ACCENT)
            draw_line(axes, x, actual, None, "actual", style.INK)
        else:
            draw_line(axes, x, line, one.values("_quantiles"))
        if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            style.zero_line(axes)
        style.label(axes, one.title, y=one.units)
    heading = "Smoothed history" if kind == "history" else kind.capitalize()
    if kind == "counterfactual":
        heading += f": {dataset.attrs['scenario']} from {dataset.attrs['start']}"
    return finished(figure, panels, dataset, heading + note)


def forecast(result: Labelled, series: Names = None) -> Figure:
    """Draw forecasts after their history, as fan charts if they have bands. A scenario shows its baseline.

    Args:
        result: a result of `jaxdsge.forecast` or `nowcast`, or one read by `load_result`.
        series: the series to draw; by default up to 24 of the result's first kind, as a rule the observables.

    Returns:
        A Matplotlib `Figure` with a panel for each series.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> forecast = jd.forecast(model, model.default_params(), data)
        >>> figure = jd.plot.forecast(forecast, ["obs_gdp", "obs_cpi"])
        >>> figure.savefig("forecast.png")
        >>> len(figure.axes)
        2
    """
    dataset = dataset_of(result, "forecast", "nowcast")
    chosen, note = chosen_series(dataset, series)
    figure, panels = style.panels(len(chosen))
    for axes, one in zip(panels, chosen, strict=True):
        past, future = one.values("_history"), one.values()
        x, last = dates_on(axes, past, future), max(len(past) - 1, 0)
        if (bands := one.values("_quantiles")) is not None:
            both = np.concatenate([one.values("_history_quantiles").values, bands.values], axis=1)
            style.fan(axes, x, bands["quantile"].values, both)
        if len(past):
            axes.plot(x[: last + 1], past.values, color=style.INK, lw=1.2, label="history")
        if (baseline := one.values("_baseline")) is not None:
            axes.plot(
                x[last:],
                np.r_[past.values[-1:], baseline.values],
                color=style.ACCENT,
                lw=1.1,
                ls="--",
                label="baseline",
            )
        name = "forecast" if bands is None else "mean forecast"
        axes.plot(x[last:], np.r_[past.values[-1:], future.values], color=style.MAIN, lw=1.4, label=name)
        axes.axvline(x[last], color=style.MUTED, lw=0.6, ls=":")
        style.label(axes, one.title, y=one.units)
    terms = [f"conditional on {dataset.attrs['conditions']}"] if "conditions" in dataset.attrs else []
    terms += [f"with {dataset.attrs['policy']}"] if "policy" in dataset.attrs else []
    terms += ["with a floor on the policy rate"] if "floor" in dataset.attrs else []
    return finished(figure, panels, dataset, ", ".join([dataset.attrs["kind"].capitalize(), *terms]) + note)


def shock_decomposition(result: Labelled, series: Names = None, *, last: int | None = None) -> Figure:
    """Draw the stacked contributions to each series' distance from its trend.

    Args:
        result: a result of `jaxdsge.shock_decomposition`, or one read by `load_result`.
        series: the series to draw; by default up to 12 of the result's first kind, as a rule the observables.
        last: draw only this many periods, at the end; by default all.

    Returns:
        A Matplotlib `Figure` with a panel for each series.
    """
    dataset = dataset_of(result, "shock_decomposition")
    if last is not None:
        if not isinstance(last, int) or last < 1:
            raise JaxdsgeError(f"last counts periods, so it cannot be {last!r}.")
        dataset = dataset.isel({dataset["observables"].dims[0]: slice(-last, None)})
    chosen, note = chosen_series(dataset, series, most=12)
    figure, panels = style.panels(len(chosen), 1 if len(chosen) <= 3 else 2, size=(6.5, 2.3))
    components, ahead = list(dataset["component"].values), int(dataset.attrs["horizon"])
    trend = components.index("trend")  # before it comes the start, and after it any interaction
    names = np.delete(components, trend)
    colours = [*style.colours(trend - 1), "#bdbdbd", OF_INTERACTION][: len(names)]
    if "of_first_order" in dataset and (linear := dataset["of_first_order"].values > 0).any():
        note += f" ({', '.join(np.array(components)[linear])}: without constraints)"
    for axes, one in zip(panels, chosen, strict=True):
        x, parts = dates_on(axes, one.values()), np.delete(one.values().values, trend, axis=1)
        edges = np.r_[x - 0.5, x[-1] + 0.5]
        for side in (np.maximum(parts, 0), np.minimum(parts, 0)):
            ends = np.pad(np.cumsum(np.vstack([side, side[-1]]), axis=1), ((0, 0), (1, 0))).T
            for i, (name, colour) in enumerate(zip(names, colours, strict=True)):
                axes.fill_between(
                    edges, ends[i], ends[i + 1], step="post", color=colour, lw=0, label=legend_entry(name)
                )
        axes.plot(x, parts.sum(axis=1), color=style.INK, lw=0.9, label="sum")
        if 0 < ahead < len(x):
            axes.axvline(edges[-1 - ahead], color=style.MUTED, lw=0.6, ls=":")
        style.label(axes, one.title, y=one.units)
    return finished(figure, panels, dataset, f"Contributions to the deviation from trend{note}")


def variance_decomposition(result: Labelled, series: Names = None) -> Figure:
    """Draw the stacked shares of the forecast-error variance at each horizon.

    Args:
        result: a result of `jaxdsge.variance_decomposition`, or one read by `load_result`.
        series: the series to draw; by default up to 24 of the result's first kind, as a rule the observables.

    Returns:
        A Matplotlib `Figure` with a panel for each series.
    """
    dataset = dataset_of(result, "variance_decomposition")
    chosen, note = chosen_series(dataset, series)
    figure, panels = style.panels(len(chosen))
    names = dataset["shock"].values
    colours = [
        OF_INTERACTION if n == "interaction" else c
        for n, c in zip(names, style.colours(len(names)), strict=True)
    ]
    horizons = ["∞" if np.isinf(h) else f"{h:g}" for h in dataset["horizon"].values]
    x, every = np.arange(len(horizons)), -(-len(horizons) // 8)
    for axes, one in zip(panels, chosen, strict=True):
        shares = 100 * np.nan_to_num(one.values().values.T)
        # Only an interaction can be negative, and the others then add up to more than the whole.
        bottoms = np.where(shares < 0, 0.0, np.cumsum(shares, axis=0) - shares)
        for name, share, bottom, colour in zip(names, shares, bottoms, colours, strict=True):
            style.bars(axes, x, share, 0.75, bottom, colour, legend_entry(name))
        axes.set_xticks(x[::every], horizons[::every])
        axes.set_ylim(lowest := min(shares.min(), 0), 100 - lowest)
        style.label(axes, one.title, x="periods ahead", y="per cent of variance")
    return finished(figure, panels, dataset, f"Forecast-error variance by shock{note}")


def legend_entry(name: str) -> str:
    """A legend would leave out a label that begins with an underscore."""
    return (" " if name.startswith("_") else "") + style.plain(name)
