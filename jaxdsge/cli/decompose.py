"""`jaxdsge decompose`: historical shock decompositions."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.results import add_condition_arguments, add_result_arguments, assignments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--horizon", type=int, help="periods of forecast after the data (default: 0)")
    add("--each-shock", action="store_true", default=None, help="do not add up the model's groups of shocks")
    add("--last", type=int, metavar="N", help="draw only the last N periods")
    add_condition_arguments(add)


def run(args: argparse.Namespace) -> None:
    conditions = assignments(args.condition, "--condition")
    request = request_from(
        "decompose", args, horizon=args.horizon, each=args.each_shock, given=conditions, exact=args.exact
    )
    options = {**request.options, "conditions": conditions, "exact": bool(args.exact)}
    result = jd.shock_decomposition(*request.inputs, args.horizon or 0, groups=not args.each_shock, **options)
    print(result)
    request.save(result)
    request.draw("shock_decomposition", result, "shock_decomposition", last=args.last)
