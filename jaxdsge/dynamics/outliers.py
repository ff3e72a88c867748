"""Observations that a model with normal shocks cannot have produced."""

import numpy as np

from jaxdsge.arrays import Array, step
from jaxdsge.dynamics.kalman_likelihood import FilterData, FilterStage, series_in_use
from jaxdsge.engine import library
from jaxdsge.engine.packing import Packing
from jaxdsge.engine.primitive import floats
from jaxdsge.filters.kalman import forecast_errors_of
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.model import Data, Model

# An outlier widens the estimated shocks and so hides itself. Errors beyond the first bound are therefore
# measured against the series' other errors, and count beyond the second, which 1980 and 2008 do not reach.
_SUSPECT, _ABSURD = 4.0, 9.0
_MOST_NAMED = 8


@step(0, 1)
def _errors_by_steps(stage: FilterStage, packing: Packing, packed: np.ndarray, sample: FilterData) -> Array:
    system, y = stage.system_and_data(packing.unpacked(packed), sample)
    errors, sd, _ = forecast_errors_of(system, sample.phase, y)
    return errors / sd


def standardised_errors(density: CompiledDensity, vector: np.ndarray) -> np.ndarray:
    """(time, series in use): outcomes less forecasts, in standard deviations; NaN where there is none."""
    (_, stage, sample, *_), (packing, packed) = density.stages, density.first_stage(vector)
    assert isinstance(stage, FilterStage) and isinstance(sample, FilterData)
    arguments = stage.engine_arguments(packing.unpacked(packed), sample)
    if arguments is None or stage.phases[0].start == "diffuse" or not library.in_use():
        return np.array(_errors_by_steps(stage, packing, packed, sample.without_plan))
    return library.run("forecast_errors", [*arguments[0], packed, *arguments[1]], [floats(*sample.y.shape)])[
        0
    ]


def outliers(density: CompiledDensity, vector: np.ndarray, presample: int) -> np.ndarray:
    """(time, series in use): absurd forecast errors in standard deviations of the others; elsewhere zero."""
    errors = standardised_errors(density, vector)
    errors[:presample] = np.nan
    found = np.zeros_like(errors)
    for column, series in zip(found.T, errors.T, strict=True):
        if len(sizes := np.abs(series[np.isfinite(series)])):
            # Where a variance is fixed too low, all errors are large and none stands out.
            bound = _SUSPECT * max(1.0, 1.5 * np.median(sizes))
            usual = max(np.sqrt(np.mean(sizes[sizes <= bound] ** 2)), 1e-3)
            column[:] = np.where(np.abs(series) > max(bound, _ABSURD * usual), series / usual, 0.0)
    return found


def outlier_warning(model: Model, data: Data, density: CompiledDensity, vector: np.ndarray) -> str | None:
    found, series = outliers(density, vector, model.presample), series_in_use(model, data)
    rows = np.flatnonzero(found.any(axis=1))
    if not len(rows):
        return None
    named = [
        f"{f'row {data.first_row + row}' if data.start is None else data.dates[row]} ("
        + ", ".join(f"{series[i]} {found[row, i]:+.0f}" for i in np.flatnonzero(found[row]))
        + ")"
        for row in sorted(sorted(rows, key=lambda row: -np.abs(found[row]).max())[:_MOST_NAMED])
    ]
    more = f" and {len(rows) - len(named)} more" if len(rows) > len(named) else ""
    in_2020 = data.start is not None and any(data.dates[row].year == 2020 for row in rows)
    return (
        f"Outliers: at the mode, some forecast errors are far too large for normal shocks. In standard "
        f"deviations of each series' other errors: {'; '.join(named)}{more}. They can move every estimate. "
        "If the data are right, scale the shocks then ("
        + "--pandemic or model.with_pandemic() for 2020; "
        * in_2020
        + "model.with_scale, or heteroskedastic_shocks in a .mod file), or give them fat tails (--student-t "
        "or model.with_student_t())."
    )
