"""The regressors of a VAR or VECM: their order, their values in data, and how they move on a period."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import Array, at, is_known, tree, xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError, ModelError
from jaxdsge.jax_tools import MatrixLike
from jaxdsge.model import Data
from jaxdsge.model.combinations import DSGE_VAR, MISSING_DATA, require_combinable

MAX_LAGS = 100
MAX_REGRESSORS = 2000

Rows = tuple[tuple[float, ...], ...]
Terms = MatrixLike | None  # a row of weights for each term


@tree.register_static
@dataclasses.dataclass(frozen=True)
class Design:
    """x = [trending terms; cointegrating terms; 1; y(-1); ...; y(-lags)].

    Each term is a combination of levels, dated t - 1, and moves by its row of weights times `y`.
    """

    variables: int
    lags: int
    intercept: bool
    cointegrating: Rows
    trending: Rows

    @classmethod
    def of(
        cls,
        variables: int,
        lags: int,
        intercept: bool = True,
        cointegrating: Terms = None,
        trending: Terms = None,
    ) -> "Design":
        if variables < 1:
            raise ModelError("A VAR needs at least one variable besides its cointegrating terms.")
        design = cls(
            variables,
            whole_number("lags", lags, 1, MAX_LAGS),
            bool(intercept),
            _rows("cointegrating", cointegrating, variables),
            _rows("trending", trending, variables),
        )
        if design.size > MAX_REGRESSORS:
            raise ModelError(
                f"The VAR has {design.size} regressors; the limit is {MAX_REGRESSORS}. Use fewer lags."
            )
        if design.terms and not intercept:
            raise ModelError("Cointegrating and trending terms need an intercept. Leave intercept=True.")
        return design

    @property
    def terms(self) -> int:
        """How many regressors come before the constant."""
        return len(self.trending) + len(self.cointegrating)

    @property
    def size(self) -> int:
        return self.terms + self.intercept + self.variables * self.lags

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """The series and lag of each entry of [x; y]; the series is -1 for the constant and the trends."""
        n, fixed = self.variables, (-1, 0)
        pairs = [fixed] * len(self.trending) + [(n + i, 1) for i in range(len(self.cointegrating))]
        if self.intercept:
            pairs.append(fixed)
        pairs += [(i, lag) for lag in (*range(1, self.lags + 1), 0) for i in range(n)]
        series, lag = np.array(pairs).T
        return series, lag

    def stack(self, values: Array) -> Array:
        """Rows [x; y] from data, for each period after the lags and then for the one after the data.

        The last row's `y` is not data. Trending terms count from zero in the first row.
        """
        series, lag = self.sources()
        rows = np.arange(self.lags, len(values) + 1)[:, None] - lag
        stacked = xp.where(series < 0, 1.0, values[np.minimum(rows, len(values) - 1), series])
        if self.trending:
            growth = values[self.lags :, : self.variables] @ np.transpose(self.trending)
            levels = xp.pad(xp.cumsum(growth, axis=0), ((1, 0), (0, 0)))
            stacked = at(stacked)[:, : len(self.trending)].set(levels)
        return stacked

    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        """`shift` and `load` in x(+1) = shift x + load y."""
        n, first = self.variables, self.terms + self.intercept
        shift, load = np.zeros((self.size, self.size)), np.zeros((self.size, n))
        shift[:first, :first] = np.eye(first)
        shift[first:, first:] = np.eye(n * self.lags, k=-n)
        load[: self.terms] = np.reshape(self.trending + self.cointegrating, (-1, n))
        load[first : first + n] = np.eye(n)
        return shift, load

    def labels(self, series: Sequence[str]) -> tuple[str, ...]:
        names = [
            f"{series[i]}(-{lag})" if i >= 0 else "constant" for i, lag in zip(*self.sources(), strict=True)
        ]
        count = len(self.trending)
        trends = ["trend"] if count == 1 else [f"trend_{i + 1}" for i in range(count)]
        return (*trends, *names[count : self.size])

    def lowest_weight(self, rows: int) -> float:
        return (self.size + self.variables) / (rows - self.lags)

    def check_data(self, data: Data) -> None:
        if len(data) <= self.lags:
            raise DataError(
                f"The data have {len(data)} rows, and the first {self.lags} serve only as lags. Add rows or "
                "use fewer lags."
            )
        if data.observed is not None and not data.observed.all():
            row, column = np.argwhere(~data.observed)[0]
            where = f"row {row + 1}" if data.start is None else data.dates[row]
            try:
                require_combinable(None, DSGE_VAR, MISSING_DATA)
            except ModelError as error:
                raise DataError(
                    f"{error} The data have {np.sum(~data.observed)} missing values, the first in "
                    f"{data.observables[column]} at {where}."
                ) from None

    def check_weight(self, weight: float | Array, rows: int) -> None:
        if np.ndim(weight) != 0 or isinstance(weight, str | bool | None):
            raise ModelError(f"The weight (lambda) is one number, not {weight!r}. Use jax.vmap for several.")
        if is_known(weight) and not float(weight) >= self.lowest_weight(rows):
            raise ModelError(self.under_bound(float(weight), rows))

    def under_bound(self, weight: float, rows: int) -> str:
        return (
            f"The weight lambda = {weight:g} is under its lower bound, (regressors + variables) / "
            f"observations = ({self.size} + {self.variables}) / {rows - self.lags}, below which the prior "
            f"is not proper. Use at least {math.ceil(1e4 * self.lowest_weight(rows)) / 1e4:g}, or fewer "
            "lags."
        )


def _rows(name: str, weights: Terms, variables: int) -> Rows:
    if weights is None or np.size(weights) == 0:
        return ()
    matrix = np.atleast_2d(np.asarray(weights, float))
    if matrix.shape[1:] != (variables,) or not np.all(np.isfinite(matrix)):
        raise ModelError(
            f"{name} needs a row for each term, with a finite weight on each of the {variables} variables; "
            f"it has shape {matrix.shape}."
        )
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise ModelError(f"A {name} term is zero or a combination of the others. Leave it out.")
    return tuple(map(tuple, matrix.tolist()))
