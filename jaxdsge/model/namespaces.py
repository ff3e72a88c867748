"""The `p`, `x` and `e` that a model's functions receive, and the calling of those functions."""

import traceback
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.lazy_jax import jax, jax_is_loaded

Result = TypeVar("Result")


class Namespace:
    """Values by name, as `p.beta` or `p["lambda"]`. Steady-state code adds to `p` by assignment."""

    def __init__(self, kind: str, values: Mapping[str, object]) -> None:
        self.__dict__.update(values)
        self.__dict__["__kind__"] = kind

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Any:
        if name not in self.__dict__:
            raise ModelError(unknown_name(self.__dict__["__kind__"], name, contents(self)))
        return self.__dict__[name]

    def __setitem__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise ModelError(f"{name!r} already has a value. Give the derived quantity a name of its own.")
        self.__dict__[name] = value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def contents(namespace: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(namespace).items() if name != "__kind__"}


def call_model_function(function: Callable[..., Result], *namespaces: Namespace) -> Result:
    """Call a user's function, adding to a mistake the line of theirs on which it is."""
    try:
        with np.errstate(all="ignore"):
            return function(*namespaces)
    except ModelError as error:
        raise ModelError(f"{error}{_users_line(error)}") from None
    except TypeError as error:
        if _lacks_a_value(error):
            error.add_note(
                f"A parameter has no value yet while the model is compiled{_users_line(error)}. Use "
                "jax.numpy in place of NumPy or math, and its where, maximum or minimum in place of if, max "
                "or min."
            )
            raise
        if "Expression" not in str(error):
            raise
        raise ModelError(
            "Variables cannot go into that function. Use jaxdsge.exp, log and sqrt, or "
            f"jaxdsge.apply(function, ...) for any other.{_users_line(error)}"
        ) from error


def _lacks_a_value(error: TypeError) -> bool:
    if not jax_is_loaded():
        return False
    return isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.TracerArrayConversionError)


def _users_line(error: Exception) -> str:
    theirs = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("jaxdsge", "jax", "numpy")
    ]
    return f" ({theirs[-1][0]}, line {theirs[-1][1]})" if theirs else ""
