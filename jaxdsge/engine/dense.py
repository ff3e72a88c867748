"""Dense factorisations, over leading axes, whose derivatives take products alone."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.engine.primitive import Routine, floats


@jax.custom_jvp
def inverse_and_log_det(a: Array) -> tuple[Array, Array]:
    """The inverse and log |det|."""
    if (n := a.shape[-1]) == 0:
        return a, jnp.zeros(a.shape[:-2])
    inverted, log_det = Routine("inverse", _by_lu, [floats(n, n), floats()])(a, batch_axes=a.ndim - 2)
    return inverted, log_det


def inverse(a: Array | np.ndarray) -> Array:
    return inverse_and_log_det(jnp.asarray(a))[0]


@jax.custom_jvp
def whitening(cov: Array) -> tuple[Array, Array]:
    """The lower triangular `W` with `W cov W' = I`, and each variable's variance given those before it."""
    n = cov.shape[-1]
    routine = Routine("whitening", _by_cholesky, [floats(n, n), floats(n)])
    whiten, variances = routine(cov, batch_axes=cov.ndim - 2)
    return whiten, variances


def _by_lu(a: Array) -> tuple[Array, Array]:
    factors = jax.scipy.linalg.lu_factor(a)
    log_det = jnp.sum(jnp.log(jnp.abs(jnp.diagonal(factors[0]))))
    return jax.scipy.linalg.lu_solve(factors, jnp.eye(len(a))), log_det


def _by_cholesky(cov: Array) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(cov, symmetrize_input=False)
    whiten = lax.linalg.triangular_solve(factor, jnp.eye(len(cov)), left_side=True, lower=True)
    return whiten, jnp.diagonal(factor) ** 2


_Pair = tuple[Array, Array]


@inverse_and_log_det.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    (inverted, log_det), (change,) = inverse_and_log_det(*primals), tangents
    return (inverted, log_det), (-inverted @ change @ inverted, jnp.sum(inverted.mT * change, axis=(-2, -1)))


@whitening.defjvp
def _whitening_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    (whiten, variances), (change,) = whitening(*primals), tangents
    eye, white = np.eye(whiten.shape[-1]), whiten @ change @ whiten.mT
    lower_half = np.tri(len(eye)) - eye / 2
    return (whiten, variances), ((white * -lower_half) @ whiten, variances * jnp.sum(white * eye, axis=-1))
