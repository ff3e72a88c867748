"""Shorthand for writing the shipped models."""

import math
from typing import Any

from jaxdsge.model import Parameter
from jaxdsge.model.expression import Expression
from jaxdsge.model.priors import Prior

Rows = dict[str, Expression]  # equations or measurements, by name


def declare(
    name: str,
    value: float,
    prior: Prior | None,
    bounds: tuple[float, float] | None,
    tex: str,
    description: str,
    **more: Any,
) -> Parameter:
    """A parameter declaration short enough for one line of a table."""
    bounds = bounds or (-math.inf, math.inf)
    return Parameter(name, value, prior, bounds=bounds, tex=tex, description=description, **more)
