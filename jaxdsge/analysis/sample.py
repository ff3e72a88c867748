"""Data and dates laid out for the smoother, and what the smoother makes of them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdsge.analysis.motion import Motion, carried_states
from jaxdsge.analysis.series import Shown, population_path
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.filters.smoother import Causes, smooth_causes
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.spec import Data, Model
from jaxdsge.spec.expression import is_known
from jaxdsge.spec.periods import dates_from, frequency_of, to_period
from jaxdsge.status import Status
from jaxdsge.system.layout import minimal_layout, state_names
from jaxdsge.system.likelihood import checked_data
from jaxdsge.system.timeline import Phase, in_use, timeline


class Sample(NamedTuple):
    """`y` (time, column) and the row of a `Motion` for each column; the rest also covers the horizon.

    The columns depend on the motion's `states` alone.
    """

    y: Any
    rows: Any
    states: Any
    phase: Any
    population: Any


class Span(NamedTuple):
    """The periods of the data, and of a horizon after them."""

    data: Data
    dates: pd.Index
    phases: tuple[Phase, ...]
    sample: Sample


def span_of(model: Model, data: Any, horizon: int = 0, population: Any = None) -> Span:
    data = checked_data(model, data)
    used = in_use(model, data.start, len(data))
    rows = np.flatnonzero((used if data.observed is None else used & data.observed).any(axis=0))
    if not len(rows):
        raise DataError("The data hold no value that the model reads. Check the columns and dates.")
    numbers: Any = np if is_known(data.values) else jnp
    y = numbers.where(used, numbers.asarray(data.values), np.nan)[:, rows]
    dates = dates_from(data.start, len(data) + horizon)
    phases, phase = timeline(model, data.start, len(dates))
    states = _observed_states(model, phases, tuple(model.observables[row] for row in rows))
    growth = population_path(population, dates, model.presample)
    return Span(data, dates, phases, Sample(y, rows, states, phase, growth))


def _observed_states(model: Model, phases: tuple[Phase, ...], series: tuple[str, ...]) -> np.ndarray:
    layout, names = minimal_layout(model, series), state_names(model)
    needed = {layout.states[i] for i in layout.filtered}
    return np.flatnonzero(
        [names[i] in needed or phases[0].wide or not needed for i in carried_states(model, phases)]
    )


def row_at(model: Model, dates: pd.Index, date: Any, what: str) -> int:
    """The position of `date` among `dates`; without dates it is a row number from 0."""
    label = to_period(date, frequency_of(dates[0])) if isinstance(dates, pd.PeriodIndex) else date
    if isinstance(label, str) and label.isdecimal():
        label = int(label)
    if label not in dates:
        raise JaxdsgeError(f"{what} is {date}, which is not from {dates[0]} to {dates[-1]}.")
    return dates.tolist().index(label)


def start_status(motion: Motion, sample: Sample) -> Array:
    """Observables with a unit root have no distribution to start from."""
    observable = sample.rows < motion.law.error_cov.shape[1]
    stationary = ~jnp.any(motion.integrated[sample.rows] & observable)
    return first_failure(motion.status, status_unless(stationary, Status.UNIT_ROOT))


def smoothed(motion: Motion, sample: Sample, key: Array | None) -> tuple[Causes, Array, Array]:
    """The causes, with zero shocks past `sample.y`; the status; and the first singular row."""
    known = len(sample.y)
    causes, row = smooth_causes(motion.of(sample.rows), sample.phase[:known], sample.y, sample.states, key)
    shocks = jnp.pad(causes.shocks, ((0, len(sample.phase) - known), (0, 0)))
    status = first_failure(start_status(motion, sample), status_unless(row < 0, Status.SINGULAR_FORECAST))
    return Causes(causes.initial, shocks), status, row


def shown_data(shown: Shown, sample: Sample, periods: int) -> Array:
    """The first `periods` rows of the data under the series shown; NaN elsewhere, and after them."""
    matches = sample.rows == shown.rows[:, None]
    values = jnp.where(matches.any(axis=1), sample.y[:periods, matches.argmax(axis=1)], jnp.nan)
    return jnp.pad(values, ((0, len(sample.phase) - periods), (0, 0)), constant_values=jnp.nan)


def filled(values: Array, fitted: Array) -> Array:
    return jnp.where(jnp.isnan(values), fitted, values)
