"""A log posterior compiled once, for every loop that runs in Python: searches, Hessians, chains and checks.

It runs in two stages. The first is the user's code, from parameters to coefficients; it is small. The second
is the solver and the filter; it is large, but depends on shapes alone. So a new prior, calibration or
coefficient leaves most of the compiled code as it is.
"""

import contextlib
import copy
import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.tree_util import PyTreeDef

from jaxdsge.compiler.lanes import Lane, free_lane
from jaxdsge.compiler.programs import Program, library_program, traced_program
from jaxdsge.jax_tools import without_stand_bys
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.samplers.threads import stop_if_interrupted
from jaxdsge.spec import Parameter
from jaxdsge.spec.prior_table import Families, log_prior_terms, prior_table

First = Callable[[Array], Any]
Second = Callable[[Any, Any, Array], Array]


class Stages(NamedTuple):
    """The log likelihood is `second(first(vector), data, wanted)`; unless `wanted`, any value will do.

    Both functions are hashable. A second stage that `is_ours` is a dataclass of plain data. It gives -inf
    where there is no likelihood, and NaN only where it lacks a stand-by to tell.
    """

    first: First
    second: Second
    data: object
    is_ours: bool
    jumps: bool = False  # whether the likelihood is smooth only piece by piece
    is_noisy: bool = False  # whether it is a random estimate, which has no gradient
    is_approximate: bool = False  # whether the host loops see only a rough stand-in for it

    @property
    def is_rough(self) -> bool:
        """Whether small differences of it can mislead."""
        return self.jumps or self.is_approximate


class Packing(NamedTuple):
    """How a nest of arrays lies in one vector. A call pays for each array that it passes."""

    structure: PyTreeDef
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @property
    def vector(self) -> ShapeDtypeStruct:
        return ShapeDtypeStruct((sum(int(np.prod(shape)) for shape, _ in self.shapes),), float)

    def unpacked(self, vector: Array | np.ndarray) -> Any:
        parts = (np if isinstance(vector, np.ndarray) else jnp).split(
            vector, np.cumsum([int(np.prod(shape)) for shape, _ in self.shapes], dtype=int)
        )
        leaves = (
            part.reshape(shape).astype(kind) for part, (shape, kind) in zip(parts, self.shapes, strict=False)
        )
        return jax.tree.unflatten(self.structure, leaves)


def _packed(tree: object) -> tuple[Array, Packing]:
    leaves, structure = jax.tree.flatten(tree)
    arrays = list(map(jnp.asarray, leaves))
    vector = jnp.concatenate([jnp.zeros(0), *(array.ravel().astype(float) for array in arrays)])
    return vector, Packing(structure, tuple((array.shape, array.dtype) for array in arrays))


@jax.custom_jvp
def _with_slopes(point: Array, values: Array, slopes: Array) -> Array:
    return values


_with_slopes.defjvps(lambda change, _, point, values, slopes: slopes * change, None, None)


class _FirstStage:
    """From a point and a `table` to the log prior and the coefficients, and their derivatives back again.

    The table's rows are the ranges of the map from the real line, the weights of its Jacobian and of the
    prior, and the prior's own table.
    """

    def __init__(self, first: First, families: Families, table_shape: tuple[int, ...]) -> None:
        def elementwise(table: Array, point: Array) -> Array:
            """Each parameter's value, and its term of the log prior."""
            ranges, with_jacobian, with_prior = Ranges(table[0], table[1]), table[2], table[3]  # type: ignore[arg-type]
            vector = ranges.to_values(point)
            prior = jnp.where(with_prior > 0, log_prior_terms(families, table[4:], vector), 0.0)
            return jnp.stack([vector, prior + with_jacobian * ranges.log_slopes(point)])

        def coefficients(point: Array, table: Array) -> Array:
            # Forward mode leaves one array of slopes for the way back, where reverse mode would leave dozens.
            fixed = jax.lax.stop_gradient(point)
            values, slopes = jax.jvp(functools.partial(elementwise, table), (fixed,), (jnp.ones_like(point),))
            vector, prior = _with_slopes(point, values, slopes)
            packed, self.packing = _packed((prior.sum(), first(vector)))
            return packed

        def forward(point: Array, table: Array) -> tuple[Array, Array]:
            packed, pull_back = jax.vjp(lambda point: coefficients(point, table), point)
            saved, self._saved = _packed(pull_back)
            return packed, saved

        self._arguments = ShapeDtypeStruct(table_shape[1:], float), ShapeDtypeStruct(table_shape, float)
        self._coefficients, self._forward = coefficients, forward

    @functools.cached_property
    def alone(self) -> Program:
        return traced_program(self._coefficients, *self._arguments)

    @functools.cached_property
    def there_and_back(self) -> tuple[Program, Program]:
        def backward(saved: Array, found: Array) -> Array:
            return jnp.concatenate([found[:1], *self._saved.unpacked(saved)(found[1:])])

        forward = traced_program(self._forward, *self._arguments)
        found = ShapeDtypeStruct((1 + self.packing.vector.size,), float)
        return forward, traced_program(backward, self._saved.vector, found)


_first_stage = functools.lru_cache(maxsize=32)(_FirstStage)


@dataclasses.dataclass(frozen=True)
class _SecondStage:
    second: Second
    packing: Packing
    with_gradient: bool
    with_stand_bys: bool


def _run_second_stage(stage: _SecondStage, packed: Array, data: object) -> Array:
    def log_posterior(packed: Array) -> Array:
        prior, coefficients = stage.packing.unpacked(packed)
        value = stage.second(coefficients, data, jnp.isfinite(prior))
        return jnp.where(jnp.isfinite(prior), value + prior, -jnp.inf)

    with without_stand_bys(not stage.with_stand_bys):
        if not stage.with_gradient:
            return log_posterior(packed)
        value, gradient = jax.value_and_grad(log_posterior)(packed)
    return jnp.concatenate([value[None], gradient])


@functools.lru_cache(maxsize=32)
def _users_second_stage(
    stage: _SecondStage, structure: PyTreeDef, shapes: tuple[ShapeDtypeStruct]
) -> Program:
    def run(packed: Array, leaves: list[Array]) -> Array:
        return _run_second_stage(stage, packed, jax.tree.unflatten(structure, leaves))

    return traced_program(run, stage.packing.vector, list(shapes))


class CompiledDensity:
    """The log posterior, on NumPy vectors. It may be called from several threads.

    Each method gives -inf, and a zero gradient, where there is no posterior. The stand-bys of the solver and
    the filter are slow to compile, so that waits until a point needs them. A `hasty` call gives NaN at such a
    point, whether or not they have been compiled since.
    """

    def __init__(self, stages: Stages, parameters: tuple[Parameter, ...], ranges: Ranges) -> None:
        self.stages, self._start = stages, np.array([parameter.value for parameter in parameters], float)
        families, priors = prior_table(parameters)

        def table(ranges: Ranges, with_jacobian: bool, with_prior: bool) -> Array:
            weights = np.outer([with_jacobian, with_prior], np.ones(len(parameters)))
            return jax.device_put(np.concatenate([ranges, weights, priors]))

        unbounded = Ranges.unbounded(len(parameters))
        with jax.ensure_compile_time_eval():
            self._tables = {
                "likelihood": table(unbounded, False, False),
                "posterior": table(unbounded, False, True),
                "search": table(ranges, False, True),
                "real": table(ranges, True, True),
            }
            leaves, self._structure = jax.tree.flatten(jax.device_put(stages.data))
        self._data: Any = jax.tree.unflatten(self._structure, leaves) if stages.is_ours else leaves
        self._first = _first_stage(stages.first, families, self._tables["real"].shape)
        self._placed: dict[Lane | None, Any] = {None: (self._tables, self._data)}
        self._given: dict[str, np.ndarray] = {}
        self._programs: dict[tuple[bool, bool], Program] = {}
        self._usually_needs_stand_bys: dict[bool, bool] = {}
        self._lock = threading.RLock()

    def value(self, point: np.ndarray, of: str = "posterior", hasty: bool = False) -> float:
        """`of` is "likelihood" or "posterior" at a vector of the parameters; or the posterior at a point of
        the real line, without ("search") or with ("real") the Jacobian.
        """
        return self._evaluate(point, of, False, hasty)[0]

    def with_gradient(
        self, point: np.ndarray, of: str = "posterior", hasty: bool = False
    ) -> tuple[float, np.ndarray]:
        if self.stages.is_noisy:
            return self.value(point, of, hasty), np.zeros(len(point))
        return self._evaluate(point, of, True, hasty)

    def first_stage(self, point: np.ndarray) -> tuple[Packing, Array]:
        """A log prior of zero and the coefficients, from the program that the gradient uses."""
        packed, _ = self._first.there_and_back[0](np.asarray(point, float), self._tables["likelihood"])
        return self._first.packing, packed

    def given(self, **arrays: np.ndarray) -> "CompiledDensity":
        """The same programs, with some fields of the library's own data replaced by others of their shape."""
        other = copy.copy(self)
        other._given, other.stages = arrays, self.stages._replace(data=self._data._replace(**arrays))
        return other

    @functools.cached_property
    def complete(self) -> "CompiledDensity":
        """For points that often need stand-bys: one optimised program that has them."""
        other = copy.copy(self)
        other._programs, other._usually_needs_stand_bys = {}, {True: True, False: True}
        return other

    def prepare(self, with_gradient: bool = True) -> None:
        """Trace now, and compile in the background."""
        self._second(with_gradient and not self.stages.is_noisy, not self.stages.is_ours)

    def _evaluate(
        self, point: np.ndarray, of: str, with_gradient: bool, hasty: bool
    ) -> tuple[float, np.ndarray]:
        stop_if_interrupted()
        point = np.asarray(point, float)
        if np.isfinite(point).all():
            complete = self._starts_with_stand_bys(with_gradient)
            found = self._run(point, of, with_gradient, complete)
            if np.isnan(found[0]) and not complete:
                if hasty:
                    return np.nan, np.zeros(len(point))
                found = self._run(point, of, with_gradient, True)
            if np.isfinite(found[0]):
                return float(found[0]), found[1:]
        return -np.inf, np.zeros(len(point))

    def _starts_with_stand_bys(self, with_gradient: bool) -> bool:
        """Settled by the declared values, not by the calls so far, so that a resumed run rounds alike."""
        if with_gradient not in self._usually_needs_stand_bys:
            needed = not self.stages.is_ours or np.isnan(
                self._run(self._start, "likelihood", with_gradient, False)[0]
            )
            self._usually_needs_stand_bys[with_gradient] = bool(needed)
        return self._usually_needs_stand_bys[with_gradient]

    def _run(self, point: np.ndarray, of: str, with_gradient: bool, with_stand_bys: bool) -> np.ndarray:
        second = self._programs.get((with_gradient, with_stand_bys)) or self._second(
            with_gradient, with_stand_bys
        )
        first = self._first.there_and_back if with_gradient else (self._first.alone,)
        can_move = all(program.can_move for program in (*first, second))
        with free_lane() if can_move else contextlib.nullcontext() as lane:
            tables, data = self._placed_in(lane)
            if not with_gradient:
                return np.asarray(second.on(lane)(first[0].on(lane)(point, tables[of]), data)).reshape(1)
            packed, saved = first[0].on(lane)(point, tables[of])
            return np.asarray(first[-1].on(lane)(saved, second.on(lane)(packed, data)))

    def _placed_in(self, lane: Lane | None) -> tuple[dict[str, Array], Any]:
        if lane not in self._placed:
            with jax.ensure_compile_time_eval():
                self._placed[lane] = jax.device_put(jax.device_get((self._tables, self._data)), lane)
        tables, data = self._placed[lane]
        return tables, data._replace(**self._given) if self._given else data

    def _second(self, with_gradient: bool, with_stand_bys: bool) -> Program:
        with self._lock:
            if (kind := (with_gradient, with_stand_bys)) not in self._programs:
                # Tracing the first stage finds the shapes of what it hands on.
                _ = self._first.there_and_back if with_gradient else self._first.alone
                stage = _SecondStage(self.stages.second, self._first.packing, *kind)
                if self.stages.is_ours:
                    # Stand-bys that few points need are not worth the time that optimising them takes.
                    is_rare = with_stand_bys and self._usually_needs_stand_bys.get(with_gradient) is False
                    program = library_program(
                        _run_second_stage, stage, stage.packing.vector, self._data, quick=is_rare
                    )
                else:
                    shapes = tuple(
                        ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in self._data
                    )
                    program = _users_second_stage(stage, self._structure, shapes)
                self._programs[kind] = program
            return self._programs[kind]
