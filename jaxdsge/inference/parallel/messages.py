"""What processes send each other: JSON that describes a value, and then the bytes of its arrays.

A message can name only records and errors that jaxdsge has already defined, and reading it calls none of
their code. So, unlike a pickle, it cannot make its reader run anything.
"""

import dataclasses
import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_pandas import pd

_ARRAY_KINDS = "biufcU"
_LENGTH_BYTES = 8


def encoded(value: object) -> bytes:
    arrays: list[bytes] = []

    def described(part: Any) -> Any:
        kind = type(part)
        if part is None or kind in (bool, int, float, str):
            return part
        if isinstance(part, np.ndarray | np.generic | jax.Array | bytes):
            array = np.frombuffer(part, np.uint8) if isinstance(part, bytes) else np.asarray(part)
            arrays.append(array.tobytes())
            form = "bytes" if kind is bytes else "number" if isinstance(part, np.generic) else "array"
            return [form, _plain_type(array.dtype.str).str, array.shape]
        if kind in (list, tuple):
            return [kind.__name__, *map(described, part)]
        if isinstance(part, Mapping):
            return ["dict", *(described(pair) for pair in part.items())]
        if isinstance(part, pd.Period):
            return ["period", part.ordinal, part.freqstr]
        if isinstance(part, Path):
            return ["path", str(part)]
        if isinstance(part, OSError):
            return ["system error", described(part.args if part.filename is None else (str(part),))]
        name = [kind.__module__, kind.__name__]
        if _record_type(*name) is not kind:
            if isinstance(part, tuple):  # a user's named tuple, in the data of a likelihood of their own
                return described(tuple(part))
            raise TypeError(f"A {kind.__name__} cannot be sent to another process.")
        if isinstance(part, str | JaxdsgeError):
            return ["record", *name, str(part)]
        if isinstance(part, tuple):
            return ["record", *name, described(tuple(part))]
        fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
        return ["record", *name, described(fields)]

    text = json.dumps(described(value)).encode()
    return b"".join([len(text).to_bytes(_LENGTH_BYTES, "little"), text, *arrays])


def decoded(message: bytes) -> Any:
    """The value. Any padding after it is passed over."""
    position = _LENGTH_BYTES + int.from_bytes(message[:_LENGTH_BYTES], "little")

    def built(part: Any) -> Any:
        nonlocal position
        match part:
            case ["array" | "number" | "bytes" as form, dtype, shape]:
                array = np.frombuffer(message, _plain_type(dtype), math.prod(shape), position).reshape(shape)
                position += array.nbytes
                return array.tobytes() if form == "bytes" else array[()] if form == "number" else array.copy()
            case ["list" | "tuple" | "dict" as form, *items]:
                return {"list": list, "tuple": tuple, "dict": dict}[form](map(built, items))
            case ["period", ordinal, frequency]:
                return pd.Period(ordinal=ordinal, freq=frequency)  # type: ignore[call-overload]
            case ["path", text]:
                return Path(text)
            case ["system error", arguments]:
                return OSError(*built(arguments))
            case ["record", module, name, content] if kind := _record_type(module, name):
                return _record(kind, built(content))
            case list() | dict():
                raise ValueError(f"it holds {str(part)[:60]}")
        return part

    try:
        return built(json.loads(message[_LENGTH_BYTES:position]))
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise JaxdsgeError(
            f"Cannot read what another process sent ({error}). Run the same version of jaxdsge on every host."
        ) from None


def _plain_type(name: str) -> np.dtype:
    if (dtype := np.dtype(name)).kind not in _ARRAY_KINDS:
        raise TypeError(f"Arrays of {dtype} cannot be sent to another process.")
    return dtype


def _record_type(module: str, name: str) -> type | None:
    """Nothing is imported to find it."""
    is_ours = isinstance(module, str) and module.startswith("jaxdsge.") and module in sys.modules
    kind = vars(sys.modules[module]).get(name) if is_ours else None
    if not isinstance(kind, type) or kind.__module__ != module:
        return None
    return kind if issubclass(kind, str | tuple | JaxdsgeError) or dataclasses.is_dataclass(kind) else None


def _record(kind: type, content: Any) -> Any:
    for base in (str, tuple, JaxdsgeError):
        if issubclass(kind, base):
            return base.__new__(kind, content)  # type: ignore[arg-type, type-var]
    record: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        object.__setattr__(record, field.name, content[field.name])
    return record
