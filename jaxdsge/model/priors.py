"""Prior distributions of single parameters."""

import abc
import dataclasses
import math
from typing import ClassVar, TypeVar

import numpy as np

from jaxdsge.arrays import Array, ArrayLike, random, xp
from jaxdsge.bracketing import root_between
from jaxdsge.errors import ModelError
from jaxdsge.lazy_scipy import special

__all__ = [
    "Beta",
    "Gamma",
    "InverseGamma",
    "InverseGamma2",
    "Normal",
    "Prior",
    "RootInverseGamma",
    "Uniform",
    "Weibull",
]

Numbers = TypeVar("Numbers", float, np.ndarray)


class Prior(abc.ABC):
    """The base of the prior distributions, each a density on an interval.

    A family of your own defines `support`, `moments`, `coefficients`, `log_kernel`, `sample`, `cdf` and
    `quantile`, and is hashable.

    Attributes:
        code: the family's abbreviation in tables.
        support: the lowest and the highest value.
    """

    code: ClassVar[str] = "?"  # the family's abbreviation in tables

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
    def log_kernel(x: Array, *coefficients: Array | float) -> Array:
        """Give the log density inside the support, elementwise, so that one call serves a whole family.

        Args:
            x: the values.
            *coefficients: those of the prior of each value.

        Returns:
            The log density, with its constant.
        """

    @abc.abstractmethod
    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        """Draw from the prior.

        Args:
            key: a JAX random key, such as `jax.random.key(0)`.
            shape: of the result.

        Returns:
            Independent draws.
        """

    @abc.abstractmethod
    def cdf(self, x: float) -> float:
        """Evaluate the distribution function.

        Args:
            x: a value.

        Returns:
            The probability of a value of at most `x`.
        """

    @abc.abstractmethod
    def quantile(self, probability: Numbers) -> Numbers:
        """Invert the distribution function.

        Args:
            probability: a number from 0 to 1, or an array of them.

        Returns:
            The value below which that share of the prior lies.
        """

    def log_density(self, x: ArrayLike) -> Array:
        """Evaluate the log density.

        Args:
            x: a number or an array.

        Returns:
            The log density at each value; -inf outside the support.
        """
        x = xp.asarray(x, float)
        inside = (x >= self.support[0]) & (x <= self.support[1])
        with np.errstate(all="ignore"):
            value = self.log_kernel(xp.where(inside, x, self.quantile(0.5)), *self.coefficients)
        return xp.where(inside & ~xp.isnan(value), value, -xp.inf)

    def problem(self) -> str | None:
        """What is wrong with the arguments, if anything."""
        return None

    def _checked(self) -> None:
        if problem := self.problem():
            raise ModelError(f"{self!r}: {problem}")


# Every prior is checked as a file loads, which should not wait for SciPy.
def _log_beta(a: float, b: float) -> float:
    if min(a, b) > 0 and a + b < 1e4:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return float(special.betaln(a, b))


def _gamma_half_up(x: float) -> float:
    """Gamma(x + 1/2) / Gamma(x), for a large x by Stirling's series."""
    if x < 30:
        return math.gamma(x + 0.5) / math.gamma(x)
    w = 1 / (x * x)
    return math.sqrt(x) * math.exp((-1 / 8 + w * (1 / 192 - w * (1 / 640 - w * 17 / 14336))) / x)


def _times_log(weight: Array | float, x: Array) -> Array:
    """Zero for a weight of zero, also where `x` is."""
    return weight * xp.log(xp.where(weight == 0, 1.0, x))


def _positive(**values: float) -> str | None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            return f"{name} must be positive and finite."
    return None


@dataclasses.dataclass(frozen=True)
class Normal(Prior):
    """The normal distribution, Dynare's `normal_pdf`.

    Args:
        mean, sd: its mean and standard deviation.
    """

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
    def log_kernel(x: Array, *coefficients: Array | float) -> Array:
        mean, sd, constant = coefficients
        return constant - ((x - mean) / sd) ** 2 / 2

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        return self.mean + self.sd * random.normal(key, shape)

    def cdf(self, x: float) -> float:
        return float(special.ndtr((x - self.mean) / self.sd))

    def quantile(self, probability: Numbers) -> Numbers:
        return self.mean + self.sd * special.ndtri(probability)


@dataclasses.dataclass(frozen=True)
class Beta(Prior):
    """The beta distribution, Dynare's `beta_pdf`.

    Args:
        mean, sd: the mean and standard deviation of the parameter itself.
        lower, upper: the ends of its range.
    """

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
        return a, b, self.lower, width, -_log_beta(a, b) - math.log(width)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Array | float) -> Array:
        a, b, lower, width, constant = coefficients
        share = (x - lower) / width
        return constant + _times_log(a - 1, share) + (b - 1) * xp.log1p(xp.where(b == 1, 0.0, -share))

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        a, b, lower, width, _ = self.coefficients
        return lower + width * random.beta(key, a, b, shape)

    def cdf(self, x: float) -> float:
        a, b, lower, width, _ = self.coefficients
        return float(special.betainc(a, b, np.clip((x - lower) / width, 0, 1)))

    def quantile(self, probability: Numbers) -> Numbers:
        a, b, lower, width, _ = self.coefficients
        return lower + width * special.betaincinv(a, b, probability)


class _GeneralisedGamma(Prior):
    """The law of `lower + scale * g ** (1 / power)`, where g is a standard gamma variable."""

    @abc.abstractmethod
    def _shape_scale_power(self) -> tuple[float, float, float]: ...

    @property
    def coefficients(self) -> tuple[float, ...]:
        self._checked()
        shape, scale, power = self._shape_scale_power()
        return shape, scale, power, self.support[0], math.log(abs(power) / scale) - math.lgamma(shape)

    @staticmethod
    def log_kernel(x: Array, *coefficients: Array | float) -> Array:
        shape, scale, power, lower, constant = coefficients
        z = (x - lower) / scale
        return constant + _times_log(shape * power - 1, z) - z**power

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        a, scale, power, lower, _ = self.coefficients
        return lower + scale * random.gamma(key, a, shape) ** (1 / power)

    def cdf(self, x: float) -> float:
        shape, scale, power, lower, _ = self.coefficients
        if x <= lower:
            return 0.0
        tail = special.gammainc if power > 0 else special.gammaincc
        with np.errstate(over="ignore"):
            return float(tail(shape, np.power((x - lower) / scale, power)))

    def quantile(self, probability: Numbers) -> Numbers:
        shape, scale, power, lower, _ = self.coefficients
        inverse_tail = special.gammaincinv if power > 0 else special.gammainccinv
        with np.errstate(divide="ignore"):
            return lower + scale * inverse_tail(shape, probability) ** (1 / power)


@dataclasses.dataclass(frozen=True)
class _ByMoments(_GeneralisedGamma):
    mean: float
    sd: float
    lower: float = dataclasses.field(default=0.0, kw_only=True)

    def problem(self) -> str | None:
        if not -math.inf < self.lower < self.mean < math.inf:
            return f"mean must be finite and above {self.lower:g}."
        return None if self.sd > 0 else "sd must be positive."

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, math.inf

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd

    @property
    def _excess(self) -> float:
        return self.mean - self.lower


class Gamma(_ByMoments):
    """The gamma distribution, Dynare's `gamma_pdf`.

    Args:
        mean, sd: the mean and standard deviation of the parameter itself.
        lower: the start of its range.
    """

    code = "G"

    def problem(self) -> str | None:
        return super().problem() or _positive(sd=self.sd)

    def _shape_scale_power(self) -> tuple[float, float, float]:
        return (self._excess / self.sd) ** 2, self.sd**2 / self._excess, 1.0


class InverseGamma(_ByMoments):
    """Dynare's `inv_gamma_pdf`, for a standard deviation x: the square of x - `lower` is inverse gamma.

    Args:
        mean, sd: the mean and standard deviation of x itself. `sd` may be infinite.
        lower: the start of its range.
    """

    code = "IG"

    def _shape_scale_power(self) -> tuple[float, float, float]:
        # The mean is scale / _gamma_half_up(shape - 1/2), and the second moment scale^2 / (shape - 1).
        if math.isinf(self.sd):
            return 1.0, self._excess / math.sqrt(math.pi), -2.0
        second_moment = 1 + (self.sd / self._excess) ** 2  # in units of the mean

        def log_mean(log_surplus: float) -> float:
            surplus = math.exp(log_surplus)
            return math.log(math.sqrt(surplus * second_moment) / _gamma_half_up(surplus + 0.5))

        surplus = math.exp(root_between(log_mean, -100, 25, 1e-15))
        return 1 + surplus, self._excess * math.sqrt(surplus * second_moment), -2.0


class InverseGamma2(_ByMoments):
    """Dynare's `inv_gamma2_pdf`, for a variance: the inverse gamma distribution proper.

    Args:
        mean, sd: the mean and standard deviation of the parameter itself. `sd` may be infinite.
        lower: the start of its range.
    """

    code = "IG2"

    def _shape_scale_power(self) -> tuple[float, float, float]:
        shape = 2 + (self._excess / self.sd) ** 2
        return shape, self._excess * (shape - 1), -1.0


class Weibull(_ByMoments):
    """The Weibull distribution, Dynare's `weibull_pdf`.

    Args:
        mean, sd: the mean and standard deviation of the parameter itself.
        lower: the start of its range.
    """

    code = "W"

    def problem(self) -> str | None:
        if (problem := super().problem()) or 1e-4 < self.sd / self._excess < 1e4:
            return problem
        return "sd must be between 1e-4 and 1e4 times the mean's distance from the lower bound."

    def _shape_scale_power(self) -> tuple[float, float, float]:
        # With t = 1 / power, the moment of order k is scale^k gamma(1 + k t).
        log_second_moment = math.log1p((self.sd / self._excess) ** 2)
        t = root_between(
            lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - log_second_moment, 1e-6, 50
        )
        return 1.0, self._excess / math.gamma(1 + t), 1 / t


@dataclasses.dataclass(frozen=True)
class RootInverseGamma(_GeneralisedGamma):
    """DSGE.jl's prior for a standard deviation: its square is inverse gamma (nu / 2, nu tau^2 / 2).

    Args:
        nu: the degrees of freedom. The more there are, the tighter the prior.
        tau: the scale, round which the prior gathers as `nu` grows.
    """

    nu: float
    tau: float
    code = "IG"

    def problem(self) -> str | None:
        return _positive(nu=self.nu, tau=self.tau)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def moments(self) -> tuple[float, float]:
        shape, scale, *_ = self.coefficients
        mean = scale / _gamma_half_up(shape - 0.5) if shape > 0.5 else math.inf
        return mean, math.sqrt(scale**2 / (shape - 1) - mean**2) if shape > 1 else math.inf

    def _shape_scale_power(self) -> tuple[float, float, float]:
        return self.nu / 2, self.tau * math.sqrt(self.nu / 2), -2.0


@dataclasses.dataclass(frozen=True)
class Uniform(Prior):
    """The uniform distribution, Dynare's `uniform_pdf`.

    Args:
        lower, upper: the ends of its range.
    """

    lower: float
    upper: float
    code = "U"

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> "Uniform":
        """State a uniform prior by its moments.

        Args:
            mean, sd: its mean and standard deviation.

        Returns:
            The `Uniform` on mean ± sqrt(3) sd.
        """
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
    def log_kernel(x: Array, *coefficients: Array | float) -> Array:
        return xp.zeros_like(x) + coefficients[0]

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        return random.uniform(key, shape, minval=self.lower, maxval=self.upper)

    def cdf(self, x: float) -> float:
        return float(np.clip((x - self.lower) / (self.upper - self.lower), 0, 1))

    def quantile(self, probability: Numbers) -> Numbers:
        return self.lower + np.multiply(self.upper - self.lower, probability)
