"""A model's linear system over the periods of a `Sample`, which every kind of dynamics starts from."""

import dataclasses

import numpy as np

from jaxdsge.arrays import Array, at, step, tree, xp
from jaxdsge.dynamics.future import future_under
from jaxdsge.dynamics.sample import Sample
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.piecewise import from_rest
from jaxdsge.jax_tools import EitherArray
from jaxdsge.model.combinations import DATA, require_combinable
from jaxdsge.model.filtering import is_inverted_linearly, partner_shocks
from jaxdsge.system.full_system import (
    carried_states,
    free_part,
    in_deviations,
    resting_path,
    system_over,
    trend_before,
)
from jaxdsge.system.given import Starting
from jaxdsge.system.layout import full_layout, has_constants
from jaxdsge.system.policy import Foreseen, Future


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class DataLevel:
    """The means that were taken out of the data, and what says where their trend starts."""

    means: Array | None
    first_row: int
    phase: Indices  # of the data's periods
    demeaned: bool = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, sample: Sample) -> "DataLevel":
        assert sample.data is not None
        phase = sample.timeline.by_period[: sample.past]
        return cls(sample.data.means, sample.data.first_row, phase, sample.model.demeaned)


@step()
def at_level_of(system: LinearSystem, fitted: LinearSystem, level: DataLevel) -> LinearSystem:
    """`system` with the means that were taken out of the data, and with the earlier trend of `fitted`."""
    if fitted.slope is not None:
        system = system.shifted(trend_before(fitted, level.phase, level.first_row, level.demeaned))
    return system if level.means is None else system.shifted(level.means)


def for_data(sample: Sample, system: LinearSystem) -> LinearSystem:
    """`system` at the level of the data; failed if they have no distribution to start from."""
    system = _requiring_a_start(system, sample.rows, sample.states)
    return at_level_of(system, system, DataLevel.of(sample))


@step()
def _requiring_a_start(system: LinearSystem, rows: Indices, states: Indices) -> LinearSystem:
    return system.replace(status=system.on_series(rows).on_states(states).requiring_a_start().status)


def system_of(
    sample: Sample, vector: Array, key: Array | None = None, needs_start: bool = True
) -> tuple[LinearSystem, np.ndarray]:
    """With each period's phase. Data need no distribution to start from if a filter takes that as known."""
    model, timeline = sample.history_model, sample.timeline
    system = system_over(model, vector, timeline, key)
    if sample.data is not None:
        if sample.is_filtered and (partners := linear_partners(sample)) is not None:
            system, needs_start = as_inverted(system, partners, sample.values()), False
        needs_start = needs_start and sample.is_filtered
        system = (
            for_data(sample, system) if needs_start else at_level_of(system, system, DataLevel.of(sample))
        )
    if sample.deviations:
        path = resting_path(sample.model, free_part(model, vector), timeline.phases)
        system = in_deviations(system, path, len(model.variables))
    return with_exact_conditions(sample, system)


def linear_partners(sample: Sample) -> np.ndarray | None:
    """The shock of each series that is read, if the data are inverted in one linear system."""
    model = sample.model
    if not is_inverted_linearly(model) or sample.history_model.constraints:
        return None
    require_combinable(model, DATA)
    return np.array([model.shocks.index(partner_shocks(model)[name]) for name in sample.series])


@step()
def as_inverted(system: LinearSystem, partners: Indices, y: EitherArray) -> LinearSystem:
    """From rest, with each shock on only while its series is seen. Each row of `y` is a phase."""
    count, shocks = system.shock_cov.shape[:2]
    is_on = xp.any(~xp.isnan(y)[:, :, None] & (xp.asarray(partners)[..., None] == np.arange(shocks)), axis=1)
    return from_rest(system.rescaled(xp.pad(is_on * 1.0, ((0, count - len(y)), (0, 0)), constant_values=1.0)))


def with_exact_conditions(sample: Sample, system: LinearSystem) -> tuple[LinearSystem, np.ndarray]:
    """The periods after the data get phases without measurement errors, if the conditions are exact."""
    phase = sample.timeline.by_period
    if sample.conditions is None or not sample.conditions.exact:
        return system, phase
    return _and_without_errors(system), phase + len(system.matrix) * (np.arange(len(phase)) >= sample.past)


@step()
def _and_without_errors(system: LinearSystem) -> LinearSystem:
    return system.followed_by(system.replace(error_cov=xp.zeros_like(system.error_cov)))


def with_known_shocks(
    sample: Sample, vector: Array, system: LinearSystem, phase: np.ndarray
) -> tuple[LinearSystem, np.ndarray]:
    """Each period up to their end becomes a phase of its own, with their effect among its constants."""
    if (paths := sample.known_shocks) is None:
        return system, phase
    dates = sample.dates[sample.past :][: len(paths)]
    future = future_under(sample, dates, periods=len(paths))(vector)
    periods, renumbered = sample.past + np.arange(len(dates)), np.array(phase)
    renumbered[periods] = len(system.matrix) + np.arange(len(dates))
    return _with_known(system, future, paths, phase[periods]), renumbered


@step()
def _with_known(system: LinearSystem, future: Future, paths: EitherArray, phase: Indices) -> LinearSystem:
    own = Foreseen.of(system.on_phases(phase), future).knowing(xp.asarray(paths))
    direct = xp.einsum("tij,tj->ti", own.impact, paths[: len(phase)])
    return system.followed_by(own.replace(matrix=at(own.matrix)[:, :, 0].add(direct)))


def initial_states(sample: Sample, vector: Array) -> Array | None:
    """Those of `system_of`, if the sample gives any."""
    if sample.initial is None:
        return None
    model, phases = sample.model, sample.timeline.phases
    starting = Starting.of(model, sample.initial, phases, sample.initial_deviations)
    has_levels = (starting.positions >= 0).any()
    return starting.states(
        resting_path(model, free_part(model, vector), phases).levels if has_levels else None
    )


def levels_of_states(sample: Sample, vector: Array) -> Array:
    """Those from which the states of `system_of` are measured."""
    model, phases = sample.model, sample.timeline.phases
    carried = carried_states(full_layout(model), phases)
    if model.is_linear and not has_constants(model):
        return xp.zeros(len(carried))
    return resting_path(model, vector, phases).levels[carried]
