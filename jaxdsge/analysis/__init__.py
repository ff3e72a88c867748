"""What one does with a solved or estimated model: responses, moments, history and forecasts."""

from jaxdsge.analysis._counterfactual import counterfactual
from jaxdsge.analysis._forecast import forecast
from jaxdsge.analysis._history import shock_decomposition, smooth
from jaxdsge.analysis._moments import moments, variance_decomposition
from jaxdsge.analysis._predictive import predictive_densities
from jaxdsge.analysis._responses import impulse_responses, simulate
from jaxdsge.analysis._result import Result

__all__ = [
    "Result",
    "counterfactual",
    "forecast",
    "impulse_responses",
    "moments",
    "predictive_densities",
    "shock_decomposition",
    "simulate",
    "smooth",
    "variance_decomposition",
]
