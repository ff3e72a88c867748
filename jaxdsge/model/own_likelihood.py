"""The likelihood of an `Estimable` that is no `Model`, as a stage. A small one goes on the engine's tape."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

from jaxdsge.arrays import Array
from jaxdsge.engine.primitive import floats
from jaxdsge.engine.tape import Tape
from jaxdsge.lazy_jax import jax
from jaxdsge.model.dataset import DataLike

if TYPE_CHECKING:
    from jaxdsge.compiler.xla import Form
    from jaxdsge.model.estimable import Estimable

# The engine interprets one number at a time. With more values, XLA's vector code repays its compilation.
MOST_VALUES = 10_000


@dataclasses.dataclass(frozen=True)
class OwnLikelihood:
    model: "Estimable"

    def __call__(self, vector: Array, data: DataLike, wanted: Array | bool) -> Array:
        return self.model.log_likelihood(self.model.from_vector(vector), data)

    def tape(self, size: int, data: DataLike) -> Tape | None:
        from jaxdsge.compiler.xla import Form
        from jaxdsge.engine.translation import translated_with

        if self.model.dsge_model is not None:  # no tape holds a solver
            return None
        traced = _traced(self, size, Form.of(data))
        if [getattr(result, "shape", None) for result in traced.out_avals] != [()]:
            return None
        return translated_with(traced, size, jax.tree.leaves(data), MOST_VALUES)


@functools.lru_cache(maxsize=32)
def _traced(likelihood: OwnLikelihood, size: int, form: "Form") -> Any:
    """With the data unknown, as XLA and second derivatives see them, so that the same code is refused."""

    def log_likelihood(vector: Array, leaves: list[Array]) -> Array:
        return likelihood(vector, form.structure.unflatten(leaves), True)

    return jax.make_jaxpr(log_likelihood)(floats(size), list(form.shapes))
