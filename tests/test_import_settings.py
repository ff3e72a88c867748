import os
import subprocess
import sys
from unittest import mock

import jax
import pytest

from jaxdsge.compiler.settings import size_thread_pool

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
    size_thread_pool(cores=1)
    assert environment["PJRT_NPROC"] == "1"
    assert subprocess.run([sys.executable, "-c", FACTORISE, cores], timeout=120, check=False).returncode == 0


def test_the_users_own_pool_stays(environment):
    environment["PJRT_NPROC"] = "7"
    size_thread_pool()
    size_thread_pool(cores=1)
    assert environment["PJRT_NPROC"] == "7"


def test_importing_sets_no_flag_of_xla(environment):
    script = "import os, jaxdsge, jax; assert 'XLA_FLAGS' not in os.environ and jax.device_count() == 1"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(("allowed", "cores", "threads"), [(4, None, 32), (256, 4, 32), (256, None, 256)])
def test_the_pool_follows_the_cpus_in_use_up_to_a_cap(environment, monkeypatch, allowed, cores, threads):
    monkeypatch.setattr(os, "cpu_count", lambda: 256)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(allowed)), raising=False)
    size_thread_pool(cores, several_hosts=True)
    assert environment["PJRT_NPROC"] == str(threads)


@pytest.mark.parametrize(("first", "warned"), [("jax.devices()", True), ("jax.numpy", False)])
def test_an_import_that_comes_too_late_warns(environment, first, warned):
    script = f"import jax; {first}; import jaxdsge"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    assert ("import jaxdsge first" in said) == (warned and jax.__version__.startswith("0.10."))
