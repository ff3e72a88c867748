"""Figures of a mode, and of a posterior's draws."""

import functools
import re

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from jaxdsge.analysis.series import Names, chosen_names
from jaxdsge.errors import JaxdsgeError
from jaxdsge.estimation.slices import mode_slice
from jaxdsge.inference import Mode, Posterior
from jaxdsge.inference.posterior.mapped import copied
from jaxdsge.model import DataLike, Estimable, Parameter
from jaxdsge.plot import style
from jaxdsge.progress import working
from jaxdsge.store.fingerprint import StoredPrior

_DEEPEST_FALL = 10  # times a slice's median fall
_BINS, _MOST_POINTS, _MOST_CHAINS = 300, 1000, 8


@functools.lru_cache(maxsize=1024)
def is_mathematics(tex: str) -> bool:
    """Whether a label is a plain formula, which both Matplotlib and LaTeX set and which runs no command."""
    if not re.fullmatch(r"[A-Za-z0-9\\{}_^ *+=/.,;:!'|()\[\]<>-]{1,120}", tex) or re.search(
        r"\^\^|\\\\|\\$", tex
    ):
        return False
    try:
        MathTextParser("path").parse(f"${tex}$")
    except (ValueError, RecursionError):
        return False
    return bool(tex.strip())


def _posterior_panels(posterior: Posterior, names: Names) -> tuple[Figure, list[tuple[Axes, Parameter]]]:
    if not isinstance(posterior, Posterior):
        raise JaxdsgeError(f"Expected a Posterior, not a {type(posterior).__name__}. Try load_posterior.")
    return _panels(posterior.model, names)


def _panels(model: Estimable, names: Names) -> tuple[Figure, list[tuple[Axes, Parameter]]]:
    free = [parameter.name for parameter in model.free_parameters]
    names = chosen_names("free parameter", names, free)
    figure, axes = style.panels(len(names), 4 if 9 < len(names) <= 24 else None, size=(2.3, 1.65))
    pairs = list(zip(axes, map(model.parameter, names), strict=True))
    for panel, parameter in pairs:
        formula = (
            f"${parameter.tex}$   "
            if parameter.tex != parameter.name and is_mathematics(parameter.tex)
            else ""
        )
        panel.set_title(formula + style.plain(parameter.name, 24), fontsize=style.TITLE_SIZE, loc="left", y=1)
        panel.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    return figure, pairs


def mode_check(model: Estimable, mode: Mode, data: DataLike, parameters: Names = None) -> Figure:
    """Draw the log posterior and log likelihood as each parameter moves from the mode, the others held.

    Both are drawn less their value at the mode, to three standard deviations on either side. Crosses mark the
    points without a solution or likelihood.

    Args:
        model: the model that was estimated.
        mode: its `Mode`.
        data: the data that it was estimated on.
        parameters: the free parameters to draw; by default all.

    Returns:
        A Matplotlib `Figure` with a panel for each parameter.
    """
    if not isinstance(mode, Mode):
        raise JaxdsgeError(f"Expected a Mode, not a {type(mode).__name__}. Try find_mode or posterior.mode.")
    figure, panels = _panels(model, parameters)
    with working("slices through the mode"):
        tables = [mode_slice(model, mode, data, parameter.name) for _, parameter in panels]
    for (axes, parameter), table in zip(panels, tables, strict=True):
        centre = mode.params[parameter.name]
        failed = ~np.isfinite(table.log_posterior)
        change = (table - table.loc[centre]).mask(failed, axis=0)
        if not mode.is_maximum_likelihood:
            axes.plot(change.log_posterior, color=style.MAIN, lw=1.3, label="log posterior")
        likelihood = change.log_posterior - change.log_prior
        axes.plot(likelihood, color=style.COLOURS[2], lw=1.1, ls="--", label="log likelihood")
        axes.axvline(centre, color=style.ACCENT, lw=0.9, label="mode")
        # A plunge at one end would flatten the peak.
        deepest = _DEEPEST_FALL * max(-change.log_posterior.median(), 0.5)
        if axes.get_ylim()[0] < -deepest:
            axes.set_ylim(-deepest, max(change.log_posterior.max(), likelihood.max()) + 0.05 * deepest)
        if failed.any():
            x, along_the_foot = table.index[failed], axes.get_xaxis_transform()
            marks = np.full(len(x), 0.05)
            axes.plot(x, marks, "x", color=style.INK, ms=3.5, transform=along_the_foot, label="no solution")
    style.heading(figure, f"{model.name}: slices through the mode, less the value there", mode)
    style.legend(figure, [axes for axes, _ in panels])
    return figure


def prior_posterior(posterior: Posterior, parameters: Names = None) -> Figure:
    """Draw each parameter's posterior density against its prior, with the mode.

    Args:
        posterior: a `Posterior`.
        parameters: the free parameters to draw; by default all.

    Returns:
        A Matplotlib `Figure` with a panel for each parameter.
    """
    figure, panels = _posterior_panels(posterior, parameters)
    for axes, parameter in panels:
        draws = copied(posterior.draws[parameter.name]).ravel()
        x, density = _smoothed(draws, parameter.support)
        axes.fill_between(x, density, color=style.MAIN, alpha=0.2, lw=0)
        axes.plot(x, density, color=style.MAIN, lw=1.3, label="posterior")
        if not isinstance(parameter.prior, StoredPrior | None):
            # Enough of the prior to compare with, but not so much that the posterior becomes a line.
            reach = 1.5 * np.ptp(x)
            low, high = np.clip(parameter.prior.quantile(np.array([0.02, 0.98])), x[0] - reach, x[-1] + reach)
            left, right = np.clip([min(low, x[0]), max(high, x[-1])], *parameter.support)
            edges = np.linspace(left, right, 121)
            prior = np.diff([parameter.prior.cdf(edge) for edge in edges]) / np.diff(edges)
            axes.plot((edges[1:] + edges[:-1]) / 2, prior, color=style.MUTED, lw=1.1, ls="--", label="prior")
            axes.set_ylim(0, 1.08 * np.clip(prior.max(), density.max(), 2 * density.max()))
        if posterior.mode is not None:
            axes.axvline(posterior.mode.params[parameter.name], color=style.ACCENT, lw=0.9, label="mode")
        axes.set_ylim(bottom=0)
    style.heading(figure, f"{posterior.model.name}: prior and posterior densities", posterior)
    style.legend(figure, [axes for axes, _ in panels])
    return figure


def _smoothed(draws: np.ndarray, support: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate on bins, reflected at the ends so that no mass leaks past a bound."""
    low, first, third, high = np.quantile(draws, [0.0005, 0.25, 0.75, 0.9995])
    spread = min(draws.std(), (third - first) / 1.34) or draws.std()
    width = max(1.3 * spread * len(draws) ** -0.2, 1e-9 * abs(low), 1e-300)
    span = np.clip([low - 3 * width, high + 3 * width], *support)
    counts, edges = np.histogram(draws, _BINS, (span[0], span[1]))
    step = edges[1] - edges[0]
    reach = int(4 * width / step + 0.5)
    kernel = np.exp(-((np.arange(-reach, reach + 1) * step / width) ** 2) / 2)
    reflected = np.pad(counts / (len(draws) * step), reach, mode="symmetric")
    density = np.convolve(reflected, kernel / kernel.sum(), mode="valid")
    return (edges[1:] + edges[:-1]) / 2, density


def traces(posterior: Posterior, parameters: Names = None) -> Figure:
    """Draw the first eight chains' draws in order, thinned evenly to at most 1,000 points each.

    Args:
        posterior: a `Posterior`.
        parameters: the free parameters to draw; by default all.

    Returns:
        A Matplotlib `Figure` with a panel for each parameter, which gives its R-hat.
    """
    figure, panels = _posterior_panels(posterior, parameters)
    length = posterior.log_posterior.shape[1]
    every = -(-length // _MOST_POINTS)
    for axes, parameter in panels:
        shown = copied(posterior.draws[parameter.name][:_MOST_CHAINS, ::every])
        for chain, draws in enumerate(shown, 1):
            axes.plot(np.arange(1, length + 1, every), draws, lw=0.5, alpha=0.75, label=f"chain {chain}")
        axes.margins(x=0)
        rhat = f"R-hat {posterior.diagnostics.rhat[parameter.name]:.3f}"
        # Inside the panel, since a long name fills the line above it.
        axes.set_ymargin(0.17)
        axes.annotate(
            rhat, (1, 1), xycoords=axes.transAxes, ha="right", va="top", size=style.TICK_SIZE, c=style.MUTED
        )
    style.heading(figure, f"{posterior.model.name}: draws after the warm-up, in order", posterior)
    style.legend(figure, panels[0][0])
    for handle in figure.legends[0].get_lines():
        handle.set(linewidth=2, alpha=1)
    return figure
