"""Paths of a linear system, from given disturbances or from random ones."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, ArrayLike, at, random, scan, stop_gradient, vmap, xp
from jaxdsge.arrays.derivatives import moving_in
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.kalman import SINGULAR
from jaxdsge.filters.linear_system import Indices, LinearSystem, by_period, in_phase

# A variable and its lag have one variance. Rounding must not choose between them, or it would change a draw.
_TIED = 1e-6
# No covariance exceeds the largest variance. One this many times as large is rounding error, which the root
# of a tiny variance would magnify.
_IMPOSSIBLE = 2


class Disturbances(NamedTuple):
    """The states before the first period, and the shocks (time, shock)."""

    initial: Array
    shocks: Array


def simulate(
    system: LinearSystem, phase: Indices, disturbances: Disturbances, constant: ArrayLike = 1.0
) -> Array:
    """The series (time, series) without their errors; constants and trends count `constant` times.

    A last axis on the disturbances and on `constant` gives as many paths at once.
    """
    return paths_and_last_states(system, phase, disturbances, constant)[0]


def paths_and_last_states(
    system: LinearSystem, phase: Indices, disturbances: Disturbances, constant: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """What `simulate` gives, and the states of the last period."""
    initial, shocks = (xp.asarray(each, float) for each in disturbances)
    if initial.ndim == 1:
        as_column = Disturbances(initial[:, None], shocks[:, :, None])
        paths, last = paths_and_last_states(system, phase, as_column, constant)
        return paths[:, :, 0], last[:, 0]
    constant = xp.broadcast_to(xp.asarray(constant, float), initial.shape[1:])
    paths, last = _paths(phase, initial, shocks, constant, system.matrix)
    return paths if system.slope is None else paths + system.trend(phase)[:, :, None] * constant, last


def _paths(phase: Indices, initial: Array, shocks: Array, constant: Array, matrix: Array) -> Sequence[Array]:
    given = initial, shocks, constant, matrix
    if (dual := moving_in(given)) is not None:  # on NumPy, where the plain loop would be slow
        values, changes = dual.parted(given)
        return list(map(dual.of, _paths(phase, *values), _changes_of_paths(phase, values, changes)))
    results = floats(len(shocks), matrix.shape[1] - len(initial), len(constant)), floats(*initial.shape)
    return Routine("simulate", _plain_paths, results)(phase, *given)


def _changes_of_paths(
    phase: Indices, given: Sequence[Array], changes: Sequence[Array]
) -> tuple[Array, Array]:
    """They follow a linear system too, whose states are those of the paths and then their changes."""
    (initial, shocks, constant, matrix), (of_initial, of_shocks, of_constant, of_matrix) = given, changes
    n, m = len(initial), matrix.shape[1] - len(initial)

    def by_cause(on_paths: Array, on_changes: Array) -> Array:
        """The columns: the constant, both states, the shocks, and the changes of constant and shocks."""
        on_states = on_paths[..., : 1 + n], on_changes[..., 1 : 1 + n]
        on_shocks = on_paths[..., 1 + n :], on_changes[..., :1], on_changes[..., 1 + n :]
        return xp.concatenate(on_states + on_shocks, axis=2)

    own, changed = by_cause(matrix, xp.zeros_like(matrix)), by_cause(of_matrix, matrix)
    both = xp.concatenate([changed[:, :m], own[:, m:], changed[:, m:]], axis=1)
    as_shock = xp.broadcast_to(of_constant, (len(shocks), 1, len(constant)))
    causes = xp.concatenate([shocks, as_shock, of_shocks], axis=1)
    paths, last = _paths(phase, xp.concatenate([initial, of_initial]), causes, constant, both)
    return paths, last[n:]


def _plain_paths(
    phase: Array, initial: Array, shocks: Array, constant: Array, matrix: Array
) -> tuple[Array, Array]:
    m, shocks = matrix.shape[1] - len(initial), shocks.mT
    one = xp.broadcast_to(constant, shocks.shape[:-1])[..., None]
    # With one phase only the state needs the loop; the series follow in one large, and so fast, product.
    looped = matrix[:, m:].mT if len(matrix) == 1 else matrix.mT

    def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        index, one, shocks = row
        both = xp.concatenate([one, state, shocks], axis=-1) @ in_phase(looped, index)
        return (both, state) if len(matrix) == 1 else (both[..., m:], both[..., :m])

    last, found = scan(step, initial.T, (phase, one, shocks))
    if len(matrix) == 1:
        found = xp.concatenate([one, found, shocks], axis=-1) @ matrix[0, :m].T
    return found.mT, last.T


def responses_to(system: LinearSystem, impulses: Array, horizon: int) -> Array:
    """(horizon, series, impulse) for `impulses` (shock, impulse) in the first period."""
    shocks = xp.pad(impulses[None], ((0, horizon - 1), (0, 0), (0, 0)))
    disturbances = Disturbances(xp.zeros((system.sizes[1], impulses.shape[1])), shocks)
    return simulate(system, xp.zeros(horizon, int), disturbances, 0.0)


def square_root(cov: Array, *, pivot: bool = False) -> Array:
    """A differentiable `A` with `A A' = cov`, which may be singular: Cholesky's, unless `pivot`."""
    if not len(cov):
        return cov
    routine = Routine("square_root", functools.partial(_plain_root, pivot), [floats(*cov.shape)])
    return routine(xp.asarray(cov, float), np.array(pivot), np.array(SINGULAR))[0]


def _plain_root(pivot: bool, cov: Array, _: Array, share: Array) -> tuple[Array]:
    negligible = share * stop_gradient(xp.abs(xp.diagonal(cov)))

    def largest(variances: Array, waiting: Array) -> Array:
        most = xp.max(xp.where(waiting, variances, -xp.inf))
        return xp.argmax(waiting & ~(variances < most - _TIED * abs(most)))

    def eliminate(state: tuple[Array, Array, Array], turn: Array) -> tuple[tuple[Array, Array, Array], None]:
        rest, root, waiting = state
        j = largest(xp.diagonal(rest), waiting) if pivot else turn
        used = rest[j, j] > negligible[j]
        is_shared = waiting & ~(pivot & (abs(rest[j]) > _IMPOSSIBLE * rest[j, j]))
        column = xp.where(used & is_shared, rest[j] / xp.sqrt(xp.where(used, rest[j, j], 1.0)), 0.0)
        return (rest - xp.outer(column, column), at(root)[j].set(column), at(waiting)[j].set(False)), None

    start = cov, xp.zeros_like(cov), xp.ones(len(cov), bool)
    return (scan(eliminate, start, xp.arange(len(cov)))[0][1].T,)


def sized_impulses(cov: Array, impulses: Array, standardised: bool, orthogonal: bool) -> Array:
    """`impulses` (shock, impulse) in the shocks' own units, with the later shocks that follow by Cholesky."""
    if not (standardised or orthogonal):
        return impulses
    root = square_root(cov if orthogonal else xp.diag(xp.diagonal(cov)))
    if not standardised:
        own = xp.diagonal(root)
        root = xp.where(own > 0, root / xp.where(own > 0, own, 1.0), xp.eye(len(cov)))
    return root @ impulses


def draw_noise(key: Array, covs: Array, phase: Indices) -> Array:
    """(time, size): one normal draw a period, with the covariance of its phase."""
    return by_period(vmap(square_root)(covs), phase, random.normal(key, (len(phase), covs.shape[1])))


def draw_disturbances(key: Array, system: LinearSystem, phase: Indices) -> tuple[Disturbances, Array]:
    """An unconditional draw, which is zero along any unit root; and a draw of the measurement errors."""
    state_key, shock_key, error_key = random.split(key, 3)
    spread = square_root(system.start.cov, pivot=True) @ random.normal(state_key, system.sizes[1:])
    disturbances = Disturbances(system.start.mean + spread, draw_noise(shock_key, system.shock_cov, phase))
    return disturbances, draw_noise(error_key, system.error_cov, phase)
