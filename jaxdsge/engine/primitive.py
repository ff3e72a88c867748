"""The engine's routines as an operation of JAX.

Each comes with the same function in plain JAX. That is what an accelerator runs, and what is differentiated
where the routine has no rule of its own. On a CPU it is otherwise never traced.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxdsge.engine import library
from jaxdsge.jax_tools import EitherArray, inner_product, jvp_of_moving

STATUS = ShapeDtypeStruct((), np.int32)


def floats(*shape: int) -> ShapeDtypeStruct:
    return ShapeDtypeStruct(shape, np.float64)


@dataclasses.dataclass(frozen=True, eq=False)
class Routine:
    """`name` is that of a routine in `native/routines.h`, and `plain` takes and gives the same arrays."""

    name: str
    plain: Callable[..., Sequence[Array]]
    results: Sequence[ShapeDtypeStruct]
    has_derivative: bool = dataclasses.field(default=True, kw_only=True)

    def __call__(self, *arguments: EitherArray, batch_axes: int = 0) -> Sequence[Array]:
        """The first `batch_axes` axes of every argument count the members of a batch."""
        if not library.in_use():
            return _plain(*arguments, routine=self, batch_axes=batch_axes)
        return _engine.bind(*arguments, routine=self, batch_axes=batch_axes)

    def __repr__(self) -> str:
        return self.name

    def leading_arguments(self) -> Sequence[np.ndarray] | None:
        """Those that only the engine takes, before the others. None if it cannot serve."""
        return ()

    def tangent_routine(self) -> "Routine | None":
        """From this routine's one argument, and a change in it, to the change in its one result."""
        return None

    def transposed_routine(self) -> "Routine":
        """Of a tangent routine: from the point, and the result's adjoint, to the argument's."""
        raise NotImplementedError


def differentiable_scalar(
    name: str, plain: Callable[..., Sequence[Array]], arguments: Sequence[EitherArray], moving: Sequence[int]
) -> Array:
    """The value of a routine that also gives a status and, on request, its gradient in the `moving` ones."""
    if not library.in_use():
        return plain(*arguments)[0]

    def plain_with_gradient(*given: Array) -> Sequence[Array]:
        found, gradient = jax.value_and_grad(lambda *a: tuple(plain(*a)), tuple(moving), has_aux=True)(*given)
        return *found, *gradient

    results = floats(), STATUS
    alone = Routine(name, plain, results)
    gradients = (floats(*np.shape(arguments[index])) for index in moving)
    with_gradient = Routine(name, plain_with_gradient, (*results, *gradients))

    def jvp(given: Sequence[Array], changes: Sequence[Array]) -> tuple[Array, Array]:
        value, _, *gradient = with_gradient(*given)
        pairs = zip(gradient, (changes[index] for index in moving), strict=True)
        moved = [(slope, change) for slope, change in pairs if not isinstance(change, SymbolicZero)]
        return value, inner_product([slope for slope, _ in moved], [change for _, change in moved])

    function = jax.custom_jvp(lambda *given: alone(*given)[0])
    function.defjvp(jvp, symbolic_zeros=True)
    return function(*arguments)


def _batch_shape(arguments: Sequence[Any], batch_axes: int) -> tuple[int, ...]:
    """An argument with a length of 1 along one of these axes serves all members."""
    return np.broadcast_shapes(*(np.shape(argument)[:batch_axes] for argument in arguments))


def _result_types(*arguments: Any, routine: Routine, batch_axes: int) -> list[jax.core.ShapedArray]:
    batch = _batch_shape(arguments, batch_axes)
    return [jax.core.ShapedArray((*batch, *result.shape), result.dtype) for result in routine.results]


def _plain(*arguments: Any, routine: Routine, batch_axes: int) -> list[Array]:
    if not batch_axes:
        found = routine.plain(*map(jnp.asarray, arguments))
        return [jnp.asarray(each, result.dtype) for each, result in zip(found, routine.results, strict=True)]
    (size,) = _batch_shape(arguments, 1)
    axes = tuple(0 if len(argument) == size else None for argument in arguments)
    members = (argument if axis == 0 else argument[0] for argument, axis in zip(arguments, axes, strict=True))
    return jax.vmap(functools.partial(_plain, routine=routine, batch_axes=batch_axes - 1), axes)(*members)


def _on_cpu(*arguments: Array, routine: Routine, batch_axes: int) -> Sequence[Array]:
    if (leading := routine.leading_arguments()) is None:
        return _plain(*arguments, routine=routine, batch_axes=batch_axes)
    operands = [np.expand_dims(array, tuple(range(batch_axes))) for array in leading]
    operands += [a if jnp.result_type(a).kind == "f" else a.astype(np.int32) for a in arguments]  # type: ignore[misc]
    results = _result_types(*arguments, routine=routine, batch_axes=batch_axes)
    call = jax.ffi.ffi_call(library.XLA_TARGET, results)
    return call(*operands, routine=routine.name, batch_axes=np.int64(batch_axes))


def _lowering(context: mlir.LoweringRuleContext, *operands: Any, **params: Any) -> Any:
    """An exported program must run where the engine is not installed."""
    is_exported = context.module_context.lowering_parameters.for_export
    return mlir.lower_fun(_plain if is_exported else _on_cpu)(context, *operands, **params)


def _eagerly(*arguments: Array, routine: Routine, batch_axes: int) -> Sequence[Array]:
    if jax.default_backend() != "cpu" or (leading := routine.leading_arguments()) is None:
        return _plain(*arguments, routine=routine, batch_axes=batch_axes)
    batch = _batch_shape(arguments, batch_axes)
    given = [
        np.broadcast_to(array, (*batch, *array.shape[batch_axes:])) for array in map(np.asarray, arguments)
    ]
    found = [np.empty((*batch, *result.shape), result.dtype) for result in routine.results]
    for member in np.ndindex(batch):
        results = library.run(routine.name, [*leading, *(array[member] for array in given)], routine.results)
        for table, result in zip(found, results, strict=True):
            table[member] = result
    return jax.device_put(found)


def _batched(
    arguments: Sequence[Array], axes: Sequence[int | None], *, routine: Routine, batch_axes: int
) -> tuple[Sequence[Array], list[int]]:
    moved = [
        jnp.expand_dims(argument, 0) if axis is None else jnp.moveaxis(argument, axis, 0)
        for argument, axis in zip(arguments, axes, strict=True)
    ]
    return _engine.bind(*moved, routine=routine, batch_axes=batch_axes + 1), [0] * len(routine.results)


def _jvp(
    arguments: Sequence[Array], changes: Sequence[Any], *, routine: Routine, batch_axes: int
) -> tuple[Sequence[Array], Sequence[Any]]:
    if routine.has_derivative and routine.tangent_routine() is None:
        plain = functools.partial(_plain, routine=routine, batch_axes=batch_axes)
        return jvp_of_moving(plain, arguments, changes)
    found = _engine.bind(*arguments, routine=routine, batch_axes=batch_axes)
    if not routine.has_derivative:
        return found, [ad.Zero(jax.typeof(each).to_tangent_aval()) for each in found]
    return found, _engine.bind(*arguments, *changes, routine=routine.tangent_routine(), batch_axes=batch_axes)


def _transposed(
    adjoints: Sequence[Any], point: Array, change: Any, *, routine: Routine, batch_axes: int
) -> list[Array | None]:
    adjoint = ad.instantiate_zeros(adjoints[0])
    (found,) = _engine.bind(point, adjoint, routine=routine.transposed_routine(), batch_axes=batch_axes)
    shared = [axis for axis in range(batch_axes) if change.aval.shape[axis] == 1]
    return [None, jnp.sum(found, shared, keepdims=True)]


_engine = Primitive("jaxdsge_engine")
_engine.multiple_results = True
_engine.def_impl(_eagerly)
_engine.def_abstract_eval(_result_types)
ad.primitive_jvps[_engine], ad.primitive_transposes[_engine] = _jvp, _transposed
batching.primitive_batchers[_engine] = _batched
mlir.register_lowering(_engine, mlir.lower_fun(_plain))
mlir.register_lowering(_engine, _lowering, platform="cpu")
