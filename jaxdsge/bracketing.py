"""The root of a function of one number. SciPy's optimisers take longer to import than an estimation's end."""

import math
from collections.abc import Callable

_MOST_HALVINGS = 200


def root_between(
    function: Callable[[float], float], low: float, high: float, tolerance: float = 0.0
) -> float:
    """By Ridders' method, to within `tolerance` or rounding. The ends must have values of opposite signs."""
    at_low, at_high = function(low), function(high)
    if not (at_low <= 0 <= at_high or at_high <= 0 <= at_low):
        raise ValueError(f"The function has no change of sign between {low:g} and {high:g}.")
    for _ in range(_MOST_HALVINGS):
        if not at_low or not at_high or high - low <= tolerance + 4e-16 * max(abs(low), abs(high)):
            break
        at_middle = function(middle := (low + high) / 2)
        size = math.hypot(at_middle, math.sqrt(abs(at_low)) * math.sqrt(abs(at_high)))
        guess = middle + (middle - low) * (at_middle if at_low > 0 else -at_middle) / size
        # A guess that is all but right is overshot, so that the other end closes in too.
        margin = min(tolerance / 2 + 1e-16 * abs(guess), middle - low)
        guess = min(max(guess, low + margin), high - margin)
        for point, value in sorted([(middle, at_middle), (guess, function(guess))]):
            if value and (value > 0) == (at_low > 0):
                low, at_low = point, value
            else:
                high, at_high = point, value
                break
    return low if abs(at_low) < abs(at_high) else high
