"""Sims's csminwel: BFGS with a line search that needs no smoothness, and ways to get round a cliff.

Where a step ends at a cliff, it tries a direction from a randomly perturbed Hessian. If that ends at a cliff
too, it searches along the line through the two ends, which runs along the cliff. Sims tells a cliff by a
numerical gradient that fails. Gradients here are exact, so a cliff is a trial point without a value.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from jaxdsge.inference.optimise.minimisers import Iterate, Search

_LEAST_GAIN = 1e-9
_LEAST_COSINE = 0.005  # of the angle between a direction and steepest descent
# A step should gain between this share of what the slope promises and one less this share.
_SHARE = 0.3
# Further than this many scales in one step, a parameter can land where its map is flat and never come back.
_LONGEST_STEP = 2.0
_TRIALS = 40
_RETRIES_AT_A_CLIFF = 5


class _End(NamedTuple):
    """Where a line search ended."""

    point: Iterate
    at_cliff: bool


_Steps = Generator[np.ndarray, tuple[float, np.ndarray], _End]


def csminwel(position: np.ndarray, scale: np.ndarray, iterations: int) -> Search:
    """Search for a minimum. `scale` is each coordinate's rough size. The same call takes the same path."""
    point, first = (yield from _visit(position)), np.diag(scale**2)
    inverse, stalls, rng = first, 0, np.random.default_rng(0)
    for _ in range(iterations):
        if not np.isfinite(point.value) or np.max(np.abs(point.gradient * scale)) < 1e-7:
            break
        end = yield from _line_search(point, _downhill(inverse, point.gradient, scale), scale)
        if end.at_cliff:
            end = yield from _round_the_cliff(point, end, inverse, scale, rng)
        gain, inverse = point.value - end.point.value, _updated(inverse, point, end.point, scale)
        point, stalls = end.point, 0 if gain > _LEAST_GAIN else stalls + 1
        if stalls:
            is_flat = np.max(np.abs(point.gradient * scale)) < 1e-3
            if is_flat or stalls > (_RETRIES_AT_A_CLIFF if end.at_cliff else 1):
                break
            inverse = first
    return point


def _visit(position: np.ndarray) -> Search:
    value, gradient = yield position
    usable = np.isfinite(value) and np.all(np.isfinite(gradient))
    return Iterate(position, value if usable else np.inf, gradient)


def _downhill(inverse: np.ndarray, gradient: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The quasi-Newton step, turned towards steepest descent if it is nearly level."""
    step, steepest = -inverse @ gradient / scale, -gradient * scale / np.linalg.norm(gradient * scale)
    shortfall = _LEAST_COSINE * np.linalg.norm(step) - step @ steepest
    return (step + max(shortfall, 0.0) * steepest) * scale


def _line_search(start: Iterate, direction: np.ndarray, scale: np.ndarray) -> _Steps:
    """Shrink or grow the step by a factor that falls at each change between the two."""
    reach = _LONGEST_STEP * np.maximum(scale, 0.1 * np.abs(start.position))
    slope, longest = start.gradient @ direction, 1 / np.max(np.abs(direction) / reach)
    best, step, factor, grew, cliff = start, min(1.0, longest), 3.0, None, np.inf
    for _ in range(_TRIALS):
        point = yield from _visit(start.position + step * direction)
        best = point if point.value < best.value else best
        cliff = cliff if np.isfinite(point.value) else min(cliff, step)
        gain, promised = start.value - point.value, -slope * step
        grow = gain > (1 - _SHARE) * promised
        if gain >= _SHARE * promised and (not grow or step >= longest):
            return _End(best, False)
        if grew is not None and grow != grew:
            factor **= 0.6
        if factor < 1.2 or promised < 1e-14 * (1 + abs(start.value)):
            break
        step, grew = min(step * factor, longest) if grow else step / factor, grow
    return _End(best, bool(np.isfinite(cliff)))


def _round_the_cliff(
    start: Iterate, blocked: _End, inverse: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> _Steps:
    perturbed = inverse + np.diag(np.diag(inverse) * np.exp(2 * rng.standard_normal(len(scale))))
    other = yield from _line_search(start, _downhill(perturbed, start.gradient, scale), scale)
    lower, higher = sorted((blocked, other), key=lambda end: end.point.value)
    along = lower.point.position - higher.point.position
    slope = lower.point.gradient @ along
    if not other.at_cliff or slope == 0:
        return lower
    direction = -np.sign(slope) * along / np.linalg.norm(along / scale)
    traversed = yield from _line_search(lower.point, direction, scale)
    return _End(traversed.point, True)


def _updated(inverse: np.ndarray, old: Iterate, new: Iterate, scale: np.ndarray) -> np.ndarray:
    """The BFGS update of the inverse Hessian, unless the step showed no positive curvature."""
    step, change = new.position - old.position, new.gradient - old.gradient
    curvature = step @ change
    if curvature <= 1e-10 * np.linalg.norm(step / scale) * np.linalg.norm(change * scale):
        return inverse
    left = np.eye(len(step)) - np.outer(step, change) / curvature
    return left @ inverse @ left.T + np.outer(step, step) / curvature
