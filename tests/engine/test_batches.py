"""Batches of systems in one call of the engine, and the products that skip a solution's zeros."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxdsge.arrays import random, tree, vmap
from jaxdsge.engine import dense, library
from jaxdsge.engine.primitive import floats
from jaxdsge.filters import kalman, smoother
from jaxdsge.filters.simulation import Disturbances, simulate
from tests.engine.test_loops import PERIODS, paths_by_hand, problem


def thinned(m, n, q, seed):
    """About half of the states' rows are nearly empty, in runs of any length."""
    (system, phase, y), rng = problem(m, n, q, seed=seed), np.random.default_rng(seed)
    is_dense = (rng.random((2, m + n, 1)) < 0.5) | (rng.random(system.matrix.shape) < 0.08)
    return system.replace(matrix=system.matrix * is_dense), phase, y


@pytest.mark.parametrize("sizes", [(1, 0, 1), (2, 3, 2), (7, 5, 9), (5, 23, 4), (9, 58, 7)])
@pytest.mark.parametrize("key", [None, 3])
def test_a_batch_is_smoothed_as_each_member_is(sizes, key):
    systems, (_, phase, y) = [thinned(*sizes, seed)[0] for seed in range(3)], problem(*sizes)

    def smoothed(system):
        return smoother.smooth_disturbances(system, phase, y, np.arange(sizes[1]), key and random.key(key))

    found = vmap(smoothed)(tree.map(lambda *each: np.stack(each), *systems))
    expected = tree.map(lambda *each: np.stack(each), *map(smoothed, systems))
    for own, alone in zip(tree.leaves(found), tree.leaves(expected), strict=True):
        assert_allclose(own, alone, rtol=1e-10, atol=1e-11, equal_nan=False)


@pytest.mark.parametrize("sizes", [(1, 20, 2), (5, 23, 4), (9, 58, 7)])
def test_skipping_zeros_changes_nothing(sizes):
    (m, n, q), (system, phase, y) = sizes, thinned(*sizes, seed=1)
    observed = ~np.isnan(y)
    given = *system.pattern(phase, observed), system.start.mean, kalman.offsets_of(system, phase, y, observed)
    expected = smoother._plain_smoother(*given)
    found = library.run("smoother", given, [floats(*np.shape(each)) for each in expected])
    for own, twin in zip(found, expected, strict=True):
        assert_allclose(own, twin, rtol=1e-9, atol=1e-11, equal_nan=False)
    rng = np.random.default_rng(0)
    causes = rng.normal(size=(n + PERIODS * q, 6)) * (rng.random((n + PERIODS * q, 6)) < 0.02)
    paths = simulate(system, phase, Disturbances(causes[:n], causes[n:].reshape(PERIODS, q, 6)), 0.0)
    assert paths.shape == (PERIODS, m, 6)
    assert_allclose(paths.T, [paths_by_hand(system, phase, each, 0.0).T for each in causes.T], atol=1e-12)


@pytest.mark.parametrize(("m", "n"), [(0, 2), (2, 0), (0, 0), (5, 21)])
def test_the_smoother_survives_any_numbers(m, n):
    for entry in (np.nan, np.inf, 0.0, 1.0, 1e300):
        shapes = (n, n), (2, m + n, n), (2, m + n, m + n), (n,), (3, m + n)
        given = [np.ones(3, int), np.ones((3, m), int), *(np.full(shape, entry) for shape in shapes)]
        variances = library.run("smoother", given, [floats(3, m), floats(3, m + n), floats(m, n), floats(m)])[
            0
        ]
        assert not (np.isnan(entry) and np.isfinite(variances).any())


def test_members_are_read_wherever_they_lie():
    matrices = np.random.default_rng(0).normal(size=(4, 6, 3, 3))
    shared = np.broadcast_to(matrices[:, :1], matrices.shape)
    for given in (matrices[::-1, ::2], matrices.swapaxes(0, 1), matrices.mT, shared, matrices[:0]):
        assert_allclose(dense.inverse(given), np.linalg.inv(given), rtol=1e-9)
