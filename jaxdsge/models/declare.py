"""A parameter declaration short enough for one line of a table."""

import math
from typing import Any

from jaxdsge.spec import Parameter
from jaxdsge.spec.priors import Prior


def declare(
    name: str,
    value: float,
    prior: Prior | None,
    bounds: tuple[float, float] | None,
    tex: str,
    description: str,
    **more: Any,
) -> Parameter:
    bounds = bounds or (-math.inf, math.inf)
    return Parameter(name, value, prior, bounds=bounds, tex=tex, description=description, **more)
