"""`jaxdsge revision`: why the forecast changed since an earlier estimation or vintage."""

import argparse
from pathlib import Path

import jaxdsge as jd
from jaxdsge.cli.common import reading_options
from jaxdsge.cli.paths import add_no_floor_argument, switch_codes, switches
from jaxdsge.cli.results import add_result_arguments, request_from
from jaxdsge.errors import JaxdsgeError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, bands=False, figures=True)
    add("--old", metavar="RUN", help="the earlier estimation, with its data (default: today's estimate)")
    add("--old-data", metavar="FILE", help="the earlier vintage (default: that estimation's)")
    add("--horizon", type=int, default=12, help="periods after today's data (default: 12)")
    add_no_floor_argument(add)


def run(args: argparse.Namespace) -> None:
    import xarray as xr

    from jaxdsge.store.runs import find_run

    if not (args.old or args.old_data):
        raise JaxdsgeError("A revision needs something to compare with. Give --old, --old-data or both.")
    path = find_run(args.old) if args.old else None
    codes = {"old": path and path.stem, "olddata": args.old_data and Path(args.old_data).stem}
    request = request_from("revision", args, horizon=args.horizon, **codes, **switch_codes(args))
    model, params, data = request.run.model, None, None
    if path:
        earlier = jd.Run.open(path, model, edited=args.edited_model)
        params, data = earlier.params(args.at), earlier.data
    if args.old_data:
        data = jd.load_data(args.old_data, model, args.start, **reading_options(args))
    result = jd.forecast_revision(
        *request.inputs, args.horizon, old_params=params, old_data=data, **(request.options | switches(args))
    )
    excerpt = request.excerpt(result)
    old, new = (
        excerpt.series(f"_{age}").expand_dims(cause=[f"{age} forecast"], axis=3) for age in ("old", "new")
    )
    steps = excerpt.ahead(xr.concat([old, excerpt.series(), new], "cause"))
    excerpt.show_parts(steps, f"Change in the forecast of {{}}, {excerpt.units}")
    excerpt.show_notes()
    request.save(result)
    request.show_files()
