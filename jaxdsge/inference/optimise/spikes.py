"""Priors whose density is infinite at an end, where the posterior rises without limit but has little mass."""

import math
from collections.abc import Sequence

import numpy as np

from jaxdsge.errors import ModelError
from jaxdsge.model import Parameter


def infinite_ends(parameters: Sequence[Parameter]) -> np.ndarray:
    """(2, parameter): whether the prior's density is infinite at the lower and at the upper bound."""
    return np.array([[_is_infinite(p, end) for p in parameters] for end in (0, 1)], bool)


def infinite_priors(parameters: Sequence[Parameter]) -> tuple[str, ...]:
    return tuple(
        p.name for p, ends in zip(parameters, infinite_ends(parameters).T, strict=True) if ends.any()
    )


def _is_infinite(parameter: Parameter, end: int) -> bool:
    prior, bound = parameter.prior, parameter.support[end]
    if prior is None or not math.isfinite(bound) or bound != prior.support[end]:
        return False
    try:
        inward = prior.quantile(0.1 if end else 0.9) - bound
        near, far = (abs(prior.cdf(bound + share * inward) - end) for share in (1e-8, 1e-5))
    except ModelError:  # a saved run may not hold the density
        return False
    return near > 1e-10 and near / 1e-8 > 1.02 * far / 1e-5


def spike_warning(names: Sequence[str]) -> str:
    return (
        f"The prior density of {', '.join(names)} is unbounded: it is infinite at an end of the range, so "
        "the posterior has no highest point. Draws and bridge sampling remain right, but the mode says "
        "little. If that was not meant, give the prior a smaller standard deviation."
    )
