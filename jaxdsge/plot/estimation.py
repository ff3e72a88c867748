"""Figures of a posterior's draws."""

import functools
import re
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from scipy import ndimage

from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.plot import style
from jaxdsge.samplers import Posterior
from jaxdsge.spec import Parameter

Names = str | Sequence[str] | None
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


def _panels(posterior: Posterior, names: Names) -> tuple[Figure, list[tuple[Axes, Parameter]]]:
    if not isinstance(posterior, Posterior):
        raise JaxdsgeError(f"Expected a Posterior, not a {type(posterior).__name__}. Try load_posterior.")
    names = list(posterior.draws if names is None else [names] if isinstance(names, str) else names)
    for name in names:
        if name not in posterior.draws:
            raise JaxdsgeError(unknown_name("free parameter", name, posterior.draws))
    figure, axes = style.panels(len(names), 4 if 9 < len(names) <= 24 else None, size=(2.3, 1.65))
    pairs = list(zip(axes, map(posterior.model.parameter, names), strict=True))
    for panel, parameter in pairs:
        formula = (
            f"${parameter.tex}$   "
            if parameter.tex != parameter.name and is_mathematics(parameter.tex)
            else ""
        )
        panel.set_title(formula + style.plain(parameter.name, 24), fontsize=style.TITLE_SIZE, loc="left")
        panel.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    return figure, pairs


def prior_posterior(posterior: Posterior, parameters: Names = None) -> Figure:
    """Each parameter's posterior density against its prior, with the mode."""
    figure, panels = _panels(posterior, parameters)
    for axes, parameter in panels:
        draws = np.ravel(posterior.draws[parameter.name])
        x, density = _smoothed(draws, parameter.support)
        axes.fill_between(x, density, color=style.MAIN, alpha=0.2, lw=0)
        axes.plot(x, density, color=style.MAIN, lw=1.3, label="posterior")
        if parameter.prior is not None:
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
    style.heading(figure, f"{posterior.model.name}: prior and posterior densities")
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
    density = ndimage.gaussian_filter1d(counts / (len(draws) * step), width / step, mode="reflect")
    return (edges[1:] + edges[:-1]) / 2, density


def traces(posterior: Posterior, parameters: Names = None) -> Figure:
    """The draws of the first eight chains in order, thinned evenly to at most 1,000 points each."""
    figure, panels = _panels(posterior, parameters)
    chains, length = posterior.log_posterior.shape
    x = np.arange(0, length, -(-length // _MOST_POINTS))
    for axes, parameter in panels:
        for chain in range(min(chains, _MOST_CHAINS)):
            axes.plot(
                x + 1,
                posterior.draws[parameter.name][chain, x],
                lw=0.5,
                alpha=0.75,
                label=f"chain {chain + 1}",
            )
        axes.margins(x=0)
        rhat = f"$\\hat R$ {posterior.diagnostics.rhat[parameter.name]:.3f}"
        # Inside the panel, since a long name fills the line above it.
        axes.set_ymargin(0.17)
        axes.annotate(
            rhat, (1, 1), xycoords=axes.transAxes, ha="right", va="top", size=style.TICK_SIZE, c=style.MUTED
        )
    style.heading(figure, f"{posterior.model.name}: draws after the warm-up, in order")
    style.legend(figure, panels[0][0])
    for handle in figure.legends[0].get_lines():
        handle.set(linewidth=2, alpha=1)
    return figure
