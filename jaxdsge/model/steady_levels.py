"""The steady state of a nonlinear model."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType

import numpy as np

from jaxdsge import arrays
from jaxdsge.arrays import Array, is_known, stop_gradient, tree, xp
from jaxdsge.compiler.host import HostFunction
from jaxdsge.engine import library
from jaxdsge.engine.recording import ModelCode, apart
from jaxdsge.engine.roots import Equations, Searching, root_of
from jaxdsge.engine.tape import Approach
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.evaluation import WithStaticForm, parameter_namespace
from jaxdsge.model.expression import Expression, Scalar, Term, as_expression
from jaxdsge.model.model import Model
from jaxdsge.model.namespaces import Namespace, call_model_function, contents
from jaxdsge.model.parameters import Parameter
from jaxdsge.model.search import Found, Linearisation, Numbers, first_root, room, search, with_derivatives

TOLERANCE = 1e-6  # of a residual, relative to the size of its equation's terms
NEGLIGIBLE = 1e-11  # a level whose terms are this share of others may be zero but for rounding
MAX_EVALUATIONS = 700  # after this many, no other start is tried


def steady_levels(model: Model, p: Namespace) -> dict[str, Scalar] | None:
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
    # Each start has the unknowns' sizes.
    starts, approaches = [(guess, abs(guess))] * 3, (Approach.DESCENT, Approach.NEWTON, Approach.IN_LOGS)
    if not callable(model.steady_state_guess):
        # A fixed guess is improved once, so that each draw needs only a few Newton steps. Far from the
        # declared values the guess itself can be the better start, so it comes second.
        found = _search_at_declared_values(model)
        if xp is np and all(p[q.name] == _declared_value(q) for q in model.parameters):
            return dict(zip(model.variables, found.best.x, strict=True))
        if found.is_root:
            known = found.best.x, found.sizes
            starts = [known, (guess, found.sizes), known]
            approaches = Approach.NEWTON, Approach.DESCENT, Approach.IN_LOGS
    if xp is np:
        linearise = _known_equations(model, lambda: p)
        for start, approach in zip(starts, approaches, strict=True):
            found = _search_now(linearise, *start, approach)
            if found.is_root or approach != Approach.IN_LOGS:
                root = found.best.x
            if found.is_root:
                break
    else:
        root = _search_when_run(model, p, xp.array(starts), approaches)
    return dict(zip(model.variables, root, strict=True))


def equations_hold(
    model: Model, equations: Mapping[str, Expression], levels: Mapping[str, Scalar]
) -> Numbers:
    """For each equation, evaluated at `levels`, whether its residual is small beside its terms."""
    # The slope in a variable's log is already the size of its term.
    x = [1.0 if name in model.log_variables else levels[name] for name in model.variables]
    rows = list(equations.values())
    xp = _library([x, [(row.value, row.magnitude, list(row.slopes.values())) for row in rows]])
    with np.errstate(all="ignore"):
        at = _linearisation(model, rows, xp.array(x, float), xp)
        at = at if xp is np else stop_gradient(at)
        # An infinite slope is reported later, as a coefficient.
        at = Linearisation(at.x, at.residuals, *(xp.where(xp.isfinite(part), part, 0.0) for part in at[2:]))
        holds, terms = at.holds(TOLERANCE), at.terms
        # Where all terms are zero but for rounding, as in z = rho z(-1), the equations that hold must say
        # what is small.
        scales = xp.where(holds, terms, 0.0)
        within_rounding = xp.abs(at.residuals) <= NEGLIGIBLE * at.gross @ room(scales, at.gross, xp)
        negligible = xp.any((at.gross > 0) & (at.gross * xp.abs(at.x) < NEGLIGIBLE * scales[:, None]), axis=0)
        holds_without = xp.abs(at.residuals - at.jacobian @ (negligible * at.x)) <= TOLERANCE * terms
        return holds | within_rounding | (holds_without & (terms < np.inf))


def _library(values: object) -> ModuleType:
    return np if all(map(is_known, tree.leaves(values))) else xp


def _given(model: Model, given: object, p: Namespace) -> list[Scalar]:
    levels = call_model_function(given, p) if callable(given) else given
    if not isinstance(levels, Mapping):
        raise ModelError(f"The steady state must be a dict from variables to levels, not {levels!r}.")
    if unknown := sorted(levels.keys() - set(model.variables)):
        raise ModelError(unknown_name("variable in the steady state", unknown[0], model.variables))
    if missing := [name for name in model.variables if name not in levels]:
        raise ModelError(f"The steady state has no value for {', '.join(missing)}. Give one for each.")
    values = (as_expression(levels[name]).value for name in model.variables)
    return [np.float64(value) if is_known(value) else value for value in values]


def _static_rows(model: Model, p: Namespace, levels: Numbers) -> list[Expression]:
    variables = {
        name: Expression(level, {Term("level", name, 0): 1.0})
        for name, level in zip(model.variables, levels, strict=True)
    }
    shocks = {name: Expression(0.0, {}) for name in model.shocks}
    function = model.equations.static if isinstance(model.equations, WithStaticForm) else model.equations
    rows = call_model_function(function, p, Namespace("variable", variables), Namespace("shock", shocks))
    return [as_expression(row) for row in rows.values()]


def _slopes(model: Model, rows: Sequence[Expression]) -> tuple[list[tuple[int, int]], list[Scalar]]:
    """The Jacobian's cells in order, and a slope for each. A variable has one for each date."""
    column = {name: j for j, name in enumerate(model.variables)}
    entries = [
        ((i, column[term.name]), slope)
        for i, row in enumerate(rows)
        for term, slope in row.slopes.items()
        if term.kind != "shock"
    ]
    entries.sort(key=operator.itemgetter(0))
    return [cell for cell, _ in entries], [slope for _, slope in entries]


def _parts(rows: Sequence[Expression], slopes: Sequence[Scalar], xp: ModuleType) -> list[Array]:
    parts = [row.value for row in rows], [row.magnitude for row in rows], slopes
    return [xp.array(part, float) for part in parts]


def _from_parts(
    x: Numbers, parts: Sequence[Numbers], cells: Sequence[tuple[int, int]], xp: ModuleType
) -> Linearisation:
    """The sparse slopes that the equations give anyway make a far shorter program than `jax.jacfwd`."""
    (residuals, other_terms, slopes), n = parts, len(x)
    flat = np.array([i * n + j for i, j in cells], int)
    jacobian, gross = (
        (np.bincount(flat, v, n * n) if xp is np else arrays.at(np.zeros(n * n))[flat].add(v)).reshape(n, n)
        for v in (slopes, xp.abs(slopes))
    )
    return Linearisation(x, residuals, jacobian, gross, other_terms)


def _linearisation(model: Model, rows: Sequence[Expression], x: Numbers, xp: ModuleType) -> Linearisation:
    cells, slopes = _slopes(model, rows)
    return _from_parts(x, _parts(rows, slopes, xp), cells, xp)


def _static_parts(model: Model, p: Namespace, cells: list[tuple[int, int]], levels: Array) -> list[Array]:
    """It also fills in `cells`, which only running the equations reveals."""
    rows = _static_rows(model, p, levels)
    cells[:], slopes = _slopes(model, rows)
    return _parts(rows, slopes, xp)


def _search_when_run(model: Model, p: Namespace, starts: Array, approaches: tuple[Approach, ...]) -> Array:
    cells: list[tuple[int, int]] = []
    static_equations = functools.partial(_static_parts, model, p, cells)

    def plain(equations: Equations, starts: Array) -> Array:
        def linearise(levels: Numbers) -> Linearisation:
            return stop_gradient(_from_parts(levels, equations(xp.asarray(levels)), cells, xp))

        return with_derivatives(lambda x: equations(x)[0], first_root(linearise, starts, approaches)[0])

    return root_of(static_equations, starts, Searching("steady state", approaches), plain, cells)


def _declared_value(parameter: Parameter) -> Scalar:
    value = np.float64(parameter.value)
    return parameter.scaling(value) if parameter.scaling else value


@functools.lru_cache(maxsize=256)
def _search_at_declared_values(model: Model) -> Found:
    """From a guess that is given in numbers."""
    declared = np.array([q.value for q in model.free_parameters])
    guess = np.array(_given(model, model.steady_state_guess, Namespace("parameter", {})), float)
    return _search_now(
        _known_equations(model, lambda: parameter_namespace(model, declared)), guess, np.abs(guess)
    )


def _known_equations(model: Model, parameters: Callable[[], Namespace]) -> Callable[[Numbers], Linearisation]:
    """The static equations at known parameters: on a tape, or without the engine in Python."""
    if not library.in_use():
        with apart():
            values = {
                k: np.asarray(v)[()] if isinstance(v, Array) else v for k, v in contents(parameters()).items()
            }
        p = Namespace("parameter", values)
        return lambda x: _linearisation(model, _static_rows(model, p, x), x, np)
    cells: list[tuple[int, int]] = []
    equations = HostFunction(
        ModelCode(lambda x: _static_parts(model, parameters(), cells, x), len(model.variables))
    )
    return lambda x: _from_parts(x, equations.packing.unpacked(equations(np.asarray(x))), cells, np)


def _search_now(
    equations: Callable[[Numbers], Linearisation],
    guess: Numbers,
    sizes: Numbers,
    approach: Approach = Approach.DESCENT,
) -> Found:
    """With the parameters known, a failed search can be tried in other ways."""
    evaluations = 0

    def linearise(levels: Numbers) -> Linearisation:
        nonlocal evaluations
        evaluations += 1
        return equations(levels)

    with apart(), np.errstate(all="ignore"):
        first = search(linearise, guess, sizes, np, approach=approach)
        if approach == Approach.IN_LOGS:
            return first
        # A small guess may say nothing of a variable's size, as for a log, or a zero copied from output.
        if not first.is_root and (retried := search(linearise, guess, np.maximum(sizes, 1.0), np)).is_root:
            return retried
        # A guess computed as a difference may be meant for zero.
        guess = np.where(np.abs(guess) < 1e-13 * np.max(np.abs(guess)), 0.0, guess)
        sizes = np.where(guess == 0, 1.0, sizes)
        for start in () if first.is_root else _other_starts(linearise, guess):
            if (other := search(linearise, start, sizes, np)).is_root:
                return other
            if evaluations > MAX_EVALUATIONS:
                break
    return first


def _other_starts(linearise: Callable[[Numbers], Linearisation], guess: np.ndarray) -> Iterator[np.ndarray]:
    from scipy.optimize import root

    def system(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = linearise(levels)
        return np.nan_to_num(at.residuals, nan=1e50, posinf=1e50, neginf=-1e50), np.nan_to_num(at.jacobian)

    # A zero is often a variable for which nobody had a guess, and the equations may divide by it.
    for filler in (0.0, 0.5, 1.0) if np.any(guess == 0) else (0.0,):
        start = np.where(guess == 0, filler, guess)
        if np.any(guess == 0):
            yield start
        if np.all(np.isfinite(linearise(start).residuals)):
            yield root(system, start, jac=True, method="hybr", options={"maxfev": 100}).x
            yield root(system, start, jac=True, method="lm", options={"maxiter": 100}).x
