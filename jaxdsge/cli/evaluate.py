"""`jaxdsge evaluate`: a model's track record in out-of-sample forecasts."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.common import reading_options
from jaxdsge.cli.options import refuse
from jaxdsge.cli.paths import add_no_floor_argument, add_simulation_arguments, switch_codes, switches
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from
from jaxdsge.errors import JaxdsgeError
from jaxdsge.workflow.model_source import rival_models

if TYPE_CHECKING:
    from jaxdsge.cli.excerpt import Excerpt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, bands=False, figures=True)
    add(
        "--estimate",
        choices=("mode", "posterior", "given"),
        default="mode",
        help="at each origin; given keeps the run's own estimate, with hindsight (default: mode)",
    )
    add("--horizon", type=int, default=8, help="periods ahead (default: 8)")
    add("--since", metavar="DATE", help="the first origin (default: half-way through the data)")
    add("--until", metavar="DATE", help="the last origin")
    add("--window", type=int, metavar="N", help="estimate on the last N periods (default: on all so far)")
    add("--vintages", nargs="+", metavar="FILE", help="the data as they stood at each origin")
    add("--against", nargs="+", metavar="MODEL", help="other models, estimated in the same way")
    add("--lags", type=int, help="of the rival autoregression (default: 2)")
    add("--particles", type=int, metavar="N", help="in each cloud or chain, for --estimate posterior")
    add_no_floor_argument(add)
    add_simulation_arguments(add)
    add("--seed", type=int, help="default: 0")


def run(args: argparse.Namespace) -> None:
    if args.at and args.estimate != "given":
        raise JaxdsgeError("--at chooses from the run's own estimate. Add --estimate given, or leave it out.")
    if args.estimate != "posterior":
        refuse(args, ["particles"], "no posterior is sampled", "Add --estimate posterior, or leave it out.")
    own = {name: vars(args)[name] for name in ("window", "lags", "particles", "paths")}
    files = {
        name: vars(args)[name] and [Path(file).stem for file in vars(args)[name]]
        for name in ("vintages", "against")
    }
    codes = {"estimate": args.estimate, "horizon": args.horizon, "since": args.since, "until": args.until}
    request = request_from("evaluate", args, **own, **files, **codes, **switch_codes(args))
    model, params, data = request.inputs
    others = rival_models(args.against or ())
    vintages = [
        jd.load_data(file, model, args.start, **reading_options(args)) for file in args.vintages or ()
    ]
    result = jd.track_record(
        model,
        params if args.estimate == "given" else args.estimate,
        data,
        args.horizon,
        start=args.since,
        hindsight=args.estimate == "given" and bool(request.run.posterior or request.run.mode),
        end=args.until,
        vintages=sorted(vintages, key=lambda vintage: vintage.dates[-1]) or None,
        against=others,  # type: ignore[arg-type]
        **{name: value for name, value in own.items() if value is not None},
        **switches(args),
        **request.options,
    )
    _show(request.excerpt(result))
    request.save(result)
    request.show_files()


def _show(excerpt: "Excerpt") -> None:
    origins = excerpt.dataset.indexes["origin"]
    print(f"Forecasts from {len(origins)} origins, {origins[0]} to {origins[-1]}")
    print(f"Estimate: {excerpt.dataset.attrs['estimate']}. Data: {excerpt.dataset.attrs['data']}.\n")
    for name, title in (("rmse", "Root mean squared error"), ("mean_log_score", "Mean log score")):
        table = excerpt.ahead(excerpt.first(excerpt.array(name).transpose("statistic", "observable", ...)))
        stacked = table.stack(row=("observable", "model"))
        labels = [f"{series}, {model}" for series, model in stacked["row"].values]
        rows = stacked.drop_vars(["row", "observable", "model"]).assign_coords(row=labels)
        show(f"{title}, by horizon", rows.transpose("statistic", "row", "horizon"))
    excerpt.show_notes()
