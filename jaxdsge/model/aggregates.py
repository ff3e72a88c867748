"""A series of a lower frequency is measured with today's parameters, so it must not span a change of them."""

import functools
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from jaxdsge.engine.recording import computed
from jaxdsge.errors import ModelError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.evaluation import measurements, parameter_namespace, trend_slope
from jaxdsge.model.expression import Scalar
from jaxdsge.model.periods import ends_a_span

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

_ANY_LEVEL = 0.7390851332  # at which no usual function is flat or has a pole


def require_unbroken_aggregates(model: "Model", changed: Collection[str], dates: pd.Index, row: int) -> None:
    """The parameters that are `changed` take other values from this `row` of `dates` on."""
    for series in model.series if changed else ():
        if not series.frequency:
            continue
        reach = dates[row : row + len(series.weights(model.frequency)) - 1]
        spanning = reach[ends_a_span(reach, series.span(model.frequency))]
        for name in (name for name in changed if len(spanning) and _moves(model, name, series.name)):
            raise ModelError(
                f"{series.name} in {spanning[0]} would span a change of {name}, which its measurement uses. "
                "Define each period's value as a variable, with an equation of its own that holds any mean "
                "or trend, and measure that variable."
            )


@functools.lru_cache(maxsize=64)
def _moves(model: "Model", parameter: str, series: str) -> bool:
    def terms(nudged: str | None) -> list[Scalar]:
        values = [np.float64(each.value) for each in model.free_parameters]
        p = parameter_namespace(model, values, nudged=nudged)
        levels = None if model.is_linear else dict.fromkeys(model.variables, _ANY_LEVEL)
        function = model.measurement if series in model.observables else model.pseudo_measurement
        row = measurements(model, function, p, levels)[series]
        return [row.value, trend_slope(model, series, p), *row.slopes.values()]

    usual, nudged = computed(lambda: (terms(None), terms(parameter)))
    return not np.array_equal(np.array(usual), np.array(nudged), equal_nan=True)
