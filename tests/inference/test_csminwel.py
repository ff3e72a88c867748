import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize

from jaxdsge.inference.optimise.csminwel import csminwel


def minimise(function, start, iterations=2000):
    search, path = csminwel(np.array(start, float), np.ones(len(start)), iterations), []
    try:
        path.append(next(search))
        while True:
            path.append(search.send(function(path[-1])))
    except StopIteration as stop:
        return stop.value, np.array(path)


@pytest.mark.parametrize("start", [[-1.2, 1.0], [3.0, -2.0, 0.5, 2.0, 2.0, 0.0]])
def test_rosenbrock(start):
    found, path = minimise(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), start)
    np.testing.assert_allclose(found.position, 1, atol=1e-4)
    assert len(path) < 400


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_any_quadratic(seed, size):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(size + 2, size)) * 10 ** rng.uniform(0, 2, size), rng.normal(size=size)
    found, _ = minimise(
        lambda x: (np.sum((root @ (x - centre)) ** 2) / 2, root.T @ root @ (x - centre)), np.zeros(size)
    )
    assert found.value < 1e-7


def valley_behind_a_cliff(x):
    """Steepest descent from (0, 0) meets the cliff at once. The minimum, at (0, 3), lies along it."""
    if x[0] > 0.05 + 0.1 * x[1]:
        return np.inf, np.zeros(2)
    across = x[0] - 1 + x[1] / 3
    return 5 * across**2 + (x[1] - 3) ** 2 / 20, np.array([10 * across, 10 * across / 3 + (x[1] - 3) / 10])


def test_it_gets_round_a_cliff_and_repeats_itself():
    found, path = minimise(valley_behind_a_cliff, [0.0, 0.0])
    np.testing.assert_allclose(found.position, [0, 3], atol=1e-3)
    assert np.isinf(valley_behind_a_cliff(path[1])[0])
    np.testing.assert_array_equal(path, minimise(valley_behind_a_cliff, [0.0, 0.0])[1])


def test_a_minimum_on_the_cliff():
    def bowl(x):
        return (np.sum((x - 2) ** 2) if x[0] <= 1 else np.inf), 2 * (x - 2)

    found, _ = minimise(bowl, [0.0, -3.0])
    np.testing.assert_allclose(found.position, [1, 2], atol=0.02)


def test_a_start_without_a_value_is_returned():
    found, path = minimise(lambda x: (np.nan, x), [1.0])
    assert found.value == np.inf and len(path) == 1
