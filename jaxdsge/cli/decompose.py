"""`jaxdsge decompose`: historical shock decompositions."""

import argparse
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.paths import add_condition_arguments, add_no_floor_argument, switch_codes, switches
from jaxdsge.cli.results import add_result_arguments, assignments, request_from
from jaxdsge.errors import JaxdsgeError

if TYPE_CHECKING:
    from jaxdsge.cli.excerpt import Excerpt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--horizon", type=int, help="periods of forecast after the data (default: 0)")
    add("--each-shock", action="store_true", default=None, help="do not add up the model's groups of shocks")
    add("--last", type=int, metavar="N", help="print and draw only the last N periods")
    add_condition_arguments(add)
    add_no_floor_argument(add)


def run(args: argparse.Namespace) -> None:
    if args.last is not None and args.last < 1:
        raise JaxdsgeError(f"--last counts periods, so it must be at least 1, not {args.last}.")
    conditions = assignments(args.condition, "--condition")
    request = request_from(
        "decompose", args, horizon=args.horizon, each=args.each_shock, given=conditions, **switch_codes(args)
    )
    options = {**request.options, "conditions": conditions, **switches(args)}
    result = jd.shock_decomposition(*request.inputs, args.horizon or 0, groups=not args.each_shock, **options)
    _show(request.excerpt(result), args.last)
    request.save(result, last=args.last)
    request.show_files()


def _show(excerpt: "Excerpt", last: int | None) -> None:
    import xarray as xr

    from jaxdsge.cli.excerpt import main_parts, sum_of

    whole = excerpt.series()
    parts = excerpt.spread(whole, max(whole.shape[2] - last, 0) if last else 0)
    rows = [main_parts(parts)]
    if excerpt.dataset.attrs["units"] == "model":  # in others the parts need not add up
        rows.append(sum_of(parts, "sum"))
    excerpt.show_parts(xr.concat(rows, "component"), f"Contributions to {{}}, {excerpt.units}")
    excerpt.show_notes()
