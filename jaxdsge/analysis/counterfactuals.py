"""History again, with shocks switched off or parameters changed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import foreseeing, known_paths
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_fault
from jaxdsge.analysis.history import standardised
from jaxdsge.analysis.result import Axis, Result, date_axis, spell_axes
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    chosen_names,
    filled,
    of_order,
    population_path,
)
from jaxdsge.arrays import Array, is_known, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics import explain
from jaxdsge.dynamics.effects import simulated_then_expected
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.future import changed_vector, checked_changes, unconstrained
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.dynamics.sample_system import DataLevel
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.inference.posterior.estimates import params_of
from jaxdsge.jax_tools import Key, first_failure, status_unless
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.aggregates import require_unbroken_aggregates
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.periods import Date
from jaxdsge.model.regimes import require_in_force
from jaxdsge.requests.simulation import order_label
from jaxdsge.status import Status
from jaxdsge.system.full_system import free_part, trend_before
from jaxdsge.system.given import row_among
from jaxdsge.system.timeline import lasting_phase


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
    order: int | None = None,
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

    The other shocks keep their smoothed sizes in standard deviations, and the measurement errors stay. Any
    constraint binds when the new path makes it.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods of forecast to add after the data.
        shocks_off: the shocks, or groups of them, that are zero from `start`.
        changes: new values of parameters, fixed ones too. They take effect in `start`, unforeseen and for
            good.
        start: the first date that differs; by default the first after the presample.
        floor: the floor under the policy rate from `start` on, as for `forecast`; False for none. Where the
            actual rate was below it, the actual rate is the floor.
        order: the order of the solution, 1 to 3; by default the model's own.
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
        Constraints add the counterfactual's `binds` and `duration` (time, constraint).

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> params = model.default_params()
        >>> other = jd.counterfactual(model, params, data, shocks_off="policy", start="1980Q1")
        >>> gap = other.to_pandas("observables_difference")["obs_cpi"]
        >>> gap["1980Q1":"1980Q3"].round(2).tolist()
        [-2.08, -3.2, -2.11]
    """
    model, horizon = of_order(model, order), whole_number("horizon", horizon, 0, MAX_HORIZON)
    require_combinable(model, combinations.COUNTERFACTUAL)
    shown, known = Selection.of(model, series, units), known_paths(model, {}) if horizon else None
    shown = shown if known is None else foreseeing(shown)
    model, changes = shown.model, checked_changes(model, changes)
    sample = Sample.of(model, data, horizon).replace(known_shocks=known)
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
    on, rate = ~np.isin(model.shocks, off), chosen_floor(model, floor)
    bound = Floor.of(model, rate, np.arange(len(sample.dates)) >= sample.past)
    freed = tuple(sorted(name for name in changes if model.parameter(name).fixed))
    changed = sample.replace(
        model=unconstrained(sample.model, freed),  # whose lower bound the data's mean has placed
        known_shocks=None if known is None else known * on,
        is_filtered=False,
    )

    def compute(vector: Array, key: Array | None) -> Outcome:
        actual = dynamics_of(sample, vector)
        other = _Other(actual, None)
        if changes or known is not None:
            other = _taking_over(actual, sample, vector, changed, changes, first)
        return _counterfactual(actual, other, growth, key, on, bound, shown.plain, first)

    def fault(status: int, row: int) -> str | None:
        if status == Status.CHANGED_MODEL_FAILS:
            return _why_changes_fail(model, params, changes)
        own = kind_of(model).failure(model, status, sample.name_of(row))
        return own or floor_fault(rate, status, sample.dates[row])

    time = date_axis(sample.dates[model.presample :])
    axes: dict[str, tuple[Axis, ...]] = {}
    for suffix in ("", "_actual", "_difference"):
        axes |= shown.axes(time, suffix=suffix, per_capita=population is None)
    what = [f"no {name}" if name in model.shocks else f"no {name} shocks" for name in names]
    what += [f"{name} = {value:g}" if is_known(value) else f"new {name}" for name, value in changes.items()]
    attrs = {"units": units, "scenario": ", ".join(what), "start": str(sample.dates[first])}
    axes, attrs = axes | spell_axes(model, time), attrs | order_label(model)
    calculation = Calculation(model, "counterfactual", compute, axes, attrs, sample.data, fault)
    return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def _why_changes_fail(model: Model, params: Estimate, changes: Mapping[str, Any]) -> str:
    opening = f"With the new {', '.join(changes)} the model does not solve. Choose other values"
    if isinstance(params, Posterior):
        return f"{opening}; jaxdsge.explain gives the details."
    free = unconstrained(model, tuple(sorted({*changes, *(each.name for each in model.free_parameters)})))
    return f"{opening}. {explain(free, {**params_of(params), **changes})}"


class _Other(NamedTuple):
    """The dynamics from the first period that differs, and what the first-order states gain in passing."""

    dynamics: Dynamics
    shift: Array | None


def _taking_over(
    actual: Dynamics, sample: Sample, vector: Array, changed: Sample, changes: dict[str, Any], first: int
) -> _Other:
    """Variables and trends go on from their levels, which the other model measures from its steady state."""
    own = free_part(sample.model, vector)
    new = changed_vector(sample.model, changed.model, own, changes)
    other = dynamics_of(changed, xp.concatenate([new, vector[len(own) :]]))
    if actual.system.slope is not None:
        other = _with_trends_of(other, actual, DataLevel.of(sample), first)
    return _Other(other, actual.levels_of_states(sample, own) - other.levels_of_states(changed, new))


@step(3)
def _with_trends_of(other: Dynamics, actual: Dynamics, level: DataLevel, periods: int) -> Dynamics:
    def reached(dynamics: Dynamics) -> Array:
        system = dynamics.system
        assert system.slope is not None
        before = trend_before(system, level.phase, level.first_row, level.demeaned)
        return before + system.slope[dynamics.phase[:periods]].sum(axis=0)

    return other.replace(system=other.system.shifted(reached(actual) - reached(other)))


def _resized(actual: Dynamics, other: Dynamics, shocks: Array) -> Array:
    """To as many of the other model's standard deviations."""
    unit = standardised(other.system, other.phase, xp.ones_like(shocks))  # 1 / s.d., or zero
    return standardised(actual.system, actual.phase, shocks) * (unit > 0) / xp.where(unit > 0, unit, 1.0)


@step(7)
def _counterfactual(
    actual: Dynamics,
    other: _Other,
    population: Array,
    key: Array | None,
    on: Indices,
    floor: Floor | None,
    shown: SeriesRows,
    first: int,
) -> Outcome:
    assert actual.observations is not None
    y, periods, count = actual.observations.y, len(actual.phase), len(shown.rows)
    rows = shown.rows if floor is None else xp.append(shown.rows, floor.row)
    history = actual.smooth(rows, key)
    shocks = xp.pad(history.disturbances.shocks, ((0, periods - len(y)), (0, 0)))
    fitted = actual.continued(rows, history, shocks[len(y) :], floor, expected=True)
    matches = actual.observations.rows == rows[:, None]
    data = xp.where(matches.any(axis=1), xp.asarray(y)[:, xp.argmax(matches, axis=1)], xp.nan)
    happened = filled(xp.pad(data, ((0, periods - len(y)), (0, 0)), constant_values=xp.nan), fitted.series)

    def from_first(dynamics: Dynamics, states: Array, shocks: Array, floor: Floor | None) -> Paths:
        later = Disturbances(states, shocks[first:])
        paths = simulated_then_expected(dynamics.after(first), rows, later, len(y) - first, floor)
        return paths._replace(row=first + paths.row)

    stages, (states, held_shocks) = [fitted], fitted.disturbances
    if first:
        stages.append(actual.simulate(rows[:0], Disturbances(states, held_shocks[:first])))
        states = stages[-1].states
    # Smoothed shocks need not give the smoothed series again: particles are averaged, and regimes filtered.
    again = fitted.series[first:]
    if not actual.effects_add_up:
        stages.append(from_first(actual, states, held_shocks, None))
        again = stages[-1].series
    later_floor = None
    if floor is not None:
        # The rate may be as far below the floor as it in fact was.
        level = again[:, -1] + xp.minimum(floor.level - happened[first:, -1], 0)
        later_floor = floor.after(first).replace(level=level, applies=np.ones(periods - first, bool), first=0)
    if other.shift is not None:
        states = states + actual.usual_states(other.shift) - actual.usual_states(xp.zeros_like(other.shift))
    rerun = from_first(other.dynamics, states, _resized(actual, other.dynamics, shocks) * on, later_floor)
    if "binds" in rerun.spells:
        # What is missed in one regime says nothing of another, and would carry a series beyond its bound.
        is_alike = xp.all(rerun.spells["binds"] == stages[-1].spells["binds"], axis=1)
        again = xp.where(is_alike[:, None], again, fitted.series[first:])
    different = xp.concatenate([happened[:first], rerun.series + happened[first:] - again])

    both = different[:, :count], happened[:, :count]
    if floor is not None:
        both = floor.without_rounding(both[0], shown.rows), floor.without_rounding(both[1], shown.rows)
    new, old = (shown.reported(series, population) for series in both)
    arrays = shown.split(new) | shown.split(old, "_actual") | shown.split(new - old, "_difference")
    for name in rerun.spells.keys() - {"floor_binds"}:
        arrays[name] = xp.concatenate([fitted.spells[name][:first], rerun.spells[name]])
    solves = status_unless(other.dynamics.system.status == 0, Status.CHANGED_MODEL_FAILS)
    status, row = first_failure(solves, rerun.status), rerun.row
    for stage in reversed(stages):
        status, row = first_failure(stage.status, status), xp.where(stage.status != 0, stage.row, row)
    return outcome({name: values[shown.presample :] for name, values in arrays.items()}, status, row)
