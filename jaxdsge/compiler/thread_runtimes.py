"""A runtime of its own for each thread that runs a likelihood which XLA has compiled, on a CPU.

JAX's one runtime hands parts of a program to a pool of threads, for which callers on other cores then
compete, so that two cores are no faster than one. Each of these has a single thread.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import jax
from jaxlib import xla_client

from jaxdsge.compiler.settings import pool_of_one_thread

ThreadRuntime = Any  # the device of such a runtime
MOST_RUNTIMES = 16  # each holds a copy of every program that it runs

_made: list[ThreadRuntime] = []
_free: list[ThreadRuntime] = []
_lock = threading.Lock()


@contextlib.contextmanager
def free_runtime() -> Iterator[ThreadRuntime | None]:
    """One that no other thread is using, or None where JAX's own runtime must serve."""
    with _lock:
        if not _free and len(_made) < MOST_RUNTIMES and _can_make_runtimes():
            with pool_of_one_thread():
                client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
            _made.append(client.devices()[0])
            _free.append(_made[-1])
        runtime = _free.pop() if _free else None
    try:
        yield runtime
    finally:
        if runtime is not None:
            _free.append(runtime)


@functools.cache
def _can_make_runtimes() -> bool:
    return jax.default_backend() == "cpu" and jax.process_count() == 1
