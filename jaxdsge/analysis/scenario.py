"""Conditions on future paths, as rows added to the data."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxdsge.analysis.series import all_series, chosen_names
from jaxdsge.arrays import Array, is_known, step, tree, xp
from jaxdsge.dynamics.sample import Observations, SamplePeriod
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.status import Status
from jaxdsge.system.full_system import carried_states
from jaxdsge.system.given import as_pandas, in_order
from jaxdsge.system.layout import full_layout
from jaxdsge.system.regime_tables import regime_filter

# By series: values from the first forecast period on (NaN or None leaves one free), or values by date.
Conditions: TypeAlias = Mapping[str, Any] | pd.DataFrame | None


class Scenario(NamedTuple):
    """`paths` holds each conditioned series over the whole horizon, and `given` says where it has a value."""

    period: SamplePeriod
    paths: dict[str, Any]
    given: dict[str, np.ndarray]
    exact: bool
    observations: Observations  # the data, and after them the conditions

    def system(self, model: Model, vector: Array, key: Array | None = None) -> LinearSystem:
        system = self.period.system(model, vector, key)
        return _with_exact_phases(system) if self.exact else system

    @property
    def phase_count(self) -> int:
        return self.period.timeline.phase_count * (1 + self.exact)

    def fault(self, status: int, row: int) -> str | None:
        ahead = row - len(self.period.data)
        if status != Status.SINGULAR_FORECAST or ahead < 0:
            return None
        names = ", ".join(name for name, given in self.given.items() if given[ahead])
        return (
            f"The conditions on {names} in {self.period.dates[row]} cannot be met: the model's shocks cannot "
            "move these series freely then, given the past and each other. Drop one of the conditions, or "
            "let observables miss theirs by their measurement errors, with exact=False."
        )


@step()
def _with_exact_phases(system: LinearSystem) -> LinearSystem:
    return system.followed_by(system.replace(error_cov=xp.zeros_like(system.error_cov)))


def checked_conditions(conditions: Conditions) -> Conditions:
    """None if there are none."""
    if not isinstance(conditions := as_pandas(conditions), Mapping | pd.DataFrame | None):
        raise JaxdsgeError("conditions is a dict such as {'obs_nominalrate': [0.5, 0.5]}, or a DataFrame.")
    return None if conditions is None or not len(conditions.keys()) else conditions


def conditioned(model: Model, period: SamplePeriod, conditions: Conditions, exact: bool) -> Scenario:
    if (conditions := checked_conditions(conditions)) is None:
        return Scenario(period, {}, {}, False, period.observations)
    known, past, observations = all_series(model), len(period.data), period.observations
    paths, given = {}, {}
    for name in chosen_names("series", list(conditions.keys()), known):
        paths[name], given[name] = path_of(model, name, conditions[name], period.dates[past:])
    ahead = int(np.max(np.flatnonzero(np.any(list(given.values()), axis=0)), initial=-1)) + 1
    rows = list(dict.fromkeys([*observations.rows.tolist(), *map(known.index, paths)]))
    by_row, unknown = {known.index(name): path for name, path in paths.items()}, np.full(ahead, np.nan)
    earlier = xp.pad(
        observations.y, ((0, 0), (0, len(rows) - len(observations.rows))), constant_values=np.nan
    )
    y = xp.concatenate([earlier, xp.column_stack([by_row.get(row, unknown)[:ahead] for row in rows])])
    phase = observations.phase + period.timeline.phase_count * exact * (
        np.arange(len(observations.phase)) >= past
    )
    states = np.arange(len(carried_states(full_layout(model), period.timeline.phases)))
    observations = observations._replace(y=y, rows=np.array(rows), states=states, phase=phase)
    if model.constraints:
        names, timeline = tuple(known[row] for row in rows), period.timeline
        choice = regime_filter(model, names, timeline.phases, period.data, len(period.dates))
        observations = observations._replace(regime_filter=choice)
    return Scenario(period, paths, given, exact, observations)


def path_of(model: Model, name: str, values: Any, dates: pd.Index) -> tuple[Any, np.ndarray]:
    if not len(dates):
        raise JaxdsgeError(f"The condition on {name} needs a horizon that covers it.")
    values = in_order(name, values, dates, np.nan)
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
