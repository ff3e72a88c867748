"""Loading the engine, and calling it directly. A call holds no lock, not even Python's."""

import contextlib
import ctypes
import functools
import importlib.machinery
import importlib.util
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.lazy_jax import jax, jax_is_loaded, when_jax_loads

if TYPE_CHECKING:
    from jaxdsge.arrays import Shape

XLA_TARGET = "jaxdsge_engine"
_MOST_AXES = 3
_TYPES = np.dtype(np.float64), np.dtype(np.int32)

_CHOICE = os.environ.get("JAXDSGE_ENGINE", "").strip() or "native"
_lock = threading.Lock()


def plain_jax(is_chosen: bool) -> contextlib.AbstractContextManager[None]:
    """`with plain_jax(True):` does for one thread what JAXDSGE_ENGINE=jax does for a process."""
    return _plain_jax()(is_chosen)


@functools.cache
def _plain_jax() -> Any:
    """JAX keeps what it has compiled apart for each value of such a context."""
    return jax.make_user_context(default_value=_CHOICE.lower() == "jax")


def in_use() -> bool:
    is_plain = _plain_jax().value if jax_is_loaded() else _CHOICE.lower() == "jax"
    return not is_plain and _library() is not None


def _library() -> ctypes.CDLL | None:
    if _loaded.cache_info().currsize:  # array code asks at every operation, from all threads
        return _loaded()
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
    for function in (
        library.jaxdsge_call,
        library.jaxdsge_call_each,
        library.jaxdsge_operation_names,
        library.jaxdsge_lapack_names,
    ):
        function.restype = ctypes.c_char_p
    library.jaxdsge_call.argtypes = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int
    library.jaxdsge_call_each.argtypes = *library.jaxdsge_call.argtypes, ctypes.c_void_p, ctypes.c_int64
    addresses = [_lapack_address(name) for name in library.jaxdsge_lapack_names().decode().split()]
    library.jaxdsge_use_lapack((ctypes.c_void_p * len(addresses))(*addresses))
    handler = library.jaxdsge_xla_handler
    when_jax_loads(
        lambda: jax.ffi.register_ffi_target(XLA_TARGET, jax.ffi.pycapsule(handler), platform="cpu")
    )


@functools.cache
def _capsules(module: str) -> dict[str, object]:
    """Those of a module of `scipy.linalg`. It is loaded alone, ten times as fast as the package."""
    import scipy

    name = f"scipy.linalg.{module}"
    spec = importlib.machinery.PathFinder.find_spec(name, [os.path.join(scipy.__path__[0], "linalg")])
    if "scipy.linalg" in sys.modules or spec is None or spec.loader is None:
        return importlib.import_module(name).__pyx_capi__
    spec.loader.exec_module(loaded := importlib.util.module_from_spec(spec))
    if "scipy.linalg" not in sys.modules:
        sys.modules.pop(name, None)  # so that a later import makes it an attribute of the package
    return loaded.__pyx_capi__


def _lapack_address(name: str) -> int:
    """SciPy exports each routine as a capsule, whose name is its signature in C."""
    capsule = (_capsules("cython_blas") | _capsules("cython_lapack"))[name]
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

    def __init__(self, name: str, arguments: Sequence[object], results: Sequence["Shape"]) -> None:
        self.arguments = [as_argument(argument) for argument in arguments]
        self.results = [np.empty(result.shape, result.dtype) for result in results]
        self._table = np.array([_described(array) for array in (*self.arguments, *self.results)], np.int64)
        library = _library()
        assert library is not None
        counts = len(self.arguments), len(self.results)
        self._call = functools.partial(library.jaxdsge_call, name.encode(), self._table.ctypes.data, *counts)

    def __call__(self) -> list[np.ndarray]:
        _require_no(self._call())
        return self.results


def run(name: str, arguments: Sequence[object], results: Sequence["Shape"]) -> list[np.ndarray]:
    """One of the routines in `native/routines.h`."""
    return BoundCall(name, arguments, results)()


def run_each(
    name: str, arguments: Sequence[np.ndarray], results: Sequence["Shape"], batch: tuple[int, ...]
) -> list[np.ndarray]:
    """For the members along each array's first axes. An argument with one entry along one serves all."""
    found = [np.empty((*batch, *result.shape), result.dtype) for result in results]
    if 0 in batch:
        return found
    first = (0,) * len(batch) + (...,)
    # A member that lies in one piece is read where it is, however many share it.
    arrays = [a if a.dtype in _TYPES and _is_whole(a[first]) else as_argument(a) for a in arguments] + found
    if np.broadcast_shapes(*{array.shape[: len(batch)] for array in arrays}) != batch:
        raise ValueError("the engine was given an array that does not fit its batch")
    table = np.array([_described(array[first]) for array in arrays], np.int64)
    strides = [[a.strides[axis] * (a.shape[axis] > 1) for a in arrays] for axis in range(len(batch))]
    members = np.indices(batch).reshape(len(batch), -1).T
    addresses = np.ascontiguousarray(table[:, 0] + members @ np.array(strides, np.int64))
    library, counts = _library(), (len(arguments), len(results))
    assert library is not None
    _require_no(
        library.jaxdsge_call_each(
            name.encode(), table.ctypes.data, *counts, addresses.ctypes.data, len(addresses)
        )
    )
    return found


def _is_whole(array: np.ndarray) -> bool:
    return array.flags.c_contiguous and array.flags.aligned


def _require_no(refusal: bytes | None) -> None:
    if refusal is not None:
        raise (MemoryError if b"memory" in refusal else ValueError)(refusal.decode())


def as_argument(values: object) -> np.ndarray:
    array = np.asarray(values)
    return np.asarray(array, np.float64 if array.dtype.kind == "f" else np.int32, order="C")


def _described(array: np.ndarray) -> list[int]:
    """As `Array` in `native/call.h`. The engine refuses more axes than the shape has room for."""
    shape = (*array.shape, *[0] * _MOST_AXES)[:_MOST_AXES]
    return [array.ctypes.data, _TYPES.index(array.dtype), array.ndim, *shape]


when_jax_loads(_plain_jax)  # a context must not be made while other threads use JAX
