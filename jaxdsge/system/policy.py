"""The periods of a forecast as a linear system, under another policy or with shocks that are announced."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, step, tree, xp
from jaxdsge.engine.recording import taped
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.jax_tools import first_failure, select
from jaxdsge.model import Model, log
from jaxdsge.model.evaluation import expressions, parameter_namespace
from jaxdsge.model.policies import Replacement
from jaxdsge.model.steady_levels import steady_levels
from jaxdsge.solvers.doubling import solve_by_doubling
from jaxdsge.system.anticipation import (
    Anticipation,
    Prospect,
    announced_effects,
    anticipation,
    centred,
    law_in,
)
from jaxdsge.system.assembly import evaluate
from jaxdsge.system.coefficients import Coefficients, Evaluated, coefficients_at
from jaxdsge.system.full_system import carried_states
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.solution import phases_from
from jaxdsge.system.timeline import Phase


@step(0, 1, 2, 3)
def policy_coefficients(
    model: Model, changed: Model, replacement: Replacement, regime: int, vector: Array, new_vector: Array
) -> Coefficients:
    """`changed` is `model` with more parameters free. Its variables are less `model`'s steady state."""
    return taped(_under_policy, xp.concatenate([vector, new_vector]), model, changed, replacement, regime)


def _under_policy(
    both: Array, model: Model, changed: Model, replacement: Replacement, regime: int
) -> Coefficients:
    count = len(model.free_parameters)
    point, layout, offsets = evaluate(changed, both[count:], regime), full_layout(model), {}
    if point.levels and (usual := steady_levels(model, parameter_namespace(model, both[:count]))):
        offsets = {
            name: log(level / usual[name]) if name in model.log_variables else level - usual[name]
            for name, level in point.levels.items()
        }
    rows = expressions(changed, replacement, point.p, point.levels)
    point = point._replace(equations=point.equations | rows, offsets=offsets)
    return coefficients_at(changed, layout, point, model.observables + model.pseudo_observables, [*rows, ""])


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Timing:
    """By period of the forecast, and on past the last change: when it is in force, and when it is known."""

    in_force: np.ndarray
    is_known: np.ndarray
    belief: Array | float
    lasts: bool = dataclasses.field(metadata={"static": True})
    # Under constraints, the periods up to the end of a policy that may not be fully credible; otherwise zero.
    doubted: int = dataclasses.field(default=0, metadata={"static": True})


class Future(NamedTuple):
    """All that sets the matrices of the forecast's periods. `status` is that of the policy's continuation."""

    prospect: Prospect
    origin: Array
    timing: Timing
    states: np.ndarray
    status: Array

    @property
    def is_known(self) -> np.ndarray:
        return self.timing.is_known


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
    return Future(prospect, solved.origin, timing, carried_states(layout, phases), status)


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


class Foreseen(NamedTuple):
    """The periods of a forecast, each a phase of `system`, and what announced shocks would change in them."""

    system: LinearSystem
    future: Future
    usual: Anticipation  # of one period, since all are alike
    changed: Anticipation | None  # by a policy

    @classmethod
    def of(cls, system: LinearSystem, future: Future) -> "Foreseen":
        """`system` has the usual matrices."""
        prospect, horizon = future.prospect, len(system.matrix)
        usual = anticipation(_unchanged(prospect), future.origin)
        if len(prospect.regimes) == 1:
            return cls(system, future, usual, None)
        changed, added = (
            anticipation(prospect, future.origin),
            system.sizes[0] - len(prospect.regimes[0].error_cov),
        )

        def matrices(found: Anticipation) -> Array:
            spaces = tree.map(lambda x: x[:horizon], found.spaces)
            return LinearSystem.of(spaces, future.states, added).matrix

        # Differences from the usual matrices keep the means and trends of the data that those have.
        old = matrices(usual)
        new = select(xp.asarray(future.is_known)[:horizon, None, None], matrices(changed), old)
        own, other = (regime.slopes for regime in prospect.regimes)
        if own is not None and other is not None:  # a trend bends while the policy's parameters hold
            bend = xp.cumsum(xp.asarray(prospect.by_period))[:horizon, None] * (other - own)
            new = at(new)[:, : len(own), 0].add(bend)
        return cls(system.replace(matrix=system.matrix + new - old), future, usual, changed)

    def effects(self, announced: Array, rows: Indices) -> Array:
        """(period, these series and then the states, case): the change in the constants.

        `announced` is (period, shock, case), and may go on after the forecast.
        """
        prospect = self.future.prospect
        variables, series = announced_effects(_unchanged(prospect), self.usual, announced)
        if self.changed is not None:
            is_known = xp.asarray(self.future.is_known)[: len(announced), None, None]
            under_policy = announced_effects(prospect, self.changed, announced)
            variables, series = select(is_known, under_policy, (variables, series))
        chosen = xp.concatenate([series, variables], axis=1)[:, rows]
        return xp.concatenate([chosen, variables[:, self.future.states]], axis=1)

    def knowing(self, announced: Array) -> LinearSystem:
        """`system`, when agents know these shocks (period, shock) from the first period."""
        matrix, rows = self.system.matrix, np.arange(self.system.sizes[0])
        change = self.effects(announced[:, :, None], rows)[: len(matrix), :, 0]
        return self.system.replace(matrix=at(matrix)[: len(change), :, 0].add(change))


def _unchanged(prospect: Prospect) -> Prospect:
    return Prospect(prospect.regimes[:1], np.zeros(1, int), prospect.usual, prospect.usual)
