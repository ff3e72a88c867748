"""The four pools at given settings. All work under jit, vmap and grad.

`densities` is (time, model): an array or a DataFrame of the densities that each model's forecast gave to each
period's outcome, or of their logs with `logs=True`. If the forecasts were made `horizon` periods earlier,
each period is scored with the weights known then. It is 1 by default, or the horizon that `collect` found.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.arrays import (
    Array,
    in_turn,
    is_known,
    logsumexp,
    scan,
    softmax,
    step,
    stop_gradient,
    tree,
    xp,
)
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.jax_tools import EitherArray, MatrixLike
from jaxdsge.labelled import in_order_of
from jaxdsge.model import DataLike
from jaxdsge.pools.densities import Densities, checked_densities, in_logs, log_mixture, scaled
from jaxdsge.pools.grid import MAX_POINTS, Process, grid_filter, points_needed
from jaxdsge.pools.laws import ConstantLaw, DriftingLaw, forecast_weights, simplex_rule
from jaxdsge.pools.result import Pool, pool_of
from jaxdsge.progress import working

FEWEST_EFFECTIVE_NODES = 100
_CHUNK_CELLS = 2**18  # numbers in the laws of processes that are filtered together


@with_checked_flags
def equal(densities: DataLike, *, logs: bool = False) -> Pool:
    """Pool models' predictive densities with the same weight on each.

    Args:
        densities: an array or a DataFrame (time, model) of the density that each model's forecast gave to
            each period's outcome.
        logs: whether the densities are given as logs.

    Returns:
        A `Pool`, with its `log_score`, and `log_scores` and `weights` by period.

    Example:
        >>> densities = np.array([[0.4, 0.1], [0.3, 0.2], [0.1, 0.3], [0.5, 0.2]])
        >>> round(float(jd.pools.equal(densities).log_score), 3)
        -5.432
    """
    table = checked_densities(densities, logs)
    return pool_of("equal", table, *_fixed(table.values, _on_simplex("weight", None, table), logs))


@with_checked_flags
def static(
    densities: DataLike, weight: MatrixLike | None = None, *, logs: bool = False, horizon: int | None = None
) -> Pool:
    """Pool models' predictive densities with weights that never change.

    The pooled density is w[1] p[1] + ... + w[n] p[n]. Unknown weights have a uniform prior, and each period
    is scored with their posterior mean so far. At horizon 1 the log score is then the log marginal
    likelihood.

    Args:
        densities: an array or a DataFrame (time, model) of the density that each model's forecast gave to
            each period's outcome.
        weight: the weight on the first of two models, or one for each model, in their order or in a dict or
            a Series by name; by default they are unknown.
        logs: whether the densities are given as logs.
        horizon: how many periods earlier the forecasts were made; each period is scored with the weights
            known then. By default 1, or the horizon that `collect` found.

    Returns:
        A `Pool`, with its `log_score`, and `log_scores` and `weights` by period.

    Example:
        >>> densities = np.array([[0.4, 0.1], [0.3, 0.2], [0.1, 0.3], [0.5, 0.2]])
        >>> [round(weight, 3) for weight in jd.pools.static(densities).weights.tolist()]
        [0.6, 0.628, 0.549, 0.61]
    """
    table = checked_densities(densities, logs, horizon)
    if weight is not None:
        return pool_of("static", table, *_fixed(table.values, _on_simplex("weight", weight, table), logs))
    support, masses, exact = simplex_rule(len(table.models), len(table.values) + 1)
    law, scores = _learned(table.values, support, masses, logs, table.horizon)
    if not exact and is_known(scores):
        effective = 1 / np.max(np.sum(np.asarray(law.probabilities) ** 2, axis=1))
        if effective < FEWEST_EFFECTIVE_NODES:
            raise DataError(
                f"With {len(table.models)} models the static pool's posterior rests on about "
                f"{effective:.0f} of its quadrature points, which is too few. Pool fewer models, give the "
                "weights, or use another pool."
            )
    return pool_of("static", table, law, scores, bands=True)


@with_checked_flags
def bma(
    densities: DataLike, prior: MatrixLike | None = None, *, logs: bool = False, horizon: int | None = None
) -> Pool:
    """Pool by Bayesian model averaging: each weight is the probability that its model is the true one.

    That is in proportion to the model's prior probability times the product of its densities so far.

    Args:
        densities: an array or a DataFrame (time, model) of the density that each model's forecast gave to
            each period's outcome.
        prior: the prior probability of the first of two models, or one for each model, in their order or
            in a dict or a Series by name; by default equal.
        logs: whether the densities are given as logs.
        horizon: how many periods earlier the forecasts were made; each period is scored with the weights
            known then. By default 1, or the horizon that `collect` found.

    Returns:
        A `Pool`, with its `log_score`, and `log_scores` and `weights` by period.

    Example:
        >>> densities = np.array([[0.4, 0.1], [0.3, 0.2], [0.1, 0.3], [0.5, 0.2]])
        >>> [round(weight, 3) for weight in jd.pools.bma(densities).weights.tolist()]
        [0.8, 0.857, 0.667, 0.833]
    """
    table = checked_densities(densities, logs, horizon)
    law, scores = _averaged(table.values, _on_simplex("prior", prior, table), logs, table.horizon)
    if is_known(scores) and len(bad_rows := np.flatnonzero(np.isnan(law.probabilities[1:, 0]))):
        raise DataError(
            f"By row {bad_rows[0] + 1} every model with prior probability has given an outcome zero density, "
            "so none can be the true one. Use another pool, or log densities if these underflowed."
        )
    return pool_of("bma", table, law, scores)


@with_checked_flags
def dynamic(
    densities: DataLike,
    rho: float | Array = 0.8,
    mu: float | Array = 0.0,
    sigma: float | Array = 1.0,
    *,
    logs: bool = False,
    horizon: int | None = None,
    start: tuple[float, float] | None = None,
    points: int = 801,
) -> Pool:
    """Pool two models with a weight that drifts (Del Negro, Hasegawa and Schorfheide 2016).

    The first model's weight is Phi(x), where Phi is the normal distribution function and

        x = (1 - rho) mu + rho x(-1) + sqrt(1 - rho^2) sigma e,    e ~ N(0, 1).

    `DynamicPool` estimates rho, mu and sigma.

    Args:
        densities: an array or a DataFrame (time, model) of the density that each model's forecast gave to
            each period's outcome.
        rho, mu, sigma: the persistence, the mean and the unconditional standard deviation of x.
        logs: whether the densities are given as logs.
        horizon: how many periods earlier the forecasts were made; each period is scored with the weights
            known then. By default 1, or the horizon that `collect` found.
        start: an interval, such as (0, 1), on which the weight before the first period is uniform. By default
            x starts from its stationary distribution.
        points: the size of the grid on which x is filtered, 21 to 5,001. Outside `jit` it grows if rho and
            sigma need more.

    Returns:
        A `Pool`, with its `log_score`, and `log_scores` and `weights` by period.

    Example:
        >>> densities = np.array([[0.4, 0.1], [0.3, 0.2], [0.1, 0.3], [0.5, 0.2]])
        >>> pool = jd.pools.dynamic(densities, rho=0.9)
        >>> [round(weight, 3) for weight in pool.weights.tolist()]
        [0.6, 0.618, 0.523, 0.586]
    """
    table = two_models(checked_densities(densities, logs, horizon))
    if problem := process_problem(rho, mu, sigma):
        raise JaxdsgeError(problem)
    if start is not None and not (np.shape(start) == (2,) and 0 <= start[0] < start[1] <= 1):
        raise JaxdsgeError(f"start is an interval of weights, such as (0, 1) or (0.4, 0.6), not {start!r}.")
    start = None if start is None else (float(start[0]), float(start[1]))
    process = Process(*(xp.asarray(value, float)[None] for value in (rho, mu, sigma)))
    law, scores = drifting(
        table.values, process, xp.ones(1), logs, table.horizon, checked_points(points), start, False
    )
    if is_known(law.x) and (needed := points_needed(float(rho), float(sigma), float(np.ptp(law.x)))) > points:
        if needed > MAX_POINTS:
            raise JaxdsgeError(
                f"rho = {float(rho):.10g} and sigma = {float(sigma):g} need a grid of {needed:,} points, and "
                f"the limit is {MAX_POINTS:,}. Use a smaller sigma, or a rho that is 1 or further from it."
            )
        law, scores = drifting(table.values, process, xp.ones(1), logs, table.horizon, needed, start, False)
    return pool_of("dynamic", table, law, scores, bands=True)


def two_models(table: Densities) -> Densities:
    if len(table.models) != 2:
        raise DataError(
            f"The dynamic pool takes two models, not {len(table.models)}. Choose two, or use the equal, "
            "static or BMA pool."
        )
    return table


def checked_points(points: int) -> int:
    return whole_number("points", points, 21, MAX_POINTS)


def process_problem(rho: float | Array, mu: float | Array, sigma: float | Array) -> str | None:
    rules = (
        ("rho", rho, lambda v: abs(v) <= 1, "from -1 to 1"),
        ("mu", mu, math.isfinite, "finite"),
        ("sigma", sigma, lambda v: 0 < v < math.inf, "positive and finite"),
    )
    for name, value, holds, rule in rules:
        if isinstance(value, str | bool | None):
            return f"{name} must be a number, not {value!r}."
        if np.ndim(value) != 0:
            return f"{name} has shape {np.shape(value)}, not a scalar. Use jax.vmap for a batch."
        if is_known(value) and not holds(float(value)):
            return f"{name} = {float(value):g} is impossible in a dynamic pool. It must be {rule}."
    return None


def _on_simplex(name: str, weights: MatrixLike | None, table: Densities) -> Array:
    models = len(table.models)
    if weights is None:
        return xp.asarray(np.full(models, 1 / models))
    if isinstance(weights, Mapping | pd.Series):
        weights = in_order_of(name, pd.Series(weights), table.models).to_numpy()
    if any(isinstance(leaf, str | bool) for leaf in tree.leaves(weights)):
        raise JaxdsgeError(f"{name} must hold numbers, not {weights!r}.")
    # Known weights stay known under jit, so that they can still be checked.
    module: Any = np if all(map(is_known, tree.leaves(weights))) else xp
    given = module.asarray(weights, float)
    full = module.stack([given, 1 - given]) if given.ndim == 0 else given
    if full.shape != (models,) or (is_known(full) and not (full.min() >= 0 and abs(full.sum() - 1) < 1e-9)):
        single = "a number from 0 to 1, or " if models == 2 else ""
        raise JaxdsgeError(
            f"{name} must be {single}{models} non-negative numbers that sum to 1, not {weights!r}."
        )
    return full


@step(2)
def _fixed(values: Array, weights: Array, logs: bool) -> tuple[ConstantLaw, Array]:
    law = ConstantLaw(xp.ones((len(values) + 1, 1)), weights[None])
    return law, xp.where(xp.all(weights >= 0), log_mixture(weights[None], in_logs(values, logs)), xp.nan)


@step(3, 4)
def _learned(
    values: Array, support: EitherArray, masses: EitherArray, logs: bool, horizon: int
) -> tuple[ConstantLaw, Array]:
    log_densities = in_logs(values, logs)
    # Sums of logs, so that a node written off early can still come back.
    evidence = _running_total(xp.log(scaled(log_densities)[0] @ support.T))
    law = ConstantLaw(softmax(xp.log(masses) + evidence, axis=1), xp.asarray(support))
    return law, log_mixture(forecast_weights(law, horizon), log_densities)


@step(2, 3)
def _averaged(values: Array, prior: Array, logs: bool, horizon: int) -> tuple[ConstantLaw, Array]:
    log_densities = in_logs(values, logs)
    odds = in_logs(prior, False) + _running_total(log_densities)
    odds = odds - stop_gradient(xp.max(odds, axis=1, keepdims=True))  # or large sums would cost digits
    log_weights = odds - logsumexp(odds, axis=1, keepdims=True)
    known = log_weights[np.maximum(np.arange(len(values)) + 1 - horizon, 0)]
    return ConstantLaw(xp.exp(log_weights), xp.eye(len(prior))), logsumexp(known + log_densities, axis=1)


def _running_total(rows: Array) -> Array:
    """Sums of the first 0, 1, ..., all rows."""
    zero = xp.zeros_like(rows[0])
    return xp.concatenate([zero[None], scan(lambda total, row: (total + row,) * 2, zero, rows)[1]])


@step(3, 4, 5, 6, 7)
def drifting(
    values: Array,
    processes: Process,
    masses: EitherArray,
    logs: bool,
    horizon: int,
    points: int,
    start: tuple[float, float] | None,
    learning: bool,
) -> tuple[DriftingLaw, Array]:
    """The dynamic pool mixed over `processes`, whose masses are updated by each row if `learning`."""
    log_densities = in_logs(values, logs)
    at_once = _CHUNK_CELLS // (len(values) * points)
    with working("dynamic pool"):
        filtered = in_turn(
            lambda process: grid_filter(log_densities, process, points, start), processes, at_once
        )
    if learning:
        masses = softmax(xp.log(masses) + _running_total(filtered.increments.T), axis=1)
    joint = (xp.swapaxes(filtered.laws, 0, 1) * masses[..., None]).reshape(len(values) + 1, -1)
    law = DriftingLaw(
        joint, filtered.grid.ravel(), Process(*(xp.repeat(field, points) for field in processes))
    )
    return law, log_mixture(forecast_weights(law, horizon), log_densities)
