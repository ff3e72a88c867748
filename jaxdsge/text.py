"""Text on its way from or to a file: byte-order marks, and names that stay text in a spreadsheet."""

import codecs
from typing import Any

from jaxdsge.labelled import warning_lines

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def not_a_formula(label: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a name for a formula. Our own reader ignores it."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@\t\r")) else label


def csv_bytes(table: Any) -> bytes:
    """A DataFrame or Series as CSV. A warning heads an empty last column, so that the rest reads as ever."""
    frame = table.to_frame() if table.ndim == 1 else table
    frame = frame.rename(index=not_a_formula, columns=not_a_formula)
    for line in warning_lines(table):
        frame[(line, *[""] * (depth - 1)) if (depth := frame.columns.nlevels) > 1 else line] = ""
    return frame.to_csv().encode()
