"""The options in force at the end of a file, and the data and the estimation that they ask for."""

import math
import os
import re
from pathlib import Path

from jaxdsge.dynare.options import Option
from jaxdsge.dynare.reader import ModFile
from jaxdsge.dynare.source import is_file
from jaxdsge.dynare.written_data import why_outdated
from jaxdsge.matlab import in_any_case
from jaxdsge.requests.file_options import DataRequest, EstimationRequest

LIK_INIT_2_VARIANCE = 10.0
BUSINESS_CYCLE = (6.0, 32.0)  # the periods that bandpass_filter keeps if it names none

_DATA_SUFFIXES = ("", ".m", ".mat", ".csv", ".xlsx", ".xls")
_DATE = re.compile(r"\d+([ya]|[qmsh]\d+)", re.IGNORECASE)


def whole_number(file: ModFile, name: str, least: int = 0) -> int | None:
    """An option's value; None if it is not set, or is refused."""
    if (option := file.settings.get(name)) is None:
        return None
    if (match := re.fullmatch(r"\[?([0-9]{1,9})\]?", option.text)) and int(match[1]) >= least:
        return int(match[1])
    file.refuse(option.at, f"{name.removeprefix('data.')} must be one whole number, {least} or more.")
    return None


def number(file: ModFile, name: str) -> float | None:
    if (option := file.settings.get(name)) is None:
        return None
    if len(found := _numbers(option)) == 1:
        return found[0]
    file.refuse(option.at, f"{name} must be one number, 0 or more.")
    return None


def _numbers(option: Option) -> list[float]:
    """Empty unless all are finite and none is negative."""
    try:
        found = [float(word) for word in option.text.strip("[]").lower().replace("d", "e").split()]
    except ValueError:
        return []
    return found if all(0 <= value < math.inf for value in found) else []


def is_diffuse(file: ModFile) -> bool:
    by_algorithm = whole_number(file, "kalman_algo") in (3, 4)
    return file.is_set("diffuse_filter") or by_algorithm or whole_number(file, "lik_init") == 3


def wide_start(file: ModFile) -> float | None:
    lik_init = whole_number(file, "lik_init")
    if lik_init not in (None, 1, 2, 3):
        file.refuse(file.settings["lik_init"].at, f"lik_init={lik_init} is not supported. Use 1, 2 or 3.")
    if lik_init == 2 and is_diffuse(file):
        file.refuse(file.settings["lik_init"].at, "lik_init=2 contradicts the diffuse filter. Remove one.")
    elif lik_init == 2:
        return number(file, "harvey_scale_factor") or LIK_INIT_2_VARIANCE
    return None


def check_particle_filter(file: ModFile) -> None:
    """Three of Dynare's filters estimate the exact likelihood, as ours does. The others approximate it."""
    accepted = {"filter_algorithm": ("sis", "apf", "cpf"), "nonlinear_filter_initialization": ("1",)}
    for name, values in accepted.items():
        if (option := file.settings.get(name)) and option.text.lower() not in values:
            why = "changes the likelihood and is not supported. Remove it."
            file.refuse(option.at, f"{name}={option.text} {why}")
    if (option := file.settings.get("particle_filter_options")) and "initial_state" in option.text:
        file.refuse(
            option.at, "initial_state_prior_std changes the likelihood and is not supported. Remove it."
        )


def data_request(file: ModFile) -> DataRequest:
    prefix = "data." if "data.file" in file.settings else ""
    first_row, first_date = _row_or_date(file, f"{prefix}first_obs")
    last_row, last_date = _row_or_date(file, f"{prefix}last_obs")
    initial_date = _text(file, "set_time") or ""
    if file.observation_trends and (option := file.settings.get("data.first_obs")):
        file.refuse(
            option.at, "observation_trends cannot be combined with this. Give first_obs in estimation()."
        )
    path, problem = _data_file(file)
    return DataRequest(
        file=path,
        problem=problem,
        sheet=_text(file, "data.xls_sheet") or _text(file, "xls_sheet"),
        cell_range=_text(file, "data.xls_range") or _text(file, "xls_range"),
        initial_date=initial_date.upper() if _DATE.fullmatch(initial_date) else None,
        first_row=first_row or 1,
        first_date=first_date,
        last_row=last_row,
        last_date=last_date,
        rows=whole_number(file, f"{prefix}nobs", least=1),
        demean=bool(whole_number(file, "prefilter")),
        take_logs=file.is_set("loglinear") and not file.is_set("logdata"),
    )


def estimation_request(file: ModFile) -> EstimationRequest:
    return EstimationRequest(
        mode_file=_beside(file, file.settings.get("mode_file"), (".mat", "")),
        keeps_mode=_text(file, "mode_compute") == "0" and _text(file, "mode_file") not in (None, "[]"),
        mode_check=file.is_set("mode_check"),
        parameter_sets=tuple(file.parameter_sets.items()),
    )


def cycle_filters(file: ModFile) -> tuple[float | None, tuple[float, float] | None]:
    return number(file, "hp_filter") or None, _band(file)


def _text(file: ModFile, name: str) -> str | None:
    return file.settings[name].text or None if name in file.settings else None


def _beside(file: ModFile, option: Option | None, suffixes: tuple[str, ...]) -> str | None:
    """The file that an option names; Dynare lets the extension be left out."""
    if option is None or option.text in ("", "[]"):
        return None
    stem = os.path.abspath(file.source.path.parent / option.text.replace("\\", "/"))
    exact = [Path(stem + suffix) for suffix in suffixes]
    return str(next(filter(is_file, [*exact, *map(in_any_case, exact)]), stem))


def _data_file(file: ModFile) -> tuple[str | None, str | None]:
    """With the reason, if there is one, why it must not be read unasked."""
    if "data.file" in file.settings:
        for name in sorted(file.settings.keys() & {"datafile", "first_obs", "nobs"}):
            why = "could have no effect, since data(...) states the sample. Move it there, or remove it."
            file.refuse(file.settings[name].at, f"{name} {why}")
    option = file.settings.get("data.file") or file.settings.get("datafile")
    path = _beside(file, option, _DATA_SUFFIXES)
    return path, why_outdated(file, Path(path), option.at) if option and path else None


def _row_or_date(file: ModFile, name: str) -> tuple[int | None, str | None]:
    if not (date := _DATE.fullmatch(_text(file, name) or "")):
        return whole_number(file, name, least=1), None
    return None, date[0].upper()


def _band(file: ModFile) -> tuple[float, float] | None:
    if (option := file.settings.get("bandpass_filter")) is None:
        return None
    periods = _numbers(option) if option.text else BUSINESS_CYCLE
    if len(periods) == 2 and 2 <= periods[0] < periods[1] and not file.is_set("hp_filter"):
        return periods[0], periods[1]
    file.refuse(
        option.at, "bandpass_filter takes two rising periods, as in [6 32], and no hp_filter beside it."
    )
    return None
