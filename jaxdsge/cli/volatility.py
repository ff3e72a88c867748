"""`jaxdsge volatility`: each shock's standard deviation over time."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.results import add_result_arguments, request_from, show, write


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser)
    add("--horizon", type=int, help="periods after the data (default: 0)")
    add("--seed", type=int, help="of the draws of those periods' scales (default: 0)")
    parser.epilog = "Here --series names shocks."


def run(args: argparse.Namespace) -> None:
    request = request_from("volatility", args, horizon=args.horizon)
    options = {"shocks" if name == "series" else name: value for name, value in request.options.items()}
    result = jd.volatility(*request.inputs, args.horizon or 0, **options)
    show("Standard deviations of the shocks", result.to_pandas().tail(20))
    request.save(result, ["sd"])
    if request.figure_format != "none":
        write(
            request.path("figures", "volatility", f".{request.figure_format}"),
            jd.plot.volatility(result, args.series),
        )
