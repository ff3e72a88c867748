"""`jaxdsge report`: one HTML page of a saved estimation."""

import argparse
from pathlib import Path

import jaxdsge as jd
from jaxdsge.cli.common import DATA_OPTIONS, add_run_arguments, saved_run_from
from jaxdsge.cli.options import add_force_argument, given, refuse
from jaxdsge.errors import JaxdsgeError
from jaxdsge.workflow.model_source import MODEL_OPTIONS, names_a_model

_FOR_RESULTS = ("horizon", "draws", "model", "edited_model", *MODEL_OPTIONS, *DATA_OPTIONS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    add = parser.add_argument
    add("--html", metavar="FILE", help="where the page goes (default: into the run's output tree)")
    add_force_argument(parser)
    add("--horizon", type=int, default=12, metavar="N", help="periods to forecast (default: 12)")
    add(
        "--draws",
        type=int,
        default=1000,
        metavar="N",
        help="draws behind responses and forecasts (default: 1000)",
    )
    add(
        "--include",
        nargs="*",
        metavar="FILE.h5",
        help="saved scenarios, policies, revisions and track records (default: those made from this run)",
    )
    add("--estimates-only", action="store_true", help="leave those out, so that no model is needed")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.workflow.run import is_of_dsge_model

    if not args.html:
        refuse(args, ["force"], "it replaces the file of --html")
    if names_a_model(args.run) and not Path(args.run).is_dir():
        raise JaxdsgeError(
            f"A report needs a saved estimation, and {args.run} is a model. Run `jaxdsge estimate` on it, "
            "and name the output folder, as in `jaxdsge report save`."
        )
    # DSGE-VARs and pools have commands of their own for what follows from the estimates.
    if given(args, _FOR_RESULTS) and (args.estimates_only or not is_of_dsge_model(args.run)):
        refuse(args, _FOR_RESULTS, "this page has the estimates only")
    if args.estimates_only:
        run = jd.Run.open(args.run, estimates_only=True, out=args.out)
    else:
        run = saved_run_from(args)
    chosen = {name: vars(args)[name] for name in ("horizon", "draws") if given(args, [name])}
    print("Wrote", run.write_report(args.html, include=args.include, overwrite=args.force, **chosen))
