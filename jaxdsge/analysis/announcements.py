"""What agents know of the periods to come: another policy, announced shocks, and a file's varexo_det."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.counterfactuals import changed_vector, checked_changes
from jaxdsge.analysis.draws import Outcome, unconstrained
from jaxdsge.analysis.series import Selection
from jaxdsge.arrays import Array, at, is_known, step, xp
from jaxdsge.dynamics.sample import row_at
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.aggregates import require_unbroken_aggregates
from jaxdsge.model.filtering import is_of_higher_order
from jaxdsge.model.policies import MAX_PERIODS, Policy, Replacement
from jaxdsge.model.regimes import require_in_force
from jaxdsge.model.shock_leads import with_leads_of
from jaxdsge.system.coefficients import evaluated, regimes_of
from jaxdsge.system.full_system import free_part
from jaxdsge.system.given import shock_table, usual_levels
from jaxdsge.system.layout import full_layout
from jaxdsge.system.policy import Foreseen, Future, Timing, future_of, policy_coefficients
from jaxdsge.system.timeline import Phase, lasting_phase


def future_under(
    model: Model,
    dates: pd.Index,
    phases: tuple[Phase, ...],
    policy: Policy | None = None,
    replacement: Replacement | None = None,
    periods: int = 0,
) -> Callable[[Array], Future]:
    """Over these dates of a forecast. Without a policy, agents look ahead by at least `periods`."""
    if (
        model.regimes
        and isinstance(dates, pd.PeriodIndex)
        and (lasting_phase(model, dates[0]).regime != phases[-1].regime or phases[-1].foreseen)
    ):
        raise ModelError(
            "Announced shocks and policies cannot be combined with a regime that starts within the forecast. "
            "State that change as the policy."
        )
    never = np.zeros(max(len(dates), periods), bool)
    timing = _timing(model, policy, dates) if policy else Timing(never, ~never, 1.0, False)
    changes = checked_changes(model, policy.parameters) if policy else {}
    require_in_force(model, changes, phases[-1].regime)
    for row in np.flatnonzero(np.diff(timing.in_force[: len(dates)], prepend=False)).tolist():
        require_unbroken_aggregates(model, changes, dates, row)
    changed = unconstrained(model, tuple(sorted(name for name in changes if model.parameter(name).fixed)))
    series, layout = model.observables + model.pseudo_observables, full_layout(model)

    def future(vector: Array) -> Future:
        vector, other = free_part(model, vector), None
        if policy:
            assert replacement is not None
            new = changed_vector(model, changed, vector, changes)
            other = policy_coefficients(model, changed, replacement, phases[-1].regime, vector, new)
        return future_of(layout, evaluated(model, vector, series, regimes_of(phases)), phases, other, timing)

    return future


def _timing(model: Model, policy: Policy, dates: pd.Index) -> Timing:
    later = dates[:1].repeat(MAX_PERIODS) + np.arange(MAX_PERIODS)
    start = 0 if policy.start is None else row_at(model, later, policy.start, "The policy's start")
    if isinstance(policy.announced, bool):
        known = 0 if policy.announced else start
    else:
        known = row_at(model, later[: start + 1], policy.announced, "The policy's announcement")
    if known >= len(dates):
        raise JaxdsgeError(
            f"The policy is not known before {later[known]}, after the forecast. Raise the horizon."
        )
    rows = np.arange(max(len(dates), start + (policy.periods or 1)))
    in_force = (rows >= start) & (rows < start + (policy.periods or len(rows)))
    return Timing(in_force, rows >= known, policy.credibility * 1.0, policy.periods is None)


class KnownShocks(NamedTuple):
    """The paths of a file's varexo_det, which agents know from the first period and which nothing moves.

    Each period up to their end becomes a phase of its own, with their effect among its constants.
    """

    paths: EitherArray  # (period, shock), which may go on after the horizon
    future: Callable[[Array], Future]
    horizon: int

    @classmethod
    def of(
        cls, model: Model, dates: pd.Index, phases: tuple[Phase, ...], given: dict[str, EitherArray]
    ) -> "KnownShocks | None":
        """The `given` deviations, which are zero where they are NaN, take the place of the file's."""
        paths = {}
        for name in known_names(model):
            own = {period: value for period, each, value in model.file_options.known_shocks if each == name}
            path = np.array([own.get(period, 0.0) for period in range(1, max(own) + 1)])
            if name in given:
                path = (np if is_known(given[name]) else xp).nan_to_num(given[name])
            elif np.isnan(path).any():
                raise ModelError(
                    f"The path of {name} in {model.name} is not known; `jaxdsge check` says why. Give it as "
                    f"shocks={{{name!r}: [...]}}."
                )
            paths[name] = np.trim_zeros(path, "b") if is_known(path) else path
        if not (paths := {name: path for name, path in paths.items() if len(path)}):
            return None
        if model.constraints or is_of_higher_order(model):
            raise ModelError(
                f"The known path of {', '.join(paths)} cannot be combined with a constraint or a higher "
                f"order. Pass order=1, or turn the path off with {without_paths(model)}."
            )
        table = shock_table(model, paths, 0.0)
        return cls(table, future_under(model, dates[: len(table)], phases, periods=len(table)), len(dates))

    def rows(self, past: int) -> np.ndarray:
        return past + np.arange(min(len(self.paths), self.horizon))

    def added_to(self, system: LinearSystem, vector: Array, phase: EitherArray) -> LinearSystem:
        """`phase` ends with the horizon."""
        return _with_known(
            system, self.future(vector), self.paths, phase[self.rows(len(phase) - self.horizon)]
        )

    def renumbered(self, phase: EitherArray, count: int) -> np.ndarray:
        """`phase` for the system that `added_to` makes of one with `count` phases."""
        phase, rows = np.array(phase), self.rows(len(phase) - self.horizon)
        phase[rows] = count + np.arange(len(rows))
        return phase

    def shown_in(self, found: Outcome) -> Outcome:
        return _among_shocks(found, self.paths[: self.horizon])


def known_names(model: Model) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(name for _, name, _ in model.file_options.known_shocks if name in model.shocks)
    )


def without_paths(model: Model) -> str:
    """The argument that keeps each varexo_det at its usual level."""
    usual = dict(zip(model.shocks, usual_levels(model).tolist(), strict=True))
    return f"shocks={ {name: [usual[name]] for name in known_names(model)} }"


def foreseeing(shown: Selection, announced: bool | tuple[str, ...] = False) -> Selection:
    """The same series, of a model in which the leads of known and announced shocks count."""
    model = shown.model
    if model.constraints or is_of_higher_order(model):  # neither can have such shocks
        return shown
    names = model.shocks if announced is True else (*known_names(model), *(announced or ()))
    return dataclasses.replace(shown, model=with_leads_of(model, names))


@step()
def _with_known(system: LinearSystem, future: Future, paths: EitherArray, phase: EitherArray) -> LinearSystem:
    own = Foreseen.of(system.on_phases(phase), future).knowing(xp.asarray(paths))
    direct = xp.einsum("tij,tj->ti", own.impact, paths[: len(phase)])
    return system.followed_by(own.replace(matrix=at(own.matrix)[:, :, 0].add(direct)))


@step()
def _among_shocks(found: Outcome, paths: EitherArray) -> Outcome:
    return found._replace(
        arrays=found.arrays | {"shocks": at(found.arrays["shocks"])[: len(paths)].add(paths)}
    )
