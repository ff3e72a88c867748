"""A log density with its data and the map between its parameters' ranges and the real line."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.errors import JaxdsgeError
from jaxdsge.jax_tools import EitherArray, Key
from jaxdsge.spec import DataLike, Parameter

Values = TypeVar("Values", Array, np.ndarray)


class Ranges(NamedTuple):
    """A logistic map onto each bounded range, an exponential onto each half line, else the identity.

    The methods compute with JAX on JAX arrays and with NumPy on others, so host loops compile nothing.
    """

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Ranges":
        return cls(*np.array([parameter.support for parameter in parameters], float).T)

    def _parts(self, x: EitherArray) -> tuple[Any, ...]:
        xp = jnp if isinstance(x, Array) or isinstance(self.lower, Array) else np
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        lower, upper = xp.where(below, self.lower, 0.0), xp.where(above, self.upper, 0.0)
        return xp, below, above, lower, upper, xp.where(below & above, upper - lower, 1.0)

    def to_values(self, real: Values) -> Values:
        xp, below, above, lower, upper, width = self._parts(real)
        # Measured from the nearer end, so that no digits are lost beside it.
        odds = xp.exp(xp.where(real > 0, -real, real))
        gap = width * odds / (1 + odds)
        between = xp.where(real > 0, upper - gap, lower + gap)
        reach = xp.exp(xp.minimum(xp.where(below ^ above, real, 0.0), 700.0))
        return xp.where(below, xp.where(above, between, lower + reach), xp.where(above, upper - reach, real))

    def to_real(self, values: Values) -> Values:
        """The inverse of `to_values`. A value on a bound counts as just inside it."""
        xp, below, above, lower, upper, _ = self._parts(values)
        rise = xp.log(xp.where(below, xp.maximum(values - lower, 1e-300 + 2e-16 * abs(lower)), 1.0))
        fall = xp.log(xp.where(above, xp.maximum(upper - values, 1e-300 + 2e-16 * abs(upper)), 1.0))
        return xp.where(below, rise - fall, xp.where(above, fall, values))

    def log_slopes(self, real: Values) -> Values:
        """Log of the absolute derivative of each value."""
        xp, below, above, _, _, width = self._parts(real)
        between = xp.log(width) - xp.logaddexp(0.0, real) - xp.logaddexp(0.0, -real)
        return xp.where(below & above, between, xp.where(below | above, real, 0.0))

    def slopes(self, real: np.ndarray) -> np.ndarray:
        falling = np.isfinite(self.upper) & ~np.isfinite(self.lower)
        return np.where(falling, -1.0, 1.0) * np.exp(np.minimum(self.log_slopes(real), 700.0))

    def log_jacobian(self, real: Values) -> Values:
        return self.log_slopes(real).sum(axis=-1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """`function(vector, data)`, a log prior plus log likelihood. A pytree: new data compile nothing."""

    function: Callable[[Array, DataLike], Array] = dataclasses.field(metadata={"static": True})
    parameters: tuple[Parameter, ...] = dataclasses.field(metadata={"static": True})
    data: DataLike
    ranges: Ranges

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def at_values(self, vector: Array) -> Array:
        """The log posterior; -inf wherever it or the vector is not finite."""
        finite = jnp.all(jnp.isfinite(vector))
        stand_in = np.array([parameter.value for parameter in self.parameters])
        value = self.function(jnp.where(finite, vector, stand_in), self.data)
        return jnp.where(finite & jnp.isfinite(value), value, -jnp.inf)

    def at_real(self, real: Array) -> Array:
        """The log density on the real line, Jacobian included."""
        value = self.at_values(self.ranges.to_values(real)) + self.ranges.log_jacobian(real)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def value_and_gradient(vector: Array, target: Target) -> tuple[Array, Array]:
    return jax.value_and_grad(target.at_values)(vector)


_compiled_value_and_gradient = jax.jit(value_and_gradient)


def evaluate(target: Target, vector: np.ndarray) -> tuple[float, np.ndarray]:
    """The log posterior and its gradient, from the one program that all host loops share."""
    value, gradient = _compiled_value_and_gradient(np.asarray(vector, float), target)
    return float(value), np.asarray(gradient)


def seed_of(key: Key) -> np.ndarray:
    """Two words that stand for a JAX key of any kind, or for an integer seed."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < 2**63:
        key = jax.random.key(int(key))
    try:
        return np.asarray(jax.random.bits(key, (2,), jnp.uint32))
    except (TypeError, ValueError):
        raise JaxdsgeError(
            f"The key must be one jax.random.key(...) or a seed from 0 up, not this {type(key).__name__}."
        ) from None


def member_key(seed: Array, member: Array, step: Array) -> Array:
    """The key of one chain or particle at one step, wherever it runs."""
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(key, member), step)


def host_generator(seed: np.ndarray, *path: int) -> np.random.Generator:
    return np.random.default_rng([*seed.tolist(), *path])


def draw_prior(rng: np.random.Generator, parameters: Sequence[Parameter], count: int) -> np.ndarray:
    """(count, parameter), from the priors cut off at the bounds."""
    columns = []
    for parameter, share in zip(parameters, rng.uniform(size=(count, len(parameters))).T, strict=True):
        low, high = _probabilities(parameter)
        columns.append(np.clip(parameter.prior.quantile(low + share * (high - low)), *parameter.support))  # type: ignore
    return np.column_stack(columns)


def prior_mass(parameters: Sequence[Parameter]) -> float:
    """The prior probability of lying within the bounds."""
    return float(np.prod([high - low for low, high in map(_probabilities, parameters)]))


def _probabilities(parameter: Parameter) -> tuple[float, float]:
    if parameter.prior is None:
        raise JaxdsgeError(f"{parameter.name!r} has no prior to draw from. Give it one, or fix it.")
    low, high = map(parameter.prior.cdf, parameter.support)
    if not low < high:
        raise JaxdsgeError(f"The prior of {parameter.name!r} has no mass within its bounds. Widen them.")
    return low, high
