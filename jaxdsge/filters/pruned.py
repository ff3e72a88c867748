"""Paths of a solution of higher order, pruned as by Andreasen, Fernandez-Villaverde and Rubio-Ramirez (2018).

The states are kept as the sum of their parts of each order, an array (order, state), and each term of the
solution takes only the parts that keep it within that order. `rules` have the states as their last rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from jaxdsge.arrays import Array, Shape, at, block_diag, fori_loop, random, scan, stop_gradient, vmap, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.linear_system import CANCELLED
from jaxdsge.filters.simulation import square_root
from jaxdsge.jax_tools import EitherArray, replace_if
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.solvers.perturbation import Perturbation
from jaxdsge.solvers.stein import is_stationary
from jaxdsge.solvers.unit_roots import unit_root_projector

_TERMS = {"linear": 1, "quadratic": 2, "constant": 0, "cubic": 3, "risk_slope": 1}  # with their degrees


def in_engine(
    name: str,
    plain: Callable[..., Sequence[Array]],
    results: Sequence[Shape],
    rules: Perturbation,
    starts: Array,
    *more: EitherArray,
    changes_by: str | None = None,
) -> Sequence[Array]:
    """The engine's routine for `plain(rules, starts, *more)`, with `starts` (path, order, state)."""
    terms, states, (rows, z) = [getattr(rules, name) for name in _TERMS], rules.states, rules.linear.shape
    shapes = [None if term is None else term.shape for term in terms]

    def of_arrays(starts: Array, shock_cov: Array, *arrays: Array) -> Sequence[Array]:
        terms = (shape and flat.reshape(shape) for shape, flat in zip(shapes, arrays, strict=False))
        own = Perturbation(*terms, shock_cov, xp.array(0), states)  # type: ignore[call-arg, arg-type]
        return plain(own, starts, *arrays[len(_TERMS) :])

    flat = (
        np.zeros((rows, 0)) if term is None else term.reshape(rows, z**degree)
        for term, degree in zip(terms, _TERMS.values(), strict=True)
    )
    routine = Routine(name, of_arrays, results, changes_by=changes_by)
    return routine(xp.asarray(starts, float), rules.shock_cov, *flat, *more)


def _times(tensor: Array, vector: Array) -> Array:
    return xp.sum(tensor * vector, axis=-1)  # unlike a product, this fuses with its neighbours


def parts_of(rules: Perturbation, states: Array, shocks: Array) -> Array:
    """(order, row), after these states and shocks."""
    k, z = states.shape[1], xp.concatenate([states[0], shocks])
    parts = [_times(rules.linear, z)]
    if rules.quadratic is not None and rules.constant is not None:
        slopes = _times(rules.quadratic, z)
        parts.append(_times(rules.linear[:, :k], states[1]) + _times(slopes, z) + rules.constant)
    if rules.cubic is not None and rules.risk_slope is not None:
        own = _times(_times(rules.cubic @ z, z) + rules.risk_slope, z)
        parts.append(_times(rules.linear[:, :k], states[2]) + 2 * _times(slopes[:, :k], states[1]) + own)
    return xp.stack(parts)


def advanced(rules: Perturbation, states: Array, shocks: Array) -> tuple[Array, Array]:
    """The next states, and the other rows."""
    parts, shown = parts_of(rules, states, shocks), len(rules.linear) - states.shape[1]
    return parts[:, shown:], parts[:, :shown].sum(axis=0)


def pruned_paths(rules: Perturbation, states: Array, shocks: Array) -> tuple[Array, Array]:
    """The last states, and the other rows (time, row). A first axis on both arguments gives many paths."""
    if states.ndim == 2:
        last, paths = pruned_paths(rules, states[None], shocks[None])
        return last[0], paths[0]
    results = floats(*states.shape), floats(*shocks.shape[:2], len(rules.linear) - len(rules.states))
    given = rules, states, xp.asarray(shocks, float)
    last, paths = in_engine("pruned_paths", _plain_paths, results, *given, changes_by="pruned_changes")
    return last, paths


def _plain_paths(rules: Perturbation, states: Array, shocks: Array) -> tuple[Array, Array]:
    return vmap(lambda *path: scan(lambda *each: advanced(rules, *each), *path))(states, shocks)


def tangents(rules: Perturbation, states: Array, shocks: Array) -> Array:
    """Along one path, each period's `LinearSystem.matrix`. Its states are the parts of all orders."""
    k, shown = states.shape[1], len(rules.linear) - states.shape[1]
    on_states, nothing = rules.linear[:, :k], xp.zeros((len(rules.linear), k))

    def advance(states: Array, shocks: Array) -> tuple[Array, Array]:
        # For the part of each order, its slopes in z and then in the states' parts of second and third order.
        z = xp.concatenate([states[0], shocks])
        slopes = [[rules.linear, nothing, nothing]]
        if rules.quadratic is not None:
            slopes.append([2 * rules.quadratic @ z, on_states, nothing])
        if rules.quadratic is not None and rules.cubic is not None and rules.risk_slope is not None:
            in_z = 2 * rules.quadratic[:, :, :k] @ states[1] + 3 * rules.cubic @ z @ z + rules.risk_slope
            slopes.append([in_z, slopes[1][0][:, :k], on_states])
        by_order = xp.stack(
            [xp.concatenate([own[0][:, :k], *own[1 : rules.order], own[0][:, k:]], axis=1) for own in slopes]
        )
        parts = parts_of(rules, states, shocks)
        constants = parts - by_order @ xp.concatenate([states.ravel(), shocks])
        both = xp.concatenate([constants[:, :, None], by_order], axis=2)
        return parts[:, shown:], xp.concatenate([both[:, :shown].sum(axis=0), *both[:, shown:]])

    return scan(advance, states, shocks)[1]


def states_along(rules: Perturbation, states: Array, shocks: Array) -> Array:
    """(1 + time, order, state): before each period, and after the last."""

    def advance(states: Array, shocks: Array) -> tuple[Array, Array]:
        later = pruned_paths(rules, states, shocks[None])[0]
        return later, later

    return xp.concatenate([states[None], scan(advance, states, shocks)[1]])


def starting_from(rules: Perturbation, first: Array, second: Array | None = None) -> Array:
    """States with these parts of first and second order."""
    zero = xp.zeros_like(first)
    return xp.stack([first, zero if second is None else second, zero][: rules.order])


def _unit_roots(rules: Perturbation) -> Array:
    """The projector on the part of the states that has no stationary distribution."""
    k = len(rules.states)
    transition, nothing = rules.linear[np.array(rules.states, int), :k], xp.zeros((k, k))
    if not k:
        return nothing
    needed = ~is_stationary(stop_gradient(transition))
    return replace_if(needed, lambda: unit_root_projector(transition, xp.ones(k)), nothing)


def _off(rules: Perturbation, unit_roots: Array) -> Perturbation:
    """With states that keep nothing of what would go to their unit roots."""
    rows, stable = np.array(rules.states, int), np.eye(len(unit_roots)) - unit_roots
    terms = {name: term for name in _TERMS if (term := getattr(rules, name)) is not None}
    return replace(rules, **{n: at(t)[rows].set(xp.tensordot(stable, t[rows], 1)) for n, t in terms.items()})


def _loadings(term: Array, on: Array | np.ndarray, sizes: Array) -> Array:
    """(row, column): whether a term moves with the states in these columns, beside its rows' `sizes`."""
    moved = xp.abs(term[..., : len(on)] @ on)
    return xp.max(moved, axis=tuple(range(1, term.ndim - 1)), initial=0.0) > CANCELLED * sizes[:, None]


def stationary_part(rules: Perturbation) -> tuple[Perturbation, Array]:
    """The rules without their unit roots; and which rows that leaves as they were, and so are stationary."""
    unit_roots, untouched = _unit_roots(rules), (rules, xp.ones(len(rules.linear), bool))
    return replace_if(xp.any(unit_roots != 0), lambda: _part_off(rules, unit_roots), untouched)


def _part_off(rules: Perturbation, unit_roots: Array) -> tuple[Perturbation, Array]:
    rows, stable = np.array(rules.states, int), _off(rules, unit_roots)
    loads = _reached(rules, stable, unit_roots, 1)
    return stable, ~at(loads)[rows].max(xp.any(unit_roots != 0, axis=1))


def has_cycles(rules: Perturbation) -> Array:
    """For each row before the states, whether no unit root enters it through a product."""
    shown, unit_roots = len(rules.linear) - len(rules.states), _unit_roots(rules)
    return ~_reached(rules, rules, unit_roots, 2)[:shown]


def _reached(rules: Perturbation, kept: Perturbation, unit_roots: Array, degree: int) -> Array:
    """The rows that unit roots reach through the `kept` terms of at least this degree, at once or later."""
    rows, k = np.array(rules.states, int), len(rules.states)
    loads, reads = xp.zeros(len(rules.linear), bool), xp.zeros((len(rules.linear), k), bool)
    for name in (name for name in _TERMS if name != "constant" and getattr(rules, name) is not None):
        term, whole = stop_gradient((getattr(kept, name), getattr(rules, name)))
        sizes = xp.max(xp.abs(whole), axis=tuple(range(1, term.ndim)), initial=0.0)
        if _TERMS[name] >= degree:
            loads = loads | _loadings(term, unit_roots, sizes).any(axis=1)
        reads = reads | _loadings(term, np.eye(k), sizes)
    # A product can pass a unit root on to a state that has none at first order.
    return fori_loop(0, k, lambda _, loads: loads | xp.any(reads & loads[rows], axis=1), loads)


def stable_cov(stable: Perturbation) -> Array:
    """`state_cov`, for rules without unit roots."""
    k, states = len(stable.states), stable.linear[np.array(stable.states, int)]
    return solve_lyapunov(states[:, :k], states[:, k:] @ stable.shock_cov @ states[:, k:].T)[0]


def stable_rest(stable: Perturbation, z_cov: Array | None) -> Array:
    """Where the states' second-order parts settle without shocks; or their mean, given z's covariance."""
    k, rows = len(stable.states), np.array(stable.states, int)
    if stable.quadratic is None or stable.constant is None:
        return xp.zeros(k)
    drift = stable.constant[rows] + (0.0 if z_cov is None else xp.tensordot(stable.quadratic[rows], z_cov, 2))
    return inverse(np.eye(k) - stable.linear[rows, :k]) @ drift


def state_cov(rules: Perturbation) -> Array:
    """The stationary covariance of the states' first-order parts, which is zero along any unit root."""
    return stable_cov(_off(_to_second_order(rules), _unit_roots(rules)))


def resting_part(rules: Perturbation) -> Array:
    """Where the states' second-order parts settle without shocks. It is zero along any unit root."""
    return stable_rest(_off(_to_second_order(rules), _unit_roots(rules)), None)


def _to_second_order(rules: Perturbation) -> Perturbation:
    return replace(rules, cubic=None, risk_slope=None)


def effect_of_risk(rules: Perturbation) -> Array:
    """Where each row settles without shocks; NaN for one that risk makes drift for ever."""
    assert rules.constant is not None
    unit_roots, on_states = _unit_roots(rules), rules.linear[:, : len(rules.states)]
    drift = on_states @ unit_roots @ rules.constant[np.array(rules.states, int)]
    settles = xp.abs(drift) <= CANCELLED * xp.max(xp.abs(rules.constant))
    rest = stable_rest(_off(_to_second_order(rules), unit_roots), None)
    return xp.where(settles, rules.constant + on_states @ rest, xp.nan)


def mean_states(rules: Perturbation) -> Array:
    stable = _off(_to_second_order(rules), _unit_roots(rules))
    z_cov = block_diag(stable_cov(stable), rules.shock_cov)
    return starting_from(rules, xp.zeros(len(rules.states)), stable_rest(stable, z_cov))


def drawn_states(key: Array, rules: Perturbation, count: int, root: Array | None = None) -> Array:
    """(count, order, state): the first-order part is drawn, and the others are at their means.

    `root` chooses among the square roots of that part's covariance.
    """
    root = square_root(state_cov(rules), pivot=True) if root is None else root
    first = random.normal(key, (count, len(rules.states))) @ root.T
    return mean_states(rules) + xp.pad(first[:, None], ((0, 0), (0, rules.order - 1), (0, 0)))


def expected_paths(rules: Perturbation, states: Array, shocks: Array, is_random: Array) -> Array:
    """(time, path, row): exact means, when random shocks are added to these (time, path, shock).

    They are added where `is_random` (time, shock) is 1, and not where it is 0.
    """

    def plain(rules: Perturbation, states: Array, shocks: Array, is_random: Array) -> tuple[Array]:
        each = vmap(lambda start, own: _expected_path(rules, start, own, is_random), (0, 1), 1)
        return (each(states, shocks),)

    result = floats(*shocks.shape[:2], len(rules.linear) - len(rules.states))
    return in_engine("expected_paths", plain, [result], rules, states, shocks, is_random)[0]


def _expected_path(rules: Perturbation, states: Array, shocks: Array, is_random: Array) -> Array:
    k = states.shape[1]
    shown, transition = len(rules.linear) - k, rules.linear[len(rules.linear) - k :]

    def advance(
        known: tuple[Array, Array, Array], today: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array, Array], Array]:
        # Beside the means go the covariances of the first-order parts with themselves and with the second.
        (means, cov, cross), (shocks, random) = known, today
        parts, z = parts_of(rules, means, shocks), xp.concatenate([means[0], shocks])
        z_cov = block_diag(cov, random[:, None] * rules.shock_cov * random)
        if rules.quadratic is not None:
            parts = at(parts)[1].add(xp.tensordot(rules.quadratic, z_cov, 2))
        if rules.cubic is not None and rules.quadratic is not None:
            parts = at(parts)[2].add(
                3 * xp.tensordot(rules.cubic, z_cov, 2) @ z
                + 2 * xp.tensordot(rules.quadratic[:, :k, :k], cross, 2)
            )
            cross = (
                transition[:, :k] @ cross @ transition[:, :k].T
                + 2 * (rules.quadratic[shown:] @ z) @ z_cov @ transition.T
            )
        return (parts[:, shown:], transition @ z_cov @ transition.T, cross), parts[:, :shown].sum(axis=0)

    return scan(advance, (states, xp.zeros((k, k)), xp.zeros((k, k))), (shocks, is_random))[1]
