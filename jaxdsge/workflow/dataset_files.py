"""The files of what is no `Result`: estimates by matching, and all that comes of a DSGE-VAR or a pool."""

from pathlib import Path
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.errors import JaxdsgeError
from jaxdsge.estimation import Match
from jaxdsge.labelled import made_from
from jaxdsge.store.paths import Outputs
from jaxdsge.store.results import result_digest
from jaxdsge.var.draws import VARDraws
from jaxdsge.var.profile import WeightProfile
from jaxdsge.var.results import Forecast, Responses
from jaxdsge.workflow.result_files import code_of, write

if TYPE_CHECKING:
    import pandas as pd
    import xarray
    from matplotlib.figure import Figure


def write_all(
    outputs: Outputs,
    command: str,
    stem: str,
    dataset: "xarray.Dataset",
    table: "pd.DataFrame",
    figure: "Figure | None" = None,
) -> list[Path]:
    """One result in each of its forms."""
    dataset, table = made_from(dataset, table), made_from(table, dataset)
    outputs = outputs.holding(result_digest(dataset))
    forms = [("raw", ".h5", dataset), ("tables", ".csv", table), ("figures", ".png", figure)]
    return [
        write(outputs.path(command, kind, stem, suffix), content)
        for kind, suffix, content in forms
        if content is not None
    ]


def fits_a_figure(responses: Responses) -> bool:
    from jaxdsge.plot.style import MAX_PANELS

    return len(responses.variables) * len(responses.shocks) <= MAX_PANELS


def write_dataset(outputs: Outputs, found: object, *, figures: bool) -> list[Path]:
    """What `jaxdsge match` or `jaxdsge var` writes of it."""
    if isinstance(found, Match):
        files = write_all(outputs, "match", "estimates", found.to_xarray(), found.summary())
        targets = outputs.holding(result_digest(found.to_xarray())).path("match", "tables", "targets", ".csv")
        return [*files, write(targets, found.fit)]
    figure = None
    if isinstance(found, WeightProfile):
        stem = "weights"
        grid = code_of([f"{weight:g}" for weight in found.weights])
        outputs = outputs.with_codes({"lambda": "grid", "grid": grid})
        if figures and len(found.weights) > 1:
            figure = jd.plot.weight_profile(found)
    elif isinstance(found, VARDraws):
        stem, outputs = "coefficients", outputs.with_codes({"vardraws": len(found.beta)})
    elif isinstance(found, Forecast):
        stem = "forecast"
        outputs = outputs.with_codes({"vardraws": len(found.paths), "horizon": found.paths.shape[1]})
    elif isinstance(found, Responses):
        stem = f"responses_{found.identification}"
        outputs = outputs.with_codes({"vardraws": len(found.var), "horizon": found.var.shape[1]})
        if figures and fits_a_figure(found):
            figure = jd.plot.var_responses(found)
    else:
        raise JaxdsgeError(
            f"A run cannot save a {type(found).__name__}. Give it a Result, a Match or a result of "
            "jaxdsge.var; or use jaxdsge.store.save_result."
        )
    return write_all(outputs, "var", stem, found.to_xarray(), found.to_pandas(), figure)
