"""A model's own code, from a vector to a nest of arrays: run once, to record a tape for the engine.

It is run on `Recorded` arrays. Only code that those cannot follow is traced by JAX, and only what no tape can
hold is compiled.
"""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxdsge.arrays import Array, concretely, is_known, is_traced, on_numpy, tree
from jaxdsge.arrays.backend import numpy_insisted
from jaxdsge.arrays.standin import NeedsValueError
from jaxdsge.engine import library, recorded_rules  # noqa: F401  (the rules register themselves)
from jaxdsge.engine.packing import Packing, packed
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.engine.recorded import Recorded, active_recorder, values_of
from jaxdsge.engine.tape import Recorder, Tape, UntapeableError
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_jax import jax, jax_is_loaded

Nest = TypeVar("Nest")

_one_at_a_time = threading.RLock()  # or each thread of a batch would record the same tape


def taped(function: Callable[..., Nest], vector: Array | np.ndarray, *settings: Hashable) -> Nest:
    """`function(vector, *settings)`. On a CPU the engine interprets it and its first derivatives.

    An equal function with equal settings is recorded only once, unless it is a closure.
    """
    has_engine = on_numpy() or (library.in_use() and jax.default_backend() == "cpu")
    if not has_engine or active_recorder.get() is not None:
        return function(vector, *settings)
    if getattr(function, "__closure__", None) or isinstance(function, functools.partial):
        code = ModelCode(function, len(vector), settings)
    else:
        code = kept_code(function, len(vector), settings)
    return code.packing.unpacked((code.plain if code.closes_over_tracers else code.routine)(vector)[0])


def kept_code(function: Callable[..., object], size: int, settings: tuple[Hashable, ...] = ()) -> "ModelCode":
    with _one_at_a_time:
        return _kept(function, size, settings, library.in_use())


@functools.lru_cache(maxsize=256)
def _kept(function: Callable[..., object], size: int, settings: tuple[Hashable, ...], _: bool) -> "ModelCode":
    return ModelCode(function, size, settings)


def run_abstractly(function: Callable[[Array], Nest], size: int) -> Nest:
    """For what does not depend on the numbers: `function` of a vector of this size that has no values."""
    try:
        return _overloaded(function, Recorder(size))
    except UntapeableError:
        found = []
        with _recording_for(None):
            jax.eval_shape(lambda vector: found.append(function(vector)), floats(size))
        return found[0]


def computed(function: Callable[[], Nest]) -> Nest:
    """What it returns, with searches and JAX's operations on a tape. One by one, those would be compiled."""
    runs = []

    def unknown_leaves(_: Array) -> list[Array]:
        runs.append(tree.flatten(function()))
        return [leaf for leaf in runs[-1][0] if not is_known(leaf)]

    with apart():
        values = iter(taped(unknown_leaves, np.zeros(0)))
    leaves, structure = runs[-1]
    return structure.unflatten([leaf if is_known(leaf) else np.asarray(next(values))[()] for leaf in leaves])


@contextlib.contextmanager
def apart() -> Iterator[None]:
    """Within it, known values are computed at once, as if nothing were being recorded or traced."""
    with _recording_for(None), concretely():
        yield


@contextlib.contextmanager
def _recording_for(recorder: Recorder | None) -> Iterator[None]:
    outer, insisted = active_recorder.set(recorder), numpy_insisted.set(recorder is not None)
    try:
        yield
    finally:
        active_recorder.reset(outer)
        numpy_insisted.reset(insisted)


def _overloaded(function: Callable[[Any], Nest], recorder: Recorder) -> Nest:
    """`function` of the recorder's inputs. `UntapeableError` if JAX is needed, if only to say why not."""
    found = []

    def run() -> None:
        with _recording_for(recorder), np.errstate(all="ignore"):
            found.append(function(Recorded(recorder, recorder.inputs)))

    if not library.in_use():
        raise UntapeableError("there is no engine")
    try:
        # Under a trace, a call of JAX on known numbers compiles nothing, and gives what NumPy refuses.
        jax.make_jaxpr(run)() if jax_is_loaded() else run()
    except (JaxdsgeError, UntapeableError):
        raise
    except Exception as error:
        if isinstance(error, NeedsValueError) and not isinstance(error.stand_in, Recorded):
            raise  # it closes over a batch, whose members must take turns
        raise UntapeableError("it is written for JAX") from error
    return found[0]


class ModelCode:
    """`function(vector, *settings)` for a vector of this size, with its result packed into one vector."""

    packing: Packing
    tape: Tape | None  # None if a tape cannot hold it, or there is no engine

    def __init__(self, function: Callable[..., object], size: int, settings: Sequence[object] = ()) -> None:
        self._function, self.size, self._settings = function, size, settings
        self._jaxpr: Any = None
        self.tape, self.closes_over_tracers = self._recorded(), False
        if self.tape is None:
            from jaxdsge.engine.translation import translated

            self.closes_over_tracers = any(map(is_traced, self._traced.consts))
            self.tape = translated(self._traced, size) if library.in_use() else None
        self.routine = _TapeRoutine("tape", self.plain, [self.packing.vector], self)
        self.tangent = _TapeRoutine("tape_forward", self._forward, [self.packing.vector], self)

    def _flat(self, vector: Array) -> Array:
        found, self.packing = packed(self._function(vector, *self._settings))
        return found

    def _recorded(self) -> Tape | None:
        recorder = Recorder(self.size)
        try:
            return recorder.finished(_overloaded(lambda x: values_of(recorder, self._flat(x)), recorder))
        except UntapeableError:
            return None

    @property
    def _traced(self) -> Any:
        if self._jaxpr is None:
            with _recording_for(None):
                self._jaxpr = jax.make_jaxpr(self._flat)(floats(self.size))
        return self._jaxpr

    def plain(self, vector: Array | np.ndarray) -> list[Array]:
        return jax.core.eval_jaxpr(self._traced.jaxpr, self._traced.consts, vector)

    def _forward(self, point: Array, change: Array) -> list[Array]:
        return jax.jvp(self.plain, (point,), (change,))[1]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _TapeRoutine(Routine):
    code: ModelCode

    def leading_arguments(self) -> Tape | None:
        return self.code.tape

    def tangent_routine(self) -> Routine | None:
        # Without a tape JAX differentiates the code itself. For NumPy it compiles that derivative alone.
        has_rule = self.name == "tape" and (self.code.tape is not None or on_numpy())
        return self.code.tangent if has_rule else None

    def transposed_routine(self) -> Routine:
        def backward(point: Array, adjoint: Array) -> Sequence[Array]:
            return jax.vjp(self.code.plain, point)[1]([adjoint])

        return _TapeRoutine("tape_backward", backward, [floats(self.code.size)], self.code)
