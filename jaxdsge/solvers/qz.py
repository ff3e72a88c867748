"""gensys (Sims 2002): the stable solution of any linear rational-expectations system."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, ArrayLike, linear_solve, on_numpy, step, stop_gradient, xp
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.jax_tools import first_failure, require_float64, status_unless
from jaxdsge.lazy_jax import jax, lax
from jaxdsge.scaling import equilibrate
from jaxdsge.solvers.schur import schur_by_lapack, schur_on_device
from jaxdsge.solvers.stein import solve_stein
from jaxdsge.status import Status

DIV = 1 + 1e-6  # roots up to this modulus are stable, so a unit root solves
RANK_TOLERANCE = 1e-6
_SCHUR = {"device": schur_on_device, "lapack": schur_by_lapack}


class Solution(NamedTuple):
    """A first-order solution, `s = transition s(-1) + constant + impact e`.

    Unless `status` is OK the matrices are zero. `state_names` names the states of a model.

    Attributes:
        transition: (state, state).
        constant: (state,).
        impact: (state, shock), the effect of a shock of size 1, not of one standard deviation.
        status: a `Status`, as an integer.
    """

    transition: Array
    constant: Array
    impact: Array
    status: Array

    def times(self, units: Array, columns: np.ndarray | slice = slice(None)) -> "Solution":
        """Change the units of the states.

        Args:
            units: the factor on each state.
            columns: the states that the columns of `transition` stand for, if it holds only some.

        Returns:
            The `Solution` for `units * s`.
        """
        transition = units[:, None] / units[columns] * self.transition
        return Solution(transition, units * self.constant, units[:, None] * self.impact, self.status)


def gensys(
    g0: ArrayLike,
    g1: ArrayLike,
    c: ArrayLike,
    psi: ArrayLike,
    pi: ArrayLike,
    *,
    div: float = DIV,
    method: Literal["device", "lapack"] = "device",
) -> Solution:
    """Solve `g0 s = g1 s(-1) + c + psi e + pi eta` by the method of Sims (2002).

    Here `e` are shocks and `eta` are expectation errors. The units of the states and of the equations do not
    matter.

    Args:
        g0, g1: matrices (n, n).
        c: the constants, (n,).
        psi: the loadings on the shocks, (n, shock).
        pi: the loadings on the expectation errors, (n, error).
        div: a root is unstable if its modulus exceeds this, unless it is part of a repeated root that only
            rounding has spread so far.
        method: "device" for a QZ form that JAX computes from QR factorisations, on a GPU too; or "lapack" to
            call LAPACK's on the CPU.

    Returns:
        A `Solution`.

    Example:
        >>> solution = jd.gensys(g0=[[2.0]], g1=[[1.0]], c=[0.0], psi=[[1.0]], pi=np.zeros((1, 0)))
        >>> np.round(np.asarray(solution.transition), 6), int(solution.status)
        (array([[0.5]]), 0)
    """
    require_float64()
    if method not in _SCHUR:
        raise JaxdsgeError(unknown_name("method", method, _SCHUR))
    a, b, constant, shocks, errors = (xp.asarray(matrix, float) for matrix in (g0, g1, c, psi, pi))
    n = a.shape[0] if a.ndim else 0
    if (
        n == 0
        or {a.shape, b.shape} != {(n, n)}
        or constant.shape not in ((n,), (n, 1))
        or any(matrix.ndim != 2 or len(matrix) != n for matrix in (shocks, errors))
    ):
        raise JaxdsgeError(
            "gensys needs g0 and g1 (n, n), c (n,), psi (n, shocks) and pi (n, errors), but the shapes are "
            f"{a.shape}, {b.shape}, {constant.shape}, {shocks.shape} and {errors.shape}."
        )
    if errors.shape[1] == 0:
        errors = xp.zeros((n, 1))
    return _gensys(a, b, constant.reshape(n, 1), shocks, errors, float(div), method)


@step(5, 6)
def _gensys(g0: Array, g1: Array, c: Array, psi: Array, pi: Array, div: float, method: str) -> Solution:
    n = len(g0)
    (g0, g1, c, psi, pi), units, input_status = _usable(g0, g1, c, psi, pi)
    schur = _SCHUR[method](*stop_gradient((g0, g1)), div)
    stable = xp.arange(n) < schur.n_stable
    status = first_failure(
        input_status,
        status_unless(schur.converged, Status.NOT_CONVERGED),
        _verdict(schur.left.T @ stop_gradient(pi), stable),
    )
    ok = status == 0
    # A failed system is replaced by s = 0, so that its derivatives stay finite.
    left, right, g0 = (xp.where(ok, matrix, xp.eye(n)) for matrix in (schur.left, schur.right, g0))
    g1, c, psi, pi = (xp.where(ok, matrix, 0.0) for matrix in (g1, c, psi, pi))
    stable = stable | ~ok
    x, y = _subspace_corrections(left.T @ g0 @ right, left.T @ g1 @ right, stable)
    unstable_rows = ~stable[:, None] * (left.T - y @ left.T)
    unstable_states = ~stable[:, None] * (right.T - x @ right.T)
    stable_rows = stable[:, None] * left.T
    error_free = (
        stable_rows - stable_rows @ pi @ xp.linalg.pinv(unstable_rows @ pi, rtol=1e-12) @ unstable_rows
    )
    rest_point = xp.linalg.solve(
        unstable_rows @ (g0 - g1) @ right * ~stable + xp.diag(stable * 1.0), unstable_rows @ c
    )
    solved = xp.linalg.solve(
        error_free @ g0 + unstable_states,
        xp.concatenate([error_free @ g1, error_free @ c + rest_point, error_free @ psi], axis=1),
    )
    return Solution(solved[:, :n], solved[:, n], solved[:, n + 1 :], status).times(units)


def _usable(*matrices: Array) -> tuple[list[Array], Array, Array]:
    """The system equilibrated, the units of its states, and a status.

    A stand-in replaces a system that is not finite (an SVD could spin) or is singular.
    """
    identity = xp.eye(len(matrices[0]))
    finite = xp.all(xp.isfinite(xp.concatenate(matrices, axis=1)))
    g0, g1, c, psi, pi = (xp.where(finite, matrix, 0.0) for matrix in matrices)
    shocks = xp.max(xp.abs(psi), axis=1, initial=0.0)
    rows, units = equilibrate(xp.maximum(xp.abs(g0), xp.abs(g1)), shocks, always=True)
    g0, g1, c, psi, pi = (rows[:, None] * matrix for matrix in (g0 * units, g1 * units, c, psi, pi))
    error_sizes = stop_gradient(xp.max(xp.abs(pi), axis=0))
    pi = pi / xp.where(error_sizes > 0, error_sizes, 1.0)
    # A regular pencil is singular only at its roots, and these two points are nobody's roots.
    pencils = stop_gradient(xp.stack([g1 - point * g0 for point in (-0.7390851332, 1.6180339887)]))
    regular = xp.max(xp.linalg.svd(pencils, compute_uv=False)[:, -1]) > 1e-13
    status = first_failure(
        status_unless(finite, Status.NOT_FINITE), status_unless(regular, Status.SINGULAR_EQUATIONS)
    )
    return [xp.where(regular, g0, identity), xp.where(regular, g1, 0.0), c, psi, pi], units, status


def _verdict(errors: Array, stable: Array) -> Array:
    """Sims's rank tests on the rotated loadings of the expectation errors."""
    _, values, vt = xp.linalg.svd(errors * xp.stack([stable, ~stable])[:, :, None], full_matrices=False)
    counted = values > RANK_TOLERANCE
    free, pinned = vt * counted[:, :, None]
    exists = xp.sum(counted[1]) == xp.sum(~stable)
    unique = xp.linalg.norm(free - free @ pinned.T @ pinned) <= len(stable) * RANK_TOLERANCE
    return first_failure(
        status_unless(exists, Status.NO_STABLE_SOLUTION), status_unless(unique, Status.INDETERMINATE)
    )


def _subspace_corrections(a: Array, b: Array, stable: Array) -> tuple[Array, Array]:
    """Zeros that carry the derivatives of the two deflating subspaces.

    They solve [-Y I] m [I; X] = 0 for m = a and b, and differentiating that equation replaces
    differentiating the factorisation. All blocks are padded to full size, since their size is traced.
    """
    if on_numpy():
        return xp.zeros_like(a), xp.zeros_like(a)
    identity = xp.eye(len(a))
    corner = ~stable[:, None] & stable
    top, bottom = stable[:, None] & stable, ~stable[:, None] & ~stable
    a0, b0 = stop_gradient((a, b))
    a11_inverse = xp.linalg.inv(xp.where(top, a0, identity))
    b22_inverse = xp.linalg.inv(xp.where(bottom, b0, identity))
    a22, backward = a0 * bottom, a11_inverse @ (b0 * top)

    def residual(xy: Array) -> Array:
        x, y = xy * corner
        return xp.where(corner, (identity - y) @ xp.stack([a, b]) @ (identity + x), xy)

    def invert(target: Array) -> Array:
        in_a, in_b = target * corner
        x = solve_stein(b22_inverse @ a22, backward, b22_inverse @ (in_b - in_a @ backward))
        return xp.where(corner, xp.stack([x, (a22 @ x - in_a) @ a11_inverse]), target)

    def solve_tangent(linear: Callable[[Array], Array], target: Array) -> Array:
        return linear_solve(linear, target, lambda _, t: invert(t), lambda _, t: jax.vjp(invert, t)[1](t)[0])

    x, y = lax.custom_root(residual, xp.zeros((2, *a.shape)), lambda _, zeros: zeros, solve_tangent)
    return x, y
