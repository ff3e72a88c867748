"""A file that writes its own datafile. Nothing is written here, so the copy on disk may be out of date."""

import re
from pathlib import Path

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare.reader import ModFile
from jaxdsge.matlab.mat_files import mat_name

_WRITES = re.compile(r"(save|datatomfile|dynasave|xlswrite|csvwrite|dlmwrite|write(table|matrix|cell))\b")


def why_outdated(file: ModFile, path: Path, at: int) -> str | None:
    """None if the file leaves its datafile alone, or the copy is known to have the same numbers."""
    named, before = re.compile(rf"\b{re.escape(path.stem)}\b"), [s for s in file.to_run if s.start < at]
    writers = [s.start for s in before if _WRITES.match(s.text) and named.search(s.text)]
    saved = file.folder.saved.get(mat_name(path.name))
    if not writers and saved is None and not file.folder.why_outdated(path.name):
        return None
    at = writers[-1] if writers else at
    if saved and path.is_file() and _is_on_disk(file, saved, path):
        return None
    why = f"The datafile {path.name} would be written anew in {file.source.where(at)}, which is not done here"
    if not path.is_file():
        return f"{why}. Name other data with --data FILE or load_data; `jaxdsge simulate` writes a sample."
    return (
        f"{why}, and the copy on disk may hold other numbers. To use that copy or other data, name them with "
        "--data FILE or load_data."
    )


def _is_on_disk(file: ModFile, saved: dict[str, matlab.Value], path: Path) -> bool:
    try:
        held = matlab.read_mat(file.folder.read(path), str(path))
        pairs = [(matlab.numeric(saved[name]), matlab.numeric(held[name])) for name in file.observed]
    except (matlab.MatlabError, KeyError):
        return False
    return all(new.shape == old.shape and np.allclose(new, old, 1e-9, 1e-12, True) for new, old in pairs)
