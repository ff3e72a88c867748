"""Writing a run so that it survives a crash at any moment.

The posterior file starts as a header. Each block is a file in the work folder, and counts once the
checkpoint written after it says so. At the end one rename puts the whole run in the header's place.
"""

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock
import h5py
import numpy as np

from jaxdsge.arrays import step, vmap
from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference import Block
from jaxdsge.inference.posterior.posterior import SCALES
from jaxdsge.model import Estimable, Model
from jaxdsge.progress import working
from jaxdsge.samplers.warmup import corrected_mode
from jaxdsge.store import runs
from jaxdsge.store.files import to_json, write_arrays, writing
from jaxdsge.store.paths import require_room_for_run
from jaxdsge.store.runs import Arrays, Header
from jaxdsge.system import state_names
from jaxdsge.system.solution import solve_first_order

_NUMBERS_FOR_EVIDENCE = 2_000_000  # the marginal likelihood takes an evenly thinned sample of at most these
_MATRIX_CHUNK = 16


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The sole right to write this run. The system frees it when the process ends, however it ends."""
    require_room_for_run(path)
    work = runs.work_folder(path)
    work.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(work.with_name(f"{work.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise JaxdsgeError(
            f"Another process is writing {path}. Wait for it, or give this run a --tag or --out of its own."
        ) from None
    try:
        yield
    finally:
        lock.release()


def save_header(path: Path, header: Header) -> None:
    """The whole of a run that stops at the mode."""
    with writing(path, "mode") as file:
        header.write(file)


def block_arrays(block: Block) -> Arrays:
    stats = {f"stats/{name}": values for name, values in block.stats.items()}
    return {"draws": block.draws, "log_posterior": block.log_posterior, **stats}


class Writer:
    """Adds to the run at `path`, whose lock the caller holds."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header, self.work = path, header, runs.work_folder(path)
        self.count = 0
        self.info: dict[str, float] = {}

    def begin(self) -> None:
        # The checkpoint goes first, so that no header ever meets another run's blocks.
        (self.work / "checkpoint.h5").unlink(missing_ok=True)
        shutil.rmtree(self.work, ignore_errors=True)
        self.work.mkdir(exist_ok=True)
        with writing(self.path, "posterior", self.work) as file:
            self.header.write(file)

    def reopen(self) -> Arrays | None:
        """The checkpoint to go on from, if one was reached."""
        for partial in self.work.glob(".*.partial"):
            partial.unlink()
        checkpoint, self.count, self.info = runs.read_checkpoint(self.path)
        self._note_mode(checkpoint or {})
        for _ in runs.read_blocks(self.path, self.count):
            pass  # a lost block is reported now, not after hours of sampling
        return checkpoint

    def _note_mode(self, checkpoint: Arrays) -> None:
        self.header = dataclasses.replace(self.header, mode=corrected_mode(checkpoint) or self.header.mode)

    def add(self, block: Block) -> None:
        self._note_mode(block.checkpoint)
        if block.log_posterior.size:
            with writing(runs.block_path(self.path, self.count), "block") as file:
                write_arrays(file, block_arrays(block))
            self.count += 1
        self.info = block.info
        with writing(self.work / "checkpoint.h5", "checkpoint") as file:
            file.attrs["blocks"] = self.count
            write_arrays(file.create_group("state"), block.checkpoint)
            write_arrays(file, {"info": to_json(block.info)})

    def finish(self, model: Estimable) -> None:
        """Join the blocks into the posterior file, one in memory at a time."""
        self._join(model)
        # Only now is no block mapped into memory, which would keep Windows from deleting it.
        shutil.rmtree(self.work, ignore_errors=True)

    def _join(self, model: Estimable) -> None:
        length = sum(block["draws"].shape[1] for block in runs.read_blocks(self.path, self.count))
        chains, size = self.header.sampling["chains"], len(model.free_parameters)
        stride = min(-(-chains * length * size // _NUMBERS_FOR_EVIDENCE), max(length // 20, 1))
        thinned, done, origin, total, products = [], 0, None, np.zeros(size), np.zeros((size, size))
        with writing(self.path, "posterior", self.work) as file:
            dataclasses.replace(self.header, finished=True).write(file)
            for block in runs.read_blocks(self.path, self.count):
                rows = slice(done, done + block["draws"].shape[1])
                for name, values in block.items():
                    shape = (chains, length, *values.shape[2:])
                    file.require_dataset(name, shape, values.dtype)[:, rows] = values
                small = {
                    name: values for name, values in block.items() if not name.startswith(f"stats/{SCALES}")
                }
                thinned.append(
                    {name: values[:, -done % stride :: stride].copy() for name, values in small.items()}
                )
                origin = block["draws"][0, 0].copy() if origin is None else origin
                centred = block["draws"].reshape(-1, size) - origin
                total, products, done = total + centred.sum(axis=0), products + centred.T @ centred, rows.stop
            count = chains * length
            covariance = (products - np.outer(total, total) / count) / max(count - 1, 1)
            sample = runs.posterior_of(model, self.header, runs.joined(thinned), self.info, self.header.data)
            write_arrays(file, {"covariance": covariance, "about/info": to_json(sample.info)})


def save_matrices(path: Path, model: Model, draws: np.ndarray) -> None:
    """Each draw's law of motion in the last regime, a few draws in memory at a time."""
    solved = step()(vmap(lambda vector: solve_first_order(model, model.from_vector(vector))))
    chains, length = draws.shape[:2]
    with working("saving the matrices", chains * length, "draws") as task, writing(path, "matrices") as file:
        write_arrays(file, {"states": state_names(model), "shocks": model.shocks})
        for chain, first in np.ndindex(chains, -(-length // _MATRIX_CHUNK)):
            rows = np.arange(first * _MATRIX_CHUNK, min((first + 1) * _MATRIX_CHUNK, length))
            solution = solved(draws[chain, np.resize(rows, _MATRIX_CHUNK)])
            for name, values in {"transition": solution.transition, "impact": solution.impact}.items():
                stored = _matrices(file, name, (chains, length, *values.shape[1:]))
                stored[chain, rows[0] : rows[-1] + 1] = np.asarray(values)[: len(rows)]
            task.advance(len(rows))


def _matrices(file: h5py.File, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
    chunks = (1, min(_MATRIX_CHUNK, shape[1]), *shape[2:])
    return file.require_dataset(name, shape, float, chunks=chunks, compression="gzip", compression_opts=1)
