"""The derivatives of NumPy's functions. Where one has a kink, it is the same as JAX's."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import linalg
from jaxdsge.arrays.dual import CHAINS, RULES, Dual

Rule = Callable[..., Any]


def _share(operand: Any, other: Any, extreme: Any) -> Any:
    """Of the change in a maximum or a minimum. A tie is shared."""
    return (operand == extreme) / (1.0 + (other == extreme))


_EXTREME = lambda d, y, a, b: d * _share(a, b, y), lambda d, y, a, b: d * _share(b, a, y)

CHAINS.update(
    add=(lambda d, y, a, b: d, lambda d, y, a, b: d),
    subtract=(lambda d, y, a, b: d, lambda d, y, a, b: -d),
    multiply=(lambda d, y, a, b: d * b, lambda d, y, a, b: a * d),
    matmul=(lambda d, y, a, b: d @ b, lambda d, y, a, b: a @ d),
    divide=(lambda d, y, a, b: d / b, lambda d, y, a, b: d * (-y / b)),
    power=(
        lambda d, y, a, b: d * np.where(b == 0, 0.0, b * a ** (b - 1.0)),
        lambda d, y, a, b: d * (y * np.log(np.where(a == 0, 1.0, a))),
    ),
    maximum=_EXTREME,
    minimum=_EXTREME,
    negative=(lambda d, y, x: -d,),
    absolute=(lambda d, y, x: np.where(x >= 0, d, -d),),
    square=(lambda d, y, x: d * (2 * x),),
    sqrt=(lambda d, y, x: d * (0.5 / y),),
    exp=(lambda d, y, x: d * y,),
    expm1=(lambda d, y, x: d * (y + 1),),
    log=(lambda d, y, x: d / x,),
    log1p=(lambda d, y, x: d / (1 + x),),
    sign=(lambda d, y, x: 0.0,),
)


def _rule(*functions: Callable[..., Any]) -> Callable[[Rule], Rule]:
    """The rule is told which of these `functions` was called."""

    def register(rule: Rule) -> Rule:
        RULES.update({function: functools.partial(rule, function) for function in functions})
        return rule

    return register


@_rule(np.shape, np.ndim, np.size, np.result_type, np.zeros_like, np.ones_like, np.iscomplexobj)
@_rule(np.all, np.any, np.count_nonzero, np.argmax, np.argmin, np.argsort, np.isneginf, np.isposinf, np.round)
def _constant(function: Rule, dual: Dual, *arguments: Any, **options: Any) -> Any:
    return function(*map(dual.value_of, arguments), **options)


@_rule(np.full_like)
def _full_like(_: Rule, dual: Dual, array: Any, value: Any, dtype: Any = None) -> Any:
    return np.zeros_like(array, dtype) + value


@_rule(
    np.reshape, np.ravel, np.squeeze, np.expand_dims, np.broadcast_to, np.transpose, np.swapaxes, np.moveaxis
)
@_rule(np.tile, np.repeat, np.roll, np.take, np.take_along_axis, np.diag, np.diagonal, np.tril, np.triu)
@_rule(np.sum, np.mean, np.cumsum, np.trace, np.copy, np.real)
def _linear(function: Rule, dual: Dual, array: Dual, *how: Any, **options: Any) -> Any:
    return dual.of(function(array.value, *how, **options), function(array.change, *how, **options))


@_rule(np.split)
def _split(function: Rule, dual: Dual, array: Dual, *how: Any, **options: Any) -> Any:
    return list(map(dual.of, function(array.value, *how, **options), function(array.change, *how, **options)))


@_rule(np.concatenate, np.stack, np.column_stack)
def _joined(function: Rule, dual: Dual, arrays: Sequence[Any], *how: Any, **options: Any) -> Any:
    parts = dual.value_of, dual.change_of
    return dual.of(*(function(list(map(part, arrays)), *how, **options) for part in parts))


@_rule(np.append)
def _append(function: Rule, dual: Dual, array: Any, values: Any, axis: int | None = None) -> Any:
    return dual.of(*(function(part(array), part(values), axis) for part in (dual.value_of, dual.change_of)))


@_rule(np.where)
def _where(function: Rule, dual: Dual, condition: Any, a: Any, b: Any) -> Any:
    condition = dual.value_of(condition)
    return dual.of(*(function(condition, part(a), part(b)) for part in (dual.value_of, dual.change_of)))


@_rule(np.outer, np.einsum, np.tensordot, np.kron)
def _product(function: Rule, dual: Dual, *arguments: Any, **options: Any) -> Any:
    values = list(map(dual.value_of, arguments))
    first, *others = (
        function(*values[:i], factor.change, *values[i + 1 :], **options)
        for i, factor in enumerate(arguments)
        if dual.holds(factor)
    )
    return dual.of(function(*values, **options), sum(others, first))


@_rule(np.prod)
def _prod(function: Rule, dual: Dual, array: Dual, axis: Any = None) -> Any:
    is_zero = array.value == 0
    factors = np.where(is_zero, 1.0, array.value)
    others = function(factors, axis=axis, keepdims=True) / factors
    others = np.where(np.sum(is_zero, axis=axis, keepdims=True) > is_zero, 0.0, others)
    return dual.of(function(array.value, axis=axis), np.sum(array.change * others, axis=axis))


@_rule(np.max, np.min)
def _extreme(function: Rule, dual: Dual, array: Dual, axis: Any = None, **options: Any) -> Any:
    found = function(array.value, axis=axis, **options)
    top = function(array.value, axis=axis, **options | {"keepdims": True})
    reaches = (array.value == top) & options.get("where", True)
    shares = reaches / np.maximum(np.sum(reaches, axis=axis, keepdims=True), 1)
    return dual.of(found, np.sum(array.change * shares, axis=axis).reshape(found.shape))


@_rule(np.linalg.pinv)
def _pinv(_: Rule, dual: Dual, matrix: Any, **options: Any) -> Any:
    """At a constant rank (Golub and Pereyra 1973). Each term is linear in the matrix that changes."""
    fixed = dual.value_of(matrix)
    found = np.linalg.pinv(fixed, **options)
    left, right = np.eye(len(fixed)) - fixed @ found, np.eye(len(found)) - found @ fixed
    terms = found @ found.T @ matrix.T @ left + right @ matrix.T @ found.T @ found - found @ matrix @ found
    return dual.of(found, dual.change_of(terms))


@_rule(np.linalg.solve)
def _solve(_: Rule, dual: Dual, matrix: Any, target: Any) -> Any:
    fixed = dual.value_of(matrix)
    found = linalg.solve(fixed, dual.value_of(target))
    return dual.of(found, linalg.solve(fixed, dual.change_of(target - matrix @ found)))


@_rule(np.linalg.inv)
def _inverse(_: Rule, dual: Dual, matrix: Dual) -> Any:
    found = linalg.inv(matrix.value)
    return dual.of(found, -found @ matrix.change @ found)


@_rule(np.linalg.cholesky)
def _cholesky(_: Rule, dual: Dual, matrix: Dual) -> Any:
    root, size = linalg.cholesky(matrix.value), matrix.shape[-1]
    whiten = linalg.inv(root)
    return dual.of(root, root @ (whiten @ matrix.change @ whiten.mT * (np.tri(size) - np.eye(size) / 2)))
