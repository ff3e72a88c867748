"""The log likelihood, log prior and log posterior."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.errors import DataError, ModelError
from jaxdsge.filters.likelihood import filter_log_likelihood
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.spec import Data, DataLike, Estimable, Model, Parameter, Params, as_data
from jaxdsge.spec.parameters import joint_log_prior
from jaxdsge.system.bundling import likelihood_layout
from jaxdsge.system.layout import full_layout
from jaxdsge.system.linear import linear_system, needed_states, trend_before
from jaxdsge.system.timeline import in_use, timeline


class FilterProblem(NamedTuple):
    """The smallest filtering problem that has the model's likelihood."""

    system: LinearSystem
    phase: np.ndarray
    y: Array
    series: tuple[str, ...]
    observed: np.ndarray | None


def log_prior(model: Estimable, params: Params) -> Array:
    """The sum of the free parameters' log densities; -inf outside the bounds, which do not rescale it."""
    return _log_prior(model.free_parameters, model.to_vector(params))


def log_likelihood(model: Estimable, params: Params, data: DataLike) -> Array:
    """Log p(data | params); -inf, with zero gradient, where `explain` would find fault.

    `data` is a `Data` or an array (time, observable) with NaN where missing.
    """
    if not isinstance(model, Model):
        return model.log_likelihood(params, data)
    return _log_density(model, model.to_vector(params), checked_data(model, data), False)


def log_posterior(model: Estimable, params: Params, data: DataLike) -> Array:
    """The log likelihood plus the log prior."""
    if not isinstance(model, Model):
        total = log_prior(model, params) + log_likelihood(model, params, data)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)
    return _log_density(model, model.to_vector(params), checked_data(model, data), True)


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


@jax.jit(static_argnums=3)
def _log_density(model: Model, vector: Array, data: Data, with_prior: bool) -> Array:
    leaves, structure = jax.tree.flatten(data)

    def compute(vector: Array, *leaves: Array) -> Array:
        system, phase, y, _, observed = filter_problem(model, vector, jax.tree.unflatten(structure, leaves))
        prior = joint_log_prior(model.free_parameters, vector) if with_prior else 0.0
        wanted = (system.status == 0) & jnp.isfinite(prior)
        value = filter_log_likelihood(system, phase, y, model.presample, observed, wanted)
        return jnp.where(wanted, value + prior, -jnp.inf)

    return minus_infinity_on_failure(compute, _chunk(model))(vector, *leaves)


def _chunk(model: Model) -> int | None:
    """How many draws a CPU takes at once: more would only push their matrices out of its cache."""
    size = len(full_layout(model).lagged) + len(model.observables)
    return max(1, min(256, 32_000 // size**2)) if jax.default_backend() == "cpu" else None


def filter_problem(model: Model, vector: Array, data: Data) -> FilterProblem:
    used = in_use(model, data.start, len(data))
    observed = used if data.observed is None else used & data.observed
    columns = np.flatnonzero(observed.any(axis=0))
    if not len(columns):
        raise DataError(
            "Every cell of the data that the model reads is missing. Check the columns and dates."
        )
    series = tuple(model.observables[i] for i in columns)
    layout, (phases, phase) = likelihood_layout(model, series), timeline(model, data.start, len(data))
    system = linear_system(model, layout, vector, series, phases)
    system = system.on_states(needed_states(model, layout, phases, series)).requiring_a_start()
    y = jnp.where(used, data.values, jnp.nan)[:, columns] - trend_before(model, system, phase, data)
    return FilterProblem(system, phase, y, series, None if data.observed is None else observed[:, columns])
