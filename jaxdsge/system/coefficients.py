"""All that a model's own code contributes to its solution. What follows depends on shapes alone."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdsge.compiler.scalars import with_scalars_fused
from jaxdsge.jax_tools import first_failure
from jaxdsge.solvers import Structural
from jaxdsge.spec import Model
from jaxdsge.spec.evaluation import quantity
from jaxdsge.system.assembly import Measurement, covariance, evaluate, measurement_form, structural_form
from jaxdsge.system.layout import Layout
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


ByRegime = dict[int, Coefficients]


def coefficients_by_regime(
    model: Model, layout: Layout, vector: Array, series: tuple[str, ...], phases: Sequence[Phase]
) -> ByRegime:
    return {r: _coefficients(model, layout, vector, series, r) for r in sorted({p.regime for p in phases})}


def _coefficients(
    model: Model, layout: Layout, vector: Array, series: tuple[str, ...], regime: int
) -> Coefficients:
    def matrices(vector: Array) -> Coefficients:
        point = evaluate(model, vector, regime)
        shock_cov, shock_status = covariance(model, point.p, model.shock_sds, layout.shocks)
        error_cov, error_status = covariance(model, point.p, model.measurement_errors, series)
        trends = model.observation_trends
        return Coefficients(
            structural_form(model, layout, point),
            point.status,
            measurement_form(model, layout, point, series),
            shock_cov,
            error_cov,
            first_failure(shock_status, error_status),
            jnp.array([quantity(trends.get(name, 0.0), point.p) for name in series], float)
            if trends
            else None,
        )

    return with_scalars_fused(matrices, vector)
