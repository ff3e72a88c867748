"""JAX idioms that every layer needs: the precision check, safe branching in a batch, and exact zeros."""

import functools
import numbers
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxdsge.arrays import (
    Array,
    ArrayLike,
    custom_jvp,
    on_numpy,
    random,
    step,
    stop_gradient,
    tree,
    while_loop,
    xp,
)
from jaxdsge.arrays.batched import anywhere
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_jax import jax, jax_is_loaded, lax

EitherArray = Array | np.ndarray
MatrixLike = ArrayLike | Sequence[float] | Sequence[Sequence[float]]
Key = Array | int  # jax.random.key(...), or a seed
Tree = TypeVar("Tree")


def as_key(key: Key) -> Array:
    return random.key(int(key)) if isinstance(key, numbers.Integral) else key  # type: ignore[return-value]


def require_float64() -> None:
    """Refuse to compute in single precision, where a likelihood is wrong in its leading digits."""
    is_asked_for = os.environ.get("JAX_ENABLE_X64", "1").lower() in ("1", "true")
    if (jax_is_loaded() or not is_asked_for) and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise JaxdsgeError(
            "jaxdsge needs 64-bit floats, but they have been turned off. Unset JAX_ENABLE_X64 or call "
            "jax.config.update('jax_enable_x64', True)."
        )


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` on every leaf."""
    return tree.map(lambda a, b: xp.where(condition, a, b), if_true, if_false)


def first_failure(*statuses: Any) -> Array:
    """The first status that is not OK."""
    return xp.asarray(functools.reduce(lambda a, b: xp.where(a != 0, a, b), statuses), xp.int32)


def status_unless(ok: Any, failure: int) -> Array:
    return xp.where(ok, 0, int(failure)).astype(xp.int32)


@functools.cache
def _any_in_batch() -> Callable[[Array], Array]:
    function = jax.custom_batching.custom_vmap(lambda flag: jax.numpy.any(flag))
    function.def_vmap(lambda size, batched, flag: (function(flag), False))
    return function


def replace_if(needed: Array, compute: Callable[[], Tree], current: Tree) -> Tree:
    """`compute()` where `needed`, else `current`; under `vmap` it runs only if some member needs it."""
    if on_numpy():
        return select(needed, compute(), current) if anywhere(needed) else current
    return lax.cond(_any_in_batch()(needed), lambda: select(needed, compute(), current), lambda: current)


def repeated(
    goes_on: Callable[[Tree], Array], advance: Callable[[Tree], Tree], state: Tree, most: int
) -> Tree:
    """A `while_loop` of at most so many rounds, which has reverse derivatives too."""
    if on_numpy():
        return while_loop(
            lambda s: goes_on(s[1]) & (s[0] < most), lambda s: (s[0] + 1, advance(s[1])), (0, state)
        )[1]

    @functools.partial(jax.checkpoint, prevent_cse=False)  # or each round would keep its own large arrays
    def once(state: Tree, _: None) -> tuple[Tree, None]:
        return replace_if(goes_on(state), lambda: advance(state), state), None

    return lax.scan(once, state, None, most)[0]


def without_rounding(value: Array, negligible: Array | float) -> Array:
    """`value` with exact zeros where it is `negligible` or less in size; derivatives are unchanged."""
    fixed = stop_gradient(value)
    return value - xp.where(xp.abs(fixed) <= stop_gradient(negligible), fixed, 0.0)


def product_without_rounding(a: Array, b: Array, tolerance: float = 1e-11) -> Array:
    """`a @ b`, with exact zeros where the terms cancel. Unlike a cut-off by size, this holds in any units."""
    sizes = xp.abs(stop_gradient(a)) @ xp.abs(stop_gradient(b))
    return without_rounding(a @ b, tolerance * xp.where(xp.isfinite(sizes), sizes, 0.0))


def inner_product(gradient: Any, tangent: Any) -> Array:
    pairs = zip(tree.leaves(gradient), tree.leaves(tangent), strict=True)
    return sum((xp.sum(g * t) for g, t in pairs), xp.zeros(()))


def is_moving(tangent: object) -> bool:
    """Whether JAX does not know it to be zero."""
    return not isinstance(tangent, jax.custom_derivatives.SymbolicZero | jax.interpreters.ad.Zero)


def minus_infinity_on_failure(function: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap a scalar function of float arrays so that a value that is not finite is -inf with zero gradient.

    Masking the value alone would let NaN into the gradient, and from there into a whole batch.
    """
    function = step()(function)  # so that the value and its derivatives share one trace

    def masked(*args: Array) -> Array:
        value = function(*args)
        return xp.where(xp.isfinite(value), value, -xp.inf)

    def jvp(args: Any, tangents: Any) -> tuple[Array, Array]:
        moving = tuple(i for i, tangent in enumerate(tangents) if is_moving(tangent))
        value, gradient = jax.value_and_grad(function, moving)(*args)
        failed = xp.full_like(value, -xp.inf), tree.map(xp.zeros_like, gradient)
        value, gradient = select(xp.isfinite(value), (value, gradient), failed)
        return value, inner_product(gradient, [tangents[i] for i in moving])

    guarded = custom_jvp(masked)
    guarded.defjvp(jvp, symbolic_zeros=True)
    return guarded


def jvp_of_moving(function: Callable[..., Tree], args: Any, tangents: Any) -> tuple[Tree, Tree]:
    """`jax.jvp` in those arguments whose tangents are not known to be zero."""
    moving = {i: t for i, t in enumerate(tangents) if is_moving(t)}

    def of_moving(values: dict[int, Array]) -> Tree:
        return function(*(values.get(i, arg) for i, arg in enumerate(args)))

    return jax.jvp(of_moving, ({i: args[i] for i in moving},), (moving,))
