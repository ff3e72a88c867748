"""Where chains start, and how the warm-up refines their metric. All of it runs on the host."""

import warnings

import numpy as np

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.inference.density.target import Target
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.curvature import matrix_power, repaired_inverse
from jaxdsge.inference.optimise.mode import Mode, Peak
from jaxdsge.lazy_scipy import linalg
from jaxdsge.samplers.leapfrog import Point, point_at

# A conditional step that goes past an independent draw carries the chain further.
_OVERSHOOT = 1.25
_CLEARLY_WIDER = 1.3  # a ratio of variances that a warm-up's few draws seldom give by chance


def fixed_proposal(mode: Mode) -> np.ndarray:
    """DSGE.jl's factor of the inverse Hessian. It would freeze flat directions; here they are repaired."""
    if mode.not_concave or not np.all(np.isfinite(mode.hessian)) or np.linalg.eigvalsh(mode.hessian)[0] <= 0:
        message = "The Hessian is not positive definite, so the fixed proposal uses a repaired matrix."
        warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    return np.linalg.cholesky(repaired_inverse(mode.hessian))


def starting_point(
    target: Target, coordinates: Coordinates, peak: Peak, scatter: float, rng: np.random.Generator
) -> tuple[Point, int]:
    """A point `scatter` times as far from the peak as its normal would put one, and the evaluations."""
    ranges, size = target.ranges, len(peak.centre)
    top = coordinates.from_real(ranges.to_real(peak.vector))
    for attempt in range(200):
        shrink = 0.8 ** max(attempt - 3, 0)
        position = peak.centre + scatter * shrink * peak.factor @ rng.standard_normal(size)
        position = position if attempt < 40 else top + (position - top) * 0.9 ** (attempt - 40)
        point = point_at(target.compiled, coordinates, position)
        # A start far down a cliff would spend the warm-up climbing back.
        height = coordinates.values_and_log_posteriors(ranges, position, np.asarray(point.log_density))[1]
        if height > peak.log_posterior - 20 - 3 * size:
            return point, attempt + 1
    raise JaxdsgeError(
        "No point near the mode has a posterior like the mode's. Find the mode again for this model and data."
    )


def no_moments(size: int) -> np.ndarray:
    """Sums of products of (1, position, gradient), in coordinates that the first metric makes standard."""
    return np.zeros((2 * size + 1,) * 2)


def moments_of(
    centre: np.ndarray, first: np.ndarray, positions: np.ndarray, gradients: np.ndarray
) -> np.ndarray:
    white = linalg.solve_triangular(first, (positions - centre).T, lower=True).T
    rows = np.column_stack([np.ones(len(white)), white, gradients @ first])
    return rows.T @ rows


def refined_metric(
    moments: np.ndarray, first: np.ndarray, with_gradients: bool, is_conditional: bool = False
) -> tuple[np.ndarray, np.ndarray, float]:
    """How far the centre moves; a new factor, shrunk to the `first`; and the widest spread that it leaves.

    With gradients the metric is the geometric mean of the draws' covariance and the inverse of the
    gradients', which for a normal posterior is exact from very few draws. Where steps are conditional on
    other unknowns, the draws spread wider than any step can go, and the gradients alone give the metric.
    """
    size, count, mean = len(first), moments[0, 0], moments[0, 1:] / moments[0, 0]
    cov = moments[1:, 1:] / count - np.outer(mean, mean)
    # A random walk needs about 3 steps for each dimension to make one independent draw.
    weight = count / (count + (6 * size**2 if not with_gradients else 2 * size if is_conditional else 5))
    draws, gradients = (
        weight * part + (1 - weight) * np.eye(size) for part in (cov[:size, :size], cov[size:, size:])
    )
    if with_gradients and is_conditional:
        return (
            weight * first @ mean[:size],
            first @ np.linalg.cholesky(matrix_power(gradients, -1)),
            _OVERSHOOT,
        )
    metric = draws
    if with_gradients:
        root, inverse_root = matrix_power(gradients, 0.5), matrix_power(gradients, -0.5)
        metric = inverse_root @ matrix_power(root @ draws @ root, 0.5) @ inverse_root
    variances = np.sum(first @ draws * first, axis=1)
    metric = _widened((metric + metric.T) / 2, first, variances)
    factor = first @ np.linalg.cholesky(metric)
    spread = float(np.sqrt(np.max(variances / np.sum(factor**2, axis=1))))
    return weight * first @ mean[:size], factor, spread


def _widened(metric: np.ndarray, first: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Stretched along each parameter whose draws spread clearly wider than it, as on a curved ridge.

    Longer trajectories would serve those parameters too, but would carry the others through half an orbit,
    which leaves their distances from the centre as they were.
    """
    for _ in first:
        towards = first @ metric
        own = np.sum(towards * first, axis=1)
        widest = int(np.argmax(ratios := variances / own))
        if ratios[widest] < _CLEARLY_WIDER:
            break
        metric = metric + (ratios[widest] - 1) / own[widest] * np.outer(towards[widest], towards[widest])
    return metric
