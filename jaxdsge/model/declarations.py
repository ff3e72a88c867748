"""Refusing a model whose parts contradict one another."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.normal_forms import require_distinct
from jaxdsge.model.random_scales import check_random_scales
from jaxdsge.model.scales import check_scales

if TYPE_CHECKING:
    from jaxdsge.model.model import Model


def check_declarations(model: "Model") -> None:
    """Each part has checked itself. This is the rest that can be checked without running a function."""
    require_distinct(model.variables + model.shocks)
    if model.log_variables and model.is_linear:
        raise ModelError("log_variables needs a steady_state or steady_state_guess to take logs around.")
    check_scales(model)
    require_combinable(model)
    check_random_scales(model)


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
