"""`jaxdsge simulate`: write simulated data to try a model on."""

import argparse
import shlex
import sys
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.common import FILE_OPTIONS, READING_OPTIONS, add_run_arguments, run_from
from jaxdsge.cli.options import add_force_argument, refuse, require_new
from jaxdsge.cli.paths import add_deviations_argument, switches
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import Request, assignments, values_of
from jaxdsge.errors import JaxdsgeError

if TYPE_CHECKING:
    from jaxdsge.cli.excerpt import Excerpt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("simulation").add_argument
    add_run_arguments(parser)
    add(
        "--periods",
        type=int,
        help="from --start, by default 1960 (default: to --end, else a .mod file's or 240)",
    )
    add("--seed", type=int, default=0, help="default: 0")
    add(
        "--shock",
        action="append",
        metavar="NAME=V1,V2",
        help="a given path, in place of random shocks; repeatable",
    )
    add("--file-shocks", action="store_true", help="take the shocks(surprise) of a .mod file")
    add("--initial", action="append", metavar="VARIABLE=VALUE", help="a level before period 1; repeatable")
    add_deviations_argument(add)
    add("--file", metavar="FILE.csv", help="where the data go (default: the output tree)")
    add_force_argument(parser)
    parser.epilog = "A saved estimation is simulated at its mode, or without one at its posterior mean."


def run(args: argparse.Namespace) -> None:
    from jaxdsge.workflow.run import result_files

    if args.data or (args.end and args.periods is not None):
        raise JaxdsgeError(
            "simulate takes either --periods or --end, and no --data. Name its output with --file."
        )
    refuse(args, (*FILE_OPTIONS, *READING_OPTIONS), "a simulation reads no data")
    if args.file:
        require_new(args.file, args.force, "--file")
    else:
        refuse(args, ["force"], "it replaces the file of --file")
    source = run_from(args)
    if (args.shock or args.file_shocks) and not source.model.measurement_errors:
        refuse(args, ["seed"], "the shocks are given")
    if not source.model.observables:
        refuse(
            args, ["file"], f"model {source.model.name} has no observables", "Declare some, or leave it out."
        )
    if args.shock and args.file_shocks:
        raise JaxdsgeError("The shocks come from --shock or from --file-shocks. Leave one out.")
    shocks = "file" if args.file_shocks else assignments(args.shock, "--shock") or None
    initial = values_of(args.initial, "--initial")
    span = {"start": args.start, "end": args.end}
    result = source.simulate(
        args.seed, args.periods, shocks=shocks, initial=initial, **span, **switches(args)
    )
    codes = {"seed": args.seed, "shocks": shocks, "initial": initial, "deviations": args.deviations}
    model, request = source.model, Request("simulate", source, source.estimate, {}, codes, "none")
    _show(request.excerpt(result), is_random=shocks is None)
    request.save(result)
    request.show_files()
    if not model.observables:
        print(f"Model {model.name} has no observables, so there is no data file.")
        return
    file = args.file or result_files(source, result, "simulate", codes).path("tables", "simulated", ".csv")
    path = jd.data.write_data(file, result.to_data(), model)
    quoted = f'"{path}"' if sys.platform == "win32" else shlex.quote(str(path))
    print(f"Wrote {path}\nEstimate the same model on it with: --data {quoted}")


def _show(excerpt: "Excerpt", *, is_random: bool) -> None:
    from jaxdsge.cli.excerpt import table_of

    paths = excerpt.series()
    time = str(paths.dims[2])
    if is_random:
        one, dates = paths[0], paths[time].values
        columns = {
            "mean": one.mean(time),
            "sd": one.std(time),
            "lowest": one.min(time),
            "highest": one.max(time),
        }
        title = f"Simulation of {dates[0]} to {dates[-1]}, {excerpt.units}"
        show(title, table_of(columns, paths["series"].values.tolist()))
    else:
        show(f"Simulation {excerpt.units}", excerpt.ahead(paths))
    excerpt.show_notes("")
