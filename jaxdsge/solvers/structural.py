"""A linear model in lead-and-lag form."""

import dataclasses

import numpy as np

from jaxdsge.arrays import Array, stop_gradient, tree, xp
from jaxdsge.scaling import equilibrate


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Structural:
    """`lag x[lagged](-1) + now x + lead E x[leading](+1) + shock e + constant = 0`."""

    lag: Array
    now: Array
    lead: Array
    shock: Array
    constant: Array | None
    lagged: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    leading: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    @property
    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.lagged, int), np.array(self.leading, int)

    def by_variable(self) -> tuple[Array, Array, Array]:
        """`lag`, `now` and `lead`, each with a column for every variable."""

        def widened(matrix: Array, columns: np.ndarray) -> Array:
            source = np.full(len(self.now), len(columns))
            source[columns] = np.arange(len(columns))
            return xp.pad(matrix, ((0, 0), (0, 1)))[:, source]

        lagged, leading = self.indices
        return widened(self.lag, lagged), self.now, widened(self.lead, leading)

    def equilibrated(self, *, always: bool = False) -> tuple["Structural", Array]:
        """The system in `x / units`, with coefficients near 1, and those units. See `equilibrate`."""
        rows, units = self.balancing_factors(always=always)
        return self._scaled(rows, units), units

    def balancing_factors(self, *, always: bool = False) -> tuple[Array, Array]:
        """For the equations and for the variables, whose factors are their units."""
        sizes = xp.abs(self.now)
        for matrix, columns in zip((self.lag, self.lead), self.indices, strict=True):
            sizes = xp.maximum(sizes, xp.abs(matrix) @ np.eye(len(sizes))[columns])
        shocks = xp.max(xp.abs(self.shock), axis=1, initial=0.0)
        return equilibrate(sizes, shocks, always=always)

    def in_units(self, sizes: Array) -> "Structural":
        """The system in `x / sizes`, with each equation scaled to size 1."""
        largest = xp.max(xp.abs(xp.stack(self.by_variable()) * sizes), axis=(0, 2))
        return self._scaled(1 / stop_gradient(xp.where(largest > 0, largest, 1.0)), sizes)

    def _scaled(self, rows: Array, units: Array) -> "Structural":
        lagged, leading = self.indices
        return dataclasses.replace(
            self,
            lag=rows[:, None] * self.lag * units[lagged],
            now=rows[:, None] * self.now * units,
            lead=rows[:, None] * self.lead * units[leading],
            shock=rows[:, None] * self.shock,
            constant=None if self.constant is None else rows * self.constant,
        )

    def canonical(self) -> tuple[Array, Array, Array, Array, Array]:
        """gensys's five matrices, for the state x followed by E x[leading](+1)."""
        lagged, leading = self.indices
        n, extra = len(self.now), len(leading)
        identity = np.eye(n + extra)
        g0 = xp.concatenate([xp.concatenate([self.now, self.lead], axis=1), identity[leading]])
        g1 = xp.concatenate([-self.lag @ identity[lagged], identity[n:]])
        c = xp.zeros(n + extra) if self.constant is None else xp.pad(-self.constant, (0, extra))
        return g0, g1, c, xp.pad(-self.shock, ((0, extra), (0, 0))), xp.asarray(identity[:, n:])
