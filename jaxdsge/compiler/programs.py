"""Programs that are compiled once, kept between processes, and called from any thread.

A program is found in one of two ways, and neither can go stale. A user's code is traced in every process,
and found by what it was traced to. The library's own code is found by its plain settings, without tracing.
Compilation goes on in the background until the program is first called.
"""

import collections
import concurrent.futures
import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.stages import Compiled, Lowered

from jaxdsge.compiler import kept
from jaxdsge.compiler.digest import digest
from jaxdsge.compiler.lanes import Lane
from jaxdsge.compiler.machine_code import Loaded, as_bytes, is_readable

Options = dict[str, Any]

# Kernels then run in turn on the caller's thread: handing small ones round a pool costs more than it gains.
# Products go to YNNPACK. XLA's own code for them takes ten times as long to compile, and Eigen's runs slower.
_ONE_THREAD: Options = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_use_fusion_emitters": False,  # the older ones compile a third sooner
}
_QUICK: Options = {"xla_backend_optimization_level": 0}
_MOST_IN_MEMORY = 64
_SHORT_WAIT = 0.2  # seconds
# Newer JAX passes large constants beside a program. One that is kept, and found by its text, must hold them.
_MOST_EMBEDDED = "jax_embedded_constants_max_bytes"

_in_memory: collections.OrderedDict[str, "Program"] = collections.OrderedDict()
_lock = threading.RLock()
_this_thread = threading.local()
_chores: set[Callable[[], None]] = set()
# How many programs this process has compiled, and loaded from the disk.
counts: collections.Counter[str] = collections.Counter()


class _Built(NamedTuple):
    compiled: Compiled | None  # None if it came from the disk
    content: bytes | None  # None if it cannot be saved


class Program:
    """A compiled function of arrays of fixed shapes."""

    def __init__(self, make: Callable[[], _Built], shapes: object = None) -> None:
        self._shapes = shapes
        self._by_lane: dict[Lane, Loaded] = {}
        worker = concurrent.futures.ThreadPoolExecutor(1)
        self._future = worker.submit(make)
        worker.shutdown(wait=False)

    @functools.cached_property
    def _built(self) -> _Built:
        while _chores and not concurrent.futures.wait([self._future], _SHORT_WAIT).done:
            with contextlib.suppress(KeyError):  # another thread has taken the last one
                _chores.pop()()
        return self._future.result()

    @functools.cached_property
    def compiled(self) -> Compiled | Loaded:
        return self._built.compiled or self.on(jax.local_devices()[0])

    @property
    def can_move(self) -> bool:
        """Whether it can run in a lane."""
        return self._built.content is not None

    def on(self, lane: Lane | None) -> Compiled | Loaded:
        """For arguments in this lane, or in JAX's own runtime."""
        if lane is None:
            return self.compiled
        if lane not in self._by_lane:
            assert self._built.content is not None
            self._by_lane[lane] = Loaded(self._built.content, lane)
        return self._by_lane[lane]

    @functools.cached_property
    def shapes(self) -> Any:
        """Of its results. They are known before it has been compiled."""
        return self.compiled.out_info if self._shapes is None else self._shapes

    def __call__(self, *arguments: object) -> Any:
        return self.compiled(*arguments)


def traced_program(function: Callable[..., Any], *arguments: object, quick: bool = False) -> Program:
    """`function`, which may hold a user's code, for arguments of these shapes.

    A `quick` program compiles about twice as soon and runs slower, which suits one that runs seldom.
    """
    lowered, options = _lowered(function, arguments), _options(quick)
    text = lowered.as_text()
    if "callback" in text:  # which says nothing of the Python function behind it
        return Program(lambda: _Built(_compile(lowered, options), None))
    name = digest(text, str(lowered.in_tree), str(lowered.out_tree), options)
    return _found(name, lambda: lowered, options)


def library_program(
    function: Callable[..., Any], settings: object, *arguments: object, quick: bool = False
) -> Program:
    """`function(settings, *arguments)`: a function of this library, and plain data that holds no code."""
    if not function.__module__.startswith("jaxdsge.") or "<" in function.__qualname__:
        raise TypeError("Only the library's own top-level functions are found by name. Use traced_program.")
    leaves, structure = jax.tree.flatten(arguments)
    shapes, options = [str(jax.typeof(leaf)) for leaf in leaves], _options(quick)
    name = digest(function.__module__, function.__qualname__, settings, structure, shapes, options)
    return _found(name, lambda: _lowered(functools.partial(function, settings), arguments), options)


def while_compiling(chore: Callable[[], None]) -> None:
    """Have `chore` done if Python comes to wait for the compiler. It may never be, so it only saves time."""
    _chores.add(chore)


def forget_programs() -> None:
    """Drop those in memory, as a new process would."""
    with _lock:
        _in_memory.clear()


def _lowered(function: Callable[..., Any], arguments: tuple[object, ...]) -> Lowered:
    def program(*arguments: object) -> object:
        return function(*arguments)

    with _lock:
        before = jax.config.values[_MOST_EMBEDDED]
        jax.config.update(_MOST_EMBEDDED, sys.maxsize)
        try:
            return jax.jit(program, keep_unused=True).lower(*arguments)
        finally:
            jax.config.update(_MOST_EMBEDDED, before)


def _found(name: str, lower: Callable[[], Lowered], options: Options) -> Program:
    with _lock:
        if name not in _in_memory:
            if (loaded := kept.load(name)) is not None and is_readable(loaded):
                counts["loaded"] += 1
                _in_memory[name] = Program(lambda: _Built(None, loaded))
            else:
                counts["compiled"] += 1
                lowered = lower()
                _in_memory[name] = Program(
                    functools.partial(_compiled, name, lowered, options), lowered.out_info
                )
        _in_memory.move_to_end(name)
        if len(_in_memory) > _MOST_IN_MEMORY:
            _in_memory.popitem(last=False)
        return _in_memory[name]


def _compiled(name: str, lowered: Lowered, options: Options) -> _Built:
    _this_thread.found_by_jax = False
    program = _compile(lowered, options)
    if _this_thread.found_by_jax:  # a program that came back from JAX's own cache cannot be saved again
        return _Built(program, None)
    if (content := as_bytes(program)) is not None:
        kept.save(name, content)
    return _Built(program, content)


def _note_event(event: str, **details: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _this_thread.found_by_jax = True


jax.monitoring.register_event_listener(_note_event)


def _options(quick: bool) -> Options:
    return _ONE_THREAD | (_QUICK if quick else {}) if jax.default_backend() == "cpu" else {}


def _compile(lowered: Lowered, options: Options) -> Compiled:
    try:
        return lowered.compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return lowered.compile({name: value for name, value in options.items() if _is_known(name)})


@functools.cache
def _is_known(option: str) -> bool:
    """Options come and go with XLA's releases. All of these only save time."""
    try:
        jax.jit(lambda: ()).lower().compile({option: (_ONE_THREAD | _QUICK)[option]})
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
