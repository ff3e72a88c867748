"""The cores, devices and hosts of a run. JAX is asked only if it is loaded, as it is on several hosts."""

import os
from typing import TypeVar

import numpy as np

from jaxdsge.arrays import on_numpy
from jaxdsge.checks import whole_number
from jaxdsge.compiler.settings import allowed_cores, size_thread_pool
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_jax import jax, jax_is_loaded, when_jax_loads

T = TypeVar("T")

_cores_asked_for: list[int] = []  # of which JAX will hear when it is loaded


def cores_in_use() -> int:
    """Those chosen with `use_cpu_cores`, or as JAX's own setting, else all that the process may use."""
    if jax_is_loaded():
        chosen = jax.config.jax_num_cpu_devices  # type: ignore[attr-defined]  # negative unless chosen
    else:
        chosen = _cores_asked_for[-1] if _cores_asked_for else int(os.environ.get("JAX_NUM_CPU_DEVICES") or 0)
    return chosen if chosen > 0 else allowed_cores()


def on_cpu() -> bool:
    return on_numpy() or jax.default_backend() == "cpu"


def process_count() -> int:
    return jax.process_count() if _has_joined() else 1


def process_index() -> int:
    return jax.process_index() if _has_joined() else 0


def _has_joined() -> bool:
    return jax_is_loaded() and jax.distributed.is_initialized()


def use_cpu_cores(count: int | None = None) -> int:
    """Make each CPU core a JAX device, which pays for runs of 128 chains or more; or limit the cores in use.

    Call it before JAX computes anything. It also limits BLAS to one thread, so that the two do not compete.

    Args:
        count: how many cores to use; by default all that the process may use.

    Returns:
        The number of devices.
    """
    import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that the limit reaches it)
    import threadpoolctl

    count = whole_number("The number of cores", allowed_cores() if count is None else count, 1, 1024)
    when_jax_loads(lambda: _make_devices(count))
    _cores_asked_for.append(count)
    threadpoolctl.threadpool_limits(1, user_api="blas")
    return count


def _make_devices(count: int) -> None:
    try:
        jax.config.update("jax_num_cpu_devices", count)
    except RuntimeError:
        if (present := len(jax.local_devices(backend="cpu"))) != count:
            raise JaxdsgeError(
                f"JAX has already started with {present} CPU device(s). Restart Python and call "
                "jaxdsge.use_cpu_cores() before anything else."
            ) from None
    size_thread_pool(count, several_hosts=jax.distributed.is_initialized())


def is_main_process() -> bool:
    """Tell the process that writes files and prints from the others. Every process holds all results.

    Returns:
        True in process 0, and so in any program that runs alone.
    """
    return process_index() == 0


def from_every_process(value: T) -> list[T]:
    """Each process's `value`, as a plain message holds it, in order and on every process."""
    from jax.experimental import multihost_utils

    from jaxdsge.inference.parallel.messages import decoded, encoded

    message = encoded(value)
    longest = int(multihost_utils.process_allgather(np.asarray(len(message))).max())
    # Sizes are rounded up to a power of two, since each one is compiled.
    padded = np.frombuffer(message.ljust(1 << longest.bit_length()), np.uint8)
    return [decoded(row.tobytes()) for row in multihost_utils.process_allgather(padded)]
