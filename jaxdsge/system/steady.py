"""The steady state of a nonlinear model."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.spec import Model
from jaxdsge.spec.evaluation import parameter_namespace
from jaxdsge.spec.expression import Expression, Term, as_expression, is_known
from jaxdsge.spec.namespaces import Namespace, call_model_function, contents
from jaxdsge.spec.roots import Found, search, shortest_solution, typical_sizes

TOLERANCE = 1e-6  # of a residual, relative to the size of its equation's terms
MAX_EVALUATIONS = 500  # after this many, no other start is tried


def steady_levels(model: Model, p: Namespace) -> dict[str, Any] | None:
    """Each variable's steady-state level; None for a linear model.

    A search that fails gives the best point it reached, so that `equations_hold` can name the equations.
    """
    if model.is_linear:
        return None
    if model.steady_state is not None:
        return dict(zip(model.variables, _given(model, model.steady_state, p), strict=True))
    given = _given(model, model.steady_state_guess, p)
    xp = _library([*given, *contents(p).values()])
    guess = xp.array(given, float)
    start, sizes = guess, typical_sizes(guess, xp)
    if not callable(model.steady_state_guess):
        # A fixed guess is improved once, so that each draw needs only a few Newton steps.
        declared, found = _search_at_declared_values(model)
        if xp is np and all(p[q.name] == declared[q.name] for q in model.parameters):
            return dict(zip(model.variables, found.x, strict=True))
        start = found.x if found.is_root else guess
    if xp is np:
        root = _search_now(model, p, start, sizes).x
    else:
        root = _search_when_run(model, p, jnp.asarray(start), sizes)
    return dict(zip(model.variables, root, strict=True))


def variable_sizes(model: Model, levels: Mapping[str, Any] | None) -> dict[str, Any]:
    """What counts as a large change in each variable, in the units of the equations' slopes."""
    names = [name for name in levels or {} if name not in model.log_variables]
    values = [(levels or {})[name] for name in names]
    xp = _library(values)
    return dict(zip(names, xp.maximum(typical_sizes(xp.array(values, float), xp), 1e-5), strict=True))


def equations_hold(equations: Mapping[str, Expression], sizes: Mapping[str, Any] | None = None) -> Array:
    """For each equation, evaluated at the steady state, whether it holds there.

    The residual is compared with the size of the equation's terms, so neither its units nor, given
    `variable_sizes`, those of the variables matter.
    """
    terms = [(i, t, s) for i, row in enumerate(equations.values()) for t, s in row.slopes.items()]
    terms = [term for term in terms if term[1].kind == "variable"]
    columns = (
        [row.value for row in equations.values()],
        [slope for _, _, slope in terms],
        [(sizes or {}).get(term.name, 1.0) for _, term, _ in terms],
    )
    residuals, slopes, units = (_library(values).array(values, float) for values in columns)
    parts = jnp.nan_to_num(jnp.abs(slopes * units), posinf=0.0)
    size = jnp.zeros(len(equations)).at[np.array([i for i, _, _ in terms], int)].add(parts)
    return jnp.abs(residuals) <= TOLERANCE * jnp.where(size > 0, size, 1.0)


def _library(values: Any) -> Any:
    return np if all(map(is_known, jax.tree.leaves(values))) else jnp


def _given(model: Model, given: Any, p: Namespace) -> list[Any]:
    levels = call_model_function(given, p) if callable(given) else given
    if not isinstance(levels, Mapping):
        raise ModelError(f"The steady state must be a dict from variables to levels, not {levels!r}.")
    for name in levels.keys() - set(model.variables):
        raise ModelError(unknown_name("variable in the steady state", name, model.variables))
    if missing := [name for name in model.variables if name not in levels]:
        raise ModelError(f"The steady state has no value for {', '.join(missing)}. Give one for each.")
    values = (as_expression(levels[name]).value for name in model.variables)
    return [np.float64(value) if is_known(value) else value for value in values]


def _static_rows(model: Model, p: Namespace, levels: Any, with_slopes: bool) -> list[Expression]:
    variables = {
        name: Expression(level, {Term("level", name, 0): 1.0} if with_slopes else {})
        for name, level in zip(model.variables, levels, strict=True)
    }
    shocks = {name: Expression(0.0, {}) for name in model.shocks}
    # A .mod file can state other equations for the steady state than for the dynamics.
    function = getattr(model.equations, "static", model.equations)
    rows = call_model_function(function, p, Namespace("variable", variables), Namespace("shock", shocks))
    return [as_expression(row) for row in rows.values()]


def _linearise(model: Model, p: Namespace, xp: Any, levels: Any) -> tuple[Any, Any, Any]:
    """The sparse slopes that the equations give anyway make a far shorter program than `jax.jacfwd`."""
    rows, n = _static_rows(model, p, levels, True), len(levels)
    column = {name: j for j, name in enumerate(model.variables)}
    cells = np.array([i * n + column[term.name] for i, row in enumerate(rows) for term in row.slopes], int)
    slopes = xp.array([slope for row in rows for slope in row.slopes.values()], float)
    length = {"minlength" if xp is np else "length": n * n}
    jacobian, gross = (xp.bincount(cells, v, **length).reshape(n, n) for v in (slopes, abs(slopes)))
    return xp.array([row.value for row in rows], float), jacobian, gross


def _search_when_run(model: Model, p: Namespace, start: Array, sizes: Array) -> Array:
    def residuals(levels: Array) -> Array:
        return jnp.array([row.value for row in _static_rows(model, p, levels, False)], float)

    # The search runs on constants. Its last Jacobian scales the linear equation that gives the derivatives.
    fixed = {k: v if is_known(v) else lax.stop_gradient(v) for k, v in contents(p).items()}
    start, sizes = lax.stop_gradient((start, sizes))
    found = search(
        functools.partial(_linearise, model, Namespace("parameter", fixed), jnp), start, sizes, jnp
    )

    def solve_tangent(linear: Callable[[Array], Array], target: Array) -> Array:
        jacobian = jax.jacfwd(linear)(jnp.zeros_like(start))
        return shortest_solution(jacobian, found.gross, jnp.maximum(sizes, jnp.abs(found.x)), target)

    return lax.custom_root(residuals, found.x, lambda _, root: root, solve_tangent)


@functools.lru_cache(maxsize=256)
def _search_at_declared_values(model: Model) -> tuple[Namespace, Found]:
    with jax.ensure_compile_time_eval():
        p = parameter_namespace(model, np.array([q.value for q in model.free_parameters]))
    guess = np.array(_given(model, model.steady_state_guess, p), float)
    return p, _search_now(model, p, guess, typical_sizes(guess, np))


def _search_now(model: Model, p: Namespace, guess: np.ndarray, sizes: np.ndarray) -> Found:
    """With the parameters known nothing need be compiled, and a failed search can be tried in other ways."""
    values = {k: np.asarray(v)[()] if isinstance(v, jax.Array) else v for k, v in contents(p).items()}
    known, evaluations = Namespace("parameter", values), 0

    def linearise(levels: np.ndarray) -> Any:
        nonlocal evaluations
        evaluations += 1
        return _linearise(model, known, np, levels)

    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        first = search(linearise, guess, sizes, np)
        for start in () if first.is_root else _other_starts(linearise, guess):
            if (other := search(linearise, start, sizes, np)).is_root:
                return other
            if evaluations > MAX_EVALUATIONS:
                break
    return first


def _other_starts(linearise: Callable[[Any], Any], guess: np.ndarray) -> Iterator[np.ndarray]:
    from scipy.optimize import root

    def system(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobian, _ = linearise(levels)
        return np.nan_to_num(residuals, nan=1e50, posinf=1e50, neginf=-1e50), np.nan_to_num(jacobian)

    # A zero is often a variable for which nobody had a guess, and the equations may divide by it.
    for filler in (0.0, 0.5, 1.0) if np.any(guess == 0) else (0.0,):
        start = np.where(guess == 0, filler, guess)
        if filler:
            yield start
        if np.all(np.isfinite(linearise(start)[0])):
            yield root(system, start, jac=True, method="hybr", options={"maxfev": 100}).x
            yield root(system, start, jac=True, method="lm", options={"maxiter": 100}).x
