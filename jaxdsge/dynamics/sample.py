"""The periods over which a model runs, and all that is known of them. Likelihoods and results share it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, is_known, tree, xp
from jaxdsge.errors import DataError
from jaxdsge.filters.linear_system import Indices
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Model
from jaxdsge.model.filtering import is_inverted
from jaxdsge.model.lower_bound import for_means_of
from jaxdsge.model.periods import dates_from
from jaxdsge.system.full_system import carried_states, needed_states
from jaxdsge.system.given import Initial
from jaxdsge.system.layout import full_layout
from jaxdsge.system.scaling import Timeline, normal_times, scaled_timeline
from jaxdsge.system.timeline import Phase, in_use


def all_series(model: Model) -> tuple[str, ...]:
    """The name of each row of a `Dynamics`. An observable may have the name of a variable."""
    return model.observables + model.pseudo_observables + model.variables


class Observations(NamedTuple):
    """`y` (time, column) is NaN where nothing is known. Its columns are these `rows` of `all_series`.

    They depend on these `states` alone, among those that are carried from one period to the next.
    """

    y: Array
    rows: Indices
    states: Indices


class ConditionPaths(NamedTuple):
    """By series, its path over the horizon and where that has a value. They count as further data."""

    paths: Mapping[str, Any]
    given: Mapping[str, np.ndarray]
    exact: bool  # whether they hold without measurement error


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """The periods of any data, and of a horizon after them. Nothing in it depends on the parameters."""

    model: Model
    timeline: Timeline
    start: pd.Period | None = None
    data: Data | None = None
    conditions: ConditionPaths | None = None
    known_shocks: EitherArray | None = None  # (period, shock): foreseen from the horizon's first period on
    initial: Initial = None  # without data: the variables before the first period
    initial_deviations: bool = False  # whether those are not levels
    deviations: bool = False  # whether the variables' paths and conditions are not levels
    slack_history: bool = False  # whether the model's last constraint holds only after the data
    is_filtered: bool = True  # if not, the data only set dates and levels, and need no start

    @classmethod
    def of(
        cls,
        model: Model,
        data: DataLike,
        horizon: int = 0,
        *,
        each_period: bool | None = None,
        as_known: bool = False,
    ) -> "Sample":
        """`each_period` may be a phase of its own, as under inversion and by default under random scales.

        With `as_known`, the horizon holds only what was foreseen in the data's last period.
        """
        data = model.checked_data(data)
        each_period = model.has_latent_scales if each_period is None else each_period
        timeline = scaled_timeline(
            model,
            data.start,
            len(data) + horizon,
            data.first_row,
            each_period=each_period or is_inverted(model),
            is_sample=not as_known,
            known=len(data) if as_known else None,
        )
        sample = cls(for_means_of(model, data), timeline, data.start, data)
        if not len(sample.rows):
            raise DataError(
                "Every cell of the data that the model reads is missing. Check the columns and dates."
            )
        return sample

    @classmethod
    def without_data(cls, model: Model, periods: int, start: pd.Period | None = None) -> "Sample":
        """Without a `start`, the last regime holds throughout."""
        if start is None:
            return cls(model, normal_times(model, periods))
        timeline = scaled_timeline(
            model, start, periods, each_period=model.has_latent_scales, is_sample=False
        )
        # A wide or diffuse start states ignorance, not a distribution that data come from.
        phases = tuple(phase._replace(start="stationary") for phase in timeline.phases)
        return cls(model, timeline._replace(phases=phases), start)

    @classmethod
    def in_phase(cls, model: Model, phase: Phase, periods: int = 1) -> "Sample":
        """One phase throughout, with nothing scaled."""
        return cls(model, Timeline((phase,), None, np.zeros(periods, int)))

    def replace(self, **changes: Any) -> "Sample":
        return dataclasses.replace(self, **changes)

    @property
    def periods(self) -> int:
        return len(self.timeline.by_period)

    @property
    def past(self) -> int:
        """How many periods have data."""
        return len(self.data or ())

    @functools.cached_property
    def dates(self) -> pd.Index:
        return dates_from(self.start, self.periods)

    @functools.cached_property
    def observed(self) -> np.ndarray:
        """(time, observable): the cells of the data that have a value and that the model reads."""
        assert self.data is not None
        used = in_use(self.model, self.start, self.past)
        return used if self.data.observed is None else used & self.data.observed

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """The observables that are read."""
        assert self.data is not None
        return np.flatnonzero(self.data._room[1] if self.data._room else self.observed.any(axis=0))

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(self.model.observables[row] for row in self.rows)

    def values(self, with_means: bool = False) -> EitherArray:
        """(time, row): the data that are read, `with_means` that were taken out of them."""
        assert self.data is not None
        numbers: Any = np if all(map(is_known, tree.leaves(self.data))) else xp
        values = numbers.asarray(self.data.values)
        if with_means and self.data.means is not None:
            values = values + numbers.asarray(self.data.means)
        return numbers.where(self.observed, values, np.nan)[:, self.rows]

    @functools.cached_property
    def states(self) -> np.ndarray:
        """Among the carried states of the whole model, those on which the data depend."""
        return needed_states(self.history_model, full_layout(self.model), self.timeline.phases, self.series)

    @property
    def filter_numbers(self) -> int:
        """How many numbers a Kalman filter keeps that remembers every period."""
        return 2 * self.past * (len(self.rows) + len(self.states)) ** 2

    @functools.cached_property
    def history_model(self) -> Model:
        if not self.slack_history:
            return self.model
        own = self.model.constraints[:-1]
        return self.model.replace(constraints=own) if own else self.model.without_constraints

    def observations(self) -> Observations | None:
        """The data, and after them any conditions."""
        if self.data is None:
            return None
        y: Any = self.values(with_means=True)
        if self.conditions is None:
            return Observations(y, self.rows, self.states)
        known, ahead = all_series(self.model), self.conditioned - self.past
        by_row = {known.index(name): path for name, path in self.conditions.paths.items()}
        rows, free = list(dict.fromkeys([*self.rows.tolist(), *by_row])), np.full(ahead, np.nan)
        earlier = xp.pad(y, ((0, 0), (0, len(rows) - len(self.rows))), constant_values=np.nan)
        later = xp.column_stack([by_row.get(row, free)[:ahead] for row in rows])
        states = np.arange(len(carried_states(full_layout(self.model), self.timeline.phases)))
        return Observations(xp.concatenate([earlier, later]), np.array(rows), states)

    @property
    def conditioned(self) -> int:
        """How many periods there are up to the last with data or a condition."""
        given = [] if self.conditions is None else list(self.conditions.given.values())
        return self.past + int(np.max(np.flatnonzero(np.any(given, axis=0)), initial=-1)) + 1

    def name_of(self, row: int) -> str:
        """A period, as a message names it."""
        return f"period {row + 1}" if self.start is None and self.data is None else str(self.dates[row])
