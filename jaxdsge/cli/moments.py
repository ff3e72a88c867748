"""`jaxdsge moments`: theoretical moments and variance decompositions."""

import argparse
import math

import jaxdsge as jd
from jaxdsge.cli.common import refuse_data_options
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser)
    add("--lags", type=int, help="of the autocorrelations (default: a .mod file's ar, or 5)")
    add(
        "--horizon",
        nargs="+",
        type=float,
        help="of the variance shares (default: a .mod file's, or 1 4 8 20 40 inf)",
    )
    add("--grouped", action="store_true", default=None, help="add up the model's groups of shocks")
    add(
        "--hp-filter",
        type=float,
        metavar="LAMBDA",
        help="moments of HP cycles; 0 turns a .mod file's filter off",
    )
    add(
        "--bandpass-filter",
        nargs=2,
        type=float,
        metavar=("SHORTEST", "LONGEST"),
        help="moments of these cycles",
    )
    add("--date", help="chooses the regime (default: the last)")


def run(args: argparse.Namespace) -> None:
    horizons = args.horizon and [int(h) if h.is_integer() else h for h in args.horizon]
    codes = {"lags": args.lags, "horizon": horizons, "grouped": args.grouped, "date": args.date}
    refuse_data_options(args)
    request = request_from("moments", args, **codes, hp=args.hp_filter, bandpass=args.bandpass_filter)

    import xarray as xr

    from jaxdsge.cli.excerpt import main_parts

    model, options = request.run.model, {"date": args.date, **request.options}
    filters = {"hp_filter": args.hp_filter, "bandpass_filter": args.bandpass_filter}
    found = jd.moments(model, request.params, args.lags, **options, **filters)
    excerpt = request.excerpt(found)
    columns = {name: excerpt.array(name) for name in ("mean", "sd")}
    columns["autocorrelation"] = excerpt.array("autocorrelation").isel(lag=0, drop=True)
    table = xr.Dataset(columns).to_dataarray("moment").transpose("statistic", "series", "moment")
    names = list(dict.fromkeys(args.series or model.observables or model.variables))
    order = found.attrs.get("order", 1)
    at_order = {
        None: "",
        "pruned": f", at order {order}, pruned",
        "first-order": f", at order {order} with the first order's variances",
    }[found.attrs.get("variances")]
    show(f"Moments in model units{at_order}{_filter_of(found.attrs)}", excerpt.first(table.sel(series=names)))
    request.save(found)
    if ((model.order > 1 and not model.is_linear) or order > 2) and not (horizons or args.grouped):
        print(f"At order {order} the shocks' effects do not add up, so there are no shares of variance.\n")
        excerpt.show_notes()
        request.show_files()
        return
    options |= filters if not horizons or math.inf in horizons else {}
    shares = jd.variance_decomposition(
        model, request.params, horizons or None, groups=bool(args.grouped), **options
    )
    excerpt = request.excerpt(shares)
    last = 100 * main_parts(excerpt.series()[:1, :, -1])
    horizon = shares.labels["horizon"][-1]
    whole = "first-order variance" if order > 1 else "variance"
    show(f"Per cent of {whole} at horizon {horizon:g}{_filter_of(shares.attrs)}", last, same_units=True)
    excerpt.show_notes()
    request.save(shares)
    request.show_files()


def _filter_of(attrs: dict[str, object]) -> str:
    return f", filtered ({attrs['filter']})" if "filter" in attrs else ""
