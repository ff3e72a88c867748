"""What the constants of a file's equations do: give a steady state, or a drift.

Dynare drops whatever an unchecked steady state, or a [static] equation, leaves over. Here the equations hold,
unless `nocheck` alone names the point round which nonlinear ones are to be expanded.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.dynare.equations import Equations
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.syntax import position
from jaxdsge.engine.recording import apart
from jaxdsge.errors import ModelError
from jaxdsge.model import Model
from jaxdsge.model.evaluation import parameter_namespace
from jaxdsge.model.expression import Expression, Term, as_expression
from jaxdsge.system import steady_state

_ROUNDING = 1e-7  # of a residual, relative to its equation's terms
_AS_DYNARE = "load_mod(..., drift=False) does the same"


class _Misses(NamedTuple):
    equations: list[str]  # that do not hold at the levels
    drifting: list[str]  # those that no other levels would mend


def with_constants(file: ModFile, model: Model, drift: bool) -> Model:
    equations, at = model.equations, position(file.equations[0])
    assert isinstance(equations, Equations)
    is_unchecked, is_split = file.is_set("nocheck") and model.steady_state is not None, equations.is_split
    if (is_unchecked or is_split) and not drift:
        return _as_in_dynare(model, equations, is_unchecked)
    may_drift = model.steady_state is None and (model.diffuse_start or file.is_set("nocheck"))
    if not (is_unchecked or is_split or (may_drift and equations.is_plain)):
        return model
    missing, drifting = _misses(model, equations, is_unchecked)
    if drifting and not equations.needs_no_levels:
        raise ModelError(
            f"{', '.join(drifting)} has a drift, which only linear equations without steady_state() or "
            "loglinear can keep. Detrend the model, as with trend_var. Dynare drops the drift, and "
            f"{_AS_DYNARE}."
        )
    if drifting:
        if file.is_set("prefilter"):
            raise ModelError("prefilter needs a steady state, which a model with drift lacks. Remove it.")
        theirs = f"drops it; {_AS_DYNARE}" if is_unchecked or is_split else "finds no steady state"
        text = f"the constant in {', '.join(drifting)} is kept as a drift, where Dynare {theirs}"
        file.notes.append(Note(at, text, True))
        return model.replace(steady_state=None, steady_state_guess=None)
    if missing and is_unchecked and not (equations.needs_no_levels or model.diffuse_start):
        # Another point would be another model: the responses change, and it may not even be determinate.
        text = (
            f"the model is expanded round the file's steady state, as nocheck asks, although that does not "
            f"solve {', '.join(missing)}"
        )
        file.notes.append(Note(at, text, True))
        return _as_in_dynare(model, equations, is_unchecked)
    if missing and is_unchecked:
        text = (
            f"the file's steady state does not solve {', '.join(missing)}, so the one that does is used. "
            f"Dynare drops what is left over; {_AS_DYNARE}"
        )
        file.notes.append(Note(at, text, True))
        guess = None if equations.is_plain else model.steady_state
        return model.replace(steady_state=None, steady_state_guess=guess)
    return model


def _as_in_dynare(model: Model, equations: Equations, is_unchecked: bool) -> Model:
    unchecked = copy.copy(equations)
    unchecked.is_unchecked = is_unchecked
    return model.replace(equations=unchecked)


def _misses(model: Model, equations: Equations, is_given: bool) -> _Misses:
    """At the declared values, and beside them, since a drift may be estimated from a start of zero."""
    free = model.free_parameters
    declared, (lower, upper) = (
        np.array([p.value for p in free]),
        np.reshape([p.support for p in free], (-1, 2)).T,
    )
    steps = 1e-3 * (1 + 0.618034 * np.arange(len(free)) % 1) * np.minimum(upper - lower, 1.0)
    beside = np.where(declared + steps < upper, declared + steps, declared - steps)
    found = _Misses([], [])
    for vector in (declared, beside)[: 1 + bool(free)]:
        with apart(), np.errstate(all="ignore"):
            p, levels = parameter_namespace(model, vector), dict.fromkeys(model.variables, 0.0)
            if is_given and model.steady_state:
                levels = {name: float(as_expression(v).value) for name, v in model.steady_state(p).items()}
            elif not equations.needs_no_levels:
                levels = {n: float(v) for n, v in steady_state(model, model.from_vector(vector)).items()}
            found = _misses_at(model, lambda x, e, p=p: equations(p, x, e), levels)  # type: ignore[misc]
        if found.drifting or (is_given and found.equations):
            break
    return found


def _misses_at(
    model: Model, rows_of: Callable[..., Mapping[str, Any]], levels: Mapping[str, float]
) -> _Misses:
    x = {
        name: Expression(np.float64(levels[name]), {Term("level", name, 0): 1.0}) for name in model.variables
    }
    rows = {
        k: as_expression(v) for k, v in rows_of(x, dict.fromkeys(model.shocks, Expression(0.0, {}))).items()
    }
    column, slopes = {name: j for j, name in enumerate(x)}, np.zeros((len(rows), len(x)))
    for i, row in enumerate(rows.values()):
        for term, slope in row.slopes.items():
            slopes[i, column[term.name]] += float(slope)
    residuals = np.array([float(row.value) for row in rows.values()])
    if not (np.isfinite(slopes).all() and np.isfinite(residuals).all()):
        return _Misses([], [])
    is_off = abs(residuals) > np.maximum(
        _ROUNDING * abs(slopes) @ np.abs([levels[name] for name in x]), 1e-12
    )
    residuals *= is_off
    left = residuals + slopes @ np.linalg.lstsq(slopes, -residuals, rcond=1e-12)[0]
    names, stays = np.array(list(rows)), abs(left) > _ROUNDING * abs(residuals).max()
    return _Misses(names[is_off].tolist(), names[is_off & stays].tolist())
