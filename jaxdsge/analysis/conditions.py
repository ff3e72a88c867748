"""Conditions on future paths, as rows added to the data."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from jaxdsge.analysis.series import chosen_names
from jaxdsge.arrays import is_known, tree, xp
from jaxdsge.dynamics.sample import ConditionPaths, Sample, all_series
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_pandas import pd
from jaxdsge.status import Status
from jaxdsge.system.given import as_pandas, in_order

# By series: values from the first forecast period on (NaN or None leaves one free), or values by date.
Conditions: TypeAlias = Mapping[str, Any] | pd.DataFrame | None


def checked_conditions(conditions: Conditions) -> Conditions:
    """None if there are none."""
    if not isinstance(conditions := as_pandas(conditions), Mapping | pd.DataFrame | None):
        raise JaxdsgeError("conditions is a dict such as {'obs_nominalrate': [0.5, 0.5]}, or a DataFrame.")
    return None if conditions is None or not len(conditions.keys()) else conditions


def conditioned(sample: Sample, conditions: Conditions, exact: bool) -> Sample:
    if (conditions := checked_conditions(conditions)) is None:
        return sample
    paths, given = {}, {}
    for name in chosen_names("series", list(conditions.keys()), all_series(sample.model)):
        paths[name], given[name] = path_of(name, conditions[name], sample.dates[sample.past :])
    return sample.replace(conditions=ConditionPaths(paths, given, exact))


def search_fault(status: int) -> str | None:
    if status != Status.UNSETTLED_SHOCKS:
        return None
    return (
        "No shocks were found that meet the conditions. They may lie beyond all that the model can reach, as "
        "when the shocks would set off a deflationary spiral, or the path may jump over them as a spell "
        "grows. Bring them closer to the free forecast, or let other shocks meet them."
    )


def condition_fault(sample: Sample, status: int, row: int) -> str | None:
    if status != Status.SINGULAR_FORECAST or sample.conditions is None or row < sample.past:
        return search_fault(status)
    names = ", ".join(name for name, given in sample.conditions.given.items() if given[row - sample.past])
    return (
        f"The conditions on {names} in {sample.dates[row]} cannot be met: the model's shocks cannot "
        "move these series freely then, given the past and each other. Drop one of the conditions, or "
        "let observables miss theirs by their measurement errors, with exact=False."
    )


def path_of(name: str, values: Any, dates: pd.Index) -> tuple[Any, np.ndarray]:
    if not len(dates):
        raise JaxdsgeError(f"The condition on {name} needs a horizon that covers it.")
    values = in_order(name, values, dates, np.nan)
    if isinstance(values, list | tuple):
        values = [np.nan if value is None else value for value in values]
    concrete = all(map(is_known, tree.leaves(values)))
    try:
        path = (
            np.atleast_1d(np.asarray(values, float)) if concrete else xp.atleast_1d(xp.array(values, float))
        )
    except (TypeError, ValueError):
        path = np.zeros((0, 0))
    if path.ndim != 1 or (concrete and np.isinf(path).any()):
        raise JaxdsgeError(
            f"The condition on {name} must be finite numbers, one a period; NaN leaves one free."
        )
    if len(path) > len(dates):
        raise JaxdsgeError(
            f"The condition on {name} covers {len(path)} periods, but the horizon is {len(dates)}. Raise it."
        )
    rest = 0, len(dates) - len(path)
    if concrete:
        return np.pad(path, rest, constant_values=np.nan), np.pad(~np.isnan(path), rest)
    listed = values if isinstance(values, list | tuple) else [0.0] * len(path)
    given = [not (is_known(value) and np.isnan(value)) for value in listed]
    return xp.pad(path, rest, constant_values=np.nan), np.pad(given, rest)
