"""`jaxdsge compare`: saved estimations by marginal likelihood."""

import argparse
import os
from pathlib import Path
from typing import Any

from jaxdsge.errors import JaxdsgeError
from jaxdsge.text import csv_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="a posterior file, or a folder: every estimation under it")
    add("--csv", metavar="FILE", help="also write the table here")
    add("--force", action="store_true", help="compare even if the runs explain different observations")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.estimation import compare_models
    from jaxdsge.store.files import write_bytes
    from jaxdsge.store.runs import find_runs, load_posterior, read_header

    paths = list({path.resolve(): path for given in args.runs for path in find_runs(given)}.values())
    headers = [read_header(path) for path in paths]
    for path, header in zip(paths[1:], headers[1:], strict=True):
        if not args.force and not _same_observations(headers[0], header):
            raise JaxdsgeError(
                f"{paths[0]} explains {_sample(headers[0])}, but {path} explains {_sample(header)}, and the "
                "numbers differ. Marginal likelihoods compare models of the same observations: estimate "
                "them on those, or pass --force."
            )
    table = compare_models(dict(zip(_labels(paths, headers), map(load_posterior, paths), strict=True)))
    print(table.to_string(float_format="{:.3f}".format, na_rep="", index_names=False))
    if args.csv:
        write_bytes(args.csv, csv_bytes(table))


def _labels(paths: list[Path], headers: list[Any]) -> list[str]:
    labels = [
        " ".join([h.model["name"], h.model["subspec"], *(f"{k}={v}" for k, v in sorted(h.codes.items()))])
        for h in headers
    ]
    return labels if len(set(labels)) == len(labels) else list(map(os.fspath, paths))


def _explained(header: Any) -> Any:
    """The rows that count in the likelihood."""
    return header.data.to_pandas().iloc[header.model["unexplained_rows"] :].dropna(axis=1, how="all")


def _sample(header: Any) -> str:
    frame = _explained(header)
    return f"{frame.shape[1]} series from {frame.index[0]} to {frame.index[-1]}"


def _same_observations(a: Any, b: Any) -> bool:
    """Whether the same numbers are explained, whatever the series are called and their order."""
    import numpy as np

    first, second = (np.array(sorted(_explained(h).fillna(np.inf).to_numpy().T.tolist())) for h in (a, b))
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 1e-12)
