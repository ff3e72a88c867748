"""History again, with shocks switched off or parameters changed."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run, unconstrained
from jaxdsge.analysis.floors import Floor, FloorChoice, chosen_floor, floor_fault, floored
from jaxdsge.analysis.history import standardised
from jaxdsge.analysis.result import Axis, Result, date_axis
from jaxdsge.analysis.series import Names, Population, Selection, SeriesRows, Units, chosen_names
from jaxdsge.arrays import Array, at, is_known, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.sample import (
    Observations,
    at_level_of,
    filled,
    row_at,
    sample_period,
    shown_data,
    smoothed,
)
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key, first_failure
from jaxdsge.model import DataLike, Model
from jaxdsge.model.aggregates import require_unbroken_aggregates
from jaxdsge.model.filtering import require_linear
from jaxdsge.model.periods import Date
from jaxdsge.model.regimes import require_in_force
from jaxdsge.solvers.growth import GrowthPath
from jaxdsge.status import Status
from jaxdsge.system.full_system import (
    carried_states,
    free_part,
    full_system,
    resting_path,
    with_random_scales,
)
from jaxdsge.system.given import require_no_known_shocks
from jaxdsge.system.layout import full_layout, has_constants
from jaxdsge.system.timeline import lasting_phase

_CHANGED_MODEL_FAILS = -2


@with_checked_flags
def counterfactual(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 0,
    *,
    shocks_off: Names = None,
    changes: Mapping[str, Any] | None = None,
    start: Date | None = None,
    floor: FloorChoice = None,
    series: Names = None,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """What history would have been without some shocks, or with other parameters.

    The other shocks keep their smoothed sizes in standard deviations, and the measurement errors stay.

    Args:
        model: a `Model` at first order, without constraints.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods of forecast to add after the data.
        shocks_off: the shocks, or groups of them, that are zero from `start`.
        changes: new values of parameters, fixed ones too. They take effect in `start`, unforeseen and for
            good.
        start: the first date that differs; by default the first after the presample.
        floor: the floor under the policy rate from `start` on, as for `forecast`; False for none. Where the
            actual rate was below it, the actual rate is the floor.
        series: the observables, pseudo-observables and variables to keep; by default all.
        units: "model", "reported" (such as growth at an annual rate) or "four-quarter" (on a year earlier).
        population: the change in log population a period, as a number or a dated Series. It turns series per
            head into totals, in units other than "model".
        key: a random key or a seed, by default 0 when there are draws. At one parameter vector and without
            `draws`, it gives one draw in place of the mean.
        draws: how many draws of a `Posterior` to use, by default up to 1,000; or at one parameter vector, how
            often to draw states and shocks.
        shock_uncertainty: if False, states and shocks are not drawn, so that bands show the uncertainty about
            the parameters alone.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with the counterfactual `observables`, `pseudo_observables` and `variables`, each (time,
        name). Beside each stand `<name>_actual`, and `<name>_difference`, the counterfactual less the actual.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> params = model.default_params()
        >>> other = jd.counterfactual(model, params, data, shocks_off="policy", start="1980Q1")
        >>> gap = other.to_pandas("observables_difference")["obs_cpi"]
        >>> gap["1980Q1":"1980Q3"].round(2).tolist()
        [-2.08, -3.2, -2.11]
    """
    shown, horizon = Selection.of(model, series, units), whole_number("horizon", horizon, 0, MAX_HORIZON)
    require_linear(model, "A counterfactual")
    period, changes = sample_period(model, data, horizon, population), checked_changes(model, changes)
    names = chosen_names("shock", shocks_off, (*model.shocks, *model.shock_groups)) if shocks_off else ()
    if not names and not changes:
        raise JaxdsgeError("A counterfactual needs shocks to switch off, or parameters to change.")
    off = [s for name in names for s in ((name,) if name in model.shocks else model.shock_groups[name])]
    first = model.presample + (
        0 if start is None else row_at(model, period.dates[model.presample :], start, "start")
    )
    if model.regimes:
        require_in_force(model, changes, lasting_phase(model, period.dates[first]).regime)
    require_unbroken_aggregates(model, changes, period.dates, first)
    after, on = np.arange(len(period.dates)) >= first, ~np.isin(model.shocks, off)
    other = unconstrained(model, tuple(sorted(name for name in changes if model.parameter(name).fixed)))

    phases, rate = period.timeline.phases, chosen_floor(model, floor)
    bound = Floor.of(model, rate, np.arange(len(period.dates)) >= len(period.data))
    require_no_known_shocks(model, horizon, "A counterfactual")

    def compute(vector: Array, key: Array | None) -> Outcome:
        system = changed = period.system(model, vector)
        if changes:
            new = changed_vector(model, other, vector, changes)
            changed = full_system(other, new, phases, period.timeline.kinds)
            changed = with_random_scales(model, changed, vector, None) if model.path_names else changed
            changed = at_level_of(changed, system, period.level, period.observations)
            if has_constants(model) or not model.is_linear:
                paths = (
                    resting_path(other, new, phases),
                    resting_path(model, free_part(model, vector), phases),
                )
                changed = _moved(changed, *paths, carried_states(full_layout(model), phases))
        return _rerun(system, changed, period.observations, key, after, on, bound, shown.plain)

    def fault(status: int, row: int) -> str | None:
        if row != _CHANGED_MODEL_FAILS:
            return (
                floor_fault(rate, status, period.dates[row]) if row >= min(first, len(period.data)) else None
            )
        return (
            f"With the new {', '.join(changes)} the model fails with the status {Status(status).name}. "
            "Choose other values; jaxdsge.explain gives the details."
        )

    time = date_axis(period.dates[model.presample :])
    axes: dict[str, tuple[Axis, ...]] = {}
    for suffix in ("", "_actual", "_difference"):
        axes |= shown.axes(time, suffix=suffix, per_capita=population is None)
    what = [f"no {name}" + " shocks" * (name not in model.shocks) for name in names]
    what += [f"{name} = {value:g}" if is_known(value) else f"new {name}" for name, value in changes.items()]
    attrs = {"units": units, "scenario": ", ".join(what), "start": str(period.dates[first])}
    calculation = Calculation(model, "counterfactual", compute, axes, attrs, period.data, fault)
    return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def checked_changes(model: Model, changes: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(changes, Mapping | None):
        raise JaxdsgeError("changes is a dict from parameters to new values, such as {'psi_1': 2.5}.")
    for name, value in (changes or {}).items():
        model.parameter(name)
        scalar = isinstance(value, numbers.Real | Array) and getattr(value, "ndim", 0) == 0
        if is_known(value) and not (scalar and math.isfinite(value)):
            raise JaxdsgeError(f"The new value of {name} must be a finite number, not {value!r}.")
    return dict(changes or {})


@step()
def changed_vector(model: Model, other: Model, vector: Array, changes: dict[str, Any]) -> Array:
    return other.to_vector({**model.from_vector(vector), **changes})


@step()
def _moved(system: LinearSystem, own: GrowthPath, other: GrowthPath, states: Indices) -> LinearSystem:
    """`system` with its `states` measured from the `other` levels, in place of its `own`."""
    shift = (own.levels - other.levels)[states]
    change = xp.pad(shift, (system.sizes[0], 0)) - system.loading @ shift
    return system.replace(matrix=at(system.matrix)[:, :, 0].add(change))


def _floor_of_rerun(
    floor: Floor, system: LinearSystem, observations: Observations, disturbances: Disturbances, after: Indices
) -> Floor:
    """The rerun keeps the measurement errors, and may repeat a rate that was in fact below the floor."""
    fitted = simulate(system.on_series(xp.array([floor.row])), observations.phase, disturbances)[:, 0]
    is_rate = observations.rows == floor.row
    data = xp.where(is_rate.any(), xp.asarray(observations.y)[:, xp.argmax(is_rate)], xp.nan)
    actual = filled(xp.pad(data, (0, len(fitted) - len(data)), constant_values=xp.nan), fitted)
    return floor._replace(level=fitted + xp.minimum(floor.level - actual, 0), applies=floor.applies | after)


@step()
def _rerun(
    system: LinearSystem,
    changed: LinearSystem,
    observations: Observations,
    key: Array | None,
    after: Indices,
    on: Indices,
    floor: Floor | None,
    shown: SeriesRows,
) -> Outcome:
    disturbances, status, row = smoothed(system, observations, key)
    held = floored(system, observations.phase, disturbances, floor)
    fitted = simulate(system.on_series(shown.rows), observations.phase, held.disturbances)
    actual = filled(shown_data(shown, observations, len(observations.y)), fitted)
    unit = standardised(changed, observations.phase, xp.ones_like(disturbances.shocks))  # 1 / s.d., or zero
    resized = standardised(system, observations.phase, disturbances.shocks) / xp.where(unit > 0, unit, 1.0)
    shocks = xp.where(after[:, None], resized * (on & (unit > 0)), disturbances.shocks)
    both, phase = system.followed_by(changed), observations.phase + len(system.matrix) * after
    rerun = None if floor is None else _floor_of_rerun(floor, system, observations, held.disturbances, after)
    held = floored(both, phase, disturbances._replace(shocks=shocks), rerun).after(held)
    other = simulate(both.on_series(shown.rows), phase, held.disturbances) + actual - fitted
    if floor is not None:
        other, actual = (floor.without_rounding(x, shown.rows) for x in (other, actual))
    other, actual = (shown.reported(x, observations.population)[shown.presample :] for x in (other, actual))
    arrays = shown.split(other) | shown.split(actual, "_actual") | shown.split(other - actual, "_difference")
    row = xp.where((status == 0) & (changed.status != 0), _CHANGED_MODEL_FAILS, row)
    return outcome(arrays, *held.verdict(first_failure(status, changed.status), row))
