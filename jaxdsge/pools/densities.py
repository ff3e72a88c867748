"""Predictive densities in whatever form they come, checked and turned into logs."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdsge.arrays import Array, is_known, stop_gradient, xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError
from jaxdsge.jax_tools import require_float64
from jaxdsge.labelled import warning_of
from jaxdsge.model import Data, DataLike

MAX_PERIODS = 2000
MAX_MODELS = 50
MAX_HORIZON = 10_000


class Densities(NamedTuple):
    """`values` (time, model), levels or logs as given."""

    values: Array
    models: tuple[str, ...]
    dates: pd.Index
    logs: bool
    horizon: int
    warning: str  # that a run behind them has not converged


def checked_densities(densities: DataLike, logs: bool, horizon: int | None = None) -> Densities:
    require_float64()
    values: Any = densities
    models, dates = None, None
    if isinstance(densities, Data):
        values, models, dates = densities.values, densities.observables, densities.dates
    elif isinstance(densities, pd.DataFrame):
        models, dates = tuple(map(str, densities.columns)), densities.index
        horizon = _collected_horizon(densities, logs, horizon)
    if is_known(values):
        try:
            values = np.asarray(values, float)
        except (TypeError, ValueError):
            raise DataError(
                "Densities are a table of numbers with a row for each period and a column for each model. "
                "Put dates in a DataFrame's index, and join models' results with jaxdsge.pools.collect."
            ) from None
    if values.ndim != 2 or not (1 <= len(values) <= MAX_PERIODS and 2 <= values.shape[1] <= MAX_MODELS):
        raise DataError(
            f"The densities have shape {values.shape}. They need a row for each of 1 to {MAX_PERIODS:,} "
            f"periods and a column for each of 2 to {MAX_MODELS} models."
        )
    table = Densities(
        values,
        models or tuple(f"model_{i + 1}" for i in range(values.shape[1])),
        pd.RangeIndex(len(values), name="time") if dates is None else dates,
        bool(logs),
        whole_number("horizon", 1 if horizon is None else horizon, 1, MAX_HORIZON),
        warning_of(densities),
    )
    if len(set(table.models)) < len(table.models):
        raise DataError(f"The models are named {', '.join(table.models)}. Give each a name of its own.")
    _check_dates(table.dates)
    if is_known(values):
        _check_values(table)
    return table


def _collected_horizon(table: pd.DataFrame, logs: bool, horizon: int | None) -> int | None:
    """What `collect` has declared of a table applies."""
    # Attributes outlive np.exp(table), so the sum says whether these are still the logs.
    if not logs and "sum_of_logs" in table.attrs and table.to_numpy().sum() == table.attrs["sum_of_logs"]:
        raise DataError("collect gives log densities. Pass logs=True.")
    if (own := table.attrs.get("horizon")) is None or horizon is None:
        return own if horizon is None else horizon
    if whole_number("horizon", horizon, 1, MAX_HORIZON) < own:
        raise DataError(
            f"These forecasts were made {own} periods ahead, so a horizon of {horizon} would weight them by "
            "outcomes that were not yet known. Leave out horizon."
        )
    return horizon


def _check_dates(dates: pd.Index) -> None:
    if dates.inferred_type == "string":  # as a file's dates are, until they are parsed
        with contextlib.suppress(ValueError):
            dates = pd.PeriodIndex(list(map(pd.Period, dates)))
            dates = dates.to_timestamp() if dates.freqstr == "D" else dates
    if isinstance(dates, pd.PeriodIndex):
        wrong = np.diff(dates.asi8) != 1
    elif isinstance(dates, pd.DatetimeIndex):
        wrong = np.diff(dates.asi8) <= 0
    elif pd.api.types.is_numeric_dtype(dates):
        wrong = np.diff(dates.to_numpy(float)) <= 0
    else:
        return
    if np.any(wrong):
        row = np.argmax(wrong)
        raise DataError(
            f"The densities go from {dates[row]} to {dates[row + 1]}. A pool needs one row for each period, "
            "in order."
        )


def _check_values(table: Densities) -> None:
    def where(row: np.integer) -> str:
        return f"row {row + 1}" if isinstance(table.dates, pd.RangeIndex) else str(table.dates[row])

    values, logs = table.values, table.logs
    faults = (
        (np.isnan(values), "missing", "Keep only the periods that every model forecast."),
        (np.isposinf(values), "infinite", "Look for a forecast with zero variance."),
        (
            (values < 0) & (not logs),
            "negative",
            "If these are log densities, say so with logs=True or --logs.",
        ),
    )
    for found, fault, remedy in faults:
        if found.any():
            row, column = np.argwhere(found)[0]
            raise DataError(f"The density of {table.models[column]} at {where(row)} is {fault}. {remedy}")
    if len(bad_rows := np.flatnonzero(np.all(values == (-np.inf if logs else 0), axis=1))):
        raise DataError(
            f"The densities at {where(bad_rows[0])} are all zero, so every pool scores minus infinity. "
            "If they underflowed, pass log densities instead."
        )


def in_logs(values: Array, logs: bool) -> Array:
    """Log densities; a zero gives -inf and leaves gradients finite."""
    if logs:
        return values
    return xp.where(values == 0, -xp.inf, xp.log(xp.where(values == 0, 1.0, values)))


def scaled(log_densities: Array) -> tuple[Array, Array]:
    """Each row as levels with a largest entry of one, and the log of what it was divided by."""
    peak = stop_gradient(xp.max(log_densities, axis=1))
    return xp.exp(log_densities - peak[:, None]), peak


def log_mixture(weights: Array, log_densities: Array) -> Array:
    """The log of each row's weighted sum, scaled by the best model that has any weight."""
    peak = stop_gradient(xp.max(xp.where(weights > 0, log_densities, -xp.inf), axis=1))
    levels = xp.exp(xp.minimum(log_densities - peak[:, None], 700.0))
    return xp.where(xp.isneginf(peak), peak, peak + xp.log(xp.sum(weights * levels, axis=1)))
