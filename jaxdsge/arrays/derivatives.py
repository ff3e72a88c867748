"""What tells JAX how to differentiate. On NumPy there is only the value to compute."""

import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from jaxdsge.arrays import tree
from jaxdsge.arrays.backend import on_numpy
from jaxdsge.arrays.standin import StandIn
from jaxdsge.lazy_jax import jax, lax

Nest = TypeVar("Nest")
Rule = TypeVar("Rule", bound=Callable[..., Any])
Solver = Callable[[Callable[[Nest], Nest], Nest], Nest]


def stop_gradient(nest: Nest) -> Nest:
    if not on_numpy():
        return lax.stop_gradient(nest)
    return tree.map(lambda leaf: leaf.without_derivative() if isinstance(leaf, StandIn) else leaf, nest)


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
        return (self._function if on_numpy() else self._in_jax)(*arguments)


def linear_solve(
    linear: Callable[[Nest], Nest], target: Nest, solve: Solver[Nest], transpose_solve: Solver[Nest]
) -> Nest:
    """As `lax.custom_linear_solve`."""
    return (
        solve(linear, target)
        if on_numpy()
        else lax.custom_linear_solve(linear, target, solve, transpose_solve)
    )
