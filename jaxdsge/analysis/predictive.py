"""The density that the model's forecasts gave to what then happened."""

import numpy as np

from jaxdsge.analysis.draws import Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, date_axis
from jaxdsge.analysis.sample import Observations, row_at, sample_period
from jaxdsge.analysis.series import Names, Selection, require_model
from jaxdsge.arrays import Array, scan, step, vmap, xp
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.errors import ModelError
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import filter_steps, kalman_step, log_density, without_diffuse_part
from jaxdsge.filters.linear_system import LinearSystem, in_phase
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.samplers import Estimate
from jaxdsge.spec import DataLike, Model
from jaxdsge.spec.filtering import require_linear
from jaxdsge.spec.periods import Date
from jaxdsge.status import Status

MAX_STEPS = 200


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
    require_linear(model, "Predictive densities")
    if model.path_names:
        raise ModelError(
            "Predictive densities cannot be combined with Student-t shocks or stochastic volatility, whose "
            "estimated scales have seen the outcomes. Score a model with normal shocks or dated scales."
        )
    period = sample_period(model, data)
    horizon = whole_number("horizon", horizon, 1, min(MAX_STEPS, len(period.data)))
    names, columns = period.columns_of(model, series, " to score")
    first = max(model.presample, horizon - 1)
    first += 0 if start is None else row_at(model, period.dates[first:], start, "start")

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _predict(period.system(model, vector), period.observations, columns, horizon, average, first)

    time = date_axis(period.dates[first:])
    axes = {"log_density": (time,), "observables": Selection.of(model, names).axes(time)["observables"]}
    axes["outcomes"] = axes["observables"]
    attrs = {"units": "model", "horizon": horizon, "average": int(average), "series": ", ".join(names)}
    calculation = Calculation(model, "predictive_densities", compute, axes, attrs, period.data)
    return run(calculation, params, draws, (), keep_draws)


@step(3, 4, 5)
def _predict(
    system: LinearSystem, observations: Observations, columns: Array, horizon: int, average: bool, first: int
) -> Outcome:
    system = with_diffuse_phase(
        system.on_series(observations.rows).on_states(observations.states), observations.phase, observations.y
    )
    (m, n), start, phase, k = system.sizes, system.start, observations.phase, len(columns)
    steps, regular = filter_steps(system, phase, observations.y)
    # Row t of these is the state before row t of the data.
    means, covs = (
        xp.concatenate([x[None], later]) for x, later in ((start.means, steps.means), (start.cov, steps.cov))
    )
    means, covs, is_proper = without_diffuse_part(start, means, covs, steps.errors)
    weights = np.full(horizon, 1 / horizon) if average else np.eye(horizon)[0]
    tables, trend = (system.constant, system.loading, system.noise_cov), system.trend(phase)

    def score(date: Array) -> tuple[Array, Array, Array, Array]:
        # The target is mean + loading s + noise, for states s that lie one period further back at each step.
        def earlier(target: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
            (mean, loading, cov), (period, weight) = target, row
            constant, step_loading, noise_cov = in_phase(tables, phase[period])
            both = xp.concatenate([weight * xp.eye(m)[columns], loading], axis=1)
            mean = mean + (both @ constant + weight * trend[period, columns])
            return (mean, both @ step_loading, cov + both @ noise_cov @ both.T), None

        periods = date - np.arange(horizon)
        nothing: tuple[Array, ...] = (xp.zeros(k), xp.zeros((k, n)), xp.zeros((k, k)))
        (mean, loading, cov), origin = (
            scan(earlier, nothing, (periods, xp.asarray(weights)))[0],
            periods[-1],
        )
        values = observations.y[periods if average else periods[:1]][:, columns].mean(axis=0)
        observed = ~xp.isnan(values)
        outcome = xp.where(observed, values, 0.0)
        # One more Kalman step, whose series are the target and whose states are not needed.
        rows, offset = ((0, n), (0, 0)), xp.pad(mean - outcome, (0, n))
        last = kalman_step(
            xp.pad(loading, rows), xp.pad(cov, (0, n)), offset, observed, covs[origin], means[origin]
        )
        density, forecast = (
            log_density(last.errors[:, 0], last.variances, observed),
            mean + loading @ means[origin, :, 0],
        )
        proper = is_proper[origin]
        return (
            xp.where(observed.any() & proper, density, xp.nan),
            xp.where(proper, forecast, xp.nan),
            values,
            xp.isfinite(density),
        )

    densities, forecasts, outcomes, finite = vmap(score)(xp.arange(first, len(observations.y)))
    status = first_failure(
        system.status, status_unless(finite.all() & regular.all(), Status.SINGULAR_FORECAST)
    )
    return outcome({"log_density": densities, "observables": forecasts, "outcomes": outcomes}, status)
