"""A checksum of a whole file, in a last line that HDF5 passes over.

HDF5's own Fletcher filter would not do. It takes no text, keeps large arrays from being mapped into memory,
and passes a chunk that is all zeros. And it comes too late: damaged text can keep HDF5 in a loop for ever.
"""

import functools
import io
import zlib
from pathlib import Path

_MARK = b"\njaxdsge crc32 "
_LENGTH = len(_MARK) + 8
_PIECE_BYTES = 2**24


def ending_for(file: io.FileIO, length: int) -> bytes:
    """What must follow the first `length` bytes of this file."""
    total = file.seek(0)
    while length > 0 and (piece := file.read(min(length, _PIECE_BYTES))):
        total, length = zlib.crc32(piece, total), length - len(piece)
    return _MARK + b"%08x" % total


def verified(path: Path) -> bool:
    """Whether the file has a checksum. One that does not match is a `ValueError`."""
    state = path.stat()
    # A command opens a run several times, and reads a large one through only once.
    check = _verified if state.st_size > _PIECE_BYTES else _verified.__wrapped__
    return check(path.resolve(), state.st_size, state.st_mtime_ns, state.st_ctime_ns)


@functools.lru_cache(maxsize=64)
def _verified(path: Path, *state: int) -> bool:
    with io.FileIO(path) as file:
        size = file.seek(0, io.SEEK_END)  # a running job may have replaced the file meanwhile
        file.seek(max(size - _LENGTH, 0))
        if not (ending := file.read()).startswith(_MARK):
            return False
        if ending != ending_for(file, size - _LENGTH):
            raise ValueError("it does not match its checksum")
    return True
