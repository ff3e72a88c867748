"""`jaxdsge predict`: predictive densities, which pools take."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.paths import add_simulation_arguments
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, bands=False)
    add("--horizon", type=int, default=1, help="periods between the forecast and its outcome (default: 1)")
    add("--average", action="store_true", default=None, help="score the mean over those periods")
    add("--since", metavar="DATE", help="the first date to score")
    add_simulation_arguments(add)
    add("--seed", type=int, help="of those paths (default: 0)")


def run(args: argparse.Namespace) -> None:
    request = request_from(
        "predict", args, horizon=args.horizon, average=args.average, since=args.since, paths=args.paths
    )

    options = {"average": bool(args.average), "start": args.since, "paths": args.paths, **request.options}
    result = jd.predictive_densities(*request.inputs, args.horizon, **options)
    scores = result.to_pandas("log_density")
    excerpt = request.excerpt(result)
    show(
        f"Predictions from {args.horizon} period(s) before, {excerpt.units}", excerpt.spread(excerpt.series())
    )
    show(
        "Log density of the outcomes",
        excerpt.spread(excerpt.array("log_density").expand_dims(row=["jointly"], axis=1)),
    )
    dates = f"{scores.index[0]} to {scores.index[-1]}"
    print(f"Log score of {result.attrs['series']}, {dates}: {scores.sum():.3f}\n")
    excerpt.show_notes()
    request.save(result)
    request.show_files()
