"""`jaxdsge irf`: impulse responses."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.common import refuse_data_options
from jaxdsge.cli.results import add_initial_argument, add_result_arguments, request_from, values_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser)
    add(
        "--horizon",
        type=int,
        help="periods from the impact (default: a .mod file's irf, or 40)",
    )
    add("--shocks", nargs="+", metavar="NAME", help="only these shocks")
    add("--size", type=float, help="in standard deviations (default: 1, or a .mod file's relative_irf)")
    add(
        "--orthogonal",
        action=argparse.BooleanOptionalAction,
        help="let correlated shocks follow, by Cholesky (default for a .mod file)",
    )
    add_initial_argument(add)
    add("--date", help="chooses the regime (default: the last)")


def run(args: argparse.Namespace) -> None:
    own = {name: vars(args)[name] for name in ("horizon", "shocks", "size", "orthogonal", "date")}
    own["initial"] = values_of(args.initial, "--initial")
    refuse_data_options(args)
    request = request_from("irf", args, **own)
    given = {name: value for name, value in own.items() if value is not None}
    result = jd.impulse_responses(request.run.model, request.params, **given, **request.options)
    excerpt = request.excerpt(result)
    order = f", at order {result.attrs['order']}" if "order" in result.attrs else ""
    title = f"Responses to {{}} ({result.attrs['size']}{order}) {excerpt.units}, from the impact in period 1"
    tables = excerpt.series()
    is_idle = (tables == 0).all(tables.dims[:-1]).values
    if is_idle.any():
        names = ", ".join(tables["shock"].values[is_idle])
        print(f"These series do not respond to {names}, as when a standard deviation is zero.\n")
    if not is_idle.all():
        excerpt.show_each(excerpt.ahead(tables[..., ~is_idle]), title, "shock", named=bool(args.shocks))
    excerpt.show_notes("--series and --shocks")
    request.save(result)
    request.show_files()
