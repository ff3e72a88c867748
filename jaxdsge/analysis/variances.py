"""Theoretical moments and forecast-error variance decompositions."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.analysis.draws import MAX_HORIZON, Outcome, Task, outcome, run
from jaxdsge.analysis.motion import Motion, motion_of, stable_covariance
from jaxdsge.analysis.responses import responses_to
from jaxdsge.analysis.result import Axis, Result, axis
from jaxdsge.analysis.series import Groups, Names, Shown, all_series, chosen_names, shock_groups
from jaxdsge.checks import QUANTILES, check_size, whole_number
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.smoother import square_root
from jaxdsge.spec import Model
from jaxdsge.system.timeline import phase_at

HORIZONS = (1, 4, 8, 20, 40, math.inf)
_ROUNDING = 1e-28  # a variance this far below the largest is the square of a rounding error


def moments(
    model: Model,
    params: Any,
    lags: int = 5,
    *,
    date: Any = None,
    series: Names = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """`mean`, `sd`, `variance`, `covariance`, `correlation` and `autocorrelation` (lag, series).

    They are in model units, with the observables' measurement errors, and NaN for a series with a unit root.
    """
    shown, lags = Shown.of(model, series), whole_number("lags", lags, 1, MAX_HORIZON)
    known, phases = all_series(model), (phase_at(model, date),)
    names = chosen_names("series", series, known)
    rows = np.array([known.index(name) for name in names])

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _moments(motion_of(model, vector, phases), rows, lags)

    # A variable that shares its name with an observable gives way to it.
    labels = {n: rest for kind in shown.series_axes()[::-1] for n, *rest in zip(*kind[1:], strict=True)}
    one = Axis("series", names, *zip(*(labels[name] for name in names), strict=True))
    axes: dict[str, tuple[Axis, ...]] = dict.fromkeys(("sd", "mean", "variance"), (one,))
    axes |= dict.fromkeys(("covariance", "correlation"), (one, axis("other_series", names)))
    axes["autocorrelation"] = axis("lag", range(1, lags + 1)), one
    return run(
        Task(model, "moments", compute, axes, {"units": "model"}), params, draws, quantiles, keep_draws
    )


def _ratio(top: Array, bottom: Array, defined: Array) -> Array:
    return jnp.where(defined, top / jnp.where(defined, bottom, 1.0), jnp.nan)


@functools.partial(jax.jit, static_argnums=2)
def _moments(motion: Motion, rows: Array, lags: int) -> Outcome:
    law, m = motion.of(rows), len(rows)
    mean, loading, noise = (table[0] for table in law.joint())
    joint = noise + loading @ law.initial_cov @ loading.T

    def earlier(cross: Array, _: None) -> tuple[Array, Array]:
        return loading[m:] @ cross, jnp.sum(loading[:m].T * cross, axis=0)

    autocovariance = lax.scan(earlier, joint[m:, :m], length=lags)[1]
    exists, variance = ~motion.integrated[rows], jnp.maximum(jnp.diagonal(joint)[:m], 0.0)
    moves = exists & (variance > _ROUNDING * jnp.max(jnp.diagonal(joint)))
    sd, cov = jnp.sqrt(jnp.where(moves, variance, 1.0)), (joint + joint.T)[:m, :m] / 2
    singles = {"mean": mean[:m], "sd": sd * moves, "variance": variance * moves}
    arrays = {name: jnp.where(exists, value, jnp.nan) for name, value in singles.items()}
    arrays["covariance"] = jnp.where(jnp.outer(exists, exists), cov, jnp.nan)
    arrays["correlation"] = _ratio(cov, jnp.outer(sd, sd), jnp.outer(moves, moves))
    arrays["autocorrelation"] = _ratio(autocovariance, variance, moves)
    return outcome(arrays, motion.status)


def variance_decomposition(
    model: Model,
    params: Any,
    horizon: float | Sequence[float] = HORIZONS,
    *,
    groups: Groups = False,
    date: Any = None,
    series: Names = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Each shock's share (horizon, name, shock) in the variance of forecast errors; shares add up to 1.

    `horizon` is one or several, and `math.inf` gives the unconditional variance. Measurement error, if the
    model has any, comes last. Correlated shocks are made orthogonal in their declared order.
    """
    shown, phases = Shown.of(model, series), (phase_at(model, date),)
    given: Any = horizon if np.ndim(horizon) else [horizon]
    horizons = tuple(
        sorted({h if h == math.inf else whole_number("horizon", h, 1, MAX_HORIZON) for h in given})
    )
    if not horizons:
        raise JaxdsgeError("Give at least one horizon, such as 4 or math.inf.")
    names, members = shock_groups(model, groups, ["measurement error"] if model.measurement_errors else [])
    longest = max((h for h in horizons if h < math.inf), default=1)
    check_size(periods=longest, series=len(shown.rows), shocks=len(model.shocks))

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _shares(motion_of(model, vector, phases), members, shown, horizons)

    axes = shown.axes(axis("horizon", horizons), axis("shock", names))
    return run(Task(model, "variance_decomposition", compute, axes, {}), params, draws, quantiles, keep_draws)


@functools.partial(jax.jit, static_argnums=3)
def _shares(motion: Motion, members: Array, shown: Shown, horizons: tuple[float, ...]) -> Outcome:
    law, m = motion.of(shown.rows), len(shown.rows)
    root, finite = square_root(law.shock_cov[0]), np.array([h for h in horizons if h < math.inf], int)
    parts = jnp.cumsum(responses_to(law, root, finite.max(initial=1)) ** 2, axis=0)[finite - 1] @ members
    defined = jnp.ones((len(horizons), m), bool)
    if horizons[-1] == math.inf:
        loading, impact = law.loading[0], law.impact[0] @ root

        def variance(member: Array) -> Array:
            cov, _ = stable_covariance(motion.stable, loading[m:], impact[m:] * member @ impact[m:].T)
            return jnp.sum(loading[:m] @ cov * loading[:m], axis=1) + impact[:m] ** 2 @ member

        parts = jnp.concatenate([parts, jnp.maximum(lax.map(variance, members.T).T, 0.0)[None]])
        defined = defined.at[-1].set(~motion.integrated[shown.rows])
    if shown.model.measurement_errors:
        errors = jnp.broadcast_to(jnp.diagonal(law.error_cov[0])[:, None], (len(horizons), m, 1))
        parts = jnp.concatenate([parts, errors], axis=2)
    total = parts.sum(axis=2, keepdims=True)
    defined = defined[:, :, None] & (total > _ROUNDING * jnp.max(total))
    return outcome(shown.split(_ratio(parts, total, defined)), motion.status)
