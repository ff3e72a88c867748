"""A user's scalar code, for loops that run in Python."""

from collections.abc import Callable

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.engine.primitive import run_directly
from jaxdsge.engine.recording import ModelCode, kept_code


class HostFunction:
    """From a NumPy vector to the packed result: by the engine's tape, or else compiled by XLA."""

    def __init__(self, code: ModelCode) -> None:
        self._routine, self.packing, self.tape = code.routine, code.packing, code.tape

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """The vector is the last axis, and any others count the members of a batch."""
        return run_directly(self._routine, [np.asarray(vector, float)], np.ndim(vector) - 1)[0]


def host_function(function: Callable[[Array], object], size: int) -> HostFunction:
    """An equal `function` is recorded only once."""
    return HostFunction(kept_code(function, size))
