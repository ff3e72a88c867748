"""`jaxdsge compare`: saved estimations by marginal likelihood."""

import argparse
from typing import Any

import jaxdsge as jd
from jaxdsge.cli.options import refuse, require_new
from jaxdsge.text import csv_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="a run's file, or a folder: every estimation under it")
    add("--csv", metavar="FILE", help="also write the table here")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--force", action="store_true", help="compare even if the runs explain different observations")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.store.files import write_bytes

    if args.csv:
        require_new(args.csv, args.overwrite, "--csv", "--overwrite")
    else:
        refuse(args, ["overwrite"], "it replaces the file of --csv")
    estimates: dict[str, Any] = {label: run.estimate for label, run in jd.Run.open_all(*args.runs).items()}
    table = jd.compare_models(estimates, force=args.force)
    print(table.to_string(float_format="{:.3f}".format, na_rep="", index_names=False))
    if args.csv:
        write_bytes(args.csv, csv_bytes(table))
