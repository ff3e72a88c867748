"""`jaxdsge forecast`: forecasts, free, conditional or with a floor on the policy rate."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.paths import (
    add_condition_arguments,
    add_deviations_argument,
    add_no_floor_argument,
    add_start_argument,
    data_to_start_from,
    switch_codes,
    switches,
)
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, assignments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--horizon", type=int, help="periods ahead (default: a .mod file's, or 12)")
    add_condition_arguments(add)
    add(
        "--floor",
        nargs="?",
        const=True,
        type=float,
        metavar="LEVEL",
        help="in model units (default: the model's)",
    )
    add_no_floor_argument(add)
    add("--foreseen", action="store_true", default=None, help="agents know of the floor")
    add("--policy", nargs=2, metavar=("OBSERVABLE", "SHOCK"), help="for --floor, if the model names none")
    add_start_argument(add)
    add_deviations_argument(add)


def run(args: argparse.Namespace) -> None:
    conditions = assignments(args.condition, "--condition")
    own = {name: vars(args)[name] for name in ("horizon", "floor", "foreseen", "policy", "from_steady_state")}
    chosen = switches(args)
    request = request_from("forecast", args, given=conditions, **own, **switch_codes(args))

    floor = args.floor
    if args.policy:
        if not isinstance(floor, float):
            raise jd.JaxdsgeError("--policy needs a level for the floor, as in --floor 0.")
        floor = jd.PolicyRate(args.policy[0], args.policy[1], floor)
    elif floor is not None and request.run.model.policy_rate is None:
        raise jd.JaxdsgeError(
            f"Model {request.run.model.name} does not say which series is its policy rate. Name it and its "
            "shock, as in --floor 0 --policy OBSERVABLE SHOCK."
        )
    options = {**request.options, "conditions": conditions, "floor": floor, **chosen}
    model, data = request.run.model, data_to_start_from(request.run, args)
    result = jd.forecast(model, request.params, data, args.horizon, foreseen=bool(args.foreseen), **options)
    excerpt = request.excerpt(result)
    show(f"Forecast {excerpt.units}", excerpt.ahead(excerpt.series()))
    if "binds" in result.axes or (
        "floor_binds" in result.axes and (floor is not None or result.floor_binds.any())
    ):
        foreseen = "binds" in result.axes
        binds = (
            excerpt.array("binds")
            if foreseen
            else excerpt.array("floor_binds").expand_dims(row=["floor"], axis=2)
        )
        show(
            "Share of the paths on which it binds",
            excerpt.ahead(binds[:1].transpose("statistic", binds.dims[2], ...)),
        )
    excerpt.show_notes()
    request.save(result)
    request.show_files()
