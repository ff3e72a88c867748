"""History again, with shocks switched off or parameters changed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_fault
from jaxdsge.analysis.history import standardised
from jaxdsge.analysis.result import Axis, Result, date_axis
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    chosen_names,
    filled,
    population_path,
)
from jaxdsge.arrays import Array, at, is_known, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.floors import Floor, floored
from jaxdsge.dynamics.future import changed_vector, checked_changes, unconstrained
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.sample import Sample
from jaxdsge.dynamics.sample_system import DataLevel, at_level_of
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key, first_failure
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.aggregates import require_unbroken_aggregates
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.periods import Date
from jaxdsge.model.regimes import require_in_force
from jaxdsge.requests.experiment import require_no_known_shocks
from jaxdsge.solvers.growth import GrowthPath
from jaxdsge.status import Status
from jaxdsge.system.full_system import (
    carried_states,
    free_part,
    full_system,
    resting_path,
    with_random_scales,
)
from jaxdsge.system.given import row_among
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
    require_combinable(model, combinations.COUNTERFACTUAL)
    sample, changes = Sample.of(model, data, horizon), checked_changes(model, changes)
    growth = population_path(population, sample.dates, model.presample)
    names = chosen_names("shock", shocks_off, (*model.shocks, *model.shock_groups)) if shocks_off else ()
    if not names and not changes:
        raise JaxdsgeError("A counterfactual needs shocks to switch off, or parameters to change.")
    off = [s for name in names for s in ((name,) if name in model.shocks else model.shock_groups[name])]
    first = model.presample + (
        0 if start is None else row_among(sample.dates[model.presample :], start, "start")
    )
    if model.regimes:
        require_in_force(model, changes, lasting_phase(model, sample.dates[first]).regime)
    require_unbroken_aggregates(model, changes, sample.dates, first)
    after, on = np.arange(len(sample.dates)) >= first, ~np.isin(model.shocks, off)
    other = unconstrained(model, tuple(sorted(name for name in changes if model.parameter(name).fixed)))

    phases, rate = sample.timeline.phases, chosen_floor(model, floor)
    bound = Floor.of(model, rate, np.arange(len(sample.dates)) >= sample.past)
    require_no_known_shocks(model, horizon, "A counterfactual")

    def compute(vector: Array, key: Array | None) -> Outcome:
        linear = Linear.solved(sample, vector)
        system = changed = linear.system
        if changes:
            new = changed_vector(model, other, vector, changes)
            changed = full_system(other, new, phases, sample.timeline.kinds)
            changed = with_random_scales(model, changed, vector, None) if model.has_latent_scales else changed
            changed = at_level_of(changed, system, DataLevel.of(sample))
            if has_constants(model) or not model.is_linear:
                paths = (
                    resting_path(other, new, phases),
                    resting_path(model, free_part(model, vector), phases),
                )
                changed = _moved(changed, *paths, carried_states(full_layout(model), phases))
        return _rerun(linear, changed, growth, key, after, on, bound, shown.plain)

    def fault(status: int, row: int) -> str | None:
        if row != _CHANGED_MODEL_FAILS:
            return floor_fault(rate, status, sample.dates[row]) if row >= min(first, sample.past) else None
        return (
            f"With the new {', '.join(changes)} the model fails with the status {Status(status).name}. "
            "Choose other values; jaxdsge.explain gives the details."
        )

    time = date_axis(sample.dates[model.presample :])
    axes: dict[str, tuple[Axis, ...]] = {}
    for suffix in ("", "_actual", "_difference"):
        axes |= shown.axes(time, suffix=suffix, per_capita=population is None)
    what = [f"no {name}" + " shocks" * (name not in model.shocks) for name in names]
    what += [f"{name} = {value:g}" if is_known(value) else f"new {name}" for name, value in changes.items()]
    attrs = {"units": units, "scenario": ", ".join(what), "start": str(sample.dates[first])}
    calculation = Calculation(model, "counterfactual", compute, axes, attrs, sample.data, fault)
    return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)


@step()
def _moved(system: LinearSystem, own: GrowthPath, other: GrowthPath, states: Indices) -> LinearSystem:
    """`system` with its `states` measured from the `other` levels, in place of its `own`."""
    shift = (own.levels - other.levels)[states]
    change = xp.pad(shift, (system.sizes[0], 0)) - system.loading @ shift
    return system.replace(matrix=at(system.matrix)[:, :, 0].add(change))


def _floor_of_rerun(floor: Floor, linear: Linear, disturbances: Disturbances, after: Indices) -> Floor:
    """The rerun keeps the measurement errors, and may repeat a rate that was in fact below the floor."""
    observations, fitted = (
        linear.observations,
        linear.simulate(xp.array([floor.row]), disturbances).series[:, 0],
    )
    assert observations is not None
    is_rate = observations.rows == floor.row
    data = xp.where(is_rate.any(), xp.asarray(observations.y)[:, xp.argmax(is_rate)], xp.nan)
    actual = filled(xp.pad(data, (0, len(fitted) - len(data)), constant_values=xp.nan), fitted)
    return floor.replace(level=fitted + xp.minimum(floor.level - actual, 0), applies=floor.applies | after)


@step()
def _rerun(
    linear: Linear,
    changed: LinearSystem,
    population: Array,
    key: Array | None,
    after: Indices,
    on: Indices,
    floor: Floor | None,
    shown: SeriesRows,
) -> Outcome:
    system, observations, (disturbances, status, row) = (
        linear.system,
        linear.observations,
        linear.smoothed(key),
    )
    assert observations is not None
    horizon = len(linear.phase) - len(observations.y)
    disturbances = disturbances._replace(shocks=xp.pad(disturbances.shocks, ((0, horizon), (0, 0))))
    held = floored(system, linear.phase, disturbances, floor)
    fitted = simulate(system.on_series(shown.rows), linear.phase, held.disturbances)
    actual = filled(shown.data(observations, len(observations.y), len(fitted)), fitted)
    unit = standardised(changed, linear.phase, xp.ones_like(disturbances.shocks))  # 1 / s.d., or zero
    resized = standardised(system, linear.phase, disturbances.shocks) / xp.where(unit > 0, unit, 1.0)
    shocks = xp.where(after[:, None], resized * (on & (unit > 0)), disturbances.shocks)
    both, phase = system.followed_by(changed), linear.phase + len(system.matrix) * after
    rerun = None if floor is None else _floor_of_rerun(floor, linear, held.disturbances, after)
    held = floored(both, phase, disturbances._replace(shocks=shocks), rerun).after(held)
    other = simulate(both.on_series(shown.rows), phase, held.disturbances) + actual - fitted
    if floor is not None:
        other, actual = (floor.without_rounding(x, shown.rows) for x in (other, actual))
    other, actual = (shown.reported(x, population)[shown.presample :] for x in (other, actual))
    arrays = shown.split(other) | shown.split(actual, "_actual") | shown.split(other - actual, "_difference")
    row = xp.where((status == 0) & (changed.status != 0), _CHANGED_MODEL_FAILS, row)
    return outcome(arrays, *held.verdict(first_failure(status, changed.status), row))
