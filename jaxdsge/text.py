"""Text on its way from or to a file: its encoding, and names that stay text in a spreadsheet."""

import math
import re
from typing import Any

from jaxdsge.labelled import warning_lines

# Latin-1 takes any bytes. With a wrong code page only comments and labels suffer, since the rest is ASCII.
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be", "latin_1"]


def decoded(content: bytes) -> str:
    """The text, with plain line ends. A file that is not text keeps its NUL characters."""
    import charset_normalizer

    # Code and numbers are no prose, and the library's statistics would take some UTF-8 for Windows-1252. With
    # a sample of size 0 it takes the first encoding that fits. Only the order of bytes needs statistics.
    candidates, sample = (_WIDE, 512) if b"\0" in content[:1000] else (_NARROW, 0)
    matches = charset_normalizer.from_bytes(
        content,
        steps=1,
        chunk_size=sample,
        threshold=math.inf,
        cp_isolation=candidates,
        preemptive_behaviour=False,
    )
    return plain_lines(str(matches.best()))


def plain_lines(text: str) -> str:
    """With Unix's line ends, and without a byte-order mark or DOS's end of file."""
    return re.sub(r"\r\r?\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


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
