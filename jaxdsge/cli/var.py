"""`jaxdsge var`: estimate a DSGE-VAR or DSGE-VECM, and save its coefficients, responses and forecasts."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.common import (
    add_data_arguments,
    add_model_arguments,
    data_choice,
    data_from,
    model_from,
)
from jaxdsge.cli.estimate import (
    SAMPLERS,
    add_estimation_arguments,
    method_from,
    saving_from,
    show,
    status_of,
    use_devices,
)
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show as show_table, show_files
from jaxdsge.errors import JaxdsgeError
from jaxdsge.workflow.model_source import start_codes

if TYPE_CHECKING:
    from xarray import DataArray

    from jaxdsge.cli.excerpt import Excerpt
    from jaxdsge.workflow.job import Saved, Saving
    from jaxdsge.workflow.var_run import VARResults


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_data_arguments(parser)
    add = parser.add_argument_group("the VAR").add_argument
    add("--lags", type=int, default=4, help="default: 4")
    weight = parser.add_argument_group("the DSGE prior's weight, lambda").add_mutually_exclusive_group()
    weight.add_argument(
        "--weight", type=float, nargs="+", default=[1.0], help="one, or a grid; inf is allowed (default: 1)"
    )
    weight.add_argument(
        "--estimate-weight", type=float, metavar="UPPER", help="uniform from its lower bound to this"
    )
    add("--series", nargs="+", metavar="NAME", help="the variables in order (default: all observables)")
    add("--shocks", nargs="+", metavar="NAME", help="those left on (default: all)")
    add("--no-intercept", action="store_true", help="leave out the constant")
    add("--no-measurement-error", action="store_true", help="leave the model's out of its moments")
    add(
        "--cointegrating",
        action="append",
        nargs="+",
        default=[],
        metavar=("TERM", "VARIABLE=WEIGHT"),
        help="a stationary series and how it moves, as in: c_minus_y dc=1 dy=-1; repeatable",
    )
    add(
        "--trending",
        action="append",
        nargs="+",
        default=[],
        metavar="VARIABLE=WEIGHT",
        help="a combination of levels that trends; repeatable",
    )
    add_estimation_arguments(parser, (*SAMPLERS, "laplace"), "laplace is --mode-only (default: hmc)")
    add = parser.add_argument_group("results, at the best weight").add_argument
    add("--var-draws", type=int, default=1000, metavar="N", help="draws of the coefficients (default: 1000)")
    add("--stationary", action="store_true", help="redraw explosive coefficients")
    add("--max-attempts", type=int, default=100, metavar="N", help="for each stationary draw (default: 100)")
    add("--horizon", type=int, default=20, help="of responses and forecasts (default: 20)")
    schemes = ("cholesky", "long_run", "max_share", "rotation")
    add("--identification", nargs="+", choices=schemes, default=["cholesky"], help="default: cholesky")
    add("--target", metavar="NAME", help="max share's variable (default: the first)")


def _weights(words: Sequence[str]) -> dict[str, float]:
    try:
        weights = {name: float(value) for name, value in (word.rsplit("=", 1) for word in words)}
    except ValueError:
        weights = {}
    if len(weights) < len(words):
        raise JaxdsgeError(f"Write each variable of a term once, as VARIABLE=WEIGHT, not: {' '.join(words)}")
    return weights


def _model_and_data(args: argparse.Namespace) -> tuple["jd.var.DSGEVAR", "jd.Data"]:
    from jaxdsge.workflow.var_run import with_free_weight

    var = jd.var.DSGEVAR(
        model_from(args),
        args.lags,
        min(args.weight),
        series=args.series,
        shocks=args.shocks,
        intercept=not args.no_intercept,
        measurement_error=not args.no_measurement_error,
        cointegrating={name: _weights(words) for name, *words in args.cointegrating},
        trending=[_weights(words) for words in args.trending],
    )
    data = data_from(args, var)
    if args.estimate_weight is not None:
        var = with_free_weight(var, data, args.estimate_weight)
    return var, var.checked_data(data)


def run(args: argparse.Namespace) -> int:
    if not args.stationary:
        refuse(args, ["max_attempts"], "no draw is redrawn", "Add --stationary, or leave it out.")
    if "max_share" not in args.identification:
        refuse(args, ["target"], "it belongs to --identification max_share")
    use_devices(args)

    from jaxdsge.inference import is_main_process
    from jaxdsge.store.paths import require_room
    from jaxdsge.workflow.var_run import VARResults

    require_room(args.out)
    if args.method == "laplace":
        args.mode_only, args.method = True, None
    var, data = _model_and_data(args)
    results = VARResults(
        seed=args.seed,
        draws=args.var_draws,
        stationary=args.stationary,
        max_attempts=args.max_attempts,
        horizon=args.horizon,
        identifications=args.identification,
        target=args.target,
        figures=not args.no_figures,
    )
    results.check(var)
    codes = {**start_codes(vars(args)), **data_choice(args).codes(var), "upto": args.estimate_weight}
    saving = saving_from(args, codes, "var")
    if args.estimate_weight is None:
        best, runs = _best_of_grid(args, var, data, saving)
    else:
        best, runs = var, {var: method_from(args).job(var, data).saved(saving)}
    if best is not None and is_main_process():
        saved = runs[best]
        print(best)
        show(saved.estimate)
        print(f"Saved {saved.path}\n")
        _show_results(args, results, best, data, saved)
    return status_of(*(each.estimate for each in runs.values()))


def _best_of_grid(
    args: argparse.Namespace, var: "jd.var.DSGEVAR", data: "jd.Data", saving: "Saving"
) -> "tuple[jd.var.DSGEVAR | None, dict[jd.var.DSGEVAR, Saved]]":
    from jaxdsge.inference import is_main_process
    from jaxdsge.workflow.dataset_files import write_dataset
    from jaxdsge.workflow.var_run import saved_grid

    profile, runs = saved_grid(var, data, args.weight, method_from(args), saving)
    if is_main_process():
        print(profile, end="\n\n")
        show_files(write_dataset(runs[profile.models[0]].outputs, profile, figures=not args.no_figures))
        print()
    if profile.converged or len(runs) == 1:
        return profile.best, runs
    if is_main_process():
        print("No weight is chosen, since some runs have not converged. Take more draws.")
    return None, runs


def _show_results(
    args: argparse.Namespace, results: "VARResults", var: "jd.var.DSGEVAR", data: "jd.Data", saved: "Saved"
) -> None:
    from jaxdsge.var.results import Forecast, Responses
    from jaxdsge.workflow.dataset_files import fits_a_figure

    files = []
    for result, written in results.written(var, data, saved):
        files += written
        if isinstance(result, Forecast):
            excerpt = _excerpt(result.to_xarray()["forecast"], args)
            show_table("The VAR's forecast in model units", excerpt.ahead(excerpt.series()))
            excerpt.show_notes("")
        elif isinstance(result, Responses):
            excerpt = _excerpt(result.to_xarray()["var_response"], args)
            title = f"The VAR's responses to {{}} ({result.identification}) by period"
            excerpt.show_each(excerpt.ahead(excerpt.series()), title, "shock")
            excerpt.show_notes("")
            if not fits_a_figure(result):
                print(
                    "These are too many responses for one figure: choose some with "
                    "jaxdsge.plot.var_responses."
                )
    show_files(files)


def _excerpt(draws: "DataArray", args: argparse.Namespace) -> "Excerpt":
    """Of the mean and the 90% band of (draw, time, variable, ...)."""
    import xarray as xr

    from jaxdsge.cli.excerpt import Excerpt

    draws = draws.rename(variable="observable")
    bands = draws.quantile([0.05, 0.95], "draw", skipna=False)
    return Excerpt(
        xr.Dataset({"observables": draws.mean("draw"), "observables_quantiles": bands}), args.series
    )
