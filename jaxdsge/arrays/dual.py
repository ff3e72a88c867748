"""An array with its change in one direction, which NumPy's functions carry along by the chain rule."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.standin import NeedsValueError, StandIn, as_array, outermost, taken, updated

# By NumPy's function. Each takes the outermost dual among the arguments, and then those.
RULES: dict[Any, Callable[..., Any]] = {}
# By a ufunc's name, for each operand: from its change, the result and the operands, to the result's change.
CHAINS: dict[str, tuple[Callable[..., Any], ...]] = {}


class Dual(StandIn):
    """Only floats have a change. Many directions go at once if that is `Batched`, at a lower level."""

    __slots__ = ("change", "level", "value")

    def __init__(self, value: Any, change: Any, level: int) -> None:
        self.value, self.change, self.level = value, change, level

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def dtype(self) -> np.dtype:
        return self.value.dtype

    def __repr__(self) -> str:
        return f"Dual({self.value!r})"

    def holds(self, array: object) -> bool:
        return isinstance(array, Dual) and array.level == self.level

    def of(self, value: Any, change: Any) -> Any:
        value = as_array(value)
        if value.dtype.kind != "f":
            return value
        if isinstance(batch := outermost(value, change), Batched) and batch.level > self.level:
            return batch.of(self.of(batch.spread(value), batch.aligned(change, value.ndim)))
        change = as_array(change)
        return Dual(
            value, change if change.shape == value.shape else np.broadcast_to(change, value.shape), self.level
        )

    def value_of(self, array: Any) -> Any:
        if isinstance(array, Batched) and array.level > self.level:
            return array.of(self.value_of(array.members))
        return array.value if self.holds(array) else array

    def change_of(self, array: Any) -> Any:
        if isinstance(array, Batched) and array.level > self.level:
            return array.of(self.change_of(array.members))
        return array.change if self.holds(array) else np.zeros(np.shape(array))

    def parted(self, nest: Any) -> tuple[Any, Any]:
        """The values and the changes of a nest of arrays."""
        return tree.map(self.value_of, nest), tree.map(self.change_of, nest)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if not self.holds(outer := outermost(*inputs)):
            assert outer is not None
            return outer.__array_ufunc__(ufunc, method, *inputs, **options)
        if method != "__call__" or options:
            raise NeedsValueError(self)
        values = [self.value_of(each) for each in inputs]
        found = ufunc(*values)
        if found.dtype.kind in "biu":
            return found
        if ufunc.__name__ not in CHAINS or found.dtype.kind != "f":
            raise NeedsValueError(self)
        first, *others = (
            chain(each.change, found, *values)
            for chain, each in zip(CHAINS[ufunc.__name__], inputs, strict=True)
            if self.holds(each)
        )
        return self.of(found, sum(others, first))

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        outer: Any = outermost(*arguments, *options.values())
        if not self.holds(outer):
            return outer.__array_function__(function, types, arguments, options)
        if function not in RULES or any(map(self.holds, options.values())):
            raise NeedsValueError(self)
        return RULES[function](self, *arguments, **options)

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype).kind == "c":
            raise NeedsValueError(self)
        return self.of(self.value.astype(dtype), self.change)

    def taken(self, array: Any, index: tuple[Any, ...]) -> Any:
        return self.of(taken(array.value, index), taken(array.change, index))

    def updated(self, array: Any, index: tuple[Any, ...], values: Any, combine: np.ufunc | None) -> Any:
        if combine is np.multiply and not self.holds(values):
            return array * updated(np.ones(array.shape), index, values, combine)
        if combine not in (None, np.add):
            raise NeedsValueError(self)
        return self.of(
            *(updated(part(array), index, part(values), combine) for part in (self.value_of, self.change_of))
        )

    def without_derivative(self) -> Any:
        return self.value.without_derivative() if isinstance(self.value, StandIn) else self.value


def dual_in(nest: Any) -> Dual | None:
    """The outermost dual in a nest of arrays, or among the members of its batches."""
    found = None
    for leaf in tree.leaves(nest):
        while isinstance(leaf, Batched):
            leaf = leaf.members
        if isinstance(leaf, Dual) and (found is None or leaf.level > found.level):
            found = leaf
    return found
