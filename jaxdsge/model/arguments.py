"""Checks of what a public function was given in place of a model."""

from typing import TypeGuard

from jaxdsge.errors import ModelError
from jaxdsge.model.estimable import Estimable
from jaxdsge.model.filtering import at_order
from jaxdsge.model.model import Model


def has_equations(model: object) -> TypeGuard[Model]:
    """Whether it is a DSGE model, and so has results beyond its estimates."""
    return isinstance(model, Model)


def require_model(model: object, needed_by: str = "This") -> Model:
    if not has_equations(model):
        remedy = " A DSGE-VAR's is its .model." if getattr(model, "dsge_model", None) else ""
        raise ModelError(
            f"{needed_by} needs a DSGE model, such as a jaxdsge.Model or load_mod gives, not a "
            f"{type(model).__name__}.{remedy}"
        )
    return model


def require_estimable(model: object) -> Estimable:
    if not isinstance(model, Estimable):
        raise ModelError(f"Expected a model, not a {type(model).__name__}. Check the order of the arguments.")
    return model


def with_order(model: Estimable, order: int | None) -> Estimable:
    if order is None:
        return require_estimable(model)
    return at_order(require_model(model, "An order of solution"), order)
