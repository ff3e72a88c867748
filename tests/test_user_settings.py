"""The shipped models as users' XLA compiles them; every other test turns its optimiser off.

XLA reads its settings once, so each check runs this file as a program.
"""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxdsge as jd
from benchmarks.problems import SHIPPED

# At the declared values, from DSGE.jl, Dynare and the reference folder's own filter.
LOG_POSTERIORS = {
    "An-Schorfheide": -6094.489158456296,
    "Smets-Wouters": -949.7760814741403,
    "Model 990": -1028.2446555837182,
    "Model 1002": -6575.651903971337 - 44.54182483292516,
}


def run_as_a_user(*arguments):
    ours = ("XLA_FLAGS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC", "JAXDSGE_PJRT_NPROC")
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    command = [sys.executable, "-m", "tests.test_user_settings", *arguments]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[1], check=True, timeout=400)


def central_difference(function, vector, step):
    """The derivative times `step`, to fourth order."""
    weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    return sum(weight * float(function(vector + k * step)) for k, weight in weights.items())


def check_model(name):
    problem = SHIPPED[name]()
    vector = np.asarray(problem.model.to_vector(problem.model.default_params()))
    both = jax.jit(jax.value_and_grad(problem.log_posterior))
    value, gradient = both(vector)
    assert value == pytest.approx(LOG_POSTERIORS[name], abs=1e-7)
    lower, upper = np.array([parameter.support for parameter in problem.model.free_parameters]).T
    steps = 3e-3 * np.min([np.maximum(np.abs(vector), 0.1), vector - lower, upper - vector], axis=0)
    changes = [central_difference(lambda v: both(v)[0], vector, step) for step in np.diag(steps)]
    # A difference of values is known no better than the values themselves.
    np.testing.assert_allclose(gradient * steps, changes, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_value_and_gradient(reference, name):
    run_as_a_user(name)


if __name__ == "__main__":
    jd.use_cpu_cores()
    check_model(*sys.argv[1:])
