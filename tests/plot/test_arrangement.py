"""The figures' own arrangement and ticks, against what Matplotlib measures and draws."""

import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from jaxdsge.plot import style


def awkward_figure():
    figure, panels = style.panels(5, 3)
    for axes, size in zip(panels, (1e-9, -1e-3, 1, 1e5, 1e9), strict=True):
        axes.plot([1960, 2020], [0, size], label=f"a line to {size}")
        style.label(axes, "a title that takes more than one line to say all", x="year", y="per cent " * 4)
    style.heading(figure, "a long heading " * 10, None)
    style.legend(figure, panels)
    figure.set_dpi(72)
    return figure, FigureCanvasAgg(figure)


def test_nothing_overlaps_or_is_cut_off():
    figure, canvas = awkward_figure()
    canvas.draw()
    # As for Matplotlib's layout engines, a title counts with its height and a label with its depth.
    boxes = [axes.get_tightbbox(for_layout_only=True) for axes in figure.axes]
    boxes += [part.get_tightbbox() for part in (*figure.texts, *figure.legends)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            numbers = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            assert not any(axis.label.get_window_extent().overlaps(n.get_window_extent()) for n in numbers)


def test_one_moving_tick_draws_what_matplotlib_draws():
    figure, canvas = awkward_figure()
    figure.axes[1].tick_params(labelcolor="red", labelright=True)
    canvas.draw()
    quick = np.array(canvas.buffer_rgba())
    assert len(figure.axes[1].xaxis.majorTicks) == 1
    for axes in figure.axes:
        assert len(axes.get_xticklabels()) > 1 and len(axes.get_yticklabels()) > 1
    canvas.draw()
    np.testing.assert_array_equal(canvas.buffer_rgba(), quick)


def test_bars_are_those_that_matplotlib_draws():
    x, heights, pictures = np.arange(4), np.array([1.0, 2.5, np.nan, 0.5]), []
    for is_own in (True, False):
        figure, (axes,) = style.panels(1)
        for bottoms, colour in ((0 * x, style.MAIN), (heights, style.ACCENT)):
            if is_own:
                style.bars(axes, x, heights, 0.75, bottoms, colour)
            else:
                axes.bar(x, heights, 0.75, bottoms, color=colour, lw=0)
        (canvas := FigureCanvasAgg(figure)).draw()
        pictures.append(np.array(canvas.buffer_rgba()))
    np.testing.assert_array_equal(*pictures)
