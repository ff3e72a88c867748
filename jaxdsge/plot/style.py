"""The shared look of figures, on Matplotlib's object API: no pyplot and no global settings."""

import functools
import io
import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import warning_lines
from jaxdsge.model.periods import PANDAS_FREQUENCY, PERIODS_PER_YEAR
from jaxdsge.plot.arrangement import arrange
from jaxdsge.plot.ticks import Ticks, draw_axis, ticks_of

MAX_PANELS = 150
INK, MUTED, GRID = "#1a1a1a", "#6b6b6b", "#e6e6e6"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#8c564b")
MAIN, ACCENT = COLOURS[:2]
TITLE_SIZE, LABEL_SIZE, TICK_SIZE = 9.5, 8.0, 7.5


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported. It arranges its own panels."""

    panels: Sequence[Axes] = ()
    columns = 1

    def draw(self, renderer: RendererBase) -> None:
        if self.get_layout_engine() is not None or not self.axes or self.axes != self.panels:
            super().draw(renderer)
            return
        ticks: dict[Axis, Ticks] = {
            axis: ticks_of(axis) for axes in self.axes for axis in (axes.xaxis, axes.yaxis)
        }
        arrange(self, renderer, self.columns, ticks)
        try:
            for axis, own in ticks.items():
                vars(axis)["draw"] = functools.partial(draw_axis, axis, own)
            super().draw(renderer)
        finally:
            for axis in ticks:
                vars(axis).pop("draw", None)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def panels(
    count: int, columns: int | None = None, *, size: tuple[float, float] = (3.1, 2.1), sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` styled axes, row by row; `size` is one panel's, in inches."""
    if not 0 < count <= MAX_PANELS:
        raise JaxdsgeError(f"A figure holds 1 to {MAX_PANELS} panels, not {count}. Choose which to draw.")
    columns = min(count, columns or (2 if count == 4 else 3 if count <= 15 else math.ceil(count**0.5)))
    rows = math.ceil(count / columns)
    figure = NotebookFigure(figsize=(max(size[0] * columns, 4.5), size[1] * rows + 0.6), dpi=150)
    grid = figure.add_gridspec(rows, columns)
    axes: list[Axes] = []
    for index in range(count):
        axes.append(figure.add_subplot(grid[index], sharex=axes[0] if sharex and axes else None))
        style(axes[-1])
    figure.panels, figure.columns = list(axes), columns
    return figure, axes


def style(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set(color=MUTED, linewidth=0.6)
    axes.tick_params(labelsize=TICK_SIZE, length=2.5, width=0.6, color=MUTED)
    axes.yaxis.get_offset_text().set_fontsize(TICK_SIZE)
    axes.xaxis.get_offset_text().set_fontsize(TICK_SIZE)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axes.grid(axis="y", color=GRID, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.set_prop_cycle(color=COLOURS)


def plain(text: object, width: int = 44) -> str:
    """Someone's own words, wrapped, and safe from being read as mathematics."""
    return "\n".join(textwrap.wrap(str(text), width, max_lines=3, placeholder="…")).replace("$", r"\$")


def label(axes: Axes, title: object = "", *, x: object = "", y: object = "") -> None:
    """Set a panel's title and axis labels, all as plain text."""
    axes.set_title(plain(title, 38), fontsize=TITLE_SIZE, loc="left", y=1, color=INK)
    axes.set_xlabel(plain(x), fontsize=LABEL_SIZE, color=MUTED)
    axes.set_ylabel(plain(y, 28), fontsize=LABEL_SIZE, color=MUTED)


def heading(figure: Figure, text: object, source: object) -> None:
    """With the warning of `source`, which is the result or the estimate that is drawn."""
    words = "\n".join(
        plain(line, int(12 * figure.get_figwidth())) for line in (text, *warning_lines(source)) if line
    )
    top = 1 - 0.05 / figure.get_figheight()
    figure.suptitle(words, y=top, fontsize=TITLE_SIZE + 1, color=INK)


def legend(figure: Figure, axes: Axes | Sequence[Axes]) -> None:
    """One legend under the figure, of everything labelled in `axes`; a repeated label appears once."""
    entries: dict[str, Artist] = {}
    for panel in [axes] if isinstance(axes, Axes) else axes:
        handles, names = panel.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    if entries:
        fitting = max(1, int(figure.get_figwidth() / (0.55 + 0.065 * max(map(len, entries)))))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="lower center",
            ncols=math.ceil(len(entries) / math.ceil(len(entries) / fitting)),
            frameon=False,
            fontsize=LABEL_SIZE,
        )


def colours(count: int) -> list[ColorType]:
    """`count` colours that differ."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    if count <= 20:
        return [colormaps["tab20"](2 * i % 20 + i // 10) for i in range(count)]
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.6, zorder=1.5)


def fan(
    axes: Axes, x: np.ndarray, levels: Sequence[float] | np.ndarray, quantiles: np.ndarray, colour: str = MAIN
) -> None:
    """Shade between each pair of `quantiles` (level, x), from the outside in; `levels` ascend."""
    for i in range(len(levels) // 2):
        low, high = levels[i], levels[-1 - i]
        even = math.isclose(low + high, 1)
        name = f"{100 * (high - low):.4g}% band" if even else f"{100 * low:.4g}% to {100 * high:.4g}%"
        shade = 0.16 + 0.12 * i / max(len(levels) // 2 - 1, 1)
        axes.fill_between(x, quantiles[i], quantiles[-1 - i], color=colour, alpha=shade, lw=0, label=name)


def bars(
    axes: Axes,
    x: np.ndarray,
    heights: np.ndarray,
    width: float,
    bottoms: np.ndarray | float = 0.0,
    colour: ColorType = MAIN,
    name: str = "",
) -> None:
    """As one artist. `Axes.bar` makes one for each bar, which takes seconds in a large figure."""
    left, right, low, high = np.broadcast_arrays(x - width / 2, x + width / 2, bottoms, bottoms + heights)
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    drawn = PolyCollection(corners[np.isfinite(high)], facecolor=colour, lw=0, label=name, snap=True)
    drawn.sticky_edges.y[:] = [0.0]
    axes.add_collection(drawn)
    axes.autoscale()


def time_axis(axes: Axes, dates: pd.Index | np.ndarray) -> np.ndarray:
    """Mark the x axis with `dates` (periods or row numbers), and return each one's position on it.

    A period's position is its ordinal, so that several spans can share an axis.
    """
    index = pd.Index(dates)
    if isinstance(index, pd.DatetimeIndex):
        index = index.to_period("M")
    axes.margins(x=0.01)
    if not isinstance(index, pd.PeriodIndex):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
        return np.asarray(index)
    per_year = {PANDAS_FREQUENCY[name]: n for name, n in PERIODS_PER_YEAR.items()}.get(index.freqstr[0], 1)
    positions = np.array([period.ordinal for period in index])
    span = np.ptp(positions) + 1
    steps = [1, per_year // 4, per_year // 2, *(per_year * n for n in (1, 2, 5, 10, 20, 50, 100, 1000))]
    step = next((s for s in steps if s and span / s <= (7 if s >= per_year else 4)), span)
    # Ordinals count from 1970; the offset puts ticks on round years.
    axes.xaxis.set_major_locator(ticker.MultipleLocator(step, offset=-1970 * per_year % step))

    def name(position: float, _: int | None) -> str:
        period = pd.Period(ordinal=round(position), freq=index.freq)  # type: ignore[call-overload]
        return str(period.year if step >= per_year else period)

    axes.xaxis.set_major_formatter(ticker.FuncFormatter(name))
    return positions
