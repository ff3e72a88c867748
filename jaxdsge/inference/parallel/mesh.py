"""A function of JAX over many members, on all devices of all hosts."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")

# Members that one device evaluates at once. This is what bounds memory.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 64, 512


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
