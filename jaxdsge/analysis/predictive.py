"""The density that the model's forecasts gave to what then happened."""

from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.draws import Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, date_axis
from jaxdsge.analysis.series import Names, Selection, observed_columns, require_model
from jaxdsge.arrays import Array, scan, step, vmap, xp
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.sample import Sample
from jaxdsge.engine.dense import whitening
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import filter_steps, log_density, without_diffuse_part
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.periods import Date
from jaxdsge.status import Status
from jaxdsge.system.given import row_among

MAX_STEPS = 200


class _Targets(NamedTuple):
    """For each date, a weighted sum of some columns of the data. Periods count back from that date."""

    columns: np.ndarray
    rows: np.ndarray  # (date, period)
    weights: np.ndarray  # of those periods
    origins: np.ndarray  # the first row that its forecast does not know
    spans: np.ndarray  # (span, period): each sequence of phases from a date back to that row
    span_of: np.ndarray  # of each date


@with_checked_flags
def predictive_densities(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 1,
    *,
    average: bool = False,
    start: Date | None = None,
    series: Names = None,
    draws: int | None = None,
    keep_draws: bool = False,
) -> Result:
    """Score the model's forecasts by the density that they gave to what then happened.

    The score at date t is log p(y[t] | data to t - horizon). At a horizon of 1 and for all series, the scores
    add up to the log likelihood. The parameters are used at every date, so for a score in real time estimate
    them on early data and set `start` after those.

    Args:
        model: a `Model` at first order, without constraints or random scales.
        params: a dict of the free parameters, a `Mode` or a `Posterior`. Over a posterior the densities are
            averaged, not their logs.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods earlier each forecast is made, up to 200.
        average: score the series' mean over the `horizon` periods to each date, and not their last value.
        start: the first date to score; by default the first possible one after the presample.
        series: the observables to score jointly; by default all that have data.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `log_density` (time), the forecasts as `observables` (time, name), and the
        `outcomes`. Missing cells drop out, and a date with none left is NaN. So are forecasts made before
        the data pin down a diffuse start.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> scores = jd.predictive_densities(model, model.default_params(), data)
        >>> round(float(scores.log_density.sum()), 2)
        -4255.85
    """
    require_model(model)
    require_combinable(model, combinations.PREDICTIVE_DENSITIES)
    sample = Sample.of(model, data)
    horizon = whole_number("horizon", horizon, 1, min(MAX_STEPS, sample.past))
    names, columns = observed_columns(sample, series, " to score")
    first = max(model.presample, horizon - 1)
    first += 0 if start is None else row_among(sample.dates[first:], start, "start")

    # Most forecasts look back over the same phases, and so have the same law given their origin's states.
    periods = np.arange(first, sample.past)[:, None] - np.arange(horizon)
    spans, which = np.unique(sample.timeline.by_period[periods], axis=0, return_inverse=True)
    weights = np.full(horizon, 1 / horizon) if average else np.ones(1)
    targets = _Targets(columns, periods[:, : len(weights)], weights, periods[:, -1], spans, which.ravel())

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _predict(Linear.solved(sample, vector), targets)

    time = date_axis(sample.dates[first:])
    axes = {"log_density": (time,), "observables": Selection.of(model, names).axes(time)["observables"]}
    axes["outcomes"] = axes["observables"]
    attrs = {"units": "model", "horizon": horizon, "average": int(average), "series": ", ".join(names)}
    calculation = Calculation(model, "predictive_densities", compute, axes, attrs, sample.data)
    return run(calculation._replace(scratch=sample.filter_numbers), params, draws, (), keep_draws)


@step()
def _predict(linear: Linear, targets: _Targets) -> Outcome:
    system, observations = linear.system, linear.observations
    assert observations is not None
    system = with_diffuse_phase(
        system.on_series(observations.rows).on_states(observations.states), linear.phase, observations.y
    )
    start, phase, (columns, rows, weights, origins, spans, span_of) = (
        system.start,
        linear.phase,
        targets,
    )
    steps, regular = filter_steps(system, phase, observations.y)
    # Row t of these is the state before row t of the data.
    means, covs = (
        xp.concatenate([x[None], later]) for x, later in ((start.means, steps.means), (start.cov, steps.cov))
    )
    means, covs, is_proper = (x[origins] for x in without_diffuse_part(start, means, covs, steps.errors))
    laws = vmap(lambda span: _law_of_target(system, columns, weights, span))(spans)
    constant, loading, noise_cov = (x[span_of] for x in laws)
    forecasts = constant + (loading @ means)[:, :, 0] + weights @ system.trend(phase)[:, columns][rows]
    outcomes = observations.y[:, columns][rows].mean(axis=1)
    observed, cov = ~xp.isnan(outcomes), noise_cov + loading @ covs @ loading.mT
    whiten, variances = whitening(
        xp.where(observed[:, :, None] & observed[:, None], cov, np.eye(len(columns)))
    )
    errors = whiten @ xp.where(observed, forecasts - xp.where(observed, outcomes, 0.0), 0.0)[:, :, None]
    densities = log_density(errors[:, :, 0], variances, observed)
    arrays = {
        "log_density": xp.where(observed.any(axis=1) & is_proper, densities, xp.nan),
        "observables": xp.where(is_proper[:, None], forecasts, xp.nan),
        "outcomes": outcomes,
    }
    is_sound = xp.isfinite(densities).all() & regular.all()
    return outcome(arrays, first_failure(system.status, status_unless(is_sound, Status.SINGULAR_FORECAST)))


def _law_of_target(
    system: LinearSystem, columns: Indices, weights: Indices, span: Array
) -> tuple[Array, ...]:
    """But for its trend it is constant + loading s + noise, for the states `s` at its origin."""
    (m, n), k, tables = system.sizes, len(columns), (system.constant, system.loading, system.noise_cov)
    chosen = xp.eye(m)[columns]

    def earlier(law: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        (constant, loading, cov), (own_constant, own_loading, own_cov) = law, in_phase(tables, row[0])
        both = xp.concatenate([row[1] * chosen, loading], axis=1)
        return (constant + both @ own_constant, both @ own_loading, cov + both @ own_cov @ both.T), None

    nothing: tuple[Array, ...] = (xp.zeros(k), xp.zeros((k, n)), xp.zeros((k, k)))
    return scan(earlier, nothing, (span, xp.pad(weights, (0, len(span) - len(weights)))))[0]
