"""The periods of a forecast as a linear system, under another policy or with shocks that are announced."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Sequence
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
from jaxdsge.solvers import Structural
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
    outlook: np.ndarray  # which of the `Future`'s outlooks agents hold
    belief: Array | float
    lasts: bool = dataclasses.field(metadata={"static": True})
    # Under constraints, the periods up to the end of a policy that may not be fully credible; otherwise zero.
    doubted: int = dataclasses.field(default=0, metadata={"static": True})


class Outlook(NamedTuple):
    """What agents expect until a regime of parameters surprises them: without the policy, and with it.

    If the `usual` one has a single period, all periods are alike.
    """

    usual: Prospect
    changed: Prospect | None  # its regimes are the usual ones, and then each of those under the policy


class Future(NamedTuple):
    """All that sets the matrices of the forecast's periods. `status` is that of the policy's continuation."""

    outlooks: tuple[Outlook, ...]
    origin: Array
    timing: Timing
    states: np.ndarray
    status: Array

    def as_held(self, by_outlook: Sequence[Array], periods: int) -> Array:
        """In each of the first periods, the entry for that period of the outlook that agents then hold."""
        found = xp.broadcast_to(by_outlook[0][:periods], (periods, *by_outlook[0].shape[1:]))
        held = xp.asarray(self.timing.outlook)[:periods].reshape(periods, *[1] * (found.ndim - 1))
        for number, own in enumerate(by_outlook[1:], 1):
            found = xp.where(held == number, own[:periods], found)
        return found

    def of_regimes(self, part: Callable[[Coefficients], Array], periods: int) -> tuple[Array, Array]:
        """This part of the coefficients in each of the first periods: as usual, and given the policy."""
        changed = self.outlooks[0].changed
        assert changed is not None
        parts = xp.stack([part(regime) for regime in changed.regimes])
        usual = self.as_held([xp.asarray(each.usual.by_period) for each in self.outlooks], periods)
        return parts[usual], parts[usual + len(parts) // 2 * xp.asarray(self.timing.in_force)[:periods]]


@step(0, 2, 3)
def future_of(
    layout: Layout,
    found: Evaluated,
    phases: tuple[Phase, ...],
    courses: tuple[tuple[int, ...], ...],
    policy: dict[int, Coefficients] | None,
    timing: Timing,
) -> Future:
    """`courses` has each outlook's regimes by period, or the one that lasts. `policy` is by regime."""
    numbers, lasting = sorted({*itertools.chain(*courses)}), [Phase(own[-1], frozenset()) for own in courses]
    solved = phases_from(layout, found.coefficients, (phases[0], *lasting), False, found.variable_count)
    regimes, outlooks, statuses = [found.coefficients[number] for number in numbers], [], []
    for course, space in zip(courses, solved.spaces[1:], strict=True):
        by_period, law, changed = np.searchsorted(numbers, course), law_in(space, layout.lagged), None
        statuses.append(space.status)
        if policy is not None:
            others, final = [policy[number] for number in numbers], law
            statuses += [status for own in others for status in (own.steady_status, own.covariance_status)]
            if timing.lasts:
                final, status = _lasting_law(
                    centred(policy[course[-1]].equations, solved.origin), law, timing.belief
                )
                statuses.append(status)
            with_policy = by_period + len(numbers) * xp.asarray(timing.in_force, int)
            changed = Prospect(regimes + others, with_policy, final, law, timing.belief)
        outlooks.append(Outlook(Prospect(regimes, by_period, law, law), changed))
    return Future(
        tuple(outlooks), solved.origin, timing, carried_states(layout, phases), first_failure(*statuses)
    )


def _lasting_law(system: Structural, usual: Array, belief: Array | float) -> tuple[Array, Array]:
    """With its status. With the probability 1 - belief, expectations are the usual law's, and so known."""
    (lagged, leading), doubted = system.indices, (1 - belief) * system.lead
    solution = solve_by_doubling(
        dataclasses.replace(
            system,
            now=system.now + doubted @ usual[leading, 1:] @ np.eye(len(usual))[lagged],
            lead=belief * system.lead,
            constant=system.constant + doubted @ usual[leading, 0],  # type: ignore[operator]
        )
    )
    return xp.column_stack([solution.constant, solution.transition]), solution.status


def with_policy_shocks(usual: LinearSystem, future: Future) -> LinearSystem:
    """`usual`, with the covariance that the shocks have under the policy. Dated scales still multiply it."""
    if future.outlooks[0].changed is None:
        return usual
    old, new = future.of_regimes(lambda regime: regime.shock_cov, len(usual.matrix))
    scaled, own = (xp.diagonal(cov, axis1=-2, axis2=-1) for cov in (usual.shock_cov, old))
    is_on = (scaled > 0) & (own > 0)
    sizes = xp.sqrt(xp.where(is_on, scaled, 1.0) / xp.where(is_on, own, 1.0)) * (is_on | (own == 0))
    return usual.replace(shock_cov=usual.shock_cov + sizes[:, :, None] * (new - old) * sizes[:, None])


class Foreseen(NamedTuple):
    """The periods of a forecast, each a phase of `system`, and what announced shocks would change in them."""

    system: LinearSystem
    future: Future
    usual: tuple[Anticipation, ...]  # by outlook
    changed: tuple[Anticipation, ...] | None  # by a policy

    @classmethod
    def of(cls, system: LinearSystem, future: Future) -> "Foreseen":
        """`system` has the usual matrices."""
        horizon, first = len(system.matrix), future.outlooks[0].usual.regimes[0]
        usual = tuple(anticipation(each.usual, future.origin) for each in future.outlooks)
        changed = tuple(
            anticipation(each.changed, future.origin, own)
            for each, own in zip(future.outlooks, usual, strict=True)
            if each.changed is not None
        )
        if not changed:
            return cls(system, future, usual, None)

        def matrices(found: Sequence[Anticipation]) -> Array:
            spaces = (tree.map(lambda x: x[:horizon], each.spaces) for each in found)
            added = system.sizes[0] - len(first.error_cov)
            return future.as_held(
                [LinearSystem.of(own, future.states, added).matrix for own in spaces], horizon
            )

        # Differences from the usual matrices keep the means and trends of the data that those have.
        old = matrices(usual)
        new = select(xp.asarray(future.timing.is_known)[:horizon, None, None], matrices(changed), old)
        if first.slopes is not None:  # a trend bends while the policy's parameters hold
            own, other = future.of_regimes(lambda regime: xp.asarray(regime.slopes), horizon)
            new = at(new)[:, : len(first.slopes), 0].add(xp.cumsum(other - own, axis=0))
        return cls(system.replace(matrix=system.matrix + new - old), future, usual, changed)

    def effects(self, announced: Array, rows: Indices) -> Array:
        """(period, these series and then the states, case): the change in the constants.

        `announced` is (period, shock, case), and may go on after the forecast.
        """
        future, periods = self.future, len(announced)

        def held(prospects: Iterable[Prospect], found: Sequence[Anticipation]) -> list[Array]:
            effects = (announced_effects(*each, announced) for each in zip(prospects, found, strict=True))
            return [future.as_held(part, periods) for part in zip(*effects, strict=True)]

        variables, series = held((each.usual for each in future.outlooks), self.usual)
        if self.changed is not None:
            under_policy = held((each.changed for each in future.outlooks if each.changed), self.changed)
            is_known = xp.asarray(future.timing.is_known)[:periods, None, None]
            variables, series = select(is_known, under_policy, [variables, series])
        chosen = xp.concatenate([series, variables], axis=1)[:, rows]
        return xp.concatenate([chosen, variables[:, future.states]], axis=1)

    def knowing(self, announced: Array) -> LinearSystem:
        """`system`, when agents know these shocks (period, shock) from the first period."""
        matrix, rows = self.system.matrix, np.arange(self.system.sizes[0])
        change = self.effects(announced[:, :, None], rows)[: len(matrix), :, 0]
        return self.system.replace(matrix=at(matrix)[: len(change), :, 0].add(change))
