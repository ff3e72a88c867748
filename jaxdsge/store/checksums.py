"""A checksum for each array in a file.

HDF5's own Fletcher filter would not do: it takes no text, it keeps large arrays from being mapped into
memory, and it passes a chunk that is all zeros.
"""

import zlib

import h5py
import numpy as np

_ATTRIBUTE = "crc32"
_FIRST_VERSION = 5
_PIECE_BYTES = 2**24


def _checksum(dataset: h5py.Dataset, values: np.ndarray | None = None) -> int:
    """Of the attribute `about`, and then of the values: those that are given, or else a piece at a time."""
    total = zlib.crc32(dataset.attrs.get("about", "").encode())
    if h5py.check_string_dtype(dataset.dtype):
        return zlib.crc32(b"\0".join(np.asarray(dataset[()], object).flat), total)
    if values is not None or dataset.nbytes <= _PIECE_BYTES or dataset.ndim < 2:
        return zlib.crc32(np.ascontiguousarray(dataset[()] if values is None else values).data, total)
    step = max(_PIECE_BYTES // (dataset.nbytes // dataset.shape[0] // dataset.shape[1]), 1)
    for row in range(dataset.shape[0]):
        for first in range(0, dataset.shape[1], step):
            total = zlib.crc32(dataset[row, first : first + step].data, total)
    return total


def seal(group: h5py.Group) -> None:
    for item in group.values():
        if isinstance(item, h5py.Dataset):
            item.attrs[_ATTRIBUTE] = _checksum(item)
        else:
            seal(item)


def verify(dataset: h5py.Dataset, values: np.ndarray | None = None) -> None:
    if (saved := dataset.attrs.get(_ATTRIBUTE)) is None:
        if dataset.file.attrs.get("format_version", 0) >= _FIRST_VERSION:
            raise ValueError(f"{dataset.name.lstrip('/')} has lost its checksum")
    elif saved != _checksum(dataset, values):
        raise ValueError(f"{dataset.name.lstrip('/')} does not match its checksum")
