"""What agents know of the periods to come: another policy, or other values of the parameters."""

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, is_known, step
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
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


def future_under(
    sample: Sample,
    dates: pd.Index,
    policy: Policy | None = None,
    replacement: Replacement | None = None,
    periods: int = 0,
) -> Callable[[Array], Future]:
    """Over these first dates after the sample's data. Agents look ahead by at least `periods`."""
    model, (phases, kinds, by_period) = sample.model, sample.timeline
    numbers = (by_period if kinds is None else kinds.phase[by_period])[sample.past :][: len(dates)]
    chains = [(phases[number].regime, *phases[number].foreseen) for number in numbers]
    periods = max(periods, *(row + len(chain) for row, chain in enumerate(chains)))
    timing = _timing(model, policy, dates, periods)
    courses, outlook = _courses(chains, len(timing.in_force))
    timing, regimes = dataclasses.replace(timing, outlook=outlook), sorted({*itertools.chain(*courses)})
    if policy and policy.periods is None and _is_doubted(policy):
        require_combinable(model, DOUBTED_POLICY)
    changes = checked_changes(model, policy.parameters) if policy else {}
    last = int(np.max(np.flatnonzero(timing.in_force), initial=0))
    course = courses[int(outlook[last])]
    require_in_force(model, changes, course[min(last, len(course) - 1)])
    for row in np.flatnonzero(np.diff(timing.in_force[: len(dates)], prepend=False)).tolist():
        require_unbroken_aggregates(model, changes, dates, row)
    changed = unconstrained(model, tuple(sorted(name for name in changes if model.parameter(name).fixed)))
    series, layout = model.observables + model.pseudo_observables, full_layout(model)

    def future(vector: Array) -> Future:
        vector, other = free_part(model, vector), None
        if policy:
            assert replacement is not None
            new = changed_vector(model, changed, vector, changes)
            other = {
                own: policy_coefficients(model, changed, replacement, own, vector, new) for own in regimes
            }
        found = evaluated(model, vector, series, regimes_of(phases))
        return future_of(layout, found, phases, courses, other, timing)

    return future


def _courses(chains: list[tuple[int, ...]], periods: int) -> tuple[tuple[tuple[int, ...], ...], np.ndarray]:
    """The courses of the regimes that agents expect, one after another; and which they do in each period.

    A chain has the regimes from its period on, of which the last one stays. A course that never changes has
    one period.
    """
    news = [0, *(t for t in range(1, len(chains)) if chains[t] != (chains[t - 1][1:] or chains[t - 1]))]
    courses = tuple(
        tuple(np.pad(chain, (t, periods - t - len(chain)), "edge").tolist())
        if len(chain := chains[t]) > 1
        else chain
        for t in news
    )
    return courses, np.searchsorted(news, np.arange(periods), side="right") - 1


def _is_doubted(policy: Policy) -> bool:
    return not (is_known(policy.credibility) and policy.credibility == 1)


def _timing(model: Model, policy: Policy | None, dates: pd.Index, periods: int) -> Timing:
    """With one outlook throughout."""
    if not policy:
        return Timing(np.zeros(periods, bool), np.ones(periods, bool), np.zeros(periods, int), 1.0, False)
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
    return Timing(
        in_force, rows >= known, 0 * rows, policy.credibility * 1.0, policy.periods is None, doubted
    )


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
