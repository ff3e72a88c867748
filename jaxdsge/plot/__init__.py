"""Matplotlib figures of posteriors and results. Each function returns a `Figure` and shows nothing."""

from jaxdsge.plot.estimation import mode_check, prior_posterior, traces
from jaxdsge.plot.results import (
    forecast,
    history,
    impulse_responses,
    shock_decomposition,
    variance_decomposition,
)
from jaxdsge.plot.var import pool_weights, var_responses, weight_profile

__all__ = [
    "forecast",
    "history",
    "impulse_responses",
    "mode_check",
    "pool_weights",
    "prior_posterior",
    "shock_decomposition",
    "traces",
    "var_responses",
    "variance_decomposition",
    "weight_profile",
]
