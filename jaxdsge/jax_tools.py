"""JAX idioms that every layer needs: the precision check, safe branching in a batch, and exact zeros."""

import functools
import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.interpreters import ad
from jax.typing import ArrayLike

from jaxdsge.errors import JaxdsgeError

EitherArray = Array | np.ndarray
MatrixLike = ArrayLike | Sequence[float] | Sequence[Sequence[float]]
Key = Array | int  # jax.random.key(...), or a seed
Tree = TypeVar("Tree")


def as_key(key: Key) -> Array:
    return jax.random.key(int(key)) if isinstance(key, numbers.Integral) else key  # type: ignore[return-value]


def require_float64() -> None:
    """Refuse to compute in single precision, where a likelihood is wrong in its leading digits."""
    if jax.dtypes.canonicalize_dtype(jnp.float64) != jnp.float64:
        raise JaxdsgeError(
            "jaxdsge needs 64-bit floats, but they have been turned off. Unset JAX_ENABLE_X64 or call "
            "jax.config.update('jax_enable_x64', True)."
        )


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def first_failure(*statuses: Any) -> Array:
    """The first status that is not OK."""
    return jnp.asarray(functools.reduce(lambda a, b: jnp.where(a != 0, a, b), statuses), jnp.int32)


def status_unless(ok: Any, failure: int) -> Array:
    return jnp.where(ok, 0, int(failure)).astype(jnp.int32)


@jax.custom_batching.custom_vmap
def _any_in_batch(flag: Array) -> Array:
    return jnp.any(flag)


@_any_in_batch.def_vmap
def _any_in_batch_rule(size: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    return _any_in_batch(flag), False


def replace_if(needed: Array, compute: Callable[[], Tree], current: Tree) -> Tree:
    """`compute()` where `needed`, else `current`; under `vmap` it runs only if some member needs it."""
    return lax.cond(_any_in_batch(needed), lambda: select(needed, compute(), current), lambda: current)


def without_rounding(value: Array, negligible: Array | float) -> Array:
    """`value` with exact zeros where it is `negligible` or less in size; derivatives are unchanged."""
    fixed = lax.stop_gradient(value)
    return value - jnp.where(jnp.abs(fixed) <= lax.stop_gradient(negligible), fixed, 0.0)


def product_without_rounding(a: Array, b: Array, tolerance: float = 1e-11) -> Array:
    """`a @ b`, with exact zeros where the terms cancel. Unlike a cut-off by size, this holds in any units."""
    sizes = jnp.abs(lax.stop_gradient(a)) @ jnp.abs(lax.stop_gradient(b))
    return without_rounding(a @ b, tolerance * jnp.where(jnp.isfinite(sizes), sizes, 0.0))


def inner_product(gradient: Any, tangent: Any) -> Array:
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangent), strict=True)
    return sum((jnp.sum(g * t) for g, t in pairs), jnp.zeros(()))


def minus_infinity_on_failure(function: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap a scalar function of float arrays so that a value that is not finite is -inf with zero gradient.

    Masking the value alone would let NaN into the gradient, and from there into a whole batch.
    """
    function = jax.jit(function)  # so that the value and its derivatives share one trace

    def masked(*args: Array) -> Array:
        value = function(*args)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def jvp(args: Any, tangents: Any) -> tuple[Array, Array]:
        moving = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero))
        value, gradient = jax.value_and_grad(function, moving)(*args)
        failed = jnp.full_like(value, -jnp.inf), jax.tree.map(jnp.zeros_like, gradient)
        value, gradient = select(jnp.isfinite(value), (value, gradient), failed)
        return value, inner_product(gradient, [tangents[i] for i in moving])

    guarded = jax.custom_jvp(masked)
    guarded.defjvp(jvp, symbolic_zeros=True)
    return guarded


def jvp_of_moving(function: Callable[..., Tree], args: Any, tangents: Any) -> tuple[Tree, Tree]:
    """`jax.jvp` in those arguments whose tangents are not known to be zero."""
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero | ad.Zero)}

    def of_moving(values: dict[int, Array]) -> Tree:
        return function(*(values.get(i, arg) for i, arg in enumerate(args)))

    return jax.jvp(of_moving, ({i: args[i] for i in moving},), (moving,))
