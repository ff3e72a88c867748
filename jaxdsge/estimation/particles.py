"""A start for chains whose likelihood comes from a particle filter, and so is too rough to climb."""

import dataclasses
import warnings

import numpy as np

from jaxdsge.errors import JaxdsgeWarning
from jaxdsge.inference import Mode
from jaxdsge.inference.density.target import Target
from jaxdsge.model import Model

_PROBES = 12
_TOO_NOISY = 2.0  # the standard deviation of the log likelihood, past which chains stick


def smooth_stand_in(model: Model) -> Model:
    """With the Kalman filter, which is exact at first order and extended above it."""
    return model.with_filter("kalman")


def with_own_log_posterior(mode: Mode, model: Model, target: Target) -> Mode:
    """The stand-in's mode, with the particle filter's log posterior there."""
    log_posteriors = [target.compiled.value(mode.vector * (1 + 3e-7 * turn)) for turn in range(_PROBES)]
    if not (noise := float(np.std(log_posteriors, ddof=1))) < _TOO_NOISY:
        warnings.warn(
            f"With {model.filtering.particles:,} particles the log likelihood has a standard deviation of "
            f"{noise:.1f} at the mode, and chains will stick. Aim at 1, with more particles "
            "(model.with_filter or --filter-particles) or larger measurement errors.",
            JaxdsgeWarning,
            stacklevel=3,
        )
    gap = log_posteriors[0] - mode.log_posterior
    peaks = tuple(peak._replace(log_posterior=peak.log_posterior + gap) for peak in mode.peaks)
    return dataclasses.replace(mode, log_posterior=log_posteriors[0], peaks=peaks)
