"""`jaxdsge data`: build a dated data file from FRED and the user's own files."""

import argparse
import datetime
from pathlib import Path

import jaxdsge as jd
from jaxdsge.cli.common import (
    DIALECT_OPTIONS,
    add_dialect_arguments,
    add_model_arguments,
    dialect,
    estimable_from,
)
from jaxdsge.cli.options import add_force_argument, refuse, require_new
from jaxdsge.errors import DataError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--vintage", metavar="DATE", help="FRED's series as they stood on this day (needs FRED_API_KEY)")
    add(
        "--raw",
        action="append",
        default=[],
        metavar="FILE",
        help="dated levels to use before FRED's; repeatable",
    )
    add("--offline", action="store_true", help="use the --raw files alone")
    add(
        "--population-forecast",
        metavar="FILE",
        help="levels that continue the population before its trend is taken",
    )
    add("--skip", action="append", default=[], metavar="SERIES", help="do without this series; repeatable")
    add("--start", metavar="DATE", help="first period (default: the earliest; 1959Q3 for DSGE.jl's models)")
    add("--end", metavar="DATE", help="last period (default: the latest with a value)")
    add("--out", metavar="PATH", default="save", help="a .csv file, or the root of a tree (default: save)")
    add_force_argument(parser)
    add_dialect_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from jaxdsge.data.fred import to_vintage

    model = estimable_from(args)
    day = to_vintage(args.vintage) if args.vintage else datetime.date.today()
    path = Path(args.out).expanduser()
    if path.suffix.lower() != ".csv":
        if path.suffix and not path.is_dir():
            raise DataError(f"--out {path} is neither a .csv file nor a folder. Name one or the other.")
        path = path / "input_data" / "data" / f"data_{day:%y%m%d}.csv"
    elif args.offline:
        refuse(args, ["vintage"], "with --offline it only names a file in a tree, and --out names the file")
    if not (args.raw or args.population_forecast):
        refuse(args, DIALECT_OPTIONS, "no file is read")
    require_new(path, args.force, "--out")
    data = jd.build_data(
        model,
        args.raw,
        args.start,
        args.end,
        vintage=None if args.offline else args.vintage,  # offline, it only names the file
        fred=not args.offline,
        population_forecast=args.population_forecast,
        skip=args.skip,
        **dialect(args),
    )
    jd.data.write_data(path, data, model)
    frame = data.to_pandas()
    summary = frame.agg(["count", "mean", "std"]).T.astype({"count": int}).rename(columns={"std": "s.d."})
    print(summary.to_string(float_format="{:.3f}".format, na_rep=""))
    print(f"\nWrote {frame.index[0]} to {frame.index[-1]} to {path}")
