"""The moments that a state space implies for a VAR's regressors and variables."""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, xp
from jaxdsge.filters import StateSpace
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.moments import autocovariances, series_means
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.status import Status
from jaxdsge.var.design import Design

# An entry of [x; y] counts as a combination of the earlier ones if they leave less than this share of it.
COLLINEAR = 1e-12


class Population(NamedTuple):
    """`second` = E[z z'] = `root root'` for z = [x; y] - `centre`.

    With an intercept everything but the constant is centred, which changes no likelihood and keeps large
    means out of the condition number. With several trending terms, `root` also holds the variance of those
    combinations of them that have no drift.
    """

    centre: Array
    second: Array
    root: Array
    status: Array
    on_drift: Array  # projects the trending terms on their mean growth


def population(design: Design, system: StateSpace, states: np.ndarray | None = None) -> Population:
    """`system` is filled; `states` are those that carry its dynamics, by default all."""
    states = np.arange(len(system.transition)) if states is None else states
    stationary = LinearSystem.of([system], states).started().requiring_a_start()
    means, (cov, lagged) = series_means(stationary), autocovariances(stationary, design.lags)
    series, lag = design.sources()
    random, gap = series >= 0, lag - lag[:, None]
    first, second = np.where(gap >= 0, series[:, None], series), np.where(gap >= 0, series, series[:, None])
    moments = xp.where(
        np.outer(random, random), xp.concatenate([cov[None], lagged])[np.abs(gap), first, second], 0.0
    )
    centre = xp.where(random, means[series], 0.0)
    if design.intercept:
        moments = at(moments)[design.terms, design.terms].set(1.0)
    else:
        moments, centre = moments + xp.outer(centre, centre), xp.zeros_like(centre)
    walks, on_drift = xp.zeros(()), xp.zeros((0, 0))
    if count := len(design.trending):
        # Over the artificial sample each term is its mean growth times one uniform draw.
        weights, k = np.array(design.trending), design.size
        drift = weights @ means[: design.variables]
        moments = at(moments)[:count, :count].set(xp.outer(drift, drift) / 12)
        centre = at(centre)[:count].set(drift / 2)
        on_drift, spread = _driftless(drift, weights @ moments[k:, k:] @ weights.T)
        walks = xp.pad(spread, (0, len(moments) - count))
    root = xp.linalg.cholesky(moments + walks)
    status = first_failure(
        stationary.status,
        status_unless(xp.all(xp.isfinite(moments)) & xp.all(xp.isfinite(centre)), Status.NOT_FINITE),
        status_unless(xp.all(xp.diag(root) ** 2 > COLLINEAR * xp.diag(moments)), Status.SINGULAR_FORECAST),
    )
    return Population(centre, moments, root, status, on_drift)


def _driftless(drift: Array, steps: Array) -> tuple[Array, Array]:
    """The projection of the trending terms on their `drift`, and the variance of what it leaves.

    Drifts alone would make the terms collinear and the prior improper. So what is left counts as a random
    walk whose steps have the covariance `steps`: over the artificial sample its variance averages half the
    number of steps. A single term leaves nothing.
    """
    pull = xp.linalg.solve(steps, drift)
    drifts = (size := drift @ pull) > 0
    on_drift = xp.outer(drift, pull) / xp.where(drifts, size, 1.0)
    return on_drift, xp.where(drifts & (len(drift) > 1), (steps - on_drift @ steps) / 2, 0.0)


def uncentred_moments(design: Design, moments: Population) -> Array:
    if not design.intercept:
        return moments.second
    restore = at(xp.eye(len(moments.centre)))[:, design.terms].add(moments.centre)
    return restore @ moments.second @ restore.T


def uncentred_beta(design: Design, centre: Array, beta: Array) -> Array:
    if not design.intercept:
        return beta
    return at(beta)[design.terms].add(centre[design.size :] - centre[: design.size] @ beta)


def failure(design: Design, moments: Population, series: tuple[str, ...]) -> str:
    """Why `moments.status` is not OK, in words."""
    status = Status(int(moments.status))
    if status == Status.UNIT_ROOT:
        return (
            "The state has a unit root, so the series have no population moments. Make the model stationary, "
            "with growth rates for trending series."
        )
    if status != Status.SINGULAR_FORECAST:
        return f"The model has no population moments: its status is {status.name}. Look at its equations."
    second = np.asarray(moments.second)
    if design.trending and not np.diag(second)[: len(design.trending)].any():
        return "Every trending term has a mean growth of zero in the model, so does not trend. Leave it out."
    scale = np.sqrt(np.maximum(np.diag(second), 1e-300))
    values, vectors = np.linalg.eigh(second / scale / scale[:, None])
    involved = np.abs(vectors[:, values <= max(values[0], COLLINEAR)]).max(axis=1) > 1e-4
    names = ", ".join(series[i] for i in np.unique(design.sources()[0][involved]) if i >= 0)
    return (
        f"The model's moments are singular: it ties {names} exactly to each other or to their lags, since "
        "too few independent shocks move them. Add a shock or a measurement error, or drop a series or a "
        "lag."
    )


def too_few_shocks(variables: int, shocks: int, errors: int) -> str:
    return (
        f"Too few shocks: the VAR has {variables} variables, but only {shocks} shock(s) and {errors} "
        "measurement error(s) move them, so its covariance is singular. Add a shock or a measurement "
        "error, or drop a series."
    )
