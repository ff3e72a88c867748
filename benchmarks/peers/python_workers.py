"""Workers for the packages that are driven from Python. Each imports its package only when it is started.

    python -m benchmarks.peers.python_workers PACKAGE FOLDER

They run in environments that may lack jaxdsge, or hold its last release. FOLDER holds `problem.json`.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

MODELS = Path(__file__).parents[1] / "models"

Tasks = dict[str, Callable[[int], Any]]  # from a row of the parameter vectors to a number


def jaxdsge_tasks(problem: dict[str, Any]) -> Tasks:
    """With nothing set, as in a notebook."""
    import jaxdsge as jd
    from benchmarks import generated
    from jaxdsge.estimation.density import target_of

    name, *arguments = problem["model"]
    options = {"subspec": "ss2"} if name == "m990" else {}  # the one with reference values
    model = getattr(generated if arguments else jd.models, name)(*arguments, **options)
    data = jd.Data(np.array(problem["data"]), model.observables, problem["start"])
    params = [dict(zip(problem["names"], vector, strict=True)) for vector in problem["vectors"]]
    target = target_of(model, data)
    points = list(target.ranges.to_real(np.array(problem["vectors"])))
    return {
        "value": lambda row: float(jd.log_posterior(model, params[row], data)),
        "sampler": lambda row: target.compiled.with_gradient(points[row], "real"),
    }


def dsgelab_tasks(problem: dict[str, Any]) -> Tasks:
    import dsgelab

    mod = dsgelab.from_mod(MODELS / f"{problem['model'][0]}.mod")
    estimation = dsgelab.EstimationProblem(
        mod.model,
        np.array(problem["data"]),
        dict(mod.params),
        mod.varobs,
        cov=mod.cov,
        measurement={name: sd for name, sd in zip(mod.varobs, problem["error_sds"], strict=True) if sd},
        transforms="level",
        guess=mod.full_guess(),
        presample=problem["presample"],
        free=problem["names"],
    )
    return {"value": lambda row: estimation.log_likelihood(problem["vectors"][row])}


def symbolicdsge_tasks(problem: dict[str, Any]) -> Tasks:
    from SymbolicDSGE import DSGESolver, Estimator, ModelParser

    solver = DSGESolver(*ModelParser(MODELS / f"{problem['model'][0]}.yaml").get_all())
    estimator = Estimator(
        solver=solver,
        compiled=solver.compile(),
        y=np.array(problem["data"]),
        estimated_params=problem["names"],
        p0_mode="eye",
        p0_scale=0.0,  # it has no stationary start, so it starts at the steady state
        R=np.diag(np.square(problem["error_sds"])),
    )
    vectors = np.array(problem["vectors"])
    return {"value": lambda row: estimator.loglik(vectors[row])}


def serve(tasks: Tasks) -> None:
    for line in sys.stdin:
        task, *rows = line.split()
        start = time.process_time()
        values = [tasks[task](int(row)) for row in rows]
        seconds = time.process_time() - start
        numbers = np.hstack([np.hstack(value) if isinstance(value, tuple) else value for value in values])
        print("\nANSWER", seconds, *numbers.tolist(), flush=True)


if __name__ == "__main__":
    package, folder = sys.argv[1:]
    make = {"jaxdsge": jaxdsge_tasks, "dsgelab": dsgelab_tasks, "symbolicdsge": symbolicdsge_tasks}[package]
    serve(make(json.loads(Path(folder, "problem.json").read_text())))
