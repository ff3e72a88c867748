"""Making, measuring and rearranging arrays, cell arrays and structs."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from jaxdsge.matlab.arithmetic import binary, elementwise, transposed, truth
from jaxdsge.matlab.errors import MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.indexing import field, joined, part, rearranged, with_field
from jaxdsge.matlab.library.registry import Call, builtin, define
from jaxdsge.matlab.values import (
    EMPTY,
    Cell,
    PartialStruct,
    Value,
    cell_column,
    chars,
    class_of,
    is_empty,
    is_text,
    known,
    numeric,
    objects,
    scalar,
    settled,
    shape_of,
    to_integer,
    to_number,
    to_text,
    to_texts,
)


def _shape(sizes: Sequence[Value]) -> tuple[int, int]:
    if any(map(is_empty, sizes)):
        raise UnsupportedError("A size cannot be empty here.")
    lengths = [max(to_integer(scalar(n)), 0) for size in sizes for n in known(size).flat] or [1]
    if any(length != 1 for length in lengths[2:]):
        raise UnsupportedError("Arrays of more than two dimensions are outside the subset.")
    check_size(*(shape := (lengths[0], lengths[:2][-1])))
    return shape


def _filled(filler: float, *sizes: Value) -> np.ndarray:
    return np.full(_shape(sizes), filler)


def axis_of(value: Value, dimension: Value | None) -> int:
    """The axis along which a function works: the one given, or the first that is not of length 1."""
    if dimension is None:
        return int(shape_of(value)[0] == 1)
    if to_integer(dimension) not in (1, 2):
        raise UnsupportedError("The dimension must be 1 or 2.")
    return to_integer(dimension) - 1


_FILLERS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": math.pi}
_FILLERS |= {"NaN": math.nan, "nan": math.nan, "NA": math.nan, "Inf": math.inf, "inf": math.inf}
define(**{name: functools.partial(_filled, filler) for name, filler in _FILLERS.items()})
define(
    eye=lambda *sizes: np.eye(*_shape(sizes)),
    numel=lambda x: math.prod(shape_of(x)),
    length=lambda x: 0 if is_empty(x) else max(shape_of(x)),
    ndims=lambda x: 2,
    rows=lambda x: shape_of(x)[0],
    columns=lambda x: shape_of(x)[1],
    isempty=is_empty,
    isscalar=lambda x: shape_of(x) == (1, 1),
    isvector=lambda x: 1 in shape_of(x),
    isrow=lambda x: shape_of(x)[0] == 1,
    iscolumn=lambda x: shape_of(x)[1] == 1,
    isnumeric=lambda x: class_of(x) == "double",
    islogical=lambda x: class_of(x) == "logical",
    ischar=is_text,
    iscell=lambda x: isinstance(x, Cell),
    iscellstr=lambda x: isinstance(x, Cell) and all(map(is_text, x.items.flat)),
    isstruct=lambda x: isinstance(x, dict),
    isa=lambda x, kind: class_of(x) == to_text(kind).replace("numeric", "double").replace("float", "double"),
    double=numeric,
    full=lambda x: x,
    logical=lambda x: binary("~=", x, scalar(0)),
    squeeze=lambda x: x,
    transpose=transposed,
    horzcat=lambda *values: joined(values, 1),
    vertcat=lambda *values: joined(values, 0),
    cat=lambda dimension, *values: joined(values, axis_of(EMPTY, dimension)),
    flipud=lambda x: rearranged(x, np.flipud),
    fliplr=lambda x: rearranged(x, np.fliplr),
    flip=lambda x, dimension=None: rearranged(x, lambda a: np.flip(a, axis_of(x, dimension))),
    circshift=lambda x, n, dimension=None: rearranged(
        x, lambda a: np.roll(a, to_integer(n), axis_of(x, dimension))
    ),
    tril=lambda x: rearranged(numeric(x), np.tril),
    triu=lambda x: rearranged(numeric(x), np.triu),
    getfield=lambda struct, name: field(struct, to_text(name)),
    setfield=lambda struct, name, value: with_field(struct, to_text(name), value),
    rmfield=lambda struct, names: type(struct)({k: v for k, v in struct.items() if k not in to_texts(names)}),
    struct2cell=lambda struct: cell_column(list(_whole(struct).values())),
    fieldnames=lambda struct: cell_column([chars(name) for name in _whole(struct)]),
    cell2mat=lambda cell: joined([joined(list(row), 1) for row in cell.items], 0),
)
builtin("class")(class_of)


def _whole(struct: dict[str, Value]) -> dict[str, Value]:
    if not isinstance(struct, dict):
        raise MatlabError(f"Only a struct has fields, and this is a {class_of(struct)}.")
    if isinstance(struct, PartialStruct):
        raise UnsupportedError("jaxdsge does not have all the fields of this struct.")
    return struct


@builtin("size", takes_call=True)
def _size(call: Call, value: Value, dimension: Value | None = None) -> object:
    if dimension is not None:
        return 1 if to_integer(dimension) > 2 else shape_of(value)[axis_of(value, dimension)]
    return np.array([shape_of(value)]) if call.outputs < 2 else shape_of(value) + (1,) * call.outputs


@builtin("cell")
def _cell(*sizes: Value) -> Cell:
    shape = _shape(sizes) if sizes else (0, 0)
    return Cell(objects([EMPTY] * math.prod(shape), shape))


@builtin("num2cell")
def _num2cell(value: Value) -> Cell:
    check_size((numbers := numeric(value)).size, limit=100_000)
    items = map(chars, np.ravel(value)) if is_text(value) else map(scalar, numbers.flat)  # type: ignore[arg-type]
    return Cell(objects(items, shape_of(value)))


@builtin("struct")
def _struct(*pairs: Value) -> dict[str, Value]:
    fields = {to_text(name): value for name, value in zip(pairs[::2], pairs[1::2], strict=True)}
    if any(isinstance(value, Cell) and value.items.size != 1 for value in fields.values()):
        raise UnsupportedError("Arrays of structs are outside the subset. Put the cell array in { }.")
    return {name: value.items[0, 0] if isinstance(value, Cell) else value for name, value in fields.items()}


@builtin("cell2struct")
def _cell2struct(cell: Cell, names: Value, dimension: Value | None = None) -> dict[str, Value]:
    return dict(zip((name.rstrip() for name in to_texts(names)), cell.items.flat, strict=True))


@builtin("isfield")
def _isfield(struct: Value, name: Value) -> bool:
    return isinstance(struct, dict) and (to_text(name) in struct or to_text(name) in _whole(struct))


@builtin("linspace")
def _linspace(start: Value, stop: Value, count: Value | None = None) -> np.ndarray:
    check_size(points := 100 if count is None else to_integer(count))
    return np.linspace(to_number(stop if points == 1 else start), to_number(stop), max(points, 0))[None]


@builtin("reshape")
def _reshape(value: Value, *sizes: Value) -> Value:
    shape = (
        [-1 if is_empty(size) else to_integer(size) for size in sizes] if len(sizes) == 2 else _shape(sizes)
    )
    try:
        return rearranged(value, lambda array: array.reshape(shape, order="F"))
    except MatlabError:
        raise
    except ValueError:
        raise MatlabError(f"{math.prod(shape_of(value))} elements do not fill that size.") from None


@builtin("repmat")
def _repmat(value: Value, *sizes: Value) -> Value:
    check_size(*(length * times for length, times in zip(shape_of(value), _shape(sizes), strict=True)))
    return rearranged(value, lambda array: np.tile(array, _shape(sizes)))


@builtin("kron")
def _kron(left: Value, right: Value) -> np.ndarray:
    a, b = numeric(left), numeric(right)
    check_size(len(a) * len(b), a.shape[1] * b.shape[1])
    return elementwise("multiply", a.repeat(len(b), 0).repeat(b.shape[1], 1), np.tile(b, a.shape))


@builtin("diag")
def _diag(value: Value) -> np.ndarray:
    if (array := numeric(value)).shape == (0, 0):
        return array
    if 1 not in array.shape:
        return settled(np.diag(array)[:, None])
    check_size(array.size, array.size)
    return settled(np.diag(array.ravel()))


def like_vector(model: Value, array: np.ndarray) -> np.ndarray:
    """`array` as a row if `model` is one, and otherwise as a column."""
    return array.reshape((1, -1) if shape_of(model)[0] == 1 else (-1, 1))


@builtin("find", takes_call=True)
def _find(call: Call, value: Value, count: Value | None = None, side: Value | None = None) -> object:
    found = np.flatnonzero(known(value).ravel("F"))
    if count is not None:
        is_last = side is not None and {"first": False, "last": True}[to_text(side)]
        found = found[-to_integer(count) :] if is_last else found[: to_integer(count)]
    if call.outputs < 2:
        return (
            like_vector(value, found + 1) if found.size or shape_of(value) not in ((0, 0), (1, 1)) else EMPTY
        )
    columns, rows = np.divmod(found, max(shape_of(value)[0], 1))
    return like_vector(value, rows + 1), like_vector(value, columns + 1)


@builtin("sort")
def _sort(value: Value, *options: Value) -> tuple[np.ndarray, np.ndarray]:
    array, axis = known(value), axis_of(value, next((o for o in options if not is_text(o)), None))
    words = [to_text(option).lower() for option in options if is_text(option)]
    if words not in ([], ["ascend"], ["descend"]) or len(options) > len(words) + 1:
        raise UnsupportedError("jaxdsge's sort takes only a dimension, and 'ascend' or 'descend'.")
    if words == ["descend"]:
        order = np.lexsort((-array, ~np.isnan(array)), axis)
    else:
        order = np.argsort(array, axis, kind="stable")
    return np.take_along_axis(value if is_text(value) else array, order, axis), order + 1  # type: ignore[arg-type]


@builtin("unique")
def _unique(value: Value) -> np.ndarray:
    found = np.unique(value if is_text(value) else known(value), equal_nan=False)  # type: ignore[arg-type]
    return found.reshape(0, 0) if shape_of(value) == (0, 0) else like_vector(value, found)


@builtin("ismember")
def _ismember(wanted: Value, among: Value) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(among, Cell):
        keys: Sequence[object] = to_texts(wanted)
        listed: Sequence[object] = to_texts(among)
        shape = shape_of(wanted) if isinstance(wanted, Cell) else (-1, 1)
    else:
        keys, listed, shape = (
            known(wanted).ravel("F").tolist(),
            known(among).ravel("F").tolist(),
            shape_of(wanted),
        )
    first = {key: position for position, key in reversed(list(enumerate(listed, 1)))}
    positions = np.array([first.get(key, 0) for key in keys]).reshape(shape, order="F")
    return positions > 0, positions


@builtin("isequal", takes_call=True)
def _isequal(call: Call, a: Value, b: Value) -> object:
    call.matlab.spend(1 + math.prod(shape_of(a)) // 50)
    if {class_of(a), class_of(b)} & {"function_handle", "string"}:
        raise UnsupportedError("jaxdsge cannot compare these values.")
    if shape_of(a) != shape_of(b):
        return False
    if isinstance(a, Cell) and isinstance(b, Cell):
        return all(_isequal(call, *pair) for pair in zip(a.items.flat, b.items.flat, strict=True))
    if isinstance(a, dict) and isinstance(b, dict):
        return _whole(a).keys() == _whole(b).keys() and all(_isequal(call, a[name], b[name]) for name in a)
    return (
        isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and (not a.size or truth(binary("==", a, b)))
    )


@builtin("deal", takes_call=True)
def _deal(call: Call, *values: Value) -> tuple[Value, ...]:
    return values * max(call.outputs, 1) if len(values) == 1 else values


def _each(opens_cells: bool, call: Call, function: Value, *arguments: Value) -> Value:
    is_uniform = True
    if (
        len(arguments) > 2
        and is_text(arguments[-2])
        and "uniformoutput".startswith(to_text(arguments[-2]).lower())
    ):
        is_uniform, arguments = bool(to_number(arguments[-1])), arguments[:-2]
    shape, handle = shape_of(arguments[0]), call.matlab.handle(function)
    if any(shape_of(argument) != shape for argument in arguments):
        raise UnsupportedError("The arrays must have one size, and the only option is 'UniformOutput'.")
    results = []
    for position in range(1, math.prod(shape) + 1):
        call.matlab.spend(5)
        elements = [part(argument, [scalar(position)]) for argument in arguments]
        given = [e.items[0, 0] if opens_cells and isinstance(e, Cell) else e for e in elements]
        results.append(handle.call(given, 1)[0])
    collected = joined(results, 0) if is_uniform else cell_column(results)
    return rearranged(collected, lambda array: array.reshape(shape, order="F"))


builtin("cellfun", takes_call=True)(functools.partial(_each, True))
builtin("arrayfun", takes_call=True)(functools.partial(_each, False))
