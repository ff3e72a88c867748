"""The likelihood by whichever filter is faster, with the plain one as the judge."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.schedule import plan
from jaxdsge.filters.state_space import Joint
from jaxdsge.filters.time_doubling import doubling_log_likelihood
from jaxdsge.jax_tools import inner_product, replace_if

# Past this condition number, doubling in time may be off by more than 1e-7 of the value.
MAX_CONDITION = 1e7


def filter_log_likelihood(
    joint: Joint,
    phase: np.ndarray,
    y: Array,
    cov: Array,
    presample: int,
    observed: np.ndarray | None,
    wanted: Array,
) -> Array:
    """The log likelihood from a state N(0, cov); NaN if a forecast covariance is singular.

    `observed` is where `y` is expected to hold numbers, if that is known. Unless `wanted`, any value will
    do, so that a draw which has already failed does not send its whole batch to the slower filter.
    """

    @jax.jit
    def plain(joint: Joint, y: Array, cov: Array) -> Array:
        return plain_log_likelihood(joint, phase, y, cov, presample)

    schedule = None if observed is None else plan(phase, observed, presample)
    if schedule is None:
        return plain(joint, y, cov)

    @jax.jit
    def fast(joint: Joint, y: Array, cov: Array) -> tuple[Array, Array]:
        value, condition = doubling_log_likelihood(joint, schedule, y, cov)
        return value, jnp.isfinite(value) & (condition < MAX_CONDITION) & jnp.all(jnp.isnan(y) != observed)

    @jax.custom_jvp
    def log_likelihood(wanted: Array, *arguments: Any) -> Array:
        value, reliable = fast(*arguments)
        return replace_if(wanted & ~reliable, lambda: plain(*arguments), value)

    @jax.custom_jvp
    def with_gradient(wanted: Array, *arguments: Any) -> Any:
        (value, reliable), gradient = jax.value_and_grad(fast, (0, 1, 2), has_aux=True)(*arguments)
        return replace_if(wanted & ~reliable, lambda: plain_with_gradient(*arguments), (value, gradient))

    plain_with_gradient = jax.value_and_grad(plain, (0, 1, 2))

    @log_likelihood.defjvp
    def first_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
        value, gradient = with_gradient(*primals)
        return value, inner_product(gradient, tangents[1:])

    @with_gradient.defjvp
    def second_derivative(primals: Any, tangents: Any) -> Any:
        # Few Hessians are taken, so the filter that compiles sooner also finishes sooner.
        return jax.jvp(plain_with_gradient, primals[1:], tangents[1:])

    return log_likelihood(wanted, joint, y, cov)
