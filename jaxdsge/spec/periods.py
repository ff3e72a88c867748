"""Dates of quarterly, monthly and annual models."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxdsge.errors import JaxdsgeError

Frequency = Literal["quarterly", "monthly", "annual"]
PANDAS_FREQUENCY = {"quarterly": "Q", "monthly": "M", "annual": "Y"}
PERIODS_PER_YEAR = {"quarterly": 4, "monthly": 12, "annual": 1}
_EXAMPLES = {"quarterly": "1965Q1", "monthly": "1965-01", "annual": "1965"}


def to_period(date: Any, frequency: str = "quarterly") -> pd.Period:
    """The period that holds `date`."""
    try:
        period = pd.Period(date if isinstance(date, pd.Period) else str(date), PANDAS_FREQUENCY[frequency])
    except ValueError:
        period = None
    if not isinstance(period, pd.Period):
        raise JaxdsgeError(f"{date!r} is not a {frequency} date. Write it like {_EXAMPLES[frequency]!r}.")
    return period


def dates_from(start: pd.Period | None, periods: int) -> pd.Index:
    if start is None:
        return pd.RangeIndex(periods, name="time")
    return pd.period_range(start, periods=periods, name="date")


def spans(dates: pd.PeriodIndex) -> str:
    """Ascending dates as text, with consecutive ones joined: "2001Q1 to 2001Q3, 2004Q2"."""
    runs = np.split(np.arange(len(dates)), np.flatnonzero(np.diff(dates.asi8) > 1) + 1)
    shown = [f"{dates[run[0]]} to {dates[run[-1]]}" if len(run) > 1 else str(dates[run[0]]) for run in runs]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")
