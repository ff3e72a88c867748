"""The population trend behind per-capita series."""

import numpy as np
import pandas as pd

from jaxdsge.data.aggregate import Source, read_levels
from jaxdsge.data.formats import read_grid
from jaxdsge.data.table import Table
from jaxdsge.errors import DataError

# 1600 for quarters, scaled by the fourth power of the frequency (Ravn and Uhlig 2002).
SMOOTHING = {"quarterly": 1600.0, "monthly": 129_600.0, "annual": 6.25}
_USUAL_NAMES = ("CNP16OV", "population", "pop")


def hodrick_prescott(values: np.ndarray, smoothing: float) -> np.ndarray:
    """The trend t that minimises |values - t|^2 + smoothing |second differences of t|^2."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    n = len(values)
    if n < 3:
        return values
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    penalty = smoothing * second.T @ second
    # Solving for the small cycle keeps the digits that the large level would lose.
    return values - spsolve(
        (sparse.eye_array(n) + penalty).tocsc(), smoothing * second.T @ np.diff(values, 2)
    )


def trend(levels: pd.Series, forecast: pd.Series | None, frequency: str) -> pd.Series:
    """The trend of `levels`, continued by `forecast` where they end, over the span that has values."""
    known = levels.dropna()
    if known.empty:
        return levels
    if forecast is not None:
        known = pd.concat([known, forecast.dropna().loc[known.index[-1] + 1 :]])
    span = known.reindex(pd.period_range(known.index[0], known.index[-1]))
    if len(gaps := span.index[span.isna()]):
        raise DataError(
            f"{levels.name} has no value for {gaps[0]}, so it has no trend. Fill the gap; a forecast must "
            "begin no later than the period after the last observation."
        )
    return pd.Series(hodrick_prescott(span.to_numpy(), SMOOTHING[frequency]), span.index, name=levels.name)


def read_population(source: Source, frequency: str, column: str | None = None) -> pd.Series:
    """Population levels: the column of this or a usual name, or the only one beside the dates."""
    names = [column] if column else list(_USUAL_NAMES)
    if isinstance(source, pd.Series):
        source = source.rename(names[0])
    table = Table(read_grid(source, names), names)
    name = next((name for name in names if table.position(name) is not None), None)
    if name is None and not column and len([label for label in table.header[1:] if label]) == 1:
        name = next(label for label in table.header[1:] if label)
    if name is None:
        raise DataError(f"{table.origin} has no column {' or '.join(names)}. Give the population that name.")
    levels = read_levels(table, [name], frequency)[name]
    if not (levels.dropna() > 0).all() or levels.isna().all():
        raise DataError(f"{table.origin}, column {name}: give the population as positive levels, not growth.")
    return levels


def population_growth(
    source: Source, forecast: Source | None = None, *, frequency: str = "quarterly", column: str | None = None
) -> pd.Series:
    """Compute smoothed population growth, which turns growth per head into aggregate growth.

    Args:
        source: dated population levels, as a file, a DataFrame or a Series.
        forecast: later levels, which continue the series before its trend is taken.
        frequency: of the result: "quarterly", "monthly" or "annual".
        column: the name of the population's column, if there are several.

    Returns:
        By period, the change in the log of the population's Hodrick-Prescott trend; NaN in the first.
    """
    ahead = None if forecast is None else read_population(forecast, frequency, column)
    smooth = trend(read_population(source, frequency, column), ahead, frequency)
    return smooth.apply(np.log).diff().rename("population_growth").rename_axis("date")
