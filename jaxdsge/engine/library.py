"""Loading the engine, and calling it directly. A call holds no lock, not even Python's."""

import ctypes
import functools
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from jax import ShapeDtypeStruct

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning

XLA_TARGET = "jaxdsge_engine"
_MOST_AXES = 3
_TYPES = np.dtype(np.float64), np.dtype(np.int32)

_CHOICE = os.environ.get("JAXDSGE_ENGINE", "").strip() or "native"
# `with plain_jax(True):` does for one thread what JAXDSGE_ENGINE=jax does for a process.
plain_jax = jax.make_user_context(default_value=_CHOICE.lower() == "jax")
_lock = threading.Lock()


def in_use() -> bool:
    return not plain_jax.value and _library() is not None


def _library() -> ctypes.CDLL | None:
    with _lock:
        return _loaded()


@functools.cache
def _loaded() -> ctypes.CDLL | None:
    is_own = _CHOICE.lower() in ("native", "jax")
    if not is_own and not Path(_CHOICE).is_file():
        raise JaxdsgeError(
            f"JAXDSGE_ENGINE is {_CHOICE!r}. Set it to native, to jax, or to a file of the engine."
        )
    try:
        library = _best_build() if is_own else ctypes.CDLL(str(Path(_CHOICE).resolve()))
        _connect(library)
    except (OSError, AttributeError, ImportError) as error:
        warnings.warn(
            f"The native engine could not be loaded ({error}), so jaxdsge computes with JAX alone, which is "
            "slower. Install jaxdsge again to build the engine, or set JAXDSGE_ENGINE=jax to do without it.",
            JaxdsgeWarning,
            stacklevel=2,
        )
        return None
    return library


def _best_build() -> ctypes.CDLL:
    suffix, folder = ".dll" if sys.platform == "win32" else ".so", Path(__file__).parent
    baseline = ctypes.CDLL(str(folder / f"engine_baseline{suffix}"))
    return ctypes.CDLL(str(folder / f"engine_avx2{suffix}")) if baseline.jaxdsge_has_avx2() else baseline


def _connect(library: ctypes.CDLL) -> None:
    """Declare its functions, and introduce it to LAPACK and to XLA."""
    for function in (library.jaxdsge_call, library.jaxdsge_operation_names, library.jaxdsge_lapack_names):
        function.restype = ctypes.c_char_p
    library.jaxdsge_call.argtypes = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int
    addresses = [_lapack_address(name) for name in library.jaxdsge_lapack_names().decode().split()]
    library.jaxdsge_use_lapack((ctypes.c_void_p * len(addresses))(*addresses))
    jax.ffi.register_ffi_target(XLA_TARGET, jax.ffi.pycapsule(library.jaxdsge_xla_handler), platform="cpu")


def _lapack_address(name: str) -> int:
    """SciPy exports each routine as a capsule, whose name is its signature in C."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    if b" int *" not in (signature := name_of(capsule)):
        raise ImportError("SciPy's LAPACK does not count in 32-bit integers")
    return address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)


@functools.cache
def operation_codes() -> dict[str, int]:
    """Of the operations that a tape can hold, by name."""
    library = _library()
    assert library is not None
    return {name: code for code, name in enumerate(library.jaxdsge_operation_names().decode().split())}


class BoundCall:
    """A routine with arrays of its own, for one thread to fill, run and read again and again."""

    def __init__(self, name: str, arguments: Sequence[object], results: Sequence[ShapeDtypeStruct]) -> None:
        self.arguments = [as_argument(argument) for argument in arguments]
        self.results = [np.empty(result.shape, result.dtype) for result in results]
        self._table = np.array([_described(array) for array in (*self.arguments, *self.results)], np.int64)
        library = _library()
        assert library is not None
        counts = len(self.arguments), len(self.results)
        self._call = functools.partial(library.jaxdsge_call, name.encode(), self._table.ctypes.data, *counts)

    def __call__(self) -> list[np.ndarray]:
        if (refusal := self._call()) is not None:
            raise (MemoryError if b"memory" in refusal else ValueError)(refusal.decode())
        return self.results


def run(name: str, arguments: Sequence[object], results: Sequence[ShapeDtypeStruct]) -> list[np.ndarray]:
    """One of the routines in `native/routines.h`."""
    return BoundCall(name, arguments, results)()


def as_argument(values: object) -> np.ndarray:
    array = np.asarray(values)
    return np.asarray(array, np.float64 if array.dtype.kind == "f" else np.int32, order="C")


def _described(array: np.ndarray) -> list[int]:
    """As `Array` in `native/call.h`. The engine refuses more axes than the shape has room for."""
    shape = (*array.shape, *[0] * _MOST_AXES)[:_MOST_AXES]
    return [array.ctypes.data, _TYPES.index(array.dtype), array.ndim, *shape]
