"""Files that appear whole or not at all, and HDF5 with a kind and a format version."""

import contextlib
import io
import json
import os
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from jaxdsge import __version__
from jaxdsge.errors import JaxdsgeError
from jaxdsge.store import checksums
from jaxdsge.store.paths import PathLike, as_path

FORMAT_VERSION = 5
MAX_ARRAY_BYTES = 2**36


@contextlib.contextmanager
def replacing(path: PathLike, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` once all of it is on the disk."""
    path = as_path(path).resolve()
    if path.exists() and not path.is_file():
        raise JaxdsgeError(f"{path} is not an ordinary file. Choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as stream:
        stream.write(content)


class _Forgiving(io.RawIOBase):
    """Keeps a failed write from HDF5, which can crash on closing a file that it could not write."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.file = io.FileIO(stream.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def readinto(self, buffer: Any) -> int | None:
        return self.file.readinto(buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.file.seek(offset, whence)

    def write(self, content: Any) -> int:
        rest = memoryview(content)
        try:
            while rest and self.error is None:
                rest = rest[self.file.write(rest) :]
        except OSError as error:
            self.error = error
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            self.file.truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size or 0


@contextlib.contextmanager
def _interrupt_afterwards() -> Iterator[None]:
    """Hold back a first Ctrl-C, which inside HDF5's calls to Python would be lost or crash it."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler))
    try:
        yield
    finally:
        if signal.signal(signal.SIGINT, signal.default_int_handler) is signal.default_int_handler:
            raise KeyboardInterrupt


@contextlib.contextmanager
def writing(path: PathLike, kind: str, scratch: Path | None = None) -> Iterator[h5py.File]:
    with _interrupt_afterwards(), replacing(path, scratch) as stream:
        target = _Forgiving(stream)
        try:
            with h5py.File(target, "w") as file:
                file.attrs.update(kind=kind, format_version=FORMAT_VERSION, jaxdsge_version=__version__)
                yield file
            target.write(checksums.ending_for(target.file, target.seek(0, os.SEEK_END)))
        finally:
            if target.error:
                raise target.error


@contextlib.contextmanager
def reading(path: PathLike, *kinds: str | None) -> Iterator[h5py.File]:
    """A file of one of these kinds, where None is another program's. Any damage is a `JaxdsgeError`."""
    path = as_path(path)
    if not path.is_file():
        raise JaxdsgeError(f"There is no file {path}. Check the name.")
    try:
        has_checksum = checksums.verified(path)
        with h5py.File(path, "r", locking=False) as file:
            kind, version = file.attrs.get("kind"), file.attrs.get("format_version")
            if kind not in kinds:
                found = f"a jaxdsge {kind}" if kind else "another program's data"
                raise JaxdsgeError(f"{path} holds {found}, not a {kinds[0]}. Check the name.")
            if kind and version not in range(1, FORMAT_VERSION + 1):
                raise JaxdsgeError(
                    f"{path} has format version {version}, but this jaxdsge reads up to {FORMAT_VERSION}. "
                    "Upgrade jaxdsge."
                )
            if kind and version >= 5 and not has_checksum:
                raise ValueError("its checksum is gone, as when another program writes to it")
            yield file
    except JaxdsgeError:
        raise
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise JaxdsgeError(
            f"Cannot read {path} as a {kinds[0]} ({error}). It is damaged or of another kind; restore it or "
            "make it again."
        ) from None


def read_array(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.external or dataset.is_virtual or dataset.nbytes > MAX_ARRAY_BYTES:
        raise ValueError(f"{dataset.name} lies in other files or exceeds {MAX_ARRAY_BYTES:,} bytes")
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr()[()], str)
    return np.asarray(dataset[()])


def write_array(group: h5py.Group, name: str, values: object) -> h5py.Dataset:
    values = np.asarray(values)
    if values.dtype.kind in "UO":
        return group.create_dataset(name, data=values.astype(str).astype(object), dtype=h5py.string_dtype())
    return group.create_dataset(name, data=values)


def write_arrays(group: h5py.Group, arrays: Mapping[str, object]) -> None:
    for name, values in arrays.items():
        write_array(group, name, values)


def read_arrays(group: h5py.Group) -> dict[str, np.ndarray]:
    return {name: read_array(item) for name, item in group.items() if isinstance(item, h5py.Dataset)}


def to_json(value: object) -> str:
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def read_json(group: h5py.Group, name: str) -> Any:
    return json.loads(read_array(group[name]).item())
