"""The options that commands for paths share: levels, the floor, conditions, and a start without data."""

import argparse
from typing import Any

import jaxdsge as jd
from jaxdsge.cli.common import refuse_data_options
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import AddArgument, Request

_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def add_deviations_argument(add: AddArgument) -> None:
    add("--deviations", **_SWITCH, help="give and take variables as deviations from the steady state")


def add_no_floor_argument(add: AddArgument) -> None:
    add("--no-floor", **_SWITCH, help="let the policy rate fall below the floor that the model declares")


def add_floor_arguments(add: AddArgument) -> None:
    add(
        "--floor",
        nargs="?",
        const=True,
        type=float,
        metavar="LEVEL",
        help="in model units (default: the model's)",
    )
    add_no_floor_argument(add)
    add("--foreseen", **_SWITCH, help="agents know of the floor")
    add("--policy", nargs=2, metavar=("OBSERVABLE", "SHOCK"), help="for --floor, if the model names none")


def floor_codes(args: argparse.Namespace) -> dict[str, Any]:
    return {name: vars(args)[name] for name in ("floor", "foreseen", "policy")}


def floor_keywords(args: argparse.Namespace, model: "jd.Model") -> dict[str, Any]:
    floor = args.floor
    if args.policy:
        if not isinstance(floor, float):
            raise jd.JaxdsgeError("--policy needs a level for the floor, as in --floor 0.")
        floor = jd.PolicyRate(args.policy[0], args.policy[1], floor)
    elif floor is not None and model.policy_rate is None:
        raise jd.JaxdsgeError(
            f"Model {model.name} does not say which series is its policy rate. Name it and its shock, as in "
            "--floor 0 --policy OBSERVABLE SHOCK."
        )
    return {"floor": floor, "foreseen": bool(args.foreseen)}


def show_binding(args: argparse.Namespace, request: Request, result: "jd.Result") -> None:
    """When constraints bind; and the floor, if it ever does or was asked for."""
    excerpt, title = request.excerpt(result), "Share of the paths on which it binds"
    if "binds" in result.axes:
        binds = excerpt.array("binds")
        show(title, excerpt.ahead(binds[:1].transpose("statistic", binds.dims[2], ...)))
    if (
        "floor_binds" in result.axes
        and not args.foreseen
        and (args.floor is not None or result.floor_binds.any())
    ):
        show(title, excerpt.ahead(excerpt.array("floor_binds").expand_dims(row=["floor"], axis=1)[:1]))


def add_simulation_arguments(add: AddArgument) -> None:
    add("--paths", type=int, metavar="N", help="from each origin and draw, where forecasts are simulated")


def add_start_argument(add: AddArgument) -> None:
    add("--from-steady-state", **_SWITCH, help="start there, or from a file's histval, and not from the data")


def add_condition_arguments(add: AddArgument) -> None:
    add(
        "--condition",
        action="append",
        metavar="SERIES=V1,V2",
        help="a path in model units from the first forecast period; an empty value is free; repeatable",
    )
    add("--inexact", **_SWITCH, help="take conditions as observations, with measurement error")


def switch_codes(args: argparse.Namespace) -> dict[str, Any]:
    """What these options add to file names."""
    return {name.replace("_", ""): vars(args).get(name) for name in ("deviations", "no_floor", "inexact")}


def switches(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that these options make."""
    chosen = vars(args)
    if chosen.get("inexact"):
        refuse(args, [] if args.condition else ["inexact"], "there is no --condition")
    if chosen.get("no_floor"):
        refuse(args, ["floor", "foreseen", "policy"], "--no-floor drops the floor")
    keywords = {"deviations": ("deviations", True), "no_floor": ("floor", False), "inexact": ("exact", False)}
    return dict(keyword for name, keyword in keywords.items() if chosen.get(name))


def data_to_start_from(run: "jd.Run", args: argparse.Namespace) -> "jd.Data | None":
    """None on request, and for a .mod file that starts its forecast from histval or has no data for it."""
    if args.from_steady_state:
        refuse_data_options(args, "the forecast starts without data")
        return None
    return run.forecast_data(conditional=bool(vars(args).get("file_conditions")))
