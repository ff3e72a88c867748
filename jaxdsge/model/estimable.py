"""What the optimisers, samplers and saved runs ask of a model."""

import copy
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from jaxdsge.arrays import Array, is_known, xp
from jaxdsge.errors import DataError, ModelError, unknown_name
from jaxdsge.jax_tools import require_float64
from jaxdsge.model.attachment import Attachment
from jaxdsge.model.dataset import Data, DataLike, as_data
from jaxdsge.model.density import PosteriorDensity
from jaxdsge.model.parameters import Parameter, Params
from jaxdsge.model.periods import Frequency

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

T = TypeVar("T")


def _default(value: T) -> T:
    """A default that only instances see, so that a dataclass may declare the attribute in any position."""

    class Default:
        def __get__(self, instance: object, owner: type) -> T:
            if instance is None:
                raise AttributeError
            return value

    return cast(T, Default())


class Estimable:
    """Anything with parameters and a likelihood: a `Model`, a DSGE-VAR, a pool, or a subclass of your own.

    A subclass sets `name` and `parameters` and defines `log_likelihood`; all else has a default. Compiled
    code is kept for each instance, so an instance must be hashable and must not change.

    Attributes:
        name: used in tables and in the names of output files.
        parameters: a tuple of `Parameter`.
        free_parameters: those that are not fixed, in declared order.
        subspec, options: the variant, and labels of your own, which go into output file names.
        observables, frequency: the columns to read from a data file, and how its rows are dated.
        presample: leading rows of the data that the likelihood does not explain.
        file_options: what a model file asks for, which gives functions their defaults.
    """

    name: str
    parameters: tuple[Parameter, ...]
    subspec: str = _default("ss0")
    options: Mapping[str, str] = _default(MappingProxyType({}))
    observables: tuple[str, ...] = _default(())
    frequency: Frequency = _default("quarterly")
    presample: int = _default(0)
    file_options: Attachment = _default(Attachment())

    def log_likelihood(self, params: Params, data: Any) -> Array:
        """Compute the log likelihood. A subclass of your own defines this, with JAX's functions.

        Args:
            params: the free parameters, unscaled. `parameter_values` adds the fixed ones.
            data: what `checked_data` returned.

        Returns:
            Log p(data | params), as a scalar.
        """
        raise ModelError(
            f"{type(self).__name__} has no method log_likelihood(self, params, data). Define it."
        )

    def checked_data(self, data: DataLike) -> DataLike:
        """Prepare data for the likelihood, or raise a `DataError`.

        Args:
            data: what the user passed, or an earlier result of this method.

        Returns:
            The arrays that `log_likelihood` takes.
        """
        return as_data(data, self.observables) if self.observables and isinstance(data, Data) else data

    def read_data(self, path: Path | None) -> DataLike:
        """Read the data of a model that names no `observables`.

        Args:
            path: the file that the user named, or None.

        Returns:
            The data, in a form that `checked_data` takes.
        """
        raise DataError(
            f"Model {self.name} does not say what data to read. Give it `observables`, the columns of a data "
            "file, or a method read_data(self, path); or in Python pass the data themselves."
        )

    def shared_form(self, data: DataLike) -> "tuple[Estimable, DataLike]":
        """Restate the problem so that variants of a model share compiled code. By default nothing changes.

        Args:
            data: what `checked_data` returned.

        Returns:
            A model and data that have the same likelihood.
        """
        return self, data

    def explain(self, params: Params, data: Any) -> str:
        """Say why the likelihood is zero. `jd.explain` also examines the prior.

        Args:
            params, data: those at which it is zero.

        Returns:
            The reason, in words.
        """
        return "The likelihood is zero at these parameters."

    @property
    def posterior_density(self) -> PosteriorDensity:
        """Prior and likelihood as searches and samplers take them. A subclass of your own leaves it alone."""
        return PosteriorDensity(self)

    @property
    def dsge_model(self) -> "Model | None":
        """The DSGE model that this is, or is built on."""
        return None

    @property
    def stated_frequency(self) -> Frequency | None:
        """The frequency that dates must have; None if any will do."""
        return self.frequency if self.dsge_model is None else self.dsge_model.stated_frequency

    @property
    def path_names(self) -> tuple[str, ...]:
        """The random scales of a DSGE model's shocks, each of which is a path over the data's periods."""
        return ()

    @property
    def has_latent_scales(self) -> bool:
        """Whether some shock is Student t or has stochastic volatility."""
        return bool(self.path_names)

    @property
    def _calibration(self) -> Mapping[str, float]:
        """Private, since a subclass of a user's may well have a `calibration` of another meaning."""
        return {}

    @property
    def free_parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if not parameter.fixed)

    def parameter(self, name: str) -> Parameter:
        """Look up a parameter's declaration.

        Args:
            name: of a free or a fixed parameter.

        Returns:
            Its `Parameter`.
        """
        for parameter in self.parameters:
            if parameter.name == name:
                return parameter
        raise ModelError(unknown_name("parameter", name, (p.name for p in self.parameters)))

    def default_params(self) -> dict[str, float]:
        """A dict of each free parameter's declared value, unscaled, to pass as `params`.

        For a .mod file that is simulated at its calibration, this is the calibration, even outside a prior.
        """
        return {p.name: np.float64(self._calibration.get(p.name, p.value)) for p in self.free_parameters}

    def parameter_values(self, params: Params) -> dict[str, Array]:
        """Complete `params` to what a likelihood uses.

        Args:
            params: the free parameters, unscaled.

        Returns:
            A dict of every parameter, fixed ones too, after its `scaling`.
        """
        values = {p.name: xp.asarray(p.value if p.fixed else params[p.name]) for p in self.parameters}
        return values | {p.name: p.scaling(values[p.name]) for p in self.parameters if p.scaling}

    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Change the declarations of some parameters.

        Args:
            changes: by parameter, a value, a dict of `Parameter`'s arguments, or a `Parameter`.
            **named: the same, as keywords.

        Returns:
            A new model.
        """
        given, calibrated = {**(changes or {}), **named}, dict(self._calibration)
        for name in given.keys() & calibrated.keys():
            change = given[name]
            if isinstance(change, Mapping) and change.get("fixed"):
                given[name] = {"value": calibrated[name], **change}
            if not isinstance(change, Mapping) or "value" in given[name]:
                del calibrated[name]
        more = {} if calibrated == self._calibration else {"calibration": calibrated}
        changed = {name: self.parameter(name).changed(change) for name, change in given.items()}
        return self.replace(parameters=tuple(changed.get(p.name, p) for p in self.parameters), **more)

    def fix(self, *names: str, **values: float) -> Self:
        """Fix parameters, so that they are no longer estimated.

        Args:
            *names: of parameters to fix at their declared values.
            **values: parameters to fix at the values given.

        Returns:
            A new model.

        Example:
            >>> model = jd.models.an_schorfheide()
            >>> len(model.free_parameters), len(model.fix("tau", kappa=0.3).free_parameters)
            (13, 11)
        """
        changes: dict[str, Any] = {name: {"fixed": True} for name in names}
        return self.with_parameters(changes | {n: {"value": x, "fixed": True} for n, x in values.items()})

    def free(self, *names: str) -> Self:
        """Make fixed parameters entries of `params`, to vary or to estimate.

        Args:
            *names: of the parameters.

        Returns:
            A new model.
        """
        return self.with_parameters({name: {"fixed": False} for name in names})

    def replace(self, **changes: Any) -> Self:
        """Change some attributes.

        Args:
            **changes: their new values, by name.

        Returns:
            A changed copy.
        """
        if dataclasses.is_dataclass(self):
            return dataclasses.replace(self, **changes)
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def to_vector(self, params: Params) -> Array:
        """Put `params` into a vector, after checking their names and shapes.

        Args:
            params: a scalar for each free parameter.

        Returns:
            The values in declared order.
        """
        return xp.asarray(self._numbers(params))

    def _numbers(self, params: Params) -> Any:
        """As `to_vector`, but NumPy's unless a value is traced."""
        require_float64()
        if not isinstance(params, Mapping):
            raise ModelError("params must be a dict from names to numbers, like model.default_params().")
        names = [parameter.name for parameter in self.free_parameters]
        values = list(map(params.get, names))
        if len(params) == len(names) and set(map(type, values)) <= {float, np.float64}:
            return np.array(values, float)
        for name in sorted(params.keys() - set(names), key=str):
            if self.parameter(name).fixed:
                raise ModelError(
                    f"{name!r} is fixed, so it is not an entry of params. Change it with "
                    f"model.with_parameters({name}=...), or make it one with model.free({name!r})."
                )
        if missing := [name for name in names if name not in params]:
            raise ModelError(
                f"params has no value for {', '.join(missing)}. Start from model.default_params()."
            )
        for name in names:
            if np.ndim(params[name]) != 0:
                raise ModelError(
                    f"params[{name!r}] has shape {np.shape(params[name])}, not a scalar. "
                    "Use jax.vmap for a batch."
                )
            if getattr(params[name], "dtype", None) in (np.float32, np.float16):
                raise ModelError(f"params[{name!r}] is in single precision. Pass float64 values.")
        if all(map(is_known, values)):
            return np.array(values, float)
        return xp.stack([xp.asarray(value, float) for value in values])

    def from_vector(self, vector: Array | np.ndarray) -> dict[str, Any]:
        """Name the entries of a vector. This is the inverse of `to_vector`.

        Args:
            vector: an array whose last axis runs over the free parameters, in declared order.

        Returns:
            A dict by parameter. Each value keeps the leading axes.
        """
        return {parameter.name: vector[..., i] for i, parameter in enumerate(self.free_parameters)}


def with_defaults(model: object) -> Estimable:
    """For reading data, any object with `observables` stands for a model."""
    if isinstance(model, Estimable):
        return model
    if not hasattr(model, "observables"):
        raise ModelError(f"Expected a model, such as jaxdsge.models.m990(), not a {type(model).__name__}.")
    declared = {"name": "", "parameters": (), "frequency": "quarterly", "file_options": Attachment()}
    given = {name: getattr(model, name, default) for name, default in declared.items()}
    return Estimable().replace(observables=tuple(model.observables), **given)
