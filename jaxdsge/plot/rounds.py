"""Figures of a forecast round: scenarios, revisions and track records."""

import numpy as np
from matplotlib.figure import Figure

from jaxdsge.analysis.series import INTERACTION, Names
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.labelled import Labelled
from jaxdsge.plot import style
from jaxdsge.plot.results import (
    OF_INTERACTION,
    chosen_series,
    dataset_of,
    dates_on,
    finished,
    legend_entry,
    names_along,
)

_SPLITS = {"cause": "", "series": "_by_series", "shock": "_by_shock"}


def needed_shocks(result: Labelled) -> Figure:
    """Draw the shocks of a scenario, in standard deviations. The dotted lines enclose 95% of usual ones.

    Args:
        result: a scenario from `jaxdsge.forecast`, or one read by `load_result`.

    Returns:
        A Matplotlib `Figure` with a panel for each shock that meets the conditions, or without conditions for
        every shock, up to 24.
    """
    dataset = dataset_of(result, "forecast")
    if "standardised_shocks" not in dataset:
        raise JaxdsgeError("This forecast is no scenario. Give it `using`, given shocks or a policy.")
    shocks = dataset["standardised_shocks"]
    names = dataset.attrs["using"].split(", ") if dataset.attrs.get("using") else shocks["shock"].values
    figure, panels = style.panels(len(names := names[:24]))
    for axes, name in zip(panels, names, strict=True):
        style.bars(axes, dates_on(axes, own := shocks.sel(shock=name)), own.values, 0.7)
        for level in (-2, 2):
            axes.axhline(level, color=style.MUTED, lw=0.6, ls=":")
        style.zero_line(axes)
        style.label(axes, name, y="standard deviations")
    chance = dataset.get("implausibility")
    note = "" if chance is None else f" (p = {chance.sel(measure='p_value').item():.2g})"
    return finished(figure, panels, dataset, f"The shocks behind the scenario{note}")


def revision(result: Labelled, series: Names = None, *, by: str = "cause") -> Figure:
    """Draw the stacked contributions to the revision of each series' forecast.

    Args:
        result: a result of `forecast_revision`, or one read by `load_result`.
        series: the series to draw; by default up to 12 of the result's first kind, as a rule the observables.
        by: "cause" splits the whole revision; "series" and "shock" split the news.

    Returns:
        A Matplotlib `Figure` with a panel for each series.
    """
    dataset = dataset_of(result, "revision")
    if by not in _SPLITS:
        raise JaxdsgeError(unknown_name("split", by, _SPLITS))
    chosen, note = chosen_series(dataset, series, most=12)
    figure, panels = style.panels(len(chosen))
    for axes, one in zip(panels, chosen, strict=True):
        parts = one.values(_SPLITS[by])
        x, names, values = dates_on(axes, parts), parts[parts.dims[1]].values, parts.values
        above, below = (
            np.cumsum(side, axis=1) - side for side in (np.maximum(values, 0), np.minimum(values, 0))
        )
        bottoms = np.where(values > 0, above, below)
        colours = style.colours(len(names))
        if names[-1] == INTERACTION:
            colours = [*style.colours(len(names) - 1), OF_INTERACTION]
        for name, part, bottom, colour in zip(names, values.T, bottoms.T, colours, strict=True):
            style.bars(axes, x, part, 0.75, bottom, colour, legend_entry(name))
        axes.plot(x, values.sum(axis=1), color=style.INK, lw=1.0, marker="o", ms=2, label="sum")
        style.zero_line(axes)
        style.label(axes, one.title, y=one.units)
    what = "Why the forecast changed" if by == "cause" else f"The effect of news, by {by}"
    return finished(
        figure,
        panels,
        dataset,
        f"{what}: data {dataset.attrs['old_data']}, then {dataset.attrs['new_data']}{note}",
    )


def track_record(result: Labelled, series: Names = None) -> Figure:
    """Draw how the out-of-sample forecasts did.

    Args:
        result: a result of `jaxdsge.track_record`, or one read by `load_result`.
        series: the observables to draw; by default the first 8.

    Returns:
        A Matplotlib `Figure` with three panels for each series: past forecasts beside the outcomes, each
        model's root mean squared error by horizon, and where the outcomes fell in the one-period forecasts.
    """
    dataset = dataset_of(result, "track_record")
    names, note = names_along(dataset, "observable", series, 8)
    figure, panels = style.panels(3 * len(names), 3)
    models, ahead = dataset["model"].values, dataset["horizon"].values
    for name, (paths, errors, bands) in zip(names, zip(*[iter(panels)] * 3, strict=True), strict=True):
        own = dataset.sel(observable=name)
        x = dates_on(paths, own["outcomes"])
        paths.plot(
            (x[:, None] + ahead).T, own["forecasts"].values[:, :, 0].T, color=style.MAIN, lw=0.5, alpha=0.6
        )
        paths.plot(x + 1, own["outcomes"].values[:, 0], color=style.INK, lw=1.1, label="outcome")
        style.label(paths, own["observable_title"].item(), y=own["observable_units"].item())
        for model, colour in zip(models, style.colours(len(models)), strict=True):
            errors.plot(
                ahead, own["rmse"].sel(model=model), color=colour, marker="o", ms=2, label=legend_entry(model)
            )
        errors.set_ylim(bottom=0)
        style.label(errors, "Root mean squared error", x="periods ahead")
        levels = own["pit"].values[:, 0, 0]
        counts = np.histogram(levels[~np.isnan(levels)], 5, (0, 1))[0]
        style.bars(bands, np.arange(10, 100, 20), 100 * counts / max(counts.sum(), 1), 19)
        bands.axhline(20, color=style.MUTED, lw=0.6, ls=":")
        style.label(bands, "Outcomes, one period ahead", x="percentile of the forecast", y="per cent")
    kind = "In-sample" if dataset.attrs["estimate"].endswith("in sample") else "Out-of-sample"
    revised = " from revised data" if dataset.attrs.get("data", "").startswith("revised") else ""
    return finished(figure, panels, dataset, f"{kind} forecasts{revised}{note}")
