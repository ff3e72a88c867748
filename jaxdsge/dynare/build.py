"""From a .mod file to a `Model`."""

import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jaxdsge.checks import with_checked_flags
from jaxdsge.dynare import checks, constants, forecast_inputs, requests, settings, simulations
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.equations import Blocks, Equations, Formula, Measurement
from jaxdsge.dynare.estimated import estimated_parameters, parameter_name
from jaxdsge.dynare.heteroskedastic import dated_scales
from jaxdsge.dynare.macro import expand
from jaxdsge.dynare.macro_values import as_text
from jaxdsge.dynare.mode_file import matching_values
from jaxdsge.dynare.occbin import constraint_arguments
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.set_to_numbers import set_to_numbers
from jaxdsge.dynare.source import is_file
from jaxdsge.dynare.stops import Stops, run
from jaxdsge.dynare.syntax import position
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.model import DerivedValue, Model, Observable, Parameter
from jaxdsge.model.evaluation import quantity
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.signatures import Quantity
from jaxdsge.progress import working
from jaxdsge.requests.file_options import DataRequest, EstimationRequest, FileOptions
from jaxdsge.system import steady_state

MAX_WARNED = 10
MAX_PROBLEMS = 30  # listed in one error

Arguments = dict[str, Any]  # of Model


class ModFileError(ModelError):
    """All that keeps a file from loading. With `observed` and `options` its data can still be checked."""

    observed: tuple[str, ...] = ()
    options = FileOptions()


@with_checked_flags
def load_mod(
    path: str | os.PathLike[str], defines: Mapping[str, Any] | None = None, *, drift: bool = True
) -> Model:
    """Read a Dynare model file, with its observables and priors if it has them.

    What was skipped or changed is listed by line in `model.file_options.notes`, and one warning sums it up.
    An error lists everything that stands in the way. A parameter that the steady-state code sets, and that
    has a TeX name or a `long_name`, becomes one of the model's `derived_values`.

    Args:
        path: of the .mod file.
        defines: values of macro variables by name. They take precedence over the file's `@#define`.
        drift: False drops, like Dynare, what an unchecked steady state or a `[static]` equation leaves over.

    Returns:
        A `Model`.

    Example:
        >>> from pathlib import Path
        >>> text = "var y; varexo e; parameters rho; rho = 0.9;"
        >>> text += "model(linear); y = rho*y(-1) + e; end;"
        >>> text += "shocks; var e; stderr 1; end;"
        >>> _ = Path("ar1.mod").write_text(text)
        >>> jd.load_mod("ar1.mod")
        Model ar1 (ss0): 1 variables, 1 shocks, 0 observables, 0 of 1 parameters free
    """
    if not isinstance(defines, Mapping | None):
        raise ModelError(f"defines is a dict such as {{'rule': 1}}, not {defines!r}.")
    path, defines = Path(path), dict(defines or {})
    with working(f"reading {path.name}"):
        file = ModFile(expand(path, defines))
        stops = run(file, _steady_state_now)
        options, model = requests.stated(file), None
        with file.collecting():
            texts = {name: _option_text(value) for name, value in sorted(defines.items())}
            model = _model(file, stops, options, texts, drift)
    if model is None or file.problems:
        error = ModFileError(_listed(file.problems))
        error.observed, error.options = tuple(file.observed), options
        raise error
    _warn(file)
    return model


def _listed(problems: list[str]) -> str:
    # An error has three lines, and then any error that caused it. One is shown for each cause.
    by_cause: dict[str, str] = {}
    for problem in problems:
        by_cause.setdefault("".join(problem.splitlines()[3:6]) or problem, problem)
    problems = list(by_cause.values())
    if len(problems) == 1:
        return problems[0]
    more = [f"and {len(problems) - MAX_PROBLEMS} more"] if len(problems) > MAX_PROBLEMS else []
    return "\n".join([f"The file has {len(problems)} problems.", *problems[:MAX_PROBLEMS], *more])


def _model(
    file: ModFile, stops: Stops, options: FileOptions, defines: Mapping[str, str], drift: bool
) -> Model | None:
    """None if the file has problems."""
    _refuse_matlab_files(file)
    data = options.data
    likelihood, estimated, blocks = _likelihood(file, data), estimated_parameters(file), Blocks(file)
    arguments = {
        "parameters": _parameters(file, blocks, estimated),
        "shock_groups": file.shock_groups,
        **likelihood,
    }
    with file.collecting():
        arguments |= _covariances(file, estimated)
        arguments["scales"], arguments["shocks"] = dated_scales(file, arguments["shocks"], data.first_row)
    with file.collecting():
        arguments |= _dynamics(file, blocks, arguments["parameters"])
    if file.problems:
        return None
    _note_stale_values(file, blocks, estimated)
    _note_steady_file(file, blocks, estimated)
    try:
        model = _with_constants(file, Model(file.source.path.stem, **arguments, options=defines), data, drift)
        if file.estimation_order > 1 or (file.estimates and file.is_set("particle.status")):
            model = _with_particles(file, model)
    except JaxdsgeError as error:
        raise ModelError(f"{file.source.path}: {error}") from None
    if file.trends:
        checks.check_balanced_growth(file, model, arguments["equations"])
    checks.check_qz_criterium(file, model)
    model, estimation = _with_mode_file(file, model, options.estimation)
    options = dataclasses.replace(options, estimation=estimation)
    others = stops.simulations
    if estimation.keeps_mode and estimation.mode_file:  # the declared values are then estimates
        others = [other for other in others if other.estimates]
    asked = simulations.simulations(
        file, others, model, blocks.is_linear and not file.solved_in_logs, _covariances
    )
    return model.replace(
        calibration=simulations.calibration(file, others, model),
        derived_values=_derived_values(file, model),
        demeaned=data.demean,
        states_frequency=False,
        shock_levels=forecast_inputs.known_levels(file),
        file_options=requests.completed(options, file, stops.forecast, model, asked),
    )


def _derived_values(file: ModFile, model: Model) -> list[DerivedValue]:
    """The parameters that the steady state's code sets, and that the file gives a TeX name or a long name."""
    labels = {name: file.labels[name] for name in file.names("parameters") if name in model._outline.derived}
    return [DerivedValue(name, x.long_name, x.tex) for name, x in labels.items() if x.long_name or x.tex]


def _with_particles(file: ModFile, model: Model) -> Model:
    """As the file's own estimation asks. Dynare has 5,000 particles unless it is told otherwise."""
    particles = settings.whole_number(file, "number_of_particles", least=2) or 5000
    kind = "particle" if file.estimation_order == 1 else model.filtering.kind
    filtering = dataclasses.replace(model.filtering, kind=kind, particles=particles)
    return model.replace(order=file.estimation_order, filtering=filtering)


def _with_constants(file: ModFile, model: Model, data: DataRequest, drift: bool) -> Model:
    model = constants.with_constants(file, model, drift)
    if data.demean and model.is_linear and model._outline.with_constant:
        # Demeaned data are measured from the steady state, which must then be known.
        return model.replace(steady_state_guess=dict.fromkeys(model.variables, 0.0))
    return model


def _steady_state_now(file: ModFile) -> dict[str, float]:
    """For a line that reads the steady state, given a copy of the file as it stood."""
    file.problems, file.notes, file.estimated, file.observation_trends = [], [], [], {}
    blocks = Blocks(file)
    parameters = _parameters(file, blocks, {})
    arguments = {"parameters": parameters, **_dynamics(file, blocks, parameters)}
    if file.problems:
        raise ModelError(file.problems[0])
    arguments["equations"].is_unchecked = file.is_set("nocheck") and "steady_state" in arguments
    model = Model(shocks=dict.fromkeys(file.shocks, 1.0), **arguments)
    levels = {name: float(level) for name, level in steady_state(model, {}).items() if name in file.kinds}
    if any(math.isnan(levels[name]) for name in file.names("var")):
        raise ModelError("Give better guesses in initval.")
    return levels


def _with_mode_file(
    file: ModFile, model: Model, options: EstimationRequest
) -> tuple[Model, EstimationRequest]:
    """A mode file gives the start of the search, or under mode_compute=0 the model's values."""
    if options.mode_file is None:
        return model, options
    at = file.settings["mode_file"].at
    try:
        values, mismatch = matching_values(Path(options.mode_file), model)
        if options.keeps_mode and mismatch:
            raise ModelError(f"{mismatch} Use this model's mode file, or another mode_compute.")
        if options.keeps_mode:
            model = model.with_parameters(values)
    except ModelError as error:
        mismatch = f"mode_file is not used, and the search starts from the file's own values. {error}"
        if options.keeps_mode:
            file.unmet.append(Note(at, f"estimation with mode_compute=0 cannot be run. {error}"))
        options = dataclasses.replace(options, mode_file=None)
    if mismatch:
        file.notes.append(Note(at, mismatch, True))
    return model, options


def _option_text(value: Any) -> str:
    return as_text(list(value) if isinstance(value, range) else getattr(value, "tolist", lambda: value)())


def _refuse_matlab_files(file: ModFile) -> None:
    path = file.source.path
    if file.estimated and is_file(path.with_name(f"{path.stem}_prior_restrictions.m")):
        file.problems.append(
            f"{path}: {path.stem}_prior_restrictions.m changes the prior and is not supported. State the "
            "restriction as bounds, and remove it."
        )


def _calibrated(file: ModFile, name: str, used_at: int) -> float:
    unset = Value(math.nan, used_at, problem=f"Assign it above, as in `{name} = 0.5;`.")
    return file.calibration.number(file.calibration.values.get(name, unset), f"The parameter {name}")


def _parameters(file: ModFile, blocks: Blocks, estimated: Mapping[str, Parameter]) -> list[Parameter]:
    """The estimated ones in their own order, then the fixed ones."""
    parameters = list(estimated.values())
    listed = {line.names[0] for line in file.estimated if line.block == "estimated_params"}
    for name in file.names("parameters"):
        label, value = file.labels[name], file.calibration.values.get(name)
        if name in blocks.set_parameters and name in estimated:
            file.refuse(
                label.at, f"{name} is estimated, but steady_state_model overwrites it. Remove one of the two."
            )
        usable = name in blocks.needed or (value is not None and math.isfinite(value.number))
        if usable and name not in listed and name not in blocks.set_parameters:
            with file.collecting():
                number = _calibrated(file, name, blocks.needed.get(name, label.at))
                parameters.append(Parameter(name, number, tex=label.tex, description=label.long_name))
    return parameters


def _covariances(file: ModFile, estimated: Collection[str]) -> Arguments:
    if not file.shocks:
        raise ModelError(f"{file.source.path}: the model has no shocks. Declare one with varexo.")
    sds: dict[str, Quantity] = dict.fromkeys(file.names("varexo"), 0.0)
    for name, sd in file.calibration.sds.items():
        if parameter_name("stderr", (name,)) not in estimated:
            sds[name] = file.calibration.number(sd, f"The size of {name}")
    correlations: dict[tuple[str, ...], Quantity] = {}
    for line in file.estimated:
        if line.kind != "parameter" and (name := parameter_name(line.kind, line.names)) in estimated:
            if line.kind == "stderr":
                sds[line.names[0]] = name
            else:
                correlations[tuple(sorted(line.names))] = name
            if unseen := [n for n in line.names if file.kinds[n] == "var" and n not in file.observed]:
                raise file.source.error(
                    line.at, f"{unseen[0]} has a measurement error, so list it in varobs."
                )
    for pair, (kind, value) in file.calibration.comovements.items():
        number = file.calibration.number(value, f"The {kind}")
        if number and pair not in correlations and set(pair) <= {*file.names("varexo"), *file.observed}:
            scales = [sds.get(name, 0.0) for name in pair]
            if kind == "covariance" and 0 in scales:
                raise file.source.error(value.at, f"Give {' and '.join(pair)} variances too.")
            correlations[pair] = (
                number if kind == "correlation" else functools.partial(_ratio, number, scales[0], scales[1])
            )
    errors = {name: sds[name] for name in file.observed if name in sds}
    return {
        "shocks": {name: sds[name] for name in file.names("varexo")} | dict.fromkeys(file.foreseen, 0.0),
        "measurement_errors": errors,
        "correlations": correlations,
    }


def _ratio(covariance: float, first: Quantity, second: Quantity, p: Namespace) -> Any:
    return covariance / (quantity(first, p) * quantity(second, p))


def _dynamics(file: ModFile, blocks: Blocks, parameters: list[Parameter]) -> Arguments:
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
    if settings.whole_number(file, "lik_init") == 2 and not settings.is_diffuse(file):
        always = [node for label, node in blocks.dynamic.items() if label not in blocks.versions]
        equations.numbers = set_to_numbers(always, set(variables) - set(file.predetermined))
    arguments: Arguments = {"variables": equations.variables, "equations": equations}
    arguments |= constraint_arguments(file, equations)
    if blocks.set_parameters or file.steady_calls_matlab:
        arguments["derived"] = equations.derived
    if file.solved_in_logs:
        arguments["log_variables"] = variables
    if file.observation_trends:
        slopes = file.observation_trends.items()
        arguments["observation_trends"] = {name: Formula(blocks, slope) for name, slope in slopes}
    plain = equations.is_plain
    if blocks.assigned and (not plain or set(blocks.assigned) & set(variables)):
        arguments["steady_state"] = equations.steady_state
    elif not plain or any(initial[name] for name in variables):
        arguments["steady_state_guess"] = equations.guess({p.name: p.value for p in parameters})
    return arguments


def _likelihood(file: ModFile, data: DataRequest) -> Arguments:
    measurement = Measurement(tuple(file.observed), file.is_set("loglinear"), data.demean)
    return {
        "measurement": measurement if file.observed else None,
        "series": [Observable(name, file.labels[name].long_name) for name in file.observed],
        "presample": settings.whole_number(file, "presample") or 0,
        "wide_start": settings.wide_start(file),
        "diffuse_start": settings.is_diffuse(file),
    }


def _note_stale_values(file: ModFile, blocks: Blocks, estimated: Mapping[str, Parameter]) -> None:
    values = {n: v for n, v in file.calibration.values.items() if n in blocks.needed and n not in estimated}
    for name, value in file.calibration.sds.items():
        if parameter_name("stderr", (name,)) not in estimated:
            values[f"the size of {name}"] = value
    for name, value in values.items():
        if inputs := sorted(value.inputs & estimated.keys()):
            text = (
                f"{name} is computed once from {', '.join(inputs)}, as in Dynare, and stays put while "
                "that is estimated; to have it follow, make it a # local in the model block"
            )
            file.notes.append(Note(value.at, text, True))


def _note_steady_file(file: ModFile, blocks: Blocks, estimated: Mapping[str, Parameter]) -> None:
    if blocks.steady_file is None:
        return
    for name in blocks.rewritten:
        text = f"{name} is estimated, but the equations use what {blocks.steady_file.path.name} sets it to"
        file.notes.append(Note(file.labels[name].at, text, True))
    starts = {name: parameter.value for name, parameter in estimated.items()}
    if warning := blocks.steady_file.check(starts, {*blocks.needed, *blocks.set_parameters}):
        file.notes.append(Note(position(file.equations[0]), warning, True))


def _warn(file: ModFile) -> None:
    notes = sorted(set(file.notes))
    lines = list(requests.written_notes(file, only_warned=True))
    if len(lines) > MAX_WARNED:
        lines[MAX_WARNED:] = [f"and {len(lines) - MAX_WARNED} more"]
    if others := list(dict.fromkeys(note.text.removeprefix("skipped ") for note in notes if not note.warn)):
        # Dynare's own statements come first, and MATLAB's, which are mostly plots, are counted.
        own = [text for text in others if not text.startswith("MATLAB code")]
        named = [text if len(text) <= 60 else f"{text[:57]}..." for text in (own or others)[:MAX_WARNED]]
        more = f"; and {len(others) - len(named)} more" if len(others) > len(named) else ""
        lines.append(f"not run: {'; '.join(named)}{more}. `jaxdsge check` gives their lines")
    if lines:
        warnings.warn(f"{file.source.path}:\n  " + "\n  ".join(lines), JaxdsgeWarning, stacklevel=4)
