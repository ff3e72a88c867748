"""A model file's choice of sheet, cells and rows belongs to its own datafile."""

import dataclasses
import filecmp
import os
from pathlib import Path

from jaxdsge.matlab import in_any_case
from jaxdsge.model.attachment import Attachment
from jaxdsge.requests.file_options import DataRequest, FileOptions


def options_for(source: object, options: DataRequest) -> DataRequest:
    """Those that apply to `source`. With no datafile, they can only be meant for the data given."""
    if not options.file or _is_own(source, in_any_case(Path(options.file))):
        return options
    return DataRequest(demean=options.demean, take_logs=options.take_logs)


def chooses_rows(options: DataRequest) -> bool:
    bounds = (options.rows, options.last_row, options.first_date, options.last_date)
    return options.first_row != 1 or any(bounds)


def open_ended(options: Attachment) -> Attachment:
    """For data that follow an estimation. With no datafile, the sample's end was meant for its data alone."""
    if not isinstance(options, FileOptions) or options.data.file:
        return options
    data = dataclasses.replace(options.data, rows=None, last_row=None, last_date=None)
    return dataclasses.replace(options, data=data)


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
