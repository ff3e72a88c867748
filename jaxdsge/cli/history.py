"""`jaxdsge history`: smoothed states, shocks and pseudo-observables."""

import argparse

from jaxdsge.cli.results import add_result_arguments, job_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--include-presample", action="store_true", default=None, help="do not cut off the presample")


def run(args: argparse.Namespace) -> None:
    job = job_from("history", args, presample=args.include_presample)

    from jaxdsge.analysis import smooth
    from jaxdsge.analysis.series import KINDS

    model, whole = job.run.model, bool(args.include_presample)
    result = smooth(model, job.params, job.run.data, include_presample=whole, **job.options)
    print(result)
    job.save(result, [*KINDS, "shocks", "standardised_shocks"])
    job.draw("history", result, "history")
    job.draw("history", result, "shocks", series=model.shocks[:100])
