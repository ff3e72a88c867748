"""From a model's linearised equations to its law of motion."""

from typing import Literal, NamedTuple

from jax import Array

from jaxdsge.jax_tools import first_failure
from jaxdsge.solvers import Solution, Structural, gensys, solve_by_doubling
from jaxdsge.spec import Model
from jaxdsge.system.assembly import Point, structural_form
from jaxdsge.system.layout import Layout


class Linearised(NamedTuple):
    system: Structural
    status: Array  # of the steady state


def linearised(model: Model, layout: Layout, point: Point) -> Linearised:
    return Linearised(structural_form(model, layout, point), point.status)


def law_of_motion(
    equations: Linearised, method: Literal["doubling", "device", "lapack"] = "doubling"
) -> Solution:
    """The solution, with the columns of the lagged states only."""
    system = equations.system
    if method == "doubling":
        transition, constant, impact, status = solve_by_doubling(system)
    else:
        lagged, n = system.indices[0], len(system.now)
        transition, constant, impact, status = gensys(*system.canonical(), method=method)
        transition, constant, impact = transition[:n, lagged], constant[:n], impact[:n]
    return Solution(transition, constant, impact, first_failure(equations.status, status))
