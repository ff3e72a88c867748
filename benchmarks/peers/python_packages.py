"""Start dsgelab, SymbolicDSGE, jaxdsge or its last release as a worker on a problem."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.environments import our_python, peer_python, release_python
from benchmarks.peers import python_workers
from benchmarks.peers.worker import Ask, worker
from benchmarks.problems import Problem
from benchmarks.processes import ROOT, THREAD_LIMITS, on_cores, scratch_folder

PEERS = {"dsgelab": "dsgelab[symbolic]==0.5.0", "SymbolicDSGE": "SymbolicDSGE==1.4.3"}


def version(peer: str) -> str:
    return f"{peer} {PEERS[peer].partition('==')[2]}"


def python_of(package: str) -> Path:
    if package in PEERS:
        return peer_python(package.lower(), [PEERS[package]])
    return release_python() if package == "release" else our_python()


@contextlib.contextmanager
def start(
    package: str, model: Sequence[str | int], problem: Problem, vectors: np.ndarray, cores: Sequence[int] = ()
) -> Iterator[Ask]:
    """`model` is a shipped model's name, or that of a function in `generated` and its arguments."""
    data, declared = problem.data, problem.model
    described = {
        "model": model,
        "names": problem.names,
        "vectors": vectors.tolist(),
        "data": np.asarray(data.values).tolist(),
        "start": data.start and str(data.start),
        "presample": declared.presample,
    }
    if package in PEERS:
        described["error_sds"] = np.sqrt(np.diag(problem.state_space(vectors[0]).error_cov)).tolist()
    with scratch_folder() as folder:
        (folder / "problem.json").write_text(json.dumps(described))
        kind = package.lower() if package in PEERS else "jaxdsge"
        command = [python_of(package), "-m", python_workers.__name__, kind, folder]
        # From the checkout's root the release would import the checkout.
        place = folder if package == "release" else ROOT
        with worker(
            [*(on_cores(cores) if cores else []), *command], place, ["PYTHONPATH", *THREAD_LIMITS]
        ) as ask:
            yield ask
