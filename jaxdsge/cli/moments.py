"""`jaxdsge moments`: theoretical moments and variance decompositions."""

import argparse

from jaxdsge.cli.results import add_result_arguments, request_from, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser)
    add("--lags", type=int, help="of the autocorrelations (default: 5)")
    add("--horizon", nargs="+", type=float, help="of the variance shares (default: 1 4 8 20 40 inf)")
    add("--grouped", action="store_true", default=None, help="add up the model's groups of shocks")
    add("--date", help="chooses the regime (default: the last)")


def run(args: argparse.Namespace) -> None:
    horizons = args.horizon and [int(h) if h.is_integer() else h for h in args.horizon]
    request = request_from(
        "moments", args, lags=args.lags, horizon=horizons, grouped=args.grouped, date=args.date
    )

    import pandas as pd

    from jaxdsge.analysis import moments, variance_decomposition
    from jaxdsge.analysis.series import KINDS
    from jaxdsge.analysis.variances import HORIZONS

    model, options = request.run.model, {"date": args.date, **request.options}
    found = moments(model, request.params, 5 if args.lags is None else args.lags, **options)
    shares = variance_decomposition(
        model, request.params, horizons or HORIZONS, groups=bool(args.grouped), **options
    )
    table = pd.DataFrame({name: found.to_pandas(name) for name in ("mean", "sd")})
    table["autocorrelation"] = found.autocorrelation[0]
    show("Moments in model units", table.loc[args.series or list(model.observables or model.variables)])
    last = shares.to_pandas().iloc[-1]
    show(f"Per cent of variance at horizon {last.name:g}", 100 * last.unstack(sort=False))
    request.save(found, ["mean", "sd", "correlation", "autocorrelation"])
    request.save(shares, KINDS)
    request.draw("variance_decomposition", shares, "variance_decomposition")
