"""MATLAB's values, and their conversion from and to Python's.

Numbers, logicals and text are two-dimensional NumPy arrays of float, bool and single characters. An array
that depends on traced numbers has dtype object and holds one scalar in each cell, traced or not: indexing
then adds nothing to the traced program, and what is known stays known. A struct is a dict. No value is
ever changed in place.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from jaxdsge.arrays import Array, is_known
from jaxdsge.matlab.errors import MAX_TRACED_ELEMENTS, MatlabError, UnsupportedError, check_size


@dataclass(frozen=True, eq=False)
class Cell:
    items: np.ndarray  # of values


@dataclass(frozen=True, eq=False)
class Handle:
    """A function, from its arguments and the number of outputs wanted to the outputs."""

    call: Callable[[Sequence[Value], int], list[Value]]
    names: frozenset[str] = frozenset()  # of the functions that it may call


@dataclass(frozen=True)
class Unknown:
    """Stands for a value that could not be computed. Code that reads it is refused for this reason."""

    reason: str


@dataclass(frozen=True)
class Quoted:
    """Text in double quotes: one string in MATLAB, characters in Octave. It serves only as a text."""

    text: str
    AMBIGUOUS: ClassVar[str] = (
        "Text in double quotes is one string in MATLAB and a row of characters in Octave, and here that "
        "matters. Use single quotes, and a cell array for a list of names."
    )


class PartialStruct(dict[str, "Value"]):
    """A struct that has more fields in MATLAB than here, so that asking for another is refused."""


Value: TypeAlias = np.ndarray | Cell | Handle | Quoted | Unknown | dict[str, "Value"]
Scalar: TypeAlias = float | bool | Array

EMPTY = np.zeros((0, 0))


def scalar(number: Scalar) -> np.ndarray:
    if not is_known(number):
        return objects([number], (1, 1))
    return np.array(number, bool if np.result_type(number) == np.bool_ else float, ndmin=2)


def chars(string: str) -> np.ndarray:
    check_size(len(string))
    return np.array(list(string), "U1").reshape((1, -1) if string else (0, 0))


def char_rows(strings: Sequence[str]) -> np.ndarray:
    """One row for each string, padded with blanks."""
    width = max(map(len, strings), default=0)
    check_size(len(strings), width)
    return np.array([list(string.ljust(width)) for string in strings], "U1").reshape(len(strings), width)


def objects(items: Iterable[object], shape: tuple[int, ...]) -> np.ndarray:
    """An array that holds the items as they are, row by row."""
    return np.fromiter(items, object).reshape(shape)


def cell_row(items: Sequence[Value]) -> Cell:
    return Cell(objects(items, (1, len(items))))


def cell_column(items: Sequence[Value]) -> Cell:
    return Cell(objects(items, (len(items), 1)))


def settled(array: np.ndarray) -> np.ndarray:
    """`array` as plain numbers, if nothing in it is traced."""
    if array.dtype != object:
        return array
    if not all(map(is_known, array.flat)):
        check_size(array.size, limit=MAX_TRACED_ELEMENTS)
        return array
    is_logical = array.size and all(isinstance(item, bool | np.bool_) for item in array.flat)
    return array.astype(bool if is_logical else float)


def is_text(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "U"


def is_traced(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_complex(value: Value) -> bool:
    """Only a .mat file gives such a value."""
    return isinstance(value, np.ndarray) and value.dtype.kind == "c"


def shape_of(value: Value) -> tuple[int, ...]:
    return value.items.shape if isinstance(value, Cell) else getattr(value, "shape", (1, 1))


def is_empty(value: Value) -> bool:
    return 0 in shape_of(value)


def class_of(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return {"U": "char", "b": "logical"}.get(value.dtype.kind, "double")
    if isinstance(value, Quoted):
        return "string"
    return "cell" if isinstance(value, Cell) else "struct" if isinstance(value, dict) else "function_handle"


def usable(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise UnsupportedError(value.reason)
    return value


def numeric(value: Value) -> np.ndarray:
    """An array of floats, some perhaps traced. Text counts as its character codes."""
    if isinstance(value, Quoted):
        raise UnsupportedError(Quoted.AMBIGUOUS)
    if not isinstance(value, np.ndarray):
        raise UnsupportedError(f"Expected numbers here, not a {class_of(usable(value))}.")
    if is_complex(value):
        if value.imag.any():
            raise UnsupportedError("This is a complex number. Take its real, imag or abs first.")
        return value.real
    if is_text(value):
        return np.ascontiguousarray(value).view(np.uint32).astype(float)
    return value.astype(float) if value.dtype == bool else value


def known(value: Value) -> np.ndarray:
    """Numbers that decide a size, an index or a text, and so cannot be traced."""
    if is_traced(value):
        raise UnsupportedError(
            "This depends on an estimated parameter, which a size, an index, a range or a text cannot."
        )
    return numeric(value)


def to_number(value: Value) -> float:
    if (array := known(value)).size != 1:
        raise UnsupportedError(f"Expected one number here, not {array.size}.")
    return float(array.item())


def to_integer(value: Value) -> int:
    if not (number := to_number(value)).is_integer():
        raise MatlabError(f"Expected a whole number here, not {number:g}.")
    return int(number)


def to_text(value: Value) -> str:
    if isinstance(value, Quoted):
        return value.text
    if isinstance(value, np.ndarray) and (not value.size or (is_text(value) and len(value) == 1)):
        return "".join(value.ravel().tolist())
    raise UnsupportedError(f"Expected one row of text here, not this {class_of(usable(value))}.")


def to_texts(value: Value) -> list[str]:
    """The strings of a cell array, or the rows of a char array."""
    if isinstance(value, Cell):
        return [to_text(item) for item in value.items.ravel("F")]
    if isinstance(value, np.ndarray) and is_text(value) and value.size:
        return ["".join(row) for row in value.tolist()]
    return [to_text(value)]


def from_python(value: object) -> Value:
    """A number, array, string, dict or list as a MATLAB value.

    A vector or a list of numbers becomes a column, and any other list a column of cells.
    """
    if isinstance(value, Cell | Handle | Quoted | Unknown):
        return value
    if isinstance(value, str):
        return chars(value)
    if isinstance(value, Mapping):
        fields = {str(name): from_python(field) for name, field in value.items()}
        return PartialStruct(fields) if isinstance(value, PartialStruct) else fields
    if isinstance(value, list | tuple):
        if all(isinstance(item, int | float | np.number | Array) for item in value):
            return settled(objects(value, (len(value), 1)))
        return cell_column([from_python(item) for item in value])
    if isinstance(value, Array) and not is_known(value):
        check_size(value.size, limit=MAX_TRACED_ELEMENTS)
        value = objects(value.ravel() if value.ndim else [value], value.shape)
    array = np.asarray(value)
    if array.ndim > 2:
        raise UnsupportedError("Arrays of more than two dimensions are outside the subset.")
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    return array if array.dtype.kind in "UbOc" else array.astype(float, copy=False)


def to_python(value: Value) -> object:
    """Text as a string, one number as a scalar, a cell array as a list; matrices stay as they are."""
    if isinstance(value, Cell):
        return [to_python(item) for item in value.items.ravel("F")]
    if isinstance(value, dict):
        return {name: to_python(field) for name, field in value.items()}
    if not isinstance(value, np.ndarray):
        return value.text if isinstance(value, Quoted) else value
    if is_text(value):
        return to_text(value) if len(value) <= 1 else to_texts(value)
    return value.item() if value.size == 1 else value
