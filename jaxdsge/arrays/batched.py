"""An array for each member of a batch, which NumPy's functions treat as one member's.

A rule turns a function of members into the same function of all of them. A function without a rule is
called for each member in turn. The `members` may be batched themselves, at a lower level.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.arrays.standin import SEQUENCES, NeedsValueError, StandIn, as_array, outermost, taken, updated

# By NumPy's function. Each takes the outermost batch among the arguments, and then those.
RULES: dict[Any, Callable[..., Any]] = {}
_ALL, _BASIC = slice(None), frozenset({slice, int, type(None), type(...)})


class Batched(StandIn):
    __slots__ = ("level", "members")

    def __init__(self, members: Any, level: int) -> None:
        self.members, self.level = members, level

    @property
    def shape(self) -> tuple[int, ...]:
        return self.members.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.members.dtype

    @property
    def ndim(self) -> int:
        return self.members.ndim - 1

    @property
    def count(self) -> int:
        return self.members.shape[0]

    def __repr__(self) -> str:
        return f"Batched({self.count} of {self.shape})"

    def holds(self, value: object) -> bool:
        """Whether `value` differs between the members of this batch."""
        return isinstance(value, Batched) and value.level == self.level

    def of(self, members: Any) -> "Batched":
        return Batched(members, self.level)

    def spread(self, value: Any) -> Any:
        """`value` with a first axis of this batch's members."""
        value = as_array(value)
        return value.members if self.holds(value) else np.broadcast_to(value, (self.count, *value.shape))

    def aligned(self, value: Any, rank: int) -> Any:
        """`value` such that it broadcasts against the members of an array of this `rank`."""
        if not self.holds(value):
            return value
        missing = rank + 1 - value.members.ndim
        return value.members[(slice(None), *(None,) * missing)] if missing > 0 else value.members

    def elementwise(self, function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
        rank = max([np.ndim(x) if isinstance(x, SEQUENCES) else getattr(x, "ndim", 0) for x in operands])
        return Batched(function(*[self.aligned(each, rank) for each in operands], **options), self.level)

    def in_turn(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """`function`, called for one member after another."""
        leaves, structure = tree.flatten((arguments, options))
        found = []
        for i in range(self.count):
            own, named = structure.unflatten([x.members[i] if self.holds(x) else x for x in leaves])
            found.append(function(*own, **named))
        return tree.map(lambda *members: self.of(np.stack(members)), *found)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            raise NeedsValueError(self)
        outer: Any = outermost(*inputs, *options.values())
        if not isinstance(outer, Batched):
            return outer.__array_ufunc__(ufunc, method, *inputs, **options)
        if method == "__call__" and ufunc in RULES:
            return RULES[ufunc](outer, *inputs, **options)
        if method == "__call__" and ufunc.signature is None and ufunc.nout == 1:
            return outer.elementwise(ufunc, *inputs, **options)
        return outer.in_turn(getattr(ufunc, method), *inputs, **options)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        outer: Any = outermost(*arguments, *options.values())
        if not isinstance(outer, Batched):
            return outer.__array_function__(function, types, arguments, options)
        found = RULES[function](outer, *arguments, **options) if function in RULES else NotImplemented
        return outer.in_turn(function, *arguments, **options) if found is NotImplemented else found

    def astype(self, dtype: Any) -> "Batched":
        return self.of(self.members.astype(dtype))

    def without_derivative(self) -> "Batched":
        return self.of(self.members.without_derivative()) if isinstance(self.members, StandIn) else self

    def __getitem__(self, index: Any) -> Any:
        parts = index if type(index) is tuple else (index,)
        if _BASIC.issuperset(map(type, parts)):  # the commonest operation of all
            return Batched(self.members[_ALL, *parts], self.level)
        return taken(self, index)

    def taken(self, array: Any, index: tuple[Any, ...]) -> Any:
        if not any(map(self.holds, index)):
            if _picks_along_one_axis(index) and isinstance(array.members, np.ndarray):
                # An index would leave the axes out of order in memory, which slows all that follows.
                return self.of(array.members.take(index[-1], axis=len(index)))
            found = taken(array.members, (slice(None), *index))
            return self.of(np.moveaxis(found, ahead, 0) if (ahead := _axes_put_first(index)) else found)
        if (own := self._index_of_members(index, np.shape(array))) is None:
            return self.in_turn(taken, array, index)
        index, before, rank = own
        found = taken(self.spread(array), index)
        return self.of(np.moveaxis(found, range(1, 1 + rank), range(1 + before, 1 + before + rank)))

    def updated(self, array: Any, index: tuple[Any, ...], values: Any, combine: np.ufunc | None) -> Any:
        if not any(map(self.holds, index)) and not _axes_put_first(index):
            rank = taken(np.broadcast_to(0, np.shape(array)), index).ndim
            return self.of(
                updated(self.spread(array), (slice(None), *index), self.aligned(values, rank), combine)
            )
        own = self._index_of_members(index, np.shape(array)) if any(map(self.holds, index)) else None
        if own is None or (own[1] and own[2]):
            return self.in_turn(updated, array, index, values, combine)
        rank = own[2] + np.ndim(array) - sum(map(_is_array, index))
        return self.of(updated(self.spread(array), own[0], self.aligned(values, rank), combine))

    def _index_of_members(
        self, index: tuple[Any, ...], shape: tuple[int, ...]
    ) -> tuple[tuple[Any, ...], int, int] | None:
        """For an index with batched parts: the index into all members, how many axes a member's own index
        leaves before those that its arrays make, and the number of those. None if it is too unusual.
        """
        arrays = [i for i, part in enumerate(index) if _is_array(part)]
        if any(part is None or part is ... for part in index) or any(
            as_array(index[i]).dtype == bool for i in arrays
        ):
            return None
        rank = max(np.ndim(index[i]) for i in arrays)
        members = np.arange(self.count).reshape(-1, *[1] * rank)
        before = arrays[0] if arrays[-1] - arrays[0] < len(arrays) else 0
        return (members, *(self.aligned(part, rank) for part in index)), before, rank


def _is_array(part: object) -> bool:
    """Beside an array in an index, a number counts as one too."""
    return not (part is None or part is ... or isinstance(part, slice))


def _picks_along_one_axis(index: tuple[Any, ...]) -> bool:
    """As in `[:, :, positions]`."""
    if not index or not isinstance(index[-1], np.ndarray) or index[-1].dtype.kind != "i":
        return False
    return all(isinstance(part, slice) and part == slice(None) for part in index[:-1])


def _axes_put_first(index: tuple[Any, ...]) -> int:
    """Arrays that a slice parts in an index have their axes put first, even before that of the members."""
    arrays = [i for i, part in enumerate(index) if _is_array(part)]
    if len(arrays) < 2 or arrays[-1] - arrays[0] < len(arrays):
        return 0
    return max(1 if as_array(index[i]).dtype == bool else np.ndim(index[i]) for i in arrays)


def anywhere(flag: Any) -> bool:
    """Whether `flag` is true for any member of any batch."""
    while isinstance(flag, Batched):
        flag = flag.members
    return bool(np.any(flag))
