"""A log density with its data, and the random numbers of a run."""

import dataclasses
import functools
import numbers
from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import Array, concretely, random, tree, xp
from jaxdsge.arrays.control import is_typed_key
from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Parameter
from jaxdsge.model.density import Nature, PosteriorDensity


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """A posterior density with its data. A pytree: new data compile nothing."""

    density: PosteriorDensity = dataclasses.field(metadata={"static": True})
    parameters: tuple[Parameter, ...] = dataclasses.field(metadata={"static": True})
    data: DataLike
    ranges: Ranges

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @functools.cached_property
    def compiled(self) -> CompiledDensity:
        """For loops that run in Python. The methods below are for JAX to trace."""
        density = self.density
        return CompiledDensity(density.stages(self.data), self.parameters, self.ranges, density.nature)

    @property
    def nature(self) -> Nature:
        """Of what those loops see."""
        return self.compiled.nature

    def at_values(self, vector: Array) -> Array:
        """The log posterior; -inf wherever it or the vector is not finite."""
        finite = xp.all(xp.isfinite(vector))
        declared = np.array([parameter.value for parameter in self.parameters])
        params = self.density.model.from_vector(xp.where(finite, vector, declared))
        value = self.density.log_posterior(params, self.data)
        return xp.where(finite & xp.isfinite(value), value, -xp.inf)

    def at_real(self, real: Array) -> Array:
        """The log density on the real line, Jacobian included."""
        value = self.at_values(self.ranges.to_values(real)) + self.ranges.log_jacobian(real)
        return xp.where(xp.isfinite(value), value, -xp.inf)


def evaluate(target: Target, vector: np.ndarray) -> tuple[float, np.ndarray]:
    """The log posterior and its gradient, from the one program that all host loops share."""
    return target.compiled.with_gradient(vector)


def typical_sizes(parameters: Sequence[Parameter], vector: np.ndarray) -> np.ndarray:
    """A rough scale for each parameter: its prior's, else its own size."""
    spread = np.array([p.prior.moments[1] if p.prior else np.inf for p in parameters])
    width = np.array([p.support[1] - p.support[0] for p in parameters])
    return np.minimum(
        np.where(np.isfinite(spread), spread, np.where(vector == 0, 1.0, np.abs(vector))), width
    )


def seed_of(key: Key) -> np.ndarray:
    """Two words that stand for a JAX key of any kind, or for an integer seed."""
    with concretely():
        if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < 2**63:
            key = random.key(np.int64(key))
        is_words = getattr(key, "dtype", None) == np.uint32 and np.shape(key) == (2,)
        if is_words or (is_typed_key(key) and not np.shape(key)):
            return np.asarray(random.bits(key, (2,), np.uint32))  # type: ignore[arg-type]
    raise JaxdsgeError(
        f"The key must be one jax.random.key(...) or a seed from 0 up, not this {type(key).__name__}."
    )


def member_key(seed: Array, member: Array, step: Array) -> Array:
    """The key of one chain or particle at one step, wherever it runs."""
    return random.fold_in(random.fold_in(random.from_words(seed), member), step)


def host_generator(seed: np.ndarray, *path: int) -> np.random.Generator:
    return np.random.default_rng([*seed.tolist(), *path])


def draw_prior(rng: np.random.Generator, parameters: Sequence[Parameter], count: int) -> np.ndarray:
    """(count, parameter), from the priors cut off at the bounds."""
    shares = rng.uniform(size=(count, len(parameters))).T
    return np.column_stack([prior_quantiles(*each) for each in zip(parameters, shares, strict=True)])


def prior_quantiles(parameter: Parameter, levels: np.ndarray) -> np.ndarray:
    """Of the prior cut off at the bounds."""
    low, high = _probabilities(parameter)
    assert parameter.prior is not None
    return np.clip(parameter.prior.quantile(low + levels * (high - low)), *parameter.support)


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
