"""Refusing a model whose declarations contradict one another."""

import collections
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.constraints import check_constraints
from jaxdsge.model.filtering import check_filtering
from jaxdsge.model.parameters import DerivedValue, Parameter
from jaxdsge.model.random_scales import check_random_scales
from jaxdsge.model.scales import check_scales

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

MAX_VARIABLES = 2000


def check_declarations(model: "Model") -> None:
    """All that can be checked without running the model's functions."""
    if not all(isinstance(parameter, Parameter) for parameter in model.parameters):
        raise ModelError("parameters must be a list of jaxdsge.Parameter(name, value, prior).")
    if not all(isinstance(value, DerivedValue) for value in model.derived_values):
        raise ModelError("derived_values must be a list of jaxdsge.DerivedValue(name, description, tex).")
    if not 0 < len(model.variables) <= MAX_VARIABLES:
        raise ModelError(f"A model has 1 to {MAX_VARIABLES} variables, not {len(model.variables)}.")
    _check_distinct(model.variables + model.shocks)
    _check_distinct(parameter.name for parameter in model.parameters)
    _check_distinct(value.name for value in model.derived_values)
    if not isinstance(model.presample, int) or model.presample < 0:
        raise ModelError(f"presample counts rows, so it cannot be {model.presample!r}.")
    if model.wide_start is not None and not 0 < model.wide_start < float("inf"):
        raise ModelError(f"wide_start is a variance, so it cannot be {model.wide_start!r}. Try 1e6.")
    if model.wide_start is not None and model.diffuse_start:
        raise ModelError("wide_start and diffuse_start are two ways to start the filter. Give only one.")
    if model.log_variables and model.is_linear:
        raise ModelError("log_variables needs a steady_state or steady_state_guess to take logs around.")
    check_scales(model)
    check_constraints(model)
    check_filtering(model)
    require_combinable(model)
    check_random_scales(model)
    for series in model.series:
        series.span(model.frequency)


def _check_distinct(names: Iterable[str]) -> None:
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise ModelError(f"{name!r} is declared {count} times. Give each a name of its own.")


def check_derived_values(model: "Model", assigned: Collection[str]) -> None:
    """`assigned` names the numbers that the model's `derived` function computes."""
    known = [*assigned, *(() if model.is_linear else model.variables)]
    for name in (value.name for value in model.derived_values):
        if any(parameter.name == name for parameter in model.parameters):
            raise ModelError(f"{name!r} is a parameter, not a derived value. Label it in its Parameter.")
        if name in model.variables and name not in known:
            raise ModelError(
                f"{name!r} is a variable of a linear model, which declares no steady state to report. "
                "Compute its level in `derived`, and name that."
            )
        if not known:
            raise ModelError(f"The model derives no value {name!r}, nor any other. Assign it in `derived`.")
        if name not in known:
            raise ModelError(unknown_name("derived value", name, known))
