"""Any labelled result as HDF5."""

import hashlib
import json
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import h5py
import numpy as np
import pandas as pd

from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import Labelled, as_dataset
from jaxdsge.store.files import read_array, read_json, reading, to_json, write_array, writing
from jaxdsge.store.paths import CONTENT_DIGITS, PathLike

if TYPE_CHECKING:
    import xarray


def save_result(path: PathLike, result: Labelled) -> None:
    """Write a result as HDF5, for `load_result`. The file appears whole or not at all.

    Args:
        path: the file to write.
        result: an `xarray.Dataset`, or anything with `to_xarray()`.
    """
    dataset = as_dataset(result)
    if dataset is not result and not dataset.variables:
        raise JaxdsgeError(f"Cannot save a {type(result).__name__}. Give a result or an xarray.Dataset.")
    with writing(path, "result") as file:
        write_array(file, "attributes", to_json(dataset.attrs))
        for part, variables in {"coords": dataset.coords, "data_vars": dataset.data_vars}.items():
            group = file.create_group(part, track_order=True)
            for name, variable in variables.items():
                values, dtype = _encoded(np.asarray(variable))
                link = quote(str(name), safe=" ()=,")
                stored = write_array(group, link if link.strip(".") else f"%{link}", values)
                about = {"name": name, "dims": variable.dims, "attrs": variable.attrs, "dtype": dtype}
                stored.attrs["about"] = to_json(about)


def result_digest(result: Labelled) -> str:
    """A short hash of all that a result holds, for the names of its files."""
    dataset = as_dataset(result)
    total = hashlib.sha256(to_json(dataset.attrs).encode())
    for name, variable in dataset.variables.items():
        values, dtype = _encoded(np.asarray(variable))
        total.update(to_json([name, variable.dims, variable.shape, variable.attrs, dtype]).encode())
        total.update(to_json(values).encode() if values.dtype.kind in "UO" else values.tobytes())
    return total.hexdigest()[:CONTENT_DIGITS]


def _encoded(values: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Dates as whole numbers, and the type that they go back to."""
    if values.dtype.kind in "mM":
        return values.astype(np.int64), str(values.dtype)
    if values.dtype == object and values.size and isinstance(values.flat[0], pd.Period):
        ordinals = [period.ordinal for period in values.flat]
        return np.reshape(ordinals, values.shape), f"period {values.flat[0].freqstr}"
    if values.dtype == object and not all(isinstance(value, str) for value in values.flat):
        raise JaxdsgeError("Only numbers, text and dates can be saved. Convert the other values first.")
    return values, None


def load_result(path: PathLike) -> "xarray.Dataset":
    """Read a saved result: responses, moments, a history, a forecast, a VAR's or a pool's.

    Args:
        path: an HDF5 file that a subcommand or `jaxdsge.store.save_result` wrote.

    Returns:
        An `xarray.Dataset` like the result's `to_xarray()`. The functions of `jaxdsge.plot` take it.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> from jaxdsge.store import save_result
        >>> save_result("responses.h5", jd.impulse_responses(model, model.default_params()))
        >>> jd.load_result("responses.h5")["observables"].dims
        ('horizon', 'observable', 'shock')
    """
    import xarray

    with reading(path, "result") as file:
        coords, variables = (dict(map(_decoded, file[part].values())) for part in ("coords", "data_vars"))
        return xarray.Dataset(variables, coords, read_json(file, "attributes"))


def _decoded(stored: h5py.Dataset) -> tuple[str, tuple[Any, ...]]:
    about = json.loads(stored.attrs["about"])
    values: Any = read_array(stored)
    dtype = about["dtype"]
    if dtype and dtype.startswith("period "):
        periods = pd.PeriodIndex.from_ordinals(values.ravel(), freq=dtype.removeprefix("period "))
        values = periods if values.ndim == 1 else np.asarray(periods).reshape(values.shape)
    elif dtype:
        values = values.astype(dtype)
    return about["name"], (tuple(about["dims"]), values, about["attrs"])
