"""The figure of spells at a constraint."""

from matplotlib.figure import Figure

from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import Labelled
from jaxdsge.plot import style
from jaxdsge.plot.results import dataset_of, dates_on, draw_line, finished


def spells(result: Labelled) -> Figure:
    """Draw when each constraint binds, and for how long it is expected to.

    Args:
        result: a result of `smooth`, `forecast` or `simulate` under constraints, or one read by
            `load_result`.

    Returns:
        A Matplotlib `Figure` with two panels for each constraint: the probability that it binds by date, and
        the expected length of the spell.
    """
    dataset = dataset_of(result, "history", "forecast", "simulation")
    if "binds" not in dataset:
        raise JaxdsgeError("This result has no spells. Compute it for a model with a constraint.")
    names = dataset["constraint"].values
    figure, panels = style.panels(2 * len(names), 2, size=(3.8, 2.1))
    for name, chance, length in zip(names, panels[::2], panels[1::2], strict=True):
        own = dataset.sel(constraint=name)
        style.bars(chance, dates_on(chance, own["binds"]), own["binds"].values, 1.0)
        chance.set_ylim(0, 1.02)
        style.label(chance, f"{name} binds", y="probability")
        draw_line(length, dates_on(length, own["duration"]), own["duration"], own.get("duration_quantiles"))
        style.label(length, "Expected length of the spell", y="periods, today included")
    return finished(figure, panels, dataset, "Spells at the constraint")
