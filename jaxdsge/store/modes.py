"""Modes, start vectors and Hessians in files: ours and DSGE.jl's."""

from pathlib import Path

import h5py
import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference import Mode
from jaxdsge.inference.optimise.mode import mode_arrays, mode_from
from jaxdsge.store import legacy
from jaxdsge.store.files import read_array, read_arrays, reading, write_arrays, writing
from jaxdsge.store.paths import PathLike

_KINDS = ("mode", "posterior")


def write_mode(group: h5py.Group, mode: Mode) -> None:
    write_arrays(group, mode_arrays(mode))


def read_mode(group: h5py.Group) -> Mode:
    arrays = read_arrays(group)
    if "flat" not in arrays:
        arrays["flat"] = np.array(legacy.flat_parameters(Path(group.file.filename)), str)
    return mode_from(arrays)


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


def read_covariance(path: PathLike) -> tuple[list[str] | None, np.ndarray]:
    """Of a finished run's draws, with their names; or DSGE.jl's, of all parameters."""
    with reading(path, "posterior", None) as file:
        if "covariance" in file and "kind" in file.attrs:
            return read_array(file["names"]).tolist(), read_array(file["covariance"])
        if "mhcov" not in file:
            raise JaxdsgeError(
                f"{path} holds no covariance of draws. Give a finished run, or DSGE.jl's "
                "parameter_covariance file."
            )
        return None, read_array(file["mhcov"]).astype(float)
