"""What agents know of the periods to come: another policy, or other values of the parameters."""

import functools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, is_known, step
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.aggregates import require_unbroken_aggregates
from jaxdsge.model.combinations import DOUBTED_POLICY, require_combinable
from jaxdsge.model.policies import MAX_PERIODS, Policy, Replacement
from jaxdsge.model.regimes import require_in_force
from jaxdsge.system.coefficients import evaluated, regimes_of
from jaxdsge.system.full_system import free_part
from jaxdsge.system.given import row_among
from jaxdsge.system.layout import full_layout
from jaxdsge.system.policy import Future, Timing, future_of, policy_coefficients
from jaxdsge.system.timeline import Phase, lasting_phase


def future_under(
    model: Model,
    dates: pd.Index,
    phases: tuple[Phase, ...],
    policy: Policy | None = None,
    replacement: Replacement | None = None,
    periods: int = 0,
) -> Callable[[Array], Future]:
    """Over these dates of a forecast. Agents look ahead by at least `periods`."""
    if (
        model.regimes
        and isinstance(dates, pd.PeriodIndex)
        and (lasting_phase(model, dates[0]).regime != phases[-1].regime or phases[-1].foreseen)
    ):
        raise ModelError(
            "Announced shocks and policies cannot be combined with a regime that starts within the forecast. "
            "State that change as the policy."
        )
    if policy and policy.periods is None and _is_doubted(policy):
        require_combinable(model, DOUBTED_POLICY)
    never = np.zeros(max(len(dates), periods), bool)
    timing = _timing(model, policy, dates, len(never)) if policy else Timing(never, ~never, 1.0, False)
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


def _is_doubted(policy: Policy) -> bool:
    return not (is_known(policy.credibility) and policy.credibility == 1)


def _timing(model: Model, policy: Policy, dates: pd.Index, periods: int) -> Timing:
    later = dates[:1].repeat(MAX_PERIODS) + np.arange(MAX_PERIODS)
    start = 0 if policy.start is None else row_among(later, policy.start, "The policy's start")
    if isinstance(policy.announced, bool):
        known = 0 if policy.announced else start
    else:
        known = row_among(later[: start + 1], policy.announced, "The policy's announcement")
    if known >= len(dates):
        raise JaxdsgeError(
            f"The policy is not known before {later[known]}, after the forecast. Raise the horizon."
        )
    rows = np.arange(max(periods, start + (policy.periods or 0) + 1))  # the last one's equations stay
    in_force = (rows >= start) & (rows < start + (policy.periods or len(rows)))
    doubted = start + policy.periods if model.constraints and policy.periods and _is_doubted(policy) else 0
    return Timing(in_force, rows >= known, policy.credibility * 1.0, policy.periods is None, doubted)


def checked_changes(model: Model, changes: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(changes, Mapping | None):
        raise JaxdsgeError("changes is a dict from parameters to new values, such as {'psi_1': 2.5}.")
    for name, value in (changes or {}).items():
        model.parameter(name)
        scalar = isinstance(value, numbers.Real | Array) and getattr(value, "ndim", 0) == 0
        if is_known(value) and not (scalar and math.isfinite(value)):
            raise JaxdsgeError(f"The new value of {name} must be a finite number, not {value!r}.")
    return dict(changes or {})


@step()
def changed_vector(model: Model, other: Model, vector: Array, changes: dict[str, Any]) -> Array:
    return other.to_vector({**model.from_vector(vector), **changes})


@functools.lru_cache(maxsize=32)
def unconstrained(model: Model, names: tuple[str, ...]) -> Model:
    """`model` with these parameters free to take any value."""
    free = {"prior": None, "bounds": (-math.inf, math.inf), "fixed": False}
    return model.with_parameters(dict.fromkeys(names, free)) if names else model
