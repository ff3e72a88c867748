"""Which filter a sample gets, and its plan as arrays of a few standard sizes.

Nothing here is a setting of the compiled program but those sizes. So a longer sample, other missing cells or
other dates nearly always fit the program that is already there.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.filters.linear_system import Indices

MIN_PERIODS = 64  # a shorter sample does not repay the longer compilation
LEAST_STRETCHES, MOST_STRETCHES = 48, 768
MOST_RUNS = 8


class Joins(NamedTuple):
    """How doubling in time builds the sample from stretches.

    Stretch 0 is the start. Then come the kinds of single period, each a phase with a set of observed series,
    and then the joins of two earlier stretches. The last is the whole sample.

    Each occurrence of a stretch has a row of two vectors, its mean and its score. Rows come in chunks of one
    stretch. Row 0 is the start's, and row 1 stays zero and fills the chunks.
    """

    first_join: Indices
    stretches: Indices  # how many there are
    parts: Indices  # (stretch, 2): the two that it joins, or a period of its kind
    chunks: Indices  # (stretch + 1,): where its chunks begin
    periods: Indices  # (chunk, row): of single periods; past the sample's end where a chunk is filled
    sources: Indices  # (chunk, 2, row, 2): the vectors that meet in a join, and those at its outer ends
    counted: Indices  # (chunk, row): 1 for an occurrence that ends after the presample
    users: Indices  # (chunk, row, 2): where each vector stands in `sources`
    rows: Indices  # (time,): each period's own
    from_start: (
        Indices  # (2, 2): the stretches, then their chunks, that end with the presample, and with the sample
    )
    warm_up: Indices  # the periods whose steps lead to the reference covariance


class Runs(NamedTuple):
    """For Chandrasekhar's recursions: (time, run), 1 where a run with the same observed series begins."""

    begins: Indices


class Schedule(NamedTuple):
    """`observed` is padded with empty periods past `length`. Without a `plan`, periods are taken in turn."""

    length: Indices
    observed: Indices
    plan: Joins | Runs | None


def padded_length(length: int) -> int:
    """A multiple of 64, and for long samples at most a quarter more than `length`."""
    unit = max(64, 2 ** (length.bit_length() - 3))
    return -(-length // unit) * unit


def schedule_of(
    phase: np.ndarray,
    observed: np.ndarray,
    presample: int,
    states: int,
    stationary: bool = False,
    room: int = 0,
) -> Schedule:
    """The cheapest for these periods. `stationary` says that the start is the first phase's own.

    Samples with the same `room`, a number of periods, are planned as if they were that long, and so alike.
    """
    (rows, series), plan = observed.shape, None
    if (length := max(rows, room)) >= MIN_PERIODS and states:
        size = series + states
        # Microseconds for a value and gradient: the calls of kernels, and their multiplications.
        step = 16 + (2.3 * size * states * (size + states) + 4 * series**2 * size) / 12e3
        join = 30 + states**3 / 400
        costs: list[tuple[float, Joins | Runs | None]] = [(length * step, None)]
        if joins := plan_joins(phase, observed, presample, states, int(length * step / join), length):
            costs.append((int(joins.stretches - joins.first_join) * join + length * states**2 / 400, joins))
        if stationary and not phase.any() and (runs := plan_runs(observed, length)):
            rank = series * runs.begins.shape[1]
            costs.append((length * (30 + (3 * size + 4 * rank) * size * (rank + 4) / 12e3), runs))
        plan = min(costs, key=lambda each: each[0])[1]
    return Schedule(np.asarray(rows), _padded(observed, padded_length(length)), plan)


def plan_runs(observed: np.ndarray, room: int = 0) -> Runs | None:
    """A run that begins in the last period needs no place, since no later covariance is wanted."""
    changes = np.any(observed[1:-1] != observed[:-2], axis=1)
    firsts = np.concatenate([[0], 1 + np.flatnonzero(changes)])
    if len(firsts) > MOST_RUNS:
        return None
    begins = np.zeros((padded_length(max(len(observed), room)), 2 ** (len(firsts) - 1).bit_length()))
    begins[firsts, np.arange(len(firsts))] = 1
    return Runs(begins)


class _Occurrences(NamedTuple):
    """Of one stretch. Those of a join have the numbers of their two parts' occurrences."""

    parts: tuple[int, int]
    ends: np.ndarray  # how many periods have passed
    joined: np.ndarray | None = None  # (2, occurrence)


def plan_joins(
    phase: np.ndarray,
    observed: np.ndarray,
    presample: int,
    states: int,
    most: int = MOST_STRETCHES,
    room: int = 0,
) -> Joins | None:
    """None if it takes more than `most` joins."""
    patterns = np.column_stack([phase, observed])
    _, examples, kind_of = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
    most = min(MOST_STRETCHES, 1 + len(examples) + most)
    if 2 * len(examples) >= most:
        return None
    stretches = [_Occurrences((0, 0), np.array([0]))]
    stretches += [_Occurrences((t, t), 1 + np.flatnonzero(kind_of == k)) for k, t in enumerate(examples)]
    # The sample as a sequence: each member's stretch, which occurrence of that it is, and its end.
    sequence = np.zeros((3, 1 + len(phase)), int)
    for index, (_, ends, _) in enumerate(stretches):
        sequence[:, ends] = np.full(len(ends), index), np.arange(len(ends)), ends
    presample_stretch = 0
    while sequence.shape[1] > 1:
        if len(stretches) == most:
            return None
        lefts = _commonest_pair(sequence[0], sequence[2, :-1] != presample)
        (first, second), joined, ends = sequence[:, [lefts, lefts + 1]]
        sequence[:, lefts] = np.full(len(lefts), len(stretches)), np.arange(len(lefts)), ends[1]
        stretches.append(_Occurrences((first[0], second[0]), ends[1], joined))
        sequence = np.delete(sequence, lefts + 1, axis=1)
        if sequence[2, 0] == presample:
            presample_stretch = sequence[0, 0]
    # The first period comes first, as it brings the variance of a wide start.
    warm_up = np.array([0, *[examples[np.argmax(np.bincount(kind_of))]] * 3])
    return _laid_out(stretches, presample_stretch, warm_up, 8 if states > 12 else 32, max(len(phase), room))


def _commonest_pair(members: np.ndarray, joinable: np.ndarray) -> np.ndarray:
    """Where the most frequent pair of neighbours begins, without overlap; if none repeats, the first pair.

    Joining these again and again (Larsson and Moffat's Re-Pair) doubles a run of like periods, and equally a
    pattern that repeats, such as the three months of a quarter.
    """
    pairs = np.where(joinable, members[:-1] * MOST_STRETCHES + members[1:], -1)
    index = np.arange(len(pairs))
    run_start = np.maximum.accumulate(np.where(np.diff(pairs, prepend=-2) != 0, index, 0))
    usable = joinable & ((index - run_start) % 2 == 0)
    distinct, counts = np.unique(pairs[usable], return_counts=True)
    if counts.max(initial=0) < 2:
        return np.array([0])
    return np.flatnonzero(usable & (pairs == distinct[np.argmax(counts)]))


def _laid_out(
    stretches: list[_Occurrences], presample_stretch: int, warm_up: np.ndarray, width: int, room: int
) -> Joins:
    length, presample = padded_length(room), stretches[presample_stretch].ends[0]
    capacity = LEAST_STRETCHES * 2 ** ((len(stretches) - 1) // LEAST_STRETCHES).bit_length()
    chunks = np.cumsum([0, *(-(-len(stretch.ends) // width) for stretch in stretches)])
    first_rows, size = chunks * width, capacity * width + 2 * length
    periods, rows, counted = np.full(size, length), np.ones(length, int), np.zeros(size)
    sources = np.full((size, 2, 2), 2)
    for first, (parts, ends, joined) in zip(first_rows, stretches, strict=False):
        own = first + np.arange(len(ends))
        counted[own] = ends > presample
        if joined is not None:
            left, right = 2 * (first_rows[list(parts), None] + joined)
            sources[own] = np.array([[right + 1, left], [right, left + 1]]).transpose(2, 0, 1)
        elif first:
            periods[own], rows[ends - 1] = ends - 1, own
    sources = sources.reshape(-1, width, 2, 2).swapaxes(1, 2)
    # A vector that nothing uses points to the start's chunk, whose derivatives stay zero.
    users = np.zeros(2 * size, int)
    users[sources.ravel()] = np.arange(sources.size)
    users[2:4] = 0
    ends = np.array([presample_stretch, len(stretches) - 1])
    return Joins(
        first_join=np.asarray(sum(stretch.joined is None for stretch in stretches)),
        stretches=np.asarray(len(stretches)),
        parts=_padded(np.array([stretch.parts for stretch in stretches]), capacity),
        chunks=_padded(chunks, capacity + 1),
        periods=periods.reshape(-1, width),
        sources=sources,
        counted=counted.reshape(-1, width),
        users=users.reshape(-1, width, 2),
        rows=rows,
        from_start=np.array([ends, chunks[ends]]),
        warm_up=warm_up,
    )


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))
