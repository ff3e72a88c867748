"""Inference bound to a model's log posterior, and checks of priors and identification."""

from jaxdsge.estimation.compare import compare_models
from jaxdsge.estimation.density import log_density
from jaxdsge.estimation.identification import check_identification
from jaxdsge.estimation.mode import find_mode, mode_at
from jaxdsge.estimation.prior import determinate_share, prior_predictive, sample_prior
from jaxdsge.estimation.sampling import build_posterior, sample, sample_blocks

__all__ = [
    "build_posterior",
    "check_identification",
    "compare_models",
    "determinate_share",
    "find_mode",
    "log_density",
    "mode_at",
    "prior_predictive",
    "sample",
    "sample_blocks",
    "sample_prior",
]
