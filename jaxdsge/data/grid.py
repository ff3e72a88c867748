"""Rows of cells, as every format is first read, and how names are looked up in them."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from jaxdsge.data.numbers import readings, text_of

HEADER_ROWS = 100  # how far down the header may be


@dataclasses.dataclass
class Grid:
    origin: str
    rows: list[list[Any]]
    lines: Sequence[int]  # the number by which the user knows each row
    delimiter: str | None = None  # of a text file
    header: int | None = None  # its position, where the format fixes it
    dates_are_optional: bool = False  # a variable of a workspace may look like dates by chance

    @classmethod
    def of_columns(cls, origin: str, names: Sequence[Any], columns: Sequence[Sequence[Any]]) -> "Grid":
        rows = [list(names), *map(list, zip(*columns, strict=True))]
        return cls(origin, rows, range(len(rows)), header=0)


def simplified(name: Any) -> str:
    """A name without its letter case, spaces and punctuation between words."""
    return re.sub(r"[\s_.\-\"']+", "", unicodedata.normalize("NFKC", text_of(name)).casefold())


def find_header(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> tuple[int, int]:
    """How many of `names` the best row holds, and its position; with none, the row above the numbers."""
    wanted = {simplified(name) for name in names}
    top = rows[:HEADER_ROWS]
    scores = [len(wanted & {simplified(cell) for cell in row}) for row in top]
    numeric = [i for i, row in enumerate(top) if any(readings(cell) for cell in row)]
    if not any(scores):
        return 0, max(numeric[0] - 1, 0) if numeric else 0
    best, first = max(scores), scores.index(max(scores))
    # A title may repeat a name: take the last such row before the numbers begin.
    below = next((i for i in numeric if i > first), len(top))
    widths = {
        i: sum(bool(text_of(cell)) for cell in top[i]) for i in range(first, below) if scores[i] == best
    }
    return best, max(widths, key=lambda i: (widths[i], i))
