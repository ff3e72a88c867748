"""How a sample is cut into stretches of like periods for doubling in time."""

import itertools
from typing import NamedTuple

import numpy as np

MIN_PERIODS = 64  # a shorter sample does not repay the longer compilation
MAX_PIECES = 200  # each is a separate slice in the compiled program
# Costs in steps of the plain filter. That of a level stands for its compilation.
KIND_COST, JOIN_COST, PIECE_COST, LEVEL_COST = 5.0, 3.0, 2.2, 3.0


class Piece(NamedTuple):
    """2^level consecutive periods of one kind."""

    start: int
    level: int
    kind: int
    slot: int = 0  # at its own level


class Schedule(NamedTuple):
    """A kind is a phase with a set of observed series; kinds with longer pieces come first.

    Each kind's periods are laid out in slots, longest pieces first, so that joining neighbours again and
    again leaves every piece in a slot of its own.
    """

    phases: np.ndarray  # (kind,)
    observed: np.ndarray  # (kind, series)
    kinds: np.ndarray  # (time,)
    periods: np.ndarray  # (kind, slot), padded with repeats
    counted: tuple[np.ndarray, ...]  # for each level (kind, slot): 1 within a piece past the presample
    pieces: tuple[Piece, ...]  # in order of time
    presample: int


def plan(phase: np.ndarray, observed: np.ndarray, presample: int) -> Schedule | None:
    """The cheapest schedule, or None if the plain filter is cheaper."""
    length = len(phase)
    kinds, kind_of = np.unique(np.column_stack([phase, observed]), axis=0, return_inverse=True)
    edges = sorted({0, presample, length, *(np.flatnonzero(np.diff(kind_of)) + 1).tolist()})
    if length < MIN_PERIODS or len(edges) > MAX_PIECES:
        return None
    runs = [(start, stop, int(kind_of[start])) for start, stop in itertools.pairwise(edges)]
    pieces = min((_cut(runs, top) for top in range(1, length.bit_length())), key=_cost)
    if _cost(pieces) >= length or len(pieces) > MAX_PIECES:
        return None
    depths = _depths(pieces)
    order = sorted(depths, key=lambda kind: -depths[kind])
    periods: list[list[int]] = [[] for _ in order]
    placed = []
    for start, level, kind, _ in sorted(pieces, key=lambda piece: -piece.level):
        row = periods[order.index(kind)]
        placed.append(Piece(start, level, order.index(kind), len(row) // 2**level))
        row.extend(range(start, start + 2**level))
    counted = tuple(_counted(placed, level, presample) for level in range(depths[order[0]] + 1))
    padded = np.array([np.resize(row, counted[0].shape[1]) for row in periods])
    ranks = np.argsort(order)[kind_of]
    return Schedule(
        kinds[order, 0], kinds[order, 1:] > 0, ranks, padded, counted, tuple(sorted(placed)), presample
    )


def _cut(runs: list[tuple[int, int, int]], top: int) -> list[Piece]:
    """Pieces of at most 2^top periods; a run's short ones come first, while the covariance moves most."""
    pieces = []
    for start, stop, kind in runs:
        whole, rest = divmod(stop - start, 2**top)
        binary_digits = [level for level in range(top) if rest // 2**level % 2]
        for level in binary_digits + [top] * whole:
            pieces.append(Piece(start, level, kind))
            start += 2**level
    return pieces


def _depths(pieces: list[Piece]) -> dict[int, int]:
    return {piece.kind: piece.level for piece in sorted(pieces, key=lambda piece: piece.level)}


def _cost(pieces: list[Piece]) -> float:
    depths = _depths(pieces).values()
    return (
        KIND_COST * len(depths)
        + JOIN_COST * sum(depths)
        + PIECE_COST * len(pieces)
        + LEVEL_COST * max(depths)
    )


def _counted(pieces: list[Piece], level: int, presample: int) -> np.ndarray:
    widths = {piece: 2 ** (piece.level - level) for piece in pieces if piece.level >= level}
    spans = {piece: (piece.slot * width, (piece.slot + 1) * width) for piece, width in widths.items()}
    counted = np.zeros((max(p.kind for p in spans) + 1, max(stop for _, stop in spans.values())))
    for piece, (first, stop) in spans.items():
        counted[piece.kind, first:stop] = piece.start >= presample
    return counted
