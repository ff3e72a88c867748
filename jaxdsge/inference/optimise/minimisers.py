"""Searches for a minimum on the real line.

A search is a generator: it yields a point, is sent the value and gradient there, and returns its best
point. So it compiles nothing, and its caller can cut it short.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np


class Iterate(NamedTuple):
    position: np.ndarray
    value: float
    gradient: np.ndarray


Search = Generator[np.ndarray, tuple[float, np.ndarray], Iterate]

# Further than this in one step, a parameter can land where its map is flat and never come back.
_LONGEST_STEP = 2.0
_GRADIENT_TOLERANCE = 1e-7


def _visit(position: np.ndarray) -> Search:
    value, gradient = yield position
    usable = np.isfinite(value) and np.all(np.isfinite(gradient))
    return Iterate(position, value if usable else np.inf, gradient)


def _line_search(start: Iterate, direction: np.ndarray, reach: np.ndarray) -> Search:
    """Bracket a point that meets the weak Wolfe conditions. A cliff is a step too long."""
    slope, longest = start.gradient @ direction, 1 / np.max(np.abs(direction) / reach)
    best, low, high, step = start, 0.0, np.inf, min(1.0, longest)
    for _ in range(30):
        point = yield from _visit(start.position + step * direction)
        if point.value <= start.value + 1e-4 * step * slope and point.value < best.value:
            best, low = point, step
            if point.gradient @ direction >= 0.9 * slope or step >= longest or np.isfinite(high):
                break
            step = min(3 * step, longest)
            continue
        if low > 0 or -slope * step < 1e-14 * (1 + abs(start.value)):
            break
        high, excess = step, point.value - start.value - step * slope
        step *= np.clip(-slope * step / (2 * excess), 0.1, 0.5) if 0 < excess < np.inf else 0.3
    return best


def bfgs(position: np.ndarray, scale: np.ndarray, iterations: int, guess: np.ndarray | None = None) -> Search:
    """Dense BFGS. `scale` is each coordinate's rough size, and `guess` one at the inverse Hessian.

    Where the search direction is blocked, as at the edge of determinacy, it tries the gradient, then each
    coordinate alone, some of which run along the edge.
    """
    point, first = (yield from _visit(position)), np.diag(scale**2)
    inverse, fresh, rescues = first if guess is None else guess, guess is None, 0
    for _ in range(iterations):
        if not np.isfinite(point.value) or np.max(np.abs(point.gradient * scale)) < _GRADIENT_TOLERANCE:
            break
        reach = _LONGEST_STEP * np.maximum(scale, 0.1 * np.abs(point.position))
        direction = -inverse @ point.gradient
        noise = 1e-13 * (1 + abs(point.value))
        if not fresh and 0 <= -point.gradient @ direction < noise:
            break
        found = yield from _line_search(point, direction, reach)
        if point.value - found.value <= noise:
            if np.max(np.abs(found.gradient * scale)) < 1e-3 or rescues == 20:
                return found
            if fresh:
                rescues += 1
                found = yield from _coordinate_sweep(found, scale, reach)
                if point.value - found.value < 1e-7:
                    return found
            point, inverse, fresh = found, first, True
            continue
        step, change = found.position - point.position, found.gradient - point.gradient
        if (curvature := step @ change) > 1e-10 * np.linalg.norm(step / scale) * np.linalg.norm(
            change * scale
        ):
            if fresh:
                inverse = first * max(curvature / (change @ first @ change), 1e-2)
            moved = inverse @ change
            half = np.outer(step, step * (1 + change @ moved / curvature) / 2 - moved) / curvature
            inverse, fresh = inverse + half + half.T, False
        point = found
    return point


def _coordinate_sweep(point: Iterate, scale: np.ndarray, reach: np.ndarray) -> Search:
    for index, axis in enumerate(np.diag(scale**2)):
        if abs(point.gradient[index] * scale[index]) > 1e-3:
            point = yield from _line_search(point, -axis * point.gradient[index], reach)
    return point


def with_optax(position: np.ndarray, state: Any, update: Callable[..., Any], iterations: int) -> Search:
    """Follow `update(point, state)`, an optax optimiser's step, shortened if it leaves the support."""
    best = point = yield from _visit(position)
    idle = 0
    for _ in range(iterations):
        if not np.isfinite(point.value) or np.max(np.abs(point.gradient)) < _GRADIENT_TOLERANCE or idle > 200:
            break
        step, state = update(point, state)
        for halvings in range(30):
            found = yield from _visit(point.position + np.asarray(step) / 2**halvings)
            if np.isfinite(found.value):
                break
        # An optimiser with momentum may climb for a while; one that stands still has finished.
        idle = (
            0
            if found.value < best.value - 1e-11
            else idle + (40 if abs(found.value - point.value) < 1e-11 else 1)
        )
        point, best = found, min(best, found, key=lambda candidate: candidate.value)
    return best
