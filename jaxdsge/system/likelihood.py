"""The log likelihood, log prior and log posterior."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdsge.errors import DataError, ModelError
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.samplers.compiled import CompiledDensity
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.spec import Data, DataLike, Estimable, Model, Parameter, Params, as_data
from jaxdsge.spec.expression import is_known
from jaxdsge.spec.parameters import joint_log_prior
from jaxdsge.system.filter_problem import likelihood_stages
from jaxdsge.system.layout import full_layout


def log_prior(model: Estimable, params: Params) -> Array:
    """The sum of the free parameters' log densities; -inf outside the bounds, which do not rescale it."""
    return _log_prior(model.free_parameters, model.to_vector(params))


def log_likelihood(model: Estimable, params: Params, data: DataLike) -> Array:
    """Log p(data | params); -inf, with zero gradient, where `explain` would find fault.

    `data` is a `Data` or an array (time, observable) with NaN where missing.
    """
    if not isinstance(model, Model):
        return model.log_likelihood(params, data)
    return _log_density(model, params, data, False)


def log_posterior(model: Estimable, params: Params, data: DataLike) -> Array:
    """The log likelihood plus the log prior."""
    if not isinstance(model, Model):
        total = log_prior(model, params) + log_likelihood(model, params, data)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)
    return _log_density(model, params, data, True)


def checked_data(model: Estimable, data: Any) -> Any:
    """`data` in the form that the model's likelihood takes, or an error that says what is wrong."""
    if not isinstance(model, Model):
        return model.checked_data(data)
    if not model.observables:
        raise ModelError(f"Model {model.name} has no observables, so no likelihood. Give it a measurement.")
    checked = as_data(data, model.observables)
    if len(checked) <= model.presample:
        raise DataError(
            f"The data have {len(checked)} rows, all within the presample of {model.presample}. Add rows or "
            "shorten the presample."
        )
    return checked


@jax.jit(static_argnums=0)
def _log_prior(free: tuple[Parameter, ...], vector: Array) -> Array:
    return minus_infinity_on_failure(lambda vector: joint_log_prior(free, vector))(vector)


def _log_density(model: Model, params: Params, data: DataLike, with_prior: bool) -> Array:
    vector, data = model.to_vector(params), checked_data(model, data)
    if (
        not (is_known(vector) and is_known(data.values))
        or data.observed is None
        or jax.config.values["jax_disable_jit"]
    ):
        return _traced_log_density(model, vector, data, with_prior)
    density = _compiled(model, _ByValue(data, data.start, data.first_row, np.asarray(data.values).tobytes()))
    return jax.device_put(
        np.float64(density.value(np.asarray(vector), "posterior" if with_prior else "likelihood"))
    )


@dataclasses.dataclass(frozen=True)
class _ByValue:
    data: Data = dataclasses.field(compare=False)
    start: pd.Period | None
    first_row: int
    cells: bytes


@functools.lru_cache(maxsize=16)
def _compiled(model: Model, key: _ByValue) -> CompiledDensity:
    free = model.free_parameters
    return CompiledDensity(likelihood_stages(model, key.data), free, Ranges.of(free))


@jax.jit(static_argnums=3)
def _traced_log_density(model: Model, vector: Array, data: Data, with_prior: bool) -> Array:
    leaves, structure = jax.tree.flatten(data)

    def compute(vector: Array, *leaves: Array) -> Array:
        first, second, sample, _ = likelihood_stages(model, jax.tree.unflatten(structure, leaves))
        prior = joint_log_prior(model.free_parameters, vector) if with_prior else 0.0
        return second(first(vector), sample, jnp.isfinite(prior)) + prior

    return minus_infinity_on_failure(compute, _chunk(model))(vector, *leaves)


def _chunk(model: Model) -> int | None:
    """How many draws a CPU takes at once: more would only push their matrices out of its cache."""
    size = len(full_layout(model).lagged) + len(model.observables)
    return max(1, min(256, 32_000 // size**2)) if jax.default_backend() == "cpu" else None
