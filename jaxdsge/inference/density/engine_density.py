"""The log posterior and its gradient in one call of the engine, from the real line to the filter and back."""

import copy
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import Shape, tree
from jaxdsge.compiler.host import host_function
from jaxdsge.engine import library
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.engine.tape import Tape
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.stages import EngineArguments, EngineStage, Kind, TapeStage
from jaxdsge.model import Parameter
from jaxdsge.model.density import Stages
from jaxdsge.model.parameters import JointPrior


class EngineDensity:
    """Without `arguments` there is no filter, and the `model`'s tape gives the log likelihood itself."""

    def __init__(self, arguments: EngineArguments | None, model: Tape, prior: Tape, ranges: Ranges) -> None:
        self._arguments, self._model, self._prior, self._ranges = arguments, model, prior, ranges
        self._calls = threading.local()
        # Arguments that were given anew, by their places from the end. All such densities share their calls.
        self._changed: dict[int, np.ndarray] = {}
        self._calls_when_changed: dict[tuple[int, ...], threading.local] = {}

    @classmethod
    def of(cls, stages: Stages, parameters: tuple[Parameter, ...], ranges: Ranges) -> "EngineDensity | None":
        """None unless the engine can run all of it."""
        second, size = stages.second, len(parameters)
        if not (library.in_use() and isinstance(second, EngineStage | TapeStage)):
            return None
        if (prior := host_function(JointPrior(parameters), size).tape) is None:
            return None
        if isinstance(second, TapeStage):
            whole = second.tape(size, stages.data)
            return cls(None, whole, prior, ranges) if whole else None
        model = host_function(stages.first, size)
        shapes = tree.unflatten(model.packing.structure, [floats(*s) for s, _ in model.packing.shapes])
        arguments = second.engine_arguments(shapes, stages.data)
        return cls(arguments, model.tape, prior, ranges) if model.tape and arguments else None

    def given(self, old: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> "EngineDensity":
        """With `new` arrays in place of these `old` ones of the data."""
        assert self._arguments is not None
        other, of_data = copy.copy(self), self._arguments[1]
        places = [[each is array for each in of_data].index(True) - len(of_data) for array in old]
        other._changed = dict(zip(places, new, strict=True))
        other._calls = self._calls_when_changed.setdefault(tuple(places), threading.local())
        return other

    def value(self, point: np.ndarray, of: Kind) -> float:
        return self._run(point, of, False)[0].item()

    def with_gradient(self, point: np.ndarray, of: Kind) -> tuple[float, np.ndarray]:
        value, _, gradient = self._run(point, of, True)
        return value.item(), gradient.copy()

    def at_each(self, points: np.ndarray, of: Kind) -> np.ndarray:
        """From (point, parameter) to (point, 1 + parameter): each value and its gradient, in one call."""
        shared = (np.asarray(argument)[None] for argument in self._posterior(of))
        results = [floats(), STATUS, floats(points.shape[1])]
        values, _, gradients = library.run_each("posterior", [points, *shared], results, (len(points),))
        return np.column_stack([values, gradients])

    def _run(self, point: np.ndarray, of: Kind, with_gradient: bool) -> list[np.ndarray]:
        calls: dict[Any, library.BoundCall] = vars(self._calls)
        if (call := calls.get(key := (of, with_gradient))) is None:
            size = len(self._ranges.lower)
            results = [floats(), STATUS, floats(size)] if with_gradient else [floats(), STATUS]
            call = calls[key] = self.bound("posterior", [np.zeros(size)], of, results)
        call.arguments[0][...] = point
        return self.run(call)

    def routine(self, name: str, leading: Sequence[np.ndarray], results: Sequence[Shape]) -> list[np.ndarray]:
        """One that takes the likelihood after its `leading` arguments. Its next call reuses the results."""
        calls: dict[Any, library.BoundCall] = vars(self._calls)
        if (call := calls.get(key := (name, *map(np.shape, leading)))) is None:
            call = calls[key] = self.bound(name, list(map(np.array, leading)), "likelihood", results)
        for own, given in zip(call.arguments, leading, strict=False):
            own[...] = given
        return self.run(call)

    def through_splines(
        self, pieces: np.ndarray, position: np.ndarray, with_gradient: bool
    ) -> tuple[float, np.ndarray]:
        """The log density in the chains' `Coordinates`, and its gradient or zeros."""
        calls: dict[Any, Any] = vars(self._calls)
        size = len(position)
        known, call = calls.get(with_gradient, (None, None))
        if known is not pieces:
            call = self.bound(
                "point", [np.zeros(size), pieces], "real", [floats(), floats(size)][: 1 + with_gradient]
            )
            calls[with_gradient] = pieces, call
        call.arguments[0][...] = position
        found = self.run(call)
        return found[0].item(), found[1].copy() if with_gradient else np.zeros(size)

    def bound(
        self, name: str, leading: Sequence[object], of: Kind, results: Sequence[Shape]
    ) -> library.BoundCall:
        """A routine whose last arguments are a posterior, as `engine/native/routines.h` has them."""
        return library.BoundCall(name, [*leading, *self._posterior(of)], results)

    def _posterior(self, of: Kind) -> list[Any]:
        of_model, of_data = self._arguments or ((), ())
        ranges = self._ranges if of in ("search", "real") else Ranges.unbounded(len(self._ranges.lower))
        includes = [of == "real", of != "likelihood", self._arguments is not None]
        arguments = [ranges, includes, *self._prior, *of_model, *self._model, *of_data]
        for place, array in self._changed.items():
            arguments[place] = array.copy()
        return arguments

    def run(self, call: library.BoundCall) -> list[np.ndarray]:
        """One that was `bound` by this density, or by another that was `given` the same arrays anew."""
        for place, array in self._changed.items():
            call.arguments[place][...] = array
        return call()
