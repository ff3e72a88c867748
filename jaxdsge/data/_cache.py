"""Where downloads are kept, and writing that leaves a whole file or none."""

import os
import uuid
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("JAXDSGE_CACHE") or platformdirs.user_cache_dir("jaxdsge")).expanduser()


def write_atomically(path: Path, content: bytes) -> None:
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # a pipe or device is written to, not replaced
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)
