"""Means and autocovariances of a pruned solution, in closed form, for normal shocks.

Each row is a sum of Hermite polynomials in past shocks, of degrees 1 to 3, and those of different degrees are
uncorrelated. Below, :zz: is a product less its mean, :zzz: one less its linear projection too, s is the
states' second-order part less its mean, and u is the part of degree 3 in their third-order part. Covariances
with these few products follow recursions of their own, so no Kronecker product of the states is needed.
What is known of the states is uncorrelated with today's shocks, so many of them cover only z's states.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxdsge.arrays import Array, at, block_diag, scan, xp
from jaxdsge.filters.pruned import stable_cov, stable_rest, stationary_part
from jaxdsge.solvers import solve_lyapunov, solve_stein
from jaxdsge.solvers.perturbation import Perturbation, on_each_axis, solve_sylvester, symmetric

Carried = TypeVar("Carried")


def pruned_moments(rules: Perturbation, lags: int, whole: bool = True) -> tuple[Array, Array, Array]:
    """Of each row before the states: its mean, cov(y, y(-h)) for h = 0..lags, and whether they exist.

    Unless `whole`, the covariances at order 2 leave out what is of fourth order in the size of the shocks.
    """
    rules, exists = stationary_part(rules)
    k, m = len(rules.states), len(rules.linear) - len(rules.states)
    if rules.quadratic is None or rules.constant is None:
        return xp.zeros(m), _of_degree_one(rules.linear, k, rules.shock_cov, lags)[0], exists[:m]
    z_cov = block_diag(stable_cov(rules), rules.shock_cov)
    rest = stable_rest(rules, z_cov)
    mean = rules.constant + xp.tensordot(rules.quadratic, z_cov, 2) + rules.linear[:, :k] @ rest
    if rules.order == 2:
        covs = _of_degree_one(rules.linear, k, rules.shock_cov, lags)[0]
        covs = covs + _Chaos(rules, z_cov).of_degree_two(lags) if whole else covs
    else:
        chaos = _Chaos(rules, z_cov)
        covs, shadows = chaos.linear_system(rest, lags)
        covs = covs + chaos.of_degree_two(lags) + chaos.of_degree_three(shadows, lags)
    return mean[:m], covs, exists[:m]


def _lagged(
    first: Array, carried: Carried, onward: Callable[[Carried], tuple[Carried, Array]], lags: int
) -> Array:
    return xp.concatenate([first[None], scan(lambda c, _: onward(c), carried, length=lags)[1]])


def _of_degree_one(matrix: Array, k: int, shock_cov: Array, lags: int) -> tuple[Array, Array]:
    """For rows, and then k states, on [states(-1); shocks]. With the states' covariance."""
    m, (loading, impact) = len(matrix) - k, xp.split(matrix, [k], axis=1)
    cov = solve_lyapunov(loading[m:], impact[m:] @ shock_cov @ impact[m:].T)[0]
    joint = loading @ cov @ loading[:m].T + impact @ shock_cov @ impact[:m].T
    return _lagged(joint[:m], joint[m:], lambda c: (loading[m:] @ c, loading[:m] @ c), lags), cov


class _Chaos:
    def __init__(self, rules: Perturbation, z_cov: Array) -> None:
        assert rules.quadratic is not None
        self.rules, self.quadratic, self.z_cov = rules, rules.quadratic, z_cov
        self.m, self.k = m, k = len(rules.linear) - len(rules.states), len(rules.states)
        self.on_states, self.states = rules.linear[:, :k], rules.linear[m:]
        self.transition = self.states[:, :k]
        # The covariances of each row's own term with :zz:, of s with :zz:, and of s with itself.
        self.own_zz = 2 * on_each_axis(self.quadratic, z_cov, z_cov)
        self.s_zz = self._stationary(self._next(self.own_zz[m:]))
        cross = self.transition @ _inner(self.s_zz, self.quadratic[m:])
        own = _inner(self.own_zz[m:], self.quadratic[m:])
        self.s_s = solve_lyapunov(self.transition, own + cross + cross.T)[0]

    def _stationary(self, forcing: Array) -> Array:
        return solve_sylvester(self.transition, self.transition.T, forcing)

    def _next(self, covs: Array) -> Array:
        """From covariances with products of z, or of its states, those with products of the next states."""
        return on_each_axis(covs, *(self.states[:, :size].T for size in covs.shape[1:]))

    def of_degree_two(self, lags: int) -> Array:
        m = self.m

        def onward(covs: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            with_zz, with_s = covs
            with_rows = with_s @ self.on_states.T + _inner(with_zz, self.quadratic)
            return (self._next(with_zz), with_rows[:, m:]), with_rows[:, :m].T

        with_zz = _plus(self.own_zz[:m], xp.tensordot(self.on_states[:m], self.s_zz, 1))
        with_s = self.on_states[:m] @ self.s_s + _inner(self.s_zz, self.quadratic[:m]).T
        carried, first = onward((with_zz, with_s))
        return _lagged(first, carried, onward, lags)

    def linear_system(self, rest: Array, lags: int) -> tuple[Array, Array]:
        """The autocovariances of degree 1, and the covariance (s, state, s, state) of the shadows.

        The shadow of s times a state is that product's linear projection on the shocks.
        """
        rules, (m, k), q = self.rules, (self.m, self.k), len(self.rules.shock_cov)
        assert rules.cubic is not None and rules.risk_slope is not None
        third = (
            rules.risk_slope
            + 3 * xp.tensordot(rules.cubic, self.z_cov, 2)
            + 2 * self.quadratic[:, :, :k] @ rest
        )
        on_shadows = 2 * self.quadratic[:, :k, :k].reshape(m + k, k * k)
        shadows = 2 * (self.states @ self.z_cov @ self.quadratic[m:]).reshape(k * k, k + q)

        def row(
            on_z: Array, on_shadows: Array | np.ndarray, on_third: Array | np.ndarray
        ) -> list[Array | np.ndarray]:
            return [on_z[:, :k], on_shadows, on_third, on_z[:, k:]]

        blocks = [
            row((rules.linear + third)[:m], on_shadows[:m], self.on_states[:m]),
            row(self.states, np.zeros((k, k * k)), np.zeros((k, k))),
            row(shadows, xp.kron(self.transition, self.transition), np.zeros((k * k, k))),
            row(third[m:], on_shadows[m:], self.transition),
        ]
        covs, cov = _of_degree_one(xp.block(blocks), k * (k + 2), rules.shock_cov, lags)  # type: ignore[arg-type]
        return covs, cov[k : k * (k + 1), k : k * (k + 1)].reshape(k, k, k, k)

    def of_degree_three(self, shadows: Array, lags: int) -> Array:
        (m, k), z_cov, transition = (self.m, self.k), self.z_cov, self.transition
        cubic, mixed = self.rules.cubic, 2 * self.quadratic[:, :k]  # each row's weights on :zzz: and on :sz:
        assert cubic is not None

        def weighted(with_zzz: Array, with_sz: Array) -> Array:
            return _inner(with_zzz, cubic) + _inner(with_sz, mixed)

        def next_sz(with_zzz: Array, with_sz: Array) -> Array:
            size = with_zzz.shape[1]
            squares = self.quadratic[m:, :size, :size].reshape(k, size**2)
            moved = squares @ with_zzz.reshape(len(with_zzz), size**2, size) + transition @ with_sz
            return moved @ self.states[:, :size].T

        # The covariances of each row's own terms with :zzz: and with :sz:.
        spread, s_zz = mixed @ z_cov, xp.pad(self.s_zz, ((0, 0), *[(0, len(z_cov) - k)] * 2))
        own_zzz = 6 * on_each_axis(cubic, z_cov, z_cov, z_cov) + 3 * symmetric(
            xp.tensordot(spread, s_zz, (1, 0))
        )
        own_sz = 3 * xp.tensordot(cubic, s_zz, ((2, 3), (1, 2))).mT @ z_cov + self.s_s.T @ spread
        own_sz = _plus(own_sz, xp.tensordot(mixed[:, :, :k], shadows, ((1, 2), (0, 3))).mT)

        u_zzz = self._stationary(self._next(own_zzz[m:]))
        states_zzz = _plus(own_zzz[m:], xp.tensordot(transition, u_zzz, 1))
        u_sz = self._stationary(next_sz(states_zzz, own_sz[m:]))
        cross = weighted(u_zzz, u_sz)
        moved = transition @ cross[:, m:]
        own = _inner(own_zzz[m:], cubic[m:]) + _inner(own_sz[m:], mixed[m:])
        u_u = solve_stein(transition, transition.T, own + moved + moved.T)

        def onward(covs: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array, Array], Array]:
            with_zzz, with_sz, with_u = covs
            with_rows = with_u @ self.on_states.T + weighted(with_zzz, with_sz)
            return (self._next(with_zzz), next_sz(with_zzz, with_sz), with_rows[:, m:]), with_rows[:, :m].T

        on_u = self.on_states[:m]
        with_zzz = _plus(own_zzz[:m], xp.tensordot(on_u, u_zzz, 1))
        with_sz = _plus(own_sz[:m], xp.tensordot(on_u, u_sz, 1))
        carried, first = onward((with_zzz, with_sz, on_u @ u_u + cross[:, :m].T))
        return _lagged(first, carried, onward, lags)


def _corner(covs: Array) -> tuple[slice, ...]:
    """The entries of a tensor over z that these cover."""
    return slice(None), *(slice(size) for size in covs.shape[1:])


def _plus(whole: Array, covs: Array) -> Array:
    return at(whole)[_corner(covs)].add(covs)


def _inner(covs: Array, weights: Array) -> Array:
    """(row of the covariances, row of the weights), summed over all further axes."""
    size = math.prod(covs.shape[1:])
    return covs.reshape(len(covs), size) @ weights[_corner(covs)].reshape(len(weights), size).T
