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
from jaxdsge.arrays.functions import special, xp
from jaxdsge.arrays.standin import as_array
from jaxdsge.engine import library
from jaxdsge.lazy_jax import jax

Draw = TypeVar("Draw", bound=Callable[..., Array])
Dimensions = tuple[int, ...]

_CIPHER = "threefry2x32"
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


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


def _enciphered(key: Any, counters: Any) -> tuple[Any, Any]:
    schedule = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    left, right = schedule[0], as_array(counters, np.uint32) + schedule[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = left ^ (right << rotation | right >> 32 - rotation)
        left, right = left + schedule[group % 3], right + (schedule[(group + 1) % 3] + np.uint32(group))
    return left, right


def _words(key: Any, shape: Dimensions) -> tuple[Any, Any]:
    return _enciphered(key, np.arange(math.prod(shape)).reshape(shape))


@_like_jax
def split(key: Array, count: int = 2) -> Array:
    return np.stack(_words(key, (count,)), axis=-1)  # type: ignore[return-value]


@_like_jax
def fold_in(key: Array, number: ArrayLike) -> Array:
    return np.stack(_enciphered(key, as_array(number).astype(np.uint32)))  # type: ignore[return-value]


@_like_jax
def bits(key: Array, shape: Dimensions, dtype: type) -> Array:
    """Of `np.uint32` or `np.uint64`."""
    left, right = _words(key, shape)
    return left ^ right if dtype is np.uint32 else left.astype(np.uint64) << 32 | right


@_like_jax
def uniform(key: Array, shape: Dimensions = (), *, minval: ArrayLike = 0.0, maxval: ArrayLike = 1.0) -> Array:
    return minval + (bits(key, shape, np.uint64) >> 12) * 2.0**-52 * (maxval - minval)


@_like_jax
def normal(key: Array, shape: Dimensions = ()) -> Array:
    return _normals(key, math.prod(shape)).reshape(shape)


def _normals(keys: Any, count: int) -> Any:
    """For each key along the leading axes. Results need so many that the engine draws them."""
    if isinstance(keys, Batched):
        return keys.of(_normals(keys.members, count))
    rows = keys.reshape(-1, 2)
    (found,) = library.run_each("normal", [rows], [Shape((count,), float)], len(rows))
    return found.reshape(*keys.shape[:-1], count)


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
