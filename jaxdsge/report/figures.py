"""The figures that every saved estimation gets."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jaxdsge import plot
from jaxdsge.inference import Mode, Posterior
from jaxdsge.model import DataLike, Estimable
from jaxdsge.progress import working
from jaxdsge.store.files import replacing
from jaxdsge.store.paths import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_A_PAGE = 20


def _pages(draw: Callable[[list[str]], "Figure"], model: Estimable) -> Iterator["Figure"]:
    """A figure for all free parameters, spread evenly over pages."""
    names = [parameter.name for parameter in model.free_parameters]
    size = math.ceil(len(names) / math.ceil(len(names) / _PANELS_A_PAGE))
    for first in range(0, len(names), size):
        yield draw(names[first : first + size])


def posterior_figures(posterior: Posterior) -> dict[str, Iterator["Figure"]]:
    """The pages of each figure. Particles have no order, so no traces."""
    plots = [plot.prior_posterior] if posterior.method == "smc" else [plot.prior_posterior, plot.traces]
    return {draw.__name__: _pages(functools.partial(draw, posterior), posterior.model) for draw in plots}


def write_figures(posterior: Posterior, outputs: Outputs) -> None:
    for name, pages in posterior_figures(posterior).items():
        _write(name, pages, outputs)


def write_mode_check(model: Estimable, mode: Mode, data: DataLike, outputs: Outputs) -> Path:
    return _write("mode_check", _pages(functools.partial(plot.mode_check, model, mode, data), model), outputs)


def _write(name: str, pages: Iterable["Figure"], outputs: Outputs) -> Path:
    from matplotlib.backends.backend_pdf import PdfPages

    path = outputs.path("estimate", "figures", name, ".pdf")
    with working(f"drawing {name}"), replacing(path) as stream, PdfPages(stream) as pdf:
        for figure in pages:
            pdf.savefig(figure)
    return path
