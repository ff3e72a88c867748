from .counterfactuals import counterfactual
from .decompositions import shock_decomposition
from .forecasts import forecast
from .history import smooth
from .nowcasts import nowcast
from .plans import Between
from .predictive import predictive_densities
from .responses import impulse_responses
from .result import Result
from .revisions import forecast_revision
from .simulations import simulate
from .surprises import forecast_errors, volatility
from .variances import moments, variance_decomposition

__all__ = [
    "Between",
    "Result",
    "counterfactual",
    "forecast",
    "forecast_errors",
    "forecast_revision",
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
