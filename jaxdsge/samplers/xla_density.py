"""The log posterior as programs of XLA, for what the engine cannot run whole.

There are two stages. The first is the user's code, from parameters to coefficients; it is small. The second
is the solver and the filter; it is large, but depends on shapes alone. So a new prior, calibration or
coefficient leaves most of the compiled code as it is. On a CPU, both still call the engine for their parts.
"""

import contextlib
import copy
import dataclasses
import functools
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.tree_util import PyTreeDef

from jaxdsge.compiler.lanes import Lane, free_lane
from jaxdsge.compiler.programs import Program, library_program, traced_program
from jaxdsge.engine import library
from jaxdsge.engine.packing import Packing, packed
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.samplers.stages import First, Kind, Second, Stages
from jaxdsge.spec import Parameter
from jaxdsge.spec.prior_table import Families, log_prior_terms, prior_table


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
            found, self.packing = packed((prior.sum(), first(vector)))
            return found

        def forward(point: Array, table: Array) -> tuple[Array, Array]:
            found, pull_back = jax.vjp(lambda point: coefficients(point, table), point)
            saved, self._saved = packed(pull_back)
            return found, saved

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


@functools.lru_cache(maxsize=32)
def _first_stage(first: First, families: Families, table_shape: tuple[int, ...], _: bool) -> _FirstStage:
    return _FirstStage(first, families, table_shape)


@dataclasses.dataclass(frozen=True)
class _SecondStage:
    second: Second
    packing: Packing
    with_gradient: bool


def _run_second_stage(stage: _SecondStage, numbers: Array, data: object) -> Array:
    def log_posterior(numbers: Array) -> Array:
        prior, coefficients = stage.packing.unpacked(numbers)
        value = stage.second(coefficients, data, jnp.isfinite(prior))
        return jnp.where(jnp.isfinite(prior), value + prior, -jnp.inf)

    if not stage.with_gradient:
        return log_posterior(numbers)
    value, gradient = jax.value_and_grad(log_posterior)(numbers)
    return jnp.concatenate([value[None], gradient])


@functools.lru_cache(maxsize=32)
def _users_second_stage(
    stage: _SecondStage, structure: PyTreeDef, shapes: tuple[ShapeDtypeStruct]
) -> Program:
    def run(numbers: Array, leaves: list[Array]) -> Array:
        return _run_second_stage(stage, numbers, jax.tree.unflatten(structure, leaves))

    return traced_program(run, stage.packing.vector, list(shapes))


def _lane_for(*programs: Program) -> contextlib.AbstractContextManager[Lane | None]:
    return free_lane() if all(program.can_move for program in programs) else contextlib.nullcontext()


class XlaDensity:
    def __init__(self, stages: Stages, parameters: tuple[Parameter, ...], ranges: Ranges) -> None:
        self._stages = stages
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
        self._first = _first_stage(stages.first, families, self._tables["real"].shape, library.in_use())
        self._given = False  # data that are given anew are NumPy's, and serve every lane
        self._programs: dict[bool, Program] = {}
        self._lock = threading.RLock()
        self._placed: dict[Lane, tuple[dict[str, Array], Any]] = {}

    def given(self, data: object) -> "XlaDensity":
        other = copy.copy(self)
        other._data, other._given = jax.device_get(data), True
        return other

    def value(self, point: np.ndarray, of: Kind) -> float:
        point, second = np.asarray(point, float), self.second_stage(False)
        if not np.isfinite(point).all():
            return -np.inf
        with _lane_for(first := self._first.alone, second) as lane:
            tables, data = self._placed_in(lane)
            value = float(np.asarray(second.on(lane)(first.on(lane)(point, tables[of]), data)))
        return value if np.isfinite(value) else -np.inf

    def with_gradient(self, point: np.ndarray, of: Kind) -> tuple[float, np.ndarray]:
        point, second = np.asarray(point, float), self.second_stage(True)
        if np.isfinite(point).all():
            there, back = self._first.there_and_back
            with _lane_for(there, second, back) as lane:
                tables, data = self._placed_in(lane)
                numbers, saved = there.on(lane)(point, tables[of])
                found = np.asarray(back.on(lane)(saved, second.on(lane)(numbers, data)))
            if np.isfinite(found[0]):
                return float(found[0]), found[1:]
        return -np.inf, np.zeros(len(point))

    def _placed_in(self, lane: Lane | None) -> tuple[dict[str, Array], Any]:
        if lane is None:
            return self._tables, self._data
        if lane not in self._placed:
            with jax.ensure_compile_time_eval():
                self._placed[lane] = jax.device_put(jax.device_get((self._tables, self._data)), lane)
        tables, data = self._placed[lane]
        return tables, self._data if self._given else data

    def second_stage(self, with_gradient: bool) -> Program:
        with self._lock:
            if with_gradient not in self._programs:
                # Tracing the first stage finds the shapes of what it hands on.
                _ = self._first.there_and_back if with_gradient else self._first.alone
                stage = _SecondStage(self._stages.second, self._first.packing, with_gradient)
                if self._stages.is_ours:
                    program = library_program(_run_second_stage, stage, stage.packing.vector, self._data)
                else:
                    shapes = tuple(
                        ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in self._data
                    )
                    program = _users_second_stage(stage, self._structure, shapes)
                self._programs[with_gradient] = program
            return self._programs[with_gradient]
