"""Each kind of source as a `Grid`. Files are told apart by their content, not their names."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxdsge.data.grid import Grid, find_header
from jaxdsge.data.text import decode, read_delimited
from jaxdsge.data.variables import grid_of_vectors, read_matlab
from jaxdsge.errors import DataError
from jaxdsge.matlab import in_any_case, is_mat
from jaxdsge.models import series
from jaxdsge.requests.file_options import DataRequest
from jaxdsge.workbooks import (
    MAX_BYTES,
    cell_range,
    check_bytes,
    check_cells,
    damage_reported,
    is_workbook,
    read_sheets,
)

_HDF5 = b"\x89HDF\r\n\x1a\n"
DSGE_JL_START = "1959Q3"


def read_grid(
    source: object,
    names: Sequence[str],
    sheet: str | None = None,
    encoding: str | None = None,
    options: DataRequest | None = None,
) -> Grid:
    """The cells of a file, frame or array in which the series `names` are sought."""
    if isinstance(source, str | os.PathLike):
        return _read_file(
            in_any_case(Path(source).expanduser()), names, sheet, encoding, options or DataRequest()
        )
    if isinstance(source, Mapping):
        if not all(isinstance(value, pd.Series) for value in source.values()):
            return grid_of_vectors("The data", source, names)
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


def _read_file(
    path: Path, names: Sequence[str], sheet: str | None, encoding: str | None, options: DataRequest
) -> Grid:
    origin, suffix = str(path), path.suffix.lower()
    try:
        with path.open("rb") as file:
            check_bytes(origin, os.fstat(file.fileno()).st_size)
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {origin}: {error.strerror}. Check the path.") from None
    check_bytes(origin, len(content))
    if is_workbook(content):
        return _read_workbook(content, origin, names, sheet, options)
    if sheet is not None:
        raise DataError(f"{origin} is not a workbook, so it has no sheet {sheet!r}. Leave that out.")
    if suffix == ".m" or (is_mat(content) and (suffix == ".mat" or content.startswith(b"MATLAB "))):
        return read_matlab(path, content, names)
    if _HDF5 in (content[:8], content[512:520]):
        with damage_reported(origin, "HDF5"):
            return _read_hdf5(content, origin, names)
    if suffix == ".mat":
        raise DataError(f"{origin} is not in one of MATLAB's formats. Save it again with `save -v7`.")
    return read_delimited(decode(content, origin, encoding), origin, names)


def _read_hdf5(content: bytes, origin: str, names: Sequence[str]) -> Grid:
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        paths = [*file, *(f"names/{axis}" for axis in ("observables", "time") if f"names/{axis}" in file)]
        stored = {
            path: file[path] for path in paths if isinstance(file.get(path, getlink=True), h5py.HardLink)
        }
        datasets = {path: item for path, item in stored.items() if isinstance(item, h5py.Dataset)}
        check_cells(origin, sum(item.size or 0 for item in datasets.values()))
        check_bytes(origin, sum(item.nbytes for item in datasets.values() if item.size))
        arrays = {
            path: (item.asstr() if h5py.check_string_dtype(item.dtype) else item)[()]
            for path, item in datasets.items()
        }
    matrix = next((arrays[name] for name in ("data", "YY") if np.ndim(arrays.get(name, 0)) == 2), None)
    if matrix is None:
        return grid_of_vectors(origin, arrays, names)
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


def _read_workbook(
    content: bytes, origin: str, names: Sequence[str], sheet: str | None, options: DataRequest
) -> Grid:
    """A sheet that the caller names replaces a model file's xls_sheet and xls_range."""
    cells = None if sheet else options.cell_range
    down, across = cell_range(cells) if cells else (slice(0, None), slice(None))
    sheets = read_sheets(content, origin, sheet or options.sheet)
    sheets = {title: [row[across] for row in rows[down]] for title, rows in sheets.items()}
    scores = {title: find_header(rows, names)[0] for title, rows in sheets.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if not best:
        raise DataError(f"{origin} has no sheet of cells. Save the data as CSV.")
    is_dynares_choice = options.file and best[0] == next(iter(sheets))
    if len(best) > 1 and scores[best[0]] and not is_dynares_choice:
        raise DataError(f"{origin}: the sheets {best} all hold the series. Choose with sheet= or --sheet.")
    rows, place = sheets[best[0]], f"{origin}, sheet {best[0]}" + (f", range {cells}" if cells else "")
    return Grid(place, rows, range(down.start + 1, down.start + len(rows) + 1))
