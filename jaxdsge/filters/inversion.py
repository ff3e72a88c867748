"""The density of data that determine their shocks, which the inversion filters of every order share."""

import numpy as np

from jaxdsge.arrays import Array, stop_gradient, xp
from jaxdsge.engine.dense import inverse_and_log_det, whitening
from jaxdsge.filters.kalman import SINGULAR, log_density


def log_densities_of_shocks(shocks: Array, cov: Array, slopes: Array, observed: Array) -> Array:
    """(time,), for `shocks` (time, series) that move the series by `slopes`; all NaN from a singular row on.

    Rounding leaves a singular Jacobian a determinant, whose log would pass for a very good fit.
    """
    both, eye = observed[:, :, None] & observed[:, None], np.eye(observed.shape[1])
    cov, slopes = xp.where(both, cov, eye), xp.where(both, slopes, eye)
    whiten, variances = whitening(cov)
    densities = log_density(xp.einsum("tij,tj->ti", whiten, shocks), variances, observed)
    of_series = stop_gradient(slopes @ cov @ slopes.mT)
    is_regular = xp.all(whitening(of_series)[1] > SINGULAR * xp.diagonal(of_series, 0, 1, 2), axis=1)
    return xp.where(xp.cumsum(~is_regular) == 0, densities - inverse_and_log_det(slopes)[1], xp.nan)
