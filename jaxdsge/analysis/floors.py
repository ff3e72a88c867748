"""Which floor under the policy rate a result has, and words for when it cannot be held."""

import math
from typing import TypeAlias

import numpy as np

from jaxdsge.arrays import is_known
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model, PolicyRate
from jaxdsge.model.lower_bound import NAME, chosen_policy
from jaxdsge.status import Status

# None for the one that the model declares, if it does.
FloorChoice: TypeAlias = bool | float | PolicyRate | None
WITHOUT = "floor=False (--no-floor)"


def chosen_floor(model: Model, floor: FloorChoice) -> PolicyRate | None:
    if isinstance(floor, np.bool_):
        floor = bool(floor)
    is_constraint = any(constraint.name == NAME for constraint in model.constraints)
    if floor is None:
        is_declared = model.policy_rate is not None and model.policy_rate.floor > -math.inf
        return model.policy_rate if is_declared and not is_constraint else None
    if floor is False and is_constraint:
        raise JaxdsgeError(
            f"The floor of {model.name} is one of its constraints, so {WITHOUT} cannot drop it. Use "
            "model.without_constraints."
        )
    if floor is False:
        return None
    return chosen_policy(model, floor)


def require_above(rate: PolicyRate, path: np.ndarray, dates: pd.Index) -> None:
    """`path` is a condition on the rate, or the upper end of its range."""
    if np.any(path < rate.floor):
        row = np.argmax(path < rate.floor)
        raise JaxdsgeError(
            f"The condition {rate.observable} = {path[row]:g} in {dates[row]} cannot be met: it is below the "
            f"floor of {rate.floor:g}. Raise it, lower the floor, or drop that with {WITHOUT}."
        )


def floor_after_data(sample: Sample, rate: PolicyRate | None) -> Floor | None:
    """In the periods of the horizon in which the rate has no condition."""
    past, conditions = sample.past, sample.conditions
    applies = np.arange(sample.periods) >= past
    if rate is not None and conditions is not None and rate.observable in conditions.paths:
        if is_known(path := conditions.paths[rate.observable]):
            require_above(rate, path, sample.dates[past:])
        applies[past:] = ~conditions.given[rate.observable]
    return Floor.of(sample.model, rate, applies) if sample.periods > past else None


def floor_fault(
    rate: PolicyRate | None, status: int, date: object, is_conditioned: bool = False
) -> str | None:
    if rate is None or status != Status.UNHELD_FLOOR:
        return None
    why = (
        f"no values of {rate.shock} hold it and meet the conditions too. Change the conditions, let other "
        "shocks meet them"
        if is_conditioned
        else f"{rate.shock} does not move it on impact. Name the policy shock in a PolicyRate, add that "
        "shock to the rule of any other policy, let agents foresee the floor (foreseen=True, --foreseen)"
    )
    return f"The floor on {rate.observable} cannot be met in {date}: {why}, or drop the floor with {WITHOUT}."
