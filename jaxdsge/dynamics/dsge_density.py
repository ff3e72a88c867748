"""What the posterior densities of all kinds of dynamics share. A kind adds its `stages`."""

import dataclasses
import functools
from typing import cast

import numpy as np

from jaxdsge.arrays import Array, is_known, on_numpy, step, tree, xp
from jaxdsge.dynamics.explanation import solution_failure
from jaxdsge.engine import library
from jaxdsge.engine.recording import taped
from jaxdsge.errors import ModelError
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.lazy_jax import jax, jax_is_loaded
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Model, Params
from jaxdsge.model.density import Nature, PosteriorDensity, Stages
from jaxdsge.model.explained import Explained
from jaxdsge.model.parameters import JointPrior
from jaxdsge.model.random_scales import laws_of, log_density_of_paths, log_paths
from jaxdsge.system.timeline import in_use


@dataclasses.dataclass(frozen=True)
class DsgeDensity(PosteriorDensity):
    model: Model

    @functools.cached_property
    def nature(self) -> Nature:
        return Nature(has_latent_scales=self.model.has_latent_scales)

    @property
    def without_scales(self) -> Model:
        return self.model.with_normal_shocks

    def stages(self, data: DataLike) -> Stages:
        raise ModelError(
            f"The dynamics of {self.model.name} have no filter, and so no likelihood. Match moments or "
            "responses, which needs only simulation."
        )

    def given_scales(self, data: Data, logs: Array | None = None) -> Stages:
        """The stages of `without_scales`, under scales whose `logs` are (path, time); by default 1."""
        raise ModelError(
            f"The dynamics of {self.model.name} have no filter for Student-t shocks or stochastic "
            "volatility. Use model.with_normal_shocks."
        )

    def log_prior(self, params: Params) -> Array:
        model = self.model
        if not (given := [name for name in model.path_names if name in params]):
            return super().log_prior(params)
        logs = log_paths(model, params, np.size(params[given[0]]))
        return _log_prior_with_paths(model, model.to_vector(params), logs)

    def log_likelihood(self, params: Params, data: DataLike) -> Array:
        return self._log_density(params, data, False)

    def log_posterior(self, params: Params, data: DataLike) -> Array:
        return self._log_density(params, data, True)

    def _log_density(self, params: Params, data: DataLike, with_prior: bool) -> Array:
        """By the samplers' own program if the numbers are known, and otherwise by tracing its stages."""
        model = self.model
        vector, data = model._numbers(params), data if isinstance(data, Data) else model.checked_data(data)
        # `jax.config.values` would take as long as a small model's likelihood.
        is_eager = jax_is_loaded() and jax.config.jax_disable_jit  # type: ignore[attr-defined]
        is_eager = is_eager or self.nature.has_latent_scales or (self.is_eager and on_numpy())
        if is_eager or not (is_known(vector) and is_known(data.values)) or data._pattern is None:
            data, logs = model.checked_data(data), None
            if self.nature.has_latent_scales:
                logs = log_paths(model, params, len(data) - model.presample)
            return _traced(model, vector, data, with_prior, logs)
        compiled = _compiled_for(model, data, library.in_use())
        # Making a JAX array of it, and reading that, would take twice as long as a small model's likelihood.
        return cast(Array, np.float64(compiled.value(vector, "posterior" if with_prior else "likelihood")))

    def failure(self, params: Params, data: DataLike) -> str | None:
        if (problem := solution_failure(self.model, params)) or data is None:
            return problem
        normal = self.without_scales  # positive scales make no likelihood zero
        params = {parameter.name: params[parameter.name] for parameter in normal.free_parameters}
        if np.isfinite(normal.log_likelihood(params, data)):
            return None
        return normal.posterior_density.filter_failure(params, normal.checked_data(data))

    def filter_failure(self, params: Params, data: Data) -> str:
        """Why the data have no density where the model solves."""
        return "The model solves, but its filter gives these data no density. Check their units."

    def explained(self, data: DataLike, vector: np.ndarray) -> Explained | None:
        model, data = self.model, self.model.checked_data(data)
        used = in_use(model, data.start, len(data))
        return Explained.of(data, model.presample, used, filter="none", has_constant=model.diffuse_start)


@step()
def _log_prior_with_paths(model: Model, vector: Array, logs: Array) -> Array:
    return minus_infinity_on_failure(functools.partial(_joint_prior, model))(vector, logs)


def _joint_prior(model: Model, vector: Array, logs: Array | None) -> Array:
    prior = taped(JointPrior(model.free_parameters), vector)
    return prior if logs is None else prior + log_density_of_paths(laws_of(model, vector), logs)


@functools.lru_cache(maxsize=16)
def _compiled_for(model: Model, data: Data, with_engine: bool) -> CompiledDensity:
    """The same data again are not checked again."""
    data = model.checked_data(data)
    key = _ByValue(data, data.start, data.first_row, np.asarray(data.values).tobytes())
    return _compiled(model, key, with_engine)


@dataclasses.dataclass(frozen=True)
class _ByValue:
    data: Data = dataclasses.field(compare=False)
    start: pd.Period | None
    first_row: int
    cells: bytes


@functools.lru_cache(maxsize=16)
def _compiled(model: Model, key: _ByValue, _: bool) -> CompiledDensity:
    density, free = model.posterior_density, model.free_parameters
    return CompiledDensity(density.stages(key.data), free, Ranges.of(free), density.nature)


@step(3)
def _traced(model: Model, vector: Array, data: Data, with_prior: bool, logs: Array | None) -> Array:
    density, (leaves, structure) = model.posterior_density, tree.flatten((data, logs))

    def compute(vector: Array, *leaves: Array) -> Array:
        data, logs = tree.unflatten(structure, leaves)
        prior = _joint_prior(model, vector, logs) if with_prior else 0.0
        if logs is None:
            first, second, sample, _ = density.stages(data)
        else:
            first, second, sample, _ = density.given_scales(data, logs)
            vector = vector[density.positions_without_scales]
        return second(first(vector), sample, xp.isfinite(prior)) + prior

    return minus_infinity_on_failure(compute)(vector, *leaves)
