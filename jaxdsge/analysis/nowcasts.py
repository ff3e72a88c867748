"""Forecasts of series of a lower frequency than the model's, in their own periods."""

import dataclasses
from typing import Any

import numpy as np

from jaxdsge.analysis.draws import MAX_HORIZON
from jaxdsge.analysis.forecasts import forecast
from jaxdsge.analysis.result import Result, date_axis
from jaxdsge.analysis.series import Names, chosen_names
from jaxdsge.arrays import xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError, JaxdsgeError, ModelError
from jaxdsge.inference import Estimate
from jaxdsge.model import DataLike, Model
from jaxdsge.model.arguments import require_model
from jaxdsge.model.periods import PANDAS_FREQUENCY, dates_from, ends_a_span


def nowcast(
    model: Model,
    params: Estimate,
    data: DataLike,
    ahead: int = 0,
    *,
    series: Names = None,
    history: int = 12,
    **options: Any,
) -> Result:
    """Forecast series of a lower frequency than the model's, for the periods that are not yet published.

    Dates are the series' own, such as the quarters of a monthly model's GDP. They run from the period after
    the last in which all the `series` were published.

    Args:
        model: a `Model` with an `Observable` of a lower frequency.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a dated `Data`, as `load_data` gives.
        ahead: how many of the series' periods to add after the current one.
        series: observables of one lower frequency; by default all of the highest frequency below the model's.
        history: how many of the series' periods to return before the nowcast.
        **options: the other arguments of `forecast`. Its conditions are in the model's periods.

    Returns:
        A `Result` with `observables` (date, observable) and `observables_history`.
    """
    require_model(model)
    data, names = model.checked_data(data), _slow_series(model, series)
    ahead, history = (
        whole_number("ahead", ahead, 0, MAX_HORIZON // 12),
        whole_number("history", history, 1, 8000),
    )
    if data.start is None or data.observed is None:
        raise DataError("A nowcast needs dated data whose missing cells are known. Read them with load_data.")
    span, code = model.span_of(names[0]), PANDAS_FREQUENCY[str(model.observable(names[0]).frequency)]
    published = np.flatnonzero(
        data.observed[:, [model.observables.index(name) for name in names]].all(axis=1)
    )
    current = data.dates[-1].asfreq(code)
    first = data.dates[published[-1]].asfreq(code) + 1 if len(published) else current
    horizon = max((max(first, current) + ahead).asfreq(data.start.freq).ordinal - data.dates[-1].ordinal, 0)
    past = data.dates[-1].ordinal - (first - history).asfreq(data.start.freq).ordinal + 1
    whole = forecast(model, params, data, max(horizon, 1), series=names, history=max(past, 1), **options)
    count = len(whole.labels["history_date"])
    dates = dates_from(data.dates[-count], count + horizon)
    ends, periods = ends_a_span(dates, span), dates.asfreq(code)
    parts = {"": ends & (periods >= first), "_history": ends & (periods < first)}
    arrays, axes, own_axes = {}, {}, dict(whole._axes)
    for statistic in (each for each in ("", "_quantiles", "_draws") if f"observables{each}" in own_axes):
        pair = [getattr(whole, f"observables{suffix}{statistic}") for suffix in ("_history", "")]
        values = xp.concatenate(pair, axis=-2)
        for suffix, chosen in parts.items():
            name, (*lead, _, last) = f"observables{suffix}{statistic}", own_axes[f"observables{statistic}"]
            arrays[name] = values[..., np.flatnonzero(chosen), :]
            axes[name] = (*lead, date_axis(periods[chosen], "history_" * bool(suffix)), last)
    attrs = {**whole.attrs, "kind": "nowcast", "horizon": ahead}
    return dataclasses.replace(whole, _arrays=arrays, _axes=tuple(axes.items()), _attrs=tuple(attrs.items()))


def _slow_series(model: Model, series: Names) -> tuple[str, ...]:
    """By default the observables of the highest frequency below the model's."""
    spans = {name: span for name in model.observables if (span := model.span_of(name)) > 1}
    if not spans:
        raise ModelError(
            f"Model {model.name} observes nothing at a lower frequency than its own. Declare one with "
            "Observable(name, frequency=..., aggregation=...), or use forecast."
        )
    usual = [name for name, span in spans.items() if span == min(spans.values())]
    names = chosen_names("observable of a lower frequency", usual if series is None else series, list(spans))
    if len({spans[name] for name in names}) > 1:
        raise JaxdsgeError(f"{', '.join(names)} differ in frequency. Nowcast one frequency at a time.")
    return names
