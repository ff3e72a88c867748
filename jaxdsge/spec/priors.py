"""Prior distributions of single parameters."""

import abc
import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlog1py, xlogy
from jax.typing import ArrayLike
from scipy import special

from jaxdsge.errors import ModelError

__all__ = ["Beta", "Gamma", "InverseGamma", "Normal", "Prior", "RootInverseGamma", "Uniform"]


class Prior(abc.ABC):
    """A density on an interval. A new family defines the abstract members and is hashable."""

    code: ClassVar[str]  # the family's abbreviation in tables

    @property
    @abc.abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    @abc.abstractmethod
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation; infinite where they do not exist."""

    @property
    @abc.abstractmethod
    def coefficients(self) -> tuple[float, ...]:
        """The numbers that `log_kernel` takes after `x`."""

    @staticmethod
    @abc.abstractmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        """Log density inside the support; elementwise, so that one call serves a whole family."""

    @abc.abstractmethod
    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array: ...

    @abc.abstractmethod
    def cdf(self, x: float) -> float: ...

    @abc.abstractmethod
    def quantile(self, probability: Any) -> Any: ...

    def log_density(self, x: ArrayLike) -> Array:
        x = jnp.asarray(x, float)
        inside = (x >= self.support[0]) & (x <= self.support[1])
        value = self.log_kernel(jnp.where(inside, x, self.quantile(0.5)), *self.coefficients)
        return jnp.where(inside & ~jnp.isnan(value), value, -jnp.inf)

    def problem(self) -> str | None:
        """What is wrong with the arguments, if anything."""
        return None

    def _checked(self) -> None:
        if problem := self.problem():
            raise ModelError(f"{self!r}: {problem}")


def _positive(**values: float) -> str | None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            return f"{name} must be positive and finite."
    return None


@dataclasses.dataclass(frozen=True)
class Normal(Prior):
    mean: float
    sd: float
    code = "N"

    def problem(self) -> str | None:
        return _positive(sd=self.sd) if math.isfinite(self.mean) else "mean must be finite."

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        return self.mean, self.sd, -math.log(self.sd) - math.log(2 * math.pi) / 2

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        mean, sd, constant = coefficients
        return constant - ((x - mean) / sd) ** 2 / 2

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        return self.mean + self.sd * jax.random.normal(key, shape)

    def cdf(self, x: float) -> float:
        return float(special.ndtr((x - self.mean) / self.sd))

    def quantile(self, probability: Any) -> Any:
        return self.mean + self.sd * special.ndtri(probability)


@dataclasses.dataclass(frozen=True)
class Beta(Prior):
    """Beta by mean and standard deviation, on (0, 1) or on (`lower`, `upper`)."""

    mean: float
    sd: float
    lower: float = dataclasses.field(default=0.0, kw_only=True)
    upper: float = dataclasses.field(default=1.0, kw_only=True)
    code = "B"

    def problem(self) -> str | None:
        if not self.lower < self.mean < self.upper:
            return f"mean must lie between {self.lower:g} and {self.upper:g}."
        limit = math.sqrt((self.mean - self.lower) * (self.upper - self.mean))
        return None if 0 < self.sd < limit else f"with this mean, sd must be above 0 and below {limit:g}."

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        width = self.upper - self.lower
        mean, sd = (self.mean - self.lower) / width, self.sd / width
        count = mean * (1 - mean) / sd**2 - 1
        a, b = mean * count, (1 - mean) * count
        return a, b, self.lower, width, -float(special.betaln(a, b)) - math.log(width)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        a, b, lower, width, constant = coefficients
        share = (x - lower) / width
        return constant + xlogy(a - 1, share) + xlog1py(b - 1, -share)

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        a, b, lower, width, _ = self.coefficients
        return lower + width * jax.random.beta(key, a, b, shape)

    def cdf(self, x: float) -> float:
        a, b, lower, width, _ = self.coefficients
        return float(special.betainc(a, b, np.clip((x - lower) / width, 0, 1)))

    def quantile(self, probability: Any) -> Any:
        a, b, lower, width, _ = self.coefficients
        return lower + width * special.betaincinv(a, b, probability)


@dataclasses.dataclass(frozen=True)
class Gamma(Prior):
    """Gamma by mean and standard deviation, above 0 or above `lower`."""

    mean: float
    sd: float
    lower: float = dataclasses.field(default=0.0, kw_only=True)
    code = "G"

    def problem(self) -> str | None:
        return _positive(sd=self.sd) if self.mean > self.lower else f"mean must be above {self.lower:g}."

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, math.inf

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        mean = self.mean - self.lower
        shape, scale = (mean / self.sd) ** 2, self.sd**2 / mean
        return shape, scale, self.lower, -shape * math.log(scale) - math.lgamma(shape)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        shape, scale, lower, constant = coefficients
        return constant + xlogy(shape - 1, x - lower) - (x - lower) / scale

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        a, scale, lower, _ = self.coefficients
        return lower + scale * jax.random.gamma(key, a, shape)

    def cdf(self, x: float) -> float:
        a, scale, lower, _ = self.coefficients
        return float(special.gammainc(a, max(x - lower, 0) / scale))

    def quantile(self, probability: Any) -> Any:
        a, scale, lower, _ = self.coefficients
        return lower + scale * special.gammaincinv(a, probability)


class _SquareIsInverseGamma(Prior):
    """A density for x whose square is inverse gamma with shape nu/2 and scale s/2."""

    code = "IG"

    @abc.abstractmethod
    def _nu_and_s(self) -> tuple[float, float]: ...

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def moments(self) -> tuple[float, float]:
        nu, s, _ = self.coefficients
        mean = _root_mean(nu, s) if nu > 1 else math.inf
        return mean, math.sqrt(s / (nu - 2) - mean**2) if nu > 2 else math.inf

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        nu, s = self._nu_and_s()
        return nu, s, math.log(2) - math.lgamma(nu / 2) + nu / 2 * math.log(s / 2)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        nu, s, constant = coefficients
        return constant - (nu + 1) * jnp.log(x) - s / (2 * x**2)

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        nu, s, _ = self.coefficients
        return jnp.sqrt(s / 2 / jax.random.gamma(key, nu / 2, shape))

    def cdf(self, x: float) -> float:
        nu, s, _ = self.coefficients
        return float(special.gammaincc(nu / 2, s / 2 / x / x)) if x > 0 else 0.0

    def quantile(self, probability: Any) -> Any:
        nu, s, _ = self.coefficients
        return np.sqrt(s / 2 / special.gammainccinv(nu / 2, probability))


def _root_mean(nu: float, s: float) -> float:
    return math.sqrt(s / 2) / float(special.poch((nu - 1) / 2, 0.5))


@dataclasses.dataclass(frozen=True)
class RootInverseGamma(_SquareIsInverseGamma):
    """DSGE.jl's prior for a standard deviation: its square is inverse gamma (nu/2, nu*tau^2/2)."""

    nu: float
    tau: float

    def problem(self) -> str | None:
        return _positive(nu=self.nu, tau=self.tau)

    def _nu_and_s(self) -> tuple[float, float]:
        return self.nu, self.nu * self.tau**2


@dataclasses.dataclass(frozen=True)
class InverseGamma(_SquareIsInverseGamma):
    """Dynare's `inv_gamma_pdf`: the same family, by the mean and sd (possibly infinite) of x itself."""

    mean: float
    sd: float

    def problem(self) -> str | None:
        return _positive(mean=self.mean) if self.sd > 0 else "sd must be positive."

    def _nu_and_s(self) -> tuple[float, float]:
        if math.isinf(self.sd):
            return 2.0, 2 * self.mean**2 / math.pi
        from scipy.optimize import brentq

        second_moment = self.mean**2 + self.sd**2

        def gap(log_excess: float) -> float:
            excess = math.exp(log_excess)
            return math.log(_root_mean(2 + excess, excess * second_moment) / self.mean)

        excess = math.exp(brentq(gap, -100, 25, xtol=1e-15))
        return 2 + excess, excess * second_moment


@dataclasses.dataclass(frozen=True)
class Uniform(Prior):
    lower: float
    upper: float
    code = "U"

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> "Uniform":
        return cls(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd)

    def problem(self) -> str | None:
        return None if 0 < self.upper - self.lower < math.inf else "lower must be below upper, both finite."

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def moments(self) -> tuple[float, float]:
        return (self.lower + self.upper) / 2, (self.upper - self.lower) / math.sqrt(12)

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        return (-math.log(self.upper - self.lower),)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Any) -> Array:
        return jnp.zeros_like(x) + coefficients[0]

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        return jax.random.uniform(key, shape, minval=self.lower, maxval=self.upper)

    def cdf(self, x: float) -> float:
        return float(np.clip((x - self.lower) / (self.upper - self.lower), 0, 1))

    def quantile(self, probability: Any) -> Any:
        return self.lower + (self.upper - self.lower) * np.asarray(probability)
