"""The engine's routines as an operation of JAX: its derivatives, batches and compiled forms."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxdsge.engine import library
from jaxdsge.engine.primitive import Routine, batch_shape, run_directly
from jaxdsge.jax_tools import jvp_of_moving


def _result_types(*arguments: Any, routine: Routine, batch_axes: int) -> list[jax.core.ShapedArray]:
    batch = batch_shape(arguments, batch_axes)
    return [jax.core.ShapedArray((*batch, *result.shape), result.dtype) for result in routine.results]


def plain(*arguments: Any, routine: Routine, batch_axes: int) -> list[Array]:
    if not batch_axes:
        found = routine.plain(*map(jnp.asarray, arguments))
        return [jnp.asarray(each, result.dtype) for each, result in zip(found, routine.results, strict=True)]
    (size,) = batch_shape(arguments, 1)
    axes = tuple(0 if len(argument) == size else None for argument in arguments)
    members = (argument if axis == 0 else argument[0] for argument, axis in zip(arguments, axes, strict=True))
    return jax.vmap(functools.partial(plain, routine=routine, batch_axes=batch_axes - 1), axes)(*members)


compiled = jax.jit(plain, static_argnames=("routine", "batch_axes"))


def _on_cpu(*arguments: Array, routine: Routine, batch_axes: int) -> Sequence[Array]:
    if (leading := routine.leading_arguments()) is None:
        return plain(*arguments, routine=routine, batch_axes=batch_axes)
    operands = [np.expand_dims(array, tuple(range(batch_axes))) for array in leading]
    operands += [a if jnp.result_type(a).kind == "f" else a.astype(np.int32) for a in arguments]  # type: ignore[misc]
    results = _result_types(*arguments, routine=routine, batch_axes=batch_axes)
    call = jax.ffi.ffi_call(library.XLA_TARGET, results)
    return call(*operands, routine=routine.name, batch_axes=np.int64(batch_axes))


def _lowering(context: mlir.LoweringRuleContext, *operands: Any, **params: Any) -> Any:
    """An exported program must run where the engine is not installed."""
    is_exported = context.module_context.lowering_parameters.for_export
    return mlir.lower_fun(plain if is_exported else _on_cpu)(context, *operands, **params)


def _eagerly(*arguments: Array, routine: Routine, batch_axes: int) -> Sequence[Array]:
    if jax.default_backend() != "cpu":
        return compiled(*arguments, routine=routine, batch_axes=batch_axes)
    return jax.device_put(run_directly(routine, arguments, batch_axes))


def _batched(
    arguments: Sequence[Array], axes: Sequence[int | None], *, routine: Routine, batch_axes: int
) -> tuple[Sequence[Array], list[int]]:
    moved = [
        jnp.expand_dims(argument, 0) if axis is None else jnp.moveaxis(argument, axis, 0)
        for argument, axis in zip(arguments, axes, strict=True)
    ]
    return engine.bind(*moved, routine=routine, batch_axes=batch_axes + 1), [0] * len(routine.results)


def _jvp(
    arguments: Sequence[Array], changes: Sequence[Any], *, routine: Routine, batch_axes: int
) -> tuple[Sequence[Array], Sequence[Any]]:
    if routine.has_derivative and routine.tangent_routine() is None:
        function = functools.partial(plain, routine=routine, batch_axes=batch_axes)
        return jvp_of_moving(function, arguments, changes)
    found = engine.bind(*arguments, routine=routine, batch_axes=batch_axes)
    if not routine.has_derivative:
        return found, [ad.Zero(jax.typeof(each).to_tangent_aval()) for each in found]
    return found, engine.bind(*arguments, *changes, routine=routine.tangent_routine(), batch_axes=batch_axes)


def _transposed(
    adjoints: Sequence[Any], point: Array, change: Any, *, routine: Routine, batch_axes: int
) -> list[Array | None]:
    adjoint = ad.instantiate_zeros(adjoints[0])
    (found,) = engine.bind(point, adjoint, routine=routine.transposed_routine(), batch_axes=batch_axes)
    shared = [axis for axis in range(batch_axes) if change.aval.shape[axis] == 1]
    return [None, jnp.sum(found, shared, keepdims=True)]


engine = Primitive("jaxdsge_engine")
engine.multiple_results = True
engine.def_impl(_eagerly)
engine.def_abstract_eval(_result_types)
ad.primitive_jvps[engine], ad.primitive_transposes[engine] = _jvp, _transposed
batching.primitive_batchers[engine] = _batched
mlir.register_lowering(engine, mlir.lower_fun(plain))
mlir.register_lowering(engine, _lowering, platform="cpu")
