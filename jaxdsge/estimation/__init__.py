"""Inference bound to a model's log posterior, and checks of priors and identification."""

from jaxdsge.estimation._density import LogDensity, log_density
from jaxdsge.estimation._mode import find_mode, mode_at
from jaxdsge.estimation._sample import build_posterior, sample, sample_blocks

__all__ = ["LogDensity", "build_posterior", "find_mode", "log_density", "mode_at", "sample", "sample_blocks"]
