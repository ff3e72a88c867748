"""The project's folder: the only files that MATLAB code can reach, and only to read."""

import contextlib
import copy
import fnmatch
import os
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath

from jaxdsge.matlab.errors import MAX_FILE_BYTES, Code, MatlabError, UnsupportedError
from jaxdsge.matlab.parser import parse_program
from jaxdsge.matlab.tree import Program
from jaxdsge.matlab.values import Value
from jaxdsge.text import decoded


def in_any_case(path: Path) -> Path:
    """`path`, or failing that the one file that differs from it in letter case alone, as on Windows."""
    if os.path.lexists(path) or path.parent == path:
        return path
    parent = in_any_case(path.parent)
    try:
        names = [name for name in os.listdir(parent) if name.lower() == path.name.lower()]
    except (OSError, ValueError):
        names = []
    return parent / (names[0] if len(names) == 1 else path.name)


class Folder:
    """Files in `path`, in `others`, and below them.

    What has been looked up is kept, so code that is run again sees the same files, even after pickling.
    """

    def __init__(self, path: str | os.PathLike[str], *others: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.abspath(path))
        self._roots = [Path(os.path.realpath(root)) for root in (path, *others)]
        self._first_path = (self.path, *(Path(os.path.abspath(other)) for other in others))
        self.search_path = list(self._first_path)
        self.saved: dict[
            str, dict[str, Value]
        ] = {}  # what `save` would have written, by lower-case file name
        # By lower-case stem, with * for what is not known of it: why code that would write it was not run.
        self.outdated: dict[str, str] = {}
        self.path_is_whole = True  # no folder of the user's has been added that cannot be seen
        self._found: dict[tuple[str, tuple[Path, ...]], Path | None] = {}
        self._contents: dict[Path, bytes] = {}
        self._programs: dict[Path, Program] = {}

    def untouched(self) -> "Folder":
        """As it was before any code ran. What has been read is shared."""
        fresh = copy.copy(self)
        fresh.search_path, fresh.saved, fresh.outdated = list(self._first_path), {}, {}
        fresh.path_is_whole = True
        return fresh

    @contextlib.contextmanager
    def changed_to(self, folder: Path) -> Iterator[None]:
        """The first of `search_path` is MATLAB's current folder."""
        outer, self.search_path[0] = self.search_path[0], folder
        try:
            yield
        finally:
            self.search_path[0] = outer

    def holds(self, path: Path) -> bool:
        return any(Path(os.path.realpath(path)).is_relative_to(root) for root in self._roots)

    def resolve(self, name: str, start: Path | None = None) -> Path:
        if "\0" in name or len(name) > 1000:
            raise MatlabError("This is not the name of a file.")
        path = Path(os.path.normpath((start or self.search_path[0]) / name.replace("\\", "/")))
        if not (self.holds(path) and self.holds(path := in_any_case(path))):
            raise UnsupportedError(
                f"{name} is outside {self.path}, and MATLAB code may only read the project's folder. "
                "Copy it there."
            )
        return path

    def find(self, name: str, suffixes: Sequence[str] = ("",)) -> Path | None:
        for suffix in suffixes:
            if (key := (name + suffix, tuple(self.search_path))) not in self._found:
                starts = self.search_path[:1] if ".." in name else self.search_path
                paths = (self.resolve(name + suffix, start) for start in starts)
                self._found[key] = next(filter(os.path.isfile, paths), None)
            if self._found[key]:
                return self._found[key]
        return None

    def require(self, name: str, suffixes: Sequence[str] = ("",)) -> Path:
        if path := self.find(name, suffixes):
            return path
        raise MatlabError(f"There is no file {name} in {self.path}. Copy it there.")

    def why_outdated(self, name: str) -> str | None:
        stem = PurePath(name).stem.lower()
        return next((why for each, why in self.outdated.items() if fnmatch.fnmatchcase(stem, each)), None)

    def require_current(self, name: str) -> None:
        if why := self.why_outdated(name):
            raise UnsupportedError(f"{name} would have been written anew by now. {why}")

    def read(self, path: Path) -> bytes:
        """The content of a file that `find` gave."""
        if path not in self._contents:
            try:
                with path.open("rb") as file:
                    content = file.read(MAX_FILE_BYTES + 1)
            except OSError as error:
                raise MatlabError(f"Cannot read {path}: {error.strerror}.") from None
            if len(content) > MAX_FILE_BYTES:
                raise UnsupportedError(f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB.")
            self._contents[path] = content
        return self._contents[path]

    def program(self, path: Path) -> Program:
        if path not in self._programs:
            self._programs[path] = parse_program(Code(decoded(self.read(path)), str(path)))
        return self._programs[path]
