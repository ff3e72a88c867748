"""The steady state of a nonlinear model."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.spec import Model, find_root
from jaxdsge.spec.evaluation import expressions
from jaxdsge.spec.expression import Expression
from jaxdsge.spec.namespaces import Namespace, call_model_function

TOLERANCE = 1e-6


def steady_levels(model: Model, p: Namespace) -> dict[str, Any] | None:
    """Each variable's steady-state level, NaN if the search fails; None for a linear model."""
    if model.is_linear:
        return None
    given = model.steady_state or model.steady_state_guess or {}
    levels = dict(call_model_function(given, p) if callable(given) else given)
    for name in levels.keys() - set(model.variables):
        raise ModelError(unknown_name("variable in the steady state", name, model.variables))
    if missing := [name for name in model.variables if name not in levels]:
        raise ModelError(f"The steady state has no value for {', '.join(missing)}. Give one for each.")
    if model.steady_state is not None:
        return levels

    def residuals(vector: Array) -> Array:
        trial = dict(zip(model.variables, vector, strict=True))
        return jnp.array([row.value for row in expressions(model, model.equations, p, trial).values()], float)

    root = find_root(residuals, jnp.array([levels[name] for name in model.variables], float))
    return dict(zip(model.variables, root, strict=True))


def equations_hold(equations: Mapping[str, Expression]) -> Array:
    """For each equation, evaluated at the steady state, whether it holds there."""
    return jnp.abs(jnp.array([row.value for row in equations.values()], float)) <= TOLERANCE
