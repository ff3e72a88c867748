"""gEconpy, installed into an environment of its own and run as a worker."""

import contextlib
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.environments import peer_python
from benchmarks.peers.worker import Ask, NotInstalled, worker
from benchmarks.problems import Problem, smets_wouters, smets_wouters_vectors
from benchmarks.processes import run_command, scratch_folder
from benchmarks.saved import CACHE

# The worker reaches into this release's state-space class.
REQUIREMENTS = ("gEconpy==2.4.0", "jax", "numba")
NUMBA_GRADIENT_READY = CACHE / "geconpy/numba-gradient"
# Cycle reduction is the solver that both back ends can run. The `convergent` filter freezes the gain, which
# on this model never settles.
CONFIGURATIONS = {
    "gEconpy (Numba)": "numba/cycle_reduction/standard",
    "gEconpy (JAX)": "jax/scan_cycle_reduction/standard",
}


def _recent_python() -> str:
    named = [shutil.which(f"python3.{minor}") for minor in (13, 12)]
    check = "import sys; sys.exit(sys.version_info < (3, 12))"
    for python in filter(None, [sys.executable, *named, *Path.home().glob(".pyenv/versions/*/bin/python")]):
        if subprocess.run([python, "-c", check], capture_output=True).returncode == 0:
            return str(python)
    raise NotInstalled("gEconpy needs Python 3.12 or later on the path")


def interpreter() -> Path:
    return peer_python("geconpy", REQUIREMENTS, _recent_python())


def install() -> None:
    """Also fill Numba's cache, which takes longer than all the timings."""
    with start(smets_wouters(), smets_wouters_vectors(2)) as ask:
        for output in ("value", "gradient"):
            ask(f"{CONFIGURATIONS['gEconpy (Numba)']}/{output}", [0])
    NUMBA_GRADIENT_READY.touch()


def version() -> str:
    script = "from importlib.metadata import version as v; print(*map(v, ['gEconpy', 'numba', 'jax']))"
    return "gEconpy {} (Numba {}, JAX {})".format(*run_command([interpreter(), "-c", script]).output.split())


@contextlib.contextmanager
def start(problem: Problem, vectors: np.ndarray) -> Iterator[Ask]:
    command = [interpreter(), "-P", Path(__file__).with_name("geconpy_worker.py")]
    with scratch_folder() as folder:
        (folder / "names.txt").write_text(" ".join(problem.names))
        np.savetxt(folder / "vectors.txt", vectors)
        np.savetxt(folder / "data.txt", problem.data.values)
        with worker(command, folder) as ask:
            yield ask
