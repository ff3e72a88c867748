"""Where each term of a model goes in its first-order matrices, and which terms a likelihood needs."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxdsge.errors import ModelError
from jaxdsge.model import Model
from jaxdsge.model.expression import Term
from jaxdsge.system.incidence import matched_rows, reachable

MAX_STATES = 4000


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """States are the model's variables, then auxiliary ones such as `y(-1)` that carry longer shifts."""

    states: tuple[str, ...]
    shocks: tuple[str, ...]
    equations: tuple[str, ...]  # the model's own; the definitions of auxiliary states follow them
    auxiliary: Mapping[str, Term]  # each equals this term of first order
    lagged: tuple[int, ...]
    leading: tuple[int, ...]
    filtered: tuple[int, ...]  # the lagged states that the filter carries
    with_mean: bool  # whether a lagged state can have a mean other than zero
    # By equation, the lagged terms whose weighted sum is a state of its own. These states come last.
    bundles: Mapping[str, tuple[Term, ...]] = dataclasses.field(default_factory=dict)


def _is_past(term: Term) -> bool:
    return term.shift < 0 or term.held > 0


def _is_own_state(term: Term) -> bool:
    return term == Term("variable", term.name, 0)


def _carrier(term: Term) -> str:
    """The state whose value today is `term`."""
    return term.name if _is_own_state(term) else str(term)


def _one_period_nearer(term: Term) -> Term:
    """What a lagged term is the lag of, or a lead the lead of."""
    return term.shifted(+1) if _is_past(term) else term._replace(shift=max(term.shift - 1, 0))


def in_equation(term: Term) -> Term | None:
    """`term` with a shift of at most 1, on an auxiliary state if need be. A future shock has mean zero."""
    if term.kind == "shock" and term.shift >= 0:
        return None if term.shift else term
    step = -1 if _is_past(term) else min(term.shift, 1)
    return Term("variable", _carrier(_one_period_nearer(term)), step)


def in_measurement(term: Term) -> Term | None:
    """`term` without a lag; leads stay, since they follow from the solution."""
    if _is_past(term):
        return Term("variable", _carrier(term), 0)
    return None if term.kind == "shock" and term.shift else term


def _auxiliary_states(
    count: int, in_equations: Iterable[Term], in_series: Iterable[Term] = ()
) -> dict[str, Term]:
    """For a model of `count` variables."""
    wanted = [_one_period_nearer(t) for t in in_equations if t.kind == "variable" or _is_past(t)]
    needed: set[Term] = set()
    for term in (*wanted, *filter(_is_past, in_series)):
        while term not in needed and not _is_own_state(term):
            needed.add(term)
            term = _one_period_nearer(term)
    if len(needed) + count > MAX_STATES:
        raise ModelError(f"With its leads and lags the model has over {MAX_STATES} states. Shorten them.")
    return {_carrier(term): in_equation(term) or term for term in sorted(needed)}


def _first_order_rows(model: Model, auxiliary: Mapping[str, Term]) -> list[set[Term]]:
    rows = [{t for t in map(in_equation, terms) if t} for terms in model._outline.equations.values()]
    return rows + [{Term("variable", name, 0), term} for name, term in auxiliary.items()]


def _shifted(states: Sequence[str], rows: Iterable[set[Term]], shift: int) -> tuple[int, ...]:
    names = {term.name for row in rows for term in row if term.shift == shift}
    return tuple(i for i, name in enumerate(states) if name in names)


def has_constants(model: Model) -> bool:
    """Whether the equations can have constants, as a nonlinear model's do when its steady state moves."""
    return bool(model._outline.with_constant if model.is_linear else model.regimes)


@functools.lru_cache(maxsize=256)
def full_layout(model: Model) -> Layout:
    outline = model._outline
    in_series = set().union(
        *outline.observables.values(), *outline.pseudo_observables.values(), outline.conditions
    )
    auxiliary = _auxiliary_states(len(model.variables), set().union(*outline.equations.values()), in_series)
    states, rows = (*model.variables, *auxiliary), _first_order_rows(model, auxiliary)
    lagged, leading = _shifted(states, rows, -1), _shifted(states, rows, 1)
    equations = tuple(model._outline.equations)
    return Layout(states, model.shocks, equations, auxiliary, lagged, leading, lagged, has_constants(model))


def layout_of(
    variables: tuple[str, ...], shocks: tuple[str, ...], equations: tuple[str, ...], terms: Sequence[Term]
) -> Layout:
    """For any equations, which together hold these terms."""
    auxiliary = _auxiliary_states(len(variables), terms)
    states, rows = (
        (*variables, *auxiliary),
        [{t for t in map(in_equation, terms) if t}, set(auxiliary.values())],
    )
    lagged, leading = _shifted(states, rows, -1), _shifted(states, rows, 1)
    return Layout(states, shocks, equations, auxiliary, lagged, leading, lagged, False)


def state_names(model: Model) -> tuple[str, ...]:
    """Name the rows of what `solve` and `state_space` return.

    Args:
        model: a `Model`.

    Returns:
        The variables, and then any auxiliary states, such as `y(-1)` for a second lag of `y`.
    """
    return full_layout(model).states


@functools.lru_cache(maxsize=256)
def minimal_layout(model: Model, series: tuple[str, ...]) -> Layout:
    """The part of the model that decides the verdict on its solution and the likelihood of `series`."""
    full, outline = full_layout(model), model._outline
    if model.constraints:
        return full  # whatever moves a condition can move the series
    rows = _first_order_rows(model, full.auxiliary)
    index = {name: i for i, name in enumerate(full.states)}
    appears, shifted, leads = np.zeros((3, len(rows), len(rows)), bool)
    for i, row in enumerate(rows):
        for term in (term for term in row if term.kind == "variable"):
            appears[i, index[term.name]] = True
            shifted[i, index[term.name]] |= term.shift != 0
            leads[i, index[term.name]] |= term.shift > 0
    row_of = matched_rows(appears)
    if np.any(row_of < 0):
        return full  # structurally singular: the solver says so
    # needs[i, j]: state i cannot be determined without state j.
    needs = reachable(appears[row_of])
    dynamic = np.any(shifted[row_of] & needs.T, axis=1)
    forward = needs @ leads[row_of].any(axis=1)
    known = {**outline.pseudo_observables, **outline.observables}
    terms = [t for name in series for t in map(in_measurement, known[name]) if t]
    measured = np.isin(full.states, [term.name for term in terms if term.kind == "variable"])
    # An unobserved block with roots of its own matters to the verdict. If it feeds on expectations it can
    # also pin them down, as debt does under active fiscal policy, and then the observables depend on it.
    solved = needs[measured | dynamic].any(axis=0)
    relevant = needs[measured | (dynamic & forward)].any(axis=0)
    if not solved.any():
        return full
    constant = np.array([name in outline.with_constant for name in (*full.equations, *full.auxiliary)])
    constant |= has_constants(model) and not model.is_linear
    shocked = np.array([any(t.kind == "shock" and t.name in outline.active_shocks for t in r) for r in rows])
    moves = (
        forward | needs @ (shocked | constant)[row_of] | (model.wide_start is not None or model.diffuse_start)
    )

    kept_rows = np.sort(row_of[solved])
    states = tuple(name for name in full.states if solved[index[name]])
    lagged, leading = (_shifted(states, (rows[i] for i in kept_rows), shift) for shift in (-1, 1))
    filtered = tuple(i for i in lagged if (relevant & moves)[index[states[i]]])
    with_mean = needs @ constant[row_of] | (forward & np.any(dynamic & needs @ constant[row_of]))
    return Layout(
        states=states,
        shocks=tuple(name for name in full.shocks if name in outline.active_shocks),
        equations=tuple(full.equations[i] for i in kept_rows if i < len(full.equations)),
        auxiliary={name: term for name, term in full.auxiliary.items() if solved[index[name]]},
        lagged=lagged,
        leading=leading,
        filtered=filtered,
        with_mean=any(with_mean[index[states[i]]] for i in lagged),
    )
