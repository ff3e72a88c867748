"""The one way from a model and its data to a log posterior, and what samplers must know of it."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, step, xp
from jaxdsge.engine.recording import taped
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.model.dataset import DataLike
from jaxdsge.model.explained import Explained
from jaxdsge.model.own_likelihood import OwnLikelihood
from jaxdsge.model.parameters import JointPrior, Parameter, Params

if TYPE_CHECKING:
    from jaxdsge.model.estimable import Estimable

NO_GRADIENT = 'A likelihood that is a random estimate has no gradient. Sample it with method="mh" or "smc".'

First = Callable[[Array], Any]
Second = Callable[[Any, Any, Array], Array]


class Nature(NamedTuple):
    """How a density differs from a smooth function of the parameters that can be computed exactly."""

    has_jumps: bool = False  # it is smooth only piece by piece
    is_noisy: bool = False  # it is a random but unbiased estimate, which has no gradient
    has_latent_scales: bool = False  # it can be computed only given the paths of some scales
    is_approximate: bool = False  # it may guide a search, but no draw may be accepted by it

    @property
    def follows_its_gradient(self) -> bool:
        """A gradient within one piece misses the jumps, which make up much of the slope."""
        return not (self.has_jumps or self.is_noisy)

    @property
    def is_rough(self) -> bool:
        """Whether small differences of it can mislead."""
        return self.has_jumps or self.is_approximate


class Stages(NamedTuple):
    """The log likelihood is `second(first(vector), data, wanted)`; unless `wanted`, any value will do.

    The first is the user's code up to the coefficients, and the second the solver and filter. Both are
    hashable. A second stage that `is_ours` is a dataclass of plain data.
    """

    first: First
    second: Second
    data: object
    is_ours: bool


@dataclasses.dataclass(frozen=True)
class PosteriorDensity:
    """A model's prior times its likelihood, which here is its own method `log_likelihood`.

    Each kind of dynamics has a subclass. Those of equal models are equal, and so share compiled code.
    """

    model: "Estimable"

    # What it is like

    @property
    def nature(self) -> Nature:
        return Nature()

    @property
    def stand_in(self) -> "Estimable | None":
        """A model with the same parameters and nearly this density, if only that one can be climbed."""
        return None

    @property
    def without_scales(self) -> "Estimable":
        """The model with no latent scales, and without the parameters of their laws."""
        return self.model

    @property
    def positions_without_scales(self) -> np.ndarray:
        """Where that model's free parameters lie among this one's."""
        kept = {parameter.name for parameter in self.without_scales.free_parameters}
        return np.flatnonzero([parameter.name in kept for parameter in self.model.free_parameters])

    @property
    def description(self) -> str | None:
        """Where the likelihood comes from, unless that goes without saying."""
        return None

    @property
    def is_eager(self) -> bool:
        """Whether a plain call spares the compilation that its `stages` need."""
        return False

    # Its values

    def log_prior(self, params: Params) -> Array:
        return _log_prior(self.model.free_parameters, self.model.to_vector(params))

    def log_posterior(self, params: Params, data: DataLike) -> Array:
        total = self.log_prior(params) + self.model.log_likelihood(params, data)
        return xp.where(xp.isfinite(total), total, -xp.inf)

    def stages(self, data: DataLike) -> Stages:
        """The likelihood of checked data, in the form that is compiled for searches and chains."""
        return Stages(_unchanged, OwnLikelihood(self.model), data, is_ours=False)

    # What can be said of them

    def failure(self, params: Params, data: DataLike) -> str | None:
        """Why the likelihood is zero, if it is. Where `data` is None: why it is for any."""
        if data is None or np.isfinite(self.model.log_likelihood(params, data)):
            return None
        return self.model.explain(params, data)

    def warning_at(self, mode: np.ndarray, data: DataLike, compiled: Any) -> str | None:
        """Any reason to doubt the likelihood there. `compiled` is the `CompiledDensity` of these data."""
        return None

    def explained(self, data: DataLike, vector: np.ndarray) -> Explained | None:
        """What the likelihood is the density of. `vector` holds any parameters at which the model solves."""
        model = self.model
        return Explained.of(model.checked_data(data), model.presample, filter="none", has_constant=False)


def _unchanged(vector: Array) -> Array:
    return vector


@step(0)
def _log_prior(free: tuple[Parameter, ...], vector: Array) -> Array:
    return minus_infinity_on_failure(lambda vector: taped(JointPrior(free), vector))(vector)
