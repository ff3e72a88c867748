"""`jaxdsge scenario`: a forecast in which chosen shocks meet conditions, or shocks are given."""

import argparse
from typing import Any

import jaxdsge as jd
from jaxdsge.cli.options import refuse
from jaxdsge.cli.paths import (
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
from jaxdsge.cli.results import AddArgument, Request, add_result_arguments, assignments, request_from
from jaxdsge.errors import JaxdsgeError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(add_result_arguments(parser, paths=True))


def add_scenario_arguments(add: AddArgument) -> None:
    add("--horizon", type=int, help="periods ahead (default: a .mod file's, or 12)")
    add(
        "--condition",
        action="append",
        metavar="SERIES=V1,LOW:HIGH",
        help="values or ranges in model units from the first period on; an empty one is free; repeatable",
    )
    add(
        "--file-conditions",
        action="store_true",
        default=None,
        help="take a .mod file's conditional_forecast_paths (default for a scenario with no other paths)",
    )
    add("--using", nargs="+", metavar="SHOCK", help="the shocks, or groups, that meet them (default: all)")
    add("--shock", action="append", metavar="NAME=V1,V2", help="a given path of a shock; repeatable")
    add("--announced", action="store_true", default=None, help="those shocks are known from the first period")
    add("--announce", nargs="+", metavar="SHOCK", help="only these shocks, or groups, are known then")
    add_start_argument(add)
    add_floor_arguments(add)
    add_deviations_argument(add)


def _conditions(words: list[str] | None) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for word in words or ():
        name, _, text = word.partition("=")
        try:
            cells = [
                [float(end) if end.strip() else None for end in cell.split(":", 1)]
                for cell in text.split(",")
            ]
        except ValueError:
            text = ""
        if not text or name in found:
            raise JaxdsgeError(f"--condition {word}: name each series once, as in NAME=0.5,1:2.")
        found[name] = [jd.Between(*cell) if len(cell) > 1 else cell[0] for cell in cells]
    return found


def run(args: argparse.Namespace) -> None:
    if not (args.condition or args.shock):
        args.file_conditions = True
    forecast("scenario", args, None)


def forecast(command: str, args: argparse.Namespace, policy: "jd.Policy | None", **codes: Any) -> None:
    from jaxdsge.requests.file_options import requests_of

    if args.condition and args.file_conditions:
        raise JaxdsgeError("The conditions come from --condition or from --file-conditions. Leave one out.")
    if args.announce:
        refuse(args, ["announced"], "--announce names the shocks that are known")
    conditions, shocks = (
        "file" if args.file_conditions else _conditions(args.condition),
        assignments(args.shock, "--shock"),
    )
    own = {
        name: vars(args)[name]
        for name in ("horizon", "using", "announced", "announce", "shock", "from_steady_state")
    }
    own |= floor_codes(args) | switch_codes(args)
    request = request_from(command, args, given=args.condition or args.file_conditions, **own, **codes)
    if args.file_conditions and not requests_of(request.run.model).forecasts.conditions:
        raise JaxdsgeError(
            f"{request.run.model.name} has no conditional_forecast_paths. Give --condition or --shock."
        )
    model, data = request.run.model, data_to_start_from(request.run, args)
    # Given `shocks`, even none, conditions are met by future shocks alone and do not count as data.
    scenario = {
        "conditions": conditions,
        "using": args.using,
        "announced": args.announce or bool(args.announced),
        "shocks": shocks,
        **floor_keywords(args, model),
        **switches(args),
    }
    result = jd.forecast(
        model, request.params, data, args.horizon, policy=policy, **scenario, **request.options
    )
    _present(args, request, result)


def _present(args: argparse.Namespace, request: Request, result: "jd.Result") -> None:
    excerpt = request.excerpt(result)
    paths = excerpt.ahead(excerpt.series())
    show(f"Forecast {excerpt.units}", paths)
    if "observables_baseline" in result.axes:
        show("Difference from the usual forecast", paths[:1] - excerpt.ahead(excerpt.series("_baseline"))[:1])
    show_binding(args, request, result)
    if "implausibility" in result.axes:
        distance, chance, largest = result.implausibility
        print(
            f"The conditions lie {distance:.2f} standard deviations from the forecast (p = {chance:.3g}). "
            f"The largest shock that they need is {largest:.2f} standard deviations.\n"
        )
    excerpt.show_notes()
    request.save(result)
    request.show_files()
