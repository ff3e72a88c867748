"""Filters for a pruned solution. `rules` have the series as their first rows; `y` is less their levels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, block_diag, logsumexp, random, scan, stop_gradient, vmap, while_loop, xp
from jaxdsge.arrays.differentiation import jacfwd
from jaxdsge.engine.dense import inverse, whitening
from jaxdsge.engine.primitive import floats
from jaxdsge.filters.inversion import log_densities_of_shocks
from jaxdsge.filters.kalman import kalman_update, log_density
from jaxdsge.filters.pruned import (
    advanced,
    drawn_states,
    in_engine,
    mean_states,
    parts_of,
    resting_part,
    starting_from,
    state_cov,
    stationary_part,
)
from jaxdsge.filters.resampling import evenly_among, systematic
from jaxdsge.filters.simulation import square_root
from jaxdsge.solvers.perturbation import Perturbation

_NEWTON_STEPS, _SETTLED = 30, 1e-7  # of a step, in standard deviations; one more is always taken


class Inverted(NamedTuple):
    log_densities: Array  # (time,), NaN from a period whose data no shocks give
    initial: Array
    shocks: Array


def inverted(rules: Perturbation, y: Array, partners: Array) -> Inverted:
    """The shocks that give the data exactly, from the stochastic steady state. `partners` is (series, shock).

    Of several such shocks, Newton's method finds those nearest to the first-order answer.
    """
    pairs, initial = (
        xp.asarray(partners, float),
        starting_from(rules, xp.zeros(len(rules.states)), resting_part(rules)),
    )
    cov, results = pairs @ rules.shock_cov @ pairs.T, (floats(*y.shape), floats(*y.shape, y.shape[1]))
    settled = _SETTLED * stop_gradient(xp.sqrt(xp.diagonal(cov)))
    given = initial[None], y, xp.argmax(pairs, axis=1), settled, np.array(_NEWTON_STEPS)
    shocks, slopes = in_engine("pruned_inversion", _plain_inversion, results, rules, *given)
    return Inverted(log_densities_of_shocks(shocks, cov, slopes, ~xp.isnan(y)), initial, shocks @ pairs)


def _plain_inversion(
    rules: Perturbation, starts: Array, y: Array, partners: Array, settled: Array, most_steps: Array
) -> tuple[Array, Array]:
    """The partner shocks, and the series' slopes in them."""
    m, pairs, observed = y.shape[1], xp.eye(len(rules.shock_cov))[partners], ~xp.isnan(y)
    series, settled = replace(rules, states=()).on_rows(np.arange(m)), stop_gradient(settled)

    def advance(states: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        target, seen = row
        polynomial = _in_shocks(series, states, pairs)

        def newton(polynomial: list[Array], target: Array, shocks: Array) -> Array:
            value, slopes = _evaluated(polynomial, shocks)
            undo = inverse(xp.where(seen[:, None] & seen, slopes, np.eye(m)))
            return shocks + xp.sum(undo * xp.where(seen, target - value, 0.0), axis=1)

        def search(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            shocks = newton(*stop_gradient((polynomial, target)), state[0])
            return shocks, xp.max(xp.abs(shocks - state[0]) / settled), state[2] + 1

        start = xp.zeros(m), xp.array(xp.inf), xp.array(0)
        root, change, _ = while_loop(lambda s: (s[1] > 1) & (s[2] < most_steps), search, start)
        # One more step, from the root, has the root's derivative.
        shocks = newton(polynomial, target, xp.where(change <= 1, root, xp.nan))
        return advanced(rules, states, shocks @ pairs)[0], (shocks, _evaluated(polynomial, shocks)[1])

    return scan(advance, starts[0], (xp.where(observed, y, 0.0), observed))[1]


def _in_shocks(rules: Perturbation, states: Array, pairs: Array) -> list[Array]:
    """The rows as a polynomial in the paired shocks: its coefficients by degree."""
    k, first = states.shape[1], states[0]
    terms = [parts_of(rules, states, xp.zeros(pairs.shape[1])).sum(axis=0), rules.linear[:, k:]]
    if rules.quadratic is not None:
        terms[1] = terms[1] + 2 * xp.sum(
            rules.quadratic[:, k:, :k] * states[: len(states) - 1].sum(axis=0), axis=2
        )
        terms.append(rules.quadratic[:, k:, k:])
    if rules.cubic is not None and rules.risk_slope is not None:
        once = rules.cubic[:, k:, :, :k] @ first
        terms[1] = terms[1] + (rules.risk_slope[:, k:] + 3 * once[:, :, :k] @ first)
        terms[2] = terms[2] + 3 * once[:, :, k:]
        terms.append(rules.cubic[:, k:, k:, k:])
    for degree, term in enumerate(terms):
        for _ in range(degree):
            term = xp.sum(xp.moveaxis(term, 1, -1)[..., None, :] * pairs, axis=-1)
        terms[degree] = term
    return terms


def _evaluated(polynomial: list[Array], shocks: Array) -> tuple[Array, Array]:
    """With its Jacobian."""
    value, slopes = polynomial[0], xp.zeros_like(polynomial[1])
    for degree, term in enumerate(polynomial[1:], 1):
        for _ in range(degree - 1):
            term = xp.sum(term * shocks, axis=-1)
        value, slopes = value + xp.sum(term * shocks, axis=-1), slopes + degree * term
    return value, slopes


class Cloud(NamedTuple):
    """A particle filter's course, with the lineages of some of its last particles."""

    log_densities: Array
    initial: Array  # (lineage, order, state)
    shocks: Array  # (lineage, time, shock)
    states: Array  # (1 + time, particle, order * state): some that are equally likely, before each period


def particle_filter(
    key: Array,
    rules: Perturbation,
    error_cov: Array,
    y: Array,
    count: int,
    lineages: int = 0,
    start_root: Array | None = None,
    shown: int = 0,
) -> Cloud:
    """Its likelihood is unbiased. Shocks are proposed given the period's data, as if they acted linearly."""
    root, (start_key, *keys) = square_root(rules.shock_cov), random.split(key, 3)
    starts, offsets = drawn_states(start_key, rules, count, start_root), random.uniform(keys[0], (len(y),))
    chosen = evenly_among(count, lineages), evenly_among(count, shown)
    given = starts, root, error_cov, y, random.words(random.split(keys[1], len(y))), offsets, *chosen
    results = [floats(len(y)), floats(lineages, *starts.shape[1:]), floats(lineages, len(y), len(root))]
    results.append(floats(1 + len(y), shown, rules.order * len(rules.states)))
    densities, *others = in_engine("particle_filter", _plain_particles, results, rules, *given)
    return Cloud(_if_started(rules, y, densities), *others)


def _plain_particles(
    rules: Perturbation,
    starts: Array,
    root: Array,
    error_cov: Array,
    y: Array,
    keys: Array,
    offsets: Array,
    traced: Array,
    shown: Array,
) -> Cloud:
    (m, k), observed, count = (y.shape[1], len(rules.states)), ~xp.isnan(y), len(starts)
    impact, q = rules.linear[:m, k:] @ root, len(root)
    step = vmap(lambda states, shocks: advanced(rules, states, shocks))

    def advance(states: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        target, seen, key, offset = row
        whiten, variances = whitening(xp.where(seen[:, None] & seen, error_cov, np.eye(m)))
        whiten = whiten * seen
        white = whiten @ impact
        spread, precisions = whitening(xp.eye(q) + white.T @ white)
        gaps = (target - step(states, xp.zeros((count, q)))[1]) @ whiten.T
        normals = random.normal(key, (count, q))
        standard = (gaps @ (white @ spread.T) + normals) @ spread
        states, series = step(states, shocks := standard @ root.T)
        weights = log_density((target - series) @ whiten.T, variances, seen)
        weights = weights + (xp.sum(normals**2 - standard**2, axis=1) - xp.sum(xp.log(precisions))) / 2
        total = logsumexp(weights := xp.where(xp.isnan(weights), -xp.inf, weights))
        ancestors = systematic(xp.exp(weights - total), offset)
        genealogy = (shocks, ancestors) if len(traced) else ()
        return states[ancestors], (total - np.log(count), states[ancestors[shown]], *genealogy)

    def earlier(members: Array, row: list[Array]) -> tuple[Array, Array]:
        shocks, ancestors = row
        return ancestors[members], shocks[ancestors[members]]

    rows = xp.where(observed, y, 0.0), observed, random.from_words(keys), offsets
    densities, later, *history = scan(advance, starts, rows)[1]
    states = xp.concatenate([starts[shown][None], later]).reshape(1 + len(y), len(shown), rules.order * k)
    if not history:
        return Cloud(densities, starts[:0], xp.zeros((0, len(y), q)), states)
    first, shocks = scan(earlier, traced, history, reverse=True)
    return Cloud(densities, starts[first], shocks.swapaxes(0, 1), states)


def has_start(rules: Perturbation, observed: Array) -> Array:
    """Whether the series that are ever `observed` (time, series) have a stationary distribution."""
    return xp.all(stationary_part(stop_gradient(rules))[1][: observed.shape[1]] | ~observed.any(axis=0))


def _if_started(rules: Perturbation, y: Array, densities: Array) -> Array:
    return xp.where(has_start(rules, ~xp.isnan(y)), densities, xp.nan)


def approximate_log_densities(rules: Perturbation, error_cov: Array, y: Array) -> Array:
    """By the extended Kalman filter, with the variance's effect on the means. It is smooth."""
    given = *_extended_start(rules), error_cov, y
    (densities,) = in_engine("extended_kalman", _plain_extended, [floats(len(y))], rules, *given)
    return _if_started(rules, y, densities)


def approximate_states(rules: Perturbation, error_cov: Array, y: Array) -> tuple[Array, Array, Array]:
    """The same log densities; and the states' means and covariances before each row, and after the last."""
    mean, cov = _extended_start(rules)
    densities, means, covs = _extended_steps(rules, mean, cov, error_cov, y)
    means, covs = xp.concatenate([mean.reshape(1, -1), means]), xp.concatenate([cov[None], covs])
    return _if_started(rules, y, densities), means, covs


def _extended_start(rules: Perturbation) -> tuple[Array, Array]:
    return mean_states(rules)[None], xp.pad(state_cov(rules), (0, len(rules.states) * (rules.order - 1)))


def _plain_extended(rules: Perturbation, *given: Array) -> tuple[Array]:
    return _extended_steps(rules, *given)[:1]


def _extended_steps(
    rules: Perturbation, starts: Array, cov: Array, error_cov: Array, y: Array
) -> tuple[Array, Array, Array]:
    (m, k), observed, q, size = (y.shape[1], len(rules.states)), ~xp.isnan(y), len(rules.shock_cov), len(cov)

    def moved(causes: Array, risk: Array) -> Array:
        parts = parts_of(rules, causes[:size].reshape(rules.order, k), causes[size:]) + risk
        return xp.concatenate([parts[:, :m].sum(axis=0), parts[:, m:].ravel()])

    def advance(
        known: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        (mean, cov), (target, seen), risk = known, row, xp.zeros((rules.order, m + k))
        if rules.quadratic is not None:
            risk = at(risk)[1].set(xp.tensordot(rules.quadratic, block_diag(cov[:k, :k], rules.shock_cov), 2))
        causes = xp.pad(mean, (0, q))
        slopes = jacfwd(moved)(causes, risk)
        joint_cov = slopes @ block_diag(cov, rules.shock_cov) @ slopes.T + xp.pad(error_cov, (0, size))
        step = kalman_update(joint_cov, (moved(causes, risk) - xp.pad(target, (0, size)))[:, None], seen)
        known = step.means[:, 0], step.cov
        return known, (log_density(step.errors[:, 0], step.variances, seen), *known)

    return scan(advance, (starts.ravel(), cov), (xp.where(observed, y, 0.0), observed))[1]
