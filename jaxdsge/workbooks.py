"""The cells of .xlsx and .xls workbooks."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator

from jaxdsge.errors import DataError, JaxdsgeError, unknown_name

MAX_BYTES = 50_000_000
MAX_CELLS = 2_000_000
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Rows = list[list[object]]


def check_bytes(origin: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{origin} is over the limit of {MAX_BYTES // 10**6} MB. Keep only the series that you need."
        )


def check_cells(origin: str, count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(f"{origin} has more than {MAX_CELLS:,} cells. Keep only the series that you need.")


@contextlib.contextmanager
def damage_reported(origin: str, kind: str) -> Iterator[None]:
    try:
        yield
    except JaxdsgeError:
        raise
    except Exception as error:  # the libraries raise all sorts for a damaged file
        raise DataError(f"{origin} cannot be read as {kind} ({error}). Save it again, or as CSV.") from error


def is_workbook(content: bytes) -> bool:
    return content.startswith((_XLSX, _XLS))


def read_sheets(content: bytes, origin: str, sheet: str | int | None = None) -> dict[str, Rows]:
    """Every sheet by its title, or the one with this title or number (from 1). Rows begin at A1."""
    is_old = content.startswith(_XLS)
    kind = "an .xls workbook without a password" if is_old else "an .xlsx workbook"
    with damage_reported(origin, kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        sheets = (_read_xls if is_old else _read_xlsx)(content, origin, sheet)
    for rows in sheets.values():
        width = max(map(len, rows), default=0)
        check_cells(origin, width * len(rows))
        for row in rows:
            row += [None] * (width - len(row))
    return sheets


def _chosen(titles: list[str], origin: str, sheet: str | int | None) -> list[str]:
    if sheet is None:
        return titles
    same = [t for t in titles if t == sheet] or [t for t in titles if t.lower() == str(sheet).lower()]
    if same and isinstance(sheet, str):
        return same[:1]
    if str(sheet) in map(str, range(1, len(titles) + 1)):
        return [titles[int(sheet) - 1]]
    raise DataError(f"{origin}: {unknown_name('sheet', sheet, titles)}")


def _read_xls(content: bytes, origin: str, sheet: str | int | None) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)  # as from .xlsx, so that a year reads as one
        return (
            bool(cell.value)
            if cell.ctype == xlrd.XL_CELL_BOOLEAN
            else None
            if cell.value == ""
            else cell.value
        )

    return {
        title: [list(map(value, row)) for row in book.sheet_by_name(title).get_rows()]
        for title in _chosen(book.sheet_names(), origin, sheet)
    }


def _read_xlsx(content: bytes, origin: str, sheet: str | int | None) -> dict[str, Rows]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(f"{origin}, unpacked,", sum(member.file_size for member in archive.infolist()))
    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
    )
    sheets: dict[str, Rows] = {}
    for title in _chosen([page.title for page in results.worksheets], origin, sheet):
        rows, count = sheets.setdefault(title, []), 0
        for book in (results, formulas):
            book[title].reset_dimensions()  # some programs state them wrongly
        for cells, written in zip(results[title].rows, formulas[title].values, strict=True):
            check_cells(origin, count := count + len(cells) + 1)
            # A formula that no spreadsheet has calculated has no stored value, and must not pass for missing.
            rows.append(
                [
                    f"uncalculated formula {formula}"
                    if cell.value is None and formula is not None and cell.data_type not in ("s", "str")
                    else cell.value
                    for cell, formula in zip(cells, written, strict=True)
                ]
            )
    return sheets


def cell_range(text: str) -> tuple[slice, slice]:
    """The rows and columns, counted from 0, of a range such as B1:D200 or B:D."""
    from openpyxl.utils import range_boundaries

    try:
        left, top, right, bottom = range_boundaries(str(text).replace(" ", ""))
    except ValueError:
        left = top = right = bottom = None
    if not (left and right) or 0 in (top, bottom):
        raise DataError(f"{text!r} is not a range of cells. Write it like 'B1:D200' or 'B:D'.")
    rows, columns = sorted((top or 1, bottom or MAX_CELLS)), sorted((left, right))
    return slice(rows[0] - 1, rows[1]), slice(columns[0] - 1, columns[1])
