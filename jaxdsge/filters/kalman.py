"""The plain Kalman filter: the general one, and the judge of the faster one."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.filters.state_space import Joint, StateSpace, joint_form, stationary_moments
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.status import Status

LOG_TWO_PI = math.log(2 * math.pi)
# A forecast variance this far below the series' initial one is rounding error. It is relative, so units
# do not matter.
SINGULAR = 1e-13


class Filtered(NamedTuple):
    """One row a period. Predictions use the rows before; a missing cell has forecast error NaN."""

    log_likelihood: Array
    log_densities: Array
    predicted_means: Array
    predicted_covs: Array
    filtered_means: Array
    filtered_covs: Array
    forecast_errors: Array
    forecast_covs: Array
    status: Array


class Step(NamedTuple):
    log_density: Array  # NaN if the forecast covariance is singular
    joint_mean: Array
    joint_cov: Array
    mean: Array
    cov: Array


def forecast_factor(joint_cov: Array, observed: Array) -> Array:
    """Cholesky factor of the observed series' covariance, with the identity in place of the others."""
    m = len(observed)
    return lax.linalg.cholesky(jnp.where(observed[:, None] & observed, joint_cov[:m, :m], jnp.eye(m)))


def variance_floor(joint: Joint, cov: Array, m: int) -> Array:
    """For each phase and series, the forecast variance below which it counts as known without error."""
    variance = jnp.sum(joint.loading @ cov * joint.loading, axis=-1) + jnp.diagonal(
        joint.cov, axis1=1, axis2=2
    )
    return SINGULAR * lax.stop_gradient(variance[:, :m])


def in_phase(tables: Any, index: Array) -> Any:
    return jax.tree.map(lambda table: table[0] if len(table) == 1 else table[index], tables)


def filter_steps(joint: Joint, phase: Any, y: Array, mean: Array, cov: Array) -> Step:
    """Filter `y` (time, series) from the state before its first row; row t uses `joint[phase[t]]`."""
    m = y.shape[1]
    tables = joint, variance_floor(joint, cov, m)

    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], Step]:
        (mean, cov), (index, values) = state, row
        system, floor = in_phase(tables, index)
        observed = ~jnp.isnan(values)
        joint_mean = system.mean + system.loading @ mean
        joint_cov = system.cov + system.loading @ cov @ system.loading.T
        factor = forecast_factor(joint_cov, observed)
        errors = jnp.where(observed, values, 0.0) - joint_mean[:m]
        stacked = jnp.concatenate([errors[:, None], joint_cov[:m, m:]], axis=1)
        white = solve_triangular(factor, jnp.where(observed[:, None], stacked, 0.0), lower=True)
        products = white.T @ white
        mean, cov = joint_mean[m:] + products[0, 1:], joint_cov[m:, m:] - products[1:, 1:]
        cov = (cov + cov.T) / 2
        variances = jnp.diagonal(factor) ** 2
        terms = jnp.where(variances > floor, jnp.log(variances) + LOG_TWO_PI, jnp.nan)
        log_density = -(jnp.sum(jnp.where(observed, terms, 0.0)) + products[0, 0]) / 2
        return (mean, cov), Step(log_density, joint_mean, joint_cov, mean, cov)

    return lax.scan(step, (mean, cov), (jnp.asarray(phase), y))[1]


def plain_log_likelihood(joint: Joint, phase: Any, y: Array, cov: Array, presample: int) -> Array:
    """The log likelihood from a state with mean zero; NaN if any forecast covariance is singular."""
    log_densities = filter_steps(joint, phase, y, jnp.zeros(len(cov)), cov).log_density
    return log_densities @ (np.arange(len(y)) >= presample)


def kalman_filter(
    system: StateSpace,
    y: ArrayLike,
    *,
    phase: ArrayLike | None = None,
    initial_mean: ArrayLike | None = None,
    initial_cov: ArrayLike | None = None,
    presample: int = 0,
) -> Filtered:
    """Filter `y` (time, observable), NaN where missing.

    Matrices that change over time have a leading axis: one entry a period, or one for each value of
    `phase` (time,). The state before the first row is stationary under the first period's matrices unless
    `initial_cov` is given. The first `presample` rows are left out of `log_likelihood`.
    """
    system, values = system.filled(), jnp.asarray(getattr(y, "values", y), float)
    m, n = system.design.shape[-2:]
    if values.ndim != 2 or values.shape[1] != m:
        raise DataError(f"y must have shape (time, {m}), not {values.shape}.")
    if system.transition.ndim == 2:
        system, phase = jax.tree.map(lambda field: field[None], system), np.zeros(len(values), int)
    phases = jnp.arange(len(system.transition)) if phase is None else jnp.asarray(phase)
    if phases.shape != values.shape[:1]:
        raise JaxdsgeError(
            f"y has {len(values)} rows, but the matrices or phase cover {len(phases)} periods."
        )
    joint = jax.vmap(joint_form)(system)
    status = jnp.max(system.status)
    if initial_cov is None:
        first = jax.tree.map(lambda field: field[phases[0]], joint)
        mean, cov, stationary = stationary_moments(first.loading[m:], first.mean[m:], first.cov[m:, m:])
        status = first_failure(status, status_unless(stationary, Status.UNIT_ROOT))
    else:
        mean, cov = jnp.zeros(n), jnp.asarray(initial_cov, float)
    mean = mean if initial_mean is None else jnp.asarray(initial_mean, float)
    if (mean.shape, cov.shape) != ((n,), (n, n)):
        raise JaxdsgeError(f"initial_mean and initial_cov must have shapes {(n,)} and {(n, n)}.")
    steps = filter_steps(joint, phases, values, mean, cov)
    status = first_failure(
        status, status_unless(jnp.all(jnp.isfinite(steps.log_density)), Status.SINGULAR_FORECAST)
    )
    return Filtered(
        log_likelihood=jnp.where(status == 0, jnp.sum(steps.log_density[presample:]), -jnp.inf),
        log_densities=steps.log_density,
        predicted_means=steps.joint_mean[:, m:],
        predicted_covs=steps.joint_cov[:, m:, m:],
        filtered_means=steps.mean,
        filtered_covs=steps.cov,
        forecast_errors=values - steps.joint_mean[:, :m],
        forecast_covs=steps.joint_cov[:, :m, :m],
        status=status,
    )
