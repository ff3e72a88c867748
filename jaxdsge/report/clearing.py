"""Removing the tables and figures of a run that is replaced, lest they be taken for its successor's."""

from jaxdsge.store.paths import Outputs

_FILES = {
    ("tables", ".tex"): "moments priors posterior derived prior_posterior_means prior_posterior_mode mode",
    ("tables", ".csv"): "moments mode",
    ("tables", ".txt"): "summary mode",
    ("figures", ".pdf"): "prior_posterior traces mode_check",
}


def remove_tables_and_figures(outputs: Outputs) -> None:
    for (kind, suffix), stems in _FILES.items():
        for stem in stems.split():
            outputs.path("estimate", kind, stem, suffix).unlink(missing_ok=True)
    outputs.path("report", "", "report", ".html").unlink(missing_ok=True)
