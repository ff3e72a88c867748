"""Reading draws that may be mapped from a file larger than the memory."""

import mmap

import numpy as np

_BYTES_AT_ONCE = 2**22


def copied(draws: np.ndarray) -> np.ndarray:
    """A copy of (chain, draw, ...) in memory, which leaves none of a mapped file's pages resident.

    One parameter's draws are spread over the whole file, so a plain copy would bring in all of it.
    """
    draws = np.asarray(draws)
    if (mapping := _read_only_mapping(draws)) is None:
        return np.array(draws, float, order="C")
    copy = np.empty(draws.shape)
    chains, length = (max(1, _BYTES_AT_ONCE // max(abs(stride), 1)) for stride in draws.strides[:2])
    for chain in range(0, draws.shape[0], chains):
        for first in range(0, draws.shape[1], length):
            part = slice(chain, chain + chains), slice(first, first + length)
            copy[part] = draws[part]
            mapping.madvise(mmap.MADV_DONTNEED)
    return copy


def _read_only_mapping(array: np.ndarray) -> mmap.mmap | None:
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    can_release = isinstance(owner, np.memmap) and owner.mode == "r" and hasattr(mmap, "MADV_DONTNEED")
    return owner.base if can_release and isinstance(owner.base, mmap.mmap) else None
