"""All that a model's own code contributes to its solution. What follows depends on shapes alone."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, step, tree, xp
from jaxdsge.engine.recording import taped
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.model import Model
from jaxdsge.model.evaluation import derived_scalars, quantity, trend_slope
from jaxdsge.model.expression import Scalar
from jaxdsge.solvers import Structural
from jaxdsge.status import Status
from jaxdsge.system.alternatives import Alternatives, alternatives_at
from jaxdsge.system.assembly import (
    Measurement,
    Point,
    centre_of,
    covariance,
    evaluate,
    fill,
    measurement_form,
    structural_form,
)
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.scaling import ScaleTable
from jaxdsge.system.timeline import Phase


class Coefficients(NamedTuple):
    """A model in one regime, at one parameter vector."""

    equations: Structural
    steady_status: Array
    measurement: Measurement
    shock_cov: Array
    error_cov: Array
    covariance_status: Array
    slopes: Array | None  # of the series' trends
    scales: ScaleTable | None
    alternatives: Alternatives | None  # under constraints


ByRegime = dict[int, Coefficients]


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class SteadyValues:
    """The scalars derived from the parameters, then a nonlinear model's levels."""

    values: Array
    centre: Array  # see `centre_of`
    derived: tuple[str, ...] = dataclasses.field(metadata={"static": True})


class Evaluated(NamedTuple):
    coefficients: ByRegime
    steady: dict[int, SteadyValues]

    @property
    def variable_count(self) -> int:
        return len(next(iter(self.steady.values())).centre)


def regimes_of(phases: Sequence[Phase]) -> tuple[int, ...]:
    return tuple(sorted({regime for phase in phases for regime in (phase.regime, *phase.foreseen)}))


def coefficients_by_regime(
    model: Model, layout: Layout, vector: Array, series: tuple[str, ...], phases: Sequence[Phase]
) -> ByRegime:
    return taped(_in_regimes, vector, model, layout, series, regimes_of(phases))


def _in_regimes(
    vector: Array, model: Model, layout: Layout, series: tuple[str, ...], regimes: tuple[int, ...]
) -> ByRegime:
    return {r: coefficients_at(model, layout, evaluate(model, vector, r), series) for r in regimes}


@step(2, 3)
def evaluated(model: Model, vector: Array, series: tuple[str, ...], regimes: tuple[int, ...]) -> Evaluated:
    """The whole model. Its solution, steady state, roots and results share this one tape of its code."""
    found = {r: taped(_whole, vector, model, series, r) for r in regimes}
    return Evaluated({r: both[0] for r, both in found.items()}, {r: both[1] for r, both in found.items()})


def _whole(
    vector: Array, model: Model, series: tuple[str, ...], regime: int
) -> tuple[Coefficients, SteadyValues]:
    point = evaluate(model, vector, regime)
    return coefficients_at(model, full_layout(model), point, series), _steady_values(model, point)


def coefficients_at(
    model: Model, layout: Layout, point: Point, series: tuple[str, ...], unmet: Collection[str] = ()
) -> Coefficients:
    """`unmet` is as for `structural_form`."""
    shock_cov, shock_status = covariance(model, point.p, model.shock_sds, layout.shocks)
    error_cov, error_status = covariance(model, point.p, model.measurement_errors, series)
    trends, status, scales = model.observation_trends, first_failure(shock_status, error_status), None
    if model.scales:
        scales = _scale_table(model, point, layout.shocks, series)
        size, decay = scales.values
        is_valid = xp.all(xp.isfinite(size) & (size >= 0) & (decay >= 0) & (decay <= 1))
        status = first_failure(status, status_unless(is_valid, Status.INVALID_COVARIANCE))
    return Coefficients(
        structural_form(model, layout, point, unmet),
        point.status,
        measurement_form(model, layout, point, series),
        shock_cov,
        error_cov,
        status,
        xp.array([trend_slope(model, name, point.p) for name in series], float) if trends else None,
        scales,
        alternatives_at(model, layout, point, unmet) if model.constraints else None,
    )


def _scale_table(model: Model, point: Point, shocks: Sequence[str], series: Sequence[str]) -> ScaleTable:
    entries: dict[tuple[int, ...], Scalar] = {
        (row, column): quantity(value, point.p)
        for column, scale in enumerate(model.scales)
        for row, value in enumerate((scale.size, scale.decay))
    }
    members = np.array(
        [[*np.isin(shocks, scale.shocks), *np.isin(series, scale.errors)] for scale in model.scales]
    )
    usual = 1.0 - members[[scale.only for scale in model.scales]].any(axis=0)
    return ScaleTable(fill((2, len(model.scales)), entries), xp.asarray(members), xp.asarray(usual))


def _steady_values(model: Model, point: Point) -> SteadyValues:
    derived = derived_scalars(model, point.p)
    values = [*derived.values(), *(point.levels or {}).values()]
    filled = fill((len(values),), {(i,): value for i, value in enumerate(values)})
    return SteadyValues(filled, centre_of(model, point), tuple(derived))
