"""Units in which a matrix's entries are near 1, so that tolerances mean the same for every model."""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, step, stop_gradient, while_loop, xp
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.jax_tools import replace_if
from jaxdsge.lazy_jax import jax

SMALL, LARGE = 1e-5, 1e3  # a matrix with all its entries between these is ordinary
MAX_FITS = 20
# Distances in powers of two. The fits end once no entry lies FAR from 1, or none moves more than SETTLED.
FAR, SETTLED = 10.0, 4.0
FORCING_WEIGHT, PIVOT_WEIGHT = 0.25, 100.0


class _Fit(NamedTuple):
    rows: Array  # the factors' logarithms to base 2, as are `columns`
    columns: Array
    spread: Array  # an entry this far below 1 has half the weight in the next fit
    fits: Array
    done: Array


def equilibrate(magnitudes: Array, forcing: Array, *, always: bool = False) -> tuple[Array, Array]:
    """Powers of two, `rows` and `columns`, that bring `rows[:, None] * magnitudes * columns` near 1.

    The matrix is square. The logarithms of its entries are fitted by least squares (Curtis and Reid 1972),
    which gives the same matrix in whatever units it came. The fit is repeated with less weight on entries
    that stay small, so that a coefficient which is zero but for rounding does not decide the units.

    `forcing` is the size of each row's shocks or constants. It tells a variable that is small from one that
    depends only weakly on the others. Unless `always`, an ordinary matrix keeps its units at next to no cost.
    """
    results = [floats(len(magnitudes))] * 2
    routine = Routine(
        "equilibrate", lambda *given: _fitted(*given[:2], always), results, has_derivative=False
    )
    rows, columns = routine(*stop_gradient((magnitudes, forcing)), np.array(always))
    return rows, columns


@step(2)
def _fitted(magnitudes: Array, forcing: Array, always: bool) -> tuple[Array, Array]:
    n = len(magnitudes)
    is_forcing = np.arange(n + 1) == n

    def refit(fit: _Fit) -> _Fit:
        logs = xp.log2(xp.column_stack([magnitudes, forcing]))
        present = xp.isfinite(logs)
        largest = xp.max(logs, axis=1, where=present & ~is_forcing, initial=-np.inf)
        rows = xp.where((fit.fits == 0) & (largest > -np.inf), -largest, fit.rows)
        logs = xp.where(present, rows[:, None] + logs + fit.columns, 0.0)

        distance = xp.where(is_forcing, logs, xp.minimum(logs, 0.0)) / fit.spread
        weights = present * np.where(is_forcing, FORCING_WEIGHT, 1.0) / (1 + distance**2)
        gains = _relative_gains(xp.where(present, logs, -np.inf)[:, :n])
        by_row, by_column = _row_and_column_effects(
            logs, weights + PIVOT_WEIGHT * xp.pad(gains, ((0, 0), (0, 1)))
        )

        change = present * (by_row[:, None] + by_column)
        moved = xp.max(xp.abs(change))
        done = (xp.max(xp.abs(logs - change)) < FAR) | (xp.maximum(moved, fit.spread) <= SETTLED)
        # While the units still move far, it is too early to say which entries are small.
        spread = xp.maximum(xp.maximum(moved, 0.3 * fit.spread), SETTLED / 2)
        # The forcing keeps its units, so that those of the columns are sizes.
        by_row, by_column = by_row + by_column[n], by_column - by_column[n]
        return _Fit(rows - by_row, fit.columns - by_column, spread, fit.fits + 1, done)

    ordinary = (magnitudes == 0) | ((magnitudes >= SMALL) & (magnitudes <= LARGE))
    done = xp.array(False) if always else xp.all(ordinary)

    def fitted() -> tuple[Array, Array]:
        start = _Fit(xp.zeros(n), xp.zeros(n + 1), xp.array(SETTLED / 2, float), xp.array(0), done)
        fit = while_loop(lambda fit: ~fit.done & (fit.fits < MAX_FITS), refit, start)
        return _power_of_two(fit.rows), _power_of_two(fit.columns[:n])

    # Without the branch, XLA would lift the logarithms out of the loop and take them for every matrix.
    return fitted() if always else replace_if(~done, fitted, (xp.ones(n), xp.ones(n)))


def _relative_gains(logs: Array) -> Array:
    """Each entry's share in the determinant, the same in any units. An entry with a share must not be small.

    Uneven factors keep the entries from cancelling.
    """
    matrix = xp.exp2(logs - xp.max(logs, axis=1, keepdims=True))
    matrix = matrix * (1 + xp.sin(xp.arange(logs.size, dtype=float) ** 2).reshape(logs.shape) / 2)
    return xp.minimum(xp.nan_to_num(xp.abs(matrix * xp.linalg.inv(matrix).T)), 1.0)


def _row_and_column_effects(table: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted least-squares fit of `table[i, j]` by `by_row[i] + by_column[j]`."""
    shares = weights / (xp.sum(weights, axis=1, keepdims=True) + 1e-300)
    row_means = xp.sum(shares * table, axis=1)
    # The ridge settles the constant that rows and columns could trade.
    normal = xp.diag(xp.sum(weights, axis=0) + 1e-9) - weights.T @ shares
    target = xp.sum(weights * (table - row_means[:, None]), axis=0)
    by_column = jax.scipy.linalg.solve(normal, target, assume_a="pos")
    return row_means - shares @ by_column, by_column


def _power_of_two(exponents: Array) -> Array:
    """Scaling by these causes no rounding. The limit keeps their ratios finite."""
    return 2.0 ** xp.clip(xp.round(exponents), -500, 500)
