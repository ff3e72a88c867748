"""From a model's linearised equations to its law of motion."""

from typing import Literal, NamedTuple

from jaxdsge.arrays import Array
from jaxdsge.jax_tools import first_failure
from jaxdsge.solvers import Solution, Structural, gensys
from jaxdsge.solvers.doubling import solve_equilibrated


class Linearised(NamedTuple):
    system: Structural  # equilibrated
    units: Array  # of its variables
    status: Array  # of the steady state


def linearised(equations: Structural, steady_status: Array) -> Linearised:
    return Linearised(*equations.equilibrated(), steady_status)


def law_of_motion(
    equations: Linearised, method: Literal["doubling", "device", "lapack"] = "doubling"
) -> Solution:
    """The solution, with the columns of the lagged states only."""
    system = equations.system
    lagged, n = system.indices[0], len(system.now)
    if method == "doubling":
        transition, constant, impact, status = solve_equilibrated(system)
    else:
        transition, constant, impact, status = gensys(*system.canonical(), method=method)
        transition, constant, impact = transition[:n, lagged], constant[:n], impact[:n]
    status = first_failure(equations.status, status)
    return Solution(transition, constant, impact, status).times(equations.units, lagged)
