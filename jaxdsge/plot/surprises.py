"""Figures of forecast errors and of the shocks' volatility."""

from matplotlib.figure import Figure

from jaxdsge.analysis.series import Names
from jaxdsge.labelled import Labelled
from jaxdsge.plot import style
from jaxdsge.plot.results import MOST_SERIES, dataset_of, dates_on, draw_line, finished, names_along


def forecast_errors(result: Labelled, series: Names = None) -> Figure:
    """Draw each series' standardised forecast errors. The dotted lines enclose 99.7% of normal ones.

    Args:
        result: a result of `jaxdsge.forecast_errors`, or one read by `load_result`.
        series: the observables to draw; by default the first 24.

    Returns:
        A Matplotlib `Figure` with a panel for each series.
    """
    dataset = dataset_of(result, "forecast_errors")
    names, note = names_along(dataset, "observable", series, MOST_SERIES)
    figure, panels = style.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        errors = dataset["standardised_errors"].sel(observable=name)
        axes.vlines(dates_on(axes, errors), 0, errors.values, color=style.MAIN, lw=0.9)
        for level in (-3, 3):
            axes.axhline(level, color=style.MUTED, lw=0.6, ls=":")
        style.zero_line(axes)
        style.label(axes, str(errors["observable_title"].item()), y="standard deviations")
    return finished(figure, panels, dataset, f"Forecast errors, one period ahead{note}")


def volatility(result: Labelled, shocks: Names = None) -> Figure:
    """Draw each shock's standard deviation over time, with its bands.

    Args:
        result: a result of `jaxdsge.volatility`, or one read by `load_result`.
        shocks: the shocks to draw; by default the first 24.

    Returns:
        A Matplotlib `Figure` with a panel for each shock.
    """
    dataset = dataset_of(result, "volatility")
    names, note = names_along(dataset, "shock", shocks, MOST_SERIES)
    figure, panels = style.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        own = dataset.sel(shock=name)
        x = dates_on(axes, own["sd"])
        draw_line(axes, x, own["sd"], own.get("sd_quantiles"))
        if 0 < (ahead := int(dataset.attrs["horizon"])) < len(x):
            axes.axvline(x[-1 - ahead], color=style.MUTED, lw=0.6, ls=":")
        axes.set_ylim(bottom=0)
        style.label(axes, name, y="standard deviation")
    return finished(figure, panels, dataset, f"Volatility of the shocks{note}")
