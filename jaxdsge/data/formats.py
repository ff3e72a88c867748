"""Each kind of source as a `Grid`. Files are told apart by their content, not their names."""

import contextlib
import io
import math
import os
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.data.grid import MAX_BYTES, Grid, check_cells, find_header, simplified
from jaxdsge.data.text import decode, read_assignments, read_delimited
from jaxdsge.errors import DataError, JaxdsgeError, unknown_name
from jaxdsge.models import series

_HDF5 = b"\x89HDF\r\n\x1a\n"
DSGE_JL_START = "1959Q3"


def read_grid(
    source: Any, names: Sequence[str], sheet: str | None = None, encoding: str | None = None
) -> Grid:
    """The cells of a file, frame or array in which the series `names` are sought."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source).expanduser(), names, sheet, encoding)
    if isinstance(source, Mapping):
        if not all(isinstance(value, pd.Series) for value in source.values()):
            return _of_vectors("The data", source, names)
        source = pd.DataFrame(source)
    if isinstance(source, pd.Series):
        source = source.to_frame(names[0] if source.name is None and len(names) == 1 else source.name)
    if isinstance(source, pd.DataFrame):
        check_cells("The DataFrame", source.size)
        columns = [source.index.get_level_values(i) for i in range(source.index.nlevels)]
        columns += [source.iloc[:, i] for i in range(source.shape[1])]
        return Grid.of_columns("The DataFrame", [*source.index.names, *source], [c.tolist() for c in columns])
    array: np.ma.MaskedArray = np.ma.asarray(source, object)
    array = array[:, None] if array.ndim == 1 and len(names) == 1 else array
    if array.ndim != 2 or array.shape[1] != len(names):
        raise DataError(
            f"The data have shape {array.shape}. Pass a path, a DataFrame, or an array with a row for each "
            f"period and {len(names)} column(s): {', '.join(names)}."
        )
    check_cells("The array", array.size)
    return Grid.of_columns("The array", names, array.filled(np.nan).T.tolist())


def _read_file(path: Path, names: Sequence[str], sheet: str | None, encoding: str | None) -> Grid:
    origin = str(path)
    try:
        with path.open("rb") as file:
            _check_bytes(origin, os.fstat(file.fileno()).st_size)
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {origin}: {error.strerror}. Check the path.") from None
    _check_bytes(origin, len(content))
    if content.startswith(b"PK\x03\x04"):
        with _damage_reported(origin, "an .xlsx workbook"):
            return _read_workbook(content, origin, names, sheet)
    if sheet is not None:
        raise DataError(f"{origin} is not an .xlsx workbook, so it has no sheet {sheet!r}. Leave that out.")
    if _HDF5 in (content[:8], content[512:520]):
        with _damage_reported(origin, "HDF5"):
            return _read_hdf5(content, origin, names)
    if content[126:128] in (b"IM", b"MI") and content.startswith(b"MATLAB"):
        with _damage_reported(origin, "a .mat file"):
            return _read_mat(content, origin, names)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{origin} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.")
    if path.suffix.lower() == ".mat":
        raise DataError(f"{origin} is not in MATLAB's format 5 or later. Save it again with `save -v7`.")
    text = decode(content, origin, encoding)
    if path.suffix.lower() == ".m":
        return _of_vectors(origin, read_assignments(text, origin), names)
    return read_delimited(text, origin, names)


def _check_bytes(origin: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{origin} is over the limit of {MAX_BYTES // 10**6} MB. Keep only the series that you need."
        )


@contextlib.contextmanager
def _damage_reported(origin: str, kind: str) -> Iterator[None]:
    try:
        yield
    except JaxdsgeError:
        raise
    except Exception as error:  # the libraries raise all sorts for a damaged file
        raise DataError(f"{origin} cannot be read as {kind} ({error}). Save it again, or as CSV.") from error


def _of_vectors(origin: str, variables: Mapping[str, Any], names: Sequence[str]) -> Grid:
    keys = {simplified(name) for name in names}
    wanted = {name: value for name, value in variables.items() if simplified(name) in keys}
    if not wanted:
        return Grid(origin, [list(variables)], [0], header=0)
    length = np.size(next(iter(wanted.values())))
    for name, value in wanted.items():
        if np.size(value) != length or length not in np.shape(value):
            raise DataError(
                f"{origin}: {name} has shape {np.shape(value)}, but each series must be one vector, as long "
                f"as the others ({length}). Fill the periods that it lacks with NaN."
            )
    series = {n: v for n, v in variables.items() if np.size(v) == length and length in np.shape(v)}
    check_cells(origin, length * len(series))
    return Grid.of_columns(origin, list(series), [np.ravel(value).tolist() for value in series.values()])


def _read_mat(content: bytes, origin: str, names: Sequence[str]) -> Grid:
    from scipy import io as matlab

    listed = matlab.whosmat(io.BytesIO(content))
    numeric = {name: shape for name, shape, kind in listed if kind in ("double", "single") or "int" in kind}
    check_cells(origin, sum(math.prod(shape) for shape in numeric.values()))
    variables = matlab.loadmat(io.BytesIO(content), variable_names=list(numeric))
    return _of_vectors(origin, {name: variables[name] for name in numeric}, names)


def _read_hdf5(content: bytes, origin: str, names: Sequence[str]) -> Grid:
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        paths = [*file, *(f"names/{axis}" for axis in ("observables", "time") if f"names/{axis}" in file)]
        stored = {
            path: file[path] for path in paths if isinstance(file.get(path, getlink=True), h5py.HardLink)
        }
        datasets = {path: item for path, item in stored.items() if isinstance(item, h5py.Dataset)}
        check_cells(origin, sum(item.size or 0 for item in datasets.values()))
        _check_bytes(origin, sum(item.nbytes for item in datasets.values() if item.size))
        arrays = {
            path: (item.asstr() if h5py.check_string_dtype(item.dtype) else item)[()]
            for path, item in datasets.items()
        }
    matrix = next((arrays[name] for name in ("data", "YY") if np.ndim(arrays.get(name, 0)) == 2), None)
    if matrix is None or content.startswith(b"MATLAB"):
        return _of_vectors(origin, arrays, names)
    if "names/observables" in arrays:
        dates = {"date": arrays["names/time"]} if "names/time" in arrays else {}
        labels = [*dates, *arrays["names/observables"]]
        return Grid.of_columns(origin, labels, [*dates.values(), *matrix.T.tolist()])
    # DSGE.jl's files have no names or dates: a row for each of Model 990's series, from 1959Q3.
    labels = [each.name for each in series.FRBNY_OBSERVED + series.expected_rates(20)]
    if not (len(series.FRBNY_OBSERVED) <= len(matrix) <= len(labels) and set(names) & set(labels)):
        labels = list(names)
        if len(matrix) != len(names):
            raise DataError(
                f"{origin} holds {len(matrix)} series without names, but the model has {len(names)} "
                "observables. Use this model's file, or a CSV file with a header."
            )
    periods = pd.period_range(DSGE_JL_START, periods=matrix.shape[1], freq="Q")
    return Grid.of_columns(origin, ["date", *labels[: len(matrix)]], [list(periods), *matrix.tolist()])


def _read_workbook(content: bytes, origin: str, names: Sequence[str], sheet: str | None) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(f"{origin}, unpacked,", sum(member.file_size for member in archive.infolist()))

    def cells(page: Any) -> list[list[Any]]:
        page.reset_dimensions()  # some programs state them wrongly
        rows, count = [], 0
        for row in page.iter_rows(values_only=True):
            rows.append(list(row))
            check_cells(origin, count := count + len(row) + 1)
        return rows

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
            for only in (True, False)
        )
        titles = [page.title for page in results.worksheets]
        if sheet is not None and sheet not in titles:
            raise DataError(f"{origin}: {unknown_name('sheet', sheet, titles)}")
        pages = {title: cells(results[title]) for title in titles if sheet in (None, title)}
        scores = {title: find_header(rows, names)[0] for title, rows in pages.items()}
        best = [title for title, score in scores.items() if score == max(scores.values())]
        if len(best) > 1 and scores[best[0]]:
            raise DataError(
                f"{origin}: the sheets {best} all hold the series. Choose with sheet= or --sheet."
            )
        rows = pages[best[0]]
        written = cells(formulas[best[0]])
        if any(cell is not None for row in rows for cell in row):
            _mark_uncalculated(rows, written, results[best[0]])
    width = max(map(len, rows), default=0)
    check_cells(origin, width * len(rows))
    rows = [row + [None] * (width - len(row)) for row in rows]
    return Grid(f"{origin}, sheet {best[0]}", rows, range(1, len(rows) + 1))


def _mark_uncalculated(rows: list[list[Any]], written: list[list[Any]], page: Any) -> None:
    """A formula that no spreadsheet has calculated has no stored value, and must not pass for missing."""
    for row, formulas, cells in zip(rows, written, page.iter_rows(), strict=True):
        for i, (formula, cell) in enumerate(zip(formulas, cells, strict=True)):
            if row[i] is None and formula is not None and cell.data_type not in ("s", "str"):
                row[i] = f"uncalculated formula {formula}"
