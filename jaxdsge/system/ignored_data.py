"""Observations that Dynare's piecewise filter drops, although they say that a constraint was slack."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.compiler.steps import step
from jaxdsge.engine.packing import Packing
from jaxdsge.samplers.compiled import CompiledDensity
from jaxdsge.spec import Data, Model
from jaxdsge.system.filter_problem import FilterStage, Sample, series_in_use

_CLEAR = 0.1  # of the series' standard deviation


@step(0, 1)
def _gaps(stage: FilterStage, packing: Packing, packed: Array, sample: Sample) -> tuple[Array, Array]:
    """(time, series): how far each dropped cell lies from the value at which the model holds it."""
    system, y = stage.system_and_data(packing.unpacked(packed), sample)
    return jnp.where(jnp.isnan(y), sample.y - system.constant[:, : y.shape[1]], 0.0), system.status


def ignored_data_warning(
    model: Model, data: Data, density: CompiledDensity, vector: np.ndarray
) -> str | None:
    _, stage, sample, *_ = density.stages
    assert isinstance(sample, Sample)
    gaps = np.asarray(_gaps(stage, *density.first_stage(vector), sample)[0])
    rows, columns = np.nonzero(np.abs(gaps) > _CLEAR * np.nanstd(sample.y, axis=0))
    if not len(rows):
        return None
    dates = ", ".join(str(data.dates[row]) for row in rows[:8]) + ", ..." * (len(rows) > 8)
    return (
        f"At the mode the constraint binds in {dates}, although {series_in_use(model, data)[columns[0]]} is "
        "then clear of its bound. As in Dynare, those values are left out. To let them decide, use "
        'model.with_filter("kalman") or --filter kalman.'
    )
