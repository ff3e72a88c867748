"""Cells to numbers. Whatever is neither a number nor a mark for a missing one is refused."""

import decimal
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.errors import DataError

MAX_CELL_LENGTH = 100
_MISSING = {"", "\u2013", "\u2014", "\u2026"} | set(
    ". .. ... - -- : na n/a n.a. (na) <na> nan -nan nd null none missing #n/a #na #nv #n/d".split()
)
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), f"[{_OTHER[mark]} '\u2019]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[ed][+-]?\d+)?", re.ASCII)


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None, "\ufeff": None}
)
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).translate(_PLAIN).strip()


def is_missing(cell: Any) -> bool:
    return text_of(cell).lower() in _MISSING if isinstance(cell, str) else bool(pd.isna(cell) is True)


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool):
        return dict.fromkeys(_OTHER, float(cell))
    text = text_of(cell).lower().removeprefix("'") if isinstance(cell, str) else ""
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if text.lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(_OTHER, math.inf)
    return {
        mark: float(re.sub(f"[{_OTHER[mark]} '\u2019]", "", text).replace(",", ".").replace("d", "e"))
        for mark, pattern in _NUMBER.items()
        if len(text) <= MAX_CELL_LENGTH and pattern.fullmatch(text)
    }


def to_numbers(
    columns: Mapping[str, Sequence[Any]],
    where: Callable[[int, str], str],
    mark: str | None,
    usual: str | None,
) -> dict[str, np.ndarray]:
    """Read all columns with one decimal mark: `mark`, else the one that the cells show, else `usual`."""
    if mark not in (None, *_OTHER):
        raise DataError(f"decimal must be '.' or ',', not {mark!r}.")
    read = {
        name: [None if is_missing(cell) else readings(cell) for cell in cells]
        for name, cells in columns.items()
    }
    stated = mark is not None
    votes = [next(iter(cell)) for cells in read.values() for cell in cells if cell and len(cell) == 1]
    if mark is None and votes:
        mark = max(_OTHER, key=votes.count)
    result = {}
    for name, cells in read.items():
        values = result[name] = np.full(len(cells), np.nan)
        clear = [abs(v) for cell in cells if cell and len(set(cell.values())) == 1 for v in cell.values()]
        could_be_thousands = stated or not clear or max(clear) >= 100
        for row, cell in enumerate(cells):
            if cell is None:
                continue
            text = text_of(columns[name][row])
            if problem := _problem(text, cell, mark, usual, could_be_thousands):
                raise DataError(f"{where(row, name)}: {text[:40]!r} {problem}")
            values[row] = cell[mark or usual or "."]
    return result


def _problem(
    text: str, cell: dict[str, float], mark: str | None, usual: str | None, could_be_thousands: bool
) -> str | None:
    if not cell and text.endswith("%"):
        return "could be per cent or a fraction. Remove the % signs, leaving the number in the model's units."
    if not cell:
        return "is not a number. Correct it, or write NA if the value is missing."
    if mark and mark not in cell:
        return f"has another decimal mark than the {mark!r} of the other cells. Write them all alike."
    if any(math.isinf(value) for value in cell.values()):
        return "is infinite. Correct it, or write NA if the value is missing."
    if len(set(cell.values())) == 2 and (mark or usual or "?") not in text:
        choices = f"could be {cell['.']:g} or {cell[',']:g}."
        if not mark:
            return f"{choices} Say which mark is the decimal one, with decimal= or --decimal."
        if not could_be_thousands:
            return f"{choices} Write it with the decimal mark {mark!r} and no thousands separator."
    return None
