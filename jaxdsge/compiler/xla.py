"""Compiling a function for a loop in Python, which calls it again and again and from any thread."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import ShapeDtypeStruct
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxdsge.compiler.thread_runtimes import ThreadRuntime

# Kernels then run in turn on the caller's thread: handing small ones round a pool costs more than it gains.
# Products go to YNNPACK. XLA's own code for them takes ten times as long to compile, and Eigen's runs slower.
_ONE_THREAD: dict[str, Any] = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_use_fusion_emitters": False,  # the older ones compile a third sooner
}
_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0}
_unknown: set[str] = set()  # of those options, the ones that this XLA has refused


class Form(NamedTuple):
    """All of a nest of arrays that a program depends on."""

    structure: PyTreeDef
    shapes: tuple[ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, arrays: object) -> "Form":
        leaves, structure = jax.tree.flatten(arrays)
        kinds = map(jax.typeof, leaves)
        return cls(structure, tuple(ShapeDtypeStruct(k.shape, k.dtype, weak_type=k.weak_type) for k in kinds))


def compiled(function: Callable[..., Any], *arguments: object, quick: bool = False) -> Compiled:
    """`function` for arguments of these shapes. The caller keeps it.

    A `quick` program compiles about twice as soon and runs slower, which suits one that runs seldom.
    """
    return _compile(jax.jit(function).lower(*arguments), quick)


class Program:
    """As `compiled`, for arguments in any thread runtime, or with None in JAX's own."""

    def __init__(self, function: Callable[..., Any], *shapes: object) -> None:
        # Traced here and now, so that every runtime has the same code whichever thread asks for it.
        traced, self.results = jax.make_jaxpr(function, return_shape=True)(*shapes)

        @functools.wraps(function)
        def as_traced(*arguments: object) -> Any:
            found = jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *jax.tree.leaves(arguments))
            return jax.tree.unflatten(jax.tree.structure(self.results), found)

        self._jitted, self._shapes = jax.jit(as_traced), shapes
        self._by_runtime: dict[ThreadRuntime | None, Compiled] = {}
        self._copy: tuple[bytes, Any, Any] | None = None
        self._lock = threading.Lock()

    def on(self, runtime: ThreadRuntime | None) -> Compiled:
        if runtime not in self._by_runtime:
            with self._lock:
                self._by_runtime[runtime] = self._by_runtime.get(runtime) or self._made_for(runtime)
        return self._by_runtime[runtime]

    def _made_for(self, runtime: ThreadRuntime | None) -> Compiled:
        if runtime is None:
            return _compile(self._jitted.lower(*self._shapes), False)
        if self._copy is not None:
            return serialize_executable.deserialize_and_load(*self._copy, runtime.client, [runtime])
        place = jax.sharding.SingleDeviceSharding(runtime)
        lowered = self._jitted.lower(*jax.tree.map(lambda shape: shape.update(sharding=place), self._shapes))
        program = _compile(lowered, False)
        # Other runtimes compile for themselves what cannot be copied: a call back to Python, or code that may
        # have come from JAX's cache on disk, where they then find it too.
        if "callback" not in lowered.as_text() and not jax.config.values["jax_compilation_cache_dir"]:
            self._copy = serialize_executable.serialize(program)
        return program


def _compile(lowered: Lowered, quick: bool) -> Compiled:
    options = _ONE_THREAD | (_QUICK if quick else {}) if jax.default_backend() == "cpu" else {}

    def without_unknown() -> Compiled:
        return lowered.compile({name: value for name, value in options.items() if name not in _unknown})

    try:
        return without_unknown()
    except (jax.errors.JaxRuntimeError, ValueError):
        _unknown.update([name for name in options if not _is_known(name)])
        return without_unknown()


@functools.cache
def _is_known(option: str) -> bool:
    """Options come and go with XLA's releases. All of these only save time."""
    try:
        jax.jit(lambda: ()).lower().compile({option: (_ONE_THREAD | _QUICK)[option]})
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
