"""Spread chains, particles and starts over cores, devices and hosts."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdsge.checks import whole_number
from jaxdsge.compiler.settings import allowed_cores, size_thread_pool
from jaxdsge.errors import JaxdsgeError
from jaxdsge.samplers.messages import decoded, encoded

T = TypeVar("T")
Tree = TypeVar("Tree")

# Members that one device evaluates at once. This is what bounds memory.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 64, 512


def cores_in_use() -> int:
    """Those chosen with `use_cpu_cores`, else all that the process may use."""
    chosen = jax.config.values["jax_num_cpu_devices"]  # negative unless chosen
    return chosen if chosen > 0 else allowed_cores()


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
    try:
        jax.config.update("jax_num_cpu_devices", count)
    except RuntimeError:
        if (present := len(jax.local_devices(backend="cpu"))) != count:
            raise JaxdsgeError(
                f"JAX has already started with {present} CPU device(s). Restart Python and call "
                "jaxdsge.use_cpu_cores() before anything else."
            ) from None
    size_thread_pool(count, several_hosts=jax.distributed.is_initialized())
    threadpoolctl.threadpool_limits(1, user_api="blas")
    return count


def is_main_process() -> bool:
    """Tell the process that writes files and prints from the others. Every process holds all results.

    Returns:
        True in process 0, and so in any program that runs alone.
    """
    return jax.process_index() == 0


def from_every_process(value: T) -> list[T]:
    """Each process's `value`, as a plain message holds it, in order and on every process."""
    message = encoded(value)
    longest = int(multihost_utils.process_allgather(np.asarray(len(message))).max())
    # Sizes are rounded up to a power of two, since each one is compiled.
    padded = np.frombuffer(message.ljust(1 << longest.bit_length()), np.uint8)
    return [decoded(row.tobytes()) for row in multihost_utils.process_allgather(padded)]


def map_members(function: Callable[..., Any], members: Any, shared: Any, *, lockstep: bool = True) -> Any:
    """`function(member, shared)` for each row of `members`, on all devices, as NumPy arrays on every host.

    `function` must be hashable, for it names the compiled program. Members that take unequal times are
    not `lockstep`: a CPU then runs them in turn, since under `vmap` all would wait for the slowest.
    """
    count, devices = len(jax.tree.leaves(members)[0]), jax.devices()
    if jax.process_count() == 1:
        devices = devices[:count]
    limit = (_CPU_CHUNK if lockstep else 1) if devices[0].platform == "cpu" else _ACCELERATOR_CHUNK
    chunks = -(-count // (len(devices) * limit))
    chunk = -(-count // (len(devices) * chunks))
    # Repeats fill the last chunk: a remainder would compile the density a second time.
    rows = np.resize(np.arange(count), len(devices) * chunks * chunk)
    members = jax.tree.map(lambda leaf: np.asarray(leaf)[rows], members)
    mesh = None
    if len(devices) > 1:
        mesh = Mesh(np.array(devices), ("members",))
        members = _placed(members, NamedSharding(mesh, PartitionSpec("members")))
        shared = _placed(shared, NamedSharding(mesh, PartitionSpec()))
    results = mapped(function, mesh, chunk, members, shared)
    if jax.process_count() > 1:
        results = multihost_utils.process_allgather(results, tiled=True)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)


def _placed(tree: Tree, sharding: NamedSharding) -> Tree:
    def place(leaf: jax.typing.ArrayLike) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    return jax.tree.map(place, tree)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def mapped(function: Callable[..., Any], mesh: Mesh | None, chunk: int, members: Any, shared: Any) -> Any:
    def on_device(members: Any, shared: Any) -> Any:
        return lax.map(
            lambda member: function(member, shared), members, batch_size=chunk if chunk > 1 else None
        )

    if mesh is None:
        return on_device(members, shared)
    split = PartitionSpec("members")
    specs = {"in_specs": (split, PartitionSpec()), "out_specs": split}
    return jax.shard_map(on_device, mesh=mesh, check_vma=False, **specs)(members, shared)  # type: ignore
