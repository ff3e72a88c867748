"""Impulse responses and simulation: the model run forward, without data."""

import math
import numbers
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    chosen_names,
    population_path,
)
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.compiler.steps import step
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters import simulation
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import draw_disturbances, responses_to, square_root
from jaxdsge.jax_tools import Key
from jaxdsge.samplers import Estimate
from jaxdsge.spec import Model
from jaxdsge.spec.dataset import MAX_PERIODS
from jaxdsge.spec.expression import is_known
from jaxdsge.spec.periods import Date, dates_from, ends_a_span, to_period
from jaxdsge.system.linear import full_system, system_over
from jaxdsge.system.scaling import normal_times, scaled_timeline
from jaxdsge.system.timeline import lasting_phase, phase_at


def impulse_responses(
    model: Model,
    params: Estimate,
    horizon: int = 40,
    *,
    shocks: Names = None,
    size: float | Array = 1.0,
    standardised: bool = True,
    orthogonal: bool = False,
    date: Date | None = None,
    series: Names = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Responses (horizon, name, shock) to one shock in period 1, as deviations in model units.

    `params` is a dict, a `Mode` or a `Posterior`. `size` is in standard deviations, or, if not
    `standardised`, in the shock's own units. Each shock moves alone, unless `orthogonal` lets the later
    shocks that are correlated with it follow. `date` chooses the regime, by default the last.
    """
    shown, horizon = Selection.of(model, series), whole_number("horizon", horizon, 1, MAX_HORIZON)
    names, phases = (
        chosen_names("shock", shocks, model.shocks),
        ((lasting_phase if date is None else phase_at)(model, date),),
    )
    if is_known(size):
        size = size.item() if isinstance(size, np.ndarray | Array) and size.ndim == 0 else size
        if not isinstance(size, numbers.Real) or not math.isfinite(size):
            raise JaxdsgeError(f"size must be a finite number, such as -1, not {size!r}.")
    if orthogonal and not standardised:
        raise JaxdsgeError("Orthogonal shocks are measured in standard deviations: leave standardised on.")
    impulses = np.eye(len(model.shocks))[:, [model.shocks.index(name) for name in names]] * size

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _responses(
            full_system(model, vector, phases), impulses, shown.plain, horizon, standardised, orthogonal
        )

    axes = shown.axes(axis("horizon", range(1, horizon + 1)), axis("shock", names))
    attrs = {"units": "model"}
    if is_known(size):
        attrs["size"] = f"{size:+g}" + " s.d." * standardised
    return run(
        Calculation(model, "impulse_responses", compute, axes, attrs), params, draws, quantiles, keep_draws
    )


@step(3, 4, 5)
def _responses(
    system: LinearSystem,
    impulses: Array,
    shown: SeriesRows,
    horizon: int,
    standardised: bool,
    orthogonal: bool,
) -> Outcome:
    cov = system.shock_cov[0]
    if standardised:
        impulses = square_root(cov if orthogonal else jnp.diag(jnp.diagonal(cov))) @ impulses
    return outcome(shown.split(responses_to(system.on_series(shown.rows), impulses, horizon)), system.status)


def simulate(
    key: Key,
    model: Model,
    params: Estimate,
    periods: int = 200,
    *,
    start: Date | None = None,
    series: Names = None,
    units: Units = "model",
    population: Population = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Random paths (time, name) from the stationary distribution, measurement errors included.

    `key` is a JAX key or a seed. With a `start` date the regimes, shocks and scales follow their dates;
    without one the last regime holds throughout. `.to_data()` gives data to estimate on.
    """
    shown, periods = Selection.of(model, series, units), whole_number("periods", periods, 1, MAX_PERIODS)
    if key is None:
        raise JaxdsgeError("simulate needs a key: jax.random.key(0), or a seed.")
    first = None if start is None else to_period(start, model.stated_frequency)
    timeline = normal_times(model, periods)
    if first is not None:
        timeline = scaled_timeline(model, first, periods, each_period=bool(model.path_names), is_sample=False)
    # A wide or diffuse start states ignorance, not a distribution that data come from.
    timeline = timeline._replace(
        phases=tuple(phase._replace(start="stationary") for phase in timeline.phases)
    )
    dates = dates_from(first, periods)
    growth, published = population_path(population, dates, 0), np.ones((periods, len(shown.rows)), bool)
    for column, name in enumerate(shown.names[0]):
        published[:, column] = ends_a_span(dates, model.span_of(name))

    def compute(vector: Array, key: Array | None) -> Outcome:
        system = system_over(model, vector, timeline, key)
        return _simulate(
            system, key, timeline.by_period, growth, shown.plain, len(model.observables), published
        )

    time = date_axis(dates)
    axes = {**shown.axes(time, per_capita=population is None), "shocks": (time, axis("shock", model.shocks))}
    calculation = Calculation(model, "simulation", compute, axes, {"units": units})
    return run(calculation, params, draws, quantiles, keep_draws, key, random=True)


@step(5)
def _simulate(
    system: LinearSystem,
    key: Array,
    phase: Array,
    population: Array,
    shown: SeriesRows,
    observed: int,
    published: Array,
) -> Outcome:
    # Drawing for all observables keeps a path the same whichever series are shown.
    observables = np.arange(observed)
    disturbances, errors = draw_disturbances(key, system.on_series(observables), phase)
    paths = simulation.simulate(system.on_series(shown.rows), phase, disturbances) + errors @ (
        observables[:, None] == shown.rows
    )
    paths = jnp.where(published, shown.reported(paths, population), jnp.nan)
    return outcome({**shown.split(paths), "shocks": disturbances.shocks}, system.status)
