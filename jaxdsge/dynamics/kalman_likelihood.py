"""The smallest filtering problem that has a model's likelihood."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, is_known, step, xp
from jaxdsge.dynamics.sample import Sample
from jaxdsge.dynamics.sample_system import as_inverted, linear_partners
from jaxdsge.engine import library
from jaxdsge.engine.packing import packed
from jaxdsge.engine.primitive import differentiable_scalar
from jaxdsge.filters.likelihood import Schedule, filter_log_likelihood
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.piecewise import Filtered, inversion_log_likelihood, under_constraints
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.filters.schedule import JoinPlan, padded_length, plan_joins
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.model import Data, Model
from jaxdsge.model.density import Stages
from jaxdsge.model.filtering import is_inverted_linearly
from jaxdsge.solvers.regimes import Regimes
from jaxdsge.status import Status
from jaxdsge.system.bundling import likelihood_layout
from jaxdsge.system.coefficients import ByRegime, coefficients_by_regime
from jaxdsge.system.engine_layout import layout_description
from jaxdsge.system.full_system import needed_states, system_from, trend_before
from jaxdsge.system.layout import Layout
from jaxdsge.system.regime_tables import piecewise_from, regime_filter
from jaxdsge.system.scaling import Kinds, by_kind
from jaxdsge.system.solution import SolvedPhases, phases_from
from jaxdsge.system.timeline import Phase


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


class FilterData(NamedTuple):
    """All that depends on the data, padded to a standard length."""

    y: EitherArray
    first_row: EitherArray
    phase: EitherArray
    schedule: Schedule
    kinds: Kinds | None  # to which `phase` refers, if anything is scaled
    scales: EitherArray | None  # (time, shock): the random ones
    regime_filter: RegimeFilter | None  # under constraints, where each period is a kind
    partners: Indices | None  # each series' shock, for inversion without constraints; likewise

    @property
    def without_plan(self) -> "FilterData":
        """For a compiled step that filters period by period, and should serve other samples too."""
        return self._replace(schedule=self.schedule._replace(plan=None))


@dataclasses.dataclass(frozen=True, eq=False)
class FilterStage:
    """Plain data. Equal stages share the code that is compiled for them."""

    layout: Layout
    phases: tuple[Phase, ...]
    states: np.ndarray
    wide_start: float | None
    demeaned: bool
    presample: int

    @functools.cached_property
    def _value(self) -> tuple[object, ...]:
        fields = (getattr(self.layout, field.name) for field in dataclasses.fields(self.layout))
        layout = (tuple(x.items()) if isinstance(x, Mapping) else x for x in fields)
        return (
            *layout,
            self.phases,
            tuple(self.states.tolist()),
            self.wide_start,
            self.demeaned,
            self.presample,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FilterStage) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)

    def system_and_data(
        self, coefficients: ByRegime, sample: FilterData, solved: SolvedPhases | None = None
    ) -> tuple[LinearSystem, Array]:
        if sample.regime_filter is not None:
            return self.with_regimes(coefficients, sample, solved)[:2]
        return self._linear(coefficients, sample, solved)

    def with_regimes(
        self,
        coefficients: ByRegime,
        sample: FilterData,
        solved: SolvedPhases | None = None,
        wanted: Array | bool = True,
    ) -> Filtered:
        assert sample.regime_filter is not None
        solved = solved or phases_from(
            self.layout, coefficients, self.phases, self.phases[0].start == "diffuse"
        )
        system, y = self._linear(coefficients, sample, solved)
        model = piecewise_from(self.layout, coefficients, self.phases, solved, sample.kinds)
        return under_constraints(system, model, y, sample.regime_filter, wanted)

    def _linear(
        self, coefficients: ByRegime, sample: FilterData, solved: SolvedPhases | None
    ) -> tuple[LinearSystem, Array]:
        system = system_from(self.layout, coefficients, self.phases, self.wide_start, solved=solved)
        if sample.regime_filter is None:  # whatever moves a condition can move the series
            system = system.on_states(self.states)
        system = system.requiring_a_start() if _partners(sample) is None else system
        if sample.kinds is not None:
            tables = [coefficients[phase.regime].scales for phase in self.phases]
            lean = (sample.scales is not None or sample.regime_filter is not None) and sample.partners is None
            system = by_kind(system, tables, sample.kinds, len(self.layout.shocks), lean)
        if sample.scales is not None:
            system = system.rescaled(xp.asarray(sample.scales))
        if sample.partners is not None:
            system = as_inverted(system, sample.partners, sample.y)
        if self.demeaned and system.slope is not None:
            # Data that have lost their mean have lost that of the trend too.
            within = xp.arange(len(sample.phase)) < sample.schedule.length
            mean_trend = within @ system.trend(sample.phase) / sample.schedule.length
            return system, xp.asarray(sample.y) + mean_trend
        return system, xp.asarray(sample.y) - trend_before(system, sample.phase, sample.first_row, False)

    def __call__(self, coefficients: ByRegime, sample: FilterData, wanted: Array) -> Array:
        """The log likelihood, or -inf."""
        if not library.in_use():
            return self._in_jax(coefficients, sample, wanted)[0]
        (of_model, of_data), (numbers, packing) = (
            self.engine_arguments(coefficients, sample),
            packed(coefficients),
        )
        # Only what is static stays: every array comes back as an argument.
        plan, has_kinds, has_scales = (
            sample.schedule.plan,
            sample.kinds is not None,
            sample.scales is not None,
        )
        choice_from = sample.regime_filter and sample.regime_filter.from_arguments

        def plain(*given: Array) -> tuple[Array, Array]:
            _, of_file, numbers, kind_phase, elapsed, scales, counts, _, phase, y, *of_choice = given
            kinds, schedule = Kinds(kind_phase, elapsed) if has_kinds else None, Schedule(counts[0], plan)
            choice = choice_from(*of_choice) if choice_from else None
            partners = of_choice[0] if choice is None and len(of_choice[0]) else None
            own = FilterData(
                y, of_file[1], phase, schedule, kinds, scales if has_scales else None, choice, partners
            )
            return self._in_jax(packing.unpacked(numbers), own, xp.array(True))

        return differentiable_scalar("likelihood", plain, [*of_model, numbers, *of_data], moving=(2, 5, 9))

    def _in_jax(self, coefficients: ByRegime, sample: FilterData, wanted: Array) -> tuple[Array, Array]:
        if sample.regime_filter is None:
            system, y = self._linear(coefficients, sample, None)
        else:
            system, y, _ = self.with_regimes(coefficients, sample, None, wanted)
        if (partners := _partners(sample)) is not None and system.start.diffuse is None:
            value = inversion_log_likelihood(system, y, xp.asarray(partners), self.presample)
        else:
            wanted = wanted & (system.status == 0)
            value = filter_log_likelihood(system, sample.phase, y, self.presample, sample.schedule, wanted)
        status = first_failure(system.status, status_unless(xp.isfinite(value), Status.SINGULAR_FORECAST))
        return xp.where(status == 0, value, -xp.inf), status

    def model_arguments(self, coefficients: ByRegime, first_row: EitherArray) -> list[EitherArray]:
        """The first two of a model's, as `engine/native/routines.h` has them."""
        own = np if is_known(first_row) else xp
        settings = own.array([self.wide_start or 0.0, first_row, self.demeaned], float)
        return [layout_description(self.layout, self.phases, self.states, coefficients), settings]

    def engine_arguments(
        self, coefficients: ByRegime, sample: FilterData
    ) -> tuple[list[EitherArray], list[EitherArray]]:
        """The model's, and those of the kinds, the sample and the choice of filter."""
        kinds = sample.kinds or Kinds(np.zeros(0, int), np.zeros((0, 0), int))
        scales = np.zeros((0, len(self.layout.shocks))) if sample.scales is None else sample.scales
        of_data = [*kinds, scales, *sample.schedule.arguments(self.presample), sample.phase, sample.y]
        if sample.regime_filter and (alternatives := coefficients[self.phases[0].regime].alternatives):
            of_data += sample.regime_filter.arguments(len(sample.y), alternatives.conditions.count)
        else:
            of_data.append(np.zeros(0, int) if sample.partners is None else sample.partners)
        return self.model_arguments(coefficients, sample.first_row), of_data


def _partners(sample: FilterData) -> EitherArray | None:
    return sample.partners if sample.regime_filter is None else sample.regime_filter.partners


@functools.lru_cache(maxsize=16)
def _plan(phase: tuple[int, ...], observed: bytes, presample: int) -> JoinPlan | None:
    """A search, its chains and their marginal likelihood all ask for it."""
    return plan_joins(np.array(phase), np.frombuffer(observed, bool).reshape(len(phase), -1), presample)


def _parts(model: Model, data: Data, with_paths: bool = False) -> tuple[_ModelStage, FilterStage, FilterData]:
    is_exact = data.observed is None or bool(model.constraints) or is_inverted_linearly(model)
    room = data._room[0] if data._room and not is_exact else len(data)
    each_period = with_paths or bool(model.constraints)
    laid_out = Sample.of(model, data, room - len(data), each_period=each_period, as_known=bool(data._room))
    series, (phases, kinds, phase) = laid_out.series, laid_out.timeline
    layout = likelihood_layout(model, series)
    states = needed_states(model, layout, phases, series)
    second = FilterStage(layout, phases, states, model.wide_start, model.demeaned, model.presample)
    observed, length = laid_out.observed[:, laid_out.rows], len(data)
    partners = linear_partners(laid_out)
    # Samples with room to spare are to share a compiled program, which a plan would tie to one of them.
    is_unplanned = is_exact or with_paths or (data._room and not library.in_use())
    plan = None
    if not is_unplanned and len(states):
        plan = _plan(tuple(phase[:length].tolist()), observed.tobytes(), model.presample)
    schedule = Schedule(np.asarray(length), plan)
    values, extra = (
        laid_out.values(),
        (0, (length if is_exact else padded_length(max(length, room))) - length),
    )
    y = (np if is_known(values) else xp).pad(values, (extra, (0, 0)), constant_values=np.nan)
    scales = None
    if kinds is not None and with_paths:
        kinds = Kinds(
            np.pad(kinds.phase, extra, "edge"), np.pad(kinds.elapsed, (extra, (0, 0)), constant_values=-1)
        )
        scales = np.ones((len(y), len(layout.shocks)))
    choice = regime_filter(model, series, phases, data, length) if model.constraints else None
    first_row = np.asarray(float(data.first_row))
    sample = FilterData(
        y, first_row, np.pad(phase, (0, len(y) - room), "edge"), schedule, kinds, scales, choice, partners
    )
    return _ModelStage(laid_out.model, series, phases), second, sample


def first_order_stages(model: Model, data: Data, with_paths: bool = False) -> Stages:
    """`with_paths` leaves room in the sample for random scales, and sets them to 1."""
    return Stages(*_parts(model, data, with_paths), is_ours=True)


def filtered_regimes(model: Model, vector: Array, data: Data) -> Regimes:
    first, second, sample = _parts(model, data)
    return step()(lambda vector: second.with_regimes(first(vector), sample).regimes)(vector)


def series_in_use(model: Model, data: Data) -> tuple[str, ...]:
    return Sample.of(model, data, as_known=bool(data._room)).series


def filter_problem(model: Model, vector: Array, data: Data) -> FilterProblem:
    first, second, sample = _parts(model, data)
    system, y = second.system_and_data(first(vector), sample)
    laid_out = Sample.of(model, data, as_known=bool(data._room))
    observed = None if data.observed is None else laid_out.observed[:, laid_out.rows]
    return FilterProblem(
        system, np.asarray(sample.phase[: len(data)]), y[: len(data)], first.series, observed
    )
