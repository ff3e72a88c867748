"""How doubling in time builds a sample from stretches."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.engine.packing import description

MOST_JOINS = 768
# Joining a stretch to the start costs less than half of any other join, so a pair must recur this often.
_LEAST_REPEATS = 3


class Join(NamedTuple):
    first: int
    second: int
    # For each occurrence of the join, which occurrences of its two parts it is made of.
    lefts: np.ndarray
    rights: np.ndarray


@tree.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class JoinPlan:
    """Stretch 0 is the start. Then come the kinds of single period, each a phase with a set of observed
    series, and then the joins of two earlier stretches. The last is the whole sample.
    """

    singles: tuple[np.ndarray, ...]  # the periods of each kind
    joins: tuple[Join, ...]

    @functools.cached_property
    def description(self) -> np.ndarray:
        """As `native/join_plan.cc` reads it."""
        joins = (part for join in self.joins for part in join)
        return description(len(self.singles), len(self.joins), *self.singles, *joins)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JoinPlan) and np.array_equal(self.description, other.description)

    def __hash__(self) -> int:
        return hash(self.description.tobytes())


def padded_length(length: int) -> int:
    """A multiple of 64, and for long samples at most a quarter more than `length`.

    A sample is filled up to it with empty periods, so that a longer one seldom needs another program.
    """
    unit = max(64, 2 ** (length.bit_length() - 3))
    return -(-length // unit) * unit


def plan_joins(
    phase: np.ndarray, observed: np.ndarray, presample: int, most: int | None = None
) -> JoinPlan | None:
    """None if it takes more than `most` joins: by default, so many that doubling could not pay."""
    most = min(len(phase) // 3, MOST_JOINS) if most is None else most
    kind_of = np.unique(np.column_stack([phase, observed]), axis=0, return_inverse=True)[1]
    if (kinds := kind_of.max() + 1) > most:
        return None
    singles, joins = tuple(np.flatnonzero(kind_of == kind) for kind in range(kinds)), list[Join]()
    # The sample as a sequence: each member's stretch, which occurrence of that it is, and its end.
    sequence = np.zeros((3, 1 + len(phase)), int)
    for index, periods in enumerate(singles, 1):
        sequence[:, 1 + periods] = np.full(len(periods), index), np.arange(len(periods)), 1 + periods
    while sequence.shape[1] > 1:
        lefts = _commonest_pair(sequence[0], sequence[2, :-1] != presample)
        # Once no pair recurs, each of the rest takes a join.
        if len(joins) + (sequence.shape[1] - 1 if len(lefts) == 1 else 1) > most:
            return None
        (first, second), occurrences, ends = sequence[:, [lefts, lefts + 1]]
        sequence[:, lefts] = np.full(len(lefts), 1 + kinds + len(joins)), np.arange(len(lefts)), ends[1]
        joins.append(Join(int(first[0]), int(second[0]), *occurrences))
        sequence = np.delete(sequence, lefts + 1, axis=1)
    return JoinPlan(singles, tuple(joins))


def _commonest_pair(members: np.ndarray, joinable: np.ndarray) -> np.ndarray:
    """Where the most frequent pair of neighbours begins, without overlap; if none recurs, the first pair.

    Joining these again and again (Larsson and Moffat's Re-Pair) doubles a run of like periods, and equally a
    pattern that repeats, such as the three months of a quarter.
    """
    pairs = np.where(joinable, members[:-1] << 32 | members[1:], -1)
    index = np.arange(len(pairs))
    run_start = np.maximum.accumulate(np.where(np.diff(pairs, prepend=-2) != 0, index, 0))
    usable = joinable & ((index - run_start) % 2 == 0)
    distinct, counts = np.unique(pairs[usable], return_counts=True)
    if counts.max(initial=0) < _LEAST_REPEATS:
        return np.array([0])
    return np.flatnonzero(usable & (pairs == distinct[np.argmax(counts)]))
