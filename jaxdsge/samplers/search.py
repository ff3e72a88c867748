"""Find the mode of a target, or describe a point that is given as one."""

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.errors import JaxdsgeError
from jaxdsge.samplers import optimise
from jaxdsge.samplers.curvature import exact_hessian
from jaxdsge.samplers.devices import map_members
from jaxdsge.samplers.mode import Mode
from jaxdsge.samplers.target import Target, draw_prior, evaluate, host_generator, value_and_gradient
from jaxdsge.spec import Parameter
from jaxdsge.spec.parameters import joint_log_prior, without_prior

if TYPE_CHECKING:
    from optax import GradientTransformationExtraArgs as Stepper, OptState, Updates


def search_mode(
    target: Target,
    start: np.ndarray,
    starts: int,
    seed: np.ndarray,
    optimiser: "Stepper | None",
    iterations: int,
) -> Mode:
    """Maximise the log posterior itself, without the Jacobian of the map that keeps it within bounds."""
    ranges, evaluations = target.ranges, 0

    def evaluate_all(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal evaluations
        evaluations += len(vectors)
        if starts > 1:
            return map_members(value_and_gradient, vectors, target)
        value, gradient = evaluate(target, vectors[0])
        return np.array([value]), gradient[None]

    def objective(real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = evaluate_all(ranges.to_values(real))
        with np.errstate(invalid="ignore", over="ignore"):
            return -values, -gradients * ranges.slopes(real)

    inside = _off_the_bounds(target, start)
    vectors = np.tile(inside, (starts, 1))
    missing, rng = np.arange(starts) > 0, host_generator(seed)
    for _ in range(200):
        if missing.any():
            vectors[missing] = draw_prior(rng, target.parameters, missing.sum())
            missing &= ~np.isfinite(evaluate_all(vectors)[0])
    bounded = np.isfinite(ranges.lower) | np.isfinite(ranges.upper)
    scale = np.where(bounded, 1.0, typical_sizes(target.parameters, start))

    def search(real: np.ndarray) -> optimise.Search:
        if optimiser is None:
            return optimise.bfgs(real, scale, iterations)
        update = functools.partial(_optax_step, optimiser, target)
        return optimise.with_optax(real, optimiser.init(jnp.asarray(real)), update, iterations)

    ends = optimise.run_together([search(real) for real in ranges.to_real(vectors)], objective)
    best = min(ends, key=lambda end: end.value)
    vector = ranges.to_values(best.position) if np.isfinite(best.value) else start
    return describe(target, vector, None, evaluations, tuple(-float(end.value) for end in ends))


@functools.partial(jax.jit, static_argnums=0)
def _optax_step(
    optimiser: "Stepper", target: Target, point: optimise.Iterate, state: "OptState"
) -> "tuple[Updates, OptState]":
    def objective(real: Array) -> Array:
        return -target.at_values(target.ranges.to_values(real))

    extra = {"value": point.value, "grad": point.gradient, "value_fn": objective}
    return optimiser.update(point.gradient, state, point.position, **extra)


def typical_sizes(parameters: tuple[Parameter, ...], vector: np.ndarray) -> np.ndarray:
    """A rough scale for each parameter: its prior's, else its own size."""
    spread = np.array([p.prior.moments[1] if p.prior else np.inf for p in parameters])
    width = np.array([p.support[1] - p.support[0] for p in parameters])
    return np.minimum(
        np.where(np.isfinite(spread), spread, np.where(vector == 0, 1.0, np.abs(vector))), width
    )


def _off_the_bounds(target: Target, vector: np.ndarray) -> np.ndarray:
    """On a bound the map from the real line is flat, and a search would never leave it."""
    margin = 1e-3 * typical_sizes(target.parameters, vector)
    lower, upper = target.ranges
    vector = np.where(vector - lower < 1e-3 * margin, lower + margin, vector)
    return np.where(upper - vector < 1e-3 * margin, upper - margin, vector)


def describe(
    target: Target,
    vector: np.ndarray,
    hessian: np.ndarray | None = None,
    evaluations: int = 0,
    start_values: tuple[float, ...] = (),
) -> Mode:
    """The `Mode` at `vector`, with the exact Hessian unless one is given."""
    value, gradient = evaluate(target, vector)
    if not np.isfinite(value):
        raise JaxdsgeError("The log posterior is -inf at this point, so it is no mode. Start elsewhere.")
    exact = hessian is None
    hessian = exact_hessian(target, vector) if hessian is None else hessian
    sizes, names = typical_sizes(target.parameters, vector), np.array(target.names)
    gap = np.where(gradient > 0, target.ranges.upper - vector, vector - target.ranges.lower)
    with np.errstate(invalid="ignore", over="ignore"):
        # The slope points at a bound that is close by, and would not level off before it.
        at_bound = (gap < 1e-4 * sizes) & ~(np.abs(gradient) <= gap * np.diag(hessian))
        slope, curvature = map(np.asarray, _prior_derivatives(target.parameters, vector))
        unmoved = np.abs(gradient - slope) * sizes < 1e-9
        if exact:
            unmoved &= np.abs(hessian + np.diag(curvature)) @ sizes * sizes < 1e-7
    return Mode(
        params=dict(zip(target.names, vector.tolist(), strict=True)),
        log_posterior=value,
        hessian=hessian,
        gradient=gradient,
        at_bound=tuple(names[at_bound].tolist()),
        unmoved=tuple(names[unmoved].tolist()),
        evaluations=evaluations,
        start_values=start_values,
        flat=without_prior(target.parameters),
    )


@functools.partial(jax.jit, static_argnums=0)
def _prior_derivatives(parameters: tuple[Parameter, ...], vector: Array) -> tuple[Array, Array]:
    # The priors are independent, so one product gives the whole diagonal Hessian.
    gradient = jax.grad(functools.partial(joint_log_prior, parameters))
    return jax.jvp(gradient, (vector,), (jnp.ones_like(vector),))
