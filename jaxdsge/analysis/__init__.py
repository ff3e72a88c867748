"""What one does with a solved or estimated model: responses, moments, history and forecasts."""

from jaxdsge.analysis.counterfactuals import counterfactual
from jaxdsge.analysis.forecasts import forecast
from jaxdsge.analysis.history import shock_decomposition, smooth
from jaxdsge.analysis.nowcasts import nowcast
from jaxdsge.analysis.predictive import predictive_densities
from jaxdsge.analysis.responses import impulse_responses
from jaxdsge.analysis.result import Result
from jaxdsge.analysis.simulations import simulate
from jaxdsge.analysis.variances import moments, variance_decomposition
from jaxdsge.analysis.volatility import forecast_errors, volatility

__all__ = [
    "Result",
    "counterfactual",
    "forecast",
    "forecast_errors",
    "impulse_responses",
    "moments",
    "nowcast",
    "predictive_densities",
    "shock_decomposition",
    "simulate",
    "smooth",
    "variance_decomposition",
    "volatility",
]
