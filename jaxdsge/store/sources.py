"""The files that a run's model was made from, which are found again after a project is moved or copied."""

import contextlib
import os
from pathlib import Path
from typing import Any

_FILES = ("model", "durations")  # the entries of a source that are absolute paths, unless they name no file


def stored(source: dict[str, Any], run: Path) -> dict[str, Any]:
    """`source`, and the way from the run's folder to each of its files."""
    relative = {}
    for entry in (entry for entry in _FILES if os.path.isabs(source.get(entry, ""))):
        file = Path(source[entry])
        with contextlib.suppress(ValueError):  # on another of Windows's drives
            way = os.path.relpath(file.parent.resolve() / file.name, run.parent.resolve())
            relative[entry] = Path(way).as_posix()
    return {**source, "relative": relative} if relative else source


def located(saved: dict[str, Any], run: Path) -> dict[str, Any]:
    """The source with each file beside the run if it is there, else where it was."""
    source = {entry: value for entry, value in saved.items() if entry != "relative"}
    folder = run.resolve().parent
    for entry in (entry for entry in _FILES if entry in source):
        if way := saved.get("relative", {}).get(entry):
            places = [Path(os.path.normpath(folder / way))]
        else:
            places = _guesses(source[entry], folder)
        source[entry] = next((str(place) for place in places if place.is_file()), source[entry])
    return source


def _guesses(file: str, folder: Path) -> list[Path]:
    """Before format 5 a run knew only absolute paths. Their ends are tried beside its output tree."""
    parts = file.replace("\\", "/").split("/")
    if len(parts) < 2 or folder.parts[-5:-4] != ("output_data",) or len(folder.parents) < 6:
        return []
    root = folder.parents[4]
    if root.is_relative_to(Path(file).parent) and Path(file).is_file():
        return []
    return [base.joinpath(*parts[i:]) for i in range(1, len(parts)) for base in (root.parent, root)]
