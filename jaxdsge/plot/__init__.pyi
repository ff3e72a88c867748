from .estimation import mode_check, prior_posterior, traces
from .results import forecast, history, impulse_responses, shock_decomposition, variance_decomposition
from .spells import spells
from .surprises import forecast_errors, volatility
from .var import pool_weights, var_responses, weight_profile

__all__ = [
    "forecast",
    "forecast_errors",
    "history",
    "impulse_responses",
    "mode_check",
    "pool_weights",
    "prior_posterior",
    "shock_decomposition",
    "spells",
    "traces",
    "var_responses",
    "variance_decomposition",
    "volatility",
    "weight_profile",
]
