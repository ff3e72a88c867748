"""The priors as one array, so that changing a prior or a bound compiles nothing."""

import functools
from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.model import priors
from jaxdsge.model.parameters import Parameter
from jaxdsge.model.priors import Prior

# One prior for each log kernel. Its numbers stand in, harmlessly, for the parameters of other families.
Families = tuple[Prior, ...]
_BUILT_IN: Families = (priors.Normal(0, 1), priors.Beta(0.5, 0.2), priors.Gamma(1, 0.5), priors.Uniform(0, 1))


@functools.lru_cache(maxsize=64)
def prior_table(free: tuple[Parameter, ...]) -> tuple[Families, np.ndarray]:
    """The families, and a column for each parameter: its bounds, its family's number and its coefficients."""
    families = {type(prior).log_kernel: prior for prior in _BUILT_IN}
    given = [parameter.prior for parameter in free]
    for known in filter(None, given):
        families.setdefault(type(known).log_kernel, known)
    table = np.zeros((3 + max(len(prior.coefficients) for prior in families.values()), len(free)))
    table[:2], table[2] = np.transpose([parameter.support for parameter in free]).reshape(2, -1), -1
    for column, prior in zip(table.T, given, strict=True):
        if prior is not None:
            numbers = list(families).index(type(prior).log_kernel), *prior.coefficients
            column[2 : 2 + len(numbers)] = numbers
    return tuple(families.values()), table


def tabled_log_prior(families: Sequence[Prior], table: Array, vector: Array) -> Array:
    """As `joint_log_prior`."""
    return xp.sum(log_prior_terms(families, table, vector))


def log_prior_terms(families: Sequence[Prior], table: Array, vector: Array) -> Array:
    lower, upper, family, *coefficients = table
    terms = xp.where((vector >= lower) & (vector <= upper), 0.0, -xp.inf)
    for number, prior in enumerate(families):
        stand_ins = float(prior.quantile(0.5)), *prior.coefficients
        pairs = zip((vector, *coefficients), stand_ins, strict=False)
        log_density = prior.log_kernel(*(xp.where(family == number, own, other) for own, other in pairs))
        terms = terms + xp.where(family == number, log_density, 0.0)
    return terms
