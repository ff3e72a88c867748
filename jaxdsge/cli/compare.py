"""`jaxdsge compare`: saved estimations by marginal likelihood."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.options import refuse, require_new
from jaxdsge.text import csv_bytes

if TYPE_CHECKING:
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
    runs = dict(zip(_labels(paths, headers), map(load_estimate, paths, headers), strict=True))
    table = jd.compare_models(runs, force=args.force)
    print(table.to_string(float_format="{:.3f}".format, na_rep="", index_names=False))
    if args.csv:
        write_bytes(args.csv, csv_bytes(table))


def _labels(paths: list[Path], headers: list["Header"]) -> list[str]:
    labels = [
        " ".join([h.model["name"], h.model["subspec"], *(f"{k}={v}" for k, v in sorted(h.codes.items()))])
        for h in headers
    ]
    return labels if len(set(labels)) == len(labels) else list(map(os.fspath, paths))
