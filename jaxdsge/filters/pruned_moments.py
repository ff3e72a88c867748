"""Means and autocovariances of a pruned solution, in closed form, for normal shocks.

Each row is a sum of Hermite polynomials in past shocks, of degrees 1 to 3, and those of different degrees are
uncorrelated. Below, :zz: is a product less its mean, :zzz: one less its linear projection too, s is the
states' second-order part less its mean, and u is the part of degree 3 in their third-order part. Covariances
with these few products follow recursions of their own, so no Kronecker product of the states is needed.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxdsge.arrays import Array, block_diag, scan, xp
from jaxdsge.filters.pruned import resting_part, state_cov, stationary_part
from jaxdsge.solvers import solve_lyapunov, solve_stein
from jaxdsge.solvers.perturbation import Perturbation, on_each_axis, solve_sylvester, symmetric

Carried = TypeVar("Carried")


def pruned_moments(rules: Perturbation, lags: int, whole: bool = True) -> tuple[Array, Array, Array]:
    """Of each row before the states: its mean, cov(y, y(-h)) for h = 0..lags, and whether they exist.

    Unless `whole`, the covariances at order 2 leave out what is of fourth order in the size of the shocks.
    """
    rules, exists = stationary_part(rules)
    chaos = _Chaos(rules)
    mean, covs = xp.zeros(chaos.m), xp.zeros(())
    if rules.quadratic is not None and rules.constant is not None:
        mean = (
            rules.constant + xp.tensordot(rules.quadratic, chaos.z_cov, 2) + chaos.on_states @ chaos.rest
        )[: chaos.m]
        covs = chaos.of_degree_two(lags) if whole else covs
    if rules.cubic is None:
        return mean, covs + _of_degree_one(rules.linear, chaos.k, rules.shock_cov, lags)[0], exists[: chaos.m]
    linear, shadows = chaos.linear_system(lags)
    return mean, covs + linear + chaos.of_degree_three(shadows, lags), exists[: chaos.m]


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
    def __init__(self, rules: Perturbation) -> None:
        self.rules, self.k = rules, len(rules.states)
        self.m, k = len(rules.linear) - self.k, self.k
        self.z_cov = block_diag(state_cov(rules), rules.shock_cov)
        self.on_states, self.states = rules.linear[:, :k], rules.linear[self.m :]
        self.transition = self.states[:, :k]
        self.rest = resting_part(rules, self.z_cov)
        if (quadratic := rules.quadratic) is not None:
            self.quadratic, own = quadratic, 2 * on_each_axis(quadratic, self.z_cov, self.z_cov)
            # The covariances of s with :zz:, of each row with :zz:, and of s with itself.
            of_states = self._stationary(on_each_axis(own[self.m :], self.states.T, self.states.T))
            self.s_zz = self._on_z(of_states)
            self.rows_zz = own + xp.tensordot(self.on_states, self.s_zz, 1)
            cross = self.transition @ _inner(self.s_zz, quadratic[self.m :])
            self.s_s = solve_lyapunov(
                self.transition, _inner(own[self.m :], quadratic[self.m :]) + cross + cross.T
            )[0]

    def _stationary(self, forcing: Array) -> Array:
        return solve_sylvester(self.transition, self.transition.T, forcing)

    def _on_z(self, tensor: Array, first: int = 1) -> Array:
        """What is known of the states is uncorrelated with today's shocks."""
        return xp.pad(tensor, [(0, 0)] * first + [(0, len(self.z_cov) - self.k)] * (tensor.ndim - first))

    def of_degree_two(self, lags: int) -> Array:
        def onward(covs: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            with_zz, with_s = covs
            with_rows = with_s @ self.on_states.T + _inner(with_zz, self.quadratic)
            later = self._on_z(on_each_axis(with_zz, self.states.T, self.states.T)), with_rows[:, self.m :]
            return later, with_rows[:, : self.m].T

        with_s = self.on_states @ self.s_s + _inner(self.quadratic, self.s_zz)
        carried, first = onward((self.rows_zz[: self.m], with_s[: self.m]))
        return _lagged(first, carried, onward, lags)

    def linear_system(self, lags: int) -> tuple[Array, Array]:
        """The autocovariances of degree 1, and the covariance (s, state, s, state) of the shadows.

        The shadow of s times a state is that product's linear projection on the shocks.
        """
        rules, (m, k), q = self.rules, (self.m, self.k), len(self.rules.shock_cov)
        assert rules.cubic is not None and rules.risk_slope is not None
        third = (
            rules.risk_slope
            + 3 * xp.tensordot(rules.cubic, self.z_cov, 2)
            + 2 * self.quadratic[:, :, :k] @ self.rest
        )
        on_shadows = 2 * self.quadratic[:, :k, :k].reshape(m + k, k * k)
        shadows = 2 * xp.einsum("aiz,ij->ajz", self.quadratic[m:], self.z_cov @ self.states.T).reshape(
            k * k, k + q
        )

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
        (m, k), z_cov, states, transition = (self.m, self.k), self.z_cov, self.states, self.transition
        cubic, mixed = self.rules.cubic, 2 * self.quadratic[:, :k]  # each row's weights on :zzz: and on :sz:
        assert cubic is not None

        def weighted(with_zzz: Array, with_sz: Array) -> Array:
            return _inner(with_zzz, cubic) + _inner(with_sz, mixed)

        def next_products(with_zzz: Array, with_sz: Array) -> tuple[Array, Array]:
            """From covariances with today's products, those with tomorrow's, on the states alone."""
            moved = xp.einsum("rijl,aij->ral", with_zzz, self.quadratic[m:]) + xp.einsum(
                "rbl,ab->ral", with_sz, transition
            )
            return on_each_axis(with_zzz, *[states.T] * 3), moved @ states.T

        # The covariances of each row's own terms with :zzz: and with :sz:.
        own_zzz = 6 * on_each_axis(cubic, z_cov, z_cov, z_cov)
        own_zzz = own_zzz + 3 * symmetric(xp.einsum("rai,ajl->rijl", mixed @ z_cov, self.s_zz))
        own_sz = 3 * xp.einsum("rijl,bjl->rbi", cubic, self.s_zz) @ z_cov + xp.einsum(
            "rai,ab->rbi", mixed @ z_cov, self.s_s
        )
        own_sz = own_sz + self._on_z(xp.einsum("rai,ajbi->rbj", mixed[:, :, :k], shadows), 2)

        u_zzz = self._on_z(self._stationary(next_products(own_zzz[m:], own_sz[m:])[0]))
        states_zzz = own_zzz[m:] + xp.tensordot(transition, u_zzz, 1)
        u_sz = self._on_z(self._stationary(next_products(states_zzz, own_sz[m:])[1]), 2)
        cross = weighted(u_zzz, u_sz)
        moved = transition @ cross[:, m:]
        u_u = solve_stein(
            transition, transition.T, weighted(own_zzz[m:], own_sz[m:])[:, m:] + moved + moved.T
        )

        def onward(covs: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array, Array], Array]:
            with_rows, (with_zzz, with_sz) = (
                covs[2] @ self.on_states.T + weighted(*covs[:2]),
                next_products(*covs[:2]),
            )
            return (self._on_z(with_zzz), self._on_z(with_sz, 2), with_rows[:, m:]), with_rows[:, :m].T

        on_u = self.on_states[:m]
        today = own_zzz[:m] + xp.tensordot(on_u, u_zzz, 1), own_sz[:m] + xp.tensordot(on_u, u_sz, 1)
        carried, first = onward((*today, on_u @ u_u + cross[:, :m].T))
        return _lagged(first, carried, onward, lags)


def _inner(first: Array, second: Array) -> Array:
    """(row of the first, row of the second), summed over all further axes."""
    axes = list(range(1, first.ndim))
    return xp.tensordot(first, second, (axes, axes))
