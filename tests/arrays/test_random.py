"""On NumPy, a key gives the numbers that `jax.random` gives."""

import jax
import numpy as np
import pytest

from jaxdsge.arrays import random, vmap

SHAPES = np.array([0.05, 0.7, 1.0, 3.5, 40.0])
DRAWS = {
    "split": lambda r, key: r.bits(r.split(key, 3)[2], (2,), np.uint32),
    "fold_in": lambda r, key: r.bits(r.fold_in(key, 2**20), (3, 2), np.uint64),
    "uniform": lambda r, key: r.uniform(key, (7,), minval=-1.0, maxval=3.0),
    "normal": lambda r, key: r.normal(key, (300, 5)),
    "one normal": lambda r, key: r.normal(key),
    "randint": lambda r, key: r.randint(key, (9,), 0, 1000),
    "choice": lambda r, key: r.choice(key, 3, (20,), p=np.array([0.2, 0.5, 0.3])),
    "gamma": lambda r, key: r.gamma(key, SHAPES, (60, 5)),
    "loggamma": lambda r, key: r.loggamma(key, SHAPES),
    "beta": lambda r, key: r.beta(key, 0.4, 2.0, (5,)),
}


@pytest.mark.parametrize("name", DRAWS)
def test_the_same_numbers_alone_and_in_a_batch(name):
    seeds, draw = [0, 7, 2**40 + 3], DRAWS[name]
    compiled = jax.jit(lambda seed: draw(jax.random, jax.random.key(seed)))
    expected = np.array([compiled(seed) for seed in seeds])
    found = [draw(random, random.key(seed)) for seed in seeds]
    assert all(isinstance(each, np.ndarray | np.generic) for each in found)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    keys = np.array([random.key(seed) for seed in seeds])
    np.testing.assert_allclose(vmap(lambda key: draw(random, key))(keys), expected, rtol=1e-12)


@pytest.mark.parametrize("cipher", ["threefry2x32", "rbg"])
def test_keys_of_jax(cipher):
    key = jax.random.key(3, impl=cipher)
    expected = jax.random.normal(jax.random.split(key)[1], (4,))
    np.testing.assert_allclose(random.normal(random.split(key)[1], (4,)), expected, rtol=1e-12)
