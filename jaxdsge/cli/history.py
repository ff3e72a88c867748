"""`jaxdsge history`: smoothed states, shocks and pseudo-observables."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.paths import add_deviations_argument, switch_codes, switches
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--include-presample", action="store_true", default=None, help="do not cut off the presample")
    add_deviations_argument(add)


def run(args: argparse.Namespace) -> None:
    from jaxdsge.cli.excerpt import largest_cells

    request = request_from("history", args, presample=args.include_presample, **switch_codes(args))
    options = request.options | switches(args)
    result = jd.smooth(*request.inputs, include_presample=bool(args.include_presample), **options)
    excerpt = request.excerpt(result)
    # The observables come last, since the user has them already; but other units change no variable.
    rest = ("variables", "observables") if result.attrs["units"] == "model" else ("observables", "variables")
    series = excerpt.series(kinds=("pseudo_observables", *rest))
    show(f"Smoothed history {excerpt.units}", excerpt.spread(series))
    shocks = largest_cells(excerpt.array("standardised_shocks"), 5, "shock")
    show("The largest shocks, in standard deviations", shocks)
    excerpt.show_notes()
    request.save(result)
    request.show_files()
