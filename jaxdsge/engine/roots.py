"""A search for a root as one operation, which a tape keeps whole."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, on_numpy, stop_gradient
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.engine.recorded import Recorded, active_recorder, values_of
from jaxdsge.engine.recording import taped
from jaxdsge.engine.tape import Approach, Recorder, RootKind, RootParts
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_jax import jax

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

    equations: Any  # their jaxpr
    searching: Searching
    cells: Sequence[tuple[int, int]]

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
    if (recorder := active_recorder.get()) is not None:

        def on_tape(unknowns: np.ndarray) -> list[np.ndarray]:
            return [values_of(recorder, part) for part in equations(Recorded(recorder, unknowns))]  # type: ignore[arg-type]

        root: Any = Recorded(
            recorder, recorded_root(recorder, on_tape, values_of(recorder, starts), searching, cells)
        )
        return root
    if on_numpy():
        shape = starts.shape
        return taped(
            lambda flat: root_of(equations, flat.reshape(shape), searching, plain, cells), starts.ravel()
        )
    unknowns = floats(starts.shape[-1])
    traced = jax.make_jaxpr(equations)(unknowns)
    jaxpr = traced.jaxpr

    def search(starts: Array, *given: Array) -> list[Array]:
        return [plain(lambda x: jax.core.eval_jaxpr(jaxpr, given, x), stop_gradient(starts))]

    routine = RootSearch("root", search, [unknowns], jaxpr, searching, tuple(cells))
    return routine(starts, *traced.consts)[0]


def recorded_root(
    recorder: Recorder,
    equations: Callable[[np.ndarray], Sequence[np.ndarray]],
    starts: np.ndarray,
    searching: Searching,
    cells: Sequence[tuple[int, int]],
) -> np.ndarray:
    """As `root_of`, on the numbers of a tape's values."""
    with recorder.unknowns(starts.shape[-1]) as unknowns:
        residuals, *others = equations(unknowns)
        other_terms, slopes = others or [np.zeros(0, int)] * 2
        max_step, table = recorder.constant(searching.max_step), np.array(cells, int).reshape(-1, 2)
        parts = residuals, starts, searching.approaches, other_terms, slopes, table
        return recorder.root(RootParts(searching.kind, max_step, *parts))
