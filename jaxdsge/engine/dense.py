"""Dense factorisations, over leading axes, whose derivatives take products alone."""

import numpy as np

from jaxdsge.arrays import Array, custom_jvp, xp
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.lazy_jax import jax, lax


@custom_jvp
def inverse_and_log_det(a: Array) -> tuple[Array, Array]:
    """The inverse and log |det|."""
    if (n := a.shape[-1]) == 0:
        return a, xp.zeros(a.shape[:-2])
    inverted, log_det = Routine("inverse", _by_lu, [floats(n, n), floats()])(a, batch_axes=a.ndim - 2)
    return inverted, log_det


def inverse(a: Array | np.ndarray) -> Array:
    return inverse_and_log_det(xp.asarray(a))[0]


@custom_jvp
def whitening(cov: Array) -> tuple[Array, Array]:
    """The lower triangular `W` with `W cov W' = I`, and each variable's variance given those before it."""
    n = cov.shape[-1]
    routine = Routine("whitening", _by_cholesky, [floats(n, n), floats(n)])
    whiten, variances = routine(cov, batch_axes=cov.ndim - 2)
    return whiten, variances


def _by_lu(a: Array) -> tuple[Array, Array]:
    factors = jax.scipy.linalg.lu_factor(a)
    log_det = xp.sum(xp.log(xp.abs(xp.diagonal(factors[0]))))
    return jax.scipy.linalg.lu_solve(factors, xp.eye(len(a))), log_det


def _by_cholesky(cov: Array) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(cov, symmetrize_input=False)
    whiten = lax.linalg.triangular_solve(factor, xp.eye(len(cov)), left_side=True, lower=True)
    return whiten, xp.diagonal(factor) ** 2


_Pair = tuple[Array, Array]


@inverse_and_log_det.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    (inverted, log_det), (change,) = inverse_and_log_det(*primals), tangents
    return (inverted, log_det), (-inverted @ change @ inverted, xp.sum(inverted.mT * change, axis=(-2, -1)))


@whitening.defjvp
def _whitening_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    (whiten, variances), (change,) = whitening(*primals), tangents
    eye, white = np.eye(whiten.shape[-1]), whiten @ change @ whiten.mT
    lower_half = np.tri(len(eye)) - eye / 2
    return (whiten, variances), ((white * -lower_half) @ whiten, variances * xp.sum(white * eye, axis=-1))
