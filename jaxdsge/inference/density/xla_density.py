"""The log posterior as programs of XLA, for what the engine cannot run whole.

There are two stages. The first is the user's code, from parameters to coefficients; it is small. The second
is the solver and the filter; it is large, but depends on shapes alone. So a new prior, calibration or
coefficient leaves most of the compiled code as it is. On a CPU, both still call the engine for their parts.
A likelihood of the user's own has nothing to share, and is often cheaper than a call, so it is one program.
"""

import copy
import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct

from jaxdsge.compiler.thread_runtimes import ThreadRuntime, free_runtime
from jaxdsge.compiler.xla import Form, Program
from jaxdsge.engine import library
from jaxdsge.engine.packing import Packing, packed
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.stages import Kind
from jaxdsge.model import Parameter
from jaxdsge.model.density import First, Second, Stages
from jaxdsge.model.prior_table import Families, log_prior_terms, prior_table

# In a runtime: from a point, a table and the data's leaves to the log posterior, followed by any gradient.
_Run = Callable[[ThreadRuntime | None, np.ndarray, Array, list[Array]], Array]

_lock = threading.RLock()


@jax.custom_jvp
def _with_slopes(point: Array, values: Array, slopes: Array) -> Array:
    return values


_with_slopes.defjvps(lambda change, _, point, values, slopes: slopes * change, None, None)


class _FirstStage(NamedTuple):
    """From a point and a `table` to the log prior and the coefficients.

    The table's rows are the ranges of the map from the real line, the weights of its Jacobian and of the
    prior, and the prior's own table.
    """

    first: First
    families: Families
    table_shape: tuple[int, ...]

    def __call__(self, point: Array, table: Array) -> tuple[Array, Any]:
        def elementwise(point: Array) -> Array:
            """Each parameter's value, and its term of the log prior."""
            ranges, with_jacobian, with_prior = Ranges(table[0], table[1]), table[2], table[3]  # type: ignore[arg-type]
            vector = ranges.to_values(point)
            prior = jnp.where(with_prior > 0, log_prior_terms(self.families, table[4:], vector), 0.0)
            return jnp.stack([vector, prior + with_jacobian * ranges.log_slopes(point)])

        # Forward mode leaves one array of slopes for the way back, where reverse mode would leave dozens.
        values, slopes = jax.jvp(elementwise, (jax.lax.stop_gradient(point),), (jnp.ones_like(point),))
        vector, prior = _with_slopes(point, values, slopes)
        return prior.sum(), self.first(vector)

    @property
    def arguments(self) -> tuple[ShapeDtypeStruct, ShapeDtypeStruct]:
        return ShapeDtypeStruct(self.table_shape[1:], float), ShapeDtypeStruct(self.table_shape, float)


def _evaluated(
    second: Second, first: Callable[[Array], tuple[Array, Any]], at: Array, data: object, with_gradient: bool
) -> Array:
    def log_posterior(at: Array) -> Array:
        prior, coefficients = first(at)
        value = second(coefficients, data, jnp.isfinite(prior))
        return jnp.where(jnp.isfinite(prior), value + prior, -jnp.inf)

    return jnp.append(*jax.value_and_grad(log_posterior)(at)) if with_gradient else log_posterior(at)[None]


# The last argument of each of these is whether the engine is in use, on which their code depends.
@functools.lru_cache(maxsize=32)
def _in_one(first: _FirstStage, second: Second, form: Form, with_gradient: bool, _: bool) -> _Run:
    def log_posterior(point: Array, table: Array, leaves: list[Array]) -> Array:
        data = jax.tree.unflatten(form.structure, leaves)
        return _evaluated(second, lambda point: first(point, table), point, data, with_gradient)

    program = Program(log_posterior, *first.arguments, list(form.shapes))
    return lambda runtime, *arguments: program.on(runtime)(*arguments)


@functools.lru_cache(maxsize=32)
def _first_program(first: _FirstStage, with_gradient: bool, _: bool) -> tuple[Packing, list[Program]]:
    """How it packs its results; the way there; and any way back, from what that saves."""
    packings: dict[str, Packing] = {}

    def alone(point: Array, table: Array) -> Array:
        numbers, packings["found"] = packed(first(point, table))
        return numbers

    def forward(point: Array, table: Array) -> tuple[Array, Array]:
        numbers, pull_back = jax.vjp(lambda point: alone(point, table), point)
        saved, packings["saved"] = packed(pull_back)
        return numbers, saved

    def backward(saved: Array, found: Array) -> Array:
        return jnp.concatenate([found[:1], *packings["saved"].unpacked(saved)(found[1:])])

    programs = [Program(forward if with_gradient else alone, *first.arguments)]
    if with_gradient:
        numbers, saved = programs[0].results
        programs.append(Program(backward, saved, ShapeDtypeStruct((1 + numbers.size,), float)))
    return packings["found"], programs


@functools.lru_cache(maxsize=32)
def _second_program(second: Second, packing: Packing, form: Form, with_gradient: bool, _: bool) -> Program:
    def log_posterior(numbers: Array, leaves: list[Array]) -> Array:
        data = jax.tree.unflatten(form.structure, leaves)
        return _evaluated(second, packing.unpacked, numbers, data, with_gradient)

    return Program(log_posterior, ShapeDtypeStruct(packing.vector.shape, float), list(form.shapes))


def _in_two(first: _FirstStage, second: Second, form: Form, with_gradient: bool, engine: bool) -> _Run:
    packing, (there, *back) = _first_program(first, with_gradient, engine)
    middle = _second_program(second, packing, form, with_gradient, engine)  # type: ignore[arg-type]

    def log_posterior(
        runtime: ThreadRuntime | None, point: np.ndarray, table: Array, leaves: list[Array]
    ) -> Array:
        if not with_gradient:
            return middle.on(runtime)(there.on(runtime)(point, table), leaves)
        numbers, saved = there.on(runtime)(point, table)
        return back[0].on(runtime)(saved, middle.on(runtime)(numbers, leaves))

    return log_posterior


class XlaDensity:
    def __init__(self, stages: Stages, parameters: tuple[Parameter, ...], ranges: Ranges) -> None:
        families, priors = prior_table(parameters)

        def table(ranges: Ranges, with_jacobian: bool, with_prior: bool) -> np.ndarray:
            weights = np.outer([with_jacobian, with_prior], np.ones(len(parameters)))
            return np.concatenate([ranges, weights, priors])

        unbounded = Ranges.unbounded(len(parameters))
        self._tables = {
            "likelihood": table(unbounded, False, False),
            "posterior": table(unbounded, False, True),
            "search": table(ranges, False, True),
            "real": table(ranges, True, True),
        }
        first = _FirstStage(stages.first, families, self._tables["real"].shape)
        self._make = functools.partial(
            _in_two if stages.is_ours else _in_one, first, stages.second, Form.of(stages.data)
        )
        self._leaves = jax.device_get(jax.tree.leaves(stages.data))
        self._given: list[Any] | None = None  # data that are given anew are NumPy's, and serve every runtime
        self._placed: dict[ThreadRuntime | None, tuple[dict[str, Array], list[Array]]] = {}
        self._runs: dict[bool, _Run] = {}

    def given(self, data: object) -> "XlaDensity":
        other = copy.copy(self)
        other._given = jax.device_get(jax.tree.leaves(data))
        return other

    def value(self, point: np.ndarray, of: Kind) -> float:
        return self._run(point, of, False)[0]

    def with_gradient(self, point: np.ndarray, of: Kind) -> tuple[float, np.ndarray]:
        return self._run(point, of, True)

    def _run(self, point: np.ndarray, of: Kind, with_gradient: bool) -> tuple[float, np.ndarray]:
        if with_gradient not in self._runs:
            with _lock:  # or each thread would trace it
                self._runs[with_gradient] = self._make(with_gradient, library.in_use())
        point = np.asarray(point, float)
        if np.isfinite(point).all():
            with free_runtime() as runtime:
                tables, leaves = self._placed_in(runtime)
                found = np.asarray(
                    self._runs[with_gradient](runtime, point, tables[of], self._given or leaves)
                )
            if math.isfinite(value := found.item(0)):
                return value, found[1:]
        return -np.inf, np.zeros(len(point))

    def _placed_in(self, runtime: ThreadRuntime | None) -> tuple[dict[str, Array], list[Array]]:
        if runtime not in self._placed:
            with jax.ensure_compile_time_eval():
                self._placed[runtime] = jax.device_put((self._tables, self._leaves), runtime)
        return self._placed[runtime]
