"""The distribution of the states before the first period: stationary, wide or diffuse."""

import dataclasses

import numpy as np

from jaxdsge.arrays import Array, tree, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.jax_tools import replace_if
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.solvers.unit_roots import basis_of, unit_root_projector


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Diffuse:
    """Directions (state, k) along which the start is `directions @ delta`, with a flat prior for `delta`.

    `metric` (k, k) is the inner product that scales that prior, and so sets the likelihood's constant.
    `revealed_at` (k,) is the row of the data that pins down each coefficient: infinite if none does.
    """

    directions: Array
    metric: Array
    revealed_at: Array


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Start:
    """States ~ N(mean, cov), and flat along any `diffuse` directions.

    `unit_roots` projects on the part of the states that has no stationary distribution. Unless the start is
    diffuse, that part starts at zero. A `wide` start is the distribution of the first period itself, which
    the first phase of its system passes on unchanged.
    """

    mean: Array
    cov: Array
    unit_roots: Array | None = None
    diffuse: Diffuse | None = None
    wide: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def means(self) -> Array:
        """(state, 1 + k): the mean is this matrix times [1; delta]."""
        others = [] if self.diffuse is None else [self.diffuse.directions]
        return xp.column_stack([self.mean, *others])

    def on_states(self, states: Array | np.ndarray) -> "Start":
        cov, unit_roots = tree.map(lambda x: x[states][:, states], (self.cov, self.unit_roots))
        diffuse = self.diffuse and dataclasses.replace(
            self.diffuse, directions=self.diffuse.directions[states]
        )
        return Start(self.mean[states], cov, unit_roots, diffuse)


def stationary_start(
    loading: Array,
    constant: Array | None,
    noise_cov: Array,
    units: Array,
    stationary: Array,
    diffuse: bool,
) -> tuple[Start, Array]:
    """The stationary distribution of the states off their unit roots, and whether it was found.

    `loading` has rows for the series and then for the states, whose typical sizes are `units`.
    """
    n = len(noise_cov)
    transition, eye = loading[len(loading) - n :], xp.eye(n)

    def without_unit_roots() -> tuple[Array, Array, Array]:
        unit_roots = unit_root_projector(transition, units)
        stable = eye - unit_roots
        return unit_roots, stable @ transition, stable @ noise_cov @ stable.T

    parts = xp.zeros((n, n)), transition, noise_cov
    if n and diffuse:
        parts = without_unit_roots()
    elif n:
        parts = replace_if(~stationary, without_unit_roots, parts)
    unit_roots, stable_transition, stable_noise_cov = parts
    cov, settled = solve_lyapunov(stable_transition, stable_noise_cov)
    mean = (
        xp.zeros(n) if constant is None else inverse(eye - stable_transition) @ (eye - unit_roots) @ constant
    )
    return Start(mean, cov, unit_roots, _diffuse(loading, unit_roots) if n and diffuse else None), settled


def _diffuse(loading: Array, unit_roots: Array) -> Diffuse:
    """Dynare's convention: the prior has one scale in all directions among the states that move anything."""
    directions, in_use = basis_of(unit_roots)
    counted = directions * xp.any(loading != 0, axis=0)[:, None]
    metric = counted.T @ counted + xp.diag(~in_use * 1.0)
    return Diffuse(directions, metric, xp.full(len(metric), xp.inf))
