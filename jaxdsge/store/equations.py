"""A model's equations as numbers, by which an edit is noticed even if the likelihood does not feel it.

Each equation is its value and its slopes at one point. The point lies off the steady state, so that the
numbers also show what a nonlinear equation does beyond first order.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdsge.engine.recording import computed
from jaxdsge.model import Estimable, Model
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.constraints import alternatives, binding_sets, conditions
from jaxdsge.model.evaluation import expressions, parameter_namespace, quantity
from jaxdsge.model.expression import Expression, Scalar, as_expression
from jaxdsge.model.namespaces import Namespace, call_model_function, contents
from jaxdsge.store.files import to_json

Record = dict[str, Any]  # plain values; empty for what has no equations, and for runs before format 5
Row = dict[str, float]  # slopes by term, and the value
_VALUE = ""
_TOLERANCE = 1e-7  # a steady state or a derived value may come from a search


def record_of(model: Estimable, point: np.ndarray, levels: Mapping[str, float] | None = None) -> Record:
    """At these values of the free parameters; and at `levels`, to compare with an earlier record."""
    if not has_equations(model):
        return {}
    with np.errstate(all="ignore"):
        values, found = computed(lambda: _parameters_and_levels(model, point))
        regimes = [Namespace("parameter", each) for each in values]
        steady = dict(zip(model.variables, map(float, found), strict=True))
        at = {name: _displaced(level, i) for i, (name, level) in enumerate(steady.items())} | {
            **(levels or {})
        }
        systems, parts = {}, _settings(model)
        for p, when in zip(
            regimes, ["", *(f" from {regime.start}" for regime in model.regimes)], strict=True
        ):
            usual = expressions(model, model.equations, p, at, in_logs=False)
            for binding in binding_sets(model):
                rows = usual | alternatives(model, binding, p, at)
                binds = f" while {' and '.join(sorted(binding))} binds" if binding else ""
                systems[when + binds] = {name: _row(row) for name, row in rows.items()}
            parts |= {name + when: part for name, part in _parts(model, p, at).items()}
    if model.steady_state is not None:
        parts |= {f"the steady state of {name}": level for name, level in steady.items()}
    return json.loads(to_json({"point": point, "levels": at, "systems": systems, "parts": parts}))


def _parameters_and_levels(model: Model, point: np.ndarray) -> tuple[list[dict[str, Any]], list[Scalar]]:
    """Each regime's parameters, and the steady state or its guess: any point with values will do."""
    regimes = [parameter_namespace(model, point, regime) for regime in range(len(model.regimes) + 1)]
    given = model.steady_state or model.steady_state_guess or {}
    levels = call_model_function(given, regimes[0]) if callable(given) else given
    return [dict(contents(p)) for p in regimes], [
        as_expression(levels.get(n, 0.0)).value for n in model.variables
    ]


def _displaced(level: float, position: int) -> float:
    step = 0.01 + 0.02 * (0.618034 * position % 1)
    return level * (1 + step) if np.isfinite(level) and abs(level) > 1e-8 else step


def _row(row: Expression) -> Row:
    return {_VALUE: float(row.value), **{str(term): float(slope) for term, slope in row.slopes.items()}}


def _parts(model: Model, p: Namespace, at: Mapping[str, float]) -> dict[str, Any]:
    """What else depends on the parameters. Unlike an equation, none of it can be scaled or combined."""
    parts: dict[str, Any] = {}
    for function in (model.measurement, model.pseudo_measurement):
        rows = expressions(model, function, p, at, in_logs=False)
        parts |= {f"the definition of {name}": _row(row) for name, row in rows.items()}
    numbers = {
        "standard deviation": model.shock_sds,
        "measurement error": model.measurement_errors,
        "trend": model.observation_trends,
    }
    for what, values in numbers.items():
        parts |= {f"the {what} of {name}": float(quantity(value, p)) for name, value in values.items()}
    parts["a correlation"] = {
        " ".join(sorted(pair)): float(quantity(value, p)) for pair, value in model.correlations.items()
    }
    parts["a scale of the shocks"] = {
        f"{scale} {name}": float(quantity(getattr(scale, name), p))
        for scale in model.scales
        for name in ("size", "decay")
    }
    parts["a constraint's condition"] = {
        f"{number} {term}": value
        for number, condition in enumerate(conditions(model, p, at))
        for term, value in _row(condition.gap).items()
    }
    return parts


def _settings(model: Model) -> dict[str, Any]:
    starts = {**model.shock_starts, **model.observable_starts}
    floors = {"the floor on the policy rate": model.policy_rate.floor} if model.policy_rate else {}
    return {
        **floors,
        **{f"the reporting of {series.name}": vars(series.reverse) for series in model.series},
        "the choice of variables in logs": " ".join(sorted(model.log_variables)),
        "the date of a regime": " ".join(f"{regime.start} {regime.announced}" for regime in model.regimes),
        "the first date of a shock or series": " ".join(f"{name} {starts[name]}" for name in sorted(starts)),
    }


def record_like(saved: Record, model: Estimable) -> Record:
    return saved and record_of(model, np.array(saved["point"], float), saved["levels"])


def edits(saved: Record, model: Estimable) -> list[str]:
    """What has changed since the record was made. Variables and series that were added change no number."""
    if not (now := record_like(saved, model)):
        return []
    found: dict[str, str] = {}  # an edit that shows in every regime is named once
    for when, rows in saved["systems"].items():
        for name, row in rows.items():
            if name not in found and not _follows(row, now["systems"].get(when, {})):
                found[name] = f"the equation {name!r}{when}, in {_names_in(row)}, has changed"
    shared = (name for name in saved["parts"] if name in now["parts"])
    changed = [
        f"{name} has changed" for name in shared if not _same(saved["parts"][name], now["parts"][name])
    ]
    return [*found.values(), *changed]


def _names_in(row: Row) -> str:
    names = list(dict.fromkeys(term.partition("(")[0] for term in row if term != _VALUE))
    return ", ".join(names[:6]) + (", ..." if len(names) > 6 else "")


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, str | bool):
        return a == b
    if isinstance(a, dict):
        return all(_same(a.get(term, 0.0), b.get(term, 0.0)) for term in {*a, *b})
    return bool(np.isclose(a, b, _TOLERANCE, 1e-14, equal_nan=True))


def _follows(row: Row, rows: Mapping[str, Row]) -> bool:
    """Whether these equations imply that one, as they do after it is scaled, moved or substituted."""
    if any(row.keys() == other.keys() and _same(row, other) for other in rows.values()):
        return True
    terms = sorted({term for each in (row, *rows.values()) for term in each})
    table = np.array([[each.get(term, 0.0) for term in terms] for each in (row, *rows.values())])
    if not (usable := np.isfinite(table).all(axis=1))[0]:
        return False
    table = table[usable]
    table /= np.maximum(abs(table).max(axis=1, keepdims=True), 1e-300)
    table /= np.maximum(abs(table).max(axis=0), 1e-6)
    weights = np.linalg.lstsq(table[1:].T, table[0])[0]
    return bool(abs(weights @ table[1:] - table[0]).max() < _TOLERANCE)
