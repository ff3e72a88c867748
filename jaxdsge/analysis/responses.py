"""Impulse responses and simulation: the model run forward, without data."""

import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.analysis.draws import MAX_HORIZON, Outcome, Task, outcome, run
from jaxdsge.analysis.motion import Motion, motion_of
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.series import Names, Shown, Units, chosen_names, population_path
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.smoother import Causes, Law, draw_causes, propagate, square_root
from jaxdsge.spec import Model
from jaxdsge.spec.dataset import MAX_PERIODS
from jaxdsge.spec.expression import is_known
from jaxdsge.spec.periods import dates_from, to_period
from jaxdsge.system.timeline import phase_at, timeline


def impulse_responses(
    model: Model,
    params: Any,
    horizon: int = 40,
    *,
    shocks: Names = None,
    size: Any = 1.0,
    standardised: bool = True,
    orthogonal: bool = False,
    date: Any = None,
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
    shown, horizon = Shown.of(model, series), whole_number("horizon", horizon, 1, MAX_HORIZON)
    names, phases = chosen_names("shock", shocks, model.shocks), (phase_at(model, date),)
    if is_known(size):
        size = size.item() if isinstance(size, np.ndarray | Array) and size.ndim == 0 else size
        if not isinstance(size, numbers.Real) or not math.isfinite(size):
            raise JaxdsgeError(f"size must be a finite number, such as -1, not {size!r}.")
    if orthogonal and not standardised:
        raise JaxdsgeError("Orthogonal shocks are measured in standard deviations: leave standardised on.")
    impulses = np.eye(len(model.shocks))[:, [model.shocks.index(name) for name in names]] * size

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _responses(
            motion_of(model, vector, phases), impulses, shown, horizon, standardised, orthogonal
        )

    axes = shown.axes(axis("horizon", range(1, horizon + 1)), axis("shock", names))
    attrs = {"units": "model"}
    if is_known(size):
        attrs["size"] = f"{size:+g}" + " s.d." * standardised
    return run(Task(model, "impulse_responses", compute, axes, attrs), params, draws, quantiles, keep_draws)


def responses_to(law: Law, impulses: Array, horizon: int) -> Array:
    """(horizon, series, impulse) for `impulses` (shock, impulse)."""
    shocks = jnp.pad(impulses[None], ((0, horizon - 1), (0, 0), (0, 0)))
    causes = Causes(jnp.zeros((law.sizes[1], impulses.shape[1])), shocks)
    return propagate(law, jnp.zeros(horizon, int), causes, 0.0)


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def _responses(
    motion: Motion, impulses: Array, shown: Shown, horizon: int, standardised: bool, orthogonal: bool
) -> Outcome:
    cov = motion.law.shock_cov[0]
    if standardised:
        impulses = square_root(cov if orthogonal else jnp.diag(jnp.diagonal(cov))) @ impulses
    return outcome(shown.split(responses_to(motion.of(shown.rows), impulses, horizon)), motion.status)


def simulate(
    key: Any,
    model: Model,
    params: Any,
    periods: int = 200,
    *,
    start: Any = None,
    series: Names = None,
    units: Units = "model",
    population: Any = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Random paths (time, name) from the stationary distribution, measurement errors included.

    `key` is a JAX key or a seed. With a `start` date the regimes and shocks follow their dates; without one
    the last regime holds throughout. `.to_data()` gives data to estimate on.
    """
    shown, periods = Shown.of(model, series, units), whole_number("periods", periods, 1, MAX_PERIODS)
    if key is None:
        raise JaxdsgeError("simulate needs a key: jax.random.key(0), or a seed.")
    first = None if start is None else to_period(start, model.stated_frequency)
    phases, phase = timeline(model, first, periods) if first else ((phase_at(model),), np.zeros(periods, int))
    # A wide start states ignorance, not a distribution that data come from.
    phases, dates = tuple(p._replace(wide=False) for p in phases), dates_from(first, periods)
    growth = population_path(population, dates, 0)

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _simulate(motion_of(model, vector, phases), key, phase, growth, shown)

    time = date_axis(dates)
    axes = {**shown.axes(time, per_capita=population is None), "shocks": (time, axis("shock", model.shocks))}
    task = Task(model, "simulation", compute, axes, {"units": units})
    return run(task, params, draws, quantiles, keep_draws, key, random=True)


@jax.jit
def _simulate(motion: Motion, key: Array, phase: Array, population: Array, shown: Shown) -> Outcome:
    # Drawing for all observables keeps a path the same whichever series are shown.
    observables = np.arange(len(shown.model.observables))
    causes, errors = draw_causes(key, motion.of(observables), phase)
    paths = propagate(motion.of(shown.rows), phase, causes) + errors @ (observables[:, None] == shown.rows)
    return outcome({**shown.split(shown.reported(paths, population)), "shocks": causes.shocks}, motion.status)
