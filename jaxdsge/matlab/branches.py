"""Branches on traced conditions: both are run, and their results are merged."""

import math
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, is_known, stop_gradient, xp
from jaxdsge.matlab.values import Cell, Scalar, Unknown, Value, is_empty, is_text, is_traced, objects, settled

Condition = bool | Array

_DIFFERENT = Unknown(
    "The size, type or text of this depends on an estimated parameter. Only its numbers may depend on one."
)


class _Copy(NamedTuple):
    number: Scalar  # held so that its id stays its own
    original: Scalar
    is_exact: bool  # otherwise it is NaN on some paths


class Branches:
    """Guards and merges values, and knows which traced numbers are mere copies of others."""

    def __init__(self) -> None:
        self._copies: dict[int, _Copy] = {}
        self._guarded: dict[tuple[int, int], tuple[Condition, Scalar]] = {}

    def original(self, number: Scalar, exactly: bool = True) -> Scalar:
        while (copy := self._copies.get(id(number))) and (copy.is_exact or not exactly):
            number = copy.original
        return number

    def _copy(self, number: Scalar, original: Scalar, is_exact: bool) -> Scalar:
        self._copies[id(number)] = _Copy(number, original, is_exact)
        return number

    def guarded(self, path: Condition, value: Value) -> Value:
        """`value`, with no derivative off `path`: sqrt(-1) in an idle branch must not spoil a gradient."""
        if path is True or not (isinstance(value, np.ndarray) and is_traced(value)):
            return value
        return objects((self._guard(path, self.original(number)) for number in value.flat), value.shape)

    def _guard(self, path: Condition, number: Scalar) -> Scalar:
        if is_known(number) or np.result_type(number) == np.bool_:
            return number
        if (key := (id(path), id(number))) not in self._guarded:
            guard = xp.where(path, number, stop_gradient(number))
            self._guarded[key] = path, self._copy(guard, number, True)
        return self._guarded[key][1]

    def merged(
        self, condition: Condition, chosen: dict[str, Value], other: dict[str, Value]
    ) -> dict[str, Value]:
        """The variables `chosen` where `condition` holds, and `other` elsewhere."""
        names = other | chosen
        return type(other)(
            {name: self._merge(condition, chosen.get(name), other.get(name)) for name in names}
        )

    def _merge(self, condition: Condition, chosen: Value | None, other: Value | None) -> Value:
        """Numbers that one side leaves unset or empty are NaN there."""
        if chosen is other and chosen is not None:
            return chosen
        if isinstance(chosen, dict) and isinstance(other, dict):
            return self.merged(condition, chosen, other)
        if isinstance(chosen, Cell) and isinstance(other, Cell) and chosen.items.shape == other.items.shape:
            pairs = zip(chosen.items.flat, other.items.flat, strict=True)
            return Cell(objects((self._merge(condition, *pair) for pair in pairs), chosen.items.shape))
        if isinstance(chosen, np.ndarray) and (other is None or is_empty(other)):
            other = np.full(chosen.shape, math.nan)
        elif isinstance(other, np.ndarray) and (chosen is None or is_empty(chosen)):
            chosen = np.full(other.shape, math.nan)
        if not (
            isinstance(chosen, np.ndarray) and isinstance(other, np.ndarray) and chosen.shape == other.shape
        ):
            return _DIFFERENT
        if is_text(chosen) or is_text(other):
            return chosen if chosen.tolist() == other.tolist() else _DIFFERENT
        pairs = zip(chosen.flat, other.flat, strict=True)
        return settled(objects((self._select(condition, *pair) for pair in pairs), chosen.shape))

    def _select(self, condition: Condition, chosen: Scalar, other: Scalar) -> Scalar:
        sides = self.original(chosen), self.original(other)
        known = [side for side in sides if is_known(side)]
        if sides[0] is sides[1] or (len(known) == 2 and np.array_equal(known[0], known[1], equal_nan=True)):
            return sides[0]
        selected = xp.where(condition, *sides)
        sources = [self.original(side, False) for side in sides if not (is_known(side) and math.isnan(side))]
        return self._copy(selected, sources[0], False) if sources[0] is sources[-1] else selected
