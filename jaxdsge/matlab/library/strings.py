"""Functions of text."""

import functools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxdsge.matlab.errors import UnsupportedError, check_size
from jaxdsge.matlab.indexing import joined
from jaxdsge.matlab.library.registry import builtin, define
from jaxdsge.matlab.values import (
    EMPTY,
    Cell,
    Quoted,
    Unknown,
    Value,
    cell_column,
    cell_row,
    char_rows,
    chars,
    is_empty,
    is_text,
    is_traced,
    known,
    objects,
    to_integer,
    to_number,
    to_text,
    to_texts,
    usable,
)

_BLANKS = " \t\n\r\f\v\0"
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\"}
_CONVERSION = re.compile(r"(%[-+ 0#]{0,5}\d{0,3}(?:\.\d{1,3})?[diufeEgGsc%])")
_TRACED_TEXT = "This text depends on an estimated parameter."


def _each(function: Callable[[str], str], value: Value) -> Value:
    """Change a string, each row of a char array, or each string of a cell array."""
    if isinstance(value, Cell):
        return Cell(objects((chars(function(to_text(item))) for item in value.items.flat), value.items.shape))
    rows = [function(row) for row in to_texts(value)]
    return char_rows(rows) if len(rows) > 1 else chars(rows[0])


def _test_each(test: Callable[[str], bool], value: Value) -> object:
    if isinstance(value, Cell):
        return np.array([test(to_text(item)) for item in value.items.flat], bool).reshape(value.items.shape)
    return test(to_text(value))


def _compared(key: Callable[[str], str], a: Value, b: Value) -> object:
    def same(a: Value, b: Value) -> bool:
        are_texts = all(is_text(usable(value)) or isinstance(value, Quoted) for value in (a, b))
        return are_texts and list(map(key, to_texts(a))) == list(map(key, to_texts(b)))

    def as_cells(value: Value) -> np.ndarray:
        if isinstance(value, Cell):
            return value.items
        return cell_column(list(map(chars, to_texts(value))) if is_text(value) else [value]).items

    if not isinstance(a, Cell) and not isinstance(b, Cell):
        return same(a, b)
    left, right = as_cells(a), as_cells(b)
    if 1 not in (left.size, right.size):
        right = right.reshape(left.shape)
    return np.frompyfunc(same, 2, 1)(left, right).astype(bool)


def _replaced(text: str, old: str, new: str) -> str:
    check_size(len(text) + text.count(old) * len(new))
    if old and len(re.findall(f"(?={re.escape(old)})", text)) != text.count(old):
        raise UnsupportedError("jaxdsge's strrep does not replace pieces that overlap.")
    return text.replace(old, new) if old else text


def _strtrim(value: Value) -> Value:
    """A char array loses only the columns that are blank in every row."""
    if isinstance(value, Cell) or len(rows := to_texts(value)) == 1:
        return _each(lambda text: text.strip(_BLANKS), value)
    start = min(len(row) - len(row.lstrip(_BLANKS)) for row in rows)
    return char_rows([row[start:].rstrip(_BLANKS) for row in rows])


def _strfind(text: Value, pattern: Value) -> Value:
    if isinstance(text, Cell):
        return Cell(
            objects((_strfind(chars(to_text(t)), pattern) for t in text.items.flat), text.items.shape)
        )
    check_size(len(to_text(text)), len(to_text(pattern)), limit=10**8)
    found = [
        match.start() + 1.0 for match in re.finditer(f"(?={re.escape(to_text(pattern))})", to_text(text))
    ]
    return np.array([found]) if found and not is_empty(pattern) else EMPTY


def _strjoin(cell: Value, separator: Value | None = None) -> str:
    texts, between = to_texts(cell), " " if separator is None else _unescaped(to_text(separator))
    check_size(sum(map(len, texts)) + len(texts) * len(between))
    return between.join(texts)


def _strsplit(text: Value, separator: Value | None = None) -> Cell:
    between = re.escape(" " if separator is None else _unescaped(to_text(separator)))
    return cell_row([chars(piece) for piece in re.split(f"(?:{between})++", to_text(text))])


def parsed_number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text.lower().replace("d", "e"))
    except ValueError:
        return None


def _str2double(value: Value) -> np.ndarray:
    numbers = [parsed_number(text.replace(",", "")) for text in to_texts(value)]
    return np.array(numbers, float).reshape(
        value.items.shape if isinstance(value, Cell) else (-1, 1), order="F"
    )


define(
    deblank=functools.partial(_each, lambda text: text.rstrip(_BLANKS)),
    strtrim=_strtrim,
    lower=functools.partial(_each, str.lower),
    upper=functools.partial(_each, str.upper),
    strrep=lambda text, old, new: _each(lambda t: _replaced(t, to_text(old), to_text(new)), text),
    strcmp=functools.partial(_compared, str),
    strcmpi=functools.partial(_compared, str.lower),
    strncmp=lambda a, b, n: _compared(lambda text: text[: to_integer(n)], a, b),
    contains=lambda text, part: _test_each(lambda t: to_text(part) in t, text),
    startsWith=lambda text, part: _test_each(lambda t: t.startswith(to_text(part)), text),
    endsWith=lambda text, part: _test_each(lambda t: t.endswith(to_text(part)), text),
    cellstr=lambda x: x if isinstance(x, Cell) else cell_column([chars(t.rstrip()) for t in to_texts(x)]),
    strvcat=lambda *values: char_rows([text for value in values for text in to_texts(value) if text]),
    strfind=_strfind,
    strjoin=_strjoin,
    strsplit=_strsplit,
    str2double=_str2double,
    filesep=lambda: "/",
    fullfile=lambda *parts: "/".join(filter(None, map(to_text, parts))),
)


@builtin("char")
def _char(*values: Value) -> Value:
    if len(values) == 1 and not isinstance(values[0], Cell):
        return joined([chars(""), values[0]], 1)
    return char_rows([text for value in values for text in to_texts(value)])


@builtin("strcat")
def _strcat(*values: Value) -> Value:
    columns = [
        to_texts(v) if isinstance(v, Cell) else [t.rstrip(_BLANKS) for t in to_texts(v)] for v in values
    ]
    count = max(map(len, columns))
    check_size(count, sum(max(map(len, column), default=0) for column in columns))
    rows = ["".join(row) for row in zip(*(c * count if len(c) == 1 else c for c in columns), strict=True)]
    if shapes := [value.items.shape for value in values if isinstance(value, Cell)]:
        return Cell(objects(map(chars, rows), (-1,)).reshape(max(shapes, key=math.prod), order="F"))
    return char_rows(rows)


@builtin("strmatch")
def _strmatch(text: Value, among: Value, exact: Value | None = None) -> np.ndarray:
    (wanted,) = to_texts(text)
    found = [
        row.startswith(wanted) if exact is None else row.rstrip() == wanted.rstrip()
        for row in to_texts(among)
    ]
    return np.flatnonzero(found)[:, None] + 1


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ntr\\])", lambda match: _ESCAPES[match[1]], text)


def _formatted(conversion: str, item: str | float) -> str:
    flags, kind = conversion[:-1], conversion[-1]
    if isinstance(item, str):
        return (flags + "s") % item
    if not math.isfinite(item):
        return (flags.partition(".")[0] + "s") % (
            "NaN" if math.isnan(item) else "Inf" if item > 0 else "-Inf"
        )
    if kind in "sc":
        return (flags + "s") % (chr(int(item)) if item.is_integer() else f"{item:.5g}")
    return (flags + "e" if kind in "diu" and not item.is_integer() else conversion) % item


def sprintf(template: str, values: Sequence[Value]) -> str:
    """The template is used again until the values run out, and is cut at the first conversion with none."""
    pieces = _CONVERSION.split(_unescaped(template))
    if any("%" in piece for piece in pieces[::2]):
        raise UnsupportedError(f"The format {template!r} is outside the subset.")
    items: list[str | float] = []
    for value in values:
        items += [to_text(value)] if is_text(value) or is_empty(value) else known(value).ravel("F").tolist()
    takes_items = any(conversion != "%%" for conversion in pieces[1::2])
    check_size(len(items), len(template) + 10)
    items, written, has_values = items[::-1], [], bool(items)
    while True:
        for position, piece in enumerate(pieces):
            if position % 2 == 0 or piece == "%%":
                written.append("%" if piece == "%%" else piece)
            elif items:
                if isinstance(text := items[-1], str) and text and piece[-1] != "s":
                    items[-1:] = [float(ord(character)) for character in text[::-1]]
                written.append(_formatted(piece, items.pop()))
            elif has_values:
                return "".join(written)
        if not (items and takes_items):
            return "".join(written)


@builtin("sprintf")
def _sprintf(template: Value, *values: Value) -> object:
    if any(map(is_traced, values)):
        return Unknown(_TRACED_TEXT)
    return sprintf(to_text(template), values)


@builtin("num2str")
def _num2str(value: Value, precision: Value | None = None) -> object:
    if is_traced(value):
        return Unknown(_TRACED_TEXT)
    if is_text(value) or is_empty(value):
        return value if is_text(value) else ""
    numbers = known(value)
    if precision is not None and is_text(precision):
        return _strtrim(char_rows([sprintf(to_text(precision), [row[None]]) for row in numbers]))
    if numbers.size > 1:
        if precision is not None or not np.all((numbers >= 0) & (numbers < 1e15)) or np.any(numbers % 1):
            return Unknown("jaxdsge's num2str takes a matrix only with a format, or of counts.")
        width = max(len(f"{number:.0f}") for number in (numbers.min(), numbers.max()))
        return (
            char_rows([sprintf(f"%{width}d  ", [row[None]])[:-2] for row in numbers])
            if len(numbers) > 1
            else (sprintf(f"%{width}d  ", [numbers]).strip())
        )
    number = to_number(value)
    if precision is None and (number.is_integer() or not math.isfinite(number)):
        return _formatted("%d", number)
    digits = max(math.floor(math.log10(abs(number))) + 5, 5) if precision is None else to_integer(precision)
    return _formatted(f"%.{min(digits, 99)}g", number)


@builtin("int2str")
def _int2str(value: Value) -> object:
    return _num2str(np.trunc(known(value) + np.copysign(0.5, known(value))))
