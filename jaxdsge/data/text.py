"""Delimited text, in whatever encoding and dialect it was saved, and MATLAB files of plain numbers."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from jaxdsge.data.grid import HEADER_ROWS, Grid, check_cells, find_header
from jaxdsge.errors import DataError
from jaxdsge.text import marked_encoding

_DELIMITERS = ",;\t| "


def decode(content: bytes, origin: str, encoding: str | None) -> str:
    """The text, with plain line ends.

    The code page is a guess, which can only spoil names outside ASCII: they then fail to match.
    """
    encoding = encoding or marked_encoding(content)
    if encoding is None and b"\0" in content[:200]:
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise DataError(
                f"{origin} is not text in {encoding} ({error}). Save it as CSV in UTF-8."
            ) from None
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise DataError(f"{origin} is not a text file. Save it as CSV or .xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _records(text: str, delimiter: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{origin}, row {line}: {error}. Look for a quote that is not closed.") from None


def read_delimited(text: str, origin: str, names: Sequence[str]) -> Grid:
    """Split the text by the delimiter that brings out most of `names`."""

    def merit(delimiter: str) -> tuple[int, int]:
        top = [row for _, row in itertools.islice(_records(text[:120_000], delimiter, origin), HEADER_ROWS)]
        found, position = find_header(top, names)
        return found, len(top[position]) if top and (found or delimiter != " ") else 0

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    delimiter = max(merits, key=lambda d: (merits[d][0], merits[d][1] > 1, d != " ", merits[d][1]))
    if merits[delimiter] == (1, 1):
        delimiter = "\t"  # in a single column, a comma is part of the number
    check_cells(origin, text.count("\n") + (text.count(delimiter) if delimiter != " " else 0))
    lines, rows, cells = [], [], 0
    for line, row in _records(text, delimiter, origin):
        lines.append(line)
        rows.append(row)
        check_cells(origin, cells := cells + len(row))
    return Grid(origin, rows, lines, delimiter)


_ASSIGNMENT = re.compile(r"([A-Za-z]\w*)\s*=\s*(?:\[([^\[\]]*)\]'?|([-+.\deE]+))[ \t]*(?:[;,\n]|\Z)")
_LITERAL = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?|nan|na|inf)", re.IGNORECASE)
_BLANK = re.compile(r"[\s;]*")


def read_assignments(text: str, origin: str) -> dict[str, list[str]]:
    """The vectors of a file of `name = [ ... ];` statements. Nothing in it is evaluated."""
    kept, depth = [], 0
    check_cells(origin, text.count("\n"))
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        kept.append("" if depth else re.split("[%#]", line, maxsplit=1)[0])
        depth -= bool(depth) and line.strip() == "%}"
    text, position, vectors = "\n".join(kept), 0, {}
    while (blank := _BLANK.match(text, position)) and (position := blank.end()) < len(text):
        match = _ASSIGNMENT.match(text, position)
        body = re.sub(r"\.\.\..*\n", " ", match[2] or match[3] or "") if match else ""
        rows = [cells for row in re.split("[;\n]", body) if (cells := row.replace(",", " ").split())]
        cells = [cell for row in rows for cell in row]
        is_vector = len(rows) in (1, len(cells))
        if not match or not is_vector or not all(map(_LITERAL.fullmatch, cells)):
            number = text.count("\n", 0, position) + 1
            raise DataError(
                f"{origin}, line {number}: only vectors of plain numbers, `name = [ ... ];`, are read from "
                "a .m file, which is never run. Run it in MATLAB or Octave and save the data as .mat or CSV."
            )
        vectors[match[1]], position = cells, match.end()
    return vectors
