"""Data and dates laid out for the smoother, and what the smoother makes of them."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.series import Names, Population, SeriesRows, chosen_names, population_path
from jaxdsge.arrays import Array, is_known, step, tree, xp
from jaxdsge.dynamics.density import checked_data
from jaxdsge.errors import DataError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.filters.smoother import smooth_disturbances
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Model
from jaxdsge.model.periods import Date, dates_from
from jaxdsge.status import Status
from jaxdsge.system.full_system import needed_states, system_over, trend_before
from jaxdsge.system.given import row_among
from jaxdsge.system.layout import full_layout
from jaxdsge.system.regime_tables import regime_failure, regime_filter
from jaxdsge.system.scaling import Timeline, scaled_timeline
from jaxdsge.system.timeline import in_use


class Observations(NamedTuple):
    """`y` (time, column), and for each column its series in `full_system`; the rest also covers the horizon.

    The columns depend on that system's `states` alone.
    """

    y: Array
    rows: Indices
    states: Indices
    phase: Indices
    population: Array | np.ndarray
    regime_filter: RegimeFilter | None = None  # under constraints


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class DataLevel:
    """The means that were taken out of the data, and what says where their trend starts."""

    means: Array | None
    first_row: int
    demeaned: bool = dataclasses.field(metadata={"static": True})


class SamplePeriod(NamedTuple):
    """The periods of the data, and of a horizon after them."""

    data: Data
    dates: pd.Index
    timeline: Timeline
    observations: Observations
    level: DataLevel

    def system(self, model: Model, vector: Array, key: Array | None = None) -> LinearSystem:
        """`system_over` these periods, with the data's means and trends; failed if the data have no start."""
        return self.for_data(system_over(model, vector, self.timeline, key))

    def for_data(self, system: LinearSystem) -> LinearSystem:
        """`system`, from a `system_over` these periods that is at hand."""
        return _for_data(system, self.level, self.observations)

    def columns_of(self, model: Model, series: Names, lack: str) -> tuple[tuple[str, ...], np.ndarray]:
        """These observables, by default all with data, and their columns. `lack` words one without data."""
        read = [model.observables[row] for row in self.observations.rows]
        names = chosen_names("observable", read if series is None else series, model.observables)
        for name in (name for name in names if name not in read):
            raise DataError(f"The data have no value of {name}{lack}. Leave it out of series.")
        return names, np.array([read.index(name) for name in names])

    def regime_fault(self, model: Model, status: int, row: int) -> str | None:
        return regime_failure(model, status, self.dates[row])


@step()
def _for_data(system: LinearSystem, level: DataLevel, observations: Observations) -> LinearSystem:
    observed, choice = (
        system.on_series(observations.rows).on_states(observations.states),
        observations.regime_filter,
    )
    observed = observed if choice and choice.partners is not None else observed.requiring_a_start()
    return at_level_of(system.replace(status=observed.status), system, level, observations)


@step()
def at_level_of(
    system: LinearSystem, fitted: LinearSystem, level: DataLevel, observations: Observations
) -> LinearSystem:
    """`system` with the means that were taken out of the data, and with the earlier trend of `fitted`."""
    phase = observations.phase[: len(observations.y)]
    system = system.shifted(trend_before(fitted, phase, level.first_row, level.demeaned))
    return system if level.means is None else system.shifted(level.means)


def sample_period(
    model: Model, data: DataLike, horizon: int = 0, population: Population = None
) -> SamplePeriod:
    data = checked_data(model, data)
    used = in_use(model, data.start, len(data))
    rows = np.flatnonzero((used if data.observed is None else used & data.observed).any(axis=0))
    if not len(rows):
        raise DataError("The data hold no value that the model reads. Check the columns and dates.")
    numbers: Any = np if all(map(is_known, tree.leaves(data))) else xp
    values = numbers.asarray(data.values) + (0.0 if data.means is None else numbers.asarray(data.means))
    dates = dates_from(data.start, len(data) + horizon)
    timeline = scaled_timeline(
        model, data.start, len(dates), data.first_row, each_period=bool(model.path_names)
    )
    series = tuple(model.observables[row] for row in rows)
    states = needed_states(model, full_layout(model), timeline.phases, series)
    growth = population_path(population, dates, model.presample)
    y = numbers.where(used, values, np.nan)[:, rows]
    level = DataLevel(data.means, data.first_row, model.file_options.demean)
    choice = regime_filter(model, series, timeline.phases, data, len(dates)) if model.constraints else None
    observations = Observations(y, rows, states, timeline.by_period, growth, choice)
    return SamplePeriod(data, dates, timeline, observations, level)


def row_at(model: Model, dates: pd.Index, date: Date, what: str) -> int:
    """The position of `date` among `dates`; without dates it is a row number from 0."""
    return row_among(dates, date, what)


def smoothed(
    system: LinearSystem, observations: Observations, key: Array | None, values: Array | None = None
) -> tuple[Disturbances, Array, Array]:
    """The disturbances, with zero shocks past `observations.y`; the status; and the first singular row.

    `values` replace the numbers in the observed cells.
    """
    known = len(observations.y)
    disturbances, row = smooth_disturbances(
        system.on_series(observations.rows),
        observations.phase[:known],
        observations.y,
        observations.states,
        key,
        values,
    )
    shocks = xp.pad(disturbances.shocks, ((0, len(observations.phase) - known), (0, 0)))
    status = first_failure(system.status, status_unless(row < 0, Status.SINGULAR_FORECAST))
    return Disturbances(disturbances.initial, shocks), status, row


def filter_scratch(observations: Observations) -> int:
    """How many numbers `filter_steps` keeps."""
    return 2 * len(observations.y) * (len(observations.rows) + len(observations.states)) ** 2


def shown_data(shown: SeriesRows, observations: Observations, periods: int) -> Array:
    """The first `periods` rows of the data under the series shown; NaN elsewhere, and after them."""
    matches = observations.rows == shown.rows[:, None]
    values = xp.where(matches.any(axis=1), observations.y[:periods, matches.argmax(axis=1)], xp.nan)
    return xp.pad(values, ((0, len(observations.phase) - periods), (0, 0)), constant_values=xp.nan)


def filled(values: Array, fitted: Array) -> Array:
    return xp.where(xp.isnan(values), fitted, values)
