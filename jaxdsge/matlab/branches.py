"""Branches on traced conditions: both are run, and their results are merged."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer

from jaxdsge.matlab.values import Cell, Scalar, Unknown, Value, is_empty, is_text, is_traced, objects, settled

_DIFFERENT = Unknown(
    "The size, type or text of this depends on an estimated parameter. Only its numbers may depend on one."
)


class Path:
    """The condition under which the code now being run is reached."""

    def __init__(self, condition: bool | jax.Array = True) -> None:
        self.condition = condition
        self._guarded: dict[
            int, tuple[Scalar, Scalar]
        ] = {}  # by id; holding the original keeps its id its own

    def guard(self, value: Value) -> Value:
        """`value`, with no derivative off this path: sqrt(-1) in an idle branch must not spoil a gradient."""
        if self.condition is True or not (isinstance(value, np.ndarray) and is_traced(value)):
            return value
        return objects(map(self._guard, value.flat), value.shape)

    def _guard(self, number: Scalar) -> Scalar:
        if not isinstance(number, Tracer) or number.dtype == np.bool_:
            return number
        if id(number) not in self._guarded:
            self._guarded[id(number)] = number, jnp.where(self.condition, number, lax.stop_gradient(number))
        return self._guarded[id(number)][1]


def merged_variables(
    condition: bool | jax.Array, chosen: dict[str, Value], other: dict[str, Value]
) -> dict[str, Value]:
    return type(other)(
        {name: _merged(condition, chosen.get(name), other.get(name)) for name in other | chosen}
    )


def _merged(condition: bool | jax.Array, chosen: Value | None, other: Value | None) -> Value:
    """Numbers that one side leaves unset or empty are NaN there."""
    if chosen is other and chosen is not None:
        return chosen
    if isinstance(chosen, dict) and isinstance(other, dict):
        return merged_variables(condition, chosen, other)
    if isinstance(chosen, Cell) and isinstance(other, Cell) and chosen.items.shape == other.items.shape:
        pairs = zip(chosen.items.flat, other.items.flat, strict=True)
        return Cell(objects((_merged(condition, *pair) for pair in pairs), chosen.items.shape))
    if isinstance(chosen, np.ndarray) and (other is None or is_empty(other)):
        other = np.full(chosen.shape, math.nan)
    elif isinstance(other, np.ndarray) and (chosen is None or is_empty(chosen)):
        chosen = np.full(other.shape, math.nan)
    if not (isinstance(chosen, np.ndarray) and isinstance(other, np.ndarray) and chosen.shape == other.shape):
        return _DIFFERENT
    if is_text(chosen) or is_text(other):
        return chosen if chosen.tolist() == other.tolist() else _DIFFERENT
    pairs = zip(chosen.flat, other.flat, strict=True)
    return settled(objects((_selected(condition, *pair) for pair in pairs), chosen.shape))


def _selected(condition: bool | jax.Array, chosen: Scalar, other: Scalar) -> Scalar:
    is_known = not isinstance(chosen, Tracer) and not isinstance(other, Tracer)
    return (
        chosen if chosen is other or (is_known and chosen == other) else jnp.where(condition, chosen, other)
    )
