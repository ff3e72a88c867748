"""The options that say how much of a result is wanted: its periods, lags, shocks and bands."""

import contextlib
import re
from collections.abc import Mapping

from jaxdsge.dynare import options
from jaxdsge.dynare.options import Option
from jaxdsge.dynare.reader import ModFile
from jaxdsge.dynare.statements import Statement
from jaxdsge.errors import ModelError
from jaxdsge.requests.file_options import Extent, Outlook

_RANGE = re.compile(r"([0-9]{1,5})(?::([0-9]{1,5}))?")


def simulation_extent(file: ModFile) -> Extent:
    """Of the options in force."""
    given, shocks = file.settings, []
    if option := given.get("irf_shocks"):
        shocks = re.findall(r"\w+", option.text)
        for name in (name for name in shocks if file.kinds.get(name) != "varexo"):
            file.refuse(option.at, f"{name} is no shock. Name one that varexo declares.")
    return Extent(
        horizon=_length(file, given, "irf"),
        lags=_length(file, given, "ar"),
        periods=_length(file, given, "periods"),
        shocks=tuple(shocks),
        share_horizons=_horizons(file, given.get("conditional_variance_decomposition")),
    )


def outlook(file: ModFile, statements: list[Statement], kind: str) -> Outlook:
    """Of the first command of this kind. What a forecast leaves open, the estimation may state."""
    shared = file.settings if kind == "forecast" else {}
    given = {"periods": shared["forecast"]} if "forecast" in shared else {}
    given |= {"conf_sig": shared["conf_sig"]} if "conf_sig" in shared else {}
    given |= _first_options(file, statements, kind)
    kinds = [statement.kind for statement in statements]
    # At estimated parameters, Dynare's conditional forecast starts from the smoothed data.
    is_smoothed = "parameter_set" in given and given["parameter_set"].text.lower() != "calibration"
    from_histval = kind in kinds and "histval" in kinds[: kinds.index(kind)] and not is_smoothed
    return Outlook(_length(file, given, "periods"), _quantiles(file, given.get("conf_sig")), from_histval)


def parameter_sets(file: ModFile, statements: list[Statement]) -> dict[str, str]:
    """By the kind of command, the parameter_set of the first."""
    return {
        kind: option.text.lower()
        for kind in ("calib_smoother", "shock_decomposition", "conditional_forecast")
        if (option := _first_options(file, statements, kind).get("parameter_set"))
    }


def _first_options(file: ModFile, statements: list[Statement], kind: str) -> dict[str, Option]:
    if command := next((statement for statement in statements if statement.kind == kind), None):
        with contextlib.suppress(ModelError):  # it may be a call of a MATLAB function of this name
            return options.as_written(file.parse("command", command).children[1])
    return {}


def _length(file: ModFile, given: Mapping[str, Option], name: str) -> int:
    option = given.get(name)
    if option is None or option.text in ("", "[]"):
        return 0
    if re.fullmatch(r"[0-9]{1,12}", option.text):
        return int(option.text)
    file.refuse(option.at, f"{name} must be one whole number, 0 or more.")
    return 0


def _horizons(file: ModFile, option: Option | None) -> tuple[int, ...]:
    if option is None:
        return ()
    found: list[int] = []
    for word in re.sub(r"\s*:\s*", ":", option.text).strip("[]").split():
        if not ((span := _RANGE.fullmatch(word)) and int(span[1])):
            file.refuse(option.at, "Write the horizons as in 4, [1 4 8] or [1:8], from 1 on.")
            return ()
        found += range(int(span[1]), int(span[2] or span[1]) + 1)
    return tuple(found)


def _quantiles(file: ModFile, option: Option | None) -> tuple[float, ...]:
    if option is None:
        return ()
    try:
        coverage = float(option.text)
    except ValueError:
        coverage = 0.0
    if not 0 < coverage < 1:
        file.refuse(option.at, "conf_sig must be a number between 0 and 1.")
        return ()
    return round((1 - coverage) / 2, 12), 0.5, round((1 + coverage) / 2, 12)
