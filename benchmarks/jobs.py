"""Jobs that today's code and the last release both run, each in a new process with an empty cache.

Each returns the seconds that it is judged by, and numbers on which the two sides must agree.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.processes import ROOT, peak_bytes
from benchmarks.sections import model_size
from jaxdsge.estimation import mode_at

Outcome = tuple[float, list[float]]
MODELS = ROOT / "benchmarks" / "models"


def _timed(function: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    found = jax.block_until_ready(function(*arguments, **named))
    return time.perf_counter() - start, found


def first_gradient_of_a_file(path: str) -> Outcome:
    _, times, value = model_size.first_gradient(path)
    return sum(times[1:]), [value]


def first_gradient_under_jit() -> Outcome:
    function = jax.jit(jax.value_and_grad(problems.m990().log_posterior))
    seconds, (value, _) = _timed(function, problems.m990_vectors()[0])
    return seconds, [float(value)]


def _sampled(model: jd.Model, data: jd.Data, **sampling: Any) -> Outcome:
    """From the declared values, so that both sides do the same work. It is timed for 1,000 evaluations."""
    params = model.default_params()
    hessian = np.diag(np.array([(0.02 * abs(value)) ** -2 for value in params.values()]))
    start = time.perf_counter()
    mode = mode_at(model, data, params, hessian)
    posterior = jd.sample(0, model, data, mode=mode, progress=False, **sampling)
    return 1000 * (time.perf_counter() - start) / posterior.info["evaluations"], [mode.log_posterior]


def with_a_lower_bound() -> Outcome:
    return _sampled(*problems.lower_bound(), method="mh", proposal="fixed", warmup=0, draws=1000)


def at_second_order() -> Outcome:
    model = jd.load_mod(MODELS / "growth.mod").with_order(2).replace(presample=4)
    data = jd.Data(jd.simulate(0, model, model.default_params(), 200).to_data().values, model.observables)
    seconds, posterior = _timed(jd.estimate, model, data, method="hmc", draws=500, progress=False)
    return seconds, [posterior.mode.log_posterior]


def at_third_order() -> Outcome:
    model = jd.load_mod(MODELS / "countries.mod")
    seconds, rules = _timed(jd.solve, model, model.default_params(), order=3)
    return seconds, np.asarray(rules.constant).tolist()


def with_student_t_shocks() -> Outcome:
    model, data = problems.an_schorfheide()
    seconds, posterior = _timed(
        jd.sample, 0, model.with_student_t(), data, warmup=200, draws=200, progress=False
    )
    return 1000 * seconds / posterior.info["evaluations"], [1.0]


def run(name: str, *arguments: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore", jd.JaxdsgeWarning)  # chains this short have not converged
    seconds, numbers = globals()[name](*arguments)
    return {"seconds": seconds, "numbers": numbers, "bytes": peak_bytes()}
