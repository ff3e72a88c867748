"""DSGE.jl's three maps between the real line and a parameter's range."""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

__all__ = ["Exponential", "SquareRoot", "Transform", "Untransformed"]


class Transform(abc.ABC):
    @abc.abstractmethod
    def to_value(self, real: ArrayLike) -> Array: ...

    @abc.abstractmethod
    def to_real(self, value: ArrayLike) -> Array: ...


@dataclasses.dataclass(frozen=True)
class Untransformed(Transform):
    def to_value(self, real: ArrayLike) -> Array:
        return jnp.asarray(real, float)

    def to_real(self, value: ArrayLike) -> Array:
        return jnp.asarray(value, float)


@dataclasses.dataclass(frozen=True)
class SquareRoot(Transform):
    """Onto (`lower`, `upper`) through u / sqrt(1 + u^2)."""

    lower: float
    upper: float

    def to_value(self, real: ArrayLike) -> Array:
        u = jnp.asarray(real, float)
        return (self.lower + self.upper) / 2 + (self.upper - self.lower) / 2 * u / jnp.sqrt(1 + u**2)

    def to_real(self, value: ArrayLike) -> Array:
        centred = (2 * jnp.asarray(value, float) - self.lower - self.upper) / (self.upper - self.lower)
        return centred / jnp.sqrt(1 - centred**2)


@dataclasses.dataclass(frozen=True)
class Exponential(Transform):
    """Onto the values above `lower` through lower + exp(u - shift)."""

    lower: float
    shift: float = 0.0

    def to_value(self, real: ArrayLike) -> Array:
        return self.lower + jnp.exp(jnp.asarray(real, float) - self.shift)

    def to_real(self, value: ArrayLike) -> Array:
        return self.shift + jnp.log(jnp.asarray(value, float) - self.lower)
