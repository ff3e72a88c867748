"""Series from several sources, or of several frequencies, as one table in the model's periods."""

import os
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from jaxdsge.data.grid import Grid
from jaxdsge.data.table import Table
from jaxdsge.errors import DataError
from jaxdsge.model import Data
from jaxdsge.model.periods import PANDAS_FREQUENCY, PERIODS_PER_YEAR, frequency_of


def is_several(source: object) -> bool:
    """Whether this is a list of files or tables, and not the rows of an array."""
    kinds = str | os.PathLike | pd.DataFrame | Data
    return (
        isinstance(source, list | tuple)
        and bool(source)
        and all(isinstance(each, kinds) or _is_dated_series(each) for each in source)
    )


def _is_dated_series(source: object) -> bool:
    return isinstance(source, pd.Series) and isinstance(source.index, pd.PeriodIndex | pd.DatetimeIndex)


def sources_of(source: object, is_mixed: bool) -> list[object]:
    if is_mixed and isinstance(source, Mapping) and source and all(map(_is_dated_series, source.values())):
        return [series.rename(name) for name, series in source.items()]
    return list(source) if isinstance(source, list | tuple) and is_several(source) else [source]


def joined_columns(
    sources: Sequence[object],
    read: Callable[[object, Sequence[str]], Grid],
    lower: Mapping[str, str | None],
    frequency: str | None,
    decimal: str | None,
) -> tuple[pd.DataFrame, list[Grid]]:
    """The columns that `lower` names, with any frequency below the model's; and their grids."""
    frames: list[pd.DataFrame] = []
    names, grids = list(lower), []
    for source in sources:
        held_here = []
        for own in dict.fromkeys(lower.values()):
            group = [name for name in names if lower[name] == own]
            # Each frequency may have a sheet of its own.
            grid = read(source, group if isinstance(source, str | os.PathLike) else names)
            table = Table(grid, group)
            held = [name for name in group if len(sources) == 1 or table.position(name, names) is not None]
            if twice := [name for name in held if any(name in frame for frame in frames)]:
                raise DataError(
                    f"{grid.origin} gives {', '.join(twice)} a second time. Keep each in one file."
                )
            if held:
                stated = None if own else frequency
                frame = table.read(held, stated, decimal).to_frame(stated)
                frames.append(_at_period_ends(frame, grid.origin, own, str(frequency)) if own else frame)
                grids.append(grid)
                held_here += held
        if not held_here:
            raise DataError(f"{grid.origin} has none of the series {', '.join(names)}. Name its columns so.")
    if missing := [name for name in names if not any(name in frame for frame in frames)]:
        raise DataError(
            f"None of the sources has a column {', '.join(missing)}. Add it, or map it with columns."
        )
    return _side_by_side(frames, grids), grids


def _at_period_ends(frame: pd.DataFrame, origin: str, own: str, frequency: str) -> pd.DataFrame:
    """A value may stand in any row of its period. The model sees it in the last."""
    if not isinstance(frame.index, pd.PeriodIndex):
        return frame
    if PERIODS_PER_YEAR[shown := frequency_of(frame.index[0])] < PERIODS_PER_YEAR[own]:
        raise DataError(f"{origin} has {shown} rows, but {frame.columns[0]} is declared {own}. Correct one.")
    by_period = frame.groupby(frame.index.asfreq(PANDAS_FREQUENCY[own]))
    for (period, name), count in by_period.count().stack().items():
        if count > 1:
            raise DataError(
                f"{origin} has {count} values of {name} in {period}, but it is declared {own}. Give one, and "
                "leave the other rows empty."
            )
    values = by_period.first().dropna(how="all")
    return values.set_axis(values.index.asfreq(PANDAS_FREQUENCY[frequency], "end"))


def _side_by_side(frames: Sequence[pd.DataFrame], grids: Sequence[Grid]) -> pd.DataFrame:
    if len({grid.origin for grid in grids}) > 1 or len({str(frame.index.dtype) for frame in frames}) > 1:
        for frame, grid in zip(frames, grids, strict=True):
            if not isinstance(frame.index, pd.PeriodIndex):
                raise DataError(f"{grid.origin} has no dates to join it by. Add a column named date.")
            if frame.index.freq != frames[0].index.freq:
                raise DataError(
                    f"{grid.origin} and {grids[0].origin} differ in frequency. Declare the lower one on its "
                    "series, with Observable(name, frequency=..., aggregation=...)."
                )
    if not isinstance(frames[0].index, pd.PeriodIndex):
        if len(set(map(len, frames))) > 1:
            raise DataError(f"{grids[0].origin} has no dates to join its series by. Add a column named date.")
        return pd.concat(frames, axis=1)
    joined = pd.concat(frames, axis=1)
    return joined.reindex(pd.period_range(joined.index.min(), joined.index.max())) if len(joined) else joined
