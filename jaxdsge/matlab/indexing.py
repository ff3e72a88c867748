"""Reading, writing and joining parts of arrays, cell arrays and structs."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxdsge.errors import unknown_name
from jaxdsge.matlab.errors import MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.values import (
    EMPTY,
    Cell,
    PartialStruct,
    Value,
    cell_row,
    class_of,
    is_empty,
    is_text,
    known,
    numeric,
    objects,
    settled,
    shape_of,
    usable,
)


def rearranged(value: Value, function: Callable[[np.ndarray], np.ndarray]) -> Value:
    """Move the elements of an array or a cell array about."""
    if isinstance(value, Cell):
        return Cell(function(value.items))
    return settled(function(value if isinstance(value, np.ndarray) else numeric(value)))


def _is_colon(index: Value) -> bool:
    return isinstance(index, np.ndarray) and is_text(index) and index.shape == (1, 1) and index[0, 0] == ":"


def _positions(index: Value, length: int) -> np.ndarray:
    """Counted from 0, in the shape that the index gives its result."""
    if _is_colon(index):
        return np.arange(length)[:, None]
    numbers = known(index)
    if class_of(index) == "logical":
        found = np.flatnonzero(numbers.ravel("F"))
        return found[None] if len(numbers) == 1 else found[:, None]
    if not np.all((numbers >= 1) & (numbers == np.floor(numbers)) & (numbers < 2**53)):
        raise MatlabError("An index must be a whole number, 1 or more.")
    return numbers.astype(int) - 1


def _within(index: Value, length: int) -> np.ndarray:
    positions = _positions(index, length)
    if positions.size and positions.max() >= length:
        raise MatlabError(f"The index {positions.max() + 1} is past the end, which is {length}.")
    return positions


def _at_most_two(indices: Sequence[Value]) -> Sequence[Value]:
    if any(_positions(index, 1).tolist() != [[0]] for index in indices[2:]):
        raise UnsupportedError("Arrays of more than two dimensions are outside the subset.")
    return indices[:2]


def _part(array: np.ndarray, indices: Sequence[Value]) -> np.ndarray:
    if len(indices) == 2:
        rows, columns = (_within(i, n).ravel("F") for i, n in zip(indices, array.shape, strict=True))
        check_size(len(rows), len(columns))
        return array[rows[:, None], columns]
    positions = _within(indices[0], array.size)
    part = array[positions % max(len(array), 1), positions // max(len(array), 1)]
    if 1 in array.shape and array.size != 1 and 1 in positions.shape and not _is_colon(indices[0]):
        return part.reshape((1, -1) if len(array) == 1 else (-1, 1))  # a vector keeps its direction
    return part


def part(value: Value, indices: Sequence[Value]) -> Value:
    """`value(indices)`"""
    if not indices:
        return value
    if isinstance(value, dict):
        _require_first(indices)
        return value
    return rearranged(value, lambda array: _part(array, _at_most_two(indices)))


def _require_first(indices: Sequence[Value]) -> None:
    if any(_positions(index, 1).tolist() != [[0]] for index in indices):
        raise UnsupportedError("Arrays of structs are outside the subset. Use a cell array of structs.")


def contents(value: Value, indices: Sequence[Value]) -> list[Value]:
    """`value{indices}`"""
    cell = part(value, indices) if isinstance(value, Cell) else None
    if not isinstance(cell, Cell):
        raise MatlabError(f"Braces index a cell array, and this is a {class_of(value)}.")
    return list(cell.items.ravel("F"))


def field(value: Value, name: str) -> Value:
    if not isinstance(value, dict):
        raise MatlabError(f"Only a struct has fields, and this is a {class_of(value)}.")
    if name in value:
        return value[name]
    if isinstance(value, PartialStruct):
        raise UnsupportedError(f"jaxdsge does not have the field {name} of this struct.")
    raise MatlabError(unknown_name("field", name, value))


def with_field(value: Value, name: str, new: Value) -> Value:
    if isinstance(value, dict):
        return type(value)({**value, name: new})
    if not is_empty(usable(value)):
        raise MatlabError(f"Only a struct has fields, and this is a {class_of(value)}.")
    return {name: new}


def _grown(array: np.ndarray, shape: tuple[int, ...], filler: object) -> np.ndarray:
    check_size(*shape)
    grown = np.empty(shape, array.dtype)
    grown.fill(filler)
    grown[: len(array), : array.shape[1]] = array[: shape[0], : shape[1]]
    return grown


def _with_part(array: np.ndarray, indices: Sequence[Value], new: np.ndarray, filler: object) -> np.ndarray:
    if len(indices) == 2:
        lengths = array.shape
        if lengths == (0, 0):  # a colon then takes its length from what is assigned
            is_whole = all(_is_colon(index) or _positions(index, 0).size != 1 for index in indices)
            lengths = new.shape if is_whole else (new.size, new.size)
        rows, columns = (_positions(i, n).ravel("F") for i, n in zip(indices, lengths, strict=True))
        wanted = len(rows), len(columns)
        check_size(*wanted)
        fits = [n for n in wanted if n != 1] == [n for n in new.shape if n != 1]
        rows, columns = np.tile(rows, wanted[1]), np.repeat(columns, wanted[0])
    else:
        positions = _positions(indices[0], array.size).ravel("F")
        wanted, fits = (len(positions), 1), len(positions) == new.size
        if positions.max(initial=-1) < array.size:
            columns, rows = np.divmod(positions, max(len(array), 1))
        elif len(array) <= 1:
            rows, columns = np.zeros_like(positions), positions
        elif array.shape[1] == 1:
            rows, columns = positions, np.zeros_like(positions)
        else:
            raise MatlabError("A matrix cannot grow by a single index.")
    if not fits and new.size != 1 and (new.size or len(rows)):
        raise MatlabError(f"{len(new)}x{new.shape[1]} values do not fit {wanted[0]}x{wanted[1]} places.")
    shape = (
        max(len(array), int(rows.max(initial=-1)) + 1),
        max(array.shape[1], int(columns.max(initial=-1)) + 1),
    )
    result = _grown(array, shape, filler)
    result[rows, columns] = new.ravel("F")
    return result


def with_part(value: Value, indices: Sequence[Value], new: Value) -> Value:
    """`value` after `value(indices) = new`."""
    if not (indices := _at_most_two(indices)):
        raise MatlabError("An assignment needs an index between the brackets.")
    if isinstance(value, Cell) or (isinstance(new, Cell) and is_empty(value)):
        items = value.items if isinstance(value, Cell) else objects([], (0, 0))
        return Cell(
            _with_part(items, indices, (new if isinstance(new, Cell) else cell_row([new])).items, EMPTY)
        )
    if isinstance(new, dict) and (isinstance(value, dict) or is_empty(value)):
        _require_first(indices)
        return new
    if not (isinstance(value, np.ndarray) and isinstance(new, np.ndarray)):
        raise UnsupportedError(f"A {class_of(new)} cannot be put into a {class_of(usable(value))}.")
    if not value.size:
        value = np.empty(value.shape, new.dtype)
    if value.dtype != new.dtype:
        value, new = numeric(value), numeric(new)
        value = value.astype(np.result_type(value, new))
    return settled(_with_part(value, indices, new, "\0" if is_text(value) else 0.0))


def without_part(value: Value, indices: Sequence[Value]) -> Value:
    """`value` after `value(indices) = []`."""

    def remove(array: np.ndarray) -> np.ndarray:
        if len(indices) == 1:
            if not (positions := _within(indices[0], array.size).ravel()).size:
                return array
            kept = np.delete(array.ravel("F"), positions)
            return kept[:, None] if array.shape[1] == 1 and len(array) != 1 else kept[None]
        rows, columns = (_within(i, n).ravel() for i, n in zip(indices, array.shape, strict=True))
        if len(set(columns)) == array.shape[1] and (_is_colon(indices[1]) or not _is_colon(indices[0])):
            return np.delete(array, rows, 0)
        if len(set(rows)) == len(array):
            return np.delete(array, columns, 1)
        raise MatlabError("Only whole rows or whole columns can be deleted.")

    if len(indices) not in (1, 2):
        raise UnsupportedError("Deleting takes one index or two.")
    return rearranged(value, remove)


def joined(values: Sequence[Value], axis: int) -> Value:
    """`[a; b]` along axis 0, and `[a, b]` along axis 1."""
    if len(values) == 1:
        return values[0]
    check_size(sum(math.prod(shape_of(value)) for value in values))
    if any(isinstance(value, Cell) for value in values):
        cells = [v if isinstance(v, Cell) else cell_row([v]) for v in values if not is_empty(v)]
        return Cell(_concatenated([cell.items for cell in cells] or [objects([], (0, 0))], axis))
    if any(map(is_text, values)):
        return _concatenated([_as_characters(value) for value in values], axis)
    arrays = [numeric(value) for value in values]
    is_logical = values and all(class_of(value) == "logical" for value in values)
    result = _concatenated(arrays or [EMPTY], axis)
    return result.astype(bool) if is_logical else result


def _as_characters(value: Value) -> np.ndarray:
    codes = known(value)
    if not np.all((codes >= 0) & (codes < 0xD800)) and not is_text(value):
        raise MatlabError("These numbers are not the codes of characters.")
    return np.ascontiguousarray(codes, np.uint32).view("U1")


def _concatenated(arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        arrays = [array for array in arrays if array.size] or arrays[:1]
    for number, array in enumerate(arrays, 1):
        if (length := array.shape[1 - axis]) != (first := arrays[0].shape[1 - axis]):
            what, across = (("Row", "columns"), ("Element", "rows"))[axis]
            raise MatlabError(
                f"{what} {number} of this matrix has {length} {across}, but the first has {first}."
            )
    return np.concatenate(arrays, axis)
