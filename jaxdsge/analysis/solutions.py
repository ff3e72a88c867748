"""A model's solution and steady state, and why it has none, with the defaults that its file asks for."""

import dataclasses
from typing import Any, Literal, get_args, overload

from jaxdsge.arrays import Array
from jaxdsge.dynamics import explanation
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.model import Estimable, Model, Params
from jaxdsge.model.arguments import require_model
from jaxdsge.model.combinations import HIGHER_ORDER, require_combinable
from jaxdsge.model.periods import Date
from jaxdsge.progress import working
from jaxdsge.requests.experiment import or_surprises
from jaxdsge.requests.simulation import to_solve
from jaxdsge.solvers import Perturbation, Solution
from jaxdsge.system import levels
from jaxdsge.system.expansion import expansion_layout, solved_to
from jaxdsge.system.given import Shocks
from jaxdsge.system.solution import Method, solve_first_order


@overload
def solve(
    model: Model, params: Params, *, method: Method = ..., date: Date | None = ..., order: Literal[1]
) -> Solution: ...
@overload
def solve(
    model: Model, params: Params, *, method: Method = ..., date: Date | None = ..., order: Literal[2, 3]
) -> Perturbation: ...
@overload
def solve(
    model: Model, params: Params, *, method: Method = ..., date: Date | None = ..., order: int | None = ...
) -> Solution | Perturbation: ...
def solve(
    model: Model,
    params: Params,
    *,
    method: Method = "doubling",
    date: Date | None = None,
    order: int | None = None,
) -> Solution | Perturbation:
    """Solve a model for its law of motion, `s = transition s(-1) + constant + impact e` at first order.

    The rows are `state_names(model)`. Those of a nonlinear model are deviations from the steady state. If the
    model has constraints, this is the solution in which none binds.

    Args:
        model: a `Model`.
        params: its free parameters.
        method: "doubling"; or "device" or "lapack" for `gensys` with that QZ form, at first order only.
        date: chooses the regime, by default the last.
        order: 1, 2 or 3; by default a .mod file's own, and otherwise 1.

    Returns:
        A `Solution`, or at order 2 or 3 a `Perturbation`. Its `status` says whether there is a unique stable
        solution; a failure raises no error.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> solution = jd.solve(model, model.default_params())
        >>> row, column = jd.state_names(model).index("y"), model.shocks.index("rm_sh")
        >>> int(solution.status), round(float(solution.impact[row, column]), 3)
        (0, -0.44)
    """
    if method not in get_args(Method):
        raise JaxdsgeError(unknown_name("method", method, get_args(Method)))
    model, order = to_solve(model, params, order)
    if order != 1:
        if method != "doubling":
            raise JaxdsgeError("Higher orders are solved by doubling. Leave the method out, or pass order=1.")
        require_combinable(model, HIGHER_ORDER)
        with working(f"solving to order {order}"):
            rules = solved_to(model, model.to_vector(params), (), order).rules
        return dataclasses.replace(rules, names=expansion_layout(model, (), order).states)
    return solve_first_order(model, params, method, date)


def steady_state(
    model: Model, params: Params, *, date: Any = None, order: int | None = None
) -> dict[str, Array]:
    """Compute the values derived from the parameters, and each variable's steady-state level.

    A linear model with a drift has a balanced growth path instead. The levels are then those of the period
    before the first, and a unit root is put as near to zero as the equations allow.

    Args:
        model: a `Model`.
        params: its free parameters.
        date: chooses the regime, by default the last.
        order: at 2 or 3 the levels are the stochastic steady state, at which the pruned solution comes to
            rest if agents expect shocks and none arrives. The default is a .mod file's own order, or else 1.

    Returns:
        A dict by name, with the derived values first. A level is NaN where there is no steady state. Outside
        `jit`, `vmap` and `grad`, each variable `y` that drifts adds "growth of y", as in `balanced_growth`.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> values = jd.steady_state(model, model.default_params())
        >>> round(float(values["R_bar"]), 3), float(values["y"])
        (14.182, 0.0)
    """
    model, order = to_solve(model, params, order)
    return levels.steady_state(model, params, date=date, order=order)


def explain(model: Estimable, params: Params, data: Any = None, *, shocks: Shocks | None = None) -> str:
    """Say why the log posterior is -inf, or why the model does not solve. It cannot run under `jit`.

    Args:
        model: a `Model`, or any other `Estimable`.
        params: its free parameters.
        data: with these, the likelihood is examined as well as the prior and the solution.
        shocks: as for `simulate`, to learn why a model with constraints has no path under them.

    Returns:
        The cause and a remedy, in words. If nothing is wrong the answer begins with "OK".

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> jd.explain(model, model.default_params())
        'OK: the solution is unique and stable.'
        >>> jd.explain(model, {**model.default_params(), "psi_1": 0.5})
        'The model is indeterminate: 1 unstable root(s) for 2 forward-looking variable(s); ...'
    """
    if shocks is not None:
        shocks, _ = or_surprises(require_model(model, "A path of shocks"), shocks)
    return explanation.explain(model, params, data, shocks=shocks)
