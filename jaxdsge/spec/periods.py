"""Dates of quarterly, monthly and annual models."""

from typing import Any, Literal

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
