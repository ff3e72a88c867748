"""The data that a model is estimated on when none are named."""

import hashlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

from jaxdsge.cache import cache_folder
from jaxdsge.data import download
from jaxdsge.data.load import load_data
from jaxdsge.errors import DataError
from jaxdsge.matlab import in_any_case
from jaxdsge.model import Data, Estimable
from jaxdsge.model.estimable import with_defaults
from jaxdsge.model.periods import Date
from jaxdsge.progress import working
from jaxdsge.requests.file_options import requests_of
from jaxdsge.store.files import write_bytes

BUNDLED = Path(__file__).with_name("us_macrodata.csv")
DOWNLOAD_URL = "https://raw.githubusercontent.com/FRBNY-DSGE/DSGE.jl"


class Pinned(NamedTuple):
    commit: str
    path: str
    sha256: str


M990_VINTAGE = Pinned(
    "d2e6eef57ed02db37535ad31fa19c4582e35be19",
    "save/input_data/data/data_151127.h5",
    "e3e2cc844df9c21372d6d64f8d6a2f8fc4b79d79082b6c8cb3c9bbccebbb9018",
)


def default_data(model: Estimable, start: Date | None = None, end: Date | None = None) -> Data:
    """Load the observations in `default_file(model)`.

    Args:
        model: one that comes with data.
        start, end: the first and last period to keep.

    Returns:
        A `Data`.
    """
    return load_data(default_file(model), model, start, end)


def default_file(model: Estimable) -> Path:
    """Find the data that come with a model, or raise a `DataError` if none do.

    Args:
        model: a .mod file's with a `datafile`; An-Schorfheide, whose data are bundled; or Model 990, whose
            data are downloaded once.

    Returns:
        The path of the file.
    """
    model = with_defaults(model)
    if problem := requests_of(model).data.problem:
        raise DataError(problem)
    if named := requests_of(model).data.file:
        if not os.path.isfile(path := in_any_case(Path(named))):
            raise DataError(
                f"The model file's datafile {named} is not there. Put it there, or pass --data FILE."
            )
        return path
    if model.name == "an_schorfheide":
        return BUNDLED
    if model.name == "m990" and "obs_nominalrate1" not in model.observables:
        return _downloaded(M990_VINTAGE)
    raise DataError(
        f"No data come with this model ({model.name}). Pass a file with --data FILE or to load_data. "
        "`jaxdsge simulate` writes one to try, and `jaxdsge data` builds one from FRED."
    )


def _downloaded(pinned: Pinned) -> Path:
    path = cache_folder() / "downloads" / Path(pinned.path).name
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == pinned.sha256:
        return path
    base = os.environ.get("JAXDSGE_DOWNLOAD_URL") or DOWNLOAD_URL
    url = f"{base.rstrip('/')}/{pinned.commit}/{pinned.path}"
    try:
        with working(f"downloading {path.name}"):
            reply = download.get(url)
    except download.Unreachable as error:
        problem = str(error)
    else:
        if hashlib.sha256(reply.body).hexdigest() == pinned.sha256:
            write_bytes(path, reply.body)
            print(
                f"Downloaded the New York Fed's {path.name} to {path.parent}. These sample data are offered "
                "only to demonstrate the model, and some series may be under their owners' copyright: see "
                f"the terms at https://github.com/FRBNY-DSGE/DSGE.jl/tree/{pinned.commit}",
                file=sys.stderr,
            )
            return path
        problem = "its checksum is wrong" if reply.status == 200 else f"HTTP {reply.status}"
    raise DataError(
        f"Could not download Model 990's data from {url} ({problem}). Pass a file with --data FILE or "
        "load_data(path, model); `jaxdsge simulate m990` writes one to try."
    )
