"""`jaxdsge compare`: saved estimations by marginal likelihood."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.options import refuse, require_new
from jaxdsge.errors import JaxdsgeError
from jaxdsge.text import csv_bytes

if TYPE_CHECKING:
    import pandas as pd

    from jaxdsge.store.runs import Header


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="a run's file, or a folder: every estimation under it")
    add("--csv", metavar="FILE", help="also write the table here")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--force", action="store_true", help="compare even if the runs explain different observations")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.store.files import write_bytes
    from jaxdsge.store.runs import find_runs, load_estimate, read_header

    if args.csv:
        require_new(args.csv, args.overwrite, "--csv", "--overwrite")
    else:
        refuse(args, ["overwrite"], "it replaces the file of --csv")
    paths = list({path.resolve(): path for given in args.runs for path in find_runs(given)}.values())
    headers = [read_header(path) for path in paths]
    for path, header in zip(paths[1:], headers[1:], strict=True):
        if not args.force and not _same_observations(headers[0], header):
            raise JaxdsgeError(
                f"{paths[0]} explains {_sample(headers[0])}, but {path} explains {_sample(header)}, and the "
                "numbers differ. Marginal likelihoods compare models of the same observations: estimate "
                "them on those, or pass --force."
            )
    table = jd.compare_models(
        dict(zip(_labels(paths, headers), map(load_estimate, paths, headers), strict=True))
    )
    print(table.to_string(float_format="{:.3f}".format, na_rep="", index_names=False))
    if args.csv:
        write_bytes(args.csv, csv_bytes(table))


def _labels(paths: list[Path], headers: list["Header"]) -> list[str]:
    labels = [
        " ".join([h.model["name"], h.model["subspec"], *(f"{k}={v}" for k, v in sorted(h.codes.items()))])
        for h in headers
    ]
    return labels if len(set(labels)) == len(labels) else list(map(os.fspath, paths))


def _explained(header: "Header") -> "pd.DataFrame | None":
    """The rows that count in the likelihood; None of data that have no rows and columns."""
    if not isinstance(header.data, jd.Data):
        return None
    return header.data.to_pandas().iloc[header.model["unexplained_rows"] :].dropna(axis=1, how="all")


def _sample(header: "Header") -> str:
    if (frame := _explained(header)) is None:
        return "arrays of its own"
    return f"{frame.shape[1]} series from {frame.index[0]} to {frame.index[-1]}"


def _same_observations(a: "Header", b: "Header") -> bool:
    """Whether the same numbers are explained, whatever the series are called and their order."""
    import numpy as np

    from jaxdsge.store.datasets import data_digest

    frames = [frame for frame in map(_explained, (a, b)) if frame is not None]
    if len(frames) < 2:
        return data_digest(a.data) == data_digest(b.data)
    first, second = (np.array(sorted(frame.fillna(np.inf).to_numpy().T.tolist())) for frame in frames)
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 1e-12)
