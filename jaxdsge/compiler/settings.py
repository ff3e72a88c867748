"""Settings of XLA, which must be made before JAX computes anything. One that the user has made stays."""

import contextlib
import importlib.metadata
import os
import sys
import warnings
from collections.abc import Iterator

from jaxdsge.errors import JaxdsgeWarning

_THREADS = "PJRT_NPROC"
# Tells a size set here, perhaps by a parent process, from the user's own.
_OUR_THREADS = "JAXDSGE_PJRT_NPROC"
MAX_THREADS = 256


def configure_xla() -> None:
    """Make the settings, and warn if JAX has already started without them."""
    before = dict(os.environ)
    size_thread_pool()
    run_on_the_calling_thread()
    # JAX has no public way to ask this that would not itself start it.
    has_started = getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", lambda: False)
    if has_started() and os.environ != before:
        warnings.warn(
            "JAX computed something before jaxdsge was imported, too late for jaxdsge's settings: small "
            "programs will run slower, and batches can hang under JAX 0.10. "
            "Restart Python and import jaxdsge first.",
            JaxdsgeWarning,
            stacklevel=3,
        )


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
    if one_thread or several_hosts or importlib.metadata.version("jaxlib").startswith("0.10."):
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


def run_on_the_calling_thread() -> None:
    """Handing a program to another thread, and waiting for it, takes longer than a small model's gradient."""
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        os.environ["JAX_CPU_ENABLE_ASYNC_DISPATCH"] = "0"
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_cpu_enable_async_dispatch", False)
