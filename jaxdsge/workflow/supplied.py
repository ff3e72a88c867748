"""What a user may supply in place of work: a mode, a Hessian, a start, or an earlier posterior."""

import dataclasses
import os
import warnings

import numpy as np

from jaxdsge.arrays import ArrayLike
from jaxdsge.checks import whole_number
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.estimation import find_mode, mode_at
from jaxdsge.estimation.density import dsge_model
from jaxdsge.estimation.mode import (
    MAX_STARTS,
    OptimiserChoice,
    Start,
    covariance_of,
    hessian_of,
    in_model_order,
    require_same_names,
    vector_of,
)
from jaxdsge.estimation.sampling import Update, checked_update
from jaxdsge.inference import Mode, Posterior
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Estimable
from jaxdsge.requests.file_options import requests_of
from jaxdsge.store.modes import read_covariance, read_supplied
from jaxdsge.store.paths import PathLike, as_path, digest
from jaxdsge.store.runs import find_run, load_posterior, read_header

Covariance = Posterior | ArrayLike | PathLike | None


@dataclasses.dataclass(frozen=True)
class ModeSearch:
    """How the mode is come by. Vectors and matrices are over the free parameters."""

    mode: np.ndarray | None
    hessian: np.ndarray | None
    start: np.ndarray | None
    starts: int | None
    optimiser: OptimiserChoice
    usual_start: np.ndarray | None  # from the model file's mode_file

    @classmethod
    def of(
        cls,
        model: Estimable,
        mode: Start | PathLike,
        hessian: Start | PathLike,
        start: Start | PathLike,
        starts: int | None,
        optimiser: OptimiserChoice,
    ) -> "ModeSearch":
        """Read and check every file now, before anything is compiled."""
        if mode is not None and (start is not None or starts not in (None, 1) or optimiser != "bfgs"):
            raise JaxdsgeError("A given mode is not searched from. Give it as the start, or give it alone.")
        if hessian is not None and mode is None:
            raise JaxdsgeError("A Hessian belongs to a mode. Give that mode too.")
        mode_file = requests_of(model).estimation.mode_file if mode is None and start is None else None
        if mode_file and model.has_latent_scales:
            message = (
                f"The mode_file {mode_file} is not used: a model with random scales finds its own start."
            )
            warnings.warn(message, JaxdsgeWarning, stacklevel=3)
            mode_file = None
        mode = _read(mode, model)
        if isinstance(hessian, str | os.PathLike):
            hessian = read_supplied(hessian, "hessian")
        elif hessian is None and isinstance(mode, Mode):
            hessian = mode
        if isinstance(hessian, Mode):
            hessian = in_model_order(model, hessian).hessian
        return cls(
            _vector(model, mode, "mode"),
            None if hessian is None else hessian_of(model, hessian),
            _vector(model, _read(start, model), "start"),
            None if starts is None or mode is not None else whole_number("starts", starts, 1, MAX_STARTS),
            optimiser,
            _vector(model, _read(mode_file, model), f"mode_file {mode_file}"),
        )

    def inputs(self) -> dict[str, str]:
        """A short label for each choice that is not the default."""
        arrays = {"mode": self.mode, "hessian": self.hessian, "init": self.start}
        labels = {name: label_of(values) for name, values in arrays.items() if values is not None}
        if self.starts is not None:
            labels["starts"] = str(self.starts)
        if self.optimiser != "bfgs":
            labels["optimiser"] = self.optimiser if isinstance(self.optimiser, str) else "optax"
        return labels

    def kept_mode(self, model: Estimable) -> np.ndarray | None:
        """That of the model file's mode_file, if the file asks for no search and neither does the user."""
        is_usual = self.starts is None and self.optimiser == "bfgs"
        return self.usual_start if is_usual and requests_of(model).estimation.keeps_mode else None

    def run(self, model: Estimable, data: DataLike, key: Key, progress: bool) -> Mode:
        if self.mode is not None:
            return mode_at(model, data, self.mode, self.hessian)
        if (kept := self.kept_mode(model)) is not None:
            return mode_at(model, data, kept, None)
        start = self.usual_start if self.start is None else self.start
        return find_mode(
            model, data, start=start, starts=self.starts, optimiser=self.optimiser, key=key, progress=progress
        )


def proposal_covariance(model: Estimable, given: Covariance) -> np.ndarray | None:
    if isinstance(given, str | os.PathLike):
        names, given = read_covariance(find_run(given))
        if names is not None:
            order = [
                names.index(name)
                for name in require_same_names(model, names, "run that gives the covariance")
            ]
            given = given[np.ix_(order, order)]
    return None if given is None else covariance_of(model, given)


def label_of(values: np.ndarray) -> str:
    return digest(np.asarray(values, "<f8").tobytes(), 6)


def _read(given: Start | PathLike, model: Estimable) -> Start:
    if not isinstance(given, str | os.PathLike):
        return given
    if as_path(given).suffix.lower() != ".mat":
        return read_supplied(find_run(given), "params")
    from jaxdsge.dynare import read_mode_file

    return read_mode_file(as_path(given), dsge_model(model))


def _vector(model: Estimable, given: Start, what: str) -> np.ndarray | None:
    if given is None:
        return None
    vector = vector_of(model, given)
    for parameter, value in zip(model.free_parameters, vector, strict=True):
        lower, upper = parameter.support
        if not lower <= value <= upper:
            raise ModelError(
                f"The {what} has {parameter.name} = {value:g}, outside [{lower:g}, {upper:g}], the range "
                "that its bounds and prior allow. Move it inside, or widen them."
            )
    return vector


def earlier_run(given: Update | PathLike, model: Estimable) -> Update:
    """The posterior that SMC updates, and the data that it was estimated on."""
    if not isinstance(given, str | os.PathLike):
        return checked_update(given), given[1]
    path = find_run(given)
    header = read_header(path)
    if not header.finished:
        raise JaxdsgeError(f"{path} is unfinished, so it cannot be updated. Complete it with --resume.")
    return load_posterior(path, model, edited=True), header.data
