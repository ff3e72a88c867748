"""JAX idioms that every layer needs: the precision check and safe branching in a batch."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxdsge.errors import JaxdsgeError

Tree = TypeVar("Tree")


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


def inner_product(gradient: Any, tangent: Any) -> Array:
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangent), strict=True)
    return sum((jnp.sum(g * t) for g, t in pairs), jnp.zeros(()))


def minus_infinity_on_failure(function: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap a scalar function of float arrays so that a value that is not finite is -inf with zero gradient.

    Masking the value alone would let NaN into the gradient, and from there into a whole batch.
    """

    @jax.custom_jvp
    def guarded(*args: Any) -> Array:
        value = function(*args)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def guarded_jvp(args: Any, tangents: Any) -> tuple[Array, Array]:
        moving = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero))
        value, gradient = jax.value_and_grad(function, moving)(*args)
        finite = jnp.isfinite(value)
        gradient = jax.tree.map(lambda g: jnp.where(finite, g, 0.0), gradient)
        return jnp.where(finite, value, -jnp.inf), inner_product(gradient, [tangents[i] for i in moving])

    guarded.defjvp(guarded_jvp, symbolic_zeros=True)
    return guarded
