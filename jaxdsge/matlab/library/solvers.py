"""Equation solvers. All are `find_root`, so their tolerances and other options have no effect."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdsge.matlab.arithmetic import binary, elementwise, on_arrays, stacked
from jaxdsge.matlab.errors import UnsupportedError, check_size
from jaxdsge.matlab.library.registry import Call, builtin
from jaxdsge.matlab.values import EMPTY, Handle, Value, from_python, is_text, numeric, scalar, to_text
from jaxdsge.spec.roots import find_root

MAX_UNKNOWNS = 200
_BISECTIONS = 30


@builtin("optimset optimoptions")
def _options(*arguments: Value) -> dict[str, Value]:
    pairs = arguments[len(arguments) % 2 :]
    return {to_text(name): value for name, value in zip(pairs[::2], pairs[1::2], strict=True)}


class _Equations:
    """A MATLAB function of the unknowns, as a JAX function of a vector."""

    def __init__(self, call: Call, function: Value, shape: tuple[int, ...], extra: Sequence[Value]) -> None:
        if is_text(function) and not to_text(function).isidentifier():  # a formula in x
            function = call.matlab.run_text("@(x) " + to_text(function), 1)[0]
        check_size(math.prod(shape), limit=MAX_UNKNOWNS)
        self.matlab, self.shape, self.extra = call.matlab, shape, extra
        self.handle: Handle = call.matlab.handle(function)

    def at(self, unknowns: Value) -> Value:
        return self.handle.call([unknowns, *self.extra], 1)[0]

    def __call__(self, x: jax.Array) -> jax.Array:
        with self.matlab.without_effects():
            residuals = jnp.ravel(stacked(self.at(from_python(x.reshape(self.shape)))))
            if residuals.size != x.size:
                raise UnsupportedError(f"There are {residuals.size} equations for {x.size} unknowns.")
            failed = self.matlab.failed
            return (residuals if failed is False else jnp.where(failed, jnp.nan, residuals)).reshape(x.shape)

    def solve(self, start: np.ndarray | jax.Array) -> tuple[np.ndarray, Value, np.ndarray]:
        """The root, the residuals there, and whether the search failed."""
        self.matlab.spend(self.matlab.max_steps // 100)
        root = numeric(from_python(find_root(self, jnp.ravel(start)).reshape(self.shape)))
        # The last call is at the root, for the sake of code that leaves results in globals.
        return root, self.at(root), elementwise("isnan", root[:1, :1])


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
    return root, residuals, _exit_flag(failed), {}


@builtin("fzero", takes_call=True)
def _fzero(
    call: Call, function: Value, guess: Value, options: Value = EMPTY, *extra: Value
) -> tuple[Value, ...]:
    if numeric(guess).size != 2:
        return _fsolve(call, function, guess, options, *extra)
    equations = _Equations(call, function, (1, 1), extra)
    low, high = lax.stop_gradient(jnp.ravel(stacked(guess)))

    def halve(count: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """The first two rounds evaluate the ends, so that the function is compiled once."""
        low, high, sign, is_bracket = state
        x = jnp.where(count == 0, low, jnp.where(count == 1, high, (low + high) / 2))
        here = jnp.sign(lax.stop_gradient(equations(x)))
        sign = jnp.where(count == 0, here, sign)
        is_bracket = jnp.where(count == 1, here * sign <= 0, is_bracket)
        return jnp.where(here == sign, x, low), jnp.where(here == sign, high, x), sign, is_bracket

    low, high, _, is_bracket = lax.fori_loop(
        0, _BISECTIONS, halve, (low, high, jnp.zeros(()), jnp.array(False))
    )
    root, residuals, failed = equations.solve(jnp.where(is_bracket, (low + high) / 2, jnp.nan))
    return root, residuals, _exit_flag(failed), {}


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
