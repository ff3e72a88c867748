"""A model file's choice of sheet, cells and rows belongs to its own datafile."""

import dataclasses
import filecmp
import os
from pathlib import Path

from jaxdsge.matlab import in_any_case
from jaxdsge.model.estimable import FileOptions

_OF_THE_FILE = "data_file sheet cell_range first_row rows last_row first_date last_date initial_date".split()


def options_for(source: object, options: FileOptions) -> FileOptions:
    """Those that apply to `source`. With no datafile, they can only be meant for the data given."""
    if not options.data_file or _is_own(source, in_any_case(Path(options.data_file))):
        return options
    return dataclasses.replace(options, **{name: getattr(FileOptions(), name) for name in _OF_THE_FILE})


def chooses_rows(options: FileOptions) -> bool:
    bounds = (options.rows, options.last_row, options.first_date, options.last_date)
    return options.first_row != 1 or any(bounds)


def open_ended(options: FileOptions) -> FileOptions:
    """For data that follow an estimation. With no datafile, the sample's end was meant for its data alone."""
    if options.data_file:
        return options
    return dataclasses.replace(options, rows=None, last_row=None, last_date=None)


def _is_own(source: object, own: Path) -> bool:
    """The file or a copy of it; where it is missing, a file of its name."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = in_any_case(Path(source).expanduser())
    if not os.path.isfile(own):
        return path.stem.lower() == own.stem.lower()
    try:
        return filecmp.cmp(path, own, shallow=False)
    except OSError:  # reading it says why
        return False
