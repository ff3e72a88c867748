"""The posterior density of a model of first order, with or without constraints."""

import dataclasses
import functools

import numpy as np

from jaxdsge.arrays import Array, at, step, xp
from jaxdsge.dynamics.dsge_density import DsgeDensity
from jaxdsge.dynamics.filter_explanation import kalman_failure
from jaxdsge.dynamics.kalman_likelihood import (
    FilterData,
    FilterStage,
    filter_problem,
    filtered_regimes,
    first_order_stages,
)
from jaxdsge.dynamics.outliers import outlier_warning
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.model import Data, DataLike, Model, Params
from jaxdsge.model.density import Nature, Stages
from jaxdsge.model.explained import Explained
from jaxdsge.model.filtering import has_jumps
from jaxdsge.model.random_scales import loadings
from jaxdsge.system.regime_tables import regime_failure


@dataclasses.dataclass(frozen=True)
class KalmanDensity(DsgeDensity):
    """Inversion is the same filter from known states, with a shock for each series that is seen."""

    @property
    def description(self) -> str | None:
        if self.model.filtering.kind != "inversion":
            return None
        return "The likelihood comes from the inversion filter, which starts at the steady state"

    def stages(self, data: DataLike) -> Stages:
        return first_order_stages(self.model, self.model.checked_data(data))

    def given_scales(self, data: Data, logs: Array | None = None) -> Stages:
        stages = first_order_stages(self.without_scales, data, with_paths=True)
        if logs is None:
            return stages
        assert isinstance(stages.second, FilterStage) and isinstance(stages.data, FilterData)
        drawn = xp.exp(logs.T @ loadings(self.model, stages.second.layout.shocks))
        scales = at(xp.asarray(stages.data.scales))[self.model.presample : len(data)].set(drawn)
        return stages._replace(data=stages.data._replace(scales=scales))

    def filter_failure(self, params: Params, data: Data) -> str:
        return kalman_failure(self.model, params, data)

    def warning_at(self, mode: np.ndarray, data: DataLike, compiled: CompiledDensity) -> str | None:
        return outlier_warning(self.model, self.model.checked_data(data), compiled, mode)

    def explained(self, data: DataLike, vector: np.ndarray) -> Explained | None:
        model, found = self.model, super().explained(data, vector)
        if not (found and found.has_constant and model.presample) or self.nature.has_latent_scales:
            return found
        last = _last_revelation(model.without_constraints, xp.asarray(vector), model.checked_data(data))
        return found._replace(has_constant=bool(last >= model.presample))


@dataclasses.dataclass(frozen=True)
class PiecewiseDensity(KalmanDensity):
    @functools.cached_property
    def nature(self) -> Nature:
        return super().nature._replace(has_jumps=has_jumps(self.model))

    @property
    def _filter(self) -> str:
        return "inversion" if self.model.filtering.kind == "inversion" else "piecewise Kalman"

    @property
    def description(self) -> str:
        return f"The likelihood comes from the {self._filter} filter, since the model has a constraint"

    def filter_failure(self, params: Params, data: Data) -> str:
        _, status, row = filtered_regimes(self.model, self.model.to_vector(params), data)
        words = regime_failure(self.model, int(status), f"row {row + 1} ({data.dates[int(row)]})")
        return words or super().filter_failure(params, data)

    def explained(self, data: DataLike, vector: np.ndarray) -> Explained | None:
        found = super().explained(data, vector)
        return found and found._replace(filter=self._filter)


@step()
def _last_revelation(model: Model, vector: Array, data: Data) -> Array:
    """The row of the data that pins down the last of the diffuse directions; -1 if there is none."""
    system, phase, y, *_ = filter_problem(model, vector, data)
    diffuse = with_diffuse_phase(system, phase, y).start.diffuse
    rows = xp.zeros(0) if diffuse is None else diffuse.revealed_at
    return xp.where(system.status == 0, xp.max(rows, where=xp.isfinite(rows), initial=-1), xp.inf)
