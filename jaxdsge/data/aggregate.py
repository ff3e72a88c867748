"""Raw series at any frequency as averages over the model's periods."""

import datetime
import os
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdsge.data.table import Table
from jaxdsge.errors import DataError, JaxdsgeWarning
from jaxdsge.model.periods import PANDAS_FREQUENCY, PERIODS_PER_YEAR, spans

Source = str | os.PathLike[str] | pd.DataFrame | pd.Series  # of dated levels
_LONGEST_CLOSURE = 4  # days from a period's edge to the nearest trading day


def _months_apart(dates: pd.PeriodIndex) -> int:
    """The usual distance between observations; 0 for weeks and days."""
    return int(np.median(np.diff(np.sort(dates.asfreq("M").asi8)))) if len(dates) > 1 else 0


def read_levels(
    table: Table, names: Sequence[str], frequency: str, decimal: str | None = None
) -> pd.DataFrame:
    """Dated columns with a row for each of the model's periods, averaged if the rows are closer."""
    columns = table.read(names, frequency, decimal)
    if columns.dates is None:
        raise DataError(f"{table.origin} has no dates. Add a column named date.")
    days = pd.PeriodIndex([date.asfreq("D") for date in columns.dates])
    if len(days) < 2 or _months_apart(days) >= 12 // PERIODS_PER_YEAR[frequency]:
        return columns.to_frame(frequency)
    if bad_rows := np.flatnonzero(days.duplicated()).tolist():
        raise DataError(
            f"{columns.date_place(bad_rows[0])}: {columns.dates[bad_rows[0]]} appears twice. Remove one row."
        )
    series = {name: pd.Series(values, days, name=name) for name, values in columns.values.items()}
    return pd.DataFrame({name: average(values, frequency) for name, values in series.items()})


def average(series: pd.Series, frequency: str, today: datetime.date | None = None) -> pd.Series:
    """The mean of each period's observations, which are indexed by day.

    A first or last period that they do not cover is missing, as is one not over by `today`. So is a period
    in between that lacks a month, but a monthly series' single missing month is interpolated, with a notice.
    """
    code, length = PANDAS_FREQUENCY[frequency], 12 // PERIODS_PER_YEAR[frequency]
    known = series.dropna().sort_index()
    if known.empty:
        return pd.Series(index=pd.PeriodIndex([], freq=code), dtype=float, name=series.name)
    days = known.index
    step = _months_apart(days if len(days) > 2 else series.index)
    if step > length:
        raise DataError(
            f"{series.name} has a value every {step} months, too seldom for a {frequency} model. Use "
            f"another series, or give {frequency} values in a file."
        )
    if step == 1 and length > 1:
        days = (known := _without_single_gaps(known)).index
    periods = days.asfreq(code)
    span = pd.period_range(periods[0], periods[-1])
    means = known.groupby(periods).mean().reindex(span)
    months = pd.Series(days.asfreq("M").asi8).groupby(periods).nunique().reindex(span, fill_value=0)
    uncovered = months.to_numpy() < length // max(step, 1)
    if not step and len(days) > 1:
        slack = max(np.median(np.diff(days.asi8)) - 1, _LONGEST_CLOSURE)
        uncovered[0] |= days[0].ordinal - span[0].asfreq("D", "start").ordinal > slack
        uncovered[-1] |= span[-1].asfreq("D").ordinal - days[-1].ordinal > slack
    if today is not None:
        uncovered |= span >= pd.Period(today, code)
    return means.mask(uncovered)


def _without_single_gaps(known: pd.Series) -> pd.Series:
    """The mean of the other months would be off by a part of the series' trend."""
    monthly = known.groupby(known.index.asfreq("M")).mean()
    monthly = monthly.reindex(pd.period_range(monthly.index[0], monthly.index[-1]))
    between = ((monthly.shift(1) + monthly.shift(-1)) / 2)[monthly.isna()].dropna()
    if between.empty:
        return known
    message = f"{known.name} lacks {spans(between.index)}, taken as the mean of the months on either side."
    warnings.warn(message, JaxdsgeWarning, stacklevel=3)
    return pd.concat([known, between.set_axis(between.index.asfreq("D", "start"))]).sort_index()
