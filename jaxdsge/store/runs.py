"""Reading a saved estimation, finished or not. Nothing that a file names is ever run."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.estimation import build_posterior
from jaxdsge.estimation.sampling import explaining
from jaxdsge.inference import Mode, Posterior, Sampling
from jaxdsge.model import Data, DataLike, DerivedValue, Estimable, as_data
from jaxdsge.model.arguments import require_estimable
from jaxdsge.model.derived import derived_arrays, derived_at, derived_from, has_derived_values, thinning
from jaxdsge.model.explained import Explained
from jaxdsge.progress import working
from jaxdsge.store import datasets, equations, fingerprint, legacy
from jaxdsge.store.files import (
    FORMAT_VERSION,
    read_array,
    read_arrays,
    read_json,
    reading,
    to_json,
    write_arrays,
)
from jaxdsge.store.fingerprint import StoredPrior
from jaxdsge.store.legacy import AnyModel
from jaxdsge.store.modes import read_mode, saved_mode, write_mode
from jaxdsge.store.paths import Outputs, PathLike, as_path, digest

Arrays = dict[str, np.ndarray]
_MAPPED_FROM_BYTES = 2**25
_DESCRIPTIONS = ("model", "sampling", "inputs", "source", "codes")


@dataclasses.dataclass(frozen=True)
class Header:
    """All of a run but its draws. A run that stops at the mode is a header alone, in a mode file."""

    model: dict[str, Any]  # declarations
    sampling: dict[str, Any]  # empty if the run stops at the mode
    inputs: dict[str, str]  # the seed, and what was supplied to the mode search or to SMC
    source: dict[str, Any]  # how the command line made the model
    codes: dict[str, str]
    data: DataLike
    mode: Mode | None
    probe_points: np.ndarray
    probe_values: np.ndarray
    finished: bool = False
    version: int = FORMAT_VERSION
    derived: dict[DerivedValue, np.ndarray] = dataclasses.field(default_factory=dict)  # of a finished run
    equations: dict[str, Any] = dataclasses.field(default_factory=dict)  # see `store.equations`
    explained: Explained | None = None

    def write(self, file: h5py.File) -> None:
        file.attrs["finished"] = self.finished
        write_arrays(file.create_group("about"), {name: to_json(vars(self)[name]) for name in _DESCRIPTIONS})
        datasets.write_data(file.create_group("data"), self.data)
        arrays = {
            "names": [p["name"] for p in self.model["parameters"] if not p["fixed"]],
            "fingerprint/data": datasets.data_digest(self.data),
            "fingerprint/points": self.probe_points,
            "fingerprint/log_posterior": self.probe_values,
            "fingerprint/equations": to_json(self.equations),
            **derived_arrays(self.derived),
        }
        write_arrays(file, arrays)
        if self.explained is not None:
            write_arrays(file.create_group("explained"), self.explained.arrays())
        if self.mode is not None:
            write_mode(file.create_group("mode"), self.mode)

    def data_for(self, model: Estimable) -> Data:
        """The data as results need them, with the means that were taken out."""
        data = as_data(self.data, model.observables)
        return legacy.with_means(data, model) if self.version == 1 else data

    def declaration_differences(self, model: Estimable) -> list[str]:
        now = fingerprint.declarations(model)
        saved = legacy.completed(self.model, now) if self.version == 1 else self.model
        return fingerprint.declaration_differences(saved, now)

    def equation_differences(self, model: Estimable, data: DataLike) -> list[str]:
        density = fingerprint.density_of(model, data)
        older = {"tolerance": legacy.probe_accuracy(self.model)} if self.version == 1 else {}
        points, values = self.probe_points, self.probe_values
        if self.version < 5:
            points, values = legacy.valid_probes(points, values, density)
            points, values = legacy.unexplained_particle_probes(model, data, points, values)
        return fingerprint.equation_differences(points, values, density, **older)

    def as_estimated(self, model: AnyModel) -> AnyModel:
        return (
            legacy.with_former_lags(legacy.with_former_priors(self.model, model))
            if self.version < 5
            else model
        )

    def edits(self, model: Estimable) -> list[str]:
        return equations.edits(self.equations, model)

    def equations_now(self, model: Estimable) -> dict[str, Any]:
        return equations.record_like(self.equations, model)

    def identity(self, estimate: Posterior | Mode) -> str:
        """What ties results to this run: a hash of its content, which no name, move or copy changes."""
        found = estimate.vector if isinstance(estimate, Mode) else estimate.log_posterior
        numbers = b"".join(np.asarray(array, "<f8").tobytes() for array in (found, self.probe_values))
        described = to_json([self.model, self.sampling, self.equations, datasets.data_digest(self.data)])
        return digest(described.encode() + numbers, 16)


def read_header(path: Path) -> Header:
    with reading(path, "posterior", "mode") as file:
        if file.attrs["kind"] == "mode" and "about" not in file:
            raise JaxdsgeError(
                f"{path} holds a jaxdsge mode, not a posterior. Name its run's posterior file."
            )
        data = datasets.read_data(file["data"])
        if datasets.data_digest(data) != read_array(file["fingerprint/data"]).item():
            raise ValueError("the data do not match their fingerprint")
        described = {name: dict(read_json(file["about"], name)) for name in _DESCRIPTIONS}
        # Damage to either shows here, where it is reported as such.
        fingerprint.stored_model(described["model"])
        Sampling.of(**described["sampling"])
        version = int(file.attrs["format_version"])
        explained = _explained(file, described["model"], data)
        mode = dataclasses.replace(read_mode(file["mode"]), explained=explained) if "mode" in file else None
        return Header(
            **described,
            equations=read_json(file, "fingerprint/equations") if version >= 5 else {},
            data=data,
            mode=mode,
            explained=explained,
            probe_points=read_array(file["fingerprint/points"]),
            probe_values=read_array(file["fingerprint/log_posterior"]),
            finished=bool(file.attrs["finished"]),
            version=version,
            derived=derived_from(
                {name: read_array(file[name]) for name in file if name.startswith("derived_")}
            ),
        )


def _explained(file: h5py.File, declared: dict[str, Any], data: DataLike) -> Explained | None:
    if "explained" in file:
        return Explained.from_arrays(read_arrays(file["explained"]))
    # Older files say nothing of constraints, nor of when the data pin down a diffuse start.
    presample = declared.get("unexplained_rows", declared.get("presample") or 0)
    return Explained.of(data, presample, filter="unknown", has_constant=bool(declared.get("diffuse_start")))


def find_runs(path: PathLike) -> list[Path]:
    """The run that `path` is, or those in the output tree at or under it.

    Those of `jaxdsge var` and `jaxdsge pool` count only where there are no others.
    """
    path = as_path(path)
    if not path.is_dir():
        return [path]
    levels = ["output_data", "*", "*", "estimate", "raw", "*.h5"]
    files = sorted({file for depth in range(len(levels)) for file in path.glob("/".join(levels[depth:]))})
    commands = {file: command for file in files if (command := _command_of(file))}
    if not commands:
        raise JaxdsgeError(f"There is no saved estimation under {path}. Run `jaxdsge estimate` first.")
    return [file for file, command in commands.items() if command == "estimate"] or list(commands)


def _command_of(path: Path) -> str | None:
    """The command that saved the run in this file; None if it holds no run."""
    if path.name.startswith(("posterior", "mode")):
        with contextlib.suppress(JaxdsgeError), reading(path, "posterior", "mode") as file:
            return read_json(file, "about/source").get("command", "estimate")
    # A damaged run is reported when it is opened.
    return "estimate" if path.name.startswith("posterior") or re.search(r"_draws=0(_|$)", path.stem) else None


def find_run(path: PathLike) -> Path:
    """The only run there. One with draws goes before runs of the same model that stop at the mode."""
    found = find_runs(path)
    sampled = {file.parent for file in found if file.name.startswith("posterior")}
    found = [file for file in found if file.name.startswith("posterior") or file.parent not in sampled]
    if len(found) > 1:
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


def derived_of_blocks(model: Estimable, path: Path, count: int) -> dict[DerivedValue, np.ndarray]:
    """The derived values at the draws that `Posterior.derived` takes, one block in memory at a time."""
    if not has_derived_values(model):
        return {}
    shapes = [block["log_posterior"].shape for block in read_blocks(path, count)]
    stride, done, kept = thinning(shapes[0][0], sum(length for _, length in shapes)), 0, []
    for block in read_blocks(path, count):
        kept.append(block["draws"][:, -done % stride :: stride].copy())
        done += block["draws"].shape[1]
    return derived_at(model, model.from_vector(np.concatenate(kept, axis=1)))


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
        stacklevel=5,
    )
    return arrays, info


def joined(blocks: list[Arrays]) -> Arrays:
    return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}


def posterior_of(
    model: Estimable, header: Header, arrays: Arrays, info: dict[str, float], data: DataLike = None
) -> Posterior:
    stats = {name.removeprefix("stats/"): array for name, array in arrays.items() if "/" in name}
    sampling, draws = Sampling.of(**header.sampling), arrays["draws"]
    mode = header.mode and header.mode.with_derived(model)
    posterior = build_posterior(
        model, sampling, draws, arrays["log_posterior"], stats, info, mode=mode, data=data
    )
    return dataclasses.replace(explaining(posterior, header.explained), saved_derived=header.derived)


def _require_estimated(path: Path, header: Header, model: Estimable, edited: bool) -> None:
    if not (found := header.declaration_differences(model)):
        edits = header.edits(model)
        if likelihood := header.equation_differences(model, header.data):
            found = likelihood + edits
        elif edits and not edited:
            raise ModelError(
                f"The model was edited after {path} was estimated: {fingerprint.listed(edits)}. Undo that. "
                "Or, since the posterior is the same, ask for results of the edited model with "
                "--edited-model, or edited=True in load_posterior."
            )
    if found:
        raise ModelError(
            f"{path} was estimated with another model: {fingerprint.listed(found)}. Give the model as it "
            "was, or estimate this one." + legacy.OTHER_READING * (header.version < 5)
        )


def load_estimate(
    path: Path, header: Header, model: Estimable | None = None, *, edited: bool = False
) -> Posterior | Mode:
    """What a run found: its posterior, or its mode if it stopped there."""
    if model is None:
        model = fingerprint.stored_model(header.model)
    else:
        model = header.as_estimated(require_estimable(model))
        _require_estimated(path, header, model, edited)
    if header.mode is not None and not header.sampling:
        return header.mode.with_derived(model)
    return posterior_of(model, header, *read_draws(path, header))


def load_posterior(path: PathLike, model: Estimable | None = None, *, edited: bool = False) -> Posterior:
    """Open a saved estimation. Of an unfinished run it gives the draws so far, with a warning.

    Args:
        path: a posterior file, or a folder under which there is only one.
        model: the model that was estimated, which is checked against the run. Without it, the posterior's own
            model has the parameters and priors but no equations.
        edited: accept a model that was edited after the estimation, if its posterior is still the same.

    Returns:
        A `Posterior`.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> out = jd.Settings(output_root="save", figures=False)
        >>> _ = jd.estimate(model, data, out=out, method="mh", draws=200, warmup=200, starts=1)
        >>> jd.load_posterior("save", model).to_array().shape
        (4, 200, 13)
    """
    path = find_run(path)
    with working(f"opening {path.name}"):
        posterior = load_estimate(path, read_header(path), model, edited=edited)
    if isinstance(posterior, Mode):
        raise JaxdsgeError(f"{path} stops at the mode, so it has no draws. Open it with load_mode.")
    if names := [p.name for p in posterior.model.free_parameters if isinstance(p.prior, StoredPrior)]:
        warnings.warn(
            f"{path} names the prior family of {', '.join(names)} but does not hold its density. Pass the "
            "model too, to have it in figures and to draw from it.",
            JaxdsgeWarning,
            stacklevel=2,
        )
    return posterior


def load_mode(path: PathLike) -> Mode:
    """Open a saved mode, with its Hessian.

    Args:
        path: a mode file, a posterior file, or a folder under which there is only one run.

    Returns:
        A `Mode`.
    """
    mode = saved_mode(path := find_run(path))
    # A mode that was saved beside its posterior leaves the data to that file.
    for run in (path, path.with_name(path.name.replace("mode", "posterior", 1))):
        with contextlib.suppress(JaxdsgeError):
            if (own := read_header(run).mode) is not None and own.log_posterior == mode.log_posterior:
                return dataclasses.replace(mode, explained=own.explained)
    return mode
