"""The periods of a forecast as a linear system, under another policy or with shocks that are announced."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, step, tree, vmap, xp
from jaxdsge.engine.recording import taped
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.jax_tools import first_failure, select
from jaxdsge.solvers.doubling import solve_by_doubling
from jaxdsge.spec import Model, log
from jaxdsge.spec.evaluation import expressions, parameter_namespace
from jaxdsge.spec.policies import Replacement
from jaxdsge.spec.steady_levels import steady_levels
from jaxdsge.system.anticipation import Prospect, anticipated, centred, law_in
from jaxdsge.system.assembly import evaluate, structural_form
from jaxdsge.system.coefficients import Coefficients, Evaluated, coefficients_at
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.linear import carried_states, measuring_states
from jaxdsge.system.solution import phases_from
from jaxdsge.system.timeline import Phase


@step(0, 1, 2, 3)
def policy_coefficients(
    model: Model, changed: Model, replacement: Replacement, regime: int, vector: Array, new_vector: Array
) -> Coefficients:
    """`changed` is `model` with more parameters free. Its variables are less `model`'s steady state."""

    def evaluated_at(both: Array) -> Coefficients:
        point, layout = evaluate(changed, both[len(vector) :], regime), full_layout(model)
        offsets = {}
        if point.levels and (usual := steady_levels(model, parameter_namespace(model, both[: len(vector)]))):
            offsets = {
                name: log(level / usual[name]) if name in model.log_variables else level - usual[name]
                for name, level in point.levels.items()
            }
        rows = expressions(changed, replacement, point.p, point.levels)
        point = point._replace(equations=point.equations | rows, offsets=offsets)
        found = coefficients_at(changed, layout, point, model.observables + model.pseudo_observables)
        return found._replace(equations=structural_form(changed, layout, point, [*rows, ""]))

    return taped(evaluated_at, xp.concatenate([vector, new_vector]))


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Timing:
    """By period of the forecast, and on to the policy's end: when it is in force, and when it is known."""

    in_force: np.ndarray
    is_known: np.ndarray
    belief: Array | float
    lasts: bool = dataclasses.field(metadata={"static": True})


class Future(NamedTuple):
    """All that sets the matrices of the forecast's periods. `status` is that of the policy's continuation."""

    prospect: Prospect
    origin: Array
    is_known: Array | np.ndarray
    states: np.ndarray
    status: Array


@step(0, 2)
def future_of(
    layout: Layout, found: Evaluated, phases: tuple[Phase, ...], policy: Coefficients | None, timing: Timing
) -> Future:
    solved = phases_from(layout, found.coefficients, phases, False, found.variable_count)
    own = found.coefficients[phases[-1].regime]
    final = usual = law_in(solved.spaces[-1], layout.lagged)
    status, regimes = solved.spaces[-1].status, [own]
    if policy is not None:
        status, regimes = first_failure(status, policy.steady_status, policy.covariance_status), [own, policy]
    if policy is not None and timing.lasts:
        # With the probability 1 - belief, expectations are the usual law's, and so known.
        system = centred(policy.equations, solved.origin)
        (lagged, leading), doubted = system.indices, (1 - timing.belief) * system.lead
        solution = solve_by_doubling(
            dataclasses.replace(
                system,
                now=system.now + doubted @ usual[leading, 1:] @ np.eye(len(usual))[lagged],
                lead=timing.belief * system.lead,
                constant=system.constant + doubted @ usual[leading, 0],  # type: ignore[operator]
            )
        )
        final, status = (
            xp.column_stack([solution.constant, solution.transition]),
            first_failure(status, solution.status),
        )
    prospect = Prospect(regimes, xp.asarray(timing.in_force, int), final, usual, timing.belief)
    return Future(prospect, solved.origin, timing.is_known, carried_states(layout, phases), status)


def with_policy_shocks(usual: LinearSystem, future: Future) -> LinearSystem:
    """`usual`, with the covariance that the shocks have under the policy. Dated scales still multiply it."""
    regimes, in_force = future.prospect.regimes, xp.asarray(future.prospect.by_period)[: len(usual.matrix)]
    if len(regimes) == 1:
        return usual
    scaled, own = (xp.diagonal(cov, axis1=-2, axis2=-1) for cov in (usual.shock_cov, regimes[0].shock_cov))
    is_on = (scaled > 0) & (own > 0)
    sizes = xp.sqrt(xp.where(is_on, scaled, 1.0) / xp.where(is_on, own, 1.0)) * (is_on | (own == 0))
    change = sizes[:, :, None] * (regimes[1].shock_cov - regimes[0].shock_cov) * sizes[:, None]
    return usual.replace(shock_cov=usual.shock_cov + in_force[:, None, None] * change)


def future_system(usual: LinearSystem, future: Future, announced: Array | None) -> LinearSystem:
    """`usual`, which has a phase for each period of the forecast, with the matrices that `future` gives.

    The `announced` shocks may go on after its periods.
    """
    prospect, horizon = future.prospect, len(usual.matrix)
    added = usual.sizes[0] - len(prospect.regimes[0].error_cov)

    def matrices(prospect: Prospect, announced: Array | None) -> Array:
        periods = len(prospect.by_period)
        shocks = None if announced is None else xp.pad(announced, ((0, periods - len(announced)), (0, 0)))
        spaces = tree.map(lambda x: x[:horizon], anticipated(prospect, future.origin, shocks))
        return LinearSystem.of(
            vmap(lambda space: measuring_states(space, added))(spaces), future.states
        ).matrix

    # Differences from the usual matrices keep the means and trends of the data that those have.
    unchanged = Prospect(prospect.regimes[:1], np.zeros(horizon, int), prospect.usual, prospect.usual)
    new = matrices(prospect, announced)
    if len(prospect.regimes) > 1:
        new = select(xp.asarray(future.is_known)[:horizon, None, None], new, matrices(unchanged, announced))
        own, other = (regime.slopes for regime in prospect.regimes)
        if own is not None and other is not None:  # a trend bends while the policy's parameters hold
            bend = xp.cumsum(xp.asarray(prospect.by_period))[:horizon, None] * (other - own)
            new = at(new)[:, : len(own), 0].add(bend)
    return usual.replace(matrix=usual.matrix + new - matrices(unchanged, None))
