"""Reading a saved estimation, finished or not. Nothing that a file names is ever run."""

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.estimation import build_posterior
from jaxdsge.samplers import Mode, Posterior, Sampling
from jaxdsge.spec import Data, Estimable
from jaxdsge.store import fingerprint
from jaxdsge.store.files import read_array, read_arrays, read_json, reading, to_json, write_arrays
from jaxdsge.store.modes import read_mode, write_mode
from jaxdsge.store.paths import Outputs, PathLike, as_path

Arrays = dict[str, np.ndarray]
_MAPPED_FROM_BYTES = 2**25
_DESCRIPTIONS = ("model", "sampling", "inputs", "source", "codes")


@dataclasses.dataclass(frozen=True)
class Header:
    """All of a run but its draws."""

    model: dict[str, Any]  # declarations
    sampling: dict[str, Any]
    inputs: dict[str, Any]  # the seed, and what was supplied to the mode search or to SMC
    source: dict[str, Any]  # how the command line made the model
    codes: dict[str, str]
    data: Data
    mode: Mode | None
    probe_points: np.ndarray
    probe_values: np.ndarray
    finished: bool = False

    def write(self, file: h5py.File) -> None:
        file.attrs["finished"] = self.finished
        write_arrays(
            file.create_group("about"), {name: to_json(getattr(self, name)) for name in _DESCRIPTIONS}
        )
        start = self.data.start
        arrays = {
            "names": [p["name"] for p in self.model["parameters"] if not p["fixed"]],
            "data/values": self.data.values,
            "data/observables": self.data.observables,
            "data/start": to_json(None if start is None else [start.ordinal, start.freqstr]),
            "fingerprint/data": fingerprint.data_digest(self.data),
            "fingerprint/points": self.probe_points,
            "fingerprint/log_posterior": self.probe_values,
        }
        write_arrays(file, arrays)
        if self.mode is not None:
            write_mode(file.create_group("mode"), self.mode)

    def model_differences(self, model: Estimable, density: fingerprint.Density | None = None) -> list[str]:
        return fingerprint.declaration_differences(self.model, model) or fingerprint.equation_differences(
            self.probe_points, self.probe_values, density or fingerprint.density_of(model, self.data)
        )


def read_header(path: Path) -> Header:
    with reading(path, "posterior") as file:
        start = read_json(file, "data/start")
        data = Data(
            read_array(file["data/values"]),
            read_array(file["data/observables"]).tolist(),
            start and pd.Period(ordinal=start[0], freq=start[1]),  # type: ignore[call-overload]
        )
        if fingerprint.data_digest(data) != read_array(file["fingerprint/data"]).item():
            raise ValueError("the data do not match their fingerprint")
        described = {name: dict(read_json(file["about"], name)) for name in _DESCRIPTIONS}
        # Damage to either shows here, where it is reported as such.
        fingerprint.stored_model(described["model"])
        Sampling.of(**described["sampling"])
        return Header(
            **described,
            data=data,
            mode=read_mode(file["mode"]) if "mode" in file else None,
            probe_points=read_array(file["fingerprint/points"]),
            probe_values=read_array(file["fingerprint/log_posterior"]),
            finished=bool(file.attrs["finished"]),
        )


def find_runs(path: PathLike) -> list[Path]:
    """The posterior file that `path` is, or those in the output tree at or under it."""
    path = as_path(path)
    if not path.is_dir():
        return [path]
    levels = ["output_data", "*", "*", "estimate", "raw", "posterior*.h5"]
    found = sorted({file for depth in range(len(levels)) for file in path.glob("/".join(levels[depth:]))})
    if not found:
        raise JaxdsgeError(f"There is no saved estimation under {path}. Run `jaxdsge estimate` first.")
    return found


def find_run(path: PathLike) -> Path:
    if len(found := find_runs(path)) > 1:
        names = "".join(f"\n  {file}" for file in found[:30])
        raise JaxdsgeError(f"{path} holds {len(found)} estimations. Name one of them:{names}")
    return found[0]


def outputs_of(path: Path, header: Header, root: PathLike | None = None) -> Outputs:
    """Where results from this run go: under `root`, else in its own tree, or beside it if it was moved."""
    folder = path.absolute().parent
    if root is None and folder.parts[-2:] == ("estimate", "raw"):
        return Outputs(path.parents[2] if len(path.parts) > 3 else folder.parents[1], header.codes)
    return Outputs.of(root or path.parent, fingerprint.stored_model(header.model), header.codes)


def work_folder(path: Path) -> Path:
    return path.absolute().parent.parent / "work" / path.stem


def block_path(path: Path, number: int) -> Path:
    return work_folder(path) / f"block_{number:06}.h5"


def read_checkpoint(path: Path) -> tuple[Arrays | None, int, dict[str, float]]:
    """The sampler's state, the number of blocks that it follows, and the run's totals."""
    checkpoint = work_folder(path) / "checkpoint.h5"
    if not checkpoint.exists():
        return None, 0, {}
    with reading(checkpoint, "checkpoint") as file:
        return read_arrays(file["state"]), int(file.attrs["blocks"]), read_json(file, "info")


def read_blocks(path: Path, count: int) -> Iterator[Arrays]:
    for number in range(count):
        with reading(block_path(path, number), "block") as file:
            arrays = _sampled(file)
        yield arrays


def _sampled(file: h5py.File) -> Arrays:
    names = ["draws", "log_posterior", *(f"stats/{name}" for name in file.get("stats", ()))]
    return {name: _mapped(file[name]) for name in names}


def _mapped(dataset: h5py.Dataset) -> np.ndarray:
    """A large array stays on the disk, and is paged in as it is used."""
    offset = dataset.id.get_offset()
    if dataset.nbytes < _MAPPED_FROM_BYTES or offset is None or dataset.dtype.kind not in "fi":
        return read_array(dataset)
    return np.asarray(np.memmap(dataset.file.filename, dataset.dtype, "r", offset, dataset.shape))


def read_draws(path: Path, header: Header) -> tuple[Arrays, dict[str, float]]:
    if header.finished:
        with reading(path, "posterior") as file:
            arrays = _sampled(file)
            if arrays["draws"].shape != (*arrays["log_posterior"].shape, len(file["names"])):
                raise ValueError("the draws have the wrong shape")
            return arrays, read_json(file, "about/info")
    _, count, info = read_checkpoint(path)
    if not count:
        raise JaxdsgeError(f"{path} has no draws yet. Let it run, or continue it with --resume.")
    arrays = joined(list(read_blocks(path, count)))
    warnings.warn(
        f"{path} is unfinished: it has {arrays['draws'].shape[1]:,} draws a chain so far. If it has "
        "stopped, continue it with --resume.",
        JaxdsgeWarning,
        stacklevel=4,
    )
    return arrays, info


def joined(blocks: list[Arrays]) -> Arrays:
    return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}


def posterior_of(
    model: Estimable, header: Header, arrays: Arrays, info: dict[str, float], data: Any = None
) -> Posterior:
    stats = {name.removeprefix("stats/"): array for name, array in arrays.items() if "/" in name}
    sampling, draws = Sampling.of(**header.sampling), arrays["draws"]
    return build_posterior(
        model, sampling, draws, arrays["log_posterior"], stats, info, mode=header.mode, data=data
    )


def load_posterior(path: PathLike, model: Estimable | None = None) -> Posterior:
    """Open a posterior file, or the only one under a folder. Of an unfinished run it gives the draws so far.

    Without `model`, the posterior's own has the parameters and priors but no equations. A `model` is
    checked against the run's fingerprint.
    """
    path = find_run(path)
    header = read_header(path)
    if model is None:
        model = fingerprint.stored_model(header.model)
    elif not isinstance(model, Estimable):
        raise ModelError(f"Expected a model after the path, not a {type(model).__name__}.")
    elif found := header.model_differences(model):
        raise ModelError(
            f"{path} was estimated with another model: {fingerprint.listed(found)}. Give the model as it "
            "was, or estimate this one."
        )
    return posterior_of(model, header, *read_draws(path, header))
