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
from jaxdsge.jax_tools import replace_if

_FAR = 50.0  # beyond this nothing changes, and the exponential would overflow


def joint_log_density(predictive: Predictive, outcomes: Array) -> Array:
    """(target,), of the `outcomes` (target, series) that are not NaN; 0 if there are none."""
    observed, count = ~xp.isnan(outcomes), len(predictive.means)

    def of_normals(values: Array) -> Array:
        densities = normal_log_density(values - predictive.means, predictive.covs, observed)
        return densities[0] if count == 1 else logsumexp(densities, axis=0) - np.log(count)

    if predictive.paths is None:
        return of_normals(outcomes)
    assert predictive.controls is not None
    paths = beyond_bounds(predictive.paths, predictive.controls, predictive.limits)
    errors, centres, variances, matched = kernels(paths, predictive.controls, outcomes)
    squares = xp.sum(errors**2, axis=-1, keepdims=True) + xp.einsum("...ps,...ps->...p", centres, centres)
    squares = squares - 2 * (centres @ errors[..., None])[..., 0]
    own, control = logsumexp(-squares / 2, axis=-1) - xp.sum(xp.log(variances), axis=-1) / 2
    return of_normals(matched) + own - control


class Kernels(NamedTuple):
    """In units in which each is standard normal. An axis of two is for the paths and the controls."""

    outcomes: Array  # (target, series)
    centres: Array  # (2, target, path, series)
    variances: Array  # (2, target, series): of each series in a kernel, given those before it
    matched: Array  # the outcome for the controls: it lies among them as the true one does among the paths


def kernels(paths: Array, controls: Array, outcomes: Array, weight: float = 1.0) -> Kernels:
    """Each path may stand for `weight` of them."""
    samples, observed = xp.stack([paths.swapaxes(0, 1), controls.swapaxes(0, 1)]), ~xp.isnan(outcomes)
    count, size = len(paths), observed.sum(axis=-1, keepdims=True)
    means = np.full(count, 1 / count) @ samples
    centred = samples - means[:, :, None]
    covs = centred.mT @ centred / count * (observed[:, :, None] & observed[:, None])
    (errors, _), whiten, variances = whitened(outcomes - means, covs, observed)
    matched = means[1] + (covs[1] @ whiten[1].mT @ errors[..., None])[..., 0]
    # The kernels' share of the variance is less than Silverman's, since the controls take out noise and leave
    # bias. It grows as the paths round the outcome thin out, and far out the estimate is the normal with the
    # sample's moments.
    usual = (4 / ((size + 2) * count * weight)) ** (2 / (size + 4)) * 0.5 ** (1 / xp.maximum(size, 1))
    thinness = (xp.sum(errors**2, axis=-1, keepdims=True) - size) / (size + 4)
    kept = xp.exp(-usual / 2 * xp.exp(xp.minimum(thinness, _FAR)))  # of each path's distance from the mean
    share = 1 - kept**2
    centres = centred @ (whiten.mT * (kept / xp.sqrt(share) * observed)[:, None])
    return Kernels(errors / xp.sqrt(share), centres, xp.where(observed, variances * share, 1.0), matched)


def beyond_bounds(paths: Array, controls: Array, limits: Array | None) -> Array:
    """The paths, with those at a bound spread out beyond it, as the tail of the controls is.

    That leaves the bound its probability, and the density no edge for kernels to blur.
    """
    if limits is None:
        return paths
    is_low, is_high = paths <= limits[0], paths >= limits[1]

    def spread(is_there: Array, limit: Array, side: int) -> Array:
        rank = xp.minimum(is_there.sum(axis=0, keepdims=True), len(paths) - 1)
        edge = xp.take_along_axis(
            xp.sort(controls, axis=0), rank if side < 0 else len(paths) - 1 - rank, axis=0
        )
        return xp.where(is_there, limit + side * abs(controls - edge), paths)

    paths = replace_if(is_low.any(), lambda: spread(is_low, limits[0], -1), paths)
    return replace_if(is_high.any(), lambda: spread(is_high, limits[1], 1), paths)
