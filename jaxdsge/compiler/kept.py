"""Compiled programs on disk. A file that is missing, damaged or cannot be written only costs time."""

import contextlib
import hashlib
import os
import uuid
from pathlib import Path

import jax
import numpy as np

from jaxdsge.cache import cache_folder

MAX_BYTES = 2**30
_CHECK = hashlib.sha256().digest_size


def _folder() -> Path | None:
    """None if the user has turned JAX's own cache off, or if others could put code there."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    folder = cache_folder() / "programs"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    is_private = not hasattr(os, "getuid") or (
        folder.stat().st_uid == os.getuid() and not folder.stat().st_mode & 0o022
    )
    return folder if is_private else None


def load(name: str) -> bytes | None:
    try:
        if (folder := _folder()) is None:
            return None
        content = (folder / name).read_bytes()
    except OSError:
        return None
    if content[:_CHECK] != _check(name, content[_CHECK:]):
        return None
    with contextlib.suppress(OSError):
        os.utime(folder / name)
    if b"lapack_" in content:
        # JAX finds LAPACK's routines when it first lowers a call of one, which a kept program skips.
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
    return content[_CHECK:]


def save(name: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        if (folder := _folder()) is None:
            return
        partial = folder / f"{uuid.uuid4().hex}.partial"
        partial.write_bytes(_check(name, content) + content)
        partial.replace(folder / name)
        _drop_least_used(folder)


def _check(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _drop_least_used(folder: Path) -> None:
    total = 0
    for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
        total += entry.stat().st_size
        if total > MAX_BYTES:
            os.unlink(entry)
