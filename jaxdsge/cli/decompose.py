"""`jaxdsge decompose`: historical shock decompositions."""

import argparse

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

    from jaxdsge.analysis import shock_decomposition
    from jaxdsge.analysis.series import KINDS

    options = {
        "groups": not args.each_shock,
        "conditions": conditions,
        "exact": bool(args.exact),
        **request.options,
    }
    result = shock_decomposition(
        request.run.model, request.params, request.run.data, args.horizon or 0, **options
    )
    print(result)
    request.save(result, KINDS)
    request.draw("shock_decomposition", result, "shock_decomposition", last=args.last)
