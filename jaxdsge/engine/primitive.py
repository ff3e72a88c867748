"""The engine's routines, for array code on NumPy and on JAX alike.

Each comes with the same function in plain array code. That is what an accelerator runs, and what is
differentiated where the routine has no rule of its own. On a CPU it is otherwise never run.
"""

import dataclasses
import importlib
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, Shape, custom_jvp, on_numpy, vmap
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.derivatives import moving_in
from jaxdsge.arrays.dual import Dual
from jaxdsge.arrays.standin import NeedsValueError, as_array, outermost
from jaxdsge.engine import library
from jaxdsge.jax_tools import EitherArray, inner_product, is_moving
from jaxdsge.lazy_jax import jax

STATUS = Shape((), np.int32)


def floats(*shape: int) -> Shape:
    return Shape(shape, np.float64)


@dataclasses.dataclass(frozen=True, eq=False)
class Routine:
    """`name` is that of a routine in `native/routines.h`, and `plain` takes and gives the same arrays."""

    name: str
    plain: Callable[..., Sequence[Array]]
    results: Sequence[Shape]
    has_derivative: bool = dataclasses.field(default=True, kw_only=True)
    # A routine from the arguments, and then their changes, to the results' changes. On NumPy it spares a
    # derivative the plain loop, which would take Python's time for each period.
    changes_by: str | None = dataclasses.field(default=None, kw_only=True)

    def __call__(self, *arguments: EitherArray, batch_axes: int = 0) -> Sequence[Array]:
        """The first `batch_axes` axes of every argument count the members of a batch."""
        if on_numpy():
            if (dual := moving_in(arguments)) is not None:
                return _with_changes(self, dual, arguments, batch_axes)
            return run_directly(self, arguments, batch_axes)
        if not library.in_use():
            return _in_jax().plain(*arguments, routine=self, batch_axes=batch_axes)
        return _in_jax().engine.bind(*arguments, routine=self, batch_axes=batch_axes)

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
        moved = [(slope, change) for slope, change in pairs if is_moving(change)]
        return value, inner_product([slope for slope, _ in moved], [change for _, change in moved])

    function = custom_jvp(lambda *given: alone(*given)[0])
    function.defjvp(jvp, symbolic_zeros=True)
    return function(*arguments)


def run_directly(routine: Routine, arguments: Sequence[Any], batch_axes: int) -> Sequence[Any]:
    """On NumPy's arrays, with all the members of any batches in one call of the engine."""
    if isinstance(batch := outermost(*arguments), Batched):
        members = [each.members if batch.holds(each) else as_array(each)[None] for each in arguments]
        return list(map(batch.of, run_directly(routine, members, batch_axes + 1)))
    arrays, leading = list(map(np.asarray, arguments)), routine.leading_arguments()
    if leading is None:
        return list(map(np.asarray, _in_jax().compiled(*arrays, routine=routine, batch_axes=batch_axes)))
    if not batch_axes:
        return library.run(routine.name, [*leading, *arrays], routine.results)
    given = [*(array[(None,) * batch_axes] for array in leading), *arrays]
    return library.run_each(routine.name, given, routine.results, batch_shape(arrays, batch_axes))


def _with_changes(routine: Routine, dual: Dual, arguments: Sequence[Any], batch_axes: int) -> Sequence[Any]:
    """On NumPy, where some arguments carry a derivative."""
    values, changes = dual.parted(arguments)
    if not routine.has_derivative:
        return routine(*values, batch_axes=batch_axes)
    tangent = routine.tangent_routine()
    if tangent is None and routine.leading_arguments() is None:
        raise NeedsValueError(dual)
    if routine.changes_by is not None and moving_in(values) is None:
        tangent = dataclasses.replace(routine, name=routine.changes_by, changes_by=None)
    if tangent is not None:
        changed = tangent(*values, *changes, batch_axes=batch_axes)
        return list(map(dual.of, routine(*values, batch_axes=batch_axes), changed))
    plain, shape = routine.plain, batch_shape(arguments, batch_axes)
    for _ in shape:
        plain = vmap(plain)
    found = plain(*(np.broadcast_to(x, (*shape, *x.shape[batch_axes:])) for x in map(as_array, arguments)))
    return [as_array(each, result.dtype) for each, result in zip(found, routine.results, strict=True)]


def batch_shape(arguments: Sequence[Any], batch_axes: int) -> tuple[int, ...]:
    """An argument with a length of 1 along one of these axes serves all members."""
    return np.broadcast_shapes(*(np.shape(argument)[:batch_axes] for argument in arguments))


def _in_jax() -> ModuleType:
    return importlib.import_module("jaxdsge.engine.lowering")
