"""The likelihood of a linear system: by the engine on a CPU, else by doubling in time or the plain filter."""

import dataclasses
import enum
import functools
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, custom_jvp, xp
from jaxdsge.engine.primitive import differentiable_scalar
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.schedule import JoinPlan
from jaxdsge.filters.start import Diffuse, Start
from jaxdsge.filters.time_doubling import doubling_log_likelihood
from jaxdsge.jax_tools import EitherArray, inner_product, replace_if, status_unless
from jaxdsge.lazy_jax import jax
from jaxdsge.status import Status

# Past this, doubling may be off by more than 3e-8 of the value.
MAX_AMPLIFICATION = 1e7
# Each join is compiled apart, so doubling pays only for a long sample that takes few.
_LEAST_PERIODS, _MOST_JOINS = 64, 48

_Arguments = tuple[LinearSystem, Array]  # and the data


class Method(enum.IntEnum):
    """The engine's filters. A fast one that is asked for by name fails where it would have handed over."""

    QUICKEST = 0
    STEPWISE = 1
    DOUBLING = 2
    CHANDRASEKHAR = 3


class Schedule(NamedTuple):
    """The rows of a sample from `length` on are empty. Without a `plan`, periods cannot be doubled."""

    length: Indices
    plan: JoinPlan | None

    def arguments(self, presample: int, method: Method = Method.QUICKEST) -> tuple[EitherArray, np.ndarray]:
        """The first two of a sample's, for the engine."""
        settings = (np if isinstance(self.length, np.ndarray) else xp).array([self.length, presample, method])
        return settings, np.zeros(0, np.int32) if self.plan is None else self.plan.description


def filter_log_likelihood(
    system: LinearSystem, phase: Indices, y: Array, presample: int, schedule: Schedule, wanted: Array
) -> Array:
    """The log likelihood of the rows after the presample; NaN if a forecast covariance is singular.

    Unless `wanted`, any value will do, so that a draw which has already failed does not send its whole batch
    to the slower filter.
    """
    plan = schedule.plan
    length = len(y) if plan is None else sum(map(len, plan.singles))
    if plan is None or length < _LEAST_PERIODS or len(plan.joins) > _MOST_JOINS:
        return _stepwise(system, phase, y, presample, schedule)
    # Derivatives are taken in every array of the system, so it keeps only those that the filters read.
    system = with_diffuse_phase(system.replace(status=None), phase, y)
    if system.start.diffuse is None:
        system = system.replace(start=dataclasses.replace(system.start, unit_roots=None))
    return _guarded(presample, _Fixed(xp.asarray(phase)[:length], plan, wanted), (system, y[:length]))


def engine_arguments(system: LinearSystem, phase: Indices, y: Array) -> tuple[list[Array], list[EitherArray]]:
    """For the engine's routine "filter": the system's, and the last two of the sample's."""
    start, (m, n) = system.start, system.sizes
    directions, metric = start.means[:, 1:].T, start.diffuse.metric if start.diffuse else xp.zeros((0, 0))
    matrices = [system.matrix, system.shock_cov, system.error_cov, start.mean.reshape(1, n), start.cov]
    return [*matrices, directions, metric], [phase, y - system.trend(phase).reshape(-1, m)]


def _stepwise(system: LinearSystem, phase: Indices, y: Array, presample: int, schedule: Schedule) -> Array:
    def plain(*arguments: Array) -> tuple[Array, Array]:
        _, matrix, shock_cov, error_cov, mean, cov, directions, metric, _, _, phase, y = arguments
        diffuse = Diffuse(directions.T, metric, xp.full(len(metric), xp.inf)) if len(metric) else None
        system = LinearSystem(
            matrix, shock_cov, error_cov, None, Start(mean[0], cov, None, diffuse), xp.int32(0)
        )
        value = plain_log_likelihood(with_diffuse_phase(system, phase, y), phase, y, presample)
        return value, status_unless(xp.isfinite(value), Status.SINGULAR_FORECAST)

    of_system, of_sample = engine_arguments(system, phase, y)
    arguments = [np.array(False), *of_system, *schedule.arguments(presample), *of_sample]
    return differentiable_scalar(
        "filter", plain, arguments, [*range(1, 1 + len(of_system)), len(arguments) - 1]
    )


class _Fixed(NamedTuple):
    phase: Array
    plan: JoinPlan
    wanted: Array


def _plain(presample: int, fixed: _Fixed, arguments: _Arguments) -> Array:
    return plain_log_likelihood(arguments[0], fixed.phase, arguments[1], presample)


def _evaluate(
    presample: int, fixed: _Fixed, arguments: _Arguments, with_gradient: bool
) -> tuple[Array, _Arguments | None]:
    """Each filter is differentiated apart, since the one that is not used may have a derivative of NaN."""

    def doubled(arguments: _Arguments) -> tuple[Array, Array]:
        return doubling_log_likelihood(arguments[0], fixed.phase, arguments[1], presample, fixed.plan)

    def judged() -> tuple[Array, _Arguments | None]:
        plain = functools.partial(_plain, presample, fixed)
        return jax.value_and_grad(plain)(arguments) if with_gradient else (plain(arguments), None)

    (value, amplification), gradient = (
        jax.value_and_grad(doubled, has_aux=True)(arguments) if with_gradient else (doubled(arguments), None)
    )
    is_reliable = xp.isfinite(value) & (amplification < MAX_AMPLIFICATION)
    return replace_if(fixed.wanted & ~is_reliable, judged, (value, gradient))


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _guarded(presample: int, fixed: _Fixed, arguments: _Arguments) -> Array:
    return _evaluate(presample, fixed, arguments, False)[0]


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _with_gradient(presample: int, fixed: _Fixed, arguments: _Arguments) -> tuple[Array, _Arguments | None]:
    return _evaluate(presample, fixed, arguments, True)


@_guarded.defjvp
def _first_derivative(
    presample: int, primals: tuple[_Fixed, _Arguments], tangents: tuple[_Fixed, _Arguments]
) -> tuple[Array, Array]:
    value, gradient = _with_gradient(presample, *primals)
    return value, inner_product(gradient, tangents[1])


@_with_gradient.defjvp
def _second_derivative(
    presample: int, primals: tuple[_Fixed, _Arguments], tangents: tuple[_Fixed, _Arguments]
) -> tuple[tuple[Array, _Arguments | None], tuple[Array, _Arguments | None]]:
    """The plain filter gives it."""
    plain = functools.partial(_plain, presample, primals[0])
    return jax.jvp(jax.value_and_grad(plain), primals[1:], tangents[1:])
