"""A model and its data as a target for inference."""

import dataclasses

from jaxdsge.arrays import Array, ArrayLike, tree, xp
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import Target
from jaxdsge.jax_tools import require_float64
from jaxdsge.model import DataLike, Estimable, Model, Params
from jaxdsge.model.arguments import require_estimable
from jaxdsge.model.combinations import MODE, Feature, require_combinable


def require_free_parameters(model: Estimable) -> None:
    require_float64()
    require_estimable(model)
    try:
        hash(model)
    except TypeError as error:
        raise ModelError(
            f"Compiled code is kept for each model, so {type(model).__name__} must be hashable ({error}). "
            "Make it a plain class, or a frozen dataclass whose lists are tuples."
        ) from None
    if missing := [name for name in ("name", "parameters") if name not in dir(model)]:
        raise ModelError(f"{type(model).__name__} has no {' and no '.join(missing)}. Every model sets both.")
    if not model.free_parameters:
        raise ModelError(f"Model {model.name} has no free parameter to estimate. Give one a prior.")


def dsge_model(model: Estimable) -> Model:
    """The model itself, or the one behind a DSGE-VAR."""
    if model.dsge_model is None:
        raise ModelError(f"{model.name} has no equations to solve. This check needs a DSGE model.")
    return model.dsge_model


def require_computable(model: Estimable, *asked: Feature) -> None:
    """Refuse what needs the density of the parameters alone, if there is none that can be computed."""
    if model.posterior_density.nature.has_latent_scales:
        require_combinable(dsge_model(model), *asked)


def target_of(model: Estimable, data: DataLike) -> Target:
    require_free_parameters(model)
    require_computable(model, MODE)
    free = model.free_parameters
    shared, data = model.shared_form(model.checked_data(data))
    return Target(shared.posterior_density, free, data, Ranges.of(free))


@tree.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class LogDensity:
    """The log posterior as a function of one unconstrained vector, Jacobian included."""

    _target: Target

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of the vector."""
        return tuple(self._target.names)

    def __call__(self, real: ArrayLike) -> Array:
        if xp.shape(real) != (len(self.names),):
            raise JaxdsgeError(
                f"The density takes a vector of {len(self.names)} numbers, not shape {xp.shape(real)}. "
                "Make one with to_real(params), and use jax.vmap for a batch."
            )
        return self._target.at_real(xp.asarray(real, float))

    def to_real(self, params: Params) -> Array:
        """The point on the real line that stands for these parameters.

        Args:
            params: a dict of the free parameters, within their bounds.

        Returns:
            A vector in the order of `names`.
        """
        return self._target.ranges.to_real(self._target.density.model.to_vector(params))

    def to_params(self, real: ArrayLike) -> dict[str, Array]:
        """The parameters at a point on the real line.

        Args:
            real: a vector in the order of `names`, or an array of them along its last axis.

        Returns:
            A dict of the free parameters, each with the leading axes of `real`.
        """
        values = self._target.ranges.to_values(xp.asarray(real, float))
        return {name: values[..., index] for index, name in enumerate(self.names)}

    def __repr__(self) -> str:
        return f"LogDensity({', '.join(self.names)})"


def log_density(model: Estimable, data: DataLike) -> LogDensity:
    """The log posterior on the real line, for any sampler or optimiser that takes a JAX function.

    With theta(x) the map from a real vector to the parameters within their bounds, the density is log p(data
    | theta(x)) + log p(theta(x)) + log |det d theta / d x|.

    Args:
        model: a `Model`, or anything else that is `Estimable`.
        data: a `Data` or an array (time, observable); for another `Estimable`, whatever its likelihood takes.

    Returns:
        A function of that vector, which works under `jit`, `vmap` and `grad`. Its `to_real(params)` and
        `to_params(vector)` convert, and `names` gives the order of the parameters.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> density = jd.log_density(model, jd.data.default_data(model))
        >>> real = density.to_real(model.default_params())
        >>> real.shape, round(float(density.to_params(real)["kappa"]), 4)
        ((13,), 0.7306)
    """
    return LogDensity(target_of(model, data))
