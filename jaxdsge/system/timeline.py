"""Which regime, shocks and series are in force at each date."""

from typing import Literal, NamedTuple

import numpy as np

from jaxdsge.errors import DataError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.aggregates import require_unbroken_aggregates
from jaxdsge.model.periods import PANDAS_FREQUENCY, Date, dates_from, to_period
from jaxdsge.model.regimes import Regime


class Phase(NamedTuple):
    regime: int
    shocks_off: frozenset[str]
    # Set in the first phase alone. A wide one is a phase of its own, of one period.
    start: Literal["stationary", "wide", "diffuse"] = "stationary"
    foreseen: tuple[int, ...] = ()  # the next periods' regimes, to the first period of the last one announced


def phase_at(model: Model, date: Date | None = None) -> Phase:
    """The phase in force at `date`; without one, the last. No dated scale applies to it."""
    absent = {shock for scale in model.scales if scale.only for shock in scale.shocks}
    for scale in model.scales if date is not None else ():
        period = to_period(date, model.frequency)
        if isinstance(scale.first, pd.Period) and scale.first <= period <= (scale.last or period):
            absent -= set(scale.shocks)
    phase = lasting_phase(model, date)
    return phase._replace(shocks_off=phase.shocks_off | absent)


def lasting_phase(model: Model, date: Date | None = None, today: pd.Period | None = None) -> Phase:
    """As `phase_at`, with the shocks that exist only in the periods of their scales.

    Of the changes after `today`, only the regimes that are announced by then take place.
    """
    if date is None:
        return Phase(len(model.regimes), frozenset())
    date = to_period(date, model.frequency)
    known = date if today is None else min(date, today)
    off = frozenset(name for name, start in model.shock_starts.items() if known < start)
    return Phase(sum(regime.start <= date for regime in _known_regimes(model, known)), off)


def _known_regimes(model: Model, today: pd.Period | None) -> list[Regime]:
    return [each for each in model.regimes if today is None or (each.announced or each.start) <= today]


def regime_dates(model: Model) -> list[pd.Period | None]:
    """A date in each regime, in order; for a model that never changes, None alone."""
    starts = [regime.start for regime in model.regimes]
    return [starts[0] - 1, *starts] if starts else [None]


def row_of(model: Model, start: pd.Period | None, date: pd.Period) -> int:
    if start is None:
        raise DataError(
            f"The model changes at {date}, so the data need dates. Read them with load_data, or use "
            "jaxdsge.Data(values, model.observables, start=...)."
        )
    if not start.freqstr.startswith(PANDAS_FREQUENCY[model.frequency]):
        raise DataError(f"The data start at {start}, but the model is {model.frequency}. Date them alike.")
    return date.ordinal - start.ordinal


def timeline(
    model: Model, start: pd.Period | None, periods: int, known: int | None = None
) -> tuple[tuple[Phase, ...], np.ndarray]:
    """The phases of `periods` periods from `start`, in order, and the index of each period's.

    With `known`, they are as they were foreseen in the last of that many periods.
    """
    dates = [*(regime.start for regime in model.regimes), *model.shock_starts.values()]
    today = next((date + (known - 1 - row_of(model, start, date)) for date in dates), None) if known else None
    regimes = _known_regimes(model, today)
    changes = [regime.start for regime in regimes]
    changes += [date for date in model.shock_starts.values() if today is None or date <= today]
    for regime in (each for each in regimes if each.announced):
        changes += pd.period_range(regime.announced, regime.start).tolist()
    rows = {row for date in changes if 0 < (row := row_of(model, start, date)) < periods}
    for regime in regimes if any(series.frequency for series in model.series) else ():
        if 0 < (row := row_of(model, start, regime.start)) < periods:
            require_unbroken_aggregates(model, dict(regime.parameters), dates_from(start, periods), row)
    wide = model.wide_start is not None
    firsts = sorted({0, *rows, *([1] if wide and periods > 1 else [])})
    phases = [lasting_phase(model, start + row if dates and start else None, today) for row in firsts]
    if start is not None and any(regime.announced for regime in model.regimes):
        phases = [
            phase._replace(foreseen=_foreseen(model, start + row, today))
            for phase, row in zip(phases, firsts, strict=True)
        ]
    if phases[0].foreseen:
        raise DataError(
            f"In {start} a regime is announced, so there is no stationary start. Begin before the "
            "announcement."
        )
    phases[0] = phases[0]._replace(
        start="wide" if wide else "diffuse" if model.diffuse_start else "stationary"
    )
    return tuple(phases), np.searchsorted(firsts, np.arange(periods), side="right") - 1


def _foreseen(model: Model, date: pd.Period, today: pd.Period | None) -> tuple[int, ...]:
    known = [
        regime.start
        for regime in _known_regimes(model, today)
        if regime.announced and regime.announced <= date < regime.start
    ]
    return tuple(
        lasting_phase(model, later, today).regime
        for later in pd.period_range(date + 1, max(known, default=date))
    )


def in_use(model: Model, start: pd.Period | None, periods: int) -> np.ndarray:
    """(time, observable): False before the date from which the model reads a series."""
    used = np.ones((periods, len(model.observables)), bool)
    for name, date in model.observable_starts.items():
        used[: max(row_of(model, start, date), 0), model.observables.index(name)] = False
    return used
