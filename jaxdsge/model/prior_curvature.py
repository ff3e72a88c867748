"""Second derivatives of the log priors."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.compiler.host import host_function
from jaxdsge.engine.slopes import grad
from jaxdsge.model.parameters import Parameter


@dataclasses.dataclass(frozen=True)
class _Curvature:
    """Of a whole family, at a value followed by its prior's coefficients."""

    log_kernel: Callable[..., Array]

    def __call__(self, numbers: Array) -> Array:
        return grad(grad(self.log_kernel))(*numbers)


def prior_curvatures(free: Sequence[Parameter], vector: np.ndarray) -> np.ndarray:
    """The diagonal of the log prior's Hessian within the bounds, which is all of it."""
    found = np.zeros(len(free))
    for index, (parameter, value) in enumerate(zip(free, vector, strict=True)):
        if (prior := parameter.prior) is not None:
            numbers = np.array([value, *prior.coefficients])
            (found[index],) = host_function(_Curvature(type(prior).log_kernel), len(numbers))(numbers)
    return found
