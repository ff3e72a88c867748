"""gEconpy's Smets-Wouters likelihood, as a worker (see worker.py) in gEconpy's own environment.

A task is `BACKEND/SOLVER/FILTER/value` or `.../gradient`, compiled on first use. The graph is gEconpy's state
space and filter alone: it pays for no prior, no determinacy check and none of PyMC's wrappers.
"""

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gEconpy
import jax
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pymc.sampling.jax import get_jaxified_graph
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import explicit_graph_inputs

MEASUREMENT = {
    "output_growth": "gamma_bar + y[] - y[-1]",
    "consumption_growth": "gamma_bar + c[] - c[-1]",
    "investment_growth": "gamma_bar + i[] - i[-1]",
    "wage_growth": "gamma_bar + w[] - w[-1]",
    "hours": "l_bar + l[]",
    "inflation": "pi_bar + pi[]",
    "interest_rate": "100*((1 + pi_bar/100)*(1 + gamma_bar/100)^sigma_c*(1 + beta_rate/100) - 1) + r[]",
}
PRESAMPLE = 4


@functools.cache
def likelihood_graph(solver: str, filter_type: str) -> tuple[Any, Any]:
    model = gEconpy.statespace_from_gcn(
        Path(__file__).parents[1] / "models" / "smets_wouters.gcn",
        verbose=False,
        on_unused_parameters="ignore",
        filter_type=filter_type,
        cov_jitter=1e-16,  # the default changes the value; zero turns off its Cholesky solves
    )
    names = [name.replace("sd_", "sigma_eta_") for name in Path("names.txt").read_text().split()]
    model.configure(
        list(MEASUREMENT),
        observation_equations=MEASUREMENT,
        constant_params=[name for name in model.param_dict if name not in names],
        solver=solver,
        tol=1e-8,
        verbose=False,
    )
    matrices, vector = list(model._unpack_statespace_with_placeholders()), pt.vector(shape=(len(names),))
    entries = {leaf: vector[names.index(leaf.name)] for leaf in explicit_graph_inputs(matrices)}
    data = pt.as_tensor(np.loadtxt("data.txt"))
    terms = model.make_filters()[0].build_graph(data, *graph_replace(matrices, entries))[-1]
    return vector, rewrite_pregrad(terms[PRESAMPLE:].sum())


@functools.cache
def compiled(task: str) -> Callable[[np.ndarray], Any]:
    backend, solver, filter_type, output = task.split("/")
    vector, value = likelihood_graph(solver, filter_type)
    outputs = [value, pt.grad(value, vector)] if output == "gradient" else [value]
    if backend == "numba":
        return pytensor.function([vector], outputs, mode="NUMBA", trust_input=True)
    function = jax.jit(get_jaxified_graph([vector], outputs))
    return lambda vector: jax.block_until_ready(function(vector))


def main() -> None:
    vectors = np.loadtxt("vectors.txt")
    for line in sys.stdin:
        task, *rows = line.split()
        function, chosen = compiled(task), vectors[[int(row) for row in rows]]
        start = time.process_time()
        results = [function(vector) for vector in chosen]
        seconds = time.process_time() - start
        print("\nANSWER", seconds, *np.concatenate([np.hstack(result) for result in results]), flush=True)


if __name__ == "__main__":
    main()
