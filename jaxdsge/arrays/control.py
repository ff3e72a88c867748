"""Loops, and the steps of a calculation: Python's own on NumPy, and compiled on JAX."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.arrays.backend import Array, on_numpy
from jaxdsge.arrays.batched import anywhere
from jaxdsge.arrays.standin import StandIn, as_array
from jaxdsge.lazy_jax import jax, lax

Found = TypeVar("Found")
State = TypeVar("State")


def step(*static: int) -> Callable[[Callable[..., Found]], Callable[..., Found]]:
    """`jax.jit` with these `static` arguments. On NumPy it is a plain call, in which NaN is no news."""

    def decorate(function: Callable[..., Found]) -> Callable[..., Found]:
        jitted = functools.cache(lambda: jax.jit(function, static_argnums=static))

        @functools.wraps(function)
        def call(*arguments: Any, **options: Any) -> Found:
            if not on_numpy():
                return jitted()(*arguments, **options)
            given = (each if i in static else _of_numpy(each) for i, each in enumerate(arguments))
            with np.errstate(all="ignore"):
                return function(*given, **_of_numpy(options))

        return call

    return decorate


def _of_numpy(nest: Any) -> Any:
    """Python's own numbers raise on 1/0, and JAX's arrays would compile their arithmetic."""
    leaves, structure = tree.flatten(nest)
    if all(isinstance(leaf, np.ndarray | np.generic | StandIn) for leaf in leaves):
        return nest
    return structure.unflatten([leaf if is_typed_key(leaf) else as_array(leaf) for leaf in leaves])


def is_typed_key(value: Any) -> bool:
    return isinstance(value, Array) and not isinstance(value.dtype, np.dtype)


def scan(
    advance: Callable[[State, Any], tuple[State, Any]],
    state: State,
    rows: Any = None,
    length: int | None = None,
    reverse: bool = False,
) -> tuple[State, Any]:
    """As `lax.scan`."""
    if not on_numpy():
        return lax.scan(advance, state, rows, length, reverse)
    state, (columns, structure) = _of_numpy(state), tree.flatten(_of_numpy(rows))
    length = len(columns[0]) if length is None else length
    if length == 0:  # only a step can tell the shapes of what it gives
        example = advance(state, structure.unflatten([np.zeros(x.shape[1:], x.dtype) for x in columns]))[1]
        return state, tree.map(lambda x: np.zeros((0, *np.shape(x)), as_array(x).dtype), example)
    found: list[Any] = [None] * length
    for i in reversed(range(length)) if reverse else range(length):
        state, found[i] = advance(state, structure.unflatten([column[i] for column in columns]))
    return state, tree.map(lambda *each: np.stack(each), *found)


def while_loop(goes_on: Callable[[State], Any], advance: Callable[[State], State], state: State) -> State:
    """As `lax.while_loop`. In a batch, members that have finished wait for the others."""
    if not on_numpy():
        return lax.while_loop(goes_on, advance, state)
    state = _of_numpy(state)
    while anywhere(active := goes_on(state)):
        later = _of_numpy(advance(state))
        state = (
            tree.map(functools.partial(np.where, active), later, state)
            if isinstance(active, StandIn)
            else later
        )
    return state


def fori_loop(first: Any, end: Any, advance: Callable[[Any, State], State], state: State) -> State:
    """As `lax.fori_loop`."""
    if not on_numpy():
        return lax.fori_loop(first, end, advance, state)
    return while_loop(lambda s: s[0] < end, lambda s: (s[0] + 1, advance(*s)), (first, state))[1]
