"""A particle filter over shocks' random scales, with a Kalman filter in each particle (Chen and Liu 2000).

Every scale is a function of standard normal numbers. An outlier calls for a scale that hardly any particle
would draw, so most of them draw round the number that best explains the period's data, and are reweighted.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, fori_loop, logsumexp, random, scan, special, tree, vmap, xp
from jaxdsge.engine.dense import whitening
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.kalman import kalman_step, log_density
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.resampling import evenly_among, systematic, without_derivative
from jaxdsge.jax_tools import EitherArray

_NODES = np.linspace(-10, 10, 321)  # the normal numbers at which tail scales are tabulated
_SHIFTS = np.linspace(0, 20, 101)
_UNSHIFTED = 0.25  # the share of draws that ignore the data, which bounds every weight
_LARGEST_SHAPE = 1e8
_NEWTON_STEPS = 12
_KEPT_NUMBERS = 2**23  # for the covariances at all origins together


class ScaleLaws(NamedTuple):
    """The paths of scales are the tails and then the volatilities."""

    tails: Array  # (tail, node): the log of its scale
    persistence: Array
    size: Array
    loadings: EitherArray  # (path, shock): 1 where a path scales a shock
    presample: Array | int  # in so many periods no shock is scaled

    @classmethod
    def of(
        cls, dof: Array, persistence: Array, size: Array, loadings: np.ndarray, presample: int
    ) -> "ScaleLaws":
        dof, persistence, size = without_derivative((dof, persistence, size))
        return cls(_tail_quantiles(dof[:, None] / 2), persistence, size, loadings, presample)

    def logs(self, volatilities: Array, normals: EitherArray) -> Array:
        """(..., path), after these log `volatilities`."""
        count = len(self.tails)
        position = (normals[..., :count] - _NODES[0]) / (_NODES[1] - _NODES[0])
        below = xp.clip(xp.floor(position), 0, len(_NODES) - 2).astype(int)
        low, high = (at(self.tails)[np.arange(count), node].get() for node in (below, below + 1))
        news = self.size * xp.sqrt(1 - self.persistence**2) * normals[..., count:]
        parts = [low + (position - below) * (high - low), self.persistence * volatilities + news]
        return xp.concatenate(parts, axis=-1)

    def of_shocks(self, logs: Array, period: Array, shocks: int) -> Array:
        """(..., shock): the scales themselves."""
        loadings = xp.pad(self.loadings, ((0, 0), (0, shocks - self.loadings.shape[1])))
        return xp.exp(logs @ loadings * (period >= self.presample))

    def ahead(self, key: Array, volatilities: Array, periods: Array, shocks: int) -> Array:
        """(member, period, shock): a draw of the scales after each member's `volatilities`."""

        def advance(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            logs = self.logs(last, row[1])
            return logs[:, len(self.tails) :], self.of_shocks(logs, row[0], shocks)

        normals = random.normal(key, (len(periods), len(volatilities), len(self.loadings)))
        return scan(advance, volatilities, (periods, normals))[1].swapaxes(0, 1)


def _tail_quantiles(half: Array) -> Array:
    """A scale is sqrt(half / g) for a gamma g of shape `half`. Its log tail areas are concave in log g."""
    if not len(half):
        return xp.zeros((0, len(_NODES)))
    # Beyond this the steps lose their digits, and the log of a scale is normal with a variance of 1 / 4 half.
    half, shrinkage = xp.minimum(half, _LARGEST_SHAPE), xp.sqrt(xp.minimum(_LARGEST_SHAPE / half, 1.0))
    wanted, is_small = special.log_ndtr(-abs(_NODES)), _NODES > 0

    def newton(_: Array, log: Array) -> Array:
        g = xp.exp(log)
        area = xp.log(xp.where(is_small, special.gammainc(half, g), special.gammaincc(half, g)))
        slope = xp.exp(half * log - g - special.gammaln(half) - area) * np.where(is_small, 1, -1)
        return log - (area - wanted) / slope

    # These lie beyond the roots, from where the steps cannot overshoot.
    spread = xp.sqrt(-2 * wanted / half)
    start = xp.log(half) + xp.where(is_small, -spread + wanted / half, xp.log1p(spread - wanted / half))
    return shrinkage * (xp.log(half) - fori_loop(0, _NEWTON_STEPS, newton, start)) / 2


class Particles(NamedTuple):
    """Equally likely laws of the states. If there are fewer `covs`, each serves the particles next to it."""

    means: Array
    covs: Array
    volatilities: Array  # their logs


_Cloud = tuple[Particles, Array]  # with the positions of those that survive, which spares a copy


class Restart(NamedTuple):
    """The states before the first period in which they have a distribution."""

    period: Array
    mean: Array
    cov: Array


def filter_scales(
    key: Array,
    system: LinearSystem,
    phase: Indices,
    y: Array,
    laws: ScaleLaws,
    count: int,
    origins: Indices,
    first: int,
    restart: Restart | None,
) -> tuple[Array, Particles]:
    """Each period's log density, and the particles before each of the `origins`, none before `first`."""
    (system, y), n, q = without_derivative((system, y)), system.sizes[1], system.shock_cov.shape[1]
    tails, paths = len(laws.tails), len(laws.loadings)
    kept = evenly_among(count, min(count, max(_KEPT_NUMBERS // max(len(origins) * n * n, 1), 1)))
    steps = Routine("scaled_steps", _plain_steps, [floats(count, n), floats(count, n, n), floats(count)])
    tables, periods = (system.matrix, system.shock_cov, system.error_cov), np.arange(len(y))
    y = y - system.trend(phase[: len(y)])
    if restart is not None:
        y = xp.where(periods[:, None] < restart.period, xp.nan, y)

    def restarted(particles: Particles, period: Array) -> Particles:
        if restart is None:
            return particles
        is_now, (means, covs, volatilities) = period == restart.period, particles
        return Particles(
            xp.where(is_now, restart.mean, means), xp.where(is_now, restart.cov, covs), volatilities
        )

    def advance(state: _Cloud, row: tuple[Array, ...]) -> tuple[_Cloud, Array]:
        (particles, ancestors), (period, index, outcome, words, offset) = state, row
        own = in_phase(tables, index)
        means, volatilities = (at(x)[ancestors].get() for x in (particles.means, particles.volatilities))
        typical = Particles(means.mean(axis=0), at(particles.covs)[ancestors[0]].get(), volatilities.mean(0))
        shifts = _best_normals(*own, outcome, typical, laws) * (period >= laws.presample)
        normals, choices = random.normal(random.from_words(words), (2, count, paths))
        normals = normals + shifts * (choices > special.ndtri(_UNSHIFTED))
        ratios = xp.logaddexp(np.log(_UNSHIFTED), np.log1p(-_UNSHIFTED) + shifts * (normals - shifts / 2))
        logs = laws.logs(volatilities, normals)
        scales = laws.of_shocks(logs, period, q)
        means, covs, densities = steps(*own, outcome, scales, ancestors, particles.means, particles.covs)
        weights = xp.where(xp.isnan(densities), -xp.inf, densities - ratios.sum(axis=1))
        total = logsumexp(weights)
        ancestors = systematic(xp.exp(weights - total), offset).astype(np.int32)
        particles = restarted(Particles(means, covs, logs[:, tails:]), period + 1)
        return (particles, ancestors), total - np.log(count)

    def shown(particles: Particles, ancestors: Array) -> Particles:
        means, covs, volatilities = map(at, particles)
        return Particles(means[ancestors].get(), covs[ancestors[kept]].get(), volatilities[ancestors].get())

    def advance_and_show(state: _Cloud, row: tuple[Array, ...]) -> tuple[_Cloud, tuple[Array, Particles]]:
        later, density = advance(state, row)
        return later, (density, shown(*state))

    keys = random.split(key, 3)
    start = Particles(
        xp.broadcast_to(system.start.mean, (count, n)),
        xp.broadcast_to(system.start.cov, (count, n, n)),
        laws.size * random.normal(keys[0], (count, paths - tails)),
    )
    words = random.words(random.split(keys[1], len(y)))
    rows = periods, xp.asarray(phase[: len(y)]), y, words, random.uniform(keys[2], (len(y),))
    state = restarted(start, xp.array(0)), xp.arange(count, dtype=np.int32)
    state, early = scan(advance, state, tree.map(lambda x: x[:first], rows))
    state, (late, before) = scan(advance_and_show, state, tree.map(lambda x: x[first:], rows))
    found = tree.map(lambda x, last: xp.concatenate([x, last[None]])[origins - first], before, shown(*state))
    return xp.concatenate([early, late]), found


def _plain_steps(
    matrix: Array, shock_cov: Array, error_cov: Array, y: Array, scales: Array, ancestors: Array, *laws: Array
) -> tuple[Array, ...]:
    n, observed = len(matrix) - len(y), ~xp.isnan(y)
    offset = matrix[:, 0] - xp.pad(xp.where(observed, y, 0.0), (0, n))

    def one(scales: Array, mean: Array, cov: Array) -> tuple[Array, ...]:
        impact = matrix[:, 1 + n :] * scales
        noise_cov = impact @ shock_cov @ impact.T + xp.pad(error_cov, (0, n))
        step = kalman_step(matrix[:, 1 : 1 + n], noise_cov, offset, observed, cov, mean[:, None])
        return step.means[:, 0], step.cov, log_density(step.errors[:, 0], step.variances, observed)

    return vmap(one)(scales, *(x[ancestors] for x in laws))


def _best_normals(
    matrix: Array, shock_cov: Array, error_cov: Array, y: Array, typical: Particles, laws: ScaleLaws
) -> Array:
    """(path,): the likeliest normal number for each given `y`, and at least 0, if all the others are 0."""
    (m, n), observed, tails = (len(y), len(typical.means)), ~xp.isnan(y), len(laws.tails)
    loadings = xp.pad(laws.loadings, ((0, 0), (0, len(shock_cov) - laws.loadings.shape[1])))
    volatilities = xp.broadcast_to(typical.volatilities, (len(_SHIFTS), len(typical.volatilities)))
    logs = laws.logs(volatilities, np.outer(_SHIFTS, np.ones(len(loadings))))
    on_states, impact = matrix[:m, 1 : 1 + n], matrix[:m, 1 + n :] * xp.exp(logs[0] @ loadings)
    cov = on_states @ typical.covs @ on_states.T + impact @ shock_cov @ impact.T + error_cov
    whiten = whitening(xp.where(observed[:, None] & observed, cov, np.eye(m)))[0] * observed
    effects = whiten @ (impact * xp.sqrt(xp.diagonal(shock_cov))) @ loadings.T
    scores = (whiten @ xp.where(observed, y - matrix[:m, 0] - on_states @ typical.means, 0.0)) @ effects
    # More variance in one shock changes the forecast's covariance by a matrix of rank one.
    more = xp.expm1(2 * (logs - logs[0]))
    growth = 1 + more * xp.sum(effects**2, axis=0)
    best = xp.argmax(more * scores**2 / growth - xp.log(growth) - _SHIFTS[:, None] ** 2, axis=0)
    # A shock that has both takes an outlier in its tail.
    has_tail = loadings @ loadings[:tails].sum(axis=0) > 0
    return best * _SHIFTS[1] * ((np.arange(len(loadings)) < tails) | ~has_tail)
