"""Dynare's prior families, each stated by its mean and standard deviation."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from scipy import optimize, special

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.spec.priors import Beta, Gamma, InverseGamma, Normal, Prior, Uniform

FAMILIES = tuple(
    f"{n}_pdf" for n in "beta gamma normal uniform inv_gamma inv_gamma1 inv_gamma2 weibull".split()
)


@dataclasses.dataclass(frozen=True)
class _AboveLower(Prior):
    mean: float
    sd: float
    lower: float = 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, math.inf

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd

    def problem(self) -> str | None:
        fits = self.lower < self.mean < math.inf and self.sd / (self.mean - self.lower) > 1e-4
        return None if fits else f"mean must be above {self.lower:g}, and sd positive."


@dataclasses.dataclass(frozen=True)
class InverseGamma2(_AboveLower):
    """`inv_gamma2_pdf`: the inverse gamma distribution proper, used for variances."""

    code = "IG2"

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        shape = 2 + ((self.mean - self.lower) / self.sd) ** 2
        scale = (self.mean - self.lower) * (shape - 1)
        return shape, scale, self.lower, shape * math.log(scale) - math.lgamma(shape)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        shape, scale, lower, constant = coefficients
        return constant - (shape + 1) * jnp.log(x - lower) - scale / (x - lower)

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        a, scale, lower, _ = self.coefficients
        return lower + scale / jax.random.gamma(key, a, shape)

    def cdf(self, x: float) -> float:
        a, scale, lower, _ = self.coefficients
        return float(special.gammaincc(a, scale / (x - lower))) if x > lower else 0.0

    def quantile(self, probability: Any) -> Any:
        a, scale, lower, _ = self.coefficients
        return lower + scale / special.gammainccinv(a, probability)


@dataclasses.dataclass(frozen=True)
class Weibull(_AboveLower):
    code = "W"

    def problem(self) -> str | None:
        return super().problem() or (None if self.sd < 1e4 * (self.mean - self.lower) else "sd is too large.")

    @functools.cached_property
    def coefficients(self) -> tuple[float, ...]:  # type: ignore[override]
        self._checked()
        target = math.log1p((self.sd / (self.mean - self.lower)) ** 2)
        power = optimize.brentq(
            lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - target, 1e-6, 50, xtol=1e-15
        )
        return 1 / power, (self.mean - self.lower) / math.gamma(1 + power), self.lower

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        shape, scale, lower = coefficients
        z = (x - lower) / scale
        return jnp.log(shape / scale) + xlogy(shape - 1, z) - z**shape

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        k, scale, lower = self.coefficients
        return lower + scale * jax.random.exponential(key, shape) ** (1 / k)

    def cdf(self, x: float) -> float:
        k, scale, lower = self.coefficients
        with np.errstate(over="ignore"):
            return float(-np.expm1(-np.power(max(x - lower, 0) / scale, k)))

    def quantile(self, probability: Any) -> Any:
        k, scale, lower = self.coefficients
        return lower + scale * (-np.log1p(-np.asarray(probability))) ** (1 / k)


def prior_of(family: str, mean: Any, sd: Any, third: Any, fourth: Any) -> Prior:
    """The prior of one line of estimated_params. A field left empty is None."""
    if family not in FAMILIES:
        raise ModelError(unknown_name("prior", family, FAMILIES))
    if family == "uniform_pdf" and None not in (third, fourth):
        return Uniform(third, fourth)
    if None in (mean, sd):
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
        case "inv_gamma2_pdf":
            return InverseGamma2(mean, sd, lower)
        case "weibull_pdf":
            return Weibull(mean, sd, lower)
    if lower:
        raise ModelError(f"A shifted {family} is not supported. Estimate the excess over {lower:g} instead.")
    return InverseGamma(mean, sd)
