"""DSGE-VARs and DSGE-VECMs: vector autoregressions with a prior made of a DSGE model's moments."""

from jaxdsge.var._matrices import (
    approximate,
    draw,
    impulse_responses,
    log_marginal_likelihood,
    path,
    population_moments,
)
from jaxdsge.var._model import DSGEVAR
from jaxdsge.var._posterior import posterior
from jaxdsge.var._profile import compare_weights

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
