"""Where a figure's panels go, from the number of lines and characters round each.

Matplotlib's own layout engines draw everything once more to measure it, which triples a figure's time.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

from jaxdsge.plot.ticks import Ticks

# In points: between neighbouring things, and between an axis and its numbers.
_GAP, _TICK = 4.0, 6.0
# In units of the font's size.
_LINE, _DIGIT, _POINT, _MINUS = 1.2, 0.64, 0.32, 0.84


def arrange(figure: Figure, renderer: RendererBase, columns: int, ticks: Mapping[Axis, Ticks]) -> None:
    """Give the panels one size, and room for their titles, labels and numbers, the heading and the legend."""
    panels, (width, height) = figure.axes, 72 * figure.get_size_inches()
    margins = np.zeros((-(-len(panels) // columns), columns, 4))
    margins.reshape(-1, 4)[: len(panels)] = [
        _margins(figure, axes, ticks[axes.xaxis], ticks[axes.yaxis]) for axes in panels
    ]
    (left, right), (below, above) = margins[..., :2].max(axis=0).T, margins[..., 2:].max(axis=1).T
    head = sum(_height(text) for text in figure.texts) + _GAP / 2
    foot = max(
        (legend.get_window_extent(renderer).y1 * 72 / figure.dpi for legend in figure.legends), default=0
    )
    wide = max((width - left.sum() - right.sum()) / columns, 1)
    high = max((height - head - foot - below.sum() - above.sum()) / len(margins), 1)
    x = np.cumsum(left + wide + right) - right - wide
    y = height - head - np.cumsum(above + high + below) + below
    for index, axes in enumerate(panels):
        row, column = divmod(index, columns)
        axes.set_position((x[column] / width, y[row] / height, wide / width, high / height))
        axes.set_in_layout(True)  # for a layout engine that the user may choose later
        # A label without a place of its own would have all the numbers measured.
        axes.xaxis.set_label_coords(0.5, -(below[row] - _GAP - _height(axes.xaxis.label, -_GAP)) / high)
        axes.yaxis.set_label_coords(-(left[column] - _GAP - _height(axes.yaxis.label, -_GAP)) / wide, 0.5)


def _margins(figure: Figure, axes: Axes, across: Ticks, up: Ticks) -> tuple[float, float, float, float]:
    """Left, right, below and above."""
    size = axes.yaxis.majorTicks[0].label1.get_fontproperties().get_size_in_points()
    left = _TICK + size * max(map(_width, up.labels), default=0) + _height(axes.yaxis.label)
    right = size * max(map(_width, across.labels[-1:]), default=0) / 2
    below = _TICK + size * _LINE + max(_height(axes.xaxis.label), (size * _LINE + _GAP) * across.has_offset)
    lift = size * _LINE * up.has_offset  # the factor of the numbers stands where the title would
    titles = [child for child in axes.get_children() if isinstance(child, Text) and child not in axes.texts]
    for title in titles:
        title.set_transform(offset_copy(axes.transAxes, figure, y=_TICK + lift, units="points"))
    above = max(map(_height, titles)) + _GAP / 2 + lift
    return left + _GAP, right + _GAP, below + _GAP, above + _GAP


def _width(number: str) -> float:
    return sum({".": _POINT, "\N{MINUS SIGN}": _MINUS}.get(char, _DIGIT) for char in number)


def _height(text: Text, more: float = 0.0) -> float:
    """With the gap that sets it off; none if it is empty."""
    words = text.get_text()
    return (words.count("\n") + 1) * _LINE * float(text.get_fontsize()) + _GAP + more if words else 0.0
