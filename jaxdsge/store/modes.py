"""Modes, start vectors and Hessians in files: ours and DSGE.jl's."""

from pathlib import Path

import h5py
import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.samplers import Mode
from jaxdsge.store import legacy
from jaxdsge.store.files import read_array, read_arrays, reading, write_arrays, writing
from jaxdsge.store.paths import PathLike

_KINDS = ("mode", "posterior")


def write_mode(group: h5py.Group, mode: Mode) -> None:
    fields = ("log_posterior", "hessian", "gradient", "evaluations", "start_values")
    names = {"names": mode.params, "at_bound": mode.at_bound, "unmoved": mode.unmoved, "flat": mode.flat}
    write_arrays(group, {"params": mode.vector, **{field: vars(mode)[field] for field in fields}})
    write_arrays(group, {field: np.array(list(values), str) for field, values in names.items()})


def read_mode(group: h5py.Group) -> Mode:
    arrays = read_arrays(group)
    flat = arrays["flat"].tolist() if "flat" in arrays else legacy.flat_parameters(Path(group.file.filename))
    return Mode(
        dict(zip(arrays["names"].tolist(), arrays["params"].tolist(), strict=True)),
        float(arrays["log_posterior"]),
        arrays["hessian"].reshape((len(arrays["names"]),) * 2),
        arrays["gradient"],
        tuple(arrays["at_bound"].tolist()),
        tuple(arrays["unmoved"].tolist()),
        int(arrays["evaluations"]),
        tuple(arrays["start_values"].tolist()),
        tuple(flat),
    )


def save_mode(path: PathLike, mode: Mode) -> None:
    with writing(path, "mode") as file:
        write_mode(file.create_group("mode"), mode)


def saved_mode(path: PathLike) -> Mode:
    with reading(path, *_KINDS) as file:
        if "mode" not in file:
            raise JaxdsgeError(f"{path} has no mode, since SMC needs none. Use find_mode.")
        return read_mode(file["mode"])


def read_supplied(path: PathLike, name: str) -> Mode | np.ndarray:
    """Our mode, or DSGE.jl's "params" (paramsmode.h5, paramsstart.h5) or "hessian", of all parameters."""
    with reading(path, *_KINDS, None) as file:
        if "kind" in file.attrs:
            return saved_mode(path)
        if name not in file:
            raise JaxdsgeError(
                f"{path} has no dataset {name!r}, only {', '.join(list(file)[:10]) or 'none'}. Give "
                "DSGE.jl's file of that kind, or a mode that jaxdsge saved."
            )
        values = read_array(file[name]).astype(float)
    return values.ravel() if name == "params" else values.T
