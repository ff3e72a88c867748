"""What the log posteriors that a search has reached say about peaks that it may have missed."""

from collections.abc import Sequence

import numpy as np

_EARLY = 12  # starts, within which a peak with a wide basin is found
_CLEARLY_HIGHER = 3.0


def late_gains(log_posteriors: Sequence[float]) -> list[int]:
    """The starts, counted from 1, that came late and still ended clearly above all those before them."""
    highest = np.maximum.accumulate(log_posteriors)
    return [
        i + 1
        for i in range(_EARLY, len(log_posteriors))
        if log_posteriors[i] > highest[i - 1] + _CLEARLY_HIGHER
    ]


def ruggedness_warning(log_posteriors: Sequence[float]) -> str | None:
    if not (late := late_gains(log_posteriors)):
        return None
    gain = log_posteriors[late[-1] - 1] - max(log_posteriors[: late[-1] - 1])
    return (
        f"A higher peak may exist: few starts lead to the highest ones, and start {late[-1]} of "
        f"{len(log_posteriors)} still found one {gain:.1f} higher "
        "than all before it. Search again with another seed. Such a posterior often comes from outliers, "
        "from data in other units than the model's, or from priors that the data contradict."
    )
