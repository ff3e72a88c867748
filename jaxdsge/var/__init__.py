"""DSGE-VARs and DSGE-VECMs: vector autoregressions with a prior made of a DSGE model's moments."""

from jaxdsge.var.draws import posterior
from jaxdsge.var.matrices import (
    approximate,
    draw,
    impulse_responses,
    log_marginal_likelihood,
    path,
    population_moments,
)
from jaxdsge.var.model import DSGEVAR
from jaxdsge.var.profile import compare_weights

__all__ = [
    "DSGEVAR",
    "approximate",
    "compare_weights",
    "draw",
    "impulse_responses",
    "log_marginal_likelihood",
    "path",
    "population_moments",
    "posterior",
]
