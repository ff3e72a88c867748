"""NumPy's functions on all the members of a batch at once. A rule may decline with `NotImplemented`."""

import functools
import math
import string
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from jaxdsge.arrays.batched import RULES, Batched
from jaxdsge.arrays.standin import as_array, updated

Rule = Callable[..., Any]


def _rule(*functions: Callable[..., Any]) -> Callable[[Rule], Rule]:
    """The rule is told which of these `functions` was called."""

    def register(rule: Rule) -> Rule:
        RULES.update({function: functools.partial(rule, function) for function in functions})
        return rule

    return register


def _shifted(axes: Any) -> Any:
    """A member's axes, as those of all members."""
    return tuple(map(_shifted, axes)) if isinstance(axes, Sequence) else axes + (axes >= 0)


@_rule(np.shape, np.ndim, np.size, np.result_type, np.zeros_like, np.ones_like, np.iscomplexobj)
def _of_the_shape(function: Rule, batch: Batched, *arguments: Any, **options: Any) -> Any:
    alike = (
        np.broadcast_to(np.zeros((), x.dtype), x.shape) if isinstance(x, Batched) else x for x in arguments
    )
    return function(*alike, **options)


@_rule(np.full_like)
def _full_like(_: Rule, batch: Batched, array: Any, value: Any, dtype: Any = None) -> Any:
    return np.broadcast_to(as_array(value, dtype or array.dtype), array.shape)


@_rule(np.where, np.clip, np.nan_to_num, np.round, np.isneginf, np.isposinf, np.real, np.imag, np.copy)
def _elementwise(function: Rule, batch: Batched, *operands: Any, **options: Any) -> Any:
    if any(isinstance(option, Batched) for option in options.values()):
        return NotImplemented
    return batch.elementwise(function, *operands, **options)


@_rule(np.sum, np.prod, np.max, np.min, np.all, np.any, np.mean, np.std, np.var, np.nanstd, np.count_nonzero)
def _reduction(function: Rule, batch: Batched, array: Any, axis: Any = None, **options: Any) -> Any:
    if "where" in options:
        options["where"] = batch.aligned(options["where"], array.ndim)
    axes = _shifted(range(array.ndim) if axis is None else axis)
    return batch.of(function(batch.spread(array), axis=axes, **options))


@_rule(np.argmax, np.argmin, np.cumsum, np.cumprod)
def _along_or_flat(
    function: Rule, batch: Batched, array: Any, axis: int | None = None, **options: Any
) -> Any:
    members = array.ravel().members if axis is None else array.members
    return batch.of(function(members, axis=_shifted(axis or 0), **options))


@_rule(np.sort, np.argsort, np.expand_dims)
def _along(function: Rule, batch: Batched, array: Any, axis: Any = -1, **options: Any) -> Any:
    return batch.of(function(array.members, axis=_shifted(axis), **options))


@_rule(np.roll, np.repeat, np.take)
def _along_with(function: Rule, batch: Batched, array: Any, how: Any, axis: int | None = None) -> Any:
    if isinstance(how, Batched) or (axis is None and array.ndim != 1):
        return NotImplemented
    return batch.of(function(array.members, how, axis=_shifted(axis or 0)))


@_rule(np.take_along_axis)
def _take_along_axis(function: Rule, batch: Batched, array: Any, indices: Any, axis: int) -> Any:
    return batch.of(function(batch.spread(array), batch.spread(indices), _shifted(axis)))


@_rule(np.diff)
def _diff(function: Rule, batch: Batched, array: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    return NotImplemented if ends else batch.of(function(array.members, n, _shifted(axis)))


@_rule(np.split)
def _split(function: Rule, batch: Batched, array: Any, where: Any, axis: int = 0) -> Any:
    return list(map(batch.of, function(array.members, where, _shifted(axis))))


@_rule(np.concatenate, np.stack)
def _joined(function: Rule, batch: Batched, arrays: Sequence[Any], axis: int = 0, **options: Any) -> Any:
    return batch.of(function([batch.spread(array) for array in arrays], _shifted(axis), **options))


@_rule(np.append)
def _append(_: Rule, batch: Batched, array: Any, values: Any, axis: int | None = None) -> Any:
    both = [as_array(array), as_array(values)]
    return np.concatenate([x.ravel() for x in both] if axis is None else both, axis or 0)


@_rule(np.column_stack)
def _column_stack(_: Rule, batch: Batched, arrays: Sequence[Any]) -> Any:
    return np.concatenate([x[:, None] if x.ndim == 1 else x for x in map(as_array, arrays)], 1)


@_rule(np.reshape)
def _reshape(function: Rule, batch: Batched, array: Any, shape: Any) -> Any:
    shape = tuple(shape) if np.ndim(shape) else (shape,)
    rest = math.prod(length for length in shape if length != -1)
    return batch.of(
        function(array.members, (batch.count, *(array.size // rest if n == -1 else n for n in shape)))
    )


@_rule(np.ravel)
def _ravel(_: Rule, batch: Batched, array: Any) -> Any:
    return array.reshape(array.size)


@_rule(np.broadcast_to)
def _broadcast_to(function: Rule, batch: Batched, array: Any, shape: Any) -> Any:
    shape = tuple(shape) if np.ndim(shape) else (shape,)
    return batch.of(function(batch.aligned(array, len(shape)), (batch.count, *shape)))


@_rule(np.tile)
def _tile(function: Rule, batch: Batched, array: Any, repeats: Any) -> Any:
    repeats = tuple(repeats) if np.ndim(repeats) else (repeats,)
    return batch.of(function(batch.aligned(array, len(repeats)), repeats))


@_rule(np.transpose)
def _transpose(function: Rule, batch: Batched, array: Any, axes: Any = None) -> Any:
    axes = range(array.ndim)[::-1] if axes is None else [int(axis) for axis in axes]
    return batch.of(function(array.members, (0, *_shifted(axes))))


@_rule(np.swapaxes, np.moveaxis)
def _with_axes_moved(function: Rule, batch: Batched, array: Any, first: Any, second: Any) -> Any:
    return batch.of(function(array.members, _shifted(first), _shifted(second)))


@_rule(np.diagonal, np.trace)
def _diagonal(
    function: Rule, batch: Batched, array: Any, offset: int = 0, axis1: int = 0, axis2: int = 1
) -> Any:
    return batch.of(function(array.members, offset, _shifted(axis1), _shifted(axis2)))


@_rule(np.diag)
def _diag(_: Rule, batch: Batched, array: Any) -> Any:
    if array.ndim == 2:
        return np.diagonal(array)
    return updated(np.zeros((len(array),) * 2, array.dtype), np.diag_indices(len(array)), array)


@_rule(np.tril, np.triu)
def _triangle(function: Rule, batch: Batched, array: Any, k: int = 0) -> Any:
    return np.where(function(np.ones(array.shape[-2:], bool), k), array, np.zeros((), array.dtype))


@_rule(np.linalg.norm)
def _norm(
    function: Rule, batch: Batched, array: Any, ord: Any = None, axis: Any = None, **options: Any
) -> Any:
    if axis is None and ord is None and not options:
        array = array.ravel()
    return batch.of(
        function(array.members, ord, _shifted(range(array.ndim) if axis is None else axis), **options)
    )


@_rule(np.linalg.matrix_power)
def _on_last_axes(function: Rule, batch: Batched, array: Any, power: int) -> Any:
    return batch.of(function(array.members, power))


@_rule(np.outer)
def _outer(_: Rule, batch: Batched, a: Any, b: Any) -> Any:
    return as_array(a).ravel()[:, None] * as_array(b).ravel()


@_rule(np.matmul)
def _matmul(_: Rule, batch: Batched, a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    if not batch.holds(b) and b.ndim <= 2:  # one large product is faster than many small ones
        rows = a.members.reshape(math.prod(a.members.shape[:-1]), a.shape[-1])
        return batch.of((rows @ b).reshape(*a.members.shape[:-1], *b.shape[1:]))
    if b.ndim == 1:
        return b @ a.T if not batch.holds(a) and a.ndim <= 2 else (a @ b[:, None])[..., 0]
    if a.ndim == 1:
        return (a[None] @ b)[..., 0, :]
    return batch.elementwise(np.matmul, a, b)


@_rule(np.tensordot)
def _tensordot(_: Rule, batch: Batched, a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = as_array(a), as_array(b)
    pairs: Any = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    of_a, of_b = (
        [normalize_axis_index(i, x.ndim) for i in own] for own, x in zip(pairs, (a, b), strict=True)
    )
    a, b = np.moveaxis(a, of_a, range(-len(of_a), 0)), np.moveaxis(b, of_b, range(len(of_b)))
    left, summed, right = a.shape[: a.ndim - len(of_a)], math.prod(b.shape[: len(of_b)]), b.shape[len(of_b) :]
    return (a.reshape(math.prod(left), summed) @ b.reshape(summed, math.prod(right))).reshape((*left, *right))


@_rule(np.einsum)
def _einsum(function: Rule, batch: Batched, formula: str, *operands: Any, **options: Any) -> Any:
    if "->" not in formula:
        return NotImplemented
    letter = next(letter for letter in string.ascii_letters if letter not in formula)
    inputs, output = formula.split("->")
    marked = (letter * batch.holds(x) + own for own, x in zip(inputs.split(","), operands, strict=True))
    members = (x.members if batch.holds(x) else x for x in operands)
    return batch.of(function(f"{','.join(marked)}->{letter}{output}", *members, **options))
