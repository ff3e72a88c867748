"""The first line of a file from `write_data`, which says what has been done to its data already."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote, unquote

from jaxdsge.data.grid import HEADER_ROWS, Grid
from jaxdsge.errors import DataError

_START = "# jaxdsge data"
_FINISHED = " in model units"
_FORM = re.compile(rf"{_START}({_FINISHED})? \(format [12]\)(?: first_row=(\d{{1,9}}))?((?: mean:\S+=\S+)*)")


class Heading(NamedTuple):
    is_finished: bool = False  # a model file's choice of rows, its logs and its prefilter have been applied
    first_row: int = 1
    means: Mapping[str, float] = {}

    def line(self) -> str:
        """Format 1 has neither the row nor the means, and is still written where it is enough."""
        start = _START + _FINISHED * self.is_finished
        if self.first_row == 1 and not self.means:
            return f"{start} (format 1)\n" if self.is_finished else ""
        means = "".join(f" mean:{quote(name, safe='')}={mean!r}" for name, mean in self.means.items())
        return f"{start} (format 2) first_row={self.first_row}{means}\n"


def heading_of(grid: Grid) -> Heading:
    lines = (
        " ".join(str(cell).strip() for cell in row if isinstance(cell, str) and cell)
        for row in grid.rows[:HEADER_ROWS]
    )
    if not (line := next((line for line in lines if line.startswith(_START)), None)):
        return Heading()
    if not re.search(r"\(format [12]\)", line):
        raise DataError(f"{grid.origin} was written by a later jaxdsge. Upgrade to read it.")
    try:
        if parts := _FORM.fullmatch(line):
            means = {unquote(name): float(mean) for name, mean in re.findall(r"mean:(\S+)=(\S+)", parts[3])}
            if all(map(math.isfinite, means.values())):
                return Heading(bool(parts[1]), int(parts[2] or 1), means)
    except ValueError:
        pass
    raise DataError(f"{grid.origin}: the first line has been changed. Write the file again with write_data.")
