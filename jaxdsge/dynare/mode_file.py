"""The mode that Dynare saves as `<model>_mode.mat`."""

import os
import re
import warnings
from pathlib import Path

import numpy as np

from jaxdsge.dynare.estimated import parameter_name
from jaxdsge.dynare.source import is_file
from jaxdsge.errors import JaxdsgeWarning, ModelError
from jaxdsge.lazy_scipy import io
from jaxdsge.model import Model
from jaxdsge.requests.file_options import requests_of

MAX_BYTES = 200_000_000


def read_mode_file(path: str | os.PathLike[str], model: Model) -> dict[str, float]:
    """Read the parameter values in a mode file that Dynare saved, matching them by name.

    A file from before Dynare 4.4 has no names. It is taken in Dynare's order: standard deviations, then
    correlations, shocks before measurement errors in each, then the other parameters.

    Args:
        path: of the .mat file.
        model: the model that was estimated.

    Returns:
        `params` for the model. A parameter that the file lacks keeps its declared value, with a warning.
    """
    values, mismatch = matching_values(Path(path), model)
    if mismatch and not any(mismatch in note for note in requests_of(model).notes):
        warnings.warn(mismatch, JaxdsgeWarning, stacklevel=2)
    return {
        parameter.name: values.get(parameter.name, parameter.value) for parameter in model.free_parameters
    }


def matching_values(path: Path, model: Model) -> tuple[dict[str, float], str | None]:
    """The file's values for the model's parameters, and a sentence on those that do not match."""
    if not is_file(path):
        raise ModelError(f"There is no mode file {path}. Check its name and folder.")
    if path.stat().st_size > MAX_BYTES:
        raise ModelError(f"{path} has over {MAX_BYTES:,} bytes, the limit. Save xparam1 on its own.")
    try:
        saved = io.loadmat(path, variable_names=["xparam1", "parameter_names"])
        values = np.asarray(saved["xparam1"], float).ravel()
        labels = [str(np.ravel(label)[0]).strip() for label in np.ravel(saved.get("parameter_names", []))]
    except Exception as error:  # a damaged file fails in many ways inside the reader
        raise ModelError(
            f"Cannot read xparam1 from {path} ({error!r}). It must be Dynare's mode file, saved with -v7."
        ) from None
    free = [parameter.name for parameter in model.free_parameters]
    names = [name_of_label(label, model) for label in labels] or sorted(
        free, key=lambda name: _rank(name, model)
    )
    if len(names) != len(values) or not np.all(np.isfinite(values)):
        raise ModelError(
            f"{path} holds {np.isfinite(values).sum()} finite values for {len(names)} estimated parameters. "
            "Use the mode file of this model."
        )
    found = {name: float(value) for name, value in zip(names, values, strict=True) if name in free}
    if not found:
        raise ModelError(f"{path} is the mode of another model: it has none of this one's parameters.")
    if len(found) == len(free) == len(names):
        return found, None
    return found, (
        f"{path.name} matches the model in part. Not in it, and so started from their declared values: "
        f"{', '.join(name for name in free if name not in found) or 'none'}. Only in it: "
        f"{', '.join(name for name in names if name not in found) or 'none'}."
    )


def name_of_label(label: str, model: Model) -> str:
    if match := re.fullmatch(r"corr (\w+), ?(\w+)", label):
        return parameter_name("corr", match.groups())
    return parameter_name("stderr" if label in model.shocks + model.variables else "parameter", (label,))


def _rank(name: str, model: Model) -> int:
    groups = [
        [parameter_name("stderr", (shock,)) for shock in model.shocks],
        [parameter_name("stderr", (series,)) for series in model.measurement_errors],
        [parameter_name("corr", pair) for pair in model.correlations if pair[0] in model.shocks],
        [parameter_name("corr", pair) for pair in model.correlations],
        [name],
    ]
    return next(rank for rank, group in enumerate(groups) if name in group)
