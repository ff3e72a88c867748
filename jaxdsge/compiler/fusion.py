"""Many small operations as one CPU kernel.

XLA otherwise compiles and schedules each apart, and wakes its thread pool to share them. The mark used here
is the one that it puts on its own small loops. Such a kernel can hold no product, long sum or library call.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# From float arrays to a sequence of them.
Function = Callable[..., Sequence[Array]]
Shapes = Sequence[tuple[int, ...]]
# The function of which a kernel is the derivative, and the positions of the arguments that move.
Origin = tuple[Function, tuple[int, ...]]


def marked(function: Function, *arguments: Array) -> Sequence[Array]:
    """For lowering rules. XLA fails unless `function` uses every argument and has several results."""
    hidden = jax.lax.optimization_barrier(arguments)  # a constant would be moved inside, and so go unused
    return set_xla_metadata(jax.jit(function)(*hidden), xla_cpu_small_call="true", inlineable="false")


def as_one_kernel(
    function: Function, arguments: Sequence[Array], shapes: Shapes, tangent_of: Origin | None = None
) -> Sequence[Array]:
    """`function(*arguments)`, whose results have these `shapes`. Derivatives and batches are fused too."""
    return _kernel.bind(*arguments, function=function, shapes=tuple(shapes), tangent_of=tangent_of)[:-1]


def _with_spare_result(function: Function) -> Function:
    """One more result, which uses every argument, as `marked` asks."""
    return lambda *arguments: [*function(*arguments), sum(jnp.ravel(a)[0] for a in arguments)]


def _at(function: Function, arguments: Sequence[Array], moving: Sequence[int]) -> Function:
    """`function` of the `moving` arguments alone."""

    def partly(*values: Array) -> Sequence[Array]:
        given = dict(zip(moving, values, strict=True))
        return list(function(*(given.get(i, argument) for i, argument in enumerate(arguments))))

    return partly


def _jvp(
    primals: Sequence[Array],
    tangents: Sequence[Array],
    *,
    function: Function,
    shapes: Shapes,
    tangent_of: Origin | None,
) -> tuple[Sequence[Array], Sequence[Array | ad.Zero]]:
    moving = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))

    def with_changes(function: Function, *arguments: Array) -> tuple[Sequence[Array], Sequence[Array]]:
        point, direction = arguments[: len(primals)], arguments[len(primals) :]
        return jax.jvp(_at(function, point, moving), [point[i] for i in moving], list(direction))

    arguments = [*primals, *(tangents[i] for i in moving)]
    if tangent_of is not None:
        return with_changes(_with_spare_result(function), *arguments)
    changes = as_one_kernel(lambda *a: with_changes(function, *a)[1], arguments, shapes, (function, moving))
    spare = jnp.zeros(())
    return [*as_one_kernel(function, primals, shapes), spare], [*changes, ad.Zero(jax.typeof(spare))]


def _transpose(
    cotangents: Sequence[Array], *arguments: Array, tangent_of: Origin, **_: object
) -> Sequence[Array | None]:
    """The function is computed again, which costs less than passing on each of its scalars."""
    function, moving = tangent_of
    primals, tangents = arguments[: -len(moving)], arguments[-len(moving) :]
    used = [i for i, cotangent in enumerate(cotangents[:-1]) if not isinstance(cotangent, ad.Zero)]
    if not used:
        return [None] * len(arguments)

    def chosen(*values: Array) -> list[Array]:
        results = function(*values)
        return [results[i] for i in used]

    def pull_back(*values: Array) -> Sequence[Array]:
        _, pull = jax.vjp(_at(chosen, values[: len(primals)], moving), *(values[i] for i in moving))
        return pull(list(values[len(primals) :]))

    shapes = [jnp.shape(primals[i]) for i in moving]
    found = as_one_kernel(pull_back, [*primals, *(cotangents[i] for i in used)], shapes)
    pairs = zip(tangents, found, strict=True)
    return [None] * len(primals) + [value if ad.is_undefined_primal(t) else None for t, value in pairs]


def _batch(
    arguments: Sequence[Array],
    axes: Sequence[int | None],
    *,
    function: Function,
    shapes: Shapes,
    tangent_of: Origin | None,
) -> tuple[Sequence[Array], Sequence[int | None]]:
    batched = jax.vmap(function, tuple(axes))
    size = next(a.shape[axis] for a, axis in zip(arguments, axes, strict=True) if axis is not None)
    if tangent_of:  # it stays in plain operations, which can still be transposed
        results = batched(*arguments)
    else:
        results = as_one_kernel(batched, arguments, [(size, *shape) for shape in shapes])
    return [*results, jnp.zeros(())], [0] * len(shapes) + [None]


def _plain(*arguments: Array, function: Function, **_: object) -> Sequence[Array]:
    return _with_spare_result(function)(*arguments)


def _fused(*arguments: Array, function: Function, **_: object) -> Sequence[Array]:
    return marked(_with_spare_result(function), *arguments)


_kernel = Primitive("jaxdsge_kernel")
_kernel.multiple_results = True
_kernel.def_impl(_plain)
_kernel.def_abstract_eval(lambda *_, shapes, **__: [jax.core.ShapedArray(s, float) for s in (*shapes, ())])
ad.primitive_jvps[_kernel], ad.primitive_transposes[_kernel] = _jvp, _transpose
batching.primitive_batchers[_kernel] = _batch
mlir.register_lowering(_kernel, mlir.lower_fun(_plain))
mlir.register_lowering(_kernel, mlir.lower_fun(_fused), platform="cpu")
