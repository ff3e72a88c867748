"""From a model's linearised equations to its law of motion."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxdsge.jax_tools import first_failure
from jaxdsge.solvers import Solution, Structural, gensys, solve_by_doubling
from jaxdsge.spec import Model
from jaxdsge.system.assembly import (
    Point,
    structural_form,
)
from jaxdsge.system.layout import Layout
from jaxdsge.system.steady import variable_sizes


class Linearised(NamedTuple):
    system: Structural
    units: Array | None  # of its variables
    status: Array


def linearised(model: Model, layout: Layout, point: Point) -> Linearised:
    system, units = structural_form(model, layout, point), None
    # Variables in levels can differ by many powers of ten, which must not decide the verdict.
    if sizes := variable_sizes(model, point.levels):
        units = lax.stop_gradient(
            jnp.array([sizes.get(name.partition("(")[0], 1.0) for name in layout.states])
        )
        system = system.in_units(units)
    return Linearised(system, units, point.status)


def law_of_motion(equations: Linearised, method: Any = "doubling") -> Solution:
    """The solution, with the columns of the lagged states only."""
    system, units, _ = equations
    lagged, n = system.indices[0], len(system.now)
    if method == "doubling":
        transition, constant, impact, status = solve_by_doubling(system)
    else:
        transition, constant, impact, status = gensys(*system.canonical(), method=method)
        transition, constant, impact = transition[:n, lagged], constant[:n], impact[:n]
    if units is not None:
        transition = units[:, None] * transition / units[lagged]
        constant, impact = units * constant, units[:, None] * impact
    return Solution(transition, constant, impact, first_failure(equations.status, status))
