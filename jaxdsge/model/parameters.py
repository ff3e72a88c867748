"""Parameter declarations, and what follows from them alone: defaults, vectors and the prior."""

import collections
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.priors import Prior
from jaxdsge.model.transforms import Exponential, SquareRoot, Transform, Untransformed

Params = Mapping[str, Any]


@dataclasses.dataclass(frozen=True, init=False)
class Parameter:
    r"""The declaration of one parameter.

    `value`, `prior`, `bounds` and every stored draw are unscaled. Only the equations see `scaling(value)`.

    Args:
        name: as the model's functions use it, in `p.name`.
        value: the calibrated value, or where the search for the mode starts.
        prior: a distribution from `jd.priors`.
        bounds: the lowest and the highest value, inclusive. They cut the prior off without rescaling it.
        fixed: whether the parameter stays at `value`. By default it is estimated if it has a prior.
        scaling: a function from the value to what the equations see, such as from a rate to a discount
            factor.
        transform: DSGE.jl's map from the real line, from `jd.transforms`; by default the one that the bounds
            suggest. It serves to convert that program's points, and does not affect an estimation.
        description: shown in the HTML report and in `parameter_table`.
        tex: the label in LaTeX tables and in figures, without dollar signs.

    Example:
        >>> rho = jd.Parameter("rho", 0.9, jd.priors.Beta(0.5, 0.2), bounds=(0.1, 2), tex=r"\rho")
        >>> rho.fixed, rho.support
        (False, (0.1, 1.0))
    """

    name: str
    value: float
    prior: Prior | None
    bounds: tuple[float, float]
    fixed: bool
    scaling: Callable[[Any], Any] | None
    transform: Transform
    description: str
    tex: str

    def __init__(
        self,
        name: str,
        value: float,
        prior: Prior | None = None,
        *,
        bounds: tuple[float, float] = (-math.inf, math.inf),
        fixed: bool | None = None,
        scaling: Callable[[Any], Any] | None = None,
        transform: Transform | None = None,
        description: str = "",
        tex: str = "",
    ) -> None:
        try:
            value = float(value)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise ModelError(f"Parameter {name!r} has no finite value. Give it a number.")
        if prior is not None and not isinstance(prior, Prior):
            raise ModelError(f"The prior of {name!r} is {prior!r}. Use a family from jaxdsge.priors.")
        self.__dict__.update(
            name=name,
            value=value,
            prior=prior,
            bounds=(float(bounds[0]), float(bounds[1])),
            fixed=prior is None if fixed is None else fixed,
            scaling=scaling,
            description=description,
            tex=tex,
        )
        self._check()
        self.__dict__["transform"] = transform or _transform_onto(*self.support)

    def _check(self) -> None:
        if self.prior is not None and (problem := self.prior.problem()):
            raise ModelError(f"The prior of {self.name!r}, {self.prior!r}, is impossible: {problem}")
        if self.fixed:
            return
        lower, upper = self.support
        if not lower < upper:
            raise ModelError(
                f"The bounds {self.bounds} of {self.name!r} leave it no room within its prior. Widen them."
            )
        if not lower <= self.value <= upper:
            raise ModelError(
                f"The value {self.value:g} of {self.name!r} is outside [{lower:g}, {upper:g}], the range "
                "that its bounds and prior allow. Start it inside."
            )

    @property
    def support(self) -> tuple[float, float]:
        """The range that the bounds and the prior both allow."""
        lower, upper = self.prior.support if self.prior else self.bounds
        return max(lower, self.bounds[0]), min(upper, self.bounds[1])

    def replace(self, **changes: Any) -> "Parameter":
        """Change some fields. Giving a prior frees the parameter, unless `fixed` is given too.

        Args:
            **changes: any arguments of `Parameter`.

        Returns:
            A new `Parameter`.
        """
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if unknown := sorted(changes.keys() - fields.keys()):
            raise ModelError(unknown_name(f"field of parameter {self.name!r}:", unknown[0], fields))
        if "prior" in changes:
            fields["fixed"] = None
        if "prior" in changes or "bounds" in changes:
            fields["transform"] = None
        return Parameter(**{**fields, **changes})

    def changed(self, change: "float | Mapping[str, Any] | Parameter") -> "Parameter":
        """Apply a change of the kind that `with_parameters` takes.

        Args:
            change: a new value, a dict of new fields, or a whole new declaration.

        Returns:
            A new `Parameter` of the same name.
        """
        if isinstance(change, Parameter):
            return change.replace(name=self.name)
        return self.replace(**change) if isinstance(change, Mapping) else self.replace(value=change)


@dataclasses.dataclass(frozen=True)
class DerivedValue:
    r"""A value that follows from the parameters, and that the tables of an estimation should report.

    List these in a model's `derived_values`. Each is computed at the mode and at the posterior's draws, in
    the last regime if there are several. It then appears in printed modes and posteriors, `moment_table`, the
    LaTeX tables and the HTML report. Labels have no effect on the estimation.

    Args:
        name: of a number that the model's `derived` function computes; or of a variable of a nonlinear model,
            for its steady-state level.
        description: shown beside the numbers.
        tex: the label in LaTeX tables, without dollar signs.

    Example:
        >>> rate = jd.DerivedValue("R_bar", "nominal rate, per cent a year", r"\bar{R}")
        >>> model = jd.models.an_schorfheide().replace(derived_values=[rate])
        >>> data = jd.data.default_data(model)
        >>> mode = jd.estimate(model, data, mode_only=True, starts=1)
        >>> mode.derived_summary().round(1)
                 mode   sd                    description
        derived
        R_bar     4.9  0.8  nominal rate, per cent a year
    """

    name: str
    description: str = ""
    tex: str = ""

    def __post_init__(self) -> None:
        if not all(isinstance(text, str) for text in dataclasses.astuple(self)):
            raise ModelError(
                f"The name, description and tex of {self!r} must be text. Compute it in `derived`."
            )


def _transform_onto(lower: float, upper: float) -> Transform:
    if math.isfinite(lower):
        return SquareRoot(lower, upper) if math.isfinite(upper) else Exponential(lower)
    return Untransformed()


def without_prior(parameters: Sequence[Parameter]) -> tuple[str, ...]:
    """The names of the free parameters whose prior counts as flat."""
    return tuple(p.name for p in parameters if not p.fixed and p.prior is None)


def joint_log_prior(free: Sequence[Parameter], vector: Array) -> Array:
    """Sum of the log densities, cut off but not renormalised at the bounds. No prior counts as flat."""
    if not free:
        return xp.zeros(())
    lower, upper = np.array([parameter.support for parameter in free]).T
    inside = xp.all((vector >= lower) & (vector <= upper))
    families = collections.defaultdict(list)
    for index, parameter in enumerate(free):
        if parameter.prior is not None:
            families[type(parameter.prior).log_kernel].append((index, parameter.prior.coefficients))
    total = xp.zeros(())
    for log_kernel, members in families.items():
        indices, coefficients = zip(*members, strict=True)
        total = total + xp.sum(log_kernel(vector[np.array(indices)], *np.array(coefficients, float).T))
    return xp.where(inside, total, -xp.inf)


@dataclasses.dataclass(frozen=True)
class JointPrior:
    """`joint_log_prior` as a function that is equal for equal priors, so that it is traced once."""

    free: tuple[Parameter, ...]

    def __call__(self, vector: Array) -> Array:
        return joint_log_prior(self.free, vector)
