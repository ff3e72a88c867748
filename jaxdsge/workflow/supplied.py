"""What a user may supply in place of work: a mode, a Hessian, a start, or an earlier posterior."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.estimation import find_mode, mode_at
from jaxdsge.estimation.density import dsge_model
from jaxdsge.estimation.mode import free_part, vector_of
from jaxdsge.estimation.sampling import checked_update
from jaxdsge.samplers import Mode, Posterior
from jaxdsge.spec import Estimable
from jaxdsge.store.modes import ordered_hessian, read_hessian, read_point
from jaxdsge.store.paths import as_path, digest
from jaxdsge.store.runs import find_run, load_posterior, read_header


@dataclasses.dataclass(frozen=True)
class ModeSearch:
    """How the mode is come by. Vectors and matrices are over the free parameters."""

    mode: np.ndarray | None
    hessian: np.ndarray | None
    start: np.ndarray | None
    starts: int
    optimiser: Any

    @classmethod
    def of(
        cls, model: Estimable, mode: Any, hessian: Any, start: Any, starts: int, optimiser: Any
    ) -> "ModeSearch":
        if mode is not None and (start is not None or starts != 1 or optimiser != "bfgs"):
            raise JaxdsgeError("A given mode is not searched from. Give it as the start, or give it alone.")
        if hessian is not None and mode is None:
            raise JaxdsgeError("A Hessian belongs to a mode. Give that mode too.")
        mode, start = _point(mode, model), _point(start, model)
        if _is_path(hessian):
            hessian = read_hessian(hessian, model)
        elif hessian is None and isinstance(mode, Mode):
            hessian = ordered_hessian(mode, model)
        return cls(
            None if mode is None else vector_of(model, mode),
            None if hessian is None else free_part(model, hessian, "Hessian", 2),
            None if start is None else vector_of(model, start),
            starts,
            optimiser,
        )

    def inputs(self) -> dict[str, str]:
        """A short label for each choice that is not the default."""
        arrays = {"mode": self.mode, "hessian": self.hessian, "init": self.start}
        labels = {name: label_of(values) for name, values in arrays.items() if values is not None}
        if self.starts != 1:
            labels["starts"] = str(self.starts)
        if self.optimiser != "bfgs":
            labels["optimiser"] = self.optimiser if isinstance(self.optimiser, str) else "optax"
        return labels

    def run(self, model: Estimable, data: Any, key: Any) -> Mode:
        if self.mode is not None:
            return mode_at(model, data, self.mode, self.hessian)
        named = model.file_options.mode_file
        start = _point(named, model) if self.start is None else self.start
        return find_mode(model, data, start=start, starts=self.starts, optimiser=self.optimiser, key=key)


def label_of(values: np.ndarray) -> str:
    return digest(np.asarray(values, "<f8").tobytes(), 6)


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _point(given: Any, model: Estimable) -> Mode | Mapping[str, float] | np.ndarray | None:
    if not _is_path(given):
        return given
    if as_path(given).suffix.lower() != ".mat":
        return read_point(find_run(given))
    from jaxdsge.dynare import read_mode_file

    return read_mode_file(as_path(given), dsge_model(model))


def earlier_run(given: Any, model: Estimable) -> tuple[Posterior, Any]:
    """The posterior that SMC updates, and the data that it was estimated on."""
    if not _is_path(given):
        return checked_update(given), given[1]
    path = find_run(given)
    header = read_header(path)
    if not header.finished:
        raise JaxdsgeError(f"{path} is unfinished, so it cannot be updated. Complete it with --resume.")
    return load_posterior(path, model), header.data
