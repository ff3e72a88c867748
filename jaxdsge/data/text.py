"""Delimited text, in whatever encoding and dialect it was saved."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence

from jaxdsge.data.grid import HEADER_ROWS, Grid, find_header
from jaxdsge.errors import DataError
from jaxdsge.text import decoded, plain_lines
from jaxdsge.workbooks import check_cells

_DELIMITERS = ",;\t| "


def decode(content: bytes, origin: str, encoding: str | None) -> str:
    """A wrong guess at the code page can only spoil names outside ASCII: they then fail to match."""
    try:
        text = plain_lines(content.decode(encoding)) if encoding else decoded(content)
    except (UnicodeError, LookupError) as error:
        raise DataError(f"{origin} is not text in {encoding} ({error}). Save it as CSV in UTF-8.") from None
    if "\0" in text:
        raise DataError(f"{origin} is not a text file. Save it as CSV or .xlsx.")
    return text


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
