"""The density that a `Predictive` gives an outcome.

It is a kernel estimate from the paths, corrected by the error that the same estimate makes for the controls,
whose density is known (as in Hjort and Glad 1995). Kernels have the shape of their sample's covariance, and
their centres are drawn towards its mean, so that smoothing adds no variance (Liu and West 2001).
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, logsumexp, xp
from jaxdsge.dynamics.filtered import normal_log_density, whitened
from jaxdsge.dynamics.predictive import Predictive
from jaxdsge.filters.kalman import log_density

_REACH = 1.5  # how many standard deviations beyond the usual distance from the mean paths are still plenty


def joint_log_density(predictive: Predictive, outcomes: Array) -> Array:
    """(target,), of the `outcomes` (target, series) that are not NaN; 0 if there are none."""
    observed, count = ~xp.isnan(outcomes), len(predictive.means)

    def of_normals(values: Array) -> Array:
        densities = normal_log_density(values - predictive.means, predictive.covs, observed)
        return densities[0] if count == 1 else logsumexp(densities, axis=0) - np.log(count)

    if predictive.paths is None:
        return of_normals(outcomes)
    gaps, variances, matched = kernels(predictive, outcomes)
    own, control = logsumexp(log_density(gaps, variances[:, None], observed), axis=1)
    return of_normals(matched) + own - control


class Kernels(NamedTuple):
    """The first axis of two is for the paths and the controls."""

    gaps: Array  # (2, path, target, series): the outcome less each kernel's centre, made standard
    variances: Array  # (2, target, series): of each series in a kernel, given those before it
    matched: Array  # the outcome for the controls: it lies among them as the true one does among the paths


def kernels(predictive: Predictive, outcomes: Array) -> Kernels:
    assert predictive.controls is not None
    samples, observed = xp.stack([_beyond_bounds(predictive), predictive.controls]), ~xp.isnan(outcomes)
    count, size, means = samples.shape[1], observed.sum(axis=-1, keepdims=True), samples.mean(axis=1)
    centred = ((samples - means[:, None]) * observed).swapaxes(1, 2)
    covs = centred.mT @ centred / count
    (errors, _), whiten, variances = whitened(outcomes - means, covs, observed)
    matched = means[1] + (covs[1] @ whiten[1].mT @ errors[..., None])[..., 0]
    # The kernels' share of the variance is Silverman's. For an outcome beyond the paths they widen, so that
    # their centres reach it, and far out the estimate is the normal with the sample's moments.
    share, reach = (4 / ((size + 2) * count)) ** (2 / (size + 4)), (size**0.5 + _REACH) ** 2
    share = 1 - (1 - share) * reach / xp.maximum(xp.sum(errors**2, axis=-1, keepdims=True), reach)
    centres = xp.sqrt(1 - share) * (centred @ whiten.mT).swapaxes(1, 2)
    return Kernels((errors - centres) / xp.sqrt(share), xp.where(observed, variances * share, 1.0), matched)


def _beyond_bounds(predictive: Predictive) -> Array:
    """The paths, with those at a bound spread out beyond it, as the tail of the controls is.

    That leaves the bound its probability, and the density no edge for kernels to blur.
    """
    _, _, paths, controls, limits = predictive
    assert paths is not None and controls is not None
    if limits is None:
        return paths
    return -_below(-_below(paths, controls, limits[0]), -controls, -limits[1])


def _below(paths: Array, controls: Array, limit: Array) -> Array:
    is_there = paths <= limit
    tail, count = xp.sort(controls, axis=0), is_there.sum(axis=0, keepdims=True)
    ranks = xp.argsort(xp.argsort(xp.where(is_there, controls, xp.inf), axis=0), axis=0)
    edge = xp.take_along_axis(tail, xp.minimum(count, len(paths) - 1), axis=0)
    return xp.where(
        is_there, xp.where(is_there, limit, 0.0) + xp.take_along_axis(tail, ranks, axis=0) - edge, paths
    )
