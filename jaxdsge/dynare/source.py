"""The text of a model file, and errors that point into it."""

import bisect
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jaxdsge.errors import ModelError
from jaxdsge.text import decoded

MAX_CHARACTERS = 5_000_000  # of one file, and of the text after macro expansion


class Line(NamedTuple):
    file: Path
    number: int
    text: str

    def error(self, message: str, column: int = 0) -> ModelError:
        first = max(0, column - 70)
        shown = "".join(c if c.isprintable() else " " for c in self.text[first : column + 40])
        caret = " " * (column - first) + "^"
        headline, *cause = message.split("\n", 1)  # the cause may be an error with a place of its own
        lines = [
            f"{self.file}, line {self.number}: {headline}",
            f"    {shown.rstrip()}",
            f"    {caret}",
            *cause,
        ]
        return ModelError("\n".join(lines))


def read_lines(path: Path) -> list[Line]:
    if not is_file(path):
        raise ModelError(f"There is no file {path}. Check the name and the folder.")
    with path.open("rb") as stream:
        raw = stream.read(MAX_CHARACTERS + 1)
    if len(raw) > MAX_CHARACTERS:
        raise ModelError(
            f"{path} has over {MAX_CHARACTERS:,} bytes, the limit. Keep data in a separate file."
        )
    text = decoded(raw)
    if "\0" in text:
        raise ModelError(f"{path} is not text. Save it as UTF-8.")
    rows = re.sub("[\ufeff\u200b]", "", text).split("\n")
    return [Line(path, number, row) for number, row in enumerate(rows, 1)]


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for the system
        return False


class Source:
    """The text after macro expansion. A position in it leads back to a file and a line."""

    def __init__(self, path: Path, lines: Sequence[Line]) -> None:
        self.path = path
        self._lines = lines or [Line(path, 1, "")]
        self._starts = [0, *itertools.accumulate(len(line.text) + 1 for line in self._lines[:-1])]
        self.text = "\n".join(line.text for line in self._lines)

    def line(self, position: int) -> Line:
        return self._lines[bisect.bisect_right(self._starts, position) - 1]

    def where(self, position: int) -> str:
        line = self.line(position)
        return f"line {line.number}" + ("" if line.file == self.path else f" of {line.file.name}")

    def error(self, position: int, message: str) -> ModelError:
        start = self._starts[bisect.bisect_right(self._starts, position) - 1]
        return self.line(position).error(message, position - start)
