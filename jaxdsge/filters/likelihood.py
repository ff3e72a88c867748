"""The likelihood by whichever filter is faster, with the plain one as the judge."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.schedule import plan
from jaxdsge.filters.time_doubling import doubling_log_likelihood
from jaxdsge.jax_tools import inner_product, replace_if

# Past this, doubling in time may be off by more than 1e-7 of the value, or 1e-5 of the gradient.
MAX_AMPLIFICATION = 1e7

Arguments = tuple[LinearSystem, Array]  # and the data


def filter_log_likelihood(
    system: LinearSystem,
    phase: np.ndarray,
    y: Array,
    presample: int,
    observed: np.ndarray | None,
    wanted: Array,
) -> Array:
    """The log likelihood of the rows after the presample; NaN if a forecast covariance is singular.

    `observed` is where `y` is expected to hold numbers, if that is known. Unless `wanted`, any value will
    do, so that a draw which has already failed does not send its whole batch to the slower filter.
    """
    # Derivatives are taken in every array of the system, so it keeps only those that the filters read.
    system = with_diffuse_phase(system.replace(status=None), phase, y)
    if system.start.diffuse is None:
        system = system.replace(start=dataclasses.replace(system.start, unit_roots=None))

    @jax.jit
    def plain(arguments: Arguments) -> Array:
        return plain_log_likelihood(arguments[0], phase, arguments[1], presample)

    schedule = None if observed is None or not system.sizes[1] else plan(phase, observed, presample)
    if schedule is None:
        return plain((system, y))

    @jax.jit
    def fast(arguments: Arguments) -> tuple[Array, Array]:
        system, y = arguments
        value, amplification = doubling_log_likelihood(system, schedule, y)
        return value, jnp.isfinite(value) & (amplification < MAX_AMPLIFICATION) & jnp.all(
            jnp.isnan(y) != observed
        )

    @jax.custom_jvp
    def log_likelihood(wanted: Array, arguments: Arguments) -> Array:
        value, reliable = fast(arguments)
        return replace_if(wanted & ~reliable, lambda: plain(arguments), value)

    @jax.custom_jvp
    def with_gradient(wanted: Array, arguments: Arguments) -> tuple[Array, Arguments]:
        (value, reliable), gradient = jax.value_and_grad(fast, has_aux=True)(arguments)
        return replace_if(wanted & ~reliable, lambda: plain_with_gradient(arguments), (value, gradient))

    plain_with_gradient = jax.value_and_grad(plain)

    @log_likelihood.defjvp
    def first_derivative(
        primals: tuple[Array, Arguments], tangents: tuple[Array, Arguments]
    ) -> tuple[Array, Array]:
        value, gradient = with_gradient(*primals)
        return value, inner_product(gradient, tangents[1])

    @with_gradient.defjvp
    def second_derivative(
        primals: tuple[Array, Arguments], tangents: tuple[Array, Arguments]
    ) -> tuple[tuple[Array, Arguments], tuple[Array, Arguments]]:
        # Few Hessians are taken, so the filter that compiles sooner also finishes sooner.
        return jax.jvp(plain_with_gradient, primals[1:], tangents[1:])

    return log_likelihood(wanted, (system, y))
