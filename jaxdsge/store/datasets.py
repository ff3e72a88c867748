"""A run's data in its file: `Data`, or a model's own nest of arrays."""

import collections
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
import pandas as pd

from jaxdsge.errors import DataError
from jaxdsge.model import Data, DataLike
from jaxdsge.store.files import read_array, read_json, to_json, write_arrays
from jaxdsge.store.paths import digest


def write_data(group: h5py.Group, data: DataLike) -> None:
    if not isinstance(data, Data):
        layout, arrays = flattened(data)
        write_arrays(group, {"layout": to_json(layout), **{f"arrays/{i}": a for i, a in enumerate(arrays)}})
        return
    start = to_json(None if data.start is None else [data.start.ordinal, data.start.freqstr])
    fields = {"values": data.values, "observables": data.observables, "start": start}
    optional = {"means": data.means, "first_row": data.first_row if data.first_row > 1 else None}
    write_arrays(group, fields | {name: value for name, value in optional.items() if value is not None})


def read_data(group: h5py.Group) -> DataLike:
    if "layout" in group:
        return _nested(read_json(group, "layout"), group)
    start = read_json(group, "start")
    return Data(
        read_array(group["values"]),
        read_array(group["observables"]).tolist(),
        start and pd.Period(ordinal=start[0], freq=start[1]),  # type: ignore[call-overload]
        means=read_array(group["means"]) if "means" in group else None,
        first_row=int(read_array(group["first_row"])) if "first_row" in group else 1,
    )


def flattened(data: DataLike) -> tuple[Any, list[np.ndarray]]:
    """The layout of a nest, as plain values in which each array is its number, and the arrays."""
    arrays: list[np.ndarray] = []

    def layout(part: Any) -> Any:
        if isinstance(part, Mapping) and all(isinstance(name, str) for name in part):
            return ["dict", {name: layout(part[name]) for name in sorted(part)}]
        if isinstance(part, tuple) and hasattr(part, "_fields"):
            return ["named", {name: layout(item) for name, item in zip(part._fields, part, strict=True)}]
        if isinstance(part, list | tuple):
            return ["list" if isinstance(part, list) else "tuple", [layout(item) for item in part]]
        if part is None:
            return None
        if isinstance(part, Data | pd.DataFrame | pd.Series) or np.asarray(part).dtype.kind not in "biuf":
            raise DataError(
                f"A saved run holds its data, and cannot hold this {type(part).__name__}. Give jaxdsge.Data, "
                "or arrays of numbers: alone, in tuples and lists, or in dicts by name."
            )
        arrays.append(np.asarray(part))
        return len(arrays) - 1

    return layout(data), arrays


def _nested(layout: Any, group: h5py.Group) -> DataLike:
    if not isinstance(layout, list):
        return None if layout is None else read_array(group[f"arrays/{layout:d}"])
    kind, parts = layout
    if kind in ("list", "tuple"):
        items = [_nested(part, group) for part in parts]
        return items if kind == "list" else tuple(items)
    named = {name: _nested(part, group) for name, part in parts.items()}
    return named if kind == "dict" else collections.namedtuple("Named", named)(**named)


def data_digest(data: DataLike) -> str:
    if isinstance(data, Data):
        about: list[object] = [data.observables, data.start]
        if data.first_row > 1:
            about.append(data.first_row)
        arrays = [np.asarray(array) for array in (data.values, data.means) if array is not None]
    else:
        layout, arrays = flattened(data)
        about = [layout, [array.shape for array in arrays]]
    # Every NaN, and both zeros, count alike.
    cells = (np.where(np.isnan(array), np.inf, array + 0.0).astype("<f8").tobytes() for array in arrays)
    return digest(to_json(about).encode() + b"".join(cells), 64)
