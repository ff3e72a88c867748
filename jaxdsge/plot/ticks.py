"""An axis's ticks, drawn by moving one along it. Making an object for each is a third of a figure's time."""

from typing import NamedTuple

from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase


class Ticks(NamedTuple):
    places: list[float]
    labels: list[str]
    has_offset: bool  # a factor or a term that all the labels share


def ticks_of(axis: Axis) -> Ticks:
    """Those within the axis's limits."""
    places, formatter = list(axis.get_majorticklocs()), axis.get_major_formatter()
    labels, (low, high) = formatter.format_ticks(places), sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low)
    shown = [i for i, place in enumerate(places) if low - slack <= place <= high + slack]
    return Ticks([places[i] for i in shown], [labels[i] for i in shown], bool(formatter.get_offset()))


def draw_axis(axis: Axis, ticks: Ticks, renderer: RendererBase) -> None:
    """Matplotlib draws it if there is more to it, as when the user has taken hold of single ticks."""
    if (
        ticks.has_offset
        or len(axis.majorTicks) > 1
        or len(axis.get_minorticklocs())
        or not axis.get_visible()
    ):
        type(axis).draw(axis, renderer)
        return
    tick = axis.majorTicks[0]
    for place, label in zip(ticks.places, ticks.labels, strict=True):
        tick.update_position(place)
        tick.label1.set_text(label)
        tick.label2.set_text(label)
        tick.draw(renderer)
    axis.label.draw(renderer)
