"""`jaxdsge history`: smoothed states, shocks and pseudo-observables."""

import argparse

from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--include-presample", action="store_true", default=None, help="do not cut off the presample")


def run(args: argparse.Namespace) -> None:
    request = request_from("history", args, presample=args.include_presample)

    from jaxdsge.analysis import smooth
    from jaxdsge.analysis.series import KINDS

    model, whole = request.run.model, bool(args.include_presample)
    result = smooth(model, request.params, request.run.data, include_presample=whole, **request.options)
    print(result)
    request.save(result, [*KINDS, "shocks", "standardised_shocks"])
    request.draw("history", result, "history")
    request.draw("history", result, "shocks", series=model.shocks[:100])
