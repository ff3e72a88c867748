"""The likelihood by whichever filter the schedule names, with the plain one as the judge."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdsge.filters.chandrasekhar import chandrasekhar_log_likelihood
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.schedule import Joins, Runs, Schedule
from jaxdsge.filters.stepwise import stepwise_log_likelihood
from jaxdsge.filters.time_doubling import doubling_log_likelihood
from jaxdsge.jax_tools import inner_product, replace_if

# Past this, a fast filter may be off by more than 1e-7 of the value, or 1e-5 of the gradient.
MAX_AMPLIFICATION = 1e7

_Arguments = tuple[LinearSystem, Array]  # and the data


class _Fixed(NamedTuple):
    phase: Indices
    schedule: Schedule
    wanted: Array


def filter_log_likelihood(
    system: LinearSystem, phase: Indices, y: Array, presample: int, schedule: Schedule, wanted: Array
) -> Array:
    """The log likelihood of the rows after the presample; NaN if a forecast covariance is singular.

    `phase` and `y` are padded as the schedule is. Unless `wanted`, any value will do, so that a draw which
    has already failed does not send its whole batch to the slower filter.
    """
    # Derivatives are taken in every array of the system, so it keeps only those that the filters read.
    system = with_diffuse_phase(system.replace(status=None), phase, y)
    if system.start.diffuse is None:
        system = system.replace(start=dataclasses.replace(system.start, unit_roots=None))
    return _log_likelihood(presample, _Fixed(phase, schedule, wanted), (system, y))


def fast_log_likelihood(
    system: LinearSystem, phase: Indices, y: Array, presample: int, schedule: Schedule
) -> tuple[Array, Array]:
    """By the schedule's own filter, and whether that value can be trusted."""
    length, observed, plan = schedule
    if isinstance(plan, Joins):
        value, amplification = doubling_log_likelihood(system, phase, y, presample, observed, plan)
    elif isinstance(plan, Runs):
        value, amplification = chandrasekhar_log_likelihood(system, y, presample, observed, length, plan)
    else:
        return stepwise_log_likelihood(system, phase, y, presample, length), jnp.array(True)
    as_planned = jnp.all(jnp.isnan(y) != observed)
    return value, jnp.isfinite(value) & (amplification < MAX_AMPLIFICATION) & as_planned


def _evaluate(
    presample: int, fixed: _Fixed, arguments: _Arguments, with_gradient: bool
) -> tuple[Array, _Arguments | None]:
    def by(schedule: Schedule) -> tuple[tuple[Array, _Arguments | None], Array]:
        def function(arguments: _Arguments) -> tuple[Array, Array]:
            return fast_log_likelihood(arguments[0], fixed.phase, arguments[1], presample, schedule)

        if with_gradient:
            (value, reliable), gradient = jax.value_and_grad(function, has_aux=True)(arguments)
            return (value, gradient), reliable
        value, reliable = function(arguments)
        return (value, None), reliable

    found, reliable = by(fixed.schedule)
    if fixed.schedule.plan is None:
        return found
    return replace_if(fixed.wanted & ~reliable, lambda: by(fixed.schedule._replace(plan=None))[0], found)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_likelihood(presample: int, fixed: _Fixed, arguments: _Arguments) -> Array:
    return _evaluate(presample, fixed, arguments, False)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_gradient(presample: int, fixed: _Fixed, arguments: _Arguments) -> tuple[Array, _Arguments | None]:
    return _evaluate(presample, fixed, arguments, True)


@_log_likelihood.defjvp
def _first_derivative(
    presample: int, primals: tuple[_Fixed, _Arguments], tangents: tuple[_Fixed, _Arguments]
) -> tuple[Array, Array]:
    value, gradient = _with_gradient(presample, *primals)
    return value, inner_product(gradient, tangents[1])


@_with_gradient.defjvp
def _second_derivative(
    presample: int, primals: tuple[_Fixed, _Arguments], tangents: tuple[_Fixed, _Arguments]
) -> tuple[tuple[Array, _Arguments | None], tuple[Array, _Arguments | None]]:
    """Only the plain filter has one."""

    def plain(arguments: _Arguments) -> Array:
        return plain_log_likelihood(arguments[0], primals[0].phase, arguments[1], presample)

    return jax.jvp(jax.value_and_grad(plain), primals[1:], tangents[1:])
