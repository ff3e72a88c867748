"""Small dense factorisations, over leading axes, whose derivatives take products alone."""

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

# From square matrices to matrices of the same shape and a number for each row.
Factorisation = Callable[[Array], tuple[Array, Array]]
# From those two results, and a change in the matrices, to their changes.
Tangent = Callable[[Array, Array, Array], tuple[Array, Array]]


def inverse_and_log_det(a: Array) -> tuple[Array, Array]:
    """The inverse and log |det|."""
    if a.shape[-1] == 0:
        return a, jnp.zeros(a.shape[:-2])
    inverse, log_pivots = _invert.bind(a)
    return inverse, jnp.sum(log_pivots, axis=-1)


def inverse(a: Array | np.ndarray) -> Array:
    return inverse_and_log_det(jnp.asarray(a))[0]


def whitening(cov: Array) -> tuple[Array, Array]:
    """The lower triangular `W` with `W cov W' = I`, and each variable's variance given those before it."""
    return tuple(_whiten.bind(cov))


def _identity_like(matrices: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(matrices.shape[-1]), matrices.shape)


def _inverse_by_lu(a: Array) -> tuple[Array, Array]:
    """Factorising [a I] whole swaps the identity's rows too, which saves a loop."""
    factors = lax.linalg.lu(jnp.concatenate([a, _identity_like(a)], axis=-1))[0]
    upper, rest = jnp.split(factors, 2, axis=-1)
    inverse = lax.linalg.triangular_solve(upper, rest, left_side=True, lower=False)
    return inverse, jnp.log(jnp.abs(jnp.diagonal(upper, axis1=-2, axis2=-1)))


def _whitening_by_cholesky(cov: Array) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(cov, symmetrize_input=False)
    whiten = lax.linalg.triangular_solve(factor, _identity_like(factor), left_side=True, lower=True)
    return whiten, jnp.diagonal(factor, axis1=-2, axis2=-1) ** 2


def _inverse_tangent(inverse: Array, log_pivots: Array, change: Array) -> tuple[Array, Array]:
    # Only the sum of the log pivots is ever used, so it does not matter how they share its change.
    return -inverse @ change @ inverse, jnp.sum(inverse.mT * change, axis=-1)


def _whitening_tangent(whiten: Array, variances: Array, change: Array) -> tuple[Array, Array]:
    eye, white = np.eye(whiten.shape[-1]), whiten @ change @ whiten.mT
    lower_half = np.tri(len(eye)) - eye / 2
    return (white * -lower_half) @ whiten, variances * jnp.sum(white * eye, axis=-1)


def _primitive(own: Factorisation, library: Factorisation, tangent: Tangent) -> Primitive:
    """An operation that is `own`, on one matrix after another, for small sizes on a CPU, else `library`."""
    primitive = Primitive(f"jaxdsge_{own.__name__}")
    primitive.multiple_results = True

    def shapes(matrices: jax.core.ShapedArray) -> list[jax.core.ShapedArray]:
        return [jax.core.ShapedArray(shape, float) for shape in (matrices.shape, matrices.shape[:-1])]

    def in_turn(matrices: Array) -> tuple[Array, Array]:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        matrix, pivots = own(flat[0]) if len(flat) == 1 else lax.map(own, flat)
        return matrix.reshape(matrices.shape), pivots.reshape(matrices.shape[:-1])

    def on_cpu(matrices: Array) -> Sequence[Array]:
        return library(matrices) if matrices.shape[-1] > MAX_OWN_SIZE else marked(in_turn, matrices)

    def jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list, list]:
        matrices, pivots = primitive.bind(*primals)
        return [matrices, pivots], list(tangent(matrices, pivots, tangents[0]))

    def batch(arguments: Sequence[Array], axes: Sequence[int]) -> tuple[list, tuple[int, int]]:
        return primitive.bind(jnp.moveaxis(arguments[0], axes[0], 0)), (0, 0)

    primitive.def_impl(lambda matrices: list(library(matrices)))
    primitive.def_abstract_eval(shapes)
    ad.primitive_jvps[primitive], batching.primitive_batchers[primitive] = jvp, batch
    mlir.register_lowering(primitive, mlir.lower_fun(library))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu), platform="cpu")
    return primitive


_invert = _primitive(elimination.gauss_jordan, _inverse_by_lu, _inverse_tangent)
_whiten = _primitive(elimination.inverse_cholesky, _whitening_by_cholesky, _whitening_tangent)
