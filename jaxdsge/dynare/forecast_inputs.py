"""What a file's forecast starts from, `histval`, and what it foresees, the paths of `varexo_det`."""

import math
from collections.abc import Callable

from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.formulas import literal
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.syntax import Node
from jaxdsge.model import Model
from jaxdsge.requests.file_options import Dated


def read_history(file: ModFile, block: Statement, evaluate: Callable[[Node], Value]) -> None:
    """A later block takes the place of an earlier one."""
    file.options(block)
    file.history = {}
    for line in block.body:
        *tags, target, formula = file.parse("equation", line).children
        is_dated = tags == [None] and formula is not None and target.data == "call"
        period = literal(target.children[1]) if is_dated and len(target.children) == 2 else None
        if period is None or period > 0 or period != int(period):
            raise file.source.error(line.start, "Write each as `x(0) = 1;`, for period 0 or an earlier one.")
        name = file.declared(target.children[0], "variable", "var", "varexo", "varexo_det")
        file.history[int(period), name] = evaluate(formula)


def unknown_history(file: ModFile, at: int, why: str) -> None:
    file.history = {(0, name): Value(math.nan, at, problem=why) for name in file.names("var")}


def history(file: ModFile, at_forecast: ModFile, model: Model) -> Dated:
    """Of every lag that the equations have. As in Dynare, what the block leaves out is zero."""
    if at_forecast.history is None:
        return ()
    lags = {
        (period, term.name)
        for terms in model._outline.equations.values()
        for term in terms
        if term.kind in ("variable", "shock")
        for period in range(term.shift + 1, 1)
    }
    found = []
    for period, name in sorted(lags):
        value = at_forecast.history.get((period, name), Value(0.0, 0))
        if name not in file.kinds:  # it carries an expectation, which the model forms and histval cannot set
            at = min((each.at for each in at_forecast.history.values()), default=0)
            why = "histval does not give a past expectation(). Make that a variable, and give its value."
            value = Value(math.nan, at, problem=why)
        level = value.number - (_usual(file, name) if name in model.shocks else 0.0)
        if value.problem:
            file.notes.append(Note(value.at, f"the forecast's start is not known. {value.problem}", True))
        if name in model.log_variables:
            level = math.log(level) if level > 0 else math.nan
        found.append((period, name, level))
    return tuple(found)


def known_shocks(file: ModFile, at_forecast: ModFile) -> Dated:
    """As deviations from the levels at which the model is solved."""
    with_path = {name for _, name in at_forecast.known_paths}
    resting = {(1, name): _usual(file, name) for name in file.foreseen if name not in with_path}
    paths = sorted((at_forecast.known_paths | resting).items())
    return tuple((period, name, level - _usual(file, name)) for (period, name), level in paths)


def known_levels(file: ModFile) -> dict[str, float]:
    return {name: _usual(file, name) for name in file.foreseen}


def _usual(file: ModFile, name: str) -> float:
    return file.calibration.values.get(name, Value(0.0, 0)).number
