"""The engine's paths and filters of a pruned solution, against their plain twins."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxdsge.arrays import random, tree, vmap
from jaxdsge.arrays.differentiation import jacfwd
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters import nonlinear, pruned
from jaxdsge.solvers.perturbation import Perturbation, symmetric

PERIODS = 7


def solution(order, m, k, q, seed=0):
    rng, rows, z = np.random.default_rng(seed), m + k, k + q
    linear, root = 0.4 * rng.normal(size=(rows, z)) / np.sqrt(z), np.eye(q) + 0.2 * rng.normal(size=(q, q))
    linear[:m, k:] += np.eye(m, q)[:, ::-1]
    second = 0.05 * symmetric(rng.normal(size=(rows, z, z))), 0.01 * rng.normal(size=rows)
    third = 0.02 * symmetric(rng.normal(size=(rows, z, z, z))), 0.01 * rng.normal(size=(rows, z))
    second[0][:, 0, -1] = second[0][:, -1, 0] = 0  # a product that moves nothing
    terms = *(second if order > 1 else (None, None)), *(third if order > 2 else (None, None))
    return Perturbation(linear, *terms, 0.04 * root @ root.T, np.int32(0), tuple(range(m, rows)))


def results(rules, y, periods=PERIODS, particles=70):
    rng, m, q = np.random.default_rng(1), y.shape[1], len(rules.shock_cov)
    starts = 0.2 * rng.normal(size=(3, rules.order, len(rules.states)))
    shocks, error_cov = 0.2 * rng.normal(size=(3, periods, q)), 0.01 * (np.eye(m) + 0.5)
    return {
        "paths": pruned.pruned_paths(rules, starts, shocks),
        "means": pruned.expected_paths(
            rules, starts, shocks[:, :PERIODS].swapaxes(0, 1), 1.0 * (shocks[0, :PERIODS] < 0.01)
        ),
        "inversion": nonlinear.inverted(rules, y, np.eye(m, q, dtype=bool)[:, ::-1]),
        "particles": nonlinear.particle_filter(random.key(0), rules, error_cov, y, particles, 5, shown=3),
        "extended": nonlinear.approximate_log_densities(rules, error_cov, y),
    }


def data(m):
    y = 0.2 * np.random.default_rng(2).normal(size=(PERIODS, m))
    y[2] = y[4, 0] = np.nan
    return y


def plainly(routine, *arguments, batch_axes=0, native=Routine.__call__):
    if routine.plain.__module__ == pruned.__name__:
        return routine.plain(*arguments)
    return native(routine, *arguments, batch_axes=batch_axes)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("sizes", [(1, 0, 1), (2, 3, 2), (5, 6, 7)])
def test_each_routine_is_its_plain_twin(monkeypatch, order, sizes):
    rules, y = solution(order, *sizes), data(sizes[0])
    found = results(rules, y, periods=70)
    monkeypatch.setattr(Routine, "__call__", plainly)
    for name, expected in results(rules, y, periods=70).items():
        for ours, theirs in zip(tree.leaves(found[name]), tree.leaves(expected), strict=True):
            assert np.isfinite(ours).all(), name
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12, err_msg=name)


def test_a_batch_is_each_of_its_members():
    members, y = [solution(3, 2, 3, 2, seed) for seed in range(3)], data(2)
    together = vmap(lambda rules: results(rules, y))(tree.map(lambda *each: np.stack(each), *members))
    for ours, theirs in zip(tree.leaves(together), tree.leaves(results(members[2], y)), strict=True):
        assert_allclose(ours[2], theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("term", ["linear", "quadratic", "constant", "cubic", "risk_slope", "shock_cov"])
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_numbers_that_are_not_finite_give_no_density(term, entry):
    rules = solution(3, 2, 3, 2)
    with np.errstate(all="ignore"):
        found = results(dataclasses.replace(rules, **{term: entry * getattr(rules, term)}), data(2))
    for densities in found["inversion"].log_densities, found["particles"].log_densities, found["extended"]:
        assert not np.isfinite(densities.sum())


def test_shocks_that_move_nothing_cannot_be_inverted():
    rules = solution(1, 2, 3, 2)
    rules.linear[:, 3:] = 0
    with np.errstate(all="ignore"):
        assert np.isnan(results(rules, data(2))["inversion"].log_densities).all()


def test_no_periods_and_one_particle():
    found = results(solution(3, 2, 3, 2), np.zeros((0, 2)), periods=0, particles=1)
    assert found["paths"][1].shape == found["means"].swapaxes(0, 1).shape == (3, 0, 2)
    assert found["particles"].shocks.shape == (5, 0, 2)


def test_what_does_not_fit_is_refused():
    rules, starts = solution(2, 1, 2, 1), np.zeros((1, 2, 2))
    paths = floats(1, 2, 2), floats(1, 4, 1)
    inversion = [floats(4, 1), floats(4, 1, 1)], rules, starts, np.zeros((4, 1))
    for name, *arguments in [
        ("pruned_paths", paths, rules, np.zeros((1, 3, 2)), np.zeros((1, 4, 1))),
        ("pruned_paths", paths, rules, np.zeros((1, 4, 2)), np.zeros((1, 4, 1))),
        ("pruned_paths", paths, rules, starts, np.zeros((1, 4, 2))),
        ("pruned_inversion", *inversion, np.array([1]), np.ones(1), np.array(9)),
    ]:
        with pytest.raises(ValueError, match="the engine was given"):
            pruned.in_engine(name, None, *arguments)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_paths_derivative_is_that_of_differences(order):
    rng, members = np.random.default_rng(0), [solution(order, 2, 3, 2, seed) for seed in range(2)]
    starts, shocks = 0.2 * rng.normal(size=(2, 3, order, 3)), 0.2 * rng.normal(size=(2, 3, 70, 2))

    def paths(at):
        rules = tree.map(lambda a, b: a + at[0] * b, *members)
        return pruned.pruned_paths(rules, starts[0] + at[1] * starts[1], shocks[0] + at[2] * shocks[1])

    for i, step in enumerate(1e-6 * np.eye(3)):
        for slopes, up, down in zip(jacfwd(paths)(np.zeros(3)), paths(step), paths(-step), strict=True):
            assert_allclose(slopes[..., i], (up - down) / 2e-6, atol=1e-8)
