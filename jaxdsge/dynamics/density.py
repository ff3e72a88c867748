"""The log likelihood, log prior and log posterior."""

import dataclasses
import functools
from typing import Any, cast

import numpy as np

from jaxdsge.arrays import Array, at, is_known, on_numpy, step, tree, xp
from jaxdsge.dynamics.kalman_likelihood import FilterData, FilterStage, likelihood_stages
from jaxdsge.dynamics.sample import checked_data as checked_model_data
from jaxdsge.engine import library
from jaxdsge.engine.recording import taped
from jaxdsge.errors import ModelError
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.lazy_jax import jax, jax_is_loaded
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Estimable, Model, Parameter, Params
from jaxdsge.model.filtering import at_order, is_perturbed
from jaxdsge.model.parameters import JointPrior
from jaxdsge.model.random_scales import laws_of, loadings, log_density_of_paths, log_paths


def log_prior(model: Estimable, params: Params) -> Array:
    """Sum the log prior densities of the free parameters. One without a prior adds nothing.

    Args:
        model: a `Model`, or any other `Estimable`.
        params: its free parameters. If it also holds paths of random scales, their log density is added.

    Returns:
        A scalar, which is -inf outside the bounds. Bounds do not rescale the density.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> round(float(jd.log_prior(model, model.default_params())), 2)
        -16.89
    """
    vector, given = model.to_vector(params), [name for name in model.path_names if name in params]
    if not (given and isinstance(model, Model)):
        return _log_prior(model.free_parameters, vector)
    return _log_prior_with_paths(model, vector, log_paths(model, params, np.size(params[given[0]])))


def log_likelihood(model: Estimable, params: Params, data: DataLike, *, order: int | None = None) -> Array:
    """Compute log p(data | params), by the Kalman filter unless the model chooses another.

    Args:
        model: a `Model`, or any other `Estimable`.
        params: its free parameters. Under Student-t shocks or stochastic volatility it also holds the paths
            of the scales, and the likelihood is conditional on them.
        data: a `Data`, or an array (time, observable) with NaN where missing.
        order: of the solution. By default it is the model's own, which is 1 unless it was set.

    Returns:
        A scalar. Where the model fails it is -inf, with a gradient of zero, and `explain` says why.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> round(float(jd.log_likelihood(model, model.default_params(), data)), 2)
        -4255.85
    """
    model = with_order(model, order)
    if not isinstance(model, Model):
        return model.log_likelihood(params, data)
    return _log_density(model, params, data, False)


def log_posterior(model: Estimable, params: Params, data: DataLike, *, order: int | None = None) -> Array:
    """Compute log p(data | params) + log p(params), the log posterior up to a constant.

    Args:
        model, params, data, order: as for `log_likelihood`.

    Returns:
        A scalar, which is -inf outside the prior's support and where the model fails.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> round(float(jd.log_posterior(model, model.default_params(), data)), 2)
        -4272.75
    """
    model = with_order(model, order)
    if not isinstance(model, Model):
        total = log_prior(model, params) + log_likelihood(model, params, data)
        return xp.where(xp.isfinite(total), total, -xp.inf)
    return _log_density(model, params, data, True)


def with_order(model: Estimable, order: int | None) -> Estimable:
    if order is not None and not isinstance(model, Model):
        raise ModelError(
            f"{type(model).__name__} is no DSGE model, so has no order of solution. Leave it out."
        )
    return at_order(model, order) if isinstance(model, Model) else model


def checked_data(model: Estimable, data: Any) -> Any:
    """`data` in the form that the model's likelihood takes, or an error that says what is wrong."""
    if not isinstance(model, Model):
        return model.checked_data(data)
    return checked_model_data(model, data)


@step(0)
def _log_prior(free: tuple[Parameter, ...], vector: Array) -> Array:
    return minus_infinity_on_failure(lambda vector: taped(JointPrior(free), vector))(vector)


@step()
def _log_prior_with_paths(model: Model, vector: Array, logs: Array) -> Array:
    return minus_infinity_on_failure(functools.partial(_joint_prior, model))(vector, logs)


def _joint_prior(model: Model, vector: Array, logs: Array | None) -> Array:
    prior = taped(JointPrior(model.free_parameters), vector)
    return prior if logs is None else prior + log_density_of_paths(laws_of(model, vector), logs)


def _log_density(model: Model, params: Params, data: DataLike, with_prior: bool) -> Array:
    vector, data = model._numbers(params), data if isinstance(data, Data) else checked_data(model, data)
    if model.has_latent_scales:
        data = checked_data(model, data)
        logs = log_paths(model, params, len(data) - model.presample)
        return _traced_log_density(model, vector, data, with_prior, logs)
    # `jax.config.values` would take as long as a small model's likelihood.
    is_eager = jax_is_loaded() and jax.config.jax_disable_jit  # type: ignore[attr-defined]
    is_eager = is_eager or (is_perturbed(model) and on_numpy())  # where a sampler's density would compile
    if not (is_known(vector) and is_known(data.values)) or data._pattern is None or is_eager:
        return _traced_log_density(model, vector, checked_data(model, data), with_prior)
    density = _density_of(model, data, library.in_use())
    # Making a JAX array of it, and reading that, would take twice as long as a small model's likelihood.
    return cast(Array, np.float64(density.value(vector, "posterior" if with_prior else "likelihood")))


@functools.lru_cache(maxsize=16)
def _density_of(model: Model, data: Data, with_engine: bool) -> CompiledDensity:
    """The same data again are not checked again."""
    data = checked_data(model, data)
    return _compiled(
        model, _ByValue(data, data.start, data.first_row, np.asarray(data.values).tobytes()), with_engine
    )


@dataclasses.dataclass(frozen=True)
class _ByValue:
    data: Data = dataclasses.field(compare=False)
    start: pd.Period | None
    first_row: int
    cells: bytes


@functools.lru_cache(maxsize=16)
def _compiled(model: Model, key: _ByValue, _: bool) -> CompiledDensity:
    free = model.free_parameters
    return CompiledDensity(likelihood_stages(model, key.data), free, Ranges.of(free))


@step(3)
def _traced_log_density(
    model: Model, vector: Array, data: Data, with_prior: bool, logs: Array | None = None
) -> Array:
    leaves, structure = tree.flatten((data, logs))

    def compute(vector: Array, *leaves: Array) -> Array:
        data, logs = tree.unflatten(structure, leaves)
        first, second, sample, *_ = likelihood_stages(model, data, logs is not None)
        if logs is not None:
            assert isinstance(second, FilterStage) and isinstance(sample, FilterData)
            scales = xp.exp(logs.T @ loadings(model, second.layout.shocks))
            sample = sample._replace(
                scales=at(xp.asarray(sample.scales))[model.presample : len(data)].set(scales)
            )
        prior = _joint_prior(model, vector, logs) if with_prior else 0.0
        return second(first(vector), sample, xp.isfinite(prior)) + prior

    return minus_infinity_on_failure(compute)(vector, *leaves)
