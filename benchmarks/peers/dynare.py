"""Dynare under Octave, on the Smets-Wouters model file."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from benchmarks.peers.worker import Ask, NotInstalled, worker
from benchmarks.problems import MOD_FILE, Problem
from benchmarks.processes import Finished, run_command, scratch_folder

HOME = Path(os.environ.get("DYNARE_MATLAB", "/usr/lib/dynare/matlab"))
FILTERS = {"Dynare (standard filter)": "standard", "Dynare (fast_kalman_filter)": "fast"}
CAVEAT = "Dynare under MATLAB is reported to be several times faster than under Octave, and was not measured."


def octave(script: str) -> list[str]:
    if not (shutil.which("octave-cli") and (HOME / "dynare.m").exists()):
        raise NotInstalled("Dynare with Octave is not installed")
    return ["octave-cli", "--quiet", "--no-history", "--path", str(HOME), "--eval", script]


def version() -> str:
    script = "printf('\\nDynare %s (Octave %s, %s)\\n', dynare_version(), version(), version('-blas'))"
    found = re.findall(r"^Dynare .*", run_command(octave(script)).output, re.MULTILINE)[-1]
    return re.sub(r"unknown or ", "", re.sub(r" \(config.*\)\)", ")", found))


@contextlib.contextmanager
def _model_folder(problem: Problem, options: str) -> Iterator[Path]:
    """The model file with these options of `estimation`, beside the problem's own data."""
    declarations = MOD_FILE.read_text().partition("\nestimation(")[0]
    common = f"datafile=us_data, presample={problem.model.presample}, mh_replic=0, nograph, plot_priors=0"
    series = dict(zip(problem.data.observables, np.asarray(problem.data.values).T, strict=True))
    with scratch_folder() as folder:
        (folder / "model.mod").write_text(f"{declarations}\nestimation({common}, {options});\n")
        scipy.io.savemat(folder / "us_data.mat", series, oned_as="column")
        yield folder


@contextlib.contextmanager
def start(problem: Problem, vectors: np.ndarray, **files: Any) -> Iterator[Ask]:
    """A worker; `files` are further arrays that its tasks read."""
    command = octave("dynare model nolog; dynare_worker")
    with _model_folder(problem, "mode_compute=0") as folder:
        shutil.copy(Path(__file__).with_name("dynare_worker.m"), folder)
        (folder / "names.txt").write_text(" ".join(problem.names))
        for name, array in {"vectors": vectors, **files}.items():
            np.savetxt(folder / f"{name}.txt", np.atleast_2d(array))
        with worker(command, folder) as ask:
            yield ask


def find_mode(problem: Problem) -> tuple[Finished, dict[str, Any]]:
    """A whole run to the mode and Hessian: what it took, and Dynare's mode file."""
    command = octave("dynare model nolog")
    with _model_folder(problem, "mode_compute=4, fast_kalman_filter") as folder:
        finished = run_command(command, folder)
        return finished, scipy.io.loadmat(next(folder.rglob("model_mode.mat")), squeeze_me=True)
