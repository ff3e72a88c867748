"""The kinds of dynamics, and which of them a model has."""

from jaxdsge.arrays import Array
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.piecewise import Piecewise
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.pruned import Pruned
from jaxdsge.dynamics.sample import Sample
from jaxdsge.model import Model

KINDS: list[type[Dynamics]] = [Piecewise, Pruned, Linear]  # a model has the first that suits it


def kind_of(model: Model) -> type[Dynamics]:
    return next(kind for kind in KINDS if kind.suits(model))


def dynamics_of(sample: Sample, vector: Array, key: Array | None = None) -> Dynamics:
    return kind_of(sample.model).solved(sample, vector, key)
