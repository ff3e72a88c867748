"""The one form in which a model keeps what a user may write in several."""

import collections
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from jaxdsge.errors import ModelError


def names_in(names: str | Iterable[str]) -> tuple[str, ...]:
    return tuple(names.replace(",", " ").split() if isinstance(names, str) else names)


def frozen(
    mapping: Mapping[Any, Any] | None, convert: Callable[[Any], Any] = lambda value: value
) -> Mapping[Any, Any]:
    return MappingProxyType({key: convert(value) for key, value in (mapping or {}).items()})


def require_distinct(names: Iterable[str]) -> None:
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise ModelError(f"{name!r} is declared {count} times. Give each a name of its own.")
