"""The one form of state space that every filter, smoother, simulation and moment works on."""

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from jaxdsge.arrays import Array, at, block_diag, stop_gradient, tree, vmap, xp
from jaxdsge.filters.start import Start, stationary_start
from jaxdsge.filters.state_space import StateSpace
from jaxdsge.jax_tools import first_failure, product_without_rounding, status_unless
from jaxdsge.solvers.stein import is_stationary
from jaxdsge.status import Status

CANCELLED = 1e-8  # a loading on a unit root that is this far below its terms counts as zero
_FEW_PHASES = 8  # a product for each of these is quicker than a copy of the matrix for each period

Tree = TypeVar("Tree")
Indices = Array | np.ndarray


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class LinearSystem:
    """Series `y` and states `s`, given the previous states and the shocks `e`:

        [y; s] = matrix [1; s(-1); e] + [trend + error; 0],     trend = trend(-1) + slope

    All arrays have a leading axis of phases, and a vector `phase` says which is in force in each period.
    So matrices and variances can change at a few dates, or in every period. Only the states that appear with
    a lag are needed. `slope` is None if no series has a trend.
    """

    matrix: Array
    shock_cov: Array
    error_cov: Array
    slope: Array | None
    start: Start
    status: Array

    @classmethod
    def of(
        cls, phases: Sequence[StateSpace] | StateSpace, states: np.ndarray, added: int = 0
    ) -> "LinearSystem":
        """Filled state spaces, one for each phase or stacked, on these `states`, which start at zero.

        The first `added` of all their states become further series.
        """
        stacked = phases if isinstance(phases, StateSpace) else tree.map(lambda *x: xp.stack(x), *phases)
        moves = [stacked.constant[..., None], stacked.transition[..., states], stacked.impact]
        design, state_rows = stacked.design, xp.concatenate(moves, axis=-1)
        direct = [
            stacked.intercept[..., None],
            xp.zeros((*design.shape[:2], len(states))),
            stacked.shock_design,
        ]
        series_rows = product_without_rounding(design, state_rows) + xp.concatenate(direct, axis=-1)
        matrix = xp.concatenate([series_rows, state_rows[:, :added], state_rows[:, states]], axis=1)
        error_cov = xp.pad(stacked.error_cov, ((0, 0), (0, added), (0, added)))
        status = stacked.status[xp.argmax(stacked.status != 0)]
        known = Start(xp.zeros(len(states)), xp.zeros((len(states), len(states))))
        return cls(matrix, stacked.shock_cov, error_cov, None, known, status)

    def replace(self, **changes: Array | Start | None) -> "LinearSystem":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    @property
    def sizes(self) -> tuple[int, int]:
        """How many series and states there are."""
        return self.error_cov.shape[1], len(self.start.mean)

    @property
    def constant(self) -> Array:
        return self.matrix[:, :, 0]

    @property
    def loading(self) -> Array:
        return self.matrix[:, :, 1 : 1 + self.sizes[1]]

    @property
    def impact(self) -> Array:
        return self.matrix[:, :, 1 + self.sizes[1] :]

    @property
    def noise_cov(self) -> Array:
        """The covariance of series and states, given the previous states."""
        n = self.sizes[1]
        return self.cov_from_shocks(slice(None)) + xp.pad(self.error_cov, ((0, 0), (0, n), (0, n)))

    def cov_from_shocks(self, rows: slice) -> Array:
        impact = self.impact[:, rows]
        return impact @ self.shock_cov @ impact.mT

    def pattern(self, phase: Indices, observed: Indices) -> tuple[Indices, ...]:
        """All that the filter's covariances depend on, in the order of the engine's routines."""
        return phase, observed, self.start.cov, self.loading, self.noise_cov

    def gross_variances(self) -> Array:
        """(phase, series): the variance of each series' terms, before they offset each other."""
        m, sd = self.sizes[0], xp.sqrt(xp.abs(xp.diagonal(self.start.cov)))
        shock_sd = xp.sqrt(xp.diagonal(self.shock_cov, axis1=1, axis2=2))[:, None]
        from_shocks = xp.sum(xp.abs(self.impact[:, :m]) * shock_sd, axis=2)
        return stop_gradient((xp.abs(self.loading[:, :m]) @ sd + from_shocks) ** 2)

    def trend(self, phase: Indices) -> Array:
        """(time, series)."""
        if self.slope is None:
            return xp.zeros((len(phase), self.sizes[0]))
        return xp.cumsum(self.slope[phase], axis=0)

    def started(
        self,
        units: Array | None = None,
        stationary: Array | None = None,
        *,
        diffuse: bool = False,
        centred: bool = False,
    ) -> "LinearSystem":
        """The system from the stationary distribution of its first phase; see `stationary_start`.

        The caller may know the states' sizes, whether they are stationary, and that their mean is zero.
        """
        (m, n), loading = self.sizes, self.loading[0]
        stationary = is_stationary(stop_gradient(loading[m:])) if stationary is None else stationary
        start, settled = stationary_start(
            loading,
            None if centred else self.constant[0, m:],
            self.cov_from_shocks(slice(m, None))[0],
            xp.ones(n) if units is None else units,
            stationary,
            diffuse,
        )
        return self.replace(
            start=start, status=first_failure(self.status, status_unless(settled, Status.UNIT_ROOT))
        )

    def integrated(self) -> Array:
        """For each series, whether it loads on a unit root that the start leaves without a distribution."""
        m, unit_roots = self.sizes[0], self.start.unit_roots
        if unit_roots is None or self.start.diffuse is not None:
            return xp.zeros(m, bool)
        loading, unit_roots = stop_gradient((self.loading, unit_roots))
        return xp.any(product_without_rounding(loading[:, :m], unit_roots, CANCELLED) != 0, axis=(0, 2))

    def requiring_a_start(self) -> "LinearSystem":
        """The system, failed if any of its series has no distribution to start from."""
        (m, _), unit_roots, exposed = self.sizes, self.start.unit_roots, self.integrated().any()
        if unit_roots is not None and self.start.diffuse is None and len(self.matrix) > 1:
            # A later phase may pass a unit root on to states that had none.
            later, unit_roots = stop_gradient((self.loading[1:, m:], unit_roots))
            moved = product_without_rounding(later, unit_roots, CANCELLED)
            gap = xp.abs(moved - unit_roots @ moved)
            exposed = exposed | xp.any(gap > CANCELLED * (xp.abs(moved) + xp.abs(unit_roots) @ xp.abs(moved)))
        return self.replace(status=first_failure(self.status, status_unless(~exposed, Status.UNIT_ROOT)))

    def on_series(self, series: Indices) -> "LinearSystem":
        if isinstance(series, np.ndarray) and np.array_equal(series, np.arange(self.sizes[0])):
            return self
        if isinstance(series, np.ndarray) and np.array_equal(series, np.arange(self.sizes[0])):
            return self
        return self.replace(
            matrix=xp.concatenate([self.matrix[:, series], self.matrix[:, self.sizes[0] :]], axis=1),
            error_cov=self.error_cov[:, series][:, :, series],
            slope=None if self.slope is None else self.slope[:, series],
        )

    def on_states(self, states: Indices) -> "LinearSystem":
        """The system without the other states, which must not move these or the series after period 1."""
        (m, n), matrix, shock_cov, start = self.sizes, self.matrix, self.shock_cov, self.start
        if start.wide:
            # A wide start gives every variable a variance. As shocks of period 1 these need no states.
            first = (np.arange(len(matrix)) == 0)[:, None, None]
            parts = [matrix[:, :, :1], ~first * self.loading, self.impact, first * self.loading]
            matrix = xp.concatenate(parts, axis=2)
            shock_cov = vmap(block_diag, (0, None))(shock_cov, start.cov)
            start = Start(start.mean, xp.zeros((n, n)))
        elif isinstance(states, np.ndarray) and np.array_equal(states, np.arange(n)):
            return self
        join = np.concatenate if isinstance(states, np.ndarray) else xp.concatenate
        rows = join([np.arange(m), m + states])
        columns = join([np.arange(1), 1 + states, np.arange(1 + n, matrix.shape[2])])
        return self.replace(
            matrix=matrix[:, rows][:, :, columns], shock_cov=shock_cov, start=start.on_states(states)
        )

    def on_phases(self, phases: Indices, lean: bool = False) -> "LinearSystem":
        """These phases, in this order. If `lean`, a single matrix is not repeated, as filters allow."""
        return self.replace(
            matrix=self.matrix if lean and len(self.matrix) == 1 else self.matrix[phases],
            shock_cov=self.shock_cov[phases],
            error_cov=self.error_cov[phases],
            slope=None if self.slope is None else self.slope[phases],
        )

    def rescaled(self, shocks: Array, errors: Array | None = None) -> "LinearSystem":
        """With the standard deviations of the first shocks and errors multiplied by these (phase, column)."""

        def scaled(cov: Array, scales: Array) -> Array:
            scales = xp.pad(scales, ((0, 0), (0, cov.shape[1] - scales.shape[1])), constant_values=1.0)
            return scales[:, :, None] * cov * scales[:, None]

        error_cov = self.error_cov if errors is None else scaled(self.error_cov, errors)
        return self.replace(shock_cov=scaled(self.shock_cov, shocks), error_cov=error_cov)

    def shifted(self, amounts: Array) -> "LinearSystem":
        """With `amounts` added to the first series in every period."""
        return self.replace(matrix=at(self.matrix)[:, : len(amounts), 0].add(amounts))

    def followed_by(self, other: "LinearSystem") -> "LinearSystem":
        """With the phases of `other` after its own."""
        by_phase = [(s.matrix, s.shock_cov, s.error_cov, s.slope) for s in (self, other)]
        return LinearSystem(*tree.map(lambda *x: xp.concatenate(x), *by_phase), self.start, self.status)  # type: ignore[call-arg]


def in_phase(tables: Tree, index: Indices) -> Tree:
    return tree.map(lambda table: table[0] if len(table) == 1 else at(table)[index].get(), tables)


def by_period(tables: Array, phase: Indices, vectors: Array) -> Array:
    """Each period's matrix times its vector."""
    if len(tables) == 1:
        return vectors @ tables[0].T
    if len(tables) <= _FEW_PHASES:
        return at(vectors @ tables.mT)[phase, np.arange(len(vectors))].get()
    return xp.einsum("tij,tj->ti", at(tables)[phase].get(), vectors)
