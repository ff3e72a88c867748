"""A log posterior made ready once, for the loops that run in Python: searches, Hessians and chains."""

import copy
import functools
from typing import TYPE_CHECKING

import numpy as np

from jaxdsge.compiler.host import host_function
from jaxdsge.engine.packing import Packing
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.stages import Kind
from jaxdsge.inference.parallel.threads import stop_if_interrupted
from jaxdsge.model import Parameter
from jaxdsge.model.density import Nature, Stages

if TYPE_CHECKING:
    from jaxdsge.inference.density.xla_density import XlaDensity


class CompiledDensity:
    """The log posterior, on NumPy vectors. It may be called from several threads.

    Each method gives -inf, and a zero gradient, where there is no posterior. The engine computes it in one
    call if it can, and otherwise XLA compiles it.
    """

    def __init__(
        self, stages: Stages, parameters: tuple[Parameter, ...], ranges: Ranges, nature: Nature
    ) -> None:
        self.stages, self.nature, self._parameters, self._ranges = stages, nature, parameters, ranges

    @functools.cached_property
    def evaluator(self) -> "EngineDensity | XlaDensity":
        problem = self.stages, self._parameters, self._ranges
        if (in_engine := EngineDensity.of(*problem)) is not None:
            return in_engine
        from jaxdsge.inference.density.xla_density import XlaDensity  # which imports JAX

        return XlaDensity(*problem)

    def value(self, point: np.ndarray, of: Kind = "posterior") -> float:
        stop_if_interrupted()
        return self.evaluator.value(point, of)

    def with_gradient(self, point: np.ndarray, of: Kind = "posterior") -> tuple[float, np.ndarray]:
        if self.nature.is_noisy:
            return self.value(point, of), np.zeros(len(point))
        stop_if_interrupted()
        return self.evaluator.with_gradient(point, of)

    def value_beside_gradients(self, point: np.ndarray, of: Kind = "posterior") -> float:
        """As `value`, for a caller that also takes gradients: it compiles no second program."""
        is_free = isinstance(self.evaluator, EngineDensity)
        return self.value(point, of) if is_free else self.with_gradient(point, of)[0]

    def first_stage(self, vector: np.ndarray) -> tuple[Packing, np.ndarray]:
        """The coefficients at these parameters."""
        function = host_function(self.stages.first, len(self._parameters))
        return function.packing, function(vector)

    def given(self, **arrays: np.ndarray) -> "CompiledDensity":
        """The same density, with some fields of the library's own data replaced by others of their shape."""
        other, data, evaluator = copy.copy(self), self.stages.data, self.evaluator
        other.stages = self.stages._replace(data=data._replace(**arrays))  # type: ignore[attr-defined]
        if isinstance(evaluator, EngineDensity):
            other.evaluator = evaluator.given([getattr(data, name) for name in arrays], list(arrays.values()))
        else:
            other.evaluator = evaluator.given(other.stages.data)
        return other
