"""What one does with a solved or estimated model: responses, moments, history and forecasts."""

from jaxdsge.analysis.counterfactuals import counterfactual
from jaxdsge.analysis.forecasts import forecast
from jaxdsge.analysis.history import shock_decomposition, smooth
from jaxdsge.analysis.predictive import predictive_densities
from jaxdsge.analysis.responses import impulse_responses, simulate
from jaxdsge.analysis.result import Result
from jaxdsge.analysis.variances import moments, variance_decomposition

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
