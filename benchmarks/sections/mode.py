"""The mode and Hessian of Smets-Wouters from a cold process, starting at the authors' values."""

import statistics
from typing import Any

import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.peers import dynare
from benchmarks.peers.worker import NotInstalled
from benchmarks.processes import call_fresh
from benchmarks.table import Table, at_least, duration, not_measured, row
from benchmarks.timing import alongside, require_agreement

LABEL = "Smets-Wouters, mode and Hessian from a cold process"


def search() -> dict[str, Any]:
    mode = jd.find_mode(*problems.smets_wouters(), starts=1)
    return {"height": mode.log_posterior, "hessian": mode.hessian.tolist()}


def measure(quick: bool) -> Table:
    try:
        if quick:
            raise NotInstalled("Dynare's search is too long for a quick run")
        version = dynare.version()
    except NotInstalled as reason:
        measure, _, *rest = not_measured(LABEL, reason)
        return Table([(measure, duration(call_fresh(search).cpu_seconds), *rest)])
    with alongside(lambda: call_fresh(search), pause=60) as runs:
        theirs, found = dynare.find_mode(problems.smets_wouters())
    for run in runs:
        require_agreement("The height of the mode", [run.result["height"]], [-found["fval"]], 1e-6)
    # Dynare's Hessian is by finite differences.
    errors, their_errors = (np.sqrt(np.diag(np.linalg.inv(h))) for h in (run.result["hessian"], found["hh"]))
    difference = require_agreement("Standard errors", errors, their_errors, 0.05)
    ours = statistics.mean(run.cpu_seconds for run in runs)
    peer = f"Dynare {duration(theirs.cpu_seconds)}"
    notes = [
        "Whole processes with one start each and no cache. jaxdsge's time is the mean of "
        f"{len(runs)} runs that shared the core with Dynare's one (`mode_compute=4`, `fast_kalman_filter`).",
        f"They reach log posteriors of {run.result['height']:.4f} and {-found['fval']:.4f}, and their "
        f"standard errors agree to {difference:.1%}.",
    ]
    return Table([row(LABEL, duration(ours), peer, theirs.cpu_seconds / ours, at_least(5))], notes, [version])
