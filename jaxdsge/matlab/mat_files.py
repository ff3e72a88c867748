"""The variables of a .mat file, in MATLAB's formats 4 to 7.3 or Octave's text format."""

import io
import math
import re
from pathlib import PurePath

import numpy as np

from jaxdsge.matlab.errors import MAX_ELEMENTS, MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.values import Cell, Unknown, Value, objects
from jaxdsge.text import decoded

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE_HEADER = re.compile(rb"# Created by Octave|# name: ")
_OTHER = Unknown("This variable of the .mat file is not a matrix, text, a cell array or a single struct.")


def mat_name(name: str) -> str:
    """What `save` and `load` know a file by."""
    return (name if PurePath(name).suffix else name + ".mat").lower()


def is_mat(content: bytes) -> bool:
    return content.startswith(b"MATLAB") or _is_format_4(content) or bool(_OCTAVE_HEADER.match(content))


def _is_format_4(content: bytes) -> bool:
    return content[:4] in (b"\0\0\0\0", b"\0\0\x03\xe8")


def read_mat(content: bytes, origin: str) -> dict[str, Value]:
    try:
        if _OCTAVE_HEADER.match(content):
            return _read_octave_text(decoded(content))
        return _read_hdf5(content) if content[512:520] == _HDF5 else _read_binary(content)
    except MatlabError as error:
        raise UnsupportedError(f"{origin}: {error.reason}") from None
    except Exception as error:  # the libraries raise all sorts for a damaged file
        raise UnsupportedError(f"{origin} cannot be read as a .mat file ({error}). Save it again.") from error


def _read_binary(content: bytes) -> dict[str, Value]:
    from scipy import io as matlab_io

    listed = matlab_io.whosmat(io.BytesIO(content))
    names = [name for name, shape, _ in listed if len(shape) <= 2 and math.prod(shape) <= MAX_ELEMENTS]
    check_size(sum(math.prod(shape) for name, shape, _ in listed if name in names), limit=4 * MAX_ELEMENTS)
    saved = matlab_io.loadmat(io.BytesIO(content), variable_names=names, chars_as_strings=False)
    variables = {name: _converted(saved.get(name)) for name, _, _ in listed if not name.startswith("__")}
    return variables | {
        name: saved[name] != 0 for name, _, kind in listed if kind == "logical" and name in names
    }


def _converted(saved: object) -> Value:
    if type(saved) is not np.ndarray or saved.ndim != 2:
        return _OTHER
    if saved.dtype.names:
        return (
            {name: _converted(saved[0, 0][name]) for name in saved.dtype.names} if saved.size == 1 else _OTHER
        )
    if saved.dtype == object:
        return Cell(objects(map(_converted, saved.flat), saved.shape))
    if saved.dtype.kind == "c":
        return saved.astype(complex)
    return saved.astype("U1" if saved.dtype.kind == "U" else float) if saved.dtype.kind in "Ufiub" else _OTHER


def _read_hdf5(content: bytes) -> dict[str, Value]:
    import h5py

    variables: dict[str, Value] = {}
    with h5py.File(io.BytesIO(content)) as file:
        for name in (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)):
            item, variables[name] = file[name], _OTHER
            is_matrix = isinstance(item, h5py.Dataset) and item.ndim == 2 and item.dtype.kind == "f"
            if is_matrix and not (item.external or item.is_virtual):  # which would be other files
                check_size(item.size + sum(getattr(value, "size", 0) for value in variables.values()))
                variables[name] = item[()].T.astype(float)
    return variables


def _read_octave_text(text: str) -> dict[str, Value]:
    variables: dict[str, Value] = {}
    for block in re.split(r"^# name: ", text, flags=re.MULTILINE)[1:]:
        name, kind, *lines = block.split("\n")
        if kind not in ("# type: scalar", "# type: matrix") or lines[0].startswith("# ndims"):
            raise UnsupportedError(f"{name} is not a plain matrix. Save the file again with `save -v7`.")
        rows = [line.replace("NA", "NaN").split() for line in lines if line.strip() and line[0] != "#"]
        variables[name] = np.array(rows, float).reshape(len(rows), -1) if rows else np.zeros((0, 0))
    return variables
