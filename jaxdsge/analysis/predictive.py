"""The density that the model's forecasts gave to what then happened."""

import numpy as np

from jaxdsge.analysis.draws import Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, date_axis
from jaxdsge.analysis.series import Names, Selection, observed_columns
from jaxdsge.arrays import Array, random, step, xp
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.dynamics.filtered import Simulation
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.predictive import (
    Predictive,
    Targets,
    numbers_to_predict,
    paths_for_each,
    predicted,
)
from jaxdsge.dynamics.predictive_density import joint_log_density
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.jax_tools import Key, first_failure, status_unless
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.arguments import require_model
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.periods import Date
from jaxdsge.status import Status
from jaxdsge.system.given import row_among

MAX_STEPS = 200
_SIMULATED_DRAWS = 100  # of a posterior, by default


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
    paths: int | None = None,
    key: Key | None = None,
) -> Result:
    """Score the model's forecasts by the density that they gave to what then happened.

    The score at date t is log p(y[t] | data to t - horizon). At a horizon of 1 and for all series, the scores
    add up to the log likelihood. The parameters, and the dates of scales, regimes and late shocks, are known
    at every date, as they are to the likelihood. For forecasts without that hindsight, use `track_record`.

    Under constraints and at higher orders, forecasts are simulated from the filter's states. Student-t and
    stochastic-volatility scales are filtered from the data before each forecast, and drawn after it.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`. Over a posterior the densities are
            averaged, not their logs.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods earlier each forecast is made, up to 200.
        average: score the series' mean over the `horizon` periods to each date, and not their last value.
        start: the first date to score; by default the first possible one after the presample.
        series: the observables to score jointly; by default all that have data.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000, or 100 if
            forecasts are simulated.
        keep_draws: also return every draw, as `<name>_draws`.
        paths: how many to simulate for each date and draw; by default 2,048 among the draws, and at least
            128 for each.
        key: a random key or a seed, for those paths.

    Returns:
        A `Result` with `log_density` (time), the forecasts as `observables` (time, name), and the
        `outcomes`. Missing cells drop out, and a date with none left is NaN. So are forecasts made before
        the data pin down a diffuse start. Under constraints, a cell that is `at_bound` drops out too, as it
        does from the likelihood.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> scores = jd.predictive_densities(model, model.default_params(), data)
        >>> round(float(scores.log_density.sum()), 2)
        -4255.85
    """
    require_model(model)
    require_combinable(model, combinations.PREDICTIVE_DENSITIES)
    sample = Sample.of(model, data, each_period=False)
    horizon = whole_number("horizon", horizon, 1, min(MAX_STEPS, sample.past))
    names, columns = observed_columns(sample, series, " to score")
    first = max(model.presample, horizon - 1)
    first += 0 if start is None else row_among(sample.dates[first:], start, "start")

    is_simulated = model.has_latent_scales or not kind_of(model).effects_add_up
    if not is_simulated and (paths is not None or key is not None):
        raise JaxdsgeError(f"The densities of {model.name} have a closed form. Leave out paths and key.")
    if is_simulated and isinstance(params, Posterior) and draws is None:
        draws = min(_SIMULATED_DRAWS, params.log_posterior.size)
    count = paths_for_each(1 if draws is None else whole_number("draws", draws, 1, 2**31), paths)
    weights = np.full(horizon, 1 / horizon) if average else np.eye(horizon)[-1]
    origins = np.arange(first, sample.past) - (horizon - 1)
    targets = Targets.of(sample.timeline.by_period, origins, columns, weights[None])
    rows = origins[:, None] + np.flatnonzero(weights)
    is_likelihood = horizon == 1 and len(columns) == len(sample.rows)

    def compute(vector: Array, key: Array | None) -> Outcome:
        simulation = Simulation.of(model, vector, random.key(0) if key is None else key, count)
        return _predict(dynamics_of(sample, vector), targets, simulation, rows, is_likelihood)

    time = date_axis(sample.dates[first:])
    by_series = Selection.of(model, names).axes(time)["observables"]
    axes = {"log_density": (time,), "observables": by_series, "outcomes": by_series}
    attrs = {"units": "model", "horizon": horizon, "average": int(average), "series": ", ".join(names)}
    if model.constraints:
        axes["at_bound"] = by_series
    if is_simulated:
        attrs["simulated_paths"] = count
    calculation = Calculation(
        model,
        "predictive_densities",
        compute,
        axes,
        attrs,
        sample.data,
        lambda status, row: kind_of(model).failure(model, status, f"or after {sample.name_of(row)}"),
        scratch=numbers_to_predict(sample, targets, count if is_simulated else 0),
        filters_scales=True,
    )
    return run(calculation, params, draws, (), keep_draws, key, is_simulated)


@step(4)
def _predict(
    dynamics: Dynamics, targets: Targets, simulation: Simulation, rows: Array, is_likelihood: bool
) -> Outcome:
    """Each outcome is the mean over its `rows` of the data."""
    assert dynamics.observations is not None
    outcomes = dynamics.observations.y[:, targets.columns][rows].mean(axis=1)
    filtered = dynamics.filter(targets.origins, simulation)
    terms = filtered.log_densities if is_likelihood else None

    def scored(predictive: Predictive, outcome: Array) -> dict[str, Array]:
        arrays = {"observables": predictive.mean[0]}
        if predictive.limits is not None:
            arrays["at_bound"] = predictive.is_at_bound(outcome[None])[0]
            outcome = xp.where(arrays["at_bound"], xp.nan, outcome)
        if terms is None:
            arrays["log_density"] = joint_log_density(predictive, outcome[None])[0]
        return arrays

    arrays, failures = predicted(dynamics, filtered, targets, simulation, scored, outcomes)
    densities = arrays["log_density"] if terms is None else terms[targets.origins]
    is_scored = filtered.is_proper & xp.any(~xp.isnan(outcomes) & ~arrays.get("at_bound", np.False_), axis=1)
    arrays |= {
        "log_density": xp.where(is_scored, densities, xp.nan),
        "observables": xp.where(filtered.is_proper[:, None], arrays["observables"], xp.nan),
        "outcomes": outcomes,
    }
    status, row = failures.verdict(filtered, targets.origins)
    is_sound = xp.all(xp.isfinite(densities) | ~is_scored)
    return outcome(arrays, first_failure(status, status_unless(is_sound, Status.SINGULAR_FORECAST)), row)
