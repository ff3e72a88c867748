"""DSGE.jl's three maps between the real line and a parameter's range."""

import abc
import dataclasses

from jaxdsge.arrays import Array, ArrayLike, xp

__all__ = ["Exponential", "SquareRoot", "Transform", "Untransformed"]


class Transform(abc.ABC):
    """The base of the maps between the real line and a parameter's range."""

    @abc.abstractmethod
    def to_value(self, real: ArrayLike) -> Array:
        """Map from the real line to the parameter's range.

        Args:
            real: a number or an array.

        Returns:
            The parameter's values.
        """

    @abc.abstractmethod
    def to_real(self, value: ArrayLike) -> Array:
        """Map from the parameter's range to the real line.

        Args:
            value: a number or an array.

        Returns:
            The points that `to_value` takes to `value`.
        """


@dataclasses.dataclass(frozen=True)
class Untransformed(Transform):
    """The identity, for a parameter without bounds."""

    def to_value(self, real: ArrayLike) -> Array:
        return xp.asarray(real, float)

    def to_real(self, value: ArrayLike) -> Array:
        return xp.asarray(value, float)


@dataclasses.dataclass(frozen=True)
class SquareRoot(Transform):
    """Maps a real u onto an interval, in proportion to u / sqrt(1 + u^2).

    Args:
        lower, upper: the ends of the interval.
    """

    lower: float
    upper: float

    def to_value(self, real: ArrayLike) -> Array:
        u = xp.asarray(real, float)
        return (self.lower + self.upper) / 2 + (self.upper - self.lower) / 2 * u / xp.sqrt(1 + u**2)

    def to_real(self, value: ArrayLike) -> Array:
        centred = (2 * xp.asarray(value, float) - self.lower - self.upper) / (self.upper - self.lower)
        return centred / xp.sqrt(1 - centred**2)


@dataclasses.dataclass(frozen=True)
class Exponential(Transform):
    """Maps a real u to lower + exp(u - shift).

    Args:
        lower: the bound that values stay above.
        shift: the u that gives lower + 1.
    """

    lower: float
    shift: float = 0.0

    def to_value(self, real: ArrayLike) -> Array:
        return self.lower + xp.exp(xp.asarray(real, float) - self.shift)

    def to_real(self, value: ArrayLike) -> Array:
        return self.shift + xp.log(xp.asarray(value, float) - self.lower)
