"""estimated_params, with its _init and _bounds blocks, as `Parameter` declarations."""

import dataclasses
import math
from collections.abc import Sequence

from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.priors import prior_of
from jaxdsge.dynare.reader import Estimated, ModFile, Note
from jaxdsge.errors import ModelError
from jaxdsge.model import Parameter
from jaxdsge.model.priors import Normal, Prior, Uniform


def parameter_name(kind: str, names: tuple[str, ...]) -> str:
    """`alpha`, `stderr_e` or `corr_e_u`; a correlation's two names go in alphabetical order."""
    return names[0] if kind == "parameter" else "_".join([kind, *sorted(names)])


@dataclasses.dataclass
class _Entry:
    line: Estimated
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    prior: Prior | None = None


def estimated_parameters(file: ModFile) -> dict[str, Parameter]:
    """Those that can be read; the others are added to the file's problems."""
    entries: dict[str, _Entry] = {}
    for line in file.estimated:
        with file.collecting():
            _enter(file, line, entries)
    parameters = {}
    for name, entry in entries.items():
        with file.collecting():
            parameters[name] = _parameter(file, name, entry)
    return parameters


def _enter(file: ModFile, line: Estimated, entries: dict[str, _Entry]) -> None:
    name = parameter_name(line.kind, line.names)
    if line.block == "estimated_params":
        if name in entries or (line.kind != "parameter" and name in file.kinds):
            raise file.source.error(line.at, f"{name} is estimated twice, or the name is taken.")
        entries[name] = _entry(file, line)
        return
    numbers, is_start = _numbers(file, line, line.fields), line.block.endswith("init")
    if len(numbers) != (1 if is_start else 2):
        raise file.source.error(line.at, f"Give {'a start value' if is_start else 'two bounds'} here.")
    if name not in entries:
        file.notes.append(Note(line.at, f"skipped {name}, which is not in estimated_params", True))
    elif is_start:
        entries[name].start = numbers[0]
    else:
        entries[name].lower, entries[name].upper = numbers


def _numbers(file: ModFile, line: Estimated, fields: list[Value | str | None]) -> list[float | None]:
    numbers = []
    for field in fields:
        if isinstance(field, str):
            raise file.source.error(line.at, f"{field} is out of place in this line.")
        if field is not None and field.problem:
            file.calibration.number(field, "This field")
        numbers.append(None if field is None or math.isnan(field.number) else field.number)
    return numbers


def _entry(file: ModFile, line: Estimated) -> _Entry:
    split = next((i for i, field in enumerate(line.fields) if isinstance(field, str)), len(line.fields))
    before, after = _numbers(file, line, line.fields[:split]), _numbers(file, line, line.fields[split + 1 :])
    if len(before) not in (0, 1, 3) or len(after) > 5:
        raise file.source.error(
            line.at, "Write: name, start, lower, upper, family, mean, sd. Leave out both bounds or neither."
        )
    entry = _Entry(line, *before)  # type: ignore[arg-type]
    if split < len(line.fields):
        mean, sd, third, fourth = (after + [None] * 4)[:4]
        try:
            entry.prior = prior_of(str(line.fields[split]), mean, sd, third, fourth)
        except ModelError as error:
            raise file.source.error(line.at, str(error)) from None
        if isinstance(entry.prior, Normal):
            entry.lower = max((x for x in (entry.lower, third) if x is not None), default=None)
            entry.upper = min((x for x in (entry.upper, fourth) if x is not None), default=None)
        if isinstance(entry.prior, Uniform) and None in (third, fourth):
            support = "[{:g}, {:g}]".format(*entry.prior.support)
            text = f"uniform_pdf takes a mean and an sd, so {' '.join(line.names)} is uniform on {support}"
            file.notes.append(Note(line.at, text, True))
        if third and str(line.fields[split]).startswith(("weibull", "inv_gamma")):
            text = f"the shifted prior of {line.names[0]} has the stated mean, which in Dynare 5 it has not"
            file.notes.append(Note(line.at, text, True))
    return entry


def calibrated_values(file: ModFile, lines: Sequence[Estimated]) -> dict[str, float]:
    """What `file` has calibrated of the parameters that these lines estimate."""
    has_sizes = file.simulated and file.calibration.sds.keys() & set(file.names("varexo"))
    found = {}
    for line in (line for line in lines if line.block == "estimated_params"):
        value = _calibrated(file, line)
        if value is None and has_sizes and file.kinds[line.names[0]] == "varexo":
            value = 0.0  # a shock that the calibration leaves out does not strike
        if value is not None:
            found[parameter_name(line.kind, line.names)] = value
    return found


def _calibrated(file: ModFile, line: Estimated) -> float | None:
    if line.kind == "corr":
        kind, value = file.calibration.comovements.get(tuple(sorted(line.names)), ("correlation", None))
        if kind == "covariance" and value is not None:
            scale = math.prod(map(file.calibration.sd, line.names))
            return value.number / scale if scale else None
    else:
        value = (file.calibration.sds if line.kind == "stderr" else file.calibration.values).get(
            line.names[0]
        )
    if value is not None and value.problem and (file.estimates and not file.is_set("use_calibration")):
        return None  # the estimation does not need it
    return None if value is None else file.calibration.number(value, " ".join(line.names))


def _parameter(file: ModFile, name: str, entry: _Entry) -> Parameter:
    line, prior = entry.line, entry.prior
    lower = -math.inf if entry.lower is None else entry.lower
    upper = math.inf if entry.upper is None else entry.upper
    if line.kind == "corr":
        lower, upper = max(lower, -1.0), min(upper, 1.0)
    elif line.kind == "stderr" and prior is None:
        lower = max(lower, 0.0)
    labels = [file.labels[name] for name in line.names]
    tex, description = labels[0].tex, labels[0].long_name
    if line.kind != "parameter":
        symbol, words = (r"\sigma", "s.d. of ") if line.kind == "stderr" else (r"\rho", "correlation of ")
        tex = f"{symbol}_{{{','.join(label.tex for label in labels)}}}" if all(x.tex for x in labels) else ""
        description = words + " and ".join(file.labels[name].long_name or name for name in line.names)
    try:
        if prior is not None and prior.problem() is None:
            prior.coefficients  # noqa: B018  (extreme moments fail here, where the line is known)
            lower, upper = _truncated(file, prior, lower, upper)
        start = _start(file, name, entry, lower, upper)
        if prior is not None and "mode_file" in file.settings and not lower <= start <= upper:
            # Dynare does not mind, since it starts from the mode file.
            start = float(prior.quantile((prior.cdf(lower) + prior.cdf(upper)) / 2))
            text = f"the start value of {name} is outside its bounds; {start:g} stands in for it"
            file.notes.append(Note(line.at, text, True))
        return Parameter(
            name, start, prior, bounds=(lower, upper), fixed=False, tex=tex, description=description
        )
    except (ValueError, ArithmeticError) as error:
        if "\n" in str(error):
            raise
        why = (
            error if isinstance(error, ModelError) else f"The prior of {name} has moments too extreme to use."
        )
        raise file.source.error(line.at, str(why)) from None


def _truncated(file: ModFile, prior: Prior, lower: float, upper: float) -> tuple[float, float]:
    option = file.settings.get("prior_trunc")
    if option is None:
        return lower, upper
    try:
        share = float(option.text)
    except ValueError:
        share = math.nan
    if not 0 <= share < 0.5:
        raise file.source.error(option.at, "prior_trunc must be a number from 0 to below 0.5.")
    if share == 0:
        return lower, upper
    return max(lower, float(prior.quantile(share))), min(upper, float(prior.quantile(1 - share)))


def _start(file: ModFile, name: str, entry: _Entry, lower: float, upper: float) -> float:
    """Dynare's start value, unless the file uses the calibration first, and the prior allows that."""
    prior, simulated_first = entry.prior, file.first_command != "estimation"
    if simulated_first or (entry.start is None and (file.is_set("use_calibration") or prior is None)):
        value = _calibrated(file, entry.line)
        least, most = prior.support if prior else (lower, upper)
        if value is not None and max(lower, least) <= value <= min(upper, most):
            return value
        if value is not None:
            text = f"the calibrated {name} = {value:g} is outside its prior or bounds; no search starts there"
            file.notes.append(Note(entry.line.at, text, True))
    if entry.start is not None:
        return entry.start
    if prior is None:
        raise ModelError(f"{name} has neither a prior nor a start value. Give it one.")
    return getattr(prior, "mean", None) or (sum(prior.support) / 2 if isinstance(prior, Uniform) else 0.0)
