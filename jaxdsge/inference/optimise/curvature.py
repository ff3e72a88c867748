"""Hessians, and the covariance matrices that samplers make of them."""

import functools

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.inference.density.target import Target, typical_sizes
from jaxdsge.inference.parallel.threads import in_threads
from jaxdsge.lazy_jax import jax
from jaxdsge.model.prior_curvature import prior_curvatures

# Multiples of a step, and their weights in a first derivative whose error is of fourth order.
_CENTRAL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
_FORWARD = np.array([1, 2, 3, 4]), np.array([48, -36, 16, -3]) / 12
_BACKWARD = -_FORWARD[0], -_FORWARD[1]
_STEP = 0.005  # of a parameter's standard deviation given the others
_ON_BOUND = 1e-5  # of a parameter's typical size
# Of a matrix with a unit diagonal, so that no parameter's units matter.
_SMALLEST_EIGENVALUE = 1e-9


def likelihood_hessian(target: Target, vector: np.ndarray, rough: bool = False) -> np.ndarray:
    """Of minus the log likelihood, from differences of its exact gradient, which compiles nothing more.

    The two triangles are computed apart, so their gap measures the error. Unless a `rough` result will do,
    second derivatives are compiled where that error is large, or could decide whether the point is a peak.
    """
    curvature = prior_curvatures(target.parameters, vector)
    rough |= target.nature.is_rough  # the longer steps of an accurate difference would cross jumps
    column = functools.partial(
        _column, target, vector, target.compiled.with_gradient(vector, "likelihood")[1]
    )
    columns = np.array(in_threads(lambda index: column(index, curvature[index], rough), range(len(vector))))
    hessian = -(columns + columns.T) / 2
    # A parameter on a bound has no standard error and no part in that verdict, so it needs no last digits.
    gaps = np.abs(np.array(target.ranges) - vector).min(axis=0)
    inside = np.ix_(*[gaps > _ON_BOUND * typical_sizes(target.parameters, vector)] * 2)
    is_accurate = _is_accurate((hessian - np.diag(curvature))[inside], (columns - columns.T)[inside])
    if rough or (is_accurate and np.isfinite(hessian).all()):
        return hessian
    # It runs once for each parameter, too seldom to repay the time that optimising it takes.
    exact = jax.jit(_exact_column, compiler_options={"xla_backend_optimization_level": 0})
    columns = np.array([exact(vector, axis, target) for axis in np.eye(len(vector))])
    return -(columns + columns.T) / 2 + np.diag(curvature)


def _column(
    target: Target, vector: np.ndarray, gradient: np.ndarray, index: int, prior_curvature: float, rough: bool
) -> np.ndarray:
    """No difference is taken across a bound, or across the edge of determinacy."""
    lower, upper = (bound[index] for bound in target.ranges)

    def difference(step: float, multiples: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        step = 2.0 ** np.floor(np.log2(step))  # so that the points lie exactly evenly
        points = vector + np.outer(step * multiples, np.arange(len(vector)) == index)
        if not np.all((lower < points[:, index]) & (points[:, index] < upper)):
            return None
        values, gradients = zip(
            *(target.compiled.with_gradient(x, "likelihood") for x in points), strict=True
        )
        return weights @ (np.array(gradients) - gradient) / step if np.all(np.isfinite(values)) else None

    def first_possible(step: float, *stencils: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        found = (difference(step * shrink, *stencil) for shrink in (1, 0.03) for stencil in stencils)
        return next((each for each in found if each is not None), np.full(len(vector), np.nan))

    size = typical_sizes(target.parameters[index : index + 1], vector[index : index + 1])[0]
    first = first_possible(
        1e-7 * max(size, 1e-3 * abs(vector[index])), *((np.array([s]),) * 2 for s in (1, -1))
    )
    if rough or not first.any() or not np.isfinite(first[index]):
        return first
    # The likelihood's own curvature counts even where the prior's offsets it.
    precision = np.nanmax([abs(first[index]), abs(first[index] + prior_curvature), size**-2])
    return first_possible(_STEP * max(precision**-0.5, 1e-6 * size), _CENTRAL, _FORWARD, _BACKWARD)


def _is_accurate(hessian: np.ndarray, asymmetry: np.ndarray) -> bool:
    moving = np.any(hessian != 0, axis=0)
    if not np.all(np.isfinite(asymmetry)) or not moving.any():
        return not moving.any()
    values, _, size = _spectrum(hessian[np.ix_(moving, moving)])
    error = np.max(np.abs(asymmetry[np.ix_(moving, moving)]) / np.outer(size, size))
    return bool(error < 1e-4 and np.min(np.abs(values)) > 100 * error + 10 * _SMALLEST_EIGENVALUE)


def _exact_column(vector: Array, direction: Array, target: Target) -> Array:
    return jax.jvp(jax.grad(target.at_values), (vector,), (direction,))[1]


def _spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = np.where(np.isfinite(matrix), matrix, 0.0)
    size = np.sqrt(np.abs(np.diag(matrix)))
    size = np.where(size > 1e-100, size, 1.0)
    return (*np.linalg.eigh(matrix / np.outer(size, size)), size)


def bad_directions(hessian: np.ndarray) -> np.ndarray:
    """Which parameters take part in a direction without positive curvature."""
    values, vectors, _ = _spectrum(hessian)
    share = np.sum(vectors[:, values < _SMALLEST_EIGENVALUE] ** 2, axis=1)
    return (share > 0.05 * share.max(initial=0.0)) | ~np.isfinite(np.diag(hessian))


def repaired_inverse(hessian: np.ndarray) -> np.ndarray:
    """The inverse, after mirroring negative curvature and giving flat directions a typical one."""
    values, vectors, size = _spectrum(hessian)
    values = np.where(values < _SMALLEST_EIGENVALUE, np.maximum(-values, 1.0), values)
    return (vectors / values) @ vectors.T / np.outer(size, size)


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** power) @ vectors.T
