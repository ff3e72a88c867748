"""A solved model with constraints, in the form that the search for regimes and the filters take."""

import dataclasses

import numpy as np

from jaxdsge.arrays import Array, step, xp
from jaxdsge.errors import DataError, ModelError
from jaxdsge.filters.bound_data import rounding_of
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, Model
from jaxdsge.model.filtering import partner_shocks
from jaxdsge.model.lower_bound import require_whole_rate
from jaxdsge.solvers.foresight import responses_under, table_of
from jaxdsge.solvers.regimes import Piecewise
from jaxdsge.status import Status
from jaxdsge.system.anticipation import centred, law_in
from jaxdsge.system.coefficients import ByRegime, Evaluated, evaluated, regimes_of
from jaxdsge.system.full_system import carried_states
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.solution import SolvedPhases, phases_from
from jaxdsge.system.timeline import Phase, row_of

_REASONS = {
    Status.NO_CONSISTENT_REGIMES: (
        "no sequence of regimes was found that agents could expect without being proved wrong. The shocks "
        "may be too large for the model, as in a deflationary spiral, or a regime's equations may be singular"
    ),
    Status.REGIME_CYCLE: (
        "the search goes round a cycle of sequences of regimes, each of which calls for another. Check that "
        "the conditions to bind and to relax cannot both hold; if so, there is no solution for such shocks"
    ),
    Status.ENDLESS_SPELL: (
        "the spell outlasts the horizon of {horizon} periods. The constraint must be slack at the steady "
        "state; if it is, raise its horizon or use smaller shocks"
    ),
    Status.UNSETTLED_REGIMES: (
        "no guess of the regimes is borne out by the shocks that the data then imply, so these parameters "
        "give the data no likelihood. Try other parameters, give the spells' lengths (with_durations, "
        "--durations), or use the inversion filter"
    ),
    Status.NEAR_BOUND: (
        "a bounded series lies just clear of its bound, as it does in far more periods than chance allows, "
        "and none of those would count as binding. Put the bound at this period's value "
        "(with_lower_bound(level), --lower-bound LEVEL), or set those values to the bound"
    ),
    Status.BEYOND_BOUND: (
        "a condition cannot be met, since it puts a series beyond its bound, such as a rate below its floor. "
        "Change the condition or the bound"
    ),
}


def regime_failure(model: Model, status: int, where: object) -> str | None:
    if status not in _REASONS:
        return None
    names = " and ".join(constraint.name for constraint in model.constraints)
    horizon = max(constraint.horizon for constraint in model.constraints)
    return f"Under the constraint {names}, in {where}, {_REASONS[Status(status)].format(horizon=horizon)}."


def piecewise_from(
    layout: Layout, coefficients: ByRegime, phases: tuple[Phase, ...], solved: SolvedPhases, added: int = 0
) -> Piecewise:
    """In the last phase, for the series and then the first `added` states."""
    own, space, states = coefficients[phases[-1].regime], solved.spaces[-1], carried_states(layout, phases)
    assert own.alternatives is not None
    n, leading = len(space.impact), np.array(layout.leading, int)
    expected = law_in(space, states.tolist())[leading]
    systems = own.equations, *own.alternatives.equations
    responses = xp.stack([responses_under(centred(s, solved.origin), expected, states) for s in systems])
    constant, on_states, on_shocks = xp.split(own.alternatives.forms, [1, 1 + n], axis=1)
    gaps = np.zeros((len(constant), len(states))), np.zeros((len(constant), len(leading)))
    direct = xp.concatenate(
        [constant + on_states @ solved.origin[:, None], gaps[0], on_shocks, gaps[1]], axis=1
    )
    slack = responses[0] * (np.arange(responses.shape[2]) < responses.shape[2] - len(leading))
    return Piecewise(
        tables=xp.stack([table_of(direct + on_states @ r, r, expected, states, leading) for r in responses]),
        series=xp.concatenate([space.design, np.eye(added, n)]) @ (responses - slack),
        expected=responses[:, np.array(own.measurement.expected, int)],
        on_leads=xp.pad(own.measurement.ahead, ((0, added), (0, 0), (0, 0))),
        conditions=own.alternatives.conditions,
        horizon=own.alternatives.horizon,
        states=len(states),
        leads=len(leading),
    )


def full_piecewise(model: Model, vector: Array, phases: tuple[Phase, ...]) -> Piecewise | None:
    """For the series of `full_system`; None for a model without constraints."""
    if not model.constraints:
        return None
    found = evaluated(model, vector, model.observables + model.pseudo_observables, regimes_of(phases))
    return _whole(full_layout(model), found, phases, len(model.variables))


@step(0, 2, 3)
def _whole(layout: Layout, found: Evaluated, phases: tuple[Phase, ...], added: int) -> Piecewise:
    solved = phases_from(layout, found.coefficients, phases, True, added)
    model = piecewise_from(layout, found.coefficients, phases, solved, added)
    return dataclasses.replace(model, tables=xp.where(solved.spaces[-1].status == 0, model.tables, xp.nan))


def require_one_regime(model: Model, phases: tuple[Phase, ...]) -> None:
    if len(regimes_of(phases)) > 1:
        raise ModelError(
            "A constraint cannot be combined with parameters that change within the same periods. Use dates "
            "after the last change, or drop one of the two."
        )


def regime_filter(
    model: Model, series: tuple[str, ...], phases: tuple[Phase, ...], data: Data, periods: int
) -> RegimeFilter:
    """How these series of the model are filtered, or an error that says why they cannot be."""
    require_one_regime(model, phases)
    require_whole_rate(model, data)
    if phases[0].start == "wide":
        raise ModelError(
            "A constraint cannot be combined with a wide start of the filter. Drop it, and for a unit root "
            "use the diffuse start: model.replace(diffuse_start=True), --diffuse-start, or diffuse_filter "
            "in a .mod file."
        )
    outline = {**model._outline.pseudo_observables, **model._outline.observables}
    for name in (name for name in series if any(term.shift > 0 for term in outline.get(name, ()))):
        raise ModelError(
            f"{name} measures an expectation, which cannot be filtered under a constraint. Give the "
            "expectation a variable of its own, or leave the series out."
        )
    filtering, partners = model.filtering, None
    if filtering.kind == "inversion":
        pairs = partner_shocks(model)
        for name in (name for name in series if name not in pairs):
            raise ModelError(
                f"The inversion filter cannot take a condition on {name}, which is not observed."
            )
        partners = np.array([model.shocks.index(pairs[name]) for name in series])
    columns = np.array(series) == np.array(data.observables)[:, None]
    rounding = rounding_of(data.values) @ columns.astype(float)
    durations = _durations(model, data.start, periods)
    return RegimeFilter(
        durations, partners, rounding, len(data), filtering.opens_slack, filtering.starts_slack
    )


def _durations(model: Model, start: pd.Period | None, periods: int) -> np.ndarray | None:
    given = [constraint.durations for constraint in model.constraints]
    if all(each is None for each in given):
        return None
    found = np.zeros((periods, len(given)), int)
    for column, constraint in zip(found.T, model.constraints, strict=True):
        if constraint.durations is None:
            raise ModelError(f"Durations are given for one constraint, so {constraint.name} needs them too.")
        rows = {at if isinstance(at, int) else row_of(model, start, at): n for at, n in constraint.durations}
        inside = {row: length for row, length in rows.items() if 0 <= row < periods}
        if rows and not inside:
            raise DataError(
                f"The durations of {constraint.name} all lie outside the sample. Check the dates."
            )
        column[list(inside)] = list(inside.values())
    return found
