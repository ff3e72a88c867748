"""The steps of a calculation, each compiled apart and kept between processes.

A step that takes a model is found by the code that it traces to. One that takes only arrays and plain data
is found without tracing, so it outlives a change of the model's numbers. Under `jit`, `vmap` or `grad` a step
is an ordinary jitted function.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jax.extend import core
from jax.tree_util import PyTreeDef

from jaxdsge.compiler.digest import digest
from jaxdsge.compiler.programs import Program, library_program, traced_program
from jaxdsge.engine import library

Found = TypeVar("Found")

_functions: dict[str, Callable[..., Any]] = {}
_lock = threading.RLock()
with jax.core.eval_context(), core.take_current_trace() as _NO_TRANSFORMATION:
    pass


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Batch:
    """An argument whose arrays have a first axis of members. A step that is given one returns one.

    Members are computed `in_turn`, or else side by side so that they share the work on other arguments.
    """

    members: Any
    in_turn: bool = dataclasses.field(metadata={"static": True})
    quick: bool = dataclasses.field(metadata={"static": True})  # as for programs


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    value: object


class Step(Generic[Found]):
    """A function whose arguments are given by position. See `step`."""

    def __init__(self, function: Callable[..., Found], static: tuple[int, ...], runs_often: bool) -> None:
        self._runs_often = runs_often
        self._name, self._static = f"{function.__module__}.{function.__qualname__}", static
        self._jitted, _functions[self._name] = jax.jit(function, static_argnums=static), function
        functools.update_wrapper(self, function)  # type: ignore[arg-type]

    def __call__(self, *arguments: object) -> Found:
        if _is_tracing() and not any(isinstance(argument, Batch) for argument in arguments):
            return self._jitted(*arguments)
        leaves, structure = jax.tree.flatten(
            [_Static(argument) if i in self._static else argument for i, argument in enumerate(arguments)]
        )
        if _is_tracing():
            return _run((self._name, structure), *leaves)
        leaves = [leaf if hasattr(leaf, "shape") else np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        with _lock:
            program = _program((self._name, structure), shapes, self._runs_often, library.in_use())
        if any(isinstance(leaf, ShapeDtypeStruct) for leaf in leaves):
            return jax.tree.map(_shape_of, program.shapes)
        return program(*leaves)


def step(*static: int, runs_often: bool = False) -> Callable[[Callable[..., Found]], Step[Found]]:
    """As `jax.jit` with these `static` arguments, for a top-level function that makes no callback.

    A call on a single member is compiled without optimisation, unless the step `runs_often`.
    """
    return lambda function: Step(function, static, runs_often)


def begin_compiling(steps: Callable[..., object], *arguments: object) -> None:
    """Walk through `steps` on shapes alone, so that each is compiled while the next is traced."""
    if not _is_tracing():
        steps(*jax.tree.map(_shape_of, arguments))


def _is_tracing() -> bool:
    with core.take_current_trace() as trace:
        return trace is not _NO_TRANSFORMATION or jax.config.values["jax_disable_jit"]


def _shape_of(array: Array | ShapeDtypeStruct) -> ShapeDtypeStruct:
    return ShapeDtypeStruct(array.shape, array.dtype)


# The function's name, and the structure of its arguments with the static ones.
_Call = tuple[str, PyTreeDef]


@functools.lru_cache(maxsize=128)
def _program(
    call: _Call, shapes: tuple[tuple[tuple[int, ...], np.dtype], ...], runs_often: bool, _: bool
) -> Program:
    leaves = [ShapeDtypeStruct(*shape) for shape in shapes]
    quick = not runs_often and all(
        each.quick for each in jax.tree.unflatten(call[1], leaves) if isinstance(each, Batch)
    )
    try:
        digest(call)
    except TypeError:  # it holds a user's code
        return traced_program(functools.partial(_run, call), *leaves, quick=quick)
    return library_program(_run, call, *leaves, quick=quick)


def _run(call: _Call, *leaves: Array) -> Any:
    name, structure = call
    arguments = jax.tree.unflatten(structure, leaves)
    batches = {i: argument for i, argument in enumerate(arguments) if isinstance(argument, Batch)}
    arguments = [argument.value if isinstance(argument, _Static) else argument for argument in arguments]

    def of_member(member: dict[int, object]) -> Any:
        return _functions[name](*(member.get(i, argument) for i, argument in enumerate(arguments)))

    if not batches:
        return of_member({})
    first, members = batches[min(batches)], {i: batch.members for i, batch in batches.items()}
    found = lax.map(of_member, members) if first.in_turn else jax.vmap(of_member)(members)
    return dataclasses.replace(first, members=found)
