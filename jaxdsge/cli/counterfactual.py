"""`jaxdsge counterfactual`: history with shocks switched off or parameters changed."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.paths import add_no_floor_argument, switch_codes, switches
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, assignments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--off", nargs="+", metavar="NAME", help="shocks, or groups of them, to switch off")
    add("--change", action="append", metavar="PARAMETER=VALUE", help="a parameter's new value; repeatable")
    add("--since", metavar="DATE", help="when the change begins (default: after the presample)")
    add("--horizon", type=int, help="periods of forecast after the data (default: 0)")
    add_no_floor_argument(add)


def run(args: argparse.Namespace) -> None:
    changes = {name: v[0] if len(v) == 1 else v for name, v in assignments(args.change, "--change").items()}
    request = request_from(
        "counterfactual",
        args,
        off=args.off,
        change=changes,
        since=args.since,
        horizon=args.horizon,
        **switch_codes(args),
    )
    options = {
        "shocks_off": args.off,
        "changes": changes,
        "start": args.since,
        **request.options,
        **switches(args),
    }
    result = jd.counterfactual(*request.inputs, args.horizon or 0, **options)
    excerpt = request.excerpt(result)
    paths, differences = excerpt.series(), excerpt.series("_difference")
    dates = paths[paths.dims[2]].values.tolist()
    first = dates.index(result.attrs["start"])
    show(f"History with {result.attrs['scenario']}, {excerpt.units}", excerpt.spread(paths, first))
    show("Difference from the actual history", excerpt.spread(differences, first))
    excerpt.show_notes()
    request.save(result)
    request.show_files()
