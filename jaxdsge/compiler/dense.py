"""Small dense factorisations, over leading axes, whose derivatives take products alone."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxdsge.compiler import elimination
from jaxdsge.compiler.fusion import marked

MAX_OWN_SIZE = 96  # past this, LAPACK's blocks make better use of the cache

# From matrices and a number of steps to matrices of the same shape and a number for each step.
Factorisation = Callable[[Array, int], tuple[Array, Array]]
# From those two results, and a change in the matrices, to their changes.
Tangent = Callable[[Array, Array, Array], tuple[Array, Array | ad.Zero]]


def inverse_and_log_det(a: Array) -> tuple[Array, Array]:
    """The inverse and log |det|."""
    if a.shape[-1] == 0:
        return a, jnp.zeros(a.shape[:-2])
    inverse, log_pivots = _invert.bind(a, steps=a.shape[-1])
    return inverse, jnp.sum(log_pivots, axis=-1)


def inverse(a: Array | np.ndarray) -> Array:
    return inverse_and_log_det(jnp.asarray(a))[0]


def whitening(cov: Array) -> tuple[Array, Array]:
    """The lower triangular `W` with `W cov W' = I`, and each variable's variance given those before it."""
    return tuple(_whiten.bind(cov, steps=cov.shape[-1]))


def condition_on_first(moments: Array, count: int) -> tuple[Array, Array]:
    """Condition a covariance matrix [A B; C D], with any further columns, on its first `count` variables.

    Gives [A^-1 A^-1 B; -C A^-1 D - C A^-1 B], and the variances of `whitening`, here without a derivative.
    """
    return tuple(_sweep.bind(moments, steps=count))


def _identity_like(matrices: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(matrices.shape[-1]), matrices.shape)


def _inverse_by_lu(a: Array, steps: int) -> tuple[Array, Array]:
    """Factorising [a I] whole swaps the identity's rows too, which saves a loop."""
    factors = lax.linalg.lu(jnp.concatenate([a, _identity_like(a)], axis=-1))[0]
    upper, rest = jnp.split(factors, 2, axis=-1)
    inverse = lax.linalg.triangular_solve(upper, rest, left_side=True, lower=False)
    return inverse, jnp.log(jnp.abs(jnp.diagonal(upper, axis1=-2, axis2=-1)))


def _whitening_by_cholesky(cov: Array, steps: int) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(cov[..., :steps, :steps], symmetrize_input=False)
    whiten = lax.linalg.triangular_solve(factor, _identity_like(factor), left_side=True, lower=True)
    return whiten, jnp.diagonal(factor, axis1=-2, axis2=-1) ** 2


def _sweep_by_cholesky(matrix: Array, steps: int) -> tuple[Array, Array]:
    whiten, pivots = _whitening_by_cholesky(matrix, steps)
    left = jnp.concatenate([whiten.mT, -matrix[..., steps:, :steps] @ whiten.mT], axis=-2)
    right = jnp.concatenate([whiten, whiten @ matrix[..., :steps, steps:]], axis=-1)
    return (left @ right).at[..., steps:, steps:].add(matrix[..., steps:, steps:]), pivots


def _inverse_tangent(inverse: Array, log_pivots: Array, change: Array) -> tuple[Array, Array]:
    # Only the sum of the log pivots is ever used, so it does not matter how they share its change.
    return -inverse @ change @ inverse, jnp.sum(inverse.mT * change, axis=-1)


def _whitening_tangent(whiten: Array, variances: Array, change: Array) -> tuple[Array, Array]:
    eye, white = np.eye(whiten.shape[-1]), whiten @ change @ whiten.mT
    lower_half = np.tri(len(eye)) - eye / 2
    return (white * -lower_half) @ whiten, variances * jnp.sum(white * eye, axis=-1)


def _sweep_tangent(swept: Array, variances: Array, change: Array) -> tuple[Array, ad.Zero]:
    count, (rows, columns) = variances.shape[-1], swept.shape[-2:]
    left = jnp.concatenate([swept[..., :count], _identity_like(swept[..., :rows])[..., count:]], axis=-1)
    lower = jnp.broadcast_to(np.eye(columns)[count:], (*swept.shape[:-2], columns - count, columns))
    right = jnp.concatenate([-swept[..., :count, :], lower], axis=-2)
    return left @ change @ right, ad.Zero(jax.typeof(variances))


def _primitive(own: Factorisation, library: Factorisation, tangent: Tangent) -> Primitive:
    """An operation that is `own`, on one matrix after another, for small sizes on a CPU, else `library`."""
    primitive = Primitive(f"jaxdsge_{own.__name__}")
    primitive.multiple_results = True

    def shapes(matrices: jax.core.ShapedArray, *, steps: int) -> list[jax.core.ShapedArray]:
        return [
            jax.core.ShapedArray(shape, float) for shape in (matrices.shape, (*matrices.shape[:-2], steps))
        ]

    def in_turn(matrices: Array, steps: int) -> tuple[Array, Array]:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        matrix, pivots = own(flat[0], steps) if len(flat) == 1 else lax.map(lambda a: own(a, steps), flat)
        return matrix.reshape(matrices.shape), pivots.reshape(*matrices.shape[:-2], steps)

    def on_cpu(matrices: Array, *, steps: int) -> Sequence[Array]:
        if matrices.shape[-1] > MAX_OWN_SIZE:
            return library(matrices, steps)
        return marked(functools.partial(in_turn, steps=steps), matrices)

    def jvp(primals: Sequence[Array], tangents: Sequence[Array], *, steps: int) -> tuple[list, list]:
        matrices, pivots = primitive.bind(*primals, steps=steps)
        return [matrices, pivots], list(tangent(matrices, pivots, tangents[0]))

    def batch(arguments: Sequence[Array], axes: Sequence[int], *, steps: int) -> tuple[list, tuple[int, int]]:
        return primitive.bind(jnp.moveaxis(arguments[0], axes[0], 0), steps=steps), (0, 0)

    primitive.def_impl(lambda matrices, *, steps: list(library(matrices, steps)))
    primitive.def_abstract_eval(shapes)
    ad.primitive_jvps[primitive], batching.primitive_batchers[primitive] = jvp, batch
    mlir.register_lowering(primitive, mlir.lower_fun(library))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu), platform="cpu")
    return primitive


_invert = _primitive(elimination.gauss_jordan, _inverse_by_lu, _inverse_tangent)
_whiten = _primitive(elimination.inverse_cholesky, _whitening_by_cholesky, _whitening_tangent)
_sweep = _primitive(elimination.sweep, _sweep_by_cholesky, _sweep_tangent)
