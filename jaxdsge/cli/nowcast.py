"""`jaxdsge nowcast`: series of a lower frequency, in the periods that are not yet published."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.paths import add_no_floor_argument, switch_codes, switches
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--ahead", type=int, help="the series' own periods after the current one (default: 0)")
    add_no_floor_argument(add)


def run(args: argparse.Namespace) -> None:
    request = request_from("nowcast", args, ahead=args.ahead, **switch_codes(args))
    model, params, data = request.inputs
    result = jd.nowcast(model, params, data, args.ahead or 0, **request.options, **switches(args))
    excerpt = request.excerpt(result)
    show(f"Nowcast {excerpt.units}", excerpt.ahead(excerpt.series()))
    excerpt.show_notes()
    request.save(result)
    request.show_files()
