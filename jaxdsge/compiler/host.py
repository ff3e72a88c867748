"""A user's scalar code, for loops that run in Python."""

import threading
from collections.abc import Callable

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.engine import library
from jaxdsge.engine.primitive import run_directly
from jaxdsge.engine.recording import ModelCode, kept_code


class HostFunction:
    """From a NumPy vector to the packed result: by the engine's tape, or else compiled by XLA."""

    def __init__(self, code: ModelCode) -> None:
        self._routine, self.packing, self.tape = code.routine, code.packing, code.tape
        self._size, self._own = code.size, threading.local()

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """The vector is the last axis, and any others count the members of a batch."""
        vector = np.asarray(vector, float)
        if self.tape is None or vector.shape != (self._size,):
            return run_directly(self._routine, [vector], vector.ndim - 1)[0]
        # Binding a call takes ten times as long as a short tape, so each thread keeps its own.
        if (call := getattr(self._own, "call", None)) is None:
            call = self._own.call = library.BoundCall(
                "tape", [*self.tape, vector.copy()], [self.packing.vector]
            )
        call.arguments[-1][...] = vector
        return call()[0].copy()


def host_function(function: Callable[[Array], object], size: int) -> HostFunction:
    """An equal `function` is recorded only once."""
    return HostFunction(kept_code(function, size))
