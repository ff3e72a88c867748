"""`jaxdsge moments`: theoretical moments and variance decompositions."""

import argparse
import math

import jaxdsge as jd
from jaxdsge.cli.common import refuse_data_options
from jaxdsge.cli.options import refuse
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
    add("--periods", type=int, help="to simulate, where there is no closed form (default: 40,000)")
    add("--date", help="chooses the regime (default: the last)")


def run(args: argparse.Namespace) -> None:
    horizons = args.horizon and [int(h) if h.is_integer() else h for h in args.horizon]
    codes = {"lags": args.lags, "horizon": horizons, "grouped": args.grouped, "date": args.date}
    codes["periods"] = args.periods
    refuse_data_options(args)
    request = request_from("moments", args, **codes, hp=args.hp_filter, bandpass=args.bandpass_filter)

    import xarray as xr

    from jaxdsge.cli.excerpt import main_parts

    model, options = request.run.model, {"date": args.date, **request.options}
    if args.periods is not None:
        options["periods"] = args.periods
    filters = {"hp_filter": args.hp_filter, "bandpass_filter": args.bandpass_filter}
    found = jd.moments(model, request.params, args.lags, **options, **filters)
    options |= filters if not horizons or math.inf in horizons else {}
    shares = jd.variance_decomposition(
        model, request.params, horizons or None, groups=bool(args.grouped), **options
    )
    if not any("simulated_periods" in result.attrs for result in (found, shares)):
        refuse(args, ["periods"], "this model's moments have a closed form")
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
    show(f"Moments in model units{at_order}{_method_of(found.attrs)}", excerpt.first(table.sel(series=names)))
    if "binds" in found.axes:
        for name, share in found.to_pandas("binds").items():
            if math.isnan(share):
                print(f"A unit root decides when {name} binds, so what it moves has no long-run moments.")
            else:
                print(f"The constraint {name} binds in {100 * share:.3g}% of periods.")
        print()
    request.save(found)
    excerpt = request.excerpt(shares)
    last = 100 * main_parts(excerpt.series()[:1, :, -1])
    horizon = shares.labels["horizon"][-1]
    whole = "first-order variance" if order > shares.attrs.get("order", 1) else "variance"
    show(f"Per cent of {whole} at horizon {horizon:g}{_method_of(shares.attrs)}", last, same_units=True)
    excerpt.show_notes()
    request.save(shares)
    request.show_files()


def _method_of(attrs: dict[str, object]) -> str:
    filtered = f", filtered ({attrs['filter']})" if "filter" in attrs else ""
    return f"{filtered}, with simulation" if "simulated_periods" in attrs else filtered
