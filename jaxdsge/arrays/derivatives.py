"""Derivatives that are stated, or stopped, where the chain rule would not serve."""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.arrays.backend import on_numpy
from jaxdsge.arrays.dual import Dual, dual_in
from jaxdsge.arrays.standin import NeedsValueError, StandIn
from jaxdsge.lazy_jax import jax, lax

Nest = TypeVar("Nest")
Rule = TypeVar("Rule", bound=Callable[..., Any])
Solver = Callable[[Callable[[Nest], Nest], Nest], Nest]

_is_differentiating = contextvars.ContextVar("is_differentiating", default=False)


@contextlib.contextmanager
def differentiating() -> Iterator[None]:
    """Only within it need anyone look for duals."""
    token = _is_differentiating.set(True)
    try:
        yield
    finally:
        _is_differentiating.reset(token)


def moving_in(nest: Any) -> Dual | None:
    """The dual by which this nest is being differentiated on NumPy, if it is."""
    return dual_in(nest) if _is_differentiating.get() else None


def stop_gradient(nest: Nest) -> Nest:
    if not on_numpy():
        return lax.stop_gradient(nest)
    return tree.map(lambda leaf: leaf.without_derivative() if isinstance(leaf, StandIn) else leaf, nest)


def no_change(whole: Any) -> Any:
    """What a rule gives as the change of a whole number or a flag."""
    return np.zeros(np.shape(whole), float if on_numpy() else jax.dtypes.float0)


class custom_jvp(Generic[Nest]):
    """As `jax.custom_jvp`."""

    def __init__(self, function: Callable[..., Nest], nondiff_argnums: tuple[int, ...] = ()) -> None:
        functools.update_wrapper(self, function)
        self._function, self._fixed = function, nondiff_argnums

    def defjvp(self, rule: Rule, symbolic_zeros: bool = False) -> Rule:
        self._rule, self._symbolic_zeros = rule, symbolic_zeros
        return rule

    @functools.cached_property
    def _in_jax(self) -> Callable[..., Nest]:
        function = jax.custom_jvp(self._function, self._fixed)
        function.defjvp(self._rule, self._symbolic_zeros)
        return function

    def __call__(self, *arguments: Any) -> Nest:
        if not on_numpy():
            return self._in_jax(*arguments)
        moving = tuple(each for i, each in enumerate(arguments) if i not in self._fixed)
        if (dual := moving_in(moving)) is None:
            return self._function(*arguments)
        if self._symbolic_zeros:  # such a rule is written in JAX's own terms
            raise NeedsValueError(dual)
        return tree.map(dual.of, *self._rule(*(arguments[i] for i in self._fixed), *dual.parted(moving)))


def linear_solve(
    linear: Callable[[Nest], Nest], target: Nest, solve: Solver[Nest], transpose_solve: Solver[Nest]
) -> Nest:
    """As `lax.custom_linear_solve`."""
    if not on_numpy():
        return lax.custom_linear_solve(linear, target, solve, transpose_solve)
    if not _is_differentiating.get():
        return solve(linear, target)
    found = stop_gradient(solve(linear, stop_gradient(target)))
    gap = tree.map(operator.sub, target, linear(found))
    if (dual := dual_in(gap)) is None:
        return found
    values, changes = dual.parted(gap)
    if dual_in(values) is not None:  # a second derivative
        raise NeedsValueError(dual)
    return tree.map(dual.of, found, stop_gradient(solve(linear, changes)))
