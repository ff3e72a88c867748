"""The density that the model's forecasts gave to what then happened."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxdsge.analysis.draws import Outcome, Task, outcome, run
from jaxdsge.analysis.motion import Motion, motion_of
from jaxdsge.analysis.result import Result, date_axis
from jaxdsge.analysis.sample import Sample, row_at, span_of, start_status
from jaxdsge.analysis.series import Names, Shown, chosen_names, require_model
from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError
from jaxdsge.filters.kalman import LOG_TWO_PI, filter_steps, forecast_factor, in_phase
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.spec import Model
from jaxdsge.status import Status

MAX_STEPS = 200


def predictive_densities(
    model: Model,
    params: Any,
    data: Any,
    horizon: int = 1,
    *,
    average: bool = False,
    start: Any = None,
    series: Names = None,
    draws: int | None = None,
    keep_draws: bool = False,
) -> Result:
    """`log_density` (time,): the joint log density of `series` at each date, given data `horizon` earlier.

    With `average` it is that of their mean over the `horizon` periods to that date. Missing cells drop out,
    and a date with none left is NaN. `observables` holds the forecasts. Over a `Posterior` the densities are
    averaged, not their logs.
    """
    require_model(model)
    span = span_of(model, data)
    horizon = whole_number("horizon", horizon, 1, min(MAX_STEPS, len(span.data)))
    read = [model.observables[row] for row in span.sample.rows]
    names = chosen_names("observable", read if series is None else series, model.observables)
    for name in (name for name in names if name not in read):
        raise DataError(f"The data have no value of {name} to score. Leave it out of series.")
    first = max(model.presample, horizon - 1)
    first += 0 if start is None else row_at(model, span.dates[first:], start, "start")
    columns = np.array([read.index(name) for name in names])

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _predict(motion_of(model, vector, span.phases), span.sample, columns, horizon, average, first)

    time = date_axis(span.dates[first:])
    axes = {"log_density": (time,), "observables": Shown.of(model, names).axes(time)["observables"]}
    attrs = {"units": "model", "horizon": horizon, "average": int(average), "series": ", ".join(names)}
    task = Task(model, "predictive_densities", compute, axes, attrs, span.data)
    return run(task, params, draws, (), keep_draws)


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def _predict(
    motion: Motion, sample: Sample, columns: Array, horizon: int, average: bool, first: int
) -> Outcome:
    law = motion.of(sample.rows)
    (m, n), joint, k = law.sizes, law.joint(), len(columns)
    steps = filter_steps(joint, sample.phase, sample.y, jnp.zeros(n), law.initial_cov)
    # Row t of these is the state before row t of the data.
    means = jnp.concatenate([jnp.zeros((1, n)), steps.mean])
    covs = jnp.concatenate([law.initial_cov[None], steps.cov])
    weights = np.full(horizon, 1 / horizon) if average else np.eye(horizon)[0]

    def score(date: Array) -> tuple[Array, Array, Array]:
        def earlier(state: Any, row: Any) -> tuple[Any, None]:
            (mean, loading, cov), (period, weight) = state, row
            system = in_phase(joint, sample.phase[period])
            both = jnp.concatenate([weight * jnp.eye(m)[columns], loading], axis=1)
            return (mean + both @ system.mean, both @ system.loading, cov + both @ system.cov @ both.T), None

        periods, nothing = date - np.arange(horizon), (jnp.zeros(k), jnp.zeros((k, n)), jnp.zeros((k, k)))
        mean, loading, cov = lax.scan(earlier, nothing, (periods, weights))[0]
        mean, cov = mean + loading @ means[periods[-1]], cov + loading @ covs[periods[-1]] @ loading.T
        values = sample.y[periods if average else periods[:1]][:, columns].mean(axis=0)
        observed = ~jnp.isnan(values)
        factor = forecast_factor(cov, observed)
        white = solve_triangular(factor, jnp.where(observed, values - mean, 0.0), lower=True)
        total = white @ white + LOG_TWO_PI * observed.sum() + 2 * jnp.log(jnp.diagonal(factor)).sum()
        return jnp.where(observed.any(), -total / 2, jnp.nan), mean, jnp.isfinite(total)

    log_density, mean, finite = jax.vmap(score)(jnp.arange(first, len(sample.y)))
    regular = finite.all() & jnp.isfinite(steps.log_density).all()
    status = first_failure(start_status(motion, sample), status_unless(regular, Status.SINGULAR_FORECAST))
    return outcome({"log_density": log_density, "observables": mean}, status)
