import os
import subprocess
import sys
from unittest import mock

import pytest

from jaxdsge.compiler.settings import prefer_quick_compilation, size_thread_pool

# Under JAX 0.10 these batched factorisations, which may run side by side, hang in a pool of two threads.
FACTORISE = """
import sys, jaxdsge as jd
jd.use_cpu_cores(int(sys.argv[1]))
import jax, jax.numpy as jnp, numpy as np
batches = list(np.random.default_rng(0).normal(size=(8, 64, 100, 100)))
identities = jax.jit(lambda batches: [jnp.linalg.inv(batch) @ batch for batch in batches])(batches)
assert np.allclose(identities, np.eye(100), atol=1e-6)
"""


@pytest.fixture
def environment():
    with mock.patch.dict(os.environ):
        for name in ("PJRT_NPROC", "JAXDSGE_PJRT_NPROC", "XLA_FLAGS"):
            os.environ.pop(name, None)
        yield os.environ


@pytest.mark.parametrize("cores", "12")
def test_batched_factorisations_finish_in_the_child_of_a_process_on_one_core(environment, cores):
    size_thread_pool(one_core=True)
    assert environment["PJRT_NPROC"] == "1"
    assert subprocess.run([sys.executable, "-c", FACTORISE, cores], timeout=120, check=False).returncode == 0


def test_the_users_own_settings_stay(environment):
    given = {"PJRT_NPROC": "7", "XLA_FLAGS": "--xla_backend_extra_options=xla_none"}
    environment.update(given)
    size_thread_pool()
    size_thread_pool(one_core=True)
    prefer_quick_compilation()
    assert {name: environment[name] for name in given} == given


def test_quick_compilation_is_added_to_other_flags_once(environment):
    environment["XLA_FLAGS"] = "--xla_dump_to=here"
    prefer_quick_compilation()
    prefer_quick_compilation()
    theirs, ours = environment["XLA_FLAGS"].split()
    assert theirs == "--xla_dump_to=here" and ours.startswith("--xla_backend_extra_options=")
