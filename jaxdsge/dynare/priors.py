"""Dynare's prior families, each stated by its mean and standard deviation."""

import math

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.priors import Beta, Gamma, InverseGamma, InverseGamma2, Normal, Prior, Uniform, Weibull

FAMILIES = tuple(
    f"{n}_pdf" for n in "beta gamma normal uniform inv_gamma inv_gamma1 inv_gamma2 weibull".split()
)


def gamma_mean(mode: float, variance: float, lower: float = 0.0) -> float:
    """The mean of the gamma distribution above `lower` with this mode: mean*(mean - mode) is its variance."""
    excess = mode - lower
    return lower + (excess + math.sqrt(excess**2 + 4 * variance)) / 2


def prior_of(
    family: str, mean: float | None, sd: float | None, third: float | None, fourth: float | None
) -> Prior:
    """The prior of one line of estimated_params. A field left empty is None."""
    if family not in FAMILIES:
        raise ModelError(unknown_name("prior", family, FAMILIES))
    if family == "uniform_pdf" and third is not None and fourth is not None:
        return Uniform(third, fourth)
    if mean is None or sd is None:
        raise ModelError(f"{family} needs a mean and a standard deviation.")
    lower = third or 0.0
    match family:
        case "uniform_pdf":
            return Uniform.from_moments(mean, sd)
        case "normal_pdf":
            return Normal(mean, sd)
        case "beta_pdf":
            return Beta(mean, sd, lower=lower, upper=1.0 if fourth is None else fourth)
        case "gamma_pdf":
            return Gamma(mean, sd, lower=lower)
        case "weibull_pdf":
            return Weibull(mean, sd, lower=lower)
    # Dynare 5 adds the shift to the stated mean of these two families, which Dynare 6 has mended.
    return (InverseGamma2 if family == "inv_gamma2_pdf" else InverseGamma)(mean, sd, lower=lower)
