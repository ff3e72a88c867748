"""The figures that every saved estimation gets."""

from collections.abc import Iterator
from typing import Any

from jaxdsge import plot
from jaxdsge.samplers import Posterior
from jaxdsge.store.files import replacing
from jaxdsge.store.paths import Outputs

_PANELS_A_PAGE = 20


def pages(name: str, posterior: Posterior) -> Iterator[Any]:
    """The figure of this name for all free parameters, spread evenly over pages."""
    names = list(posterior.draws)
    size = -(-len(names) // -(-len(names) // _PANELS_A_PAGE))
    for first in range(0, len(names), size):
        yield getattr(plot, name)(posterior, names[first : first + size])


def figure_names(posterior: Posterior) -> list[str]:
    """Particles have no order, so no traces."""
    return ["prior_posterior"] if posterior.method == "smc" else ["prior_posterior", "traces"]


def write_figures(posterior: Posterior, outputs: Outputs) -> None:
    from matplotlib.backends.backend_pdf import PdfPages

    for name in figure_names(posterior):
        with replacing(outputs.path("estimate", "figures", name, ".pdf")) as stream, PdfPages(stream) as pdf:
            for figure in pages(name, posterior):
                pdf.savefig(figure)
