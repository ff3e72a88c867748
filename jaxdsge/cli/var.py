"""`jaxdsge var`: estimate a DSGE-VAR or DSGE-VECM, and save its coefficients, responses and forecasts."""

import argparse
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdsge.cli.common import (
    add_data_arguments,
    add_model_arguments,
    data_codes,
    data_from,
    model_codes,
    model_from,
)
from jaxdsge.errors import JaxdsgeError
from jaxdsge.text import csv_bytes

SAMPLERS = ("nuts", "hmc", "mh", "smc")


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
        nargs="+",
        default=[],
        metavar="VARIABLE=WEIGHT",
        help="a combination of levels that trends",
    )
    add_sampler_arguments(parser, (*SAMPLERS, "laplace"), "hmc", "laplace stops at the mode (default: hmc)")
    add = parser.add_argument_group("results, at the best weight").add_argument
    add("--var-draws", type=int, default=1000, metavar="N", help="draws of the coefficients (default: 1000)")
    add("--stationary", action="store_true", help="redraw explosive coefficients")
    add("--max-attempts", type=int, default=100, metavar="N", help="for each stationary draw (default: 100)")
    add("--horizon", type=int, default=20, help="of responses and forecasts (default: 20)")
    schemes = ("cholesky", "long_run", "max_share", "rotation")
    add("--identification", nargs="+", choices=schemes, default=["cholesky"], help="default: cholesky")
    add("--target", metavar="NAME", help="max share's variable (default: the first)")


def add_sampler_arguments(parser: Any, methods: Sequence[str], default: str | None, meaning: str) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=methods, default=default, help=meaning)
    add("--chains", type=int, help="default: 4")
    add("--draws", type=int, help="a chain (default: until the chains converge)")
    add("--warmup", type=int, help="tuning steps a chain (default: the sampler's own)")
    add("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--out", default="save", metavar="FOLDER", help="root of the output tree (default: save)"
    )


def sampler_settings(args: argparse.Namespace) -> dict[str, Any]:
    given = {
        name: value for name in ("chains", "draws", "warmup") if (value := getattr(args, name)) is not None
    }
    if given and args.method not in SAMPLERS:
        raise JaxdsgeError(f"--{next(iter(given))} needs a sampler. Choose one with --method.")
    if not 0 <= args.seed < 2**63:
        raise JaxdsgeError(f"--seed must be a whole number from 0 up, not {args.seed}.")
    return {"method": args.method, **given}


def save(outputs: Any, command: str, stem: str, dataset: Any, table: Any, figure: Any = None) -> None:
    """Write one result. Its names hold a digest of its contents, so that no other run replaces it."""
    from jaxdsge.store import save_result
    from jaxdsge.store.files import write_bytes
    from jaxdsge.store.paths import digest

    labels = repr((dataset.attrs, [labels.values.tolist() for labels in dataset.coords.values()]))
    numbers = [digest(array.values.tobytes(), 64) for array in dataset.data_vars.values()]
    outputs = outputs.with_codes({"id": digest(f"{labels}{numbers}")})

    def path(kind: str, suffix: str) -> Path:
        target = outputs.path(command, kind, stem, suffix)
        print(f"Writing {target}")
        return target

    save_result(path("raw", ".h5"), dataset)
    write_bytes(path("tables", ".csv"), csv_bytes(table))
    if figure is not None:
        figure.savefig(picture := io.BytesIO(), format="png")
        write_bytes(path("figures", ".png"), picture.getvalue())


def _weights(words: Sequence[str]) -> dict[str, float]:
    try:
        weights = {name: float(value) for name, value in (word.rsplit("=", 1) for word in words)}
    except ValueError:
        weights = {}
    if len(weights) < len(words):
        raise JaxdsgeError(f"Write each variable of a term once, as VARIABLE=WEIGHT, not: {' '.join(words)}")
    return weights


def _model_and_data(args: argparse.Namespace) -> tuple[Any, Any]:
    import jaxdsge as jd

    var = jd.var.DSGEVAR(
        model_from(args),
        args.lags,
        min(args.weight),
        series=args.series,
        shocks=args.shocks,
        intercept=not args.no_intercept,
        measurement_error=not args.no_measurement_error,
        cointegrating={name: _weights(words) for name, *words in args.cointegrating},
        trending=_weights(args.trending),
    )
    data = data_from(args, var)
    if args.estimate_weight is not None:
        if not (lowest := var.lowest_weight(data)) < args.estimate_weight < math.inf:
            raise JaxdsgeError(
                f"--estimate-weight must be finite and above lambda's lower bound, {lowest:.4g}."
            )
        var = var.replace(weight=jd.priors.Uniform(lowest, args.estimate_weight))
    return var, var.checked_data(data)


def run(args: argparse.Namespace) -> None:
    import jax

    import jaxdsge as jd
    from jaxdsge.plot.style import MAX_PANELS
    from jaxdsge.store.paths import Outputs
    from jaxdsge.var.draws import checked_responses
    from jaxdsge.var.matrices import checked_attempts

    settings, (var, data) = sampler_settings(args), _model_and_data(args)
    for identification in args.identification:
        checked_responses(var, args.var_draws, args.horizon, identification, args.target)
    checked_attempts(args.stationary, args.max_attempts)
    outputs = Outputs.of(args.out, var, {**model_codes(args), **data_codes(args, var)})
    outputs.folder.mkdir(parents=True, exist_ok=True)  # if it fails, then before the sampling
    keys = jax.random.split(jax.random.key(args.seed), 3)
    progress: dict[str, Any] = {"progress": True} if args.method in SAMPLERS else {}
    estimate: Any
    if args.estimate_weight is None:
        profile = jd.var.compare_weights(keys[0], var, data, args.weight, **settings, **progress)
        print(profile, end="\n\n")
        figure = jd.plot.weight_profile(profile) if len(profile.weights) > 1 else None
        grid = outputs.with_codes({"lambda": "grid"})
        save(grid, "var", "weights", profile.to_xarray(), profile.to_pandas(), figure)
        var, estimate = profile.best, profile.best_estimate
    else:
        estimate = (
            jd.sample(keys[0], var, data, **settings, **progress) if progress else jd.find_mode(var, data)
        )
    print(f"\n{var}\n{estimate}\n")

    outputs = outputs.with_codes(var.options)
    table = estimate.summary() if progress else estimate.to_pandas()
    save(outputs, "var", "parameters", (estimate if progress else table).to_xarray(), table)
    draws = jd.var.posterior(
        keys[1],
        var,
        estimate,
        data,
        draws=args.var_draws,
        stationary=args.stationary,
        max_attempts=args.max_attempts,
    )
    save(outputs, "var", "coefficients", draws.to_xarray(), draws.to_pandas())
    forecast = draws.forecast(keys[2], args.horizon)
    save(outputs, "var", "forecast", forecast.to_xarray(), forecast.to_pandas())
    for identification in args.identification:
        responses = draws.impulse_responses(args.horizon, identification, target=args.target)
        fits = len(responses.variables) * len(responses.shocks) <= MAX_PANELS
        figure = jd.plot.var_responses(responses) if fits else None
        save(
            outputs,
            "var",
            f"responses_{identification}",
            responses.to_xarray(),
            responses.to_pandas(),
            figure,
        )
        if not fits:
            print("These are too many responses for one figure: choose some with jaxdsge.plot.var_responses.")
