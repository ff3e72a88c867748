"""The moments that a state space implies for a VAR's regressors and variables."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.filters import StateSpace
from jaxdsge.filters.state_space import joint_form, series_moments
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.status import Status
from jaxdsge.var.design import Design

# An entry of [x; y] counts as a combination of the earlier ones if they leave less than this share of it.
COLLINEAR = 1e-12


class Population(NamedTuple):
    """`second` = E[z z'] = `root root'` for z = [x; y] - `centre`.

    With an intercept everything but the constant is centred, which changes no likelihood and keeps large
    means out of the condition number.
    """

    centre: Array
    second: Array
    root: Array
    status: Array


def population(design: Design, system: StateSpace, states: np.ndarray | None = None) -> Population:
    """`system` is filled; `states` are those that carry its dynamics, by default all."""
    means, autocovariances, stationary = series_moments(joint_form(system, states), design.lags)
    series, lag = design.sources()
    random, gap = series >= 0, lag - lag[:, None]
    first, second = np.where(gap >= 0, series[:, None], series), np.where(gap >= 0, series, series[:, None])
    moments = jnp.where(np.outer(random, random), autocovariances[np.abs(gap), first, second], 0.0)
    centre = jnp.where(random, means[series], 0.0)
    if design.intercept:
        moments = moments.at[design.terms, design.terms].set(1.0)
    else:
        moments, centre = moments + jnp.outer(centre, centre), jnp.zeros_like(centre)
    if design.trending:
        # Over the artificial sample the term is its mean growth times a uniform draw.
        growth = means[: design.variables] @ np.array(design.trending[0])
        moments, centre = moments.at[0, 0].set(growth**2 / 12), centre.at[0].set(growth / 2)
    root = jnp.linalg.cholesky(moments)
    status = first_failure(
        system.status,
        status_unless(stationary, Status.UNIT_ROOT),
        status_unless(jnp.all(jnp.isfinite(moments)) & jnp.all(jnp.isfinite(centre)), Status.NOT_FINITE),
        status_unless(jnp.all(jnp.diag(root) ** 2 > COLLINEAR * jnp.diag(moments)), Status.SINGULAR_FORECAST),
    )
    return Population(centre, moments, root, status)


def uncentred_moments(design: Design, moments: Population) -> Array:
    if not design.intercept:
        return moments.second
    restore = jnp.eye(len(moments.centre)).at[:, design.terms].add(moments.centre)
    return restore @ moments.second @ restore.T


def uncentred_beta(design: Design, centre: Array, beta: Array) -> Array:
    if not design.intercept:
        return beta
    return beta.at[design.terms].add(centre[design.size :] - centre[: design.size] @ beta)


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
    if design.trending and second[0, 0] == 0:
        return "The trending term has a mean growth of zero in the model, so it does not trend. Leave it out."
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
