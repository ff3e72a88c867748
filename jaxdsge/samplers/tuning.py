"""Where chains start, and how the warm-up refines their metric. All of it runs on the host."""

import warnings

import numpy as np
from scipy import linalg, special

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.samplers.curvature import matrix_power, repaired_inverse
from jaxdsge.samplers.mode import Mode
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.samplers.settings import Checkpoint
from jaxdsge.samplers.target import Target, evaluate, host_generator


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


def fixed_proposal(mode: Mode) -> np.ndarray:
    """DSGE.jl's factor of the inverse Hessian. It would freeze flat directions; here they are repaired."""
    if mode.not_concave or not np.all(np.isfinite(mode.hessian)) or np.linalg.eigvalsh(mode.hessian)[0] <= 0:
        message = "The Hessian is not positive definite, so the fixed proposal uses a repaired matrix."
        warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    return np.linalg.cholesky(repaired_inverse(mode.hessian))


def starting_points(
    target: Target, mode: Mode, centre: np.ndarray, factor: np.ndarray, seed: np.ndarray, chains: int
) -> tuple[np.ndarray, ...]:
    """Position, log density and gradient of each chain, scattered round `centre`, and the evaluations."""
    ranges, rows, evaluations = target.ranges, [], 0
    peak = ranges.to_real(mode.vector)
    below, above = np.isfinite(ranges.lower), np.isfinite(ranges.upper)
    for chain in range(chains):
        rng = host_generator(seed, chain)
        for attempt in range(200):
            shrink = 0.8 ** max(attempt - 3, 0)
            real = centre + factor @ rng.standard_normal(len(centre)) * shrink
            real = real if attempt < 40 else peak + (real - peak) * 0.9 ** (attempt - 40)
            value, gradient = evaluate(target, ranges.to_values(real))
            evaluations += 1
            # A start far down a cliff would spend the warm-up climbing back.
            if value > mode.log_posterior - 20 - 2 * len(centre) and np.all(np.isfinite(gradient)):
                break
        else:
            raise JaxdsgeError(
                "No point near the mode has a posterior like the mode's. Find the mode again for this model "
                "and data."
            )
        from_jacobian = np.where(below & above, -np.tanh(real / 2), below | above)
        rows.append((real, value + ranges.log_jacobian(real), gradient * ranges.slopes(real) + from_jacobian))
    return (*map(np.array, zip(*rows, strict=True)), np.array(float(evaluations)))


def no_moments(size: int) -> np.ndarray:
    """Sums of products of (1, position, gradient), in coordinates that the first metric makes standard."""
    return np.zeros((2 * size + 1,) * 2)


def add_moments(state: Checkpoint, positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    first, size = state["first_factor"], positions.shape[-1]
    white = linalg.solve_triangular(first, (positions.reshape(-1, size) - state["centre"]).T, lower=True).T
    rows = np.column_stack([np.ones(len(white)), white, gradients.reshape(-1, size) @ first])
    return state["moments"] + rows.T @ rows


def refined_metric(state: Checkpoint, with_gradients: bool) -> tuple[np.ndarray, float]:
    """A new factor from the warm-up's draws, shrunk to the first, and the widest spread that it leaves.

    With gradients it is the geometric mean of the draws' covariance and the inverse of the gradients',
    which for a normal posterior is exact from very few draws.
    """
    moments, size = state["moments"], len(state["centre"])
    count, mean = moments[0, 0], moments[0, 1:] / moments[0, 0]
    cov = moments[1:, 1:] / count - np.outer(mean, mean)
    # A random walk needs about 3 steps for each dimension to make one independent draw.
    weight = count / (count + (5 if with_gradients else 6 * size**2))
    draws, gradients = (
        weight * part + (1 - weight) * np.eye(size) for part in (cov[:size, :size], cov[size:, size:])
    )
    metric = draws
    if with_gradients:
        root, inverse_root = matrix_power(gradients, 0.5), matrix_power(gradients, -0.5)
        metric = inverse_root @ matrix_power(root @ draws @ root, 0.5) @ inverse_root
    first = state["first_factor"]
    factor = first @ np.linalg.cholesky((metric + metric.T) / 2)
    return factor, float(np.sqrt(np.max(np.diag(first @ draws @ first.T) / np.sum(factor**2, axis=1))))
