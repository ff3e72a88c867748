"""What to do about a run that is already in the output tree."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from jaxdsge.errors import JaxdsgeError
from jaxdsge.store.fingerprint import listed
from jaxdsge.store.runs import Header, read_header


def saved_header(path: Path, resume: bool, differences: Callable[[Header], list[str]]) -> Header | None:
    """The run to continue or to open, or None to start one. Anything else is refused."""
    if not path.exists():
        if resume and path.name.startswith("posterior"):
            _refuse_neighbours(path, differences)
        return None
    header = read_header(path)
    if found := differences(header):
        raise JaxdsgeError(
            f"{'Cannot resume' if resume else 'Another run is saved as'} {path}: {listed(found)}. Undo the "
            "change, or start a new run: with --tag or --out to keep both, or with --overwrite."
        )
    if not header.finished and not resume:
        raise JaxdsgeError(
            f"{path} is unfinished. Continue it with --resume, or replace it with --overwrite."
        )
    return header


def _refuse_neighbours(path: Path, differences: Callable[[Header], list[str]]) -> None:
    """Other settings give another name, so a resume that finds nothing may have meant a run close by."""
    others = {}
    for other in sorted(path.parents[3].glob("*/estimate/raw/posterior*.h5")):
        with contextlib.suppress(JaxdsgeError):
            header = read_header(other)
            found = differences(header) or ["its name has other codes (a tag, or the data file's name)"]
            others[header.finished, len(found), other] = found
    if others:
        nearest = min(others)
        raise JaxdsgeError(
            f"Cannot resume: there is no {path.name}. The nearest run is {nearest[-1]}, but "
            f"{listed(others[nearest])}. Repeat that run's command, or leave out --resume to start a new one."
        )
