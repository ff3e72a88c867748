"""What the heights that a search has reached say about peaks that it may have missed."""

from collections.abc import Sequence

import numpy as np

_EARLY = 12  # starts, within which a peak with a wide basin is found
_CLEARLY_HIGHER = 3.0


def late_gains(heights: Sequence[float]) -> list[int]:
    """The starts, counted from 1, that came late and still ended clearly above all those before them."""
    highest = np.maximum.accumulate(heights)
    return [i + 1 for i in range(_EARLY, len(heights)) if heights[i] > highest[i - 1] + _CLEARLY_HIGHER]


def ruggedness_warning(heights: Sequence[float]) -> str | None:
    if not (late := late_gains(heights)):
        return None
    return (
        f"A higher peak may exist: few starts lead to the highest ones, and start {late[-1]} of "
        f"{len(heights)} still found one {heights[late[-1] - 1] - max(heights[: late[-1] - 1]):.1f} higher "
        "than all before it. Search again with another seed. Such a posterior often comes from outliers, "
        "from data in other units than the model's, or from priors that the data contradict."
    )
