"""What one does with a solved or estimated model: responses, moments, history and forecasts."""

from jaxdsge.analysis.counterfactuals import counterfactual
from jaxdsge.analysis.forecasts import forecast
from jaxdsge.analysis.history import shock_decomposition, smooth
from jaxdsge.analysis.matched_moments import match_moments
from jaxdsge.analysis.matched_responses import match_responses
from jaxdsge.analysis.matching import Match
from jaxdsge.analysis.nowcasts import nowcast
from jaxdsge.analysis.plans import Between
from jaxdsge.analysis.predictive import predictive_densities
from jaxdsge.analysis.responses import impulse_responses
from jaxdsge.analysis.result import Result
from jaxdsge.analysis.revisions import forecast_revision
from jaxdsge.analysis.simulations import simulate
from jaxdsge.analysis.track_records import track_record
from jaxdsge.analysis.variances import moments, variance_decomposition
from jaxdsge.analysis.volatility import forecast_errors, volatility

__all__ = [
    "Between",
    "Match",
    "Result",
    "counterfactual",
    "forecast",
    "forecast_errors",
    "forecast_revision",
    "impulse_responses",
    "match_moments",
    "match_responses",
    "moments",
    "nowcast",
    "predictive_densities",
    "shock_decomposition",
    "simulate",
    "smooth",
    "track_record",
    "variance_decomposition",
    "volatility",
]
