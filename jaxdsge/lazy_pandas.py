"""pandas, imported only when a date or a table is made. That takes longer than a model's responses do."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from jaxdsge.lazy_jax import Deferred

_CLASSES = "DataFrame", "DatetimeIndex", "Index", "Period", "PeriodIndex", "Series"


class _DeferredClass(type):
    """It serves in annotations and in `isinstance` without the import: until then, there is no instance."""

    def __instancecheck__(cls, value: object) -> bool:
        return "pandas" in sys.modules and isinstance(value, cls._real())

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        return cls._real()(*arguments, **options)

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(cls._real(), name)

    def _real(cls) -> Any:
        return getattr(importlib.import_module("pandas"), cls.__name__)


class _DeferredPandas(Deferred):
    def __getattr__(self, attribute: str) -> Any:
        if attribute in _CLASSES and "pandas" not in sys.modules:
            return _DeferredClass(attribute, (), {"__module__": "pandas"})
        return super().__getattr__(attribute)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _DeferredPandas("pandas")

__all__ = ["pd"]
