"""The smallest filtering problem that has a model's likelihood."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.errors import DataError
from jaxdsge.filters.likelihood import filter_log_likelihood
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.jax_tools import EitherArray
from jaxdsge.samplers.compiled import Stages
from jaxdsge.spec import Data, Model
from jaxdsge.spec.expression import is_known
from jaxdsge.status import Status
from jaxdsge.system.bundling import likelihood_layout
from jaxdsge.system.coefficients import ByRegime, coefficients_by_regime
from jaxdsge.system.layout import Layout
from jaxdsge.system.linear import needed_states, system_from, trend_before
from jaxdsge.system.timeline import Phase, in_use, timeline

# Verdicts of the solver that no stand-by would overturn.
_FINAL = (Status.INDETERMINATE, Status.NO_STABLE_SOLUTION, Status.NO_STEADY_STATE, Status.INVALID_COVARIANCE)


class FilterProblem(NamedTuple):
    system: LinearSystem
    phase: np.ndarray
    y: Array
    series: tuple[str, ...]
    observed: np.ndarray | None


@dataclasses.dataclass(frozen=True)
class _ModelStage:
    model: Model
    series: tuple[str, ...]
    phases: tuple[Phase, ...]

    def __call__(self, vector: Array) -> ByRegime:
        layout = likelihood_layout(self.model, self.series)
        return coefficients_by_regime(self.model, layout, vector, self.series, self.phases)


class _Sample(NamedTuple):
    y: EitherArray
    first_row: EitherArray


@dataclasses.dataclass(frozen=True, eq=False)
class _FilterStage:
    """Plain data, by which the compiled solver and filter are found again."""

    layout: Layout
    phases: tuple[Phase, ...]
    states: np.ndarray
    wide_start: float | None
    demeaned: bool
    presample: int
    phase: np.ndarray
    observed: np.ndarray | None

    def system_and_data(self, coefficients: ByRegime, sample: _Sample) -> tuple[LinearSystem, Array]:
        system = system_from(self.layout, coefficients, self.phases, self.wide_start)
        system = system.on_states(self.states).requiring_a_start()
        return system, jnp.asarray(sample.y) - trend_before(
            system, self.phase, sample.first_row, self.demeaned
        )

    def __call__(self, coefficients: ByRegime, sample: _Sample, wanted: Array) -> Array:
        system, y = self.system_and_data(coefficients, sample)
        solved = system.status == 0
        value = filter_log_likelihood(system, self.phase, y, self.presample, self.observed, wanted & solved)
        numbers = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(coefficients)])
        is_final = jnp.isin(system.status, np.array(_FINAL)) | ~jnp.all(jnp.isfinite(numbers))
        return jnp.where(solved, value, jnp.where(is_final, -jnp.inf, jnp.nan))


def _parts(model: Model, data: Data) -> tuple[_ModelStage, _FilterStage, _Sample]:
    used = in_use(model, data.start, len(data))
    observed = used if data.observed is None else used & data.observed
    columns = np.flatnonzero(observed.any(axis=0))
    if not len(columns):
        raise DataError(
            "Every cell of the data that the model reads is missing. Check the columns and dates."
        )
    series = tuple(model.observables[i] for i in columns)
    layout, (phases, phase) = likelihood_layout(model, series), timeline(model, data.start, len(data))
    second = _FilterStage(
        layout,
        phases,
        needed_states(model, layout, phases, series),
        model.wide_start,
        model.file_options.demean,
        model.presample,
        phase,
        None if data.observed is None else observed[:, columns],
    )
    y = (np if is_known(data.values) else jnp).where(used, data.values, np.nan)[:, columns]
    return _ModelStage(model, series, phases), second, _Sample(y, np.asarray(float(data.first_row)))


def likelihood_stages(model: Model, data: Data) -> Stages:
    return Stages(*_parts(model, data), is_ours=True)


def filter_problem(model: Model, vector: Array, data: Data) -> FilterProblem:
    first, second, sample = _parts(model, data)
    system, y = second.system_and_data(first(vector), sample)
    return FilterProblem(system, second.phase, y, first.series, second.observed)
