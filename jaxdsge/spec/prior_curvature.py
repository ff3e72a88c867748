"""Second derivatives of the log priors: in closed form for the families here, so that nothing is compiled."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxdsge.lazy_jax import jax
from jaxdsge.spec import priors
from jaxdsge.spec.parameters import Parameter


def _of_power(power: float, base: float) -> float:
    """The second derivative of `power * log(base)`."""
    return -power / base**2 if power else 0.0


def _of_beta(x: float, a: float, b: float, lower: float, width: float, _: float) -> float:
    share = (x - lower) / width
    return (_of_power(a - 1, share) + _of_power(b - 1, 1 - share)) / width**2


def _of_gamma(x: float, shape: float, scale: float, power: float, lower: float, _: float) -> float:
    z = (x - lower) / scale
    of_exponent = power * (power - 1) * z ** (power - 2) if power != 1 else 0.0
    return (_of_power(shape * power - 1, z) - of_exponent) / scale**2


_BY_KERNEL: dict[object, Callable[..., float]] = {
    priors.Normal.log_kernel: lambda x, mean, sd, _: -(sd**-2.0),
    priors.Beta.log_kernel: _of_beta,
    priors.Gamma.log_kernel: _of_gamma,
    priors.Uniform.log_kernel: lambda x, _: 0.0,
}


def prior_curvatures(free: Sequence[Parameter], vector: np.ndarray) -> np.ndarray:
    """The diagonal of the log prior's Hessian within the bounds, which is all of it."""
    found = np.zeros(len(free))
    for index, (parameter, x) in enumerate(zip(free, np.asarray(vector, float), strict=True)):
        if (prior := parameter.prior) is not None:
            kernel = type(prior).log_kernel
            with np.errstate(all="ignore"):
                found[index] = (_BY_KERNEL.get(kernel) or jax.grad(jax.grad(kernel)))(x, *prior.coefficients)
    return found
