from .estimation import mode_check, prior_posterior, traces
from .results import forecast, history, impulse_responses, shock_decomposition, variance_decomposition
from .rounds import needed_shocks, revision, track_record
from .spells import spells
from .surprises import forecast_errors, volatility
from .var import pool_weights, var_responses, weight_profile

__all__ = [
    "forecast",
    "forecast_errors",
    "history",
    "impulse_responses",
    "mode_check",
    "needed_shocks",
    "pool_weights",
    "prior_posterior",
    "revision",
    "shock_decomposition",
    "spells",
    "traces",
    "track_record",
    "var_responses",
    "variance_decomposition",
    "volatility",
    "weight_profile",
]
