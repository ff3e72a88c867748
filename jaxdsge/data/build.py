"""Raw levels, from files and FRED, to observables by the model's recipes."""

import datetime
import warnings
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxdsge.data.aggregate import Source, average, read_levels
from jaxdsge.data.formats import DSGE_JL_START, read_grid
from jaxdsge.data.fred import fetch, to_vintage
from jaxdsge.data.load import FROM_FILE, observables_of, recipe_of
from jaxdsge.data.population import read_population, trend
from jaxdsge.data.table import Table
from jaxdsge.errors import DataError, JaxdsgeWarning, ModelError, unknown_name
from jaxdsge.model import Data, Estimable, Observable
from jaxdsge.model.estimable import with_defaults
from jaxdsge.model.periods import Date, spans, to_period
from jaxdsge.progress import working

TREND = ":trend"  # ends the name of an input that stands for its Hodrick-Prescott trend
LEAD_IN = 2  # periods of raw data before the sample, for growth rates
_FROM_DSGE_JL = ("m990", "m1002", "an_schorfheide")


def build_data(
    model: Estimable,
    raw: Source | Sequence[Source] = (),
    start: Date | None = None,
    end: Date | None = None,
    *,
    vintage: str | int | datetime.date | None = None,
    fred: bool | None = None,
    population_forecast: Source | None = None,
    skip: Collection[str] = (),
    **reading: str | None,
) -> Data:
    """Make a model's observables from the published series that their `Observable.inputs` name.

    Args:
        model: one whose `series` have recipes, as the shipped models' do.
        raw: a dated file or DataFrame of such series, or a list of them. Finer rows are averaged.
        start, end: the sample; by default all there is, but DSGE.jl's models begin in 1959Q3.
        vintage: take FRED's series as they stood on this day, which needs FRED_API_KEY.
        fred: whether to fetch what `raw` lacks; by default only with a vintage or without `raw`.
        population_forecast: levels that continue the population before its trend is taken.
        skip: series to do without; what needs them stays missing.
        **reading: `sheet`, `decimal` and `encoding`, as for `load_data`.

    Returns:
        A dated `Data`, in model units.
    """
    model = with_defaults(model)
    frequency = model.frequency
    recipes = [_checked_recipe(model, name) for name in observables_of(model)]
    sources = list(raw) if isinstance(raw, list | tuple) else [raw]
    day = None if vintage is None else to_vintage(vintage)
    if day and fred is False:
        raise DataError("A vintage is taken from FRED, which is switched off. Leave out one or the other.")
    fred = bool(day or not sources) if fred is None else fred
    first, last = (None if date is None else to_period(date, frequency) for date in (start, end))
    if first and last and first > last:
        raise DataError(f"The start, {first}, is after the end, {last}. Swap them.")
    names = list(dict.fromkeys(_published(name) for recipe in recipes for name in recipe.inputs))
    skip = [skip] if isinstance(skip, str) else skip
    if bad_names := sorted(set(skip) - set(names)):
        raise DataError(unknown_name("series to skip", bad_names[0], names))
    forecast = None if population_forecast is None else read_population(population_forecast, frequency)
    levels = _from_files(sources, [name for name in names if name not in skip], frequency, **reading)
    fetched = _to_fetch(recipes, levels, skip, fred)
    with working("asking FRED", len(fetched), "series") as task:
        for name in fetched:
            levels[name] = average(fetch(name, day), frequency, day or datetime.date.today())
            task.advance()

    span = _span(levels, first, last, model)
    table = _raw_table(recipes, levels, span, forecast, frequency)
    frame = pd.DataFrame({recipe.name: _forward(recipe, table) for recipe in recipes}).iloc[LEAD_IN:]
    frame = _trimmed(frame, first, last)
    _give_notice(recipes, levels, frame)
    return Data(frame.to_numpy(), list(frame), frame.index[0])


def _published(name: str) -> str:
    return name.removesuffix(TREND).removesuffix(FROM_FILE)


def _checked_recipe(model: Estimable, name: str) -> Observable:
    recipe = recipe_of(model, name)
    if recipe.frequency:
        raise ModelError(
            f"Building from raw levels cannot be combined with mixed frequencies, and {name} is "
            f"{recipe.frequency}. Compute it yourself, and read the files with load_data."
        )
    if recipe.forward is None or not recipe.inputs or isinstance(recipe.inputs, str):
        raise ModelError(
            f"{name} has no recipe. Give the model series=[Observable({name!r}, inputs=('GDPC1',), "
            "forward=...)], or read finished observables with load_data."
        )
    return recipe


def _from_files(
    sources: Sequence[Source],
    names: Sequence[str],
    frequency: str,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, pd.Series]:
    levels: dict[str, pd.Series] = {}
    for source in sources:
        table = Table(read_grid(source, names, sheet, encoding), names)
        held = [name for name in names if table.position(name, names) is not None]
        if not held:
            raise DataError(f"{table.origin} has none of the series {', '.join(names)}. Name its columns so.")
        if twice := [name for name in held if name in levels]:
            raise DataError(f"{table.origin} gives {', '.join(twice)} a second time. Keep each in one file.")
        levels |= dict(read_levels(table, held, frequency, decimal).items())
    return levels


def _to_fetch(
    recipes: Sequence[Observable], levels: Collection[str], skip: Collection[str], fred: bool
) -> list[str]:
    """What the files lack, leaving out the inputs of observables that cannot be made anyway."""
    needed = dict.fromkeys(
        _published(name)
        for recipe in recipes
        if all(_published(name) in levels for name in recipe.inputs if FROM_FILE in name)
        for name in recipe.inputs
    )
    lacking = [name for name in needed if name not in levels and name not in skip]
    if lacking and not fred:
        raise DataError(
            f"The files have no column {', '.join(lacking)}. Add them, let FRED supply them (fred=True, or "
            "no --offline), or do without them (skip= or --skip)."
        )
    return lacking


def _span(
    levels: dict[str, pd.Series], first: pd.Period | None, last: pd.Period | None, model: Estimable
) -> pd.PeriodIndex:
    """The sample with its lead-in. Trends and means are taken over this span."""
    covered = [known.index for series in levels.values() if len(known := series.dropna())]
    if not covered:
        raise DataError("None of the series has a value for a whole period. Check the files.")
    earliest, latest = min(index[0] for index in covered), max(index[-1] for index in covered)
    last = last or latest
    if first is None:
        starts_as_dsge_jl = model.name in _FROM_DSGE_JL and earliest <= pd.Period(DSGE_JL_START) <= last
        first = pd.Period(DSGE_JL_START) if starts_as_dsge_jl else earliest
    if first > latest or last < earliest:
        raise DataError(f"The series run from {earliest} to {latest}. Choose start and end within that.")
    return pd.period_range(first - LEAD_IN, last)


def _raw_table(
    recipes: Sequence[Observable],
    levels: dict[str, pd.Series],
    span: pd.PeriodIndex,
    forecast: pd.Series | None,
    frequency: str,
) -> pd.DataFrame:
    table = pd.DataFrame(index=span)
    for name in dict.fromkeys(name for recipe in recipes for name in recipe.inputs):
        series = levels.get(_published(name), pd.Series(np.nan, span)).reindex(span)
        table[name] = trend(series, forecast, frequency) if name.endswith(TREND) else series
    if forecast is not None and not any(name.endswith(TREND) for name in table):
        raise DataError("The model's recipes use no population trend, so leave out the population forecast.")
    return table


def _forward(recipe: Observable, table: pd.DataFrame) -> pd.Series:
    assert recipe.forward is not None
    inputs, faults = table[list(recipe.inputs)], []
    try:
        with np.errstate(invalid="call", divide="call", call=lambda kind, _: faults.append(kind)):
            values = pd.Series(recipe.forward(inputs), table.index, float)
    except (KeyError, AttributeError, ValueError) as error:
        raise ModelError(
            f"The recipe of {recipe.name} failed ({error!r}). It gets the columns {', '.join(inputs)}, and "
            "must return a value for each row."
        ) from error
    suspects = inputs[(inputs <= 0).any(axis=1) & ~np.isfinite(values)]
    if (faults and len(suspects)) or np.isinf(values).any():
        place = "".join(f" in {date}, from {row.to_dict()}" for date, row in suspects.head(1).iterrows())
        raise DataError(
            f"{recipe.name} is not a number{place}. Correct the level, or write NA if it is missing."
        )
    return values


def _trimmed(frame: pd.DataFrame, first: pd.Period | None, last: pd.Period | None) -> pd.DataFrame:
    """Without empty rows at an end that was left open, or a first row that growth rates lack."""
    counts = frame.count(axis=1)
    if not counts.any():
        raise DataError("No observable has a value in the sample. Check the series, the start and the end.")
    filled = counts.index[counts > 0]
    if first is None:
        first = filled[0]
        if counts.get(first + 1, 0) > counts[first]:
            first += 1
    return frame.loc[first : last or filled[-1]]


def _give_notice(recipes: Sequence[Observable], levels: dict[str, pd.Series], frame: pd.DataFrame) -> None:
    notices = dict.fromkeys(line for recipe in recipes for line in _gaps(recipe, levels, frame[recipe.name]))
    if notices:
        message = f"The sample is {frame.index[0]} to {frame.index[-1]}, and some of its cells are missing:"
        warnings.warn("\n  ".join([message, *notices]), JaxdsgeWarning, stacklevel=3)


def _gaps(recipe: Observable, levels: dict[str, pd.Series], values: pd.Series) -> Iterator[str]:
    """Where an observable is missing, and for want of what."""
    names = [_published(name) for name in recipe.inputs]
    known, missing = values.index[values.notna()], values.index[values.isna()]
    if known.empty:
        private = [_published(n) for n in recipe.inputs if FROM_FILE in n and _published(n) not in levels]
        cause = f"FRED does not have {' or '.join(private)}, so give a file" if private else None
        yield f"{recipe.name} stays missing: {cause or 'no period has all of ' + ', '.join(names)}"
        return
    covered = {name: levels[name].dropna().index for name in names if name in levels}
    for name, dates in covered.items():
        if len(dates) and ((missing < dates[0]) | (missing > dates[-1])).any():
            yield f"{name} runs only from {dates[0]} to {dates[-1]}"
    if len(inner := missing[(missing > known[0]) & (missing < known[-1])]):
        lacking = [name for name in names if name not in covered or not inner.isin(covered[name]).all()]
        cause = f", for want of {' or '.join(lacking)}" if lacking else ""
        yield f"{recipe.name} has a gap in {spans(inner)}{cause}"
