"""Functions that read the project's data files."""

import csv
import datetime
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

import numpy as np

from jaxdsge.errors import DataError
from jaxdsge.matlab.errors import MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.library.registry import Call, builtin
from jaxdsge.matlab.library.session import matching
from jaxdsge.matlab.library.strings import parsed_number
from jaxdsge.matlab.mat_files import is_mat, mat_name, read_mat
from jaxdsge.matlab.values import (
    EMPTY,
    Cell,
    Unknown,
    Value,
    chars,
    is_empty,
    is_text,
    known,
    objects,
    scalar,
    to_integer,
    to_text,
)
from jaxdsge.text import decoded
from jaxdsge.workbooks import Rows, cell_range, is_workbook, read_sheets

_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_DATES = (
    "{} has dates among the cells that are read. MATLAB leaves them out of the numbers on Windows with Excel "
    "and keeps them elsewhere, so the rows and columns are in doubt. Give a range without the dates, as in "
    "xlsread(file, 1, 'B2:D99')."
)


def _read(call: Call, name: Value, suffixes: Sequence[str] = ("",)) -> tuple[Path, bytes]:
    folder = call.matlab.folder
    folder.require_current(to_text(name))
    content = folder.read(path := folder.require(to_text(name), suffixes))
    call.matlab.spend(1000 + len(content) // 100)
    return path, content


@builtin("save", takes_call=True)
def _save(call: Call, *arguments: Value) -> None:
    """Nothing is written, but a later `load` gets what would have been."""
    words = [to_text(argument) for argument in arguments]
    name, *patterns = [word for word in words if not word.startswith("-")] or ["matlab"]
    if call.matlab.path is not True or {"-struct", "-append", "-regexp", "-ascii"} & set(words):
        raise UnsupportedError("This form of save is outside the subset.")
    variables = call.matlab.variables
    call.matlab.spend(len(variables) * (1 + len(patterns)))
    chosen = matching(list(variables), patterns or ["*"])
    call.matlab.folder.saved[mat_name(name)] = {name: variables[name] for name in chosen}
    call.matlab.folder.outdated.pop(PurePath(name).stem.lower(), None)


@builtin("load", takes_call=True)
def _load(call: Call, *arguments: Value) -> Value | None:
    if "-regexp" in map(to_text, arguments):
        raise UnsupportedError("Regular expressions are outside the subset.")
    name, *patterns = [word for word in map(to_text, arguments) if not word.startswith("-")]
    call.matlab.folder.require_current(name)
    if (variables := call.matlab.folder.saved.get(mat_name(name))) is None:
        path, content = _read(call, chars(name), ("", ".mat") if PurePath(name).suffix else (".mat", ""))
        if not is_mat(content):
            matrix = _ascii_matrix(decoded(content), path)
            if not call.outputs:
                call.matlab.assign(re.sub(r"^(?=[\d_])", "X", re.sub(r"\W", "_", path.stem)), matrix)
            return matrix if call.outputs else None
        variables = read_mat(content, str(path))
    variables = {name: variables[name] for name in matching(list(variables), patterns or ["*"])}
    if call.outputs:
        return variables
    for name, value in variables.items():
        call.matlab.assign(name, value)
    return None


def _ascii_matrix(text: str, path: Path) -> np.ndarray:
    rows: list[list[float | None]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if row := [parsed_number(cell) for cell in re.findall(r"[^\s,;]+", re.split("[%#]", line)[0])]:
            if None in row or (rows and len(row) != len(rows[0])):
                raise UnsupportedError(f"{path}, line {number}: load needs rows of equally many numbers.")
            rows.append(row)
            check_size(len(rows), len(row))
    return np.array(rows, float) if rows else EMPTY


def _text_cells(content: bytes, delimiter: str | None = None, skipped: int = 0) -> Rows:
    """Numbers, text, and None for an empty cell. Blank lines are left out."""
    lines = [line for line in decoded(content).split("\n")[skipped:] if line.strip()]
    if not delimiter:
        last = lines[-1] if lines else ""
        has_blanks = any(re.search(r"\d +[-.\d]", line) for line in lines[-2:])
        delimiter = next((mark for mark in (";," if has_blanks else ";\t,") if mark in last), " ")
    if (delimiter := delimiter.replace("\\t", "\t")) == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        rows = list(csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter))
    except csv.Error as error:
        raise UnsupportedError(f"The file cannot be split into cells: {error}.") from None
    check_size(len(rows), width := max(map(len, rows), default=0))
    return [[*map(_cell_of, row), *[None] * (width - len(row))] for row in rows]


def _cell_of(text: str) -> object:
    return number if (number := parsed_number(text)) is not None else text.strip() or None


def _sheet_cells(content: bytes, path: Path, sheet: Value | None, cells: str | None) -> Rows:
    chosen = (
        1 if sheet is None or is_empty(sheet) else to_text(sheet) if is_text(sheet) else to_integer(sheet)
    )
    try:
        if is_workbook(content):
            (rows,) = read_sheets(content, str(path), chosen).values()
        else:
            rows = _text_cells(content)
        down, across = cell_range(cells) if cells else (slice(None), slice(None))
    except DataError as error:
        raise UnsupportedError(str(error)) from None
    if cells and ":" not in cells:  # only the first corner
        down, across = slice(down.start, None), slice(across.start, None)
    rows = [row[across] for row in rows[down]]
    if any(str(cell).startswith("uncalculated formula") for row in rows for cell in row):
        raise UnsupportedError(f"{path} has formulas without values. Open it in a spreadsheet and save it.")
    return [[_serial(cell) for cell in row] for row in rows]


class _Date(float):
    """Excel's serial number. MATLAB takes the cell as text if Excel is installed, and otherwise as that."""


def _require_one_reading(table: np.ndarray, path: Path) -> None:
    numbers = _where(float, table)
    if _trimmed(table, numbers).shape != _trimmed(table, numbers & ~_where(_Date, table)).shape:
        raise UnsupportedError(_DATES.format(path))


def _serial(cell: object) -> object:
    if isinstance(cell, datetime.datetime):
        return _Date((cell - _EXCEL_EPOCH) / datetime.timedelta(days=1))
    return float(cell) if isinstance(cell, int | float) else cell


def _table(rows: Rows) -> np.ndarray:
    return objects((cell for row in rows for cell in row), (len(rows), len(rows[0]) if rows else 0))


def _where(kind: type, table: np.ndarray) -> np.ndarray:
    return np.array([isinstance(cell, kind) for cell in table.flat], bool).reshape(table.shape)


def _numbers(table: np.ndarray, filler: float = math.nan) -> np.ndarray:
    return np.where(_where(float, table), table, filler).astype(float)


def _trimmed(table: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The smallest block that holds all the cells in `kept`."""
    rows, columns = np.nonzero(kept)
    return (
        table[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] if rows.size else table[:0, :0]
    )


def _texts(table: np.ndarray) -> Cell:
    return Cell(objects((chars(cell if isinstance(cell, str) else "") for cell in table.flat), table.shape))


@builtin("xlsread", takes_call=True)
def _xlsread(call: Call, name: Value, *options: Value) -> tuple[Value, ...]:
    """The numbers, the text and all the cells."""
    path, content = _read(call, name, ("", ".xls", ".xlsx", ".xlsm", ".csv"))
    if len(options) == 1 and is_text(options[0]) and ":" in to_text(options[0]):
        options = (EMPTY, *options)
    words = [to_text(option) for option in options[1:]]
    if words[1:] not in ([], [""], ["basic"]):
        raise UnsupportedError("After the sheet and the range, jaxdsge's xlsread takes only 'basic'.")
    table = _table(_sheet_cells(content, path, options[0] if options else None, words[0] if words else None))
    if is_in_doubt := words[1:] != ["basic"] and _where(_Date, table).any():
        _require_one_reading(table, path)
    numbers = _numbers(_trimmed(table, _where(float, table)))
    if call.outputs < 2 or is_in_doubt:
        return numbers, *[Unknown(_DATES.format(path))] * 2
    used = _trimmed(table, _where(float, table) | _where(str, table))
    raw = (
        chars(cell) if isinstance(cell, str) else scalar(cell if isinstance(cell, float) else math.nan)
        for cell in used.flat
    )
    return numbers, _texts(_trimmed(table, _where(str, table))), Cell(objects(raw, used.shape))


@builtin("dlmread", takes_call=True)
def _dlmread(call: Call, name: Value, delimiter: Value = EMPTY, *corner: Value) -> np.ndarray:
    """Empty cells are zero, as in MATLAB."""
    path, content = _read(call, name)
    if len(corner) > 3 or any(map(is_text, corner[:-1])):
        raise UnsupportedError("jaxdsge's dlmread takes only a delimiter, and a corner or a range.")
    if corner and is_text(corner[-1]):
        down, across = cell_range(to_text(corner[-1]).replace("..", ":"))
    elif corner and known(corner[-1]).size == 4:
        top, left, bottom, right = map(int, known(corner[-1]).flat)
        down, across = slice(top, bottom + 1), slice(left, right + 1)
    else:
        down, across = (slice(to_integer(offset), None) for offset in corner or (scalar(0), scalar(0)))
    table = _table(_text_cells(content, to_text(delimiter), down.start))
    table = table[: None if down.stop is None else down.stop - down.start, across]
    if table.size and all(cell is None for cell in table[:, -1]):  # each line ends in a delimiter
        table = table[:, :-1]
    if len(texts := table[_where(str, table)]):
        raise MatlabError(
            f"{path} holds the text {texts[0]!r}. Give the first row and column of the numbers."
        )
    return _numbers(table, 0.0)


@builtin("csvread", takes_call=True)
def _csvread(call: Call, name: Value, *corner: Value) -> np.ndarray:
    if len(corner) == 1:
        corner = (*corner, scalar(0))
    return _dlmread(call, name, chars(","), *corner)


def _header_rows(table: np.ndarray) -> int:
    return int(np.argmax(_where(float, table).any(axis=1)))


@builtin("readmatrix", takes_call=True)
def _readmatrix(call: Call, name: Value, *pairs: Value) -> np.ndarray:
    path, content = _read(call, name, ("", ".txt", ".csv", ".xlsx", ".xls"))
    options = {to_text(key).lower(): value for key, value in zip(pairs[::2], pairs[1::2], strict=True)}
    if others := options.keys() - {"sheet", "range", "numheaderlines"}:
        raise UnsupportedError(f"jaxdsge's readmatrix does not have the option {others.pop()}.")
    table = _table(_sheet_cells(content, path, options.get("sheet"), to_text(options.get("range", EMPTY))))
    if "numheaderlines" in options:
        return _numbers(table[to_integer(options["numheaderlines"]) :])
    if "range" not in options:
        table = _trimmed(table, _where(float, table) | _where(str, table))
        table = table[_header_rows(table) :]
    return _numbers(table)


@builtin("importdata", takes_call=True)
def _importdata(call: Call, name: Value, delimiter: Value = EMPTY, header: Value | None = None) -> Value:
    path, content = _read(call, name)
    if is_mat(content):
        variables = read_mat(content, str(path))
        return next(iter(variables.values())) if len(variables) == 1 else variables
    rows = (
        _sheet_cells(content, path, None, None)
        if is_workbook(content)
        else _text_cells(content, to_text(delimiter))
    )
    _require_one_reading(table := _table(rows), path)
    top = _header_rows(table) if header is None else to_integer(header)
    left = int(np.argmax(_where(float, table[top:]).any(axis=0)))
    if not top and not left:
        return _numbers(table)
    fields: dict[str, Value] = {
        "data": _numbers(table[top:, left:]),
        "textdata": _texts(table if left else table[:top]),
    }
    return fields if left else fields | {"colheaders": _texts(table[top - 1 : top])}
