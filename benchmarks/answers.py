"""Results that today's code and the last release both compute, each in a new process with an empty cache.

Each job returns numbers on which the two sides must agree. Nothing here imports JAX before jaxdsge does.
"""

import statistics
import time
import warnings
from typing import Any

import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.processes import ROOT, scratch_folder

Found = dict[str, Any]  # "numbers"; and "seconds", unless the whole process is what counts


def _posterior(model: jd.Model, vectors: np.ndarray, draws: int) -> jd.Posterior:
    vectors = vectors[np.arange(draws) % len(vectors)]
    return jd.Posterior(model, model.from_vector(vectors[None]), np.zeros((1, draws)))


def m990(draws: int) -> Found:
    model, data = problems.m990()
    model = model.replace(policy_rate=None)  # the release applies no floor unless it is asked to
    posterior = _posterior(model, problems.m990_vectors(), draws)
    jd.forecast(model, posterior, data, 40).to_pandas(bands=True)
    parts = jd.shock_decomposition(model, posterior, data, 40)
    return {"numbers": np.asarray(parts.observables).sum(axis=(0, 2)).tolist()}


def revision(draws: int) -> Found:
    """Model 1002, of 20 series, after one more quarter of data."""
    problem = problems.m1002()
    model, data = problem.model.replace(policy_rate=None), problem.data
    posterior = _posterior(model, problem.near_declared_values(draws, 0.002), draws)
    old = jd.Data(np.asarray(data.values)[:-1], data.observables, data.start)
    found = jd.forecast_revision(model, posterior, data, old_data=old)
    return {"numbers": np.asarray(found.observables).sum(axis=(0, 2)).tolist()}


def floor(draws: int) -> Found:
    """Most paths have no sequence of regimes. The release drops them; today's code refuses."""
    model = jd.load_mod(ROOT / "benchmarks" / "models" / "near_floor.mod")
    model = model.replace(policy_rate=jd.PolicyRate("rs", "e_rs"))
    data = jd.Data(np.tile([0.0, 2.0, 2.5], (3, 1)), model.observables, "2023Q1")
    try:
        used = jd.forecast(model, model.default_params(), data, draws=draws, floor=0.0, foreseen=True).attrs
        failed = draws - used["draws"]
    except jd.JaxdsgeError as refusal:
        failed = int(str(refusal).split()[0])
    return {"numbers": [failed]}


def floor_m990(draws: int) -> Found:
    """The two sides draw different paths, so no number is compared."""
    model, data = problems.m990()
    posterior = _posterior(model, problems.m990_vectors(), draws)
    jd.forecast(model, posterior, data, floor=True, foreseen=True).to_pandas(bands=True)
    return {}


def bound_likelihood(calls: int) -> Found:
    """Under `jax.jit`, and after the first call."""
    import jax

    model, data = problems.lower_bound()
    program, params = jax.jit(lambda params: jd.log_likelihood(model, params, data)), model.default_params()
    value, seconds = float(program(params)), []
    for _ in range(calls):
        start = time.perf_counter()
        float(program(params))
        seconds.append(time.perf_counter() - start)
    return {"numbers": [value], "seconds": statistics.median(seconds)}


def bound_estimation(options: dict[str, Any]) -> Found:
    model, data = problems.lower_bound()
    with scratch_folder() as out:
        posterior = jd.estimate(model, data, out=out, **options)
    return {"converged": bool(posterior.converged)}


def unseen_files(paths: list[str]) -> Found:
    """Each file's time in a Python that has answered once before, for another model."""
    seconds = []
    for path in [ROOT / "benchmarks" / "models" / "smets_wouters.mod", *paths]:
        start = time.perf_counter()
        model = jd.load_mod(path)
        jd.impulse_responses(model, model.default_params()).to_pandas()
        jd.moments(model, model.default_params()).to_pandas("sd")
        seconds.append(time.perf_counter() - start)
    return {"each": seconds[1:]}


def run(name: str, argument: Any) -> Found:
    warnings.simplefilter("ignore", jd.JaxdsgeWarning)
    return globals()[name](argument)
