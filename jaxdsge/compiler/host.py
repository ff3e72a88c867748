"""A user's scalar code, for loops that run in Python."""

import functools
from collections.abc import Callable

import numpy as np
from jax import Array

from jaxdsge.compiler.programs import Program, traced_program
from jaxdsge.engine import library
from jaxdsge.engine.primitive import floats
from jaxdsge.engine.recording import ModelCode
from jaxdsge.engine.tape import Tape


class HostFunction:
    """From a NumPy vector to the packed result: by the engine's tape, or else compiled by XLA."""

    def __init__(self, function: Callable[[Array], object], size: int) -> None:
        self._code = ModelCode(function, size)
        self.packing = self._code.packing
        self.tape: Tape | None = self._code.tape if library.in_use() else None

    @functools.cached_property
    def _program(self) -> Program:
        return traced_program(self._code.plain, floats(self._code.size), quick=True)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        vector = np.asarray(vector, float)
        if self.tape is None:
            return np.asarray(self._program(vector)[0])
        return library.run("tape", [*self.tape, vector], [self.packing.vector])[0]


def host_function(function: Callable[[Array], object], size: int) -> HostFunction:
    """An equal `function` is traced only once."""
    return _kept(function, size, library.in_use())


@functools.lru_cache(maxsize=64)
def _kept(function: Callable[[Array], object], size: int, _: bool) -> HostFunction:
    return HostFunction(function, size)
