"""`jaxdsge volatility`: each shock's standard deviation over time."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser)
    add("--horizon", type=int, help="periods after the data (default: 0)")
    add("--seed", type=int, help="of the draws of those periods' scales (default: 0)")
    parser.epilog = "Here --series names shocks."


def run(args: argparse.Namespace) -> None:
    request = request_from("volatility", args, horizon=args.horizon)
    if not request.run.model.has_latent_scales:
        refuse(args, ["seed"], "this model has no random scales")
    options = {"shocks" if name == "series" else name: value for name, value in request.options.items()}
    result = jd.volatility(*request.inputs, args.horizon or 0, **options)
    excerpt = request.excerpt(result)
    sd = excerpt.first(excerpt.array("sd").transpose("statistic", "shock", ...), "shock")
    # Evenly spaced dates would miss a short burst.
    lowest = sd[0].min(axis=1)
    peak = int((sd[0] / lowest.where(lowest > 0)).fillna(0).values.max(axis=0).argmax())
    show("Standard deviations of the shocks", excerpt.spread(sd, also=peak))
    excerpt.show_notes()
    request.save(result)
    request.show_files()
