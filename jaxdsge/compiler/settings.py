"""The size of XLA's thread pool, which must be set before JAX computes anything. The user's own stays."""

import contextlib
import os
import warnings
from collections.abc import Iterator

from jaxdsge.errors import JaxdsgeWarning
from jaxdsge.lazy_jax import jax

_THREADS = "PJRT_NPROC"
# Tells a size set here, perhaps by a parent process, from the user's own.
_OUR_THREADS = "JAXDSGE_PJRT_NPROC"
MAX_THREADS = 256


def configure_xla() -> None:
    """For when JAX is loaded. It warns if JAX has already started with a pool that is too small."""
    before = os.environ.get(_THREADS)
    size_thread_pool()
    if os.environ.get(_THREADS) not in (before, None) and _has_started():
        warnings.warn(
            "JAX computed something before jaxdsge was imported, too late for jaxdsge's settings: batches "
            "can hang under JAX 0.10. Restart Python and import jaxdsge first.",
            JaxdsgeWarning,
            stacklevel=4,
        )


def _has_started() -> bool:
    """Asking for JAX's devices would start it. But once it has, it refuses to change their number."""
    devices = jax.config.values["jax_num_cpu_devices"]
    try:
        jax.config.update("jax_num_cpu_devices", abs(devices) + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", devices)
    return False


def allowed_cores() -> int:
    """The CPUs that this process may run on, which under a scheduler are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def size_thread_pool(cores: int | None = None, several_hosts: bool = False) -> None:
    """One thread for one core, where handing kernels between threads takes a fifth of a gradient's time.

    JAX 0.10's batched LAPACK calls wait for tasks in the very pool that they run in, unless it has one
    thread. A pool of a few can then hang for ever, so ask for a large one. So too with several hosts, where
    threads wait for the other processes. `cores` are those chosen for use, by default all that are allowed.
    """
    if os.environ.get(_THREADS) not in (None, os.environ.get(_OUR_THREADS)):
        return
    one_thread = cores == 1 and not several_hosts
    if one_thread or several_hosts or jax.__version__.startswith("0.10."):
        count = 1 if one_thread else min(16 + 4 * (cores or allowed_cores()), MAX_THREADS)
        os.environ[_THREADS] = os.environ[_OUR_THREADS] = str(count)
    else:
        os.environ.pop(_THREADS, None)


@contextlib.contextmanager
def pool_of_one_thread() -> Iterator[None]:
    """For a runtime that is made meanwhile."""
    before, os.environ[_THREADS] = os.environ.get(_THREADS), "1"
    try:
        yield
    finally:
        del os.environ[_THREADS]
        os.environ.update({} if before is None else {_THREADS: before})
