"""`jaxdsge decompose`: historical shock decompositions."""

import argparse

from jaxdsge.cli.results import add_condition_arguments, add_result_arguments, assignments, job_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--horizon", type=int, help="periods of forecast after the data (default: 0)")
    add("--each-shock", action="store_true", default=None, help="do not add up the model's groups of shocks")
    add("--last", type=int, metavar="N", help="draw only the last N periods")
    add_condition_arguments(add)


def run(args: argparse.Namespace) -> None:
    conditions = assignments(args.condition, "--condition")
    job = job_from(
        "decompose", args, horizon=args.horizon, each=args.each_shock, given=conditions, exact=args.exact
    )

    from jaxdsge.analysis import shock_decomposition
    from jaxdsge.analysis.series import KINDS

    options = {
        "groups": not args.each_shock,
        "conditions": conditions,
        "exact": bool(args.exact),
        **job.options,
    }
    result = shock_decomposition(job.run.model, job.params, job.run.data, args.horizon or 0, **options)
    print(result)
    job.save(result, KINDS)
    job.draw("shock_decomposition", result, "shock_decomposition", last=args.last)
