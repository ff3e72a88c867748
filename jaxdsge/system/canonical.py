"""A model in the canonical form that `gensys` takes."""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.engine.recording import run_abstractly
from jaxdsge.model import Model, Params
from jaxdsge.model.expression import Expression, is_exactly
from jaxdsge.system.assembly import evaluate
from jaxdsge.system.coefficients import evaluated
from jaxdsge.system.layout import full_layout
from jaxdsge.system.timeline import phase_at


class CanonicalForm(NamedTuple):
    """`g0 s = g1 s(-1) + c + psi e + pi eta`, with the names of rows and columns."""

    g0: Array
    g1: Array
    c: Array
    psi: Array
    pi: Array
    equations: tuple[str, ...]
    states: tuple[str, ...]
    expectation_errors: tuple[str, ...]


def canonical_form(model: Model, params: Params, *, date: Any = None) -> CanonicalForm:
    """Write a model as `g0 s = g1 s(-1) + c + psi e + pi eta`, so that `gensys(*form[:5])` solves it.

    Each lead needs a state that holds it. A variable defined by `x.Ey - x.y(+1)` serves, and its equation
    becomes `y = Ey(-1) + eta`; for any other lead a state `E[y]` is appended.

    Args:
        model: a `Model`.
        params: its free parameters.
        date: chooses the regime, by default the last.

    Returns:
        A named tuple of `g0`, `g1`, `c`, `psi` and `pi`, and then the names of the `equations`, the `states`
        and the `expectation_errors`.
    """
    layout, regime = full_layout(model), phase_at(model, date).regime
    system = (
        evaluated(model, model.to_vector(params), model.observables, (regime,)).coefficients[regime].equations
    )
    states, equations = list(layout.states), [*layout.equations, *layout.auxiliary]
    holders = {
        states.index(pair[1]): (row, states.index(pair[0]))
        for row, pair in enumerate(_defined_expectations(model, regime))
        if pair
    }
    for leading in layout.leading:
        if leading not in holders:
            holders[leading] = len(states), len(states)
            states.append(f"E[{states[leading]}]")
            equations.append(states[-1])
    identity, n = np.eye(len(states)), len(layout.states)
    rows, columns = np.array([holders[leading] for leading in layout.leading], int).reshape(-1, 2).T
    lagged, leading_states = system.indices
    kept = xp.asarray(identity[:, :n] * ~np.isin(np.arange(n), rows))
    g0 = kept @ (system.now @ identity[:n] + system.lead @ identity[columns])
    g1 = -kept @ system.lag @ identity[lagged]
    return CanonicalForm(
        g0=g0 + identity[:, rows] @ identity[leading_states],
        g1=g1 + identity[:, rows] @ identity[columns],
        c=xp.zeros(len(states)) if system.constant is None else -kept @ system.constant,
        psi=-kept @ system.shock,
        pi=xp.asarray(identity[:, np.sort(rows)]),
        equations=tuple(equations),
        states=tuple(states),
        expectation_errors=tuple(equations[row] for row in np.sort(rows)),
    )


@functools.lru_cache(maxsize=64)
def _defined_expectations(model: Model, regime: int) -> list[tuple[str, str] | None]:
    """Of each equation, whatever values the free parameters have."""

    def pairs(vector: Array) -> list[tuple[str, str] | None]:
        rows = evaluate(model, vector, regime).equations
        return [_defined_expectation(rows[name]) for name in full_layout(model).equations]

    return run_abstractly(pairs, len(model.free_parameters))


def _defined_expectation(row: Expression) -> tuple[str, str] | None:
    """(holder, variable) if the equation says that the one is the other's lead."""
    if len(row.slopes) != 2 or not is_exactly(row.value, 0):
        return None
    now, lead = sorted(row.slopes, key=lambda term: term.shift)
    shape = (now.kind, now.shift, lead.kind, lead.shift) == ("variable", 0, "variable", 1)
    shape &= not (now.held or lead.held)
    unit = any(is_exactly(row.slopes[now], s) and is_exactly(row.slopes[lead], -s) for s in (1, -1))
    return (now.name, lead.name) if shape and unit and now.name != lead.name else None
