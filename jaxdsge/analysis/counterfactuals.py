"""History again, with shocks switched off or parameters changed."""

import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.analysis.draws import MAX_HORIZON, Outcome, Task, outcome, run, unconstrained
from jaxdsge.analysis.history import standardised
from jaxdsge.analysis.motion import Motion, carried_states, motion_of
from jaxdsge.analysis.result import Axis, Result, date_axis
from jaxdsge.analysis.sample import Sample, filled, row_at, shown_data, smoothed, span_of
from jaxdsge.analysis.series import Names, Shown, Units, chosen_names
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.smoother import propagate
from jaxdsge.jax_tools import first_failure
from jaxdsge.spec import Model
from jaxdsge.spec.expression import is_known
from jaxdsge.status import Status
from jaxdsge.system import steady_state
from jaxdsge.system.layout import full_layout, has_constants
from jaxdsge.system.timeline import Phase

_CHANGED_MODEL_FAILS = -2


def counterfactual(
    model: Model,
    params: Any,
    data: Any,
    horizon: int = 0,
    *,
    shocks_off: Names = None,
    changes: Mapping[str, Any] | None = None,
    start: Any = None,
    series: Names = None,
    units: Units = "model",
    population: Any = None,
    key: Any = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """What history (time, name) would have been, beside `<name>_actual` and `<name>_difference`.

    From `start`, by default the end of the presample, the shocks or groups in `shocks_off` are zero and the
    parameters in `changes` take new values, unforeseen and for good. The other shocks keep their smoothed
    sizes in standard deviations, and the measurement errors stay.
    """
    shown, horizon = Shown.of(model, series, units), whole_number("horizon", horizon, 0, MAX_HORIZON)
    span, changes = span_of(model, data, horizon, population), _checked(model, changes)
    names = chosen_names("shock", shocks_off, (*model.shocks, *model.shock_groups)) if shocks_off else ()
    if not names and not changes:
        raise JaxdsgeError("A counterfactual needs shocks to switch off, or parameters to change.")
    off = [s for name in names for s in ((name,) if name in model.shocks else model.shock_groups[name])]
    first = model.presample + (
        0 if start is None else row_at(model, span.dates[model.presample :], start, "start")
    )
    after, on = np.arange(len(span.dates)) >= first, ~np.isin(model.shocks, off)
    other = unconstrained(model, tuple(sorted(name for name in changes if model.parameter(name).fixed)))
    dated = span.dates[0] if span.data.start is not None else None

    def compute(vector: Array, key: Array | None) -> Outcome:
        motion = changed = motion_of(model, vector, span.phases)
        if changes:
            new = _changed_vector(model, other, vector, changes)
            changed = motion_of(other, new, span.phases)
            if has_constants(model) or not model.is_linear:
                shift = _origin(other, new, dated) - _origin(model, vector, dated)
                changed = _moved(model, changed, shift, span.phases)
        return _rerun(motion, changed, span.sample, key, after, on, shown)

    def fault(status: int, row: int) -> str | None:
        if row != _CHANGED_MODEL_FAILS:
            return None
        return (
            f"With the new {', '.join(changes)} the model fails with the status {Status(status).name}. "
            "Choose other values; jaxdsge.explain gives the details."
        )

    time = date_axis(span.dates[model.presample :])
    axes: dict[str, tuple[Axis, ...]] = {}
    for suffix in ("", "_actual", "_difference"):
        axes |= shown.axes(time, suffix=suffix, per_capita=population is None)
    what = [f"no {name}" + " shocks" * (name not in model.shocks) for name in names]
    what += [f"{name} = {value:g}" if is_known(value) else f"new {name}" for name, value in changes.items()]
    attrs = {"units": units, "scenario": ", ".join(what), "start": str(span.dates[first])}
    task = Task(model, "counterfactual", compute, axes, attrs, span.data, fault)
    return run(task, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def _checked(model: Model, changes: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(changes, Mapping | None):
        raise JaxdsgeError("changes is a dict from parameters to new values, such as {'psi_1': 2.5}.")
    for name, value in (changes or {}).items():
        model.parameter(name)
        scalar = isinstance(value, numbers.Real | Array) and getattr(value, "ndim", 0) == 0
        if is_known(value) and not (scalar and math.isfinite(value)):
            raise JaxdsgeError(f"The new value of {name} must be a finite number, not {value!r}.")
    return dict(changes or {})


@jax.jit
def _changed_vector(model: Model, other: Model, vector: Array, changes: dict[str, Any]) -> Array:
    return other.to_vector({**model.from_vector(vector), **changes})


@functools.partial(jax.jit, static_argnums=2)
def _origin(model: Model, vector: Array, date: Any) -> Array:
    """The point from which each state is measured."""
    layout, levels = full_layout(model), steady_state(model, model.from_vector(vector), date=date)

    def level(name: str) -> Any:
        while name in layout.auxiliary:
            name = layout.auxiliary[name].name
        if name in model.shocks:
            return 0.0
        return jnp.log(levels[name]) if name in model.log_variables else levels[name]

    # A drifting model has no steady state, and its states are measured from zero.
    return jnp.nan_to_num(jnp.array([level(name) for name in layout.states], float))


@functools.partial(jax.jit, static_argnums=3)
def _moved(model: Model, motion: Motion, shift: Array, phases: tuple[Phase, ...]) -> Motion:
    """`motion` in states measured from `shift` below its own origin."""
    law, carried = motion.law, shift[carried_states(model, phases)]
    measured = jnp.zeros(len(model.observables + model.pseudo_observables))
    change = jnp.concatenate([measured, shift[: len(model.variables)], carried]) - law.loading @ carried
    return motion._replace(law=law._replace(matrix=law.matrix.at[:, :, 0].add(change)))


@jax.jit
def _rerun(
    motion: Motion, changed: Motion, sample: Sample, key: Array | None, after: Array, on: Array, shown: Shown
) -> Outcome:
    causes, status, row = smoothed(motion, sample, key)
    fitted = propagate(motion.of(shown.rows), sample.phase, causes)
    actual = filled(shown_data(shown, sample, len(sample.y)), fitted)
    unit = standardised(changed, sample.phase, jnp.ones_like(causes.shocks))  # 1 / s.d., or zero
    resized = standardised(motion, sample.phase, causes.shocks) / jnp.where(unit > 0, unit, 1.0)
    shocks = jnp.where(after[:, None], resized * (on & (unit > 0)), causes.shocks)
    law, phase = motion.followed_by(changed.law).of(shown.rows), sample.phase + len(motion.law.matrix) * after
    other = propagate(law, phase, causes._replace(shocks=shocks)) + actual - fitted
    other, actual = (shown.reported(x, sample.population)[shown.model.presample :] for x in (other, actual))
    arrays = shown.split(other) | shown.split(actual, "_actual") | shown.split(other - actual, "_difference")
    row = jnp.where((status == 0) & (changed.status != 0), _CHANGED_MODEL_FAILS, row)
    return outcome(arrays, first_failure(status, changed.status), row)
