"""Why a model has no solution or no likelihood at some parameters, in words."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import step, tree, xp
from jaxdsge.engine.recording import computed
from jaxdsge.model import Estimable, Model, Params
from jaxdsge.model.arguments import require_estimable, require_model
from jaxdsge.model.evaluation import quantity
from jaxdsge.model.namespaces import contents
from jaxdsge.model.steady_levels import equations_hold
from jaxdsge.solvers import Structural
from jaxdsge.solvers.diagnosis import all_roots, offending_variables, singular_directions
from jaxdsge.solvers.qz import DIV
from jaxdsge.solvers.regimes import regimes_along
from jaxdsge.status import Status
from jaxdsge.system.assembly import evaluate
from jaxdsge.system.coefficients import evaluated
from jaxdsge.system.given import Shocks, shock_paths
from jaxdsge.system.layout import full_layout
from jaxdsge.system.regime_tables import full_piecewise, regime_failure
from jaxdsge.system.solution import state_space
from jaxdsge.system.timeline import phase_at, regime_dates


def explain(model: Estimable, params: Params, data: Any = None, *, shocks: Shocks | None = None) -> str:
    """The cause and a remedy, or words that begin with "OK". `jd.explain` also takes a file's shocks."""
    problem = _prior_problem(require_estimable(model), params) or model.posterior_density.failure(
        params, data
    )
    if not problem and shocks is not None:
        problem = _path_problem(require_model(model, "A path of shocks"), params, shocks)
    if problem:
        return problem
    return "OK: " + ("the solution is unique and stable." if data is None else "the log posterior is finite.")


def roots(model: Model, params: Params, *, date: Any = None) -> np.ndarray:
    """Compute the roots of the linearised model, like Dynare's `check`. It cannot run under `jit`.

    Args:
        model: a `Model`.
        params: its free parameters.
        date: chooses the regime, by default the last.

    Returns:
        The complex roots other than zero and infinity, from the smallest modulus to the largest.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> np.abs(jd.roots(model, model.default_params())).round(3)
        array([0.225, 0.378, 0.958, 1.07 , 1.596])
    """
    values = all_roots(_equations(model, params, phase_at(model, date).regime))
    return values[(np.abs(values) > 1e-7) & (np.abs(values) < 1e7)]


def _equations(model: Model, params: Params, regime: int) -> Structural:
    found = evaluated(model, model.to_vector(params), model.observables, (regime,))
    return found.coefficients[regime].equations


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _involved(names: Sequence[str], weights: np.ndarray) -> str:
    size = np.abs(weights).reshape(len(names), -1).max(axis=1)
    return _listed(name for name, weight in zip(names, size, strict=True) if weight > 1e-6 * size.max())


def _prior_problem(model: Estimable, params: Params) -> str | None:
    problems = []
    for parameter, value in zip(model.free_parameters, np.asarray(model.to_vector(params)), strict=True):
        lower, upper = parameter.support
        if not lower <= value <= upper:
            problems.append(f"{parameter.name} = {value:g} is outside [{lower:g}, {upper:g}]")
        elif (
            parameter.prior
            and value in (lower, upper)
            and not np.isfinite(parameter.prior.log_density(value))
        ):
            problems.append(f"{parameter.name} = {value:g} is on the edge of its prior")
    if not problems:
        return None
    return f"Outside the prior's support: {'; '.join(problems)}. Move it inside, or widen prior and bounds."


def solution_failure(model: Model, params: Params) -> str | None:
    for regime, date in enumerate(regime_dates(model)):
        status = Status(int(state_space(model, params, date=date).status))
        if status != Status.OK:
            where = f"In the regime in force at {date}: " if model.regimes else ""
            point = _point(model, np.asarray(model.to_vector(params)), regime)
            return where + _describe(model, point, _equations(model, params, regime), status)
    return None


class _Point(NamedTuple):
    """The numbers of a model in one regime."""

    values: list[Any]  # of the parameters, and of all that is derived from them
    levels: list[Any]  # of a nonlinear model, as are the next two
    residuals: list[Any]
    holds: Any
    scales: list[tuple[Any, Any]]  # the size and the decay of each
    names: list[str]  # of the values
    equations: list[str]


def _point(model: Model, vector: np.ndarray, regime: int) -> _Point:
    def numbers() -> _Point:
        p, levels, _, rows, _ = evaluate(model, vector, regime)
        return _Point(
            list(contents(p).values()),
            list((levels or {}).values()),
            [row.value for row in rows.values()],
            equations_hold(model, rows, levels) if levels else None,
            [(quantity(scale.size, p), quantity(scale.decay, p)) for scale in model.scales],
            list(contents(p)),
            list(rows),
        )

    with np.errstate(all="ignore"):
        return computed(numbers)


def _path_problem(model: Model, params: Params, shocks: Shocks) -> str | None:
    paths, law = (
        shock_paths(model, shocks),
        full_piecewise(model, model.to_vector(params), (phase_at(model),)),
    )
    if law is None:
        return None
    _, status, row = step()(regimes_along)(law, xp.zeros(law.states), xp.asarray(paths))
    return regime_failure(model, int(status), f"period {row + 1}")


def _describe(model: Model, point: _Point, system: Structural, status: Status) -> str:
    layout = full_layout(model)
    equations = (*layout.equations, *layout.auxiliary)
    bad_values = [
        name for name, value in zip(point.names, point.values, strict=True) if not np.all(np.isfinite(value))
    ]
    cause = f" These are not finite: {_listed(bad_values)}." if bad_values else ""
    if status == Status.NO_STEADY_STATE and point.levels:
        rows = [f"{n} ({float(x):.3g})" for n, x in zip(point.equations, point.residuals, strict=True)]
        failing = np.array(rows)[~np.asarray(point.holds)]
        return (
            f"No steady state: these equations do not hold, with residuals: "
            f"{_listed(failing)}.{cause} Correct the steady state, or give a closer guess."
        )
    levels = dict(zip(model.variables, point.levels, strict=False))
    if no_log := [n for n in model.log_variables if n in levels and levels[n] == 0]:
        return (
            f"These variables are taken in logs, but their steady state is zero: {_listed(no_log)}. "
            "Keep them in levels, as by removing a .mod file's loglinear."
        )
    if status == Status.INVALID_COVARIANCE:
        for scale, numbers in zip(model.scales, point.scales, strict=True):
            size, decay = map(float, numbers)
            if not (0 <= size < np.inf and 0 <= decay <= 1):
                what = f"is {size:g}" if 0 <= decay <= 1 else f"has a decay of {decay:g}"
                return f"The {scale} {what}. A scale cannot be negative, and its decay lies from 0 to 1."
        return (
            "Invalid covariance: a standard deviation is not finite, or the correlations "
            f"({_listed(map(str, model.correlations)) or 'none'}) are not those of any distribution.{cause}"
        )
    matrix = np.column_stack(tree.leaves(system))
    if not np.all(finite := np.isfinite(matrix).all(axis=1)):
        return (
            f"A coefficient is infinite or NaN in: {_listed(np.array(equations)[~finite])}.{cause} "
            "Look for a division by zero, a log or power of a negative number, or a root that was not found."
        )
    if status == Status.SINGULAR_EQUATIONS:
        repeated, undetermined = singular_directions(system)
        return (
            f"Singular equations: {_involved(equations, repeated)} repeat one another or say nothing, "
            f"which leaves {_involved(layout.states, undetermined)} undetermined. Replace one of them."
        )
    if status in (Status.INDETERMINATE, Status.NO_STABLE_SOLUTION):
        return _describe_roots(layout.states, system, status)
    return (
        "The solver did not converge: the equations are close to singular, or a root is at modulus 1 + 1e-6."
    )


def _describe_roots(states: Sequence[str], system: Structural, status: Status) -> str:
    moduli = np.abs(all_roots(system))
    unstable, needed = int(np.sum(~(moduli <= DIV))), len(system.leading)
    finite = moduli[(moduli > 1e-7) & (moduli < 1e7)]
    nearest = np.sort(finite[np.argsort(np.abs(np.log(finite)))[:6]])
    counts = (
        f"{unstable} unstable root(s) for {needed} forward-looking variable(s); the moduli nearest 1 are "
        f"({', '.join(f'{modulus:.3f}' for modulus in nearest)})."
    )
    explosive = status == Status.NO_STABLE_SOLUTION
    modulus, carriers = offending_variables(system, explosive)
    # An auxiliary state such as y(-1) stands for its variable.
    names = _listed(dict.fromkeys(states[i].partition("(")[0] for i in carriers))
    kind = "explosive" if explosive else "stable"
    where = f" The extra {kind} root, of modulus {modulus:.5g}, lies in {names}." if names else ""
    if explosive:
        advice = "The counts allow one, but the rank test fails: " if unstable <= needed else ""
        advice += "Look for an explosive process that no expectation can offset."
        verdict = f"No stable solution: {counts}{where} {advice}"
    else:
        advice = "Policy may respond too weakly, as when the Taylor principle fails."
        verdict = f"The model is indeterminate: {counts}{where} {advice}"
    return verdict + _timing_hint(states, system)


def _timing_hint(states: Sequence[str], system: Structural) -> str:
    """Point to stocks written as `k(+1) = 0.9 k + ...`: the one shifted term is a lead that outweighs k."""
    suspects = set()
    for lag, now, lead in zip(*map(np.abs, system.by_variable()), strict=True):
        j = int(np.argmax(lead))
        if not lag.any() and np.count_nonzero(lead) == 1 and 0 < now[j] < lead[j]:
            suspects.add(states[j])
    if not suspects:
        return ""
    return (
        f" Check the timing of {_listed(sorted(suspects))}: a stock chosen today is dated today, as in "
        "k = 0.9*k(-1) + i (or listed under predetermined_variables in a .mod file)."
    )
