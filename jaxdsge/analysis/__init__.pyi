from .counterfactuals import counterfactual
from .forecasts import forecast
from .history import shock_decomposition, smooth
from .matched_moments import match_moments
from .matched_responses import match_responses
from .matching import Match
from .nowcasts import nowcast
from .plans import Between
from .predictive import predictive_densities
from .responses import impulse_responses
from .result import Result
from .revisions import forecast_revision
from .simulations import simulate
from .surprises import forecast_errors, volatility
from .track_records import track_record
from .variances import moments, variance_decomposition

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
