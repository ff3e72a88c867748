"""Posteriors known in closed form, as the smallest things that can be estimated."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import jaxdsge as jd
from jaxdsge.model import Estimable

TRACES = []


@dataclasses.dataclass(frozen=True)
class Toy(Estimable):
    parameters: tuple
    function: Callable
    name: str = "toy"
    subspec: str = ""

    def log_likelihood(self, params, data):
        TRACES.append(self.name)
        return self.function(params, data)


def _shifted_normals(p, data):
    """Three normal observations, and no likelihood beyond an edge: NaN there, as careless code gives."""
    means = jnp.stack([p["a"], p["b"], p["c"]])
    value = jnp.sum(-(((data - means) / 0.5) ** 2) / 2 - np.log(0.5 * np.sqrt(2 * np.pi)))
    return jnp.where(p["a"] < 1.2, value, jnp.nan)


# Fixed and free alternate; the ranges are the line, a half line cut from a normal, and an interval.
EDGED = Toy(
    (
        jd.Parameter("first", 7.0),
        jd.Parameter("a", 0.0, jd.priors.Normal(0, 1)),
        jd.Parameter("second", 8.0),
        jd.Parameter("b", -1.0, jd.priors.Normal(0, 1), bounds=(-np.inf, 0.5)),
        jd.Parameter("c", 0.5, jd.priors.Beta(0.5, 0.2)),
    ),
    _shifted_normals,
)
DATA = np.array([0.8, -0.2, 0.9])


def exact(data=DATA):
    """Means, standard deviations and the log marginal likelihood of EDGED, by quadrature."""
    parts = [(stats.norm.pdf, -9, 1.2), (stats.norm.pdf, -9, 0.5), (stats.beta(2.625, 2.625).pdf, 0, 1)]

    def moment(power, y, prior, low, high):
        return integrate.quad(lambda x: x**power * prior(x) * stats.norm.pdf(y, x, 0.5), low, high)[0]

    mass, first, second = np.array(
        [[moment(k, y, *part) for y, part in zip(data, parts, strict=True)] for k in range(3)]
    )
    return first / mass, np.sqrt(second / mass - (first / mass) ** 2), np.log(mass).sum()
