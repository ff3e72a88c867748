"""A search for a root as one operation, which a tape keeps whole."""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array
from jax.extend import core

from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.engine.tape import Approach, RootKind
from jaxdsge.jax_tools import EitherArray

# From the unknowns to the residuals. Those of a steady state come with their other terms and their slopes.
Equations = Callable[[Array], Sequence[Array]]


@dataclasses.dataclass(frozen=True)
class Searching:
    kind: RootKind
    approaches: tuple[Approach, ...]  # for each start
    max_step: float = np.inf


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RootSearch(Routine):
    """Its arguments are the starts, and then all that the equations close over."""

    equations: core.Jaxpr
    searching: Searching
    cells: np.ndarray

    def leading_arguments(self) -> None:
        """The engine searches only as part of a tape."""


def root_of(
    equations: Equations,
    starts: EitherArray,
    searching: Searching,
    plain: Callable[[Equations, Array], Array],
    cells: Sequence[tuple[int, int]] = (),
) -> Array:
    """`plain(equations, starts)`, where `starts` are (start, point and sizes, unknown).

    `cells` has the equation and the unknown of each slope, in order. It is read once the equations have run.
    """
    unknowns = floats(starts.shape[-1])
    traced = jax.make_jaxpr(equations)(unknowns)
    jaxpr = traced.jaxpr

    def search(starts: Array, *given: Array) -> list[Array]:
        return [plain(lambda x: jax.core.eval_jaxpr(jaxpr, given, x), jax.lax.stop_gradient(starts))]

    routine = RootSearch("root", search, [unknowns], jaxpr, searching, np.array(cells, int).reshape(-1, 2))
    return routine(starts, *traced.consts)[0]
