"""The log posterior and its gradient in one call of the engine, from the real line to the filter and back."""

import copy
import threading
from typing import Any

import jax
import numpy as np

from jaxdsge.compiler.host import HostFunction, host_function
from jaxdsge.engine import library
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.samplers.stages import EngineArguments, EngineStage, Kind, Stages
from jaxdsge.spec import Parameter
from jaxdsge.spec.parameters import JointPrior


class EngineDensity:
    def __init__(self, stages: Stages, model: HostFunction, prior: HostFunction, ranges: Ranges) -> None:
        self._second, self._model, self._prior, self._ranges = stages.second, model, prior, ranges
        self._shapes = jax.tree.unflatten(
            model.packing.structure, [floats(*s) for s, _ in model.packing.shapes]
        )
        self._use(stages.data)

    @classmethod
    def of(cls, stages: Stages, parameters: tuple[Parameter, ...], ranges: Ranges) -> "EngineDensity | None":
        """None unless the engine can run all of it."""
        if not (library.in_use() and isinstance(stages.second, EngineStage)):
            return None
        model, prior = (
            host_function(each, len(parameters)) for each in (stages.first, JointPrior(parameters))
        )
        density = cls(stages, model, prior, ranges)
        return density if model.tape and prior.tape and density._arguments else None

    def _use(self, data: object) -> None:
        assert isinstance(self._second, EngineStage)
        self._arguments: EngineArguments | None = self._second.engine_arguments(self._shapes, data)
        self._calls: threading.local = threading.local()

    def given(self, data: object) -> "EngineDensity":
        other = copy.copy(self)
        other._use(data)
        return other

    def value(self, point: np.ndarray, of: Kind) -> float:
        return self._run(point, of, False)[0].item()

    def with_gradient(self, point: np.ndarray, of: Kind) -> tuple[float, np.ndarray]:
        value, _, gradient = self._run(point, of, True)
        return value.item(), gradient.copy()

    def _run(self, point: np.ndarray, of: Kind, with_gradient: bool) -> list[np.ndarray]:
        calls: dict[Any, library.BoundCall] = vars(self._calls)
        if (call := calls.get(key := (of, with_gradient))) is None:
            call = calls[key] = self._bound(of, with_gradient)
        call.arguments[0][...] = point
        return call()

    def _bound(self, of: Kind, with_gradient: bool) -> library.BoundCall:
        size = len(self._ranges.lower)
        results = [floats(), STATUS, floats(size)] if with_gradient else [floats(), STATUS]
        return library.BoundCall("posterior", [np.zeros(size), *self.posterior_arguments(of)], results)

    def posterior_arguments(self, of: Kind) -> list[object]:
        """As `engine/native/routines.h` has them."""
        assert self._arguments and self._model.tape and self._prior.tape
        of_model, of_data = self._arguments
        ranges = self._ranges if of in ("search", "real") else Ranges.unbounded(len(self._ranges.lower))
        includes = [of == "real", of != "likelihood"]
        return [ranges, includes, *self._prior.tape, *of_model, *self._model.tape, *of_data]
