"""From a .mod file to a `Model`."""

import functools
import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.equations import Blocks, Equations
from jaxdsge.dynare.estimated import estimated_parameters, parameter_name
from jaxdsge.dynare.macro import expand
from jaxdsge.dynare.macro_values import as_text
from jaxdsge.dynare.reader import ModFile, Note, Option
from jaxdsge.dynare.source import is_file
from jaxdsge.errors import JaxdsgeWarning, ModelError
from jaxdsge.spec import Model, Observable, Parameter, log
from jaxdsge.spec.evaluation import quantity, steady
from jaxdsge.spec.model import FileOptions

LIK_INIT_2_VARIANCE = 10.0
MAX_WARNED = 10
_DATA_SUFFIXES = ("", ".m", ".mat", ".csv", ".xlsx", ".xls")


def load_mod(path: str | os.PathLike[str], defines: Mapping[str, Any] | None = None) -> Model:
    """Read a Dynare model file, with its observables and priors if it has them. No code in it is run.

    `defines` sets macro variables and takes precedence over the file's `@#define`. What was skipped or
    changed is listed by line in `model.file_options.notes`, and one warning sums it up.
    """
    if not isinstance(defines, Mapping | None):
        raise ModelError(f"defines is a dict such as {{'rule': 1}}, not {defines!r}.")
    path, defines = Path(path), dict(defines or {})
    file = ModFile(expand(path, defines))
    _refuse_matlab_files(file)
    blocks, estimated = Blocks(file), estimated_parameters(file)
    arguments = {
        "parameters": _parameters(file, blocks, estimated),
        **_covariances(file, estimated),
        **_dynamics(file, blocks),
        **_likelihood(file),
    }
    _note_stale_values(file, blocks, estimated)
    options = {name: _option_text(value) for name, value in sorted(defines.items())}
    file_options = _file_options(file)
    try:
        model = Model(path.stem, **arguments, options=options, file_options=file_options)
        if model.file_options.demean and model.is_linear and model._outline.with_constant:
            # Demeaned data are measured from the steady state, which must then be known.
            model = model.replace(steady_state_guess=dict.fromkeys(model.variables, 0.0))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    _warn(file)
    return model


def _option_text(value: Any) -> str:
    return as_text(list(value) if isinstance(value, range) else getattr(value, "tolist", lambda: value)())


def _refuse_matlab_files(file: ModFile) -> None:
    path = file.source.path
    if is_file(path.with_name(f"{path.stem}_steadystate.m")):
        raise ModelError(
            f"{path}: the external steady-state file {path.stem}_steadystate.m is MATLAB code, which is not "
            "run. Move its formulas into a steady_state_model block, or give initval guesses, and remove it."
        )
    if file.estimated and is_file(path.with_name(f"{path.stem}_prior_restrictions.m")):
        raise ModelError(
            f"{path}: {path.stem}_prior_restrictions.m changes the prior and is MATLAB code, which is not "
            "run. State the restriction as bounds, and remove it."
        )


def _calibrated(file: ModFile, name: str, used_at: int) -> float:
    unset = Value(math.nan, used_at, problem=f"Assign it above, as in `{name} = 0.5;`.")
    return file.calibration.number(file.calibration.values.get(name, unset), f"The parameter {name}")


def _parameters(file: ModFile, blocks: Blocks, estimated: Mapping[str, Parameter]) -> list[Parameter]:
    """The estimated ones in their own order, then the fixed ones."""
    parameters = list(estimated.values())
    for name in file.names("parameters"):
        label, value = file.labels[name], file.calibration.values.get(name)
        if name in blocks.set_parameters and name in estimated:
            raise file.source.error(
                label.at, f"{name} is estimated, but steady_state_model overwrites it. Remove one of the two."
            )
        usable = name in blocks.needed or (value is not None and math.isfinite(value.number))
        if usable and name not in estimated and name not in blocks.set_parameters:
            number = _calibrated(file, name, blocks.needed.get(name, label.at))
            parameters.append(Parameter(name, number, tex=label.tex, description=label.long_name))
    return parameters


def _covariances(file: ModFile, estimated: Mapping[str, Parameter]) -> dict[str, Any]:
    if not file.names("varexo"):
        raise ModelError(f"{file.source.path}: the model has no shocks. Declare one with varexo.")
    sds: dict[str, Any] = dict.fromkeys(file.names("varexo"), 0.0)
    sds.update({name: file.calibration.number(sd, f"The size of {name}") for name, sd in file.sds.items()})
    correlations: dict[tuple[str, ...], Any] = {}
    for line in file.estimated:
        if line.kind != "parameter" and (name := parameter_name(line.kind, line.names)) in estimated:
            if line.kind == "stderr":
                sds[line.names[0]] = name
            else:
                correlations[tuple(sorted(line.names))] = name
            for series in (n for n in line.names if file.kinds[n] == "var" and n not in file.observed):
                raise file.source.error(line.at, f"{series} has a measurement error, so list it in varobs.")
    for pair, (kind, value) in file.comovements.items():
        number = file.calibration.number(value, f"The {kind}")
        if number and pair not in correlations and set(pair) <= {*file.names("varexo"), *file.observed}:
            scales = [sds.get(name, 0.0) for name in pair]
            if kind == "covariance" and 0 in scales:
                raise file.source.error(value.at, f"Give {' and '.join(pair)} variances too.")
            correlations[pair] = (
                number if kind == "correlation" else functools.partial(_ratio, number, *scales)
            )
    errors = {name: sds[name] for name in file.observed if name in sds}
    return {
        "shocks": {name: sds[name] for name in file.names("varexo")},
        "measurement_errors": errors,
        "correlations": correlations,
    }


def _ratio(covariance: float, first: Any, second: Any, p: Any) -> Any:
    return covariance / (quantity(first, p) * quantity(second, p))


def _dynamics(file: ModFile, blocks: Blocks) -> dict[str, Any]:
    variables, initial = file.names("var"), {}
    for name in (*variables, *file.names("varexo"), *file.names("varexo_det")):
        value = file.calibration.values.get(name, Value(0.0, 0))
        if name in blocks.assigned and not math.isfinite(value.number):
            value = Value(0.0, 0)
        initial[name] = file.calibration.number(value, f"The initial value of {name}")
    for name in blocks.set_parameters:
        if name in blocks.needed:
            initial[name] = _calibrated(file, name, blocks.needed[name])
    equations = Equations(blocks, initial)
    arguments: dict[str, Any] = {"variables": equations.variables, "equations": equations}
    if blocks.set_parameters:
        arguments["derived"] = equations.derived
    if "loglinear" in file.first_options:
        arguments["log_variables"] = variables
    plain = (
        blocks.is_linear and not blocks.uses_steady_state and blocks.static.keys() == blocks.dynamic.keys()
    )
    if file.steady_block and (not plain or set(blocks.assigned) & set(variables) or _in_logs(file)):
        arguments["steady_state"] = equations.steady_state
    elif not plain or any(initial[name] for name in variables) or _in_logs(file):
        arguments["steady_state_guess"] = {name: initial.get(name, 0.0) for name in equations.variables}
    return arguments


def _in_logs(file: ModFile) -> bool:
    return "loglinear" in file.first_options or "loglinear" in (file.estimation or {})


def _whole_number(file: ModFile, name: str, default: Any, least: int = 0) -> Any:
    option = (file.estimation or {}).get(name)
    if option is None:
        return default
    if not (
        option.text.isascii()
        and option.text.isdigit()
        and len(option.text) < 10
        and int(option.text) >= least
    ):
        raise file.source.error(option.at, f"{name} must be one whole number, {least} or more.")
    return int(option.text)


def _likelihood(file: ModFile) -> dict[str, Any]:
    options, lik_init = file.estimation or {}, _whole_number(file, "lik_init", 1)
    if lik_init not in (1, 2, 3):
        raise file.source.error(options["lik_init"].at, f"lik_init={lik_init} is not supported. Use 1 or 2.")
    if diffuse := options.get("lik_init" if lik_init == 3 else "diffuse_filter"):
        text = (
            "there is no exact diffuse filter: if the model has a unit root, its likelihood needs lik_init=2 "
            "in place of this, --wide-start, or model.replace(wide_start=1e6)"
        )
        file.notes.append(Note(diffuse.at, text, True))
    in_logs, demeaned = _in_logs(file), _whole_number(file, "prefilter", 0)

    def measurement(p: Any, x: Any, e: Any) -> dict[str, Any]:
        rows = {name: log(x[name]) if in_logs else x[name] for name in file.observed}
        return {name: row - steady(row) if demeaned else row for name, row in rows.items()}

    return {
        "measurement": measurement if file.observed else None,
        "series": [Observable(name, file.labels[name].long_name) for name in file.observed],
        "presample": _whole_number(file, "presample", 0),
        "wide_start": LIK_INIT_2_VARIANCE if lik_init == 2 and not diffuse else None,
    }


def _beside(file: ModFile, option: Option | None, suffixes: tuple[str, ...]) -> str | None:
    """The file that an option names; Dynare lets the extension be left out."""
    if option is None or not option.text:
        return None
    stem = os.path.abspath(file.source.path.parent / option.text.replace("\\", "/"))
    return next((stem + suffix for suffix in suffixes if is_file(Path(stem + suffix))), stem)


def _file_options(file: ModFile) -> FileOptions:
    options = file.estimation or {}
    data_file = _beside(file, options.get("datafile"), _DATA_SUFFIXES)
    if part := options.get("xls_sheet") or options.get("xls_range"):
        text = "xls_sheet and xls_range are not read, so datafile is not: pass that part as a file"
        file.notes.append(Note(part.at, text, True))
        data_file = None
    notes = (f"{file.source.where(note.at)}: {note.text}" for note in sorted(file.notes))
    return FileOptions(
        data_file=data_file,
        first_row=_whole_number(file, "first_obs", 1, least=1),
        rows=_whole_number(file, "nobs", None, least=1),
        demean=bool(_whole_number(file, "prefilter", 0)),
        take_logs=_in_logs(file) and "logdata" not in options,
        mode_file=_beside(file, options.get("mode_file"), (".mat", "")),
        states_frequency=False,
        notes=tuple(dict.fromkeys(notes)),
    )


def _note_stale_values(file: ModFile, blocks: Blocks, estimated: Mapping[str, Parameter]) -> None:
    values = {n: v for n, v in file.calibration.values.items() if n in blocks.needed and n not in estimated}
    for name, value in file.sds.items():
        if parameter_name("stderr", (name,)) not in estimated:
            values[f"the size of {name}"] = value
    for name, value in values.items():
        if inputs := sorted(value.inputs & estimated.keys()):
            text = (
                f"{name} is computed once from {', '.join(inputs)}, as in Dynare, and stays put while "
                "that is estimated; to have it follow, make it a # local in the model block"
            )
            file.notes.append(Note(value.at, text, True))


def _warn(file: ModFile) -> None:
    notes = sorted(set(file.notes))
    lines = list(dict.fromkeys(f"{file.source.where(n.at)}: {n.text}" for n in notes if n.warn))
    if len(lines) > MAX_WARNED:
        lines[MAX_WARNED:] = [f"and {len(lines) - MAX_WARNED} more"]
    if others := list(dict.fromkeys(file.source.where(note.at) for note in notes if not note.warn)):
        more = f" and {len(others) - MAX_WARNED} more" if len(others) > MAX_WARNED else ""
        lines.append(f"not run: {', '.join(others[:MAX_WARNED])}{more}; `jaxdsge check` lists them")
    if lines:
        warnings.warn(f"{file.source.path}:\n  " + "\n  ".join(lines), JaxdsgeWarning, stacklevel=3)
