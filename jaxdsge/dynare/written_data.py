"""A file that writes its own datafile. Nothing is written here, so the copy on disk may be out of date."""

import re
from pathlib import Path

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.matlab.mat_files import mat_name

_WRITES = re.compile(r"(save|datatomfile|dynasave|xlswrite|csvwrite|dlmwrite|write(table|matrix|cell))\b")
_DRAWS = re.compile(r"^stoch_simul.*\bperiods\b|\b(extended_path|simult_?|randn?|\w+rnd)\b", re.DOTALL)


def check_written(file: ModFile, path: Path, at: int) -> None:
    """Refuse the file unless the copy has the same numbers, or is one random sample in place of another."""
    named, before = re.compile(rf"\b{re.escape(path.stem)}\b"), [s for s in file.to_run if s.start < at]
    writers = [s.start for s in before if _WRITES.match(s.text) and named.search(s.text)]
    saved = file.folder.saved.get(mat_name(path.name))
    if not writers and saved is None and path.stem.lower() not in file.folder.outdated:
        return
    at = writers[-1] if writers else at
    if saved and path.is_file() and _is_on_disk(file, saved, path):
        return
    if not path.is_file() or any(_DRAWS.search(statement.text) for statement in before):
        text = f"this would write the datafile anew; it is not written, and {path.name} is read as it is"
        return file.notes.append(Note(at, text, True))
    file.refuse(
        at,
        f"The datafile {path.name} would be written anew, and the copy on disk may hold other numbers. Move "
        "that code to a .m file and name it as the datafile, or remove it if the copy is up to date.",
    )


def _is_on_disk(file: ModFile, saved: dict[str, matlab.Value], path: Path) -> bool:
    try:
        held = matlab.read_mat(file.folder.read(path), str(path))
        pairs = [(matlab.numeric(saved[name]), matlab.numeric(held[name])) for name in file.observed]
    except (matlab.MatlabError, KeyError):
        return False
    return all(new.shape == old.shape and np.allclose(new, old, 1e-9, 1e-12, True) for new, old in pairs)
