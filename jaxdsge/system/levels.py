"""The levels around which a model moves."""

import collections
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.spec import Model, Params
from jaxdsge.spec.namespaces import contents
from jaxdsge.system.assembly import (
    evaluate,
    structural_form,
)
from jaxdsge.system.layout import full_layout
from jaxdsge.system.timeline import phase_at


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
        levels = _linear_levels(model, structural_form(model, full_layout(model), point))
    values.update(zip(model.variables, levels, strict=False))
    # A plain dict would come back sorted.
    return collections.OrderedDict((name, jnp.asarray(value, float)) for name, value in values.items())


def _linear_levels(model: Model, system: Any) -> Array:
    if system.constant is None:
        return jnp.zeros(len(model.variables))
    lagged, leading = (np.eye(len(system.now))[rows] for rows in system.indices)
    total = system.now + system.lag @ lagged + system.lead @ leading
    finite = jnp.all(jnp.isfinite(total))
    levels = -jnp.linalg.pinv(jnp.where(finite, total, 0.0), rtol=1e-13) @ system.constant
    holds = jnp.abs(total @ levels + system.constant) <= 1e-8 * jnp.max(jnp.abs(system.constant))
    return jnp.where(jnp.all(holds), levels, jnp.nan)
