"""The time that ten times the quarters, chains or draws take, on Smets-Wouters."""

import warnings
from typing import Any

import jax
import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.table import Table, at_most, duration, row
from benchmarks.timing import Times, in_process, interleave


def _row(label: str, large: Times, small: Times) -> tuple[str, ...]:
    base = f"a tenth of them {duration(small.median)}"
    return row(label, duration(large.median), base, large.over(small), at_most(12))


def measure(quick: bool) -> Table:
    problem, vectors = problems.smets_wouters(), problems.smets_wouters_vectors(16)
    data = problem.data
    longer = problem._replace(data=jd.Data(np.tile(data.values, (10, 1)), data.observables, data.start))
    evaluations = [
        in_process(jax.jit(jax.value_and_grad(p.log_posterior)), vectors, 8) for p in (longer, problem)
    ]
    times = interleave(dict(enumerate(evaluations)), len(vectors), 5 if quick else 100)
    rows = [_row(f"{len(longer.data):,} quarters, value and gradient", times[0], times[1])]

    mode, chains, draws = jd.find_mode(*problem, starts=1), 4, 10 if quick else 250

    def sampler(chains: int, draws: int) -> Any:
        settings = {"method": "mh", "mode": mode, "warmup": 0, "chains": chains, "draws": draws}
        return in_process(lambda key: jd.sample(key, *problem, **settings).log_posterior, keys)

    keys = jax.random.split(jax.random.key(0), 8)
    runs = {"base": (chains, draws), "chains": (10 * chains, draws), "draws": (chains, 10 * draws)}
    with warnings.catch_warnings(action="ignore"):  # chains this short have not converged
        times = interleave(
            {name: sampler(*size) for name, size in runs.items()}, len(keys), 1 if quick else 7
        )
    rows.append(_row(f"{10 * chains} chains of {draws} draws", times["chains"], times["base"]))
    rows.append(_row(f"{10 * draws:,} draws in each of {chains} chains", times["draws"], times["base"]))
    return Table(
        rows, ["Smets-Wouters, once compiled. Sampling is a whole `jd.sample` by Metropolis-Hastings."]
    )
