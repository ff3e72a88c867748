"""The levels around which a model moves."""

import collections
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.jax_tools import without_rounding
from jaxdsge.scaling import equilibrate
from jaxdsge.solvers import Structural
from jaxdsge.spec import Model, Params
from jaxdsge.spec.namespaces import contents
from jaxdsge.system.assembly import (
    evaluate,
    structural_form,
)
from jaxdsge.system.layout import full_layout
from jaxdsge.system.timeline import phase_at

RANK_TOLERANCE = 1e-13


def steady_state(model: Model, params: Params, *, date: Any = None) -> dict[str, Array]:
    """The values derived from the parameters, then each variable's level; NaN where there is none."""
    return dict(_steady_state(model, model.to_vector(params), phase_at(model, date).regime))


@functools.partial(jax.jit, static_argnums=2)
def _steady_state(model: Model, vector: Array, regime: int) -> dict[str, Array]:
    point = evaluate(model, vector, regime)
    declared = {parameter.name for parameter in model.parameters}
    values = {k: v for k, v in contents(point.p).items() if k not in declared and np.ndim(v) == 0}
    if point.levels is not None:
        levels = jnp.array([point.levels[name] for name in model.variables], float)
        levels = jnp.where(point.status == 0, levels, jnp.nan)
    else:
        levels = _linear_levels(structural_form(model, full_layout(model), point))
    values.update(zip(model.variables, levels, strict=False))
    # A plain dict would come back sorted.
    return collections.OrderedDict((name, jnp.asarray(value, float)) for name, value in values.items())


def _linear_levels(system: Structural) -> Array:
    if system.constant is None:
        return jnp.zeros(len(system.now))
    lag, now, lead = system.by_variable()
    total, gross = lag + now + lead, abs(lag) + abs(now) + abs(lead)
    inverse = _pseudo_inverse(total, gross, system.constant)
    levels = -inverse @ system.constant
    # A second step makes each level accurate for its own size, and not only for the largest.
    correction = inverse @ (total @ levels + system.constant)
    levels -= correction
    terms = gross @ abs(levels) + abs(system.constant)
    rounding = 1e-14 * abs(inverse) @ terms + 1e-6 * abs(correction)
    holds = abs(total @ levels + system.constant) <= 1e-8 * terms + gross @ rounding
    # A level that is zero but for rounding is shown as zero; it may still have a derivative.
    return jnp.where(jnp.all(holds), without_rounding(levels, rounding), jnp.nan)


def _pseudo_inverse(matrix: Array, gross: Array, constant: Array) -> Array:
    """Rank is judged against `gross`, the absolute value of `matrix` before anything cancels in it."""
    rows, units = equilibrate(gross, abs(constant), always=True)
    # Along a unit root the shortest solution depends on the units, so keep the model's own if they do.
    own_will_do = (jnp.max(units) < 1e4 * jnp.min(units)) & (jnp.max(rows) < 1e4 * jnp.min(rows))
    rows, units = jnp.where(own_will_do, rows[0], rows), jnp.where(own_will_do, units[0], units)
    scaled = rows[:, None] * matrix * units
    usable = jnp.max(abs(scaled)) > RANK_TOLERANCE * jnp.max(rows[:, None] * gross * units)
    return units[:, None] * jnp.linalg.pinv(jnp.where(usable, scaled, 0.0), rtol=RANK_TOLERANCE) * rows
