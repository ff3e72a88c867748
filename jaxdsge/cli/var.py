"""`jaxdsge var`: estimate a DSGE-VAR or DSGE-VECM, and save its coefficients, responses and forecasts."""

import argparse
import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.common import (
    add_data_arguments,
    add_model_arguments,
    data_codes,
    data_from,
    model_codes,
    model_from,
)
from jaxdsge.cli.estimate import (
    SAMPLERS,
    add_estimation_arguments,
    job_from,
    saving_from,
    show,
    status_of,
    use_devices,
)
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show as show_table, show_files
from jaxdsge.cli.results import code_of, write_all
from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import made_from

if TYPE_CHECKING:
    from xarray import DataArray

    from jaxdsge.cli.excerpt import Excerpt
    from jaxdsge.workflow.job import Saved, Saving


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
        if not (lowest := var.lowest_weight(data)) < args.estimate_weight < math.inf:
            raise JaxdsgeError(
                f"--estimate-weight must be finite and above lambda's lower bound, {lowest:.4g}."
            )
        var = var.replace(weight=jd.priors.Uniform(lowest, args.estimate_weight))
    return var, var.checked_data(data)


def run(args: argparse.Namespace) -> int:
    if not args.stationary:
        refuse(args, ["max_attempts"], "no draw is redrawn", "Add --stationary, or leave it out.")
    if "max_share" not in args.identification:
        refuse(args, ["target"], "it belongs to --identification max_share")
    use_devices(args)

    from jaxdsge.inference import is_main_process
    from jaxdsge.store.paths import require_room
    from jaxdsge.var.draws import checked_responses
    from jaxdsge.var.matrices import checked_attempts

    require_room(args.out)
    if args.method == "laplace":
        args.mode_only, args.method = True, None
    var, data = _model_and_data(args)
    for identification in args.identification:
        checked_responses(var, args.var_draws, args.horizon, identification, _target(args, identification))
    checked_attempts(args.stationary, args.max_attempts)
    codes = {**model_codes(args), **data_codes(args, var), "upto": args.estimate_weight}
    saving = saving_from(args, codes, {"command": "var"})
    if args.estimate_weight is None:
        best, runs = _best_of_grid(args, var, data, saving)
    else:
        best, runs = var, {var: job_from(args, var, data).saved(saving)}
    if best is not None and is_main_process():
        saved = runs[best]
        print(best)
        show(saved.estimate)
        print(f"Saved {saved.path}\n")
        _write_results(args, best, data, saved)
    return status_of(*(each.estimate for each in runs.values()))


def _target(args: argparse.Namespace, identification: str) -> str | None:
    return args.target if identification == "max_share" else None


def _best_of_grid(
    args: argparse.Namespace, var: "jd.var.DSGEVAR", data: "jd.Data", saving: "Saving"
) -> "tuple[jd.var.DSGEVAR | None, dict[jd.var.DSGEVAR, Saved]]":
    """Each weight is a saved run of its own, so a resumed or a longer grid repeats none."""
    from jaxdsge.inference import is_main_process
    from jaxdsge.var.profile import profile_of

    runs: dict[jd.var.DSGEVAR, Saved] = {}

    def estimate(each: "jd.var.DSGEVAR") -> "jd.Posterior | jd.Mode":
        job = dataclasses.replace(job_from(args, each, data), first_of_grid=not runs)
        job.say(f"At weight {each.weight:g}")
        runs[each] = job.saved(saving)
        return runs[each].estimate

    profile = profile_of(var, args.weight, estimate)
    if is_main_process():
        print(profile, end="\n\n")
        grid = {"lambda": "grid", "grid": code_of([f"{weight:g}" for weight in profile.weights])}
        figure = jd.plot.weight_profile(profile) if len(runs) > 1 and not args.no_figures else None
        outputs = runs[profile.models[0]].outputs.with_codes(grid)
        show_files(write_all(outputs, "var", "weights", profile.to_xarray(), profile.to_pandas(), figure))
        print()
    if profile.converged or len(runs) == 1:
        return profile.best, runs
    if is_main_process():
        print("No weight is chosen, since some runs have not converged. Take more draws.")
    return None, runs


def _write_results(args: argparse.Namespace, var: "jd.var.DSGEVAR", data: "jd.Data", saved: "Saved") -> None:
    from jaxdsge.arrays import random
    from jaxdsge.plot.style import MAX_PANELS

    estimate, _, outputs = saved
    table = estimate.summary() if isinstance(estimate, jd.Posterior) else estimate.to_pandas()
    dataset = estimate.to_xarray() if isinstance(estimate, jd.Posterior) else table.to_xarray()
    files = write_all(outputs, "var", "parameters", made_from(dataset, estimate), table)

    _, draw_key, forecast_key = random.split(random.key(args.seed), 3)
    screening = {"stationary": args.stationary, "max_attempts": args.max_attempts}
    draws = jd.var.posterior(draw_key, var, estimate, data, draws=args.var_draws, **screening)
    outputs = outputs.with_codes(
        {"vardraws": args.var_draws, "stationary": args.max_attempts if args.stationary else None}
    )
    files += write_all(outputs, "var", "coefficients", draws.to_xarray(), draws.to_pandas())

    outputs = outputs.with_codes({"horizon": args.horizon})
    forecast = draws.forecast(forecast_key, args.horizon)
    excerpt = _excerpt(forecast.to_xarray()["forecast"], args)
    show_table("The VAR's forecast in model units", excerpt.ahead(excerpt.series()))
    excerpt.show_notes("")
    files += write_all(outputs, "var", "forecast", forecast.to_xarray(), forecast.to_pandas())
    for identification in args.identification:
        responses = draws.impulse_responses(
            args.horizon, identification, target=_target(args, identification)
        )
        fits = len(responses.variables) * len(responses.shocks) <= MAX_PANELS
        figure = jd.plot.var_responses(responses) if fits and not args.no_figures else None
        named, stem = outputs.with_codes({"target": args.target}), f"responses_{identification}"
        excerpt = _excerpt(responses.to_xarray()["var_response"], args)
        title = f"The VAR's responses to {{}} ({identification}) by period"
        excerpt.show_each(excerpt.ahead(excerpt.series()), title, "shock")
        excerpt.show_notes("")
        files += write_all(named, "var", stem, responses.to_xarray(), responses.to_pandas(), figure)
        if not fits:
            print("These are too many responses for one figure: choose some with jaxdsge.plot.var_responses.")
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
