"""Describe a point as a mode, and tell the peaks of a posterior apart."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import Target, evaluate, typical_sizes
from jaxdsge.inference.optimise.curvature import likelihood_hessian, repaired_inverse
from jaxdsge.inference.optimise.mode import Mode, Peak
from jaxdsge.inference.optimise.spikes import infinite_ends, infinite_priors
from jaxdsge.lazy_scipy import special
from jaxdsge.model.parameters import without_prior
from jaxdsge.model.prior_curvature import prior_curvatures

# A peak lower than the highest by more than this is taken to have no mass.
NEGLIGIBLE = 15.0
MAX_PEAKS = 10


def describe(
    target: Target, vector: np.ndarray, hessian: np.ndarray | None = None, rough: bool = False
) -> Mode:
    """The `Mode` at `vector`, whose Hessian is computed unless it is given."""
    value, gradient = evaluate(target, vector)
    if not np.isfinite(value):
        raise JaxdsgeError("The log posterior is -inf at this point, so it is no mode. Start elsewhere.")
    sizes, names = typical_sizes(target.parameters, vector), np.array(target.names)
    unmoved = np.abs(target.compiled.with_gradient(vector, "likelihood")[1]) * sizes < 1e-9
    with np.errstate(invalid="ignore", over="ignore"):
        if hessian is None:
            of_likelihood = likelihood_hessian(target, vector, rough)
            hessian = of_likelihood - np.diag(prior_curvatures(target.parameters, vector))
            unmoved &= np.abs(of_likelihood) @ sizes * sizes < 1e-7
        gap = np.where(gradient > 0, target.ranges.upper - vector, vector - target.ranges.lower)
        # The slope points at a bound that is close by, and would not level off before it.
        at_bound = (gap < 1e-4 * sizes) & ~(np.abs(gradient) <= gap * np.diag(hessian))
        at_bound |= np.where(gradient > 0, *infinite_ends(target.parameters)[::-1]) & (
            np.abs(gradient) * gap > 0.1
        )
    return Mode(
        params=dict(zip(target.names, vector.tolist(), strict=True)),
        log_posterior=value,
        hessian=hessian,
        gradient=gradient,
        at_bound=tuple(names[at_bound].tolist()),
        unmoved=tuple(names[unmoved].tolist()),
        flat=without_prior(target.parameters),
        infinite_priors=infinite_priors(target.parameters),
    )


def real_line_normal(ranges: Ranges, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """Centre and Cholesky factor of a normal like the posterior on the real line, Jacobian included."""
    vector, (lower, upper) = mode.vector, ranges
    curvature = np.abs(np.nan_to_num(np.diag(mode.hessian), posinf=0.0, neginf=0.0))
    # The Jacobian pushes the peak off a bound, to where slope and curvature have cost one log point.
    slope = np.abs(np.nan_to_num(mode.gradient))
    gap = 2 / np.maximum(slope + np.hypot(slope, 2 * np.sqrt(curvature)), 1e-300)
    gap = np.minimum(np.where(gap < 1e100, gap, 1.0), (upper - lower) / 4)
    centre = ranges.to_real(np.clip(vector, lower + gap / 2, upper - gap / 2))
    below, above, share = np.isfinite(lower), np.isfinite(upper), special.expit(centre)
    from_jacobian = np.where(below & above, 1 - 2 * share * (1 - share), below | above)
    slopes = ranges.slopes(centre)
    precision = mode.hessian * np.outer(slopes, slopes) + np.diag(from_jacobian)
    return centre, np.linalg.cholesky(repaired_inverse(precision))


def peak_of(target: Target, mode: Mode, starts: int) -> Peak:
    centre, factor = real_line_normal(target.ranges, mode)
    mass = dataclasses.replace(mode, flat=()).log_marginal_likelihood
    # At a bound, or along a ridge, the approximation on the real line still serves to compare peaks.
    volume = np.log(np.diag(factor)).sum() + len(centre) / 2 * math.log(2 * math.pi)
    on_real_line = mode.log_posterior + float(target.ranges.log_jacobian(centre)) + volume
    return Peak(
        mode.vector,
        mode.log_posterior,
        float(on_real_line if math.isnan(mass) else mass),
        starts,
        centre,
        factor,
    )


def is_same_peak(target: Target, first: np.ndarray, second: np.ndarray, lower_value: float) -> bool:
    """Whether no valley lies on the line between two points."""
    if np.all(np.abs(first - second) < 1e-3 * typical_sizes(target.parameters, first)):
        return True
    between = (first + share * (second - first) for share in (0.5, 0.15, 0.85))
    return all(target.compiled.with_gradient(point)[0] > lower_value - 0.01 for point in between)


def ranked(peaks: Sequence[Peak]) -> tuple[Peak, ...]:
    """Those worth keeping, the highest first."""
    order = sorted(peaks, key=lambda peak: -peak.log_posterior)[:MAX_PEAKS]
    return tuple(peak for peak in order if peak.log_posterior > order[0].log_posterior - NEGLIGIBLE)
