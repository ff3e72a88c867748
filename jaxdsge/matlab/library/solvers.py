"""Equation solvers. All find the root to full precision, so tolerances and other options have no effect."""

import math
from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import Array, fori_loop, stop_gradient, xp
from jaxdsge.matlab.arithmetic import binary, elementwise, on_arrays, stacked
from jaxdsge.matlab.errors import MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.library.registry import Call, builtin
from jaxdsge.matlab.values import (
    EMPTY,
    Handle,
    Value,
    from_python,
    is_text,
    is_traced,
    numeric,
    scalar,
    to_text,
)
from jaxdsge.model.roots import find_root

MAX_UNKNOWNS = 200
_BISECTIONS = 30
_TRACED_SEARCH_STEPS = 50_000  # what tracing one search counts for


@builtin("optimset optimoptions")
def _options(*arguments: Value) -> dict[str, Value]:
    pairs = arguments[len(arguments) % 2 :]
    return {to_text(name): value for name, value in zip(pairs[::2], pairs[1::2], strict=True)}


class _Equations:
    """A MATLAB function of the unknowns, as a function of a vector."""

    def __init__(self, call: Call, function: Value, shape: tuple[int, ...], extra: Sequence[Value]) -> None:
        if is_text(function) and not to_text(function).isidentifier():  # a formula in x
            function = call.matlab.run_text("@(x) " + to_text(function), 1)[0]
        check_size(math.prod(shape), limit=MAX_UNKNOWNS)
        self.matlab, self.shape, self.extra = call.matlab, shape, extra
        self.handle: Handle = call.matlab.handle(function)

    def at(self, unknowns: Value) -> Value:
        return self.handle.call([unknowns, *self.extra], 1)[0]

    def __call__(self, x: Array) -> Array:
        with self.matlab.without_effects():
            residuals = xp.ravel(stacked(self.at(from_python(x.reshape(self.shape)))))
            if residuals.size != x.size:
                raise UnsupportedError(f"There are {residuals.size} equations for {x.size} unknowns.")
            failed = self.matlab.failed
            return (residuals if failed is False else xp.where(failed, np.nan, residuals)).reshape(x.shape)

    def _known_at(self, x: np.ndarray) -> np.ndarray | None:
        """The residuals, unless they are traced. A trial point may well give complex numbers."""
        with self.matlab.without_effects():
            residuals = numeric(self.at(x.reshape(self.shape)))
            if residuals.size != x.size:
                raise UnsupportedError(f"There are {residuals.size} equations for {x.size} unknowns.")
            return None if is_traced(residuals) or self.matlab.failed is not False else residuals.ravel()

    def _search_now(self, start: np.ndarray) -> np.ndarray | None:
        """With known numbers nothing need be compiled. None unless the point reached is plainly a root."""
        from scipy import optimize

        def residuals(x: np.ndarray) -> np.ndarray:
            try:
                found = self._known_at(x) if np.isfinite(x).all() else None
            except UnsupportedError:
                raise
            except MatlabError:
                found = None
            return np.full(len(x), 1e100) if found is None else np.nan_to_num(found, nan=1e100, posinf=1e100)

        def is_root(x: np.ndarray) -> bool:
            """A change in the unknowns' sixth digit must move the residuals far more than they are off."""
            here = residuals(x)
            moves = np.abs([residuals(x + step) - here for step in np.diag(1e-6 * x)]).sum(axis=0)
            return bool(np.all((np.abs(here) <= 1e-6 * moves) & (moves < 1e90)))

        # A guess was tuned to MATLAB's search, which is unscaled and begins with a step of at most 1.
        as_in_matlab = {"diag": np.ones(len(start)), "factor": 1 / (np.linalg.norm(start) or 1.0)}
        budget = 200 + 50 * len(start)
        for method, options in (("hybr", as_in_matlab | {"maxfev": budget}), ("lm", {"maxiter": budget})):
            if is_root(root := optimize.root(residuals, start, method=method, tol=1e-15, options=options).x):
                return root
        return None

    def solve(self, start: np.ndarray | Array) -> tuple[np.ndarray, Value, np.ndarray]:
        """The root, the residuals there, and whether the search failed."""
        is_known = isinstance(start, np.ndarray) and self._known_at(start.ravel()) is not None
        found: np.ndarray | Array | None = self._search_now(np.ravel(start)) if is_known else None
        if found is None:
            self.matlab.spend(_TRACED_SEARCH_STEPS)
            found = find_root(self, xp.ravel(start))
        root = numeric(from_python(found.reshape(self.shape)))
        # The last call is at the root, for the sake of code that leaves results in globals.
        return root, self.at(root), elementwise("isnan", root[:1, :1])

    def narrowed(self, bracket: np.ndarray | Array) -> np.ndarray | Array:
        """A point next to a root between the two ends; NaN if the function has one sign at both."""
        is_known = isinstance(bracket, np.ndarray) and self._known_at(bracket[:1]) is not None
        module = np if is_known else xp

        def sign_at(x: Array) -> Array:
            if is_known:
                return np.sign(self._known_at(x)[0])  # type: ignore[index, arg-type]
            with self.matlab.repeating():  # the search that follows pays
                return xp.sign(stop_gradient(self(x)))

        def halve(count: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
            """The first two rounds evaluate the ends, so that JAX traces the function once."""
            low, high, sign, is_bracket = state
            x = module.where(count == 0, low, module.where(count == 1, high, (low + high) / 2))
            here = sign_at(x)
            sign = module.where(count == 0, here, sign)
            is_bracket = module.where(count == 1, here * sign <= 0, is_bracket)
            return module.where(here == sign, x, low), module.where(here == sign, high, x), sign, is_bracket

        state = (*(bracket if is_known else stop_gradient(bracket)), module.zeros(()), module.array(False))
        if is_known:
            for count in range(_BISECTIONS):
                state = halve(count, state)
        else:
            state = fori_loop(0, _BISECTIONS, halve, state)
        low, high, _, is_bracket = state
        return module.where(is_bracket, (low + high) / 2, np.nan)


def _solved(
    call: Call, function: Value, guess: Value, extra: Sequence[Value]
) -> tuple[np.ndarray, Value, np.ndarray]:
    return _Equations(call, function, numeric(guess).shape, extra).solve(stacked(guess))


def _exit_flag(failed: np.ndarray) -> np.ndarray:
    return binary("-", scalar(1), binary("*", scalar(3), failed))


@builtin("fsolve", takes_call=True)
def _fsolve(
    call: Call, function: Value, guess: Value, options: Value = EMPTY, *extra: Value
) -> tuple[Value, ...]:
    root, residuals, failed = _solved(call, function, guess, extra)
    return root, residuals, _exit_flag(failed)


@builtin("fzero", takes_call=True)
def _fzero(
    call: Call, function: Value, guess: Value, options: Value = EMPTY, *extra: Value
) -> tuple[Value, ...]:
    if numeric(guess).size != 2:
        return _fsolve(call, function, guess, options, *extra)
    equations = _Equations(call, function, (1, 1), extra)
    root, residuals, failed = equations.solve(equations.narrowed(stacked(guess).ravel()))
    return root, residuals, _exit_flag(failed)


@builtin("csolve", takes_call=True)
def _csolve(
    call: Call, function: Value, guess: Value, gradient: Value, tolerance: Value, steps: Value, *extra: Value
) -> tuple[Value, Value]:
    root, _, failed = _solved(call, function, guess, extra)
    return root, on_arrays(lambda xp, failed: 4 * failed, failed)


@builtin("dynare_solve", takes_call=True)
def _dynare_solve(call: Call, function: Value, guess: Value, *rest: Value) -> tuple[Value, ...]:
    """Dynare 5 has the options third; Dynare 6 puts three limits before them."""
    options = next(position for position, value in enumerate(rest) if isinstance(value, dict))
    root, residuals, failed = _solved(call, function, guess, rest[options + 1 :])
    return root, failed, residuals
