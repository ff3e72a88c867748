"""The numbers that `jax.random` gives for a key, on NumPy too, so that a result is the same under `jit`.

On NumPy a key is its two 32-bit words. Entry i of any draw is the Threefry cipher of i under that key
(Salmon, Moraes, Dror and Shaw 2011).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxdsge.arrays.backend import Array, ArrayLike, Shape, on_numpy
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.batching import vmap
from jaxdsge.arrays.control import is_typed_key, while_loop
from jaxdsge.arrays.derivatives import moving_in
from jaxdsge.arrays.functions import special, xp
from jaxdsge.arrays.standin import NeedsValueError, as_array
from jaxdsge.engine import library
from jaxdsge.lazy_jax import jax

Draw = TypeVar("Draw", bound=Callable[..., Array])
Dimensions = tuple[int, ...]

_CIPHER = "threefry2x32"


def key(seed: Any) -> Array:
    if not on_numpy():
        return jax.random.key(seed)
    return np.stack([seed >> 32, seed & 0xFFFFFFFF]).astype(np.uint32)  # type: ignore[return-value]


def from_words(words: ArrayLike) -> Array:
    """The keys whose words lie along the last axis."""
    return as_array(words, np.uint32) if on_numpy() else jax.random.wrap_key_data(words, impl=_CIPHER)  # type: ignore[arg-type]


def words(keys: Array) -> Array:
    """Two for each key, along a last axis. They are the whole of a key of the default cipher."""
    return xp.asarray(jax.random.key_data(keys))[..., :2] if is_typed_key(keys) else keys


def _like_jax(draw: Draw) -> Draw:
    """Off NumPy, and for a key of another cipher, `jax.random`'s function of the same name."""

    @functools.wraps(draw)
    def either(key: Any, *arguments: Any, **options: Any) -> Any:
        if not on_numpy():
            return getattr(jax.random, draw.__name__)(key, *arguments, **options)
        if is_typed_key(key) and jax.random.key_impl(key) != _CIPHER:
            found = getattr(jax.random, draw.__name__)(key, *arguments, **options)
            return found if is_typed_key(found) else np.asarray(found)
        with np.errstate(all="ignore"):
            return draw(
                as_array(jax.random.key_data(key) if is_typed_key(key) else key), *arguments, **options
            )

    return either  # type: ignore[return-value]


def _drawn(routine: str, given: Any, result: Shape) -> Any:
    """By the engine, for the words along the last axis."""
    if isinstance(given, Batched):
        return given.of(_drawn(routine, given.members, result))
    rows = given.reshape(-1, given.shape[-1])
    (found,) = library.run_each(routine, [rows], [result], rows.shape[:1])
    return found.reshape(given.shape[:-1] + result.shape)


def _enciphered(key: Any, count: int, first: ArrayLike = 0) -> Any:
    """(count, 2): the cipher of the numbers from `first` on."""
    given = np.append(key, as_array(first).astype(np.uint32))
    return _drawn("cipher", given, Shape((count, 2), np.int32)).astype(np.uint32)


@_like_jax
def split(key: Array, count: int = 2) -> Array:
    return _enciphered(key, count)


@_like_jax
def fold_in(key: Array, number: ArrayLike) -> Array:
    return _enciphered(key, 1, number)[0]


@_like_jax
def bits(key: Array, shape: Dimensions, dtype: type) -> Array:
    """Of `np.uint32` or `np.uint64`."""
    both = _enciphered(key, math.prod(shape))
    left, right = both[:, 0].reshape(shape), both[:, 1].reshape(shape)
    return left ^ right if dtype is np.uint32 else left.astype(np.uint64) << 32 | right


@_like_jax
def uniform(key: Array, shape: Dimensions = (), *, minval: ArrayLike = 0.0, maxval: ArrayLike = 1.0) -> Array:
    width: Any = np.subtract(maxval, minval)
    return (bits(key, shape, np.uint64) >> 12) * 2.0**-52 * width + minval


@_like_jax
def normal(key: Array, shape: Dimensions = ()) -> Array:
    return _drawn("normal", key, Shape((math.prod(shape),), float)).reshape(shape)


@_like_jax
def randint(key: Array, shape: Dimensions, minval: int, maxval: int) -> Array:
    """The remainder of 128 random bits, which favours no value."""
    span = np.uint64(maxval - minval)
    high, low = (bits(each, shape, np.uint64) % span for each in split(key))
    return minval + ((high * np.uint64(2**64 % int(span)) + low) % span).astype(int)


@_like_jax
def choice(key: Array, count: int, shape: Dimensions, *, p: Array) -> Array:
    totals = np.cumsum(p)
    return np.searchsorted(totals, totals[-1] * (1 - uniform(key, shape)))  # type: ignore[return-value]


@_like_jax
def gamma(key: Array, a: ArrayLike, shape: Dimensions | None = None) -> Array:
    draws, uniforms = _gamma_parts(key, a, shape)
    return draws * np.where(np.less(a, 1), (1 - uniforms) ** np.divide(1, a), 1.0)


@_like_jax
def loggamma(key: Array, a: ArrayLike, shape: Dimensions | None = None) -> Array:
    draws, uniforms = _gamma_parts(key, a, shape)
    return np.log(draws) + np.where(np.less(a, 1), np.log1p(-uniforms) / a, 0.0)


@_like_jax
def beta(key: Array, a: ArrayLike, b: ArrayLike, shape: Dimensions) -> Array:
    first, second = split(key)
    return special.expit(loggamma(first, a, shape) - loggamma(second, b, shape))


def _gamma_parts(key: Array, a: ArrayLike, shape: Dimensions | None) -> tuple[Any, Any]:
    """Gamma draws of shape `a`, or `a + 1` where it is below 1, and the uniforms that correct for that."""
    if (dual := moving_in(a)) is not None:  # the chain rule would miss that rejections move with `a`
        raise NeedsValueError(dual)
    shapes = np.broadcast_to(as_array(a, float), np.shape(a) if shape is None else shape)

    def one(key: Array, a: Array) -> tuple[Array, Array]:
        own, spare = split(key)
        return _marsaglia_tsang(own, np.where(a < 1, a + 1, a) - 1 / 3), uniform(spare)

    draws, uniforms = vmap(one)(split(key, shapes.size), shapes.ravel())
    return draws.reshape(shapes.shape), uniforms.reshape(shapes.shape)


def _marsaglia_tsang(key: Array, d: Any) -> Array:
    """`d v^3` with `v = 1 + x / (3 sqrt(d))` for a normal `x`, drawn until it is accepted."""

    def root(x: Any) -> Any:
        return 1 + x / (3 * np.sqrt(d))

    def redrawn(state: tuple[Array, Any]) -> tuple[Array, Any]:
        onward, own = split(state[0])
        return onward, normal(own)

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        onward, for_normal, for_test = split(state[0], 3)
        x = while_loop(lambda tried: root(tried[1]) <= 0, redrawn, redrawn((for_normal, None)))[1]
        cube = root(x) ** 3
        return onward, d * cube, np.log(uniform(for_test)) >= x * x / 2 + d * (1 - cube + np.log(cube))

    return while_loop(lambda state: state[2], attempt, attempt((key,)))[1]
