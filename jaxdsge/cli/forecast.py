"""`jaxdsge forecast`: forecasts, free, conditional or with a floor on the policy rate."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.paths import (
    add_condition_arguments,
    add_deviations_argument,
    add_floor_arguments,
    add_start_argument,
    data_to_start_from,
    floor_codes,
    floor_keywords,
    show_binding,
    switch_codes,
    switches,
)
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, assignments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_result_arguments(parser, paths=True)
    add("--horizon", type=int, help="periods ahead (default: a .mod file's, or 12)")
    add_condition_arguments(add)
    add_floor_arguments(add)
    add_start_argument(add)
    add_deviations_argument(add)


def run(args: argparse.Namespace) -> None:
    conditions = assignments(args.condition, "--condition")
    own = {"horizon": args.horizon, **floor_codes(args), "from_steady_state": args.from_steady_state}
    chosen = switches(args)
    request = request_from("forecast", args, given=conditions, **own, **switch_codes(args))
    model = request.run.model
    options = {**request.options, "conditions": conditions, **floor_keywords(args, model), **chosen}
    result = jd.forecast(
        model, request.params, data_to_start_from(request.run, args), args.horizon, **options
    )
    excerpt = request.excerpt(result)
    show(f"Forecast {excerpt.units}", excerpt.ahead(excerpt.series()))
    show_binding(args, request, result)
    excerpt.show_notes()
    request.save(result)
    request.show_files()
