"""Whether array code runs on NumPy or on JAX, and the types that it is written in."""

import contextlib
import contextvars
import dataclasses
import functools
import importlib.util
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge.arrays.standin import StandIn
from jaxdsge.engine import library
from jaxdsge.lazy_jax import jax, jax_is_loaded

# While a tape is recorded, code runs on NumPy whatever its caller is doing.
numpy_insisted = contextvars.ContextVar("numpy_insisted", default=False)


def on_numpy() -> bool:
    """True for concrete inputs on a CPU that has the engine."""
    return numpy_insisted.get() or (not _is_transforming() and _on_cpu() and library.in_use())


def _is_transforming() -> bool:
    if not jax_is_loaded():
        return False
    take_current_trace, plain = _traces()
    with take_current_trace() as trace:
        return trace is not plain


@functools.cache
def _traces() -> tuple[Any, Any]:
    """How to ask JAX for its trace, and the answer outside any transformation."""
    from jax.extend.core import take_current_trace

    with jax.core.eval_context(), take_current_trace() as plain:
        return take_current_trace, plain


@functools.cache
def _on_cpu() -> bool:
    """JAX reaches an accelerator only through a plugin, so without one there is no need to ask it."""
    has_plugin = any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))
    return not has_plugin or os.environ.get("JAX_PLATFORMS") == "cpu" or jax.default_backend() == "cpu"


def concretely() -> contextlib.AbstractContextManager[Any]:
    """Within it, known values are computed at once, as if no transformation were under way."""
    return jax.core.eval_context() if jax_is_loaded() else contextlib.nullcontext()


def is_traced(value: object) -> bool:
    """Whether a transformation of JAX stands behind `value`."""
    return jax_is_loaded() and isinstance(value, jax.core.Tracer)


def is_known(value: object) -> bool:
    """Whether `value` is the same at every parameter draw."""
    return not isinstance(value, StandIn) and not is_traced(value)


@dataclasses.dataclass(frozen=True)
class Shape:
    """Of an array that is yet to be computed. JAX takes it as it does a `ShapeDtypeStruct`."""

    shape: tuple[int, ...]
    dtype: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", np.dtype(self.dtype))


if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike
else:

    class _ArrayType(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, StandIn) or (jax_is_loaded() and isinstance(value, jax.Array))

    class Array(metaclass=_ArrayType):
        """In annotations, any array of `xp`. To `isinstance`, one that is not NumPy's own."""

    ArrayLike = Array | np.ndarray | np.bool_ | np.number | bool | int | float | complex
