"""`vmap`, on NumPy as on JAX."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import batch_rules, tree  # noqa: F401  (the rules register themselves)
from jaxdsge.arrays.backend import on_numpy
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.standin import NeedsValueError, as_array
from jaxdsge.lazy_jax import jax, lax

Axes = int | tuple[int | None, ...]

next_level = itertools.count(1).__next__


def vmap(function: Callable[..., Any], in_axes: Axes = 0, out_axes: Axes = 0) -> Callable[..., Any]:
    """As `jax.vmap`, with one axis for all arguments or results, or one for each.

    On NumPy, a function that needs a member's own value, as a Python `if` does, is run for each in turn.
    """

    def mapped(*arguments: Any) -> Any:
        if not on_numpy():
            return jax.vmap(function, in_axes, out_axes)(*arguments)
        level = next_level()
        members = _by_axis(
            lambda x, axis: Batched(np.moveaxis(as_array(x), axis, 0), level), arguments, in_axes
        )
        batch = next(x for x in tree.leaves(members) if isinstance(x, Batched) and x.level == level)
        try:
            found = function(*members)
        except NeedsValueError as error:
            if not batch.holds(error.stand_in):
                raise
            found = one_by_one(batch, function, members)
        return _by_axis(lambda x, axis: np.moveaxis(batch.spread(x), 0, axis), found, out_axes)

    return mapped


def one_by_one(batch: Batched, function: Callable[..., Any], members: tuple[Any, ...]) -> Any:
    """Right, but slow. The tests replace it, to see that no result of the library comes to this."""
    return batch.in_turn(function, *members)


def _by_axis(change: Callable[[Any, int], Any], nest: Any, axes: Axes | None) -> Any:
    if isinstance(axes, tuple):
        return tuple(_by_axis(change, part, axis) for part, axis in zip(nest, axes, strict=True))
    return nest if axes is None else tree.map(lambda leaf: change(leaf, axes), nest)


def in_turn(function: Callable[[Any], Any], members: Any, at_once: int = 1) -> Any:
    """As `lax.map`: `vmap` with the memory of one member, for functions that are large or loop unevenly.

    NumPy, on which each step is slow to start, takes `at_once` members together.
    """
    if not on_numpy():
        return lax.map(function, members)
    leaves, structure = tree.flatten(tree.map(as_array, members))
    if min(at_once, count := len(leaves[0])) > 1:
        chunks = ([leaf[first : first + at_once] for leaf in leaves] for first in range(0, count, at_once))
        found = [vmap(function)(structure.unflatten(chunk)) for chunk in chunks]
        return tree.map(lambda *each: np.concatenate(each), *found)
    found = [function(structure.unflatten(member)) for member in zip(*leaves, strict=True)]
    return tree.map(lambda *each: np.stack(each), *found)
