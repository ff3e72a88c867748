"""Which filter a result's series go through, to leave their cycles."""

import math
import numbers

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.cycles import CycleFilter
from jaxdsge.model import Model
from jaxdsge.requests.file_options import requests_of

MAX_LAGS = 200
_LONGEST_CYCLE, _LARGEST_LAMBDA = 400, 1e8


def chosen_filter(
    model: Model, hp_filter: float | None, bandpass_filter: tuple[float, float] | None
) -> CycleFilter | None:
    """The filter asked for, else the model file's. `hp_filter=0` asks for none."""
    if hp_filter is None and bandpass_filter is None:
        own = requests_of(model).simulation
        hp_filter, bandpass_filter = own.hp_filter, own.bandpass_filter
    if hp_filter and bandpass_filter is not None:
        raise JaxdsgeError("hp_filter and bandpass_filter cannot be combined. Give one of them.")
    if bandpass_filter is not None:
        given = list(bandpass_filter) if np.shape(bandpass_filter) == (2,) else [math.nan] * 2
        if (
            not all(isinstance(x, numbers.Real) for x in given)
            or not 2 <= given[0] < given[1] <= _LONGEST_CYCLE
        ):
            raise JaxdsgeError(
                f"bandpass_filter is the shortest and the longest cycle, from 2 to {_LONGEST_CYCLE} "
                f"periods, as in (6, 32); not {bandpass_filter!r}."
            )
        return CycleFilter(None, (float(given[0]), float(given[1])))
    if (
        hp_filter is True
        or not isinstance(hp_filter or 0, numbers.Real)
        or not 0 <= (hp_filter or 0) <= _LARGEST_LAMBDA
    ):
        raise JaxdsgeError(
            f"hp_filter is lambda, such as 1600, from 0 (none) to {_LARGEST_LAMBDA:g}; not {hp_filter!r}."
        )
    return CycleFilter(float(hp_filter), None) if hp_filter else None
