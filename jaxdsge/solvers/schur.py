"""Two ways to the generalised Schur form with the stable roots first.

A root is a solution of det(g1 - root * g0) = 0. Only the 2x2 block form is needed: orthogonal `left` and
`right` such that left' g right has a zero block below its first `n_stable` columns, for both matrices.
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxdsge.arrays import Array, at, on_numpy, while_loop, xp
from jaxdsge.jax_tools import select
from jaxdsge.lazy_jax import jax

MAX_SQUARINGS = 60
# Rounding spreads a k-fold root over a circle of radius eps^(1/k), but leaves the polynomial that has these
# roots as it was, to about this much.
ROUNDING = 1e-12
WIDEST_SPREAD = 2e-3
# The dividing circle is widened by these shares until it is clear of such a spread. Its projector is huge
# while it cuts one, and inaccurate while it passes close by.
MARGINS = (0.0, 1e-5, 1e-4, 1e-3, 1e-2)
MAX_PROJECTOR = 1e6
ACCURATE, CONVERGED = 1e-11, 1e-7  # the size of the block that should be zero


class BlockSchur(NamedTuple):
    left: Array
    right: Array
    n_stable: Array
    converged: Array


def joined_roots(roots: np.ndarray, modulus: float) -> np.ndarray:
    """`roots`, with each repeated one near this `modulus` put together again."""
    joined = np.array(roots, complex)
    near = np.flatnonzero(np.abs(np.abs(roots) / modulus - 1) < WIDEST_SPREAD)
    for i in near:
        distances = np.abs(roots[near] - roots[i]) / modulus
        neighbours = roots[near[np.argsort(distances)]]
        for count in range(np.sum(distances < 2 * WIDEST_SPREAD), 1, -1):
            centre = neighbours[:count].mean()
            if np.max(np.abs(np.poly((neighbours[:count] - centre) / modulus)[1:])) < ROUNDING * count:
                joined[i] = centre
                break
    return joined


def schur_by_lapack(g0: Array, g1: Array, div: float) -> BlockSchur:
    """LAPACK's ordered QZ; from JAX, through a host callback."""

    def on_host(g0: Array, g1: Array) -> tuple[np.ndarray | np.generic, ...]:
        counts = []

        def is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                roots = alpha / beta
            stable = (np.abs(roots) <= div) | (np.abs(joined_roots(roots, div)) <= div)
            counts.append(stable.sum())
            return stable

        try:
            *_, left, right = scipy.linalg.ordqz(np.asarray(g1), np.asarray(g0), sort=is_stable)
        except (ValueError, np.linalg.LinAlgError):
            return np.eye(len(g0)), np.eye(len(g0)), np.int32(0), np.False_
        return left, right, np.int32(counts[0]), np.True_

    if on_numpy():
        return BlockSchur(*on_host(g0, g1))  # type: ignore[arg-type]
    square = jax.ShapeDtypeStruct(g0.shape, g0.dtype)
    shapes = square, square, jax.ShapeDtypeStruct((), xp.int32), jax.ShapeDtypeStruct((), bool)
    return BlockSchur(*jax.pure_callback(on_host, shapes, g0, g1, vmap_method="sequential"))


class _Division(NamedTuple):
    schur: BlockSchur
    error: Array  # the size of the block that should be zero
    counted: Array  # whether rounding can have had no say in the number of stable roots


def schur_on_device(g0: Array, g1: Array, div: float) -> BlockSchur:
    """The narrowest circle that cuts no repeated root counts the stable ones; wider ones may add accuracy."""

    def widen(state: tuple[_Division, Array]) -> tuple[_Division, Array]:
        best, turn = state
        margin = at(xp.array(MARGINS))[turn].get()
        new = _divide_spectrum(g0, g1, div * (1 + margin))
        first_count = ~best.counted & new.counted & (margin < WIDEST_SPREAD)
        more_accurate = (new.schur.n_stable == best.schur.n_stable) & (new.error < best.error)
        return select((turn == 0) | first_count | more_accurate, new, best), turn + 1

    def unsettled(state: tuple[_Division, Array]) -> Array:
        best, turn = state
        return ~(best.counted & (best.error < ACCURATE)) & (turn < len(MARGINS))

    no = xp.array(False)
    nothing = _Division(BlockSchur(g0, g0, xp.zeros((), xp.int32), no), xp.zeros(()), no)
    return while_loop(unsettled, widen, (nothing, xp.array(0)))[0].schur


class _Squaring(NamedTuple):
    a: Array
    b: Array
    triangle: Array  # the last factorisation's, in absolute value
    change: Array  # in it
    steps: Array


def _divide_spectrum(g0: Array, g1: Array, radius: Array) -> _Division:
    """The form for a circle of this `radius`.

    Inverse-free spectral division (Bai, Demmel and Gu 1997): each QR factorisation squares every root.
    """
    n = len(g0)

    def square_roots(last: _Squaring) -> _Squaring:
        q, r = xp.linalg.qr(xp.concatenate([last.b, -last.a]), mode="complete")
        triangle = xp.abs(r[:n])
        change = xp.max(xp.abs(triangle - last.triangle)) / xp.max(triangle)
        return _Squaring(q[:n, n:].T @ last.a, q[n:, n:].T @ last.b, triangle, change, last.steps + 1)

    start = _Squaring(g1 / radius, g0, xp.zeros_like(g0), xp.array(xp.inf), xp.array(0))
    a, b, *_ = while_loop(lambda s: (s.change > 1e-13) & (s.steps < MAX_SQUARINGS), square_roots, start)
    # This projects on the unstable subspace, so its singular values are 0 or at least 1.
    projector = xp.linalg.solve(a + b, a)
    finite = xp.all(xp.isfinite(projector))
    _, singular_values, vt = xp.linalg.svd(xp.where(finite, projector, 0.0))
    right = vt[::-1].T
    n_stable = xp.sum(singular_values < 0.5, dtype=xp.int32)
    stable = xp.arange(n) < n_stable
    images = xp.concatenate([g0 @ right * stable, g1 @ right * stable], axis=1)
    left, sizes, _ = xp.linalg.svd(images, full_matrices=False)
    error = xp.where(finite, xp.max(xp.where(stable, 0.0, sizes)), xp.inf)
    counted = finite & (singular_values[0] < MAX_PROJECTOR)
    return _Division(BlockSchur(left, right, n_stable, error < CONVERGED), error, counted)
