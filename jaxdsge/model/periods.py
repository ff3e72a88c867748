"""Dates of quarterly, monthly and annual models."""

import datetime
import re
from typing import Literal

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_pandas import pd

Frequency = Literal["quarterly", "monthly", "annual"]
Date = str | int | pd.Period | datetime.date
PANDAS_FREQUENCY = {"quarterly": "Q", "monthly": "M", "annual": "Y"}
PERIODS_PER_YEAR = {"quarterly": 4, "monthly": 12, "annual": 1}
_EXAMPLES = {"quarterly": "1965Q1", "monthly": "1965-01", "annual": "1965"}


def frequency_of(date: object) -> Frequency:
    """That of a period, or of a date as it is written: 1990-03 and 1990M3 are months, and 1990Y is a year."""
    if isinstance(date, pd.Period):
        unit = date.freqstr[0]
    else:
        written = re.fullmatch(r"\d{4}(?:([-m]\d\d?)|[ya]1?)", str(date).strip().lower())
        unit = "Q" if not written else "M" if written[1] else "Y"
    return "monthly" if unit == "M" else "annual" if unit == "Y" else "quarterly"


def to_period(date: object, frequency: str | None = "quarterly") -> pd.Period:
    """The period that holds `date`; without a frequency, at the one that the date is written in."""
    frequency = frequency or frequency_of(date)
    text = re.sub(
        r"(?i)^(\d{4})(?:m(\d\d?)|[ya]1?)$", lambda m: f"{m[1]}-{m[2] or 1:0>2}", str(date)
    )  # Dynare's
    try:
        period = pd.Period(date if isinstance(date, pd.Period) else text, PANDAS_FREQUENCY[frequency])
    except ValueError:
        period = None
    if not isinstance(period, pd.Period):
        raise JaxdsgeError(f"{date!r} is not a {frequency} date. Write it like {_EXAMPLES[frequency]!r}.")
    return period


def dates_from(start: pd.Period | None, periods: int) -> pd.Index:
    if start is None:
        return pd.RangeIndex(periods, name="time")
    return pd.period_range(start, periods=periods, name="date")


def ends_a_span(dates: pd.Index, span: int) -> np.ndarray:
    """Which periods are the last of a quarter or year of `span` periods. Undated rows begin with a year."""
    return ((dates.asi8 if isinstance(dates, pd.PeriodIndex) else np.asarray(dates)) + 1) % span == 0


def spans(dates: pd.PeriodIndex) -> str:
    """Ascending dates as text, with consecutive ones joined: "2001Q1 to 2001Q3, 2004Q2"."""
    runs = np.split(np.arange(len(dates)), np.flatnonzero(np.diff(dates.asi8) > 1) + 1)
    shown = [f"{dates[run[0]]} to {dates[run[-1]]}" if len(run) > 1 else str(dates[run[0]]) for run in runs]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")
