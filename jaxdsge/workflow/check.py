"""Whether a model solves at its declared values, and whether all that its file asks for can be run."""

import contextlib
import dataclasses
import itertools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge.dynamics import explain, roots
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.model import Data, Estimable, Model
from jaxdsge.model.arguments import require_model
from jaxdsge.model.parameters import Params
from jaxdsge.requests.file_options import FileOptions, requests_of
from jaxdsge.requests.simulation import as_simulated, simulation_of
from jaxdsge.solvers.qz import DIV
from jaxdsge.system import steady_state
from jaxdsge.system.timeline import regime_dates
from jaxdsge.workflow.data_choice import DataChoice
from jaxdsge.workflow.model_source import ModelSource, build_dsge_model

if TYPE_CHECKING:
    import pandas as pd

_SKIPPED_CODE = ": skipped MATLAB code: "
_LONGEST_RUN = 3  # of such notes, that is printed in full


@dataclasses.dataclass(frozen=True, repr=False)
class Check:
    """What `check_model` found. It prints as `jaxdsge check` does.

    Attributes:
        description: the model, its filter, and the notes on its file.
        findings: the steady state, the roots and the verdict, as text.
        problems: each thing that stands in the way, with its remedy.
    """

    description: str
    findings: str
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether the model has one stable solution, and its file's own commands can run."""
        return not self.problems

    def __repr__(self) -> str:
        return f"{self.description}\n{self.findings}"


def check_model(model: Model, data: Any = None) -> Check:
    """Report a model's steady state, roots and determinacy at its declared values, as `jaxdsge check` does.

    For a .mod file it also tries whether its simulation, estimation and conditional forecast can start.

    Args:
        model: a `Model`.
        data: anything that `load_data` takes, on which to try the likelihood; by default a file's `datafile`.

    Returns:
        A report to print. It is `ok` if it has no `problems`.

    Example:
        >>> jd.check_model(jd.models.an_schorfheide()).ok
        True
    """
    require_model(model, "check_model")
    calibrated = model
    if own := model.calibration:  # which no prior restricts
        calibrated = model.fix(*own)
    params = calibrated.default_params()
    problems = [*requests_of(model).unmet_commands]
    data, problem = _data(data if isinstance(data, DataChoice) else DataChoice(data), model)
    if problem:
        problems.append(f"The file's data cannot be read, so it cannot be estimated as it stands. {problem}")
    verdict = explain(calibrated, params)
    lines = [_tables(calibrated, params)]
    if not verdict.startswith("OK"):
        problems.insert(0, verdict)
    else:
        found = (
            _simulation_problem(calibrated, params),
            _estimation_problem(model, data),
            _conditions_problem(model),
        )
        problems += filter(None, found)
        if problems:
            lines.append(
                "\nThe solution is unique and stable, but not all that the file asks for can be run."
            )
    return Check(description_of(model), "\n".join([*lines, "", *(problems or [verdict])]), tuple(problems))


def model_to_check(source: ModelSource, choice: DataChoice) -> Model:
    """If the file does not load, the error also says whether its data would."""
    from jaxdsge.dynare.build import ModFileError

    with warnings.catch_warnings():
        # A .mod file's warning only sums up the notes, which are given in full.
        warnings.filterwarnings("ignore", category=JaxdsgeWarning, module="jaxdsge.workflow")
        try:
            return build_dsge_model(source)
        except ModFileError as error:
            if error.observed and (problem := _data(choice, _observing(error.observed, error.options))[1]):
                raise ModelError(f"{error}\nThe data cannot be read either. {problem}") from None
            raise


def description_of(model: Model) -> str:
    lines = [f"{model!r}; {'linear' if model.is_linear else 'linearised'}"]
    if requests_of(model).notes:
        lines.append("\n  ".join(["\nNotes on the file", *_folded(requests_of(model))]))
    if model.observables and (words := model.posterior_density.description):
        lines.append(words)
    return "\n".join(lines)


def _simulation_problem(model: Model, params: Params) -> str | None:
    """The file's stoch_simul may have other values than the model, or an order that it cannot take."""

    if (simulation := simulation_of(model, params)) is None or simulation.problem:  # which is listed already
        return None
    try:
        simulated = as_simulated(model, params, None)
    except ModelError as error:
        return str(error)
    if simulation.is_plain or (verdict := explain(simulated, params)).startswith("OK"):
        return None
    return f"{simulation.place}: stoch_simul cannot be run with the values in force there. {verdict}"


def _conditions_problem(model: Model) -> str | None:
    from jaxdsge.analysis.plans import of_file

    try:
        if requests_of(model).forecasts.controlled_shocks:
            of_file(model)
    except ModelError as error:
        return f"conditional_forecast cannot be run. {error}"
    return None


def _estimation_problem(model: Model, data: Data | None) -> str | None:
    """Why there is no likelihood at the start. Without data only a unit root can be told."""

    from jaxdsge.dynamics.filter_explanation import unit_root_failure
    from jaxdsge.dynare import read_mode_file

    options, params = requests_of(model).estimation, {p.name: p.value for p in model.free_parameters}
    if options.moments or not model.observables or (data is None and not model.free_parameters):
        return None
    why = None
    try:
        if data is not None:
            start = {**params, **(read_mode_file(options.mode_file, model) if options.mode_file else {})}
            verdict = explain(model, start, data)
            why = None if verdict.startswith("OK") else verdict
        elif any(1 / DIV <= abs(root) <= DIV for root in roots(model, params)):
            model = model.with_normal_shocks
            dates = [*regime_dates(model), *model.shock_starts.values(), *model.observable_starts.values()]
            first = max(filter(None, dates), default=None)
            blank = Data(np.zeros((model.presample + 2, len(model.observables))), model.observables, first)
            with contextlib.suppress(JaxdsgeError):  # a model may need more of its data than these have
                why = unit_root_failure(model, {p.name: p.value for p in model.free_parameters}, blank)
    except JaxdsgeError as error:
        why = str(error)
    return why and f"The estimation cannot start. {why}"


def _folded(options: FileOptions) -> list[str]:
    """Long runs of harmless MATLAB code share one note, so that they do not bury the others."""
    folded, warned = [], set(options.warned_notes)
    for is_harmless, group in itertools.groupby(
        options.notes, lambda note: _SKIPPED_CODE in note and note not in warned
    ):
        run = list(group)
        if is_harmless and len(run) > _LONGEST_RUN:
            last = run[-1].partition(_SKIPPED_CODE)[0]
            run[1:] = [f"  and {len(run) - 1} more MATLAB statements, up to {last}"]
        folded += run
    return folded


def _observing(names: tuple[str, ...], options: FileOptions) -> Estimable:
    """Stands in for a model that did not load, so that its data can be read."""

    class Unloaded(Estimable):
        name, parameters, observables, file_options, stated_frequency = "", (), names, options, None

    return Unloaded()


def _data(choice: DataChoice, model: Estimable) -> tuple[Data | None, str | None]:
    """Those that the file or the user names, or why they cannot be read."""
    if choice.is_default and not requests_of(model).data.file:
        return None, None
    try:
        return choice.observations(model), None
    except JaxdsgeError as error:
        return None, str(error)


def _tables(model: Model, params: Params) -> str:

    tables = []
    for date in regime_dates(model):
        regime = f" in the regime in force at {date}" if model.regimes else ""
        title, lines = _steady_state(model, params, date)
        tables.append([f"\n{title}{regime}", *lines])
        tables.append([f"\nRoots other than zero and infinity{regime}", *_roots(model, params, date)])
    return "\n".join("\n  ".join(lines) for lines in tables)


def _steady_state(model: Model, params: Params, date: "pd.Period | None") -> tuple[str, list[str]]:

    values = {name: float(value) for name, value in steady_state(model, params, date=date).items()}
    levels = {name: values.pop(name) for name in model.variables}
    growth = {name: values.pop(key) for name in levels if (key := f"growth of {name}") in values}
    width = max(map(len, [*levels, *values]))
    if np.all(np.isnan(list(levels.values()))):
        lines = ["none was found"]
    else:
        shown = {name: level for name, level in levels.items() if level != 0 or name in growth}
        trends = {name: f" {'-' if rate < 0 else '+'} {abs(rate):.8g} t" for name, rate in growth.items()}
        lines = [f"{name:{width}}  {level: .8g}{trends.get(name, '')}" for name, level in shown.items()]
        if len(shown) < len(levels):
            lines.append(f"{'the other' if shown else 'all'} {len(levels) - len(shown)} variable(s) are 0")
    lines += [f"{name:{width}}  {value: .8g}  (derived)" for name, value in values.items()]
    return "Balanced growth path, in period t" if growth else "Steady state", lines


def _roots(model: Model, params: Params, date: "pd.Period | None") -> list[str]:

    lines = []
    for root in roots(model, params, date=date):
        kind = "unstable" if abs(root) > DIV else "stable" if abs(root) < 1 / DIV else "unit root"
        lines.append(f"{abs(root):12.6f} {root.real:12.6f} {root.imag + 0.0:12.6f}  {kind}")
    return [f"{'modulus':>12} {'real':>12} {'imaginary':>12}", *lines] if lines else ["none"]
