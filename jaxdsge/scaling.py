"""Units in which a matrix's entries are near 1, so that tolerances mean the same for every model."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.jax_tools import replace_if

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
    rows, columns = routine(*lax.stop_gradient((magnitudes, forcing)), np.array(always))
    return rows, columns


@functools.partial(jax.jit, static_argnums=2)
def _fitted(magnitudes: Array, forcing: Array, always: bool) -> tuple[Array, Array]:
    n = len(magnitudes)
    is_forcing = np.arange(n + 1) == n

    def refit(fit: _Fit) -> _Fit:
        logs = jnp.log2(jnp.column_stack([magnitudes, forcing]))
        present = jnp.isfinite(logs)
        largest = jnp.max(logs, axis=1, where=present & ~is_forcing, initial=-np.inf)
        rows = jnp.where((fit.fits == 0) & (largest > -np.inf), -largest, fit.rows)
        logs = jnp.where(present, rows[:, None] + logs + fit.columns, 0.0)

        distance = jnp.where(is_forcing, logs, jnp.minimum(logs, 0.0)) / fit.spread
        weights = present * np.where(is_forcing, FORCING_WEIGHT, 1.0) / (1 + distance**2)
        gains = _relative_gains(jnp.where(present, logs, -np.inf)[:, :n])
        by_row, by_column = _row_and_column_effects(
            logs, weights + PIVOT_WEIGHT * jnp.pad(gains, ((0, 0), (0, 1)))
        )

        change = present * (by_row[:, None] + by_column)
        moved = jnp.max(jnp.abs(change))
        done = (jnp.max(jnp.abs(logs - change)) < FAR) | (jnp.maximum(moved, fit.spread) <= SETTLED)
        # While the units still move far, it is too early to say which entries are small.
        spread = jnp.maximum(jnp.maximum(moved, 0.3 * fit.spread), SETTLED / 2)
        # The forcing keeps its units, so that those of the columns are sizes.
        by_row, by_column = by_row + by_column[n], by_column - by_column[n]
        return _Fit(rows - by_row, fit.columns - by_column, spread, fit.fits + 1, done)

    ordinary = (magnitudes == 0) | ((magnitudes >= SMALL) & (magnitudes <= LARGE))
    done = jnp.array(False) if always else jnp.all(ordinary)

    def fitted() -> tuple[Array, Array]:
        start = _Fit(jnp.zeros(n), jnp.zeros(n + 1), jnp.array(SETTLED / 2, float), jnp.array(0), done)
        fit = lax.while_loop(lambda fit: ~fit.done & (fit.fits < MAX_FITS), refit, start)
        return _power_of_two(fit.rows), _power_of_two(fit.columns[:n])

    # Without the branch, XLA would lift the logarithms out of the loop and take them for every matrix.
    return fitted() if always else replace_if(~done, fitted, (jnp.ones(n), jnp.ones(n)))


def _relative_gains(logs: Array) -> Array:
    """Each entry's share in the determinant, the same in any units. An entry with a share must not be small.

    Uneven factors keep the entries from cancelling.
    """
    matrix = jnp.exp2(logs - jnp.max(logs, axis=1, keepdims=True))
    matrix *= 1 + jnp.sin(jnp.arange(logs.size, dtype=float) ** 2).reshape(logs.shape) / 2
    return jnp.minimum(jnp.nan_to_num(jnp.abs(matrix * jnp.linalg.inv(matrix).T)), 1.0)


def _row_and_column_effects(table: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted least-squares fit of `table[i, j]` by `by_row[i] + by_column[j]`."""
    shares = weights / (jnp.sum(weights, axis=1, keepdims=True) + 1e-300)
    row_means = jnp.sum(shares * table, axis=1)
    # The ridge settles the constant that rows and columns could trade.
    normal = jnp.diag(jnp.sum(weights, axis=0) + 1e-9) - weights.T @ shares
    target = jnp.sum(weights * (table - row_means[:, None]), axis=0)
    by_column = jax.scipy.linalg.solve(normal, target, assume_a="pos")
    return row_means - shares @ by_column, by_column


def _power_of_two(exponents: Array) -> Array:
    """Scaling by these causes no rounding. The limit keeps their ratios finite."""
    return 2.0 ** jnp.clip(jnp.round(exponents), -500, 500)
