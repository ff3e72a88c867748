"""Log densities on the real line, with their gradients, at many points at once and on all cores."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.engine.primitive import floats, run_directly
from jaxdsge.engine.recording import kept_code
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import Target
from jaxdsge.inference.parallel.devices import on_cpu
from jaxdsge.inference.parallel.threads import on_all_hosts, stop_if_interrupted
from jaxdsge.lazy_jax import jax
from jaxdsge.model.parameters import JointPrior
from jaxdsge.model.prior_table import Families, prior_table, tabled_log_prior

if TYPE_CHECKING:
    from jaxdsge.compiler.xla import Form

# From (point, parameter) to (point, 1 + parameter): the log density, then its gradient or zeros.
Batched = Callable[[np.ndarray], np.ndarray]

_POINTS_A_TASK = 8
_POINTS_A_CALL = 32
_POINTS_ON_A_TAPE = 512


@dataclasses.dataclass(frozen=True)
class AtPoint:
    """One row of a batch, for JAX to trace. `density(real, shared)` is hashable."""

    density: Callable[..., Array]
    with_gradient: bool

    def __call__(self, real: Array, shared: object) -> Array:
        if not self.with_gradient:
            return xp.append(self.density(real, shared), xp.zeros_like(real))
        return xp.append(*jax.value_and_grad(self.density)(real, shared))


def log_posterior(real: Array, target: Target) -> Array:
    return target.at_real(real)


@dataclasses.dataclass(frozen=True)
class _LogPrior:
    families: Families

    def __call__(self, real: Array, shared: tuple[Array, Ranges]) -> Array:
        table, ranges = shared
        return tabled_log_prior(self.families, table, ranges.to_values(real)) + ranges.log_jacobian(real)


def has_gradient(target: Target) -> bool:
    """False for a user's likelihood that JAX cannot differentiate, such as one that calls back to Python."""
    if target.compiled.stages.is_ours:
        return not target.nature.is_noisy
    return _is_differentiable(_form(target), len(target.parameters))


def density_at(target: Target, vector: np.ndarray) -> float:
    """The log posterior, by the program that an estimation compiles anyway."""
    return target.compiled.with_gradient(vector)[0] if has_gradient(target) else target.compiled.value(vector)


def batched_prior(target: Target, with_gradient: bool) -> Batched:
    ranges, size = target.ranges, len(target.parameters)
    prior = kept_code(JointPrior(target.parameters), size)
    if prior.tape is None:
        families, table = prior_table(target.parameters)
        return _vectorised(AtPoint(_LogPrior(families), with_gradient), (table, ranges))

    @np.errstate(all="ignore")
    def evaluate(points: np.ndarray) -> np.ndarray:
        values, rows = ranges.to_values(points), np.zeros((len(points), 1 + size))
        rows[:, 0] = run_directly(prior.routine, [values], 1)[0][:, 0] + ranges.log_jacobian(points)
        if with_gradient:
            (slopes,) = run_directly(prior.tangent.transposed_routine(), [values, np.ones((1, 1))], 1)
            rows[:, 1:] = slopes * ranges.slopes(points) + ranges.jacobian_gradient(points)
        return _joined([rows], len(points))

    return evaluate


def batched_posterior(target: Target, with_gradient: bool, usual_count: int) -> Batched:
    """An accelerator takes `usual_count` points at a time, so that it compiles one program."""
    function = AtPoint(log_posterior, with_gradient)
    # A likelihood without a gradient may call Python code that was not written for threads.
    if not on_cpu() or not (with_gradient or target.compiled.stages.is_ours):
        from jaxdsge.inference.parallel.mesh import map_members

        return lambda points: _joined(
            [map_members(function, part, target) for part in _padded(points, usual_count)], len(points)
        )
    if not target.compiled.stages.is_ours:
        # Such a likelihood is often cheaper than a call from Python.
        evaluator = target.compiled.evaluator
        return _on_tape(evaluator) if isinstance(evaluator, EngineDensity) else _vectorised(function, target)

    def in_turn(points: np.ndarray) -> np.ndarray:
        return np.array([np.append(*target.compiled.with_gradient(point, "real")) for point in points])

    return lambda points: _joined(on_all_hosts(in_turn, _parts(points, _POINTS_A_TASK)), len(points))


def _on_tape(density: EngineDensity) -> Batched:
    def at_once(part: np.ndarray) -> np.ndarray:
        stop_if_interrupted()
        return density.at_each(part, "real")

    return lambda points: _joined(on_all_hosts(at_once, _parts(points, _POINTS_ON_A_TAPE)), len(points))


def _vectorised(function: AtPoint, shared: object) -> Batched:
    leaves, form = jax.device_put(jax.tree.leaves(shared)), _form(shared)

    def evaluate(points: np.ndarray) -> np.ndarray:
        program = _program(function, form, points.shape[1])

        def at_once(part: np.ndarray) -> np.ndarray:
            stop_if_interrupted()
            return np.asarray(program(part, leaves))

        return _joined(on_all_hosts(at_once, _padded(points, _POINTS_A_CALL)), len(points))

    return evaluate


def _form(shared: object) -> "Form":
    from jaxdsge.compiler.xla import Form

    return Form.of(shared)


@functools.lru_cache(maxsize=32)
def _program(function: AtPoint, form: "Form", size: int) -> Callable[..., Array]:
    from jaxdsge.compiler.xla import compiled

    def run(points: Array, leaves: list[Array]) -> Array:
        return jax.vmap(function, (0, None))(points, form.structure.unflatten(leaves))

    return compiled(run, floats(_POINTS_A_CALL, size), list(form.shapes))


@functools.lru_cache(maxsize=32)
def _is_differentiable(form: "Form", size: int) -> bool:
    try:
        jax.eval_shape(AtPoint(log_posterior, True), floats(size), form.structure.unflatten(form.shapes))
    except (NotImplementedError, TypeError, ValueError):
        # An error in the likelihood itself is raised again when its value is traced.
        return False
    return True


def _parts(points: np.ndarray, count: int) -> list[np.ndarray]:
    return [points[first : first + count] for first in range(0, len(points), count)]


def _padded(points: np.ndarray, count: int) -> list[np.ndarray]:
    """Parts of exactly `count` rows; repeats fill the last."""
    return [np.resize(part, (count, points.shape[1])) for part in _parts(points, count)]


def _joined(parts: list[np.ndarray], count: int) -> np.ndarray:
    """Where there is no density it is -inf. A move stays valid with zeros for a gradient that failed."""
    rows = np.concatenate(parts)[:count]
    rows[~np.isfinite(rows).all(axis=1), 1:] = 0.0
    rows[~np.isfinite(rows[:, 0]), 0] = -np.inf
    return rows
