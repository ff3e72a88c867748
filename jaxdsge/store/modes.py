"""Modes, start vectors and Hessians in files: ours and DSGE.jl's."""

from typing import Any

import h5py
import numpy as np

from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.samplers import Mode
from jaxdsge.spec import Estimable
from jaxdsge.store.files import read_array, read_arrays, reading, write_arrays, writing
from jaxdsge.store.paths import PathLike

_KINDS = ("mode", "posterior")


def write_mode(group: h5py.Group, mode: Mode) -> None:
    fields = ("log_posterior", "hessian", "gradient", "evaluations", "start_values")
    names = {"names": mode.params, "at_bound": mode.at_bound, "unmoved": mode.unmoved}
    write_arrays(group, {"params": mode.vector, **{field: getattr(mode, field) for field in fields}})
    write_arrays(group, {field: np.array(list(values), str) for field, values in names.items()})


def read_mode(group: h5py.Group) -> Mode:
    arrays = read_arrays(group)
    return Mode(
        dict(zip(arrays["names"].tolist(), arrays["params"].tolist(), strict=True)),
        float(arrays["log_posterior"]),
        arrays["hessian"].reshape((len(arrays["names"]),) * 2),
        arrays["gradient"],
        tuple(arrays["at_bound"].tolist()),
        tuple(arrays["unmoved"].tolist()),
        int(arrays["evaluations"]),
        tuple(arrays["start_values"].tolist()),
    )


def save_mode(path: PathLike, mode: Mode) -> None:
    with writing(path, "mode") as file:
        write_mode(file.create_group("mode"), mode)


def load_mode(path: PathLike) -> Mode:
    """The mode and Hessian in a mode file or a posterior file that `estimate` wrote."""
    with reading(path, *_KINDS) as file:
        if "mode" not in file:
            raise JaxdsgeError(f"{path} has no mode, since SMC needs none. Use find_mode.")
        return read_mode(file["mode"])


def read_point(path: PathLike) -> Mode | np.ndarray:
    """Our mode, or the vector of all parameters in DSGE.jl's paramsmode.h5 or paramsstart.h5."""
    with reading(path, *_KINDS, None) as file:
        return load_mode(path) if "kind" in file.attrs else _foreign(path, file, "params").ravel()


def read_hessian(path: PathLike, model: Estimable) -> np.ndarray:
    """The Hessian of our mode, or that of all parameters in DSGE.jl's hessian.h5."""
    with reading(path, *_KINDS, None) as file:
        if "kind" not in file.attrs:
            return _foreign(path, file, "hessian").T
    mode = load_mode(path)
    return ordered_hessian(mode, model)


def ordered_hessian(mode: Mode, model: Estimable) -> np.ndarray:
    names = [parameter.name for parameter in model.free_parameters]
    if other := set(names) ^ set(mode.params):
        raise ModelError(
            f"The mode and the model differ in the free parameters {', '.join(sorted(other))}. Give a mode "
            "of this model, or use this one as the start."
        )
    order = [list(mode.params).index(name) for name in names]
    return mode.hessian[np.ix_(order, order)]


def _foreign(path: PathLike, file: Any, name: str) -> np.ndarray:
    if name not in file:
        raise JaxdsgeError(
            f"{path} has no dataset {name!r}, only {', '.join(list(file)[:10]) or 'none'}. Give DSGE.jl's "
            "file of that kind, or a mode that jaxdsge saved."
        )
    return read_array(file[name]).astype(float)
