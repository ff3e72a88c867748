"""Figures of DSGE-VARs and pools. Each takes a result, or its Dataset as `load_result` returns it."""

import itertools

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from xarray import Dataset

from jaxdsge.analysis.series import Names, chosen_names
from jaxdsge.checks import QUANTILES
from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import Labelled, as_dataset
from jaxdsge.plot import style as style

_IDENTIFICATIONS = {
    "cholesky": "Cholesky identification",
    "long_run": "long-run identification",
    "max_share": "max-share identification",
    "rotation": "the DSGE rotation",
}
_POOLS = {"equal": "Equal pool", "static": "Static pool", "bma": "Model averaging", "dynamic": "Dynamic pool"}


def weight_profile(profile: Labelled) -> Figure:
    """Draw a DSGE-VAR's log marginal likelihood against its weight, and mark the highest.

    Args:
        profile: a result of `jaxdsge.var.compare_weights`, or one read by `load_result`.

    Returns:
        A Matplotlib `Figure` of one panel. Weights are spaced as lambda / (1 + lambda), so infinity has a
        place.
    """
    dataset = _dataset(profile, "log_marginal_likelihood", "jaxdsge.var.compare_weights")
    weights, values = dataset["weight"].values, dataset["log_marginal_likelihood"].values
    # The share of artificial observations gives infinity a place on the axis.
    share, errors = 1 - 1 / (1 + weights), 2 * dataset["standard_error"].values
    figure, (axes,) = style.panels(1, size=(6.0, 3.0))
    axes.plot(share, values, "o-", color=style.MAIN, markersize=4, linewidth=1.3)
    if np.isfinite(errors).any():
        bars = values - errors, values + errors
        axes.vlines(share, *bars, style.INK, lw=0.8, zorder=3, label="two standard errors")
    if np.isfinite(values).all() and dataset["converged"].all():
        best = np.argmax(values)
        name = f"highest, at λ = {_weight_name(weights[best])}"
        axes.plot(share[best], values[best], "o", color=style.ACCENT, markersize=7, label=name)
    marked = [0]
    for i in range(1, len(share)):
        if share[i] - share[marked[-1]] > 0.055 * np.ptp(share):
            marked.append(i)
    axes.set_xticks(share[marked], [_weight_name(weight) for weight in weights[marked]])
    axes.ticklabel_format(axis="y", useOffset=False)
    style.label(axes, "Log marginal likelihood", x="DSGE prior weight λ, spaced as λ/(1+λ)")
    style.heading(figure, "", dataset)
    style.legend(figure, axes)
    return figure


def _weight_name(weight: float) -> str:
    return "∞" if np.isinf(weight) else f"{weight:.3g}"


def var_responses(responses: Labelled, series: Names = None, shocks: Names = None) -> Figure:
    """Draw a DSGE-VAR's median responses and their bands, beside the DSGE model's.

    Args:
        responses: the `impulse_responses` of the draws from `jaxdsge.var.posterior`, or saved ones read by
            `load_result`.
        series, shocks: the variables and the shocks to draw; by default all.

    Returns:
        A Matplotlib `Figure` with a row for each series and a column for each shock.
    """
    dataset = _dataset(responses, "var_response", "the impulse_responses of jaxdsge.var.posterior")
    series = chosen_names("variable", series, dataset["variable"].values.tolist())
    shocks = chosen_names("shock", shocks, dataset["shock"].values.tolist())
    identification, x = dataset.attrs["identification"], dataset["horizon"].values
    own = "DSGE model" if identification == "rotation" else "DSGE model's VAR approximation"
    figure, panels = style.panels(len(series) * len(shocks), len(shocks), size=(2.9, 1.9))
    for axes, (name, shock) in zip(panels, itertools.product(series, shocks), strict=True):
        panel = dataset.sel(variable=name, shock=shock)
        var, dsge = panel["var_response"].values, panel["dsge_response"].values
        style.time_axis(axes, x)
        style.zero_line(axes)
        style.fan(axes, x, QUANTILES, np.quantile(var, QUANTILES, axis=0))
        axes.plot(x, np.median(var, axis=0), color=style.MAIN, linewidth=1.4, label="DSGE-VAR")
        axes.plot(x, np.median(dsge, axis=0), "--", color=style.ACCENT, linewidth=1.3, label=own)
        style.label(
            axes,
            f"Shock: {shock}" if name == series[0] else "",
            x="period (the shock is in 1)" if name == series[-1] else "",
            y=name if shock == shocks[0] else "",
        )
    style.heading(
        figure, f"Responses to one standard deviation, by {_IDENTIFICATIONS[identification]}", dataset
    )
    style.legend(figure, panels)
    return figure


def pool_weights(pool: Labelled) -> Figure:
    """Draw a pool's weights after each period, with their bands.

    Args:
        pool: a pool from `jaxdsge.pools`, or one read by `load_result`.

    Returns:
        A Matplotlib `Figure` with a panel for each model; of two models, for the first alone.
    """
    dataset = _dataset(pool, "forecast_weight", "a function of jaxdsge.pools")
    models = dataset["model"].values.tolist()
    shown = models[:1] if len(models) == 2 else models
    figure, panels = style.panels(len(shown), size=(6.5, 3.0) if len(shown) == 1 else (3.1, 2.1))
    for axes, name in zip(panels, shown, strict=True):
        panel = dataset.sel(model=name)
        dates = panel["weight"].to_series().index
        # Labels that are neither dates nor numbers have no place on an axis.
        x = style.time_axis(axes, np.arange(len(dates)) if dates.inferred_type == "string" else dates)
        if "weight_quantiles" in panel:
            style.fan(axes, x, panel["quantile"].values, panel["weight_quantiles"].values)
        axes.axhline(1 / len(models), color=style.MUTED, linewidth=0.7, linestyle=":")
        axes.plot(x, panel["weight"].values, color=style.MAIN, linewidth=1.4, label="mean", clip_on=False)
        axes.set_ylim(0, 1)
        axes.yaxis.set_major_locator(ticker.MultipleLocator(0.25))
        style.label(axes, f"Weight on {name}")
    names = " and ".join(models) if len(models) == 2 else f"{len(models)} models"
    score = float(dataset["log_score"].sum())
    style.heading(figure, f"{_POOLS[dataset.attrs['pool']]} of {names}: log score {score:.2f}", dataset)
    style.legend(figure, panels)
    return figure


def _dataset(result: Labelled, variable: str, source: str) -> Dataset:
    if variable not in (dataset := as_dataset(result)):
        raise JaxdsgeError(
            f"This figure cannot draw that {type(result).__name__}. Pass the result of {source}."
        )
    return dataset
