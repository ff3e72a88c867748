"""Solutions of second and third order round the steady state.

The equations are linear in the variables and in the remainders of their nonlinear steps, and each remainder
is a few products of that step's operands. So their higher derivatives are never formed: the operands' own
expansions in the states and shocks are multiplied instead. Each order is then a Sylvester equation, which is
solved by doubling on tensors, without Kronecker products.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, block_diag, linear_solve, stop_gradient, tree, while_loop, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.solvers.doubling import solve_by_doubling
from jaxdsge.solvers.stein import MAX_DOUBLINGS, NEGLIGIBLE
from jaxdsge.solvers.structural import Structural
from jaxdsge.status import Status


class Products(NamedTuple):
    """The `weights` (row, term) of products of the operands in `factors` (row, term, 2 or 3)."""

    weights: Array
    factors: Array | np.ndarray
    longer: "tuple[Array | np.ndarray, Products] | None" = None  # the few rows with more terms, and those

    def summed(self, by_row: Callable[[Array, Array | np.ndarray], Array]) -> Array:
        """`by_row(weights, factors)`, over all the terms."""
        total = by_row(self.weights, self.factors)
        if self.longer is None:
            return total
        rows, more = self.longer
        return at(total)[rows].set(at(total)[rows].get() + more.summed(by_row), unique_indices=True)

    def of(self, *operands: Array) -> Array:
        """From one expansion (operand, ...) for each factor: (row, ..., ...)."""

        def multiplied(weights: Array, factors: Array | np.ndarray) -> Array:
            *first, last = (each.reshape(len(each), -1)[factors[:, :, i]] for i, each in enumerate(operands))
            product = weights[:, :, None]
            for part in first:
                product = (product[..., None] * part[:, :, None]).reshape(*weights.shape, -1)
            return product.mT @ last

        shape = [size for each in operands for size in each.shape[1:]]
        return self.summed(multiplied).reshape(len(self.weights), *shape)

    def turned(self, turns: int) -> "Products":
        """With each product's factors in another order."""
        longer = self.longer and (self.longer[0], self.longer[1].turned(turns))
        return Products(
            self.weights, self.factors[:, :, np.roll(np.arange(self.factors.shape[2]), turns)], longer
        )


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Expansion:
    """A model's equations to some order. `operands` has columns for [lagged; today; leading; e; e(+1)]."""

    equations: Structural
    operands: Array
    squares: Products | None  # in the equations
    cubes: Products | None
    inner_squares: Products | None  # in the operands themselves, which third order needs
    shock_cov: Array
    status: Array


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Perturbation:
    """A solution of order 2 or 3.

    Each row's deviation from the steady state is a polynomial in z, the lagged states followed by the shocks:

        constant + (linear + risk_slope) z + quadratic(z, z) + cubic(z, z, z)

    These are Taylor coefficients, so they include the 1/2 and the 1/6, and are symmetric. Terms above the
    order are None.

    Attributes:
        linear: (row, z).
        quadratic: (row, z, z).
        cubic: (row, z, z, z).
        constant, risk_slope: (row,) and (row, z), the effects of the risk of future shocks.
        shock_cov: the covariance of the shocks, on which those effects rest.
        status: a `Status`, as an integer.
        states: the positions of the rows that are lagged in z.
        names: of the rows.
        order: 2 or 3, by the highest term that is there.
    """

    linear: Array
    quadratic: Array | None
    constant: Array | None
    cubic: Array | None
    risk_slope: Array | None
    shock_cov: Array
    status: Array
    states: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    names: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def order(self) -> int:
        return 1 + (self.quadratic is not None) + (self.cubic is not None)

    def on_rows(self, rows: Array | np.ndarray) -> "Perturbation":
        """Keep only some rows.

        Args:
            rows: their positions.

        Returns:
            A `Perturbation` of these rows and, after them, the states. It has no names.
        """
        chosen = xp.concatenate([xp.asarray(rows), np.array(self.states, int)])
        terms = self.linear, self.quadratic, self.constant, self.cubic, self.risk_slope
        states = tuple(range(len(rows), len(chosen)))
        return Perturbation(*tree.map(lambda x: x[chosen], terms), self.shock_cov, self.status, states)  # type: ignore[call-arg]


def on_each_axis(tensor: Array, *matrices: Array) -> Array:
    """`tensor` (row, ...), with its i-th further axis contracted with the rows of the i-th matrix."""
    for matrix in matrices:
        rows, summed, *rest = tensor.shape
        # Unlike `tensordot`, this product needs no copy with the axes in another order.
        product = tensor.reshape(rows, summed, math.prod(rest)).mT @ matrix
        tensor = product.reshape(rows, *rest, matrix.shape[1])
    return tensor


def symmetric(tensor: Array) -> Array:
    """The mean over the orders of its two or three further axes."""
    pairs = tensor + tensor.mT
    if tensor.ndim == 3:
        return pairs / 2
    return (pairs + pairs.transpose(0, 2, 3, 1) + pairs.transpose(0, 3, 1, 2)) / 6


def solve_sylvester(left: Array, right: Array, constant: Array) -> Array:
    """Solve `X = left X(right, ..., right) + constant` for a tensor; NaN unless the series settles."""
    degree = constant.ndim - 1

    def image(a: Array, b: Array, tensor: Array) -> Array:
        return (a @ on_each_axis(tensor, *[b] * degree).reshape(len(a), -1)).reshape(tensor.shape)

    def summed(a: Array, b: Array) -> Callable[[object, Array], Array]:
        def size(a: Array, b: Array) -> Array:
            return xp.sqrt(xp.sum(a * a) * xp.sum(b * b) ** degree)

        def double(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            total, a, b, count = state
            return total + image(a, b, total), a @ a, b @ b, count + 1

        def solve(_: object, first: Array) -> Array:
            total, *powers, _ = while_loop(
                lambda s: (size(s[1], s[2]) > NEGLIGIBLE) & (s[3] < MAX_DOUBLINGS),
                double,
                (first, a, b, xp.array(0)),
            )
            return xp.where(size(*powers) <= NEGLIGIBLE, total, xp.nan)

        return solve

    if not constant.size:
        return constant
    a, b = stop_gradient((left, right))
    return linear_solve(lambda x: x - image(left, right, x), constant, summed(a, b), summed(a.T, b.T))


class _FirstOrder:
    """What the higher orders need of the first. Directions are u = [z; next period's shocks]."""

    def __init__(self, model: Expansion, linear: Array) -> None:
        system, (self.lagged, self.leading) = model.equations, model.equations.indices
        (n, self.z), k, q = linear.shape, len(self.lagged), len(model.shock_cov)
        self.k, self.lead, self.states, self.expectations = (
            k,
            system.lead,
            linear[self.lagged],
            linear[self.leading, :k],
        )
        # Scaling the rows and the variables alike keeps the pivots meaningful in any units.
        units = system.equilibrated()[1]
        impact = (system.now + system.lead @ self.expectations @ np.eye(n)[self.lagged]) * units
        sizes = stop_gradient(xp.max(xp.abs(impact), axis=1))
        self.undo = -units[:, None] * inverse(impact / sizes[:, None]) / sizes
        self.feedback = self.undo @ system.lead
        self.next_z = block_diag(self.states, np.eye(q))
        identity = np.eye(self.z + q)
        terms: list[Array | np.ndarray] = [
            identity[:k],
            xp.pad(linear, ((0, 0), (0, q))),
            linear[self.leading] @ self.next_z,
            identity[k:],
        ]
        self.operands = model.operands @ xp.concatenate(terms)

    def solved(self, forcing: Array) -> Array:
        """The solution's term that offsets `forcing` (equation, z, ...), its own expectation included."""
        direct, degree = xp.tensordot(self.undo, forcing, 1), forcing.ndim - 1
        of_states = direct[(self.leading, *[slice(self.k)] * degree)]
        expected = solve_sylvester(self.feedback[self.leading], self.states[:, : self.k], of_states)
        return direct + xp.tensordot(self.feedback, on_each_axis(expected, *[self.states] * degree), 1)


def perturb(model: Expansion) -> Perturbation:
    solution, states = (
        solve_by_doubling(dataclasses.replace(model.equations, constant=None)),
        model.equations.lagged,
    )
    linear = xp.concatenate([solution.transition, solution.impact], axis=1)
    quadratic = constant = cubic = risk_slope = None
    if model.squares is not None:
        first = _FirstOrder(model, linear)
        quadratic, constant = _second_order(model, model.squares, first)
        if model.cubes is not None:
            cubic, risk_slope = _third_order(model, first, quadratic, constant)
    terms = linear, quadratic, constant, cubic, risk_slope
    finite = xp.array([xp.isfinite(term).all() for term in tree.leaves(terms)]).all()
    status = first_failure(model.status, solution.status, status_unless(finite, Status.NOT_FINITE))
    return Perturbation(*terms, model.shock_cov, status, states)


def _second_order(model: Expansion, squares: Products, first: _FirstOrder) -> tuple[Array, Array]:
    (today, risky), k, leading = xp.split(first.operands, [first.z], axis=1), first.k, first.leading
    quadratic = first.solved(symmetric(squares.of(today, today)))
    spread = risky @ model.shock_cov
    risk = squares.summed(lambda w, f: xp.einsum("rt,rte,rte->r", w, spread[f[:, :, 0]], risky[f[:, :, 1]]))
    direct = first.undo @ risk + first.feedback @ xp.tensordot(quadratic[leading, k:, k:], model.shock_cov, 2)
    return quadratic, direct + first.feedback @ (
        inverse(np.eye(len(leading)) - first.feedback[leading]) @ direct[leading]
    )


def _third_order(
    model: Expansion, first: _FirstOrder, quadratic: Array, constant: Array
) -> tuple[Array, Array]:
    squares, cubes, cov = model.squares, model.cubes, model.shock_cov
    assert squares is not None and cubes is not None and model.inner_squares is not None
    (k, z), lagged, leading = (first.k, first.z), first.lagged, first.leading
    today, risky = xp.split(first.operands, [z], axis=1)
    # The operands' own terms of second order, and their mean over next period's shocks.
    now = xp.pad(quadratic, ((0, 0), (0, len(cov)), (0, len(cov))))
    later = xp.tensordot(first.expectations, now[lagged], 1) + on_each_axis(
        quadratic[leading], first.next_z, first.next_z
    )
    weights = model.operands[:, k : k + len(now) + len(leading)]
    second = xp.tensordot(weights, xp.concatenate([now, later]), 1)
    second = second + symmetric(model.inner_squares.of(first.operands, first.operands))
    mean = weights @ xp.concatenate([constant, constant[leading] + first.expectations @ constant[lagged]])
    mean = mean + xp.tensordot(second[:, z:, z:], cov, 2)

    bent = 2 * first.states.T @ quadratic[leading, :k, :k]
    both = squares, squares.turned(1)  # either factor may be the one of second order
    forcing = sum(each.of(today, second[:, :z, :z]) for each in both) + cubes.of(today, today, today)
    cubic = first.solved(
        symmetric(forcing + xp.tensordot(first.lead, xp.tensordot(bent, quadratic[lagged], 1), 1))
    )

    spread, crossed = risky @ cov, second[:, z:, :z]

    def of_square(w: Array, f: Array | np.ndarray) -> Array:
        return 2 * xp.einsum("rt,rte,rtez->rz", w, spread[f[:, :, 0]], crossed[f[:, :, 1]])

    def of_cube(w: Array, f: Array | np.ndarray) -> Array:
        comovements = xp.sum(spread[f[:, :, 1]] * risky[f[:, :, 2]], axis=2)
        return xp.einsum("rt,rtz->rz", w * comovements, today[f[:, :, 0]])

    risks = [cubes.turned(turns).summed(of_cube) for turns in range(3)]
    risks += [each.of(today, mean) + each.summed(of_square) for each in both]
    expected = bent @ constant[lagged] + 3 * xp.tensordot(cubic[leading, :k, k:, k:], cov, 2) @ first.states
    return cubic, first.solved(sum(risks, first.lead @ expected))
