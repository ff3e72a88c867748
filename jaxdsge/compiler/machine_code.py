"""A compiled program as bytes and back: XLA's own format, after a line of JSON on its arguments and results.

JAX's `serialize_executable` would do this with pickle, which runs whatever a file tells it to.
"""

import ast
import json
import sys
from typing import Any

import jax
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.stages import Compiled
from jax.tree_util import PyTreeDef, default_registry
from jaxlib import xla_client

_CONTAINERS = {"tuple": tuple, "list": list, "dict": dict, "NoneType": type(None)}
_NOT_PLAIN = KeyError, SyntaxError, TypeError, ValueError


def as_bytes(program: Compiled) -> bytes | None:
    """None if it returns more than arrays in plain containers, or in this library's own."""
    results, structure = jax.tree.flatten(program.out_info)
    arguments = [jax.eval_shape(_plain, _type_of(leaf)) for leaf in jax.tree.leaves(program.in_avals)]
    try:
        if _rebuilt(nodes := _described(structure)) != structure:
            return None
        types = [[_words_of(leaf) for leaf in leaves] for leaves in (arguments, results)]
    except _NOT_PLAIN:
        return None
    executable: Any = program.runtime_executable()
    return json.dumps([nodes, *types]).encode() + b"\n" + executable.client.serialize_executable(executable)


def is_readable(content: bytes) -> bool:
    try:
        _rebuilt(json.loads(content.partition(b"\n")[0])[0])
    except _NOT_PLAIN:
        return False
    return True


class Loaded:
    """What `as_bytes` wrote, ready to be called on one device."""

    def __init__(self, content: bytes, device: Any) -> None:
        header, _, code = content.partition(b"\n")
        nodes, *types = json.loads(header)
        self._structure, self._device = _rebuilt(nodes), device
        self._arguments, self._results = (
            [jax.core.ShapedArray(tuple(shape), np.dtype(dtype)) for shape, dtype in each] for each in types
        )
        self._executable = device.client.deserialize_executable(code, xla_client.DeviceList((device,)))
        self._in_lane = device.client is not jax.local_devices()[0].client
        with jax.ensure_compile_time_eval():
            self._sharding = jax.device_put(np.zeros(()), device).sharding

    @property
    def out_info(self) -> Any:
        return jax.tree.unflatten(self._structure, map(_type_of, self._results))

    def __call__(self, *arguments: object) -> Any:
        given = zip(jax.tree.leaves(arguments), self._arguments, strict=True)
        found = self._executable.execute([self._placed(*each) for each in given])
        return jax.tree.unflatten(
            self._structure, found if self._in_lane else map(self._array, found, self._results)
        )

    def _placed(self, leaf: Any, wanted: jax.core.ShapedArray) -> Array:
        is_array = hasattr(leaf, "sharding")
        leaf = _plain(leaf) if is_array else np.asarray(leaf)
        if leaf.shape != wanted.shape or leaf.dtype != wanted.dtype:
            raise TypeError(f"The program was compiled for {wanted}, not for {jax.typeof(leaf)}.")
        return leaf if is_array and leaf.sharding == self._sharding else self._array(np.asarray(leaf), wanted)

    def _array(self, values: Any, kind: jax.core.ShapedArray) -> Array:
        """As `jax.device_put`, in a tenth of its time, and not tied to the device."""
        return xla_client.batched_device_put(kind, self._sharding, [values], [self._device], False)


def _plain(array: Array) -> Array:
    """XLA sees a random key as its bits."""
    return array if isinstance(array.dtype, np.dtype) else jax.random.key_data(array)


def _type_of(leaf: Any) -> ShapeDtypeStruct:
    return ShapeDtypeStruct(leaf.shape, leaf.dtype)


def _words_of(leaf: ShapeDtypeStruct) -> list[object]:
    return [leaf.shape, np.dtype(leaf.dtype).name]


def _described(structure: PyTreeDef) -> list[Any] | None:
    if (node := structure.node_data()) is None:
        return None
    return [node[0].__module__, node[0].__name__, repr(node[1]), list(map(_described, structure.children()))]


def _rebuilt(nodes: list[Any] | None) -> PyTreeDef:
    if nodes is None:
        return jax.tree.structure(0)
    module, name, fixed, children = nodes
    kind = vars(sys.modules[module])[name] if module.startswith("jaxdsge.") else _CONTAINERS[name]
    return PyTreeDef.from_node_data_and_children(
        default_registry, (kind, ast.literal_eval(fixed)), list(map(_rebuilt, children))
    )
