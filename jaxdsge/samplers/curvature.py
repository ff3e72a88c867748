"""Exact Hessians, and the covariance matrices that samplers make of them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.samplers.target import Target

# Of a matrix with a unit diagonal, so that no parameter's units matter.
_SMALLEST_EIGENVALUE = 1e-9


# It runs once for each parameter, too seldom to repay the time that optimising it takes.
@jax.jit(compiler_options={"xla_backend_optimization_level": 0})
def _hessian_column(vector: Array, direction: Array, target: Target) -> Array:
    return jax.jvp(jax.grad(target.at_values), (vector,), (jnp.asarray(direction),))[1]


def exact_hessian(target: Target, vector: np.ndarray) -> np.ndarray:
    """The Hessian of minus the log posterior, a column at a time: one small program, and little memory."""
    columns = np.array([_hessian_column(vector, axis, target) for axis in np.eye(len(vector))])
    return -(columns + columns.T) / 2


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
