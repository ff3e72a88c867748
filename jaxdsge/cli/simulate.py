"""`jaxdsge simulate`: write simulated data to try a model on."""

import argparse
import shlex

import jaxdsge as jd
from jaxdsge.cli.common import add_run_arguments, run_from
from jaxdsge.cli.results import Request, params_at
from jaxdsge.errors import JaxdsgeError

FIRST_YEAR, PERIODS = "1960", 240


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    add = parser.add_argument_group("simulation").add_argument
    add(
        "--periods",
        type=int,
        help=f"from --start, by default {FIRST_YEAR} (default: to --end, else {PERIODS})",
    )
    add("--seed", type=int, default=0, help="default: 0")
    add("--file", metavar="FILE.csv", help="where the data go (default: the output tree)")
    parser.epilog = "A saved estimation is simulated at its mode, or without one at its posterior mean."


def run(args: argparse.Namespace) -> None:
    if args.data or (args.end and args.periods is not None):
        raise JaxdsgeError(
            "simulate takes either --periods or --end, and no --data. Name its output with --file."
        )
    source = run_from(args)

    from jaxdsge.spec.periods import frequency_of, to_period

    model, periods = source.model, PERIODS if args.periods is None else args.periods
    start = to_period(args.start or FIRST_YEAR, source.frequency)
    if args.end:
        periods = to_period(args.end, frequency_of(start)).ordinal - start.ordinal + 1
    params = params_at(source, "mode" if source.mode else "mean" if source.posterior else None)
    result = jd.simulate(args.seed, model, params, periods, start=start)
    request = Request("simulate", source, params, {}, {"periods": periods, "seed": args.seed}, "none")
    request.save(result, ["variables", "shocks"])
    if not model.observables:
        print(f"Model {model.name} has no observables, so there is no data file.")
        return
    file = args.file or request.path("tables", "simulated", ".csv")
    path = jd.data.write_data(file, result.to_data(), model)
    print(f"Wrote {path}\nEstimate the same model on it with: --data {shlex.quote(str(path))}")
