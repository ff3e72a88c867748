"""The engine's loops over time, against their plain twins and against one large normal distribution."""

import contextlib
import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.arrays import random, tree, vmap
from jaxdsge.dynamics.floors import Floor, floored
from jaxdsge.dynamics.steering import drawn_within
from jaxdsge.engine import library
from jaxdsge.engine.primitive import floats
from jaxdsge.filters import kalman
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, paths_and_last_states, simulate, square_root
from jaxdsge.filters.smoother import Stretch, smooth_disturbances
from jaxdsge.filters.start import Diffuse, Start

PERIODS = 9


def problem(m, n, q, phases=2, seed=0):
    rng = np.random.default_rng(seed)
    matrix, root = rng.normal(size=(phases, m + n, 1 + n + q)) / np.sqrt(1 + n), rng.normal(size=(n, n))
    shock_cov, error_cov = (rng.uniform(0.5, 2, (phases, size, 1)) * np.eye(size) for size in (q, m))
    start, slope = Start(rng.normal(size=n), root @ root.T), rng.normal(size=(phases, m))
    y = np.where(rng.random((PERIODS, m)) < 0.3, np.nan, rng.normal(size=(PERIODS, m)))
    y[3] = np.nan
    system = LinearSystem(matrix, shock_cov, error_cov, slope, start, np.int32(0))
    return system, rng.integers(phases, size=PERIODS), y


def paths_by_hand(system, phase, causes, constant):
    (m, n), series = system.sizes, []
    state, shocks = causes[:n], causes[n:].reshape(len(phase), -1)
    for index, shock in zip(phase, shocks, strict=True):
        now, state = np.split(system.matrix[index] @ np.r_[constant, state, shock], [m])
        series.append(now)
    return np.array(series) + constant * np.cumsum(system.slope[phase], axis=0)


@pytest.mark.parametrize("sizes", [(1, 0, 1, 1), (1, 1, 1, 1), (2, 3, 2, 2), (5, 9, 4, 3), (4, 8, 6, 12)])
def test_the_smoother_conditions_one_large_normal_distribution(sizes):
    system, phase, y = problem(*sizes)
    n, seen = sizes[1], ~np.isnan(y.ravel())
    variances = np.diagonal(system.shock_cov, 0, 1, 2)[phase].ravel()
    mean, cov = np.r_[system.start.mean, 0 * variances], np.diag(np.r_[np.zeros(n), variances])
    cov[:n, :n] = system.start.cov
    design = np.array([paths_by_hand(system, phase, unit, 0).ravel()[seen] for unit in np.eye(len(cov))]).T
    noise = np.diag(np.diagonal(system.error_cov, 0, 1, 2)[phase].ravel()[seen])
    errors = (y - paths_by_hand(system, phase, mean, 1)).ravel()[seen]
    expected = mean + cov @ design.T @ np.linalg.solve(design @ cov @ design.T + noise, errors)

    found, row = smooth_disturbances(system, phase, y, np.arange(n), None)
    assert row == -1
    assert_allclose(np.r_[found.initial, found.shocks.ravel()], expected, atol=1e-9)
    assert_allclose(simulate(system, phase, found), paths_by_hand(system, phase, expected, 1), atol=1e-8)


@pytest.mark.parametrize("sizes", [(1, 0, 1, 1), (2, 3, 2, 2), (5, 9, 4, 3)])
def test_a_sample_may_be_smoothed_in_two_stretches(sizes):
    system, phase, y = problem(*sizes)
    system = system.replace(slope=None)
    expected = smooth_disturbances(system, phase, y, np.arange(sizes[1]), None)[0]
    head = Stretch.of(system, phase[:5], y[:5])
    tail = Stretch.of(system, phase[5:], y[5:], head)
    later = tail.smoothed(system.replace(start=head.last_states(system, y[:5])), y[5:])
    states = paths_and_last_states(system, phase[:5], expected._replace(shocks=expected.shocks[:5]))[1]
    assert_allclose(later.initial, states, atol=1e-10)
    assert_allclose(later.shocks, expected.shocks[5:], atol=1e-10)
    score = tail.first_score(system.replace(start=head.last_states(system, y[:5])), y[5:])
    early = tree.map(np.add, head.smoothed(system, y[:5]), head.moved_by(system, score))
    assert_allclose(early.initial, expected.initial, atol=1e-10)
    assert_allclose(early.shocks, expected.shocks[:5], atol=1e-10)


@pytest.mark.compiles
def test_every_loop_gives_the_numbers_of_its_plain_twin():
    system, phase, y = problem(2, 5, 3)
    y[0], rng = np.nan, np.random.default_rng(1)
    unknown = Diffuse(np.eye(5, 3) * [1, 1, 0], np.eye(3), np.full(3, np.inf))
    system = system.replace(start=dataclasses.replace(system.start, diffuse=unknown))
    apart = Disturbances(rng.normal(size=(5, 6)), rng.normal(size=(PERIODS, 3, 6)) * np.eye(3, 6))
    floor = Floor(row=1, shock=2, level=1.0, applies=np.arange(PERIODS) > 1)

    def everything(system):
        ready = with_diffuse_phase(system, phase, y)
        drawn = smooth_disturbances(system, phase, y, np.arange(5), random.key(3))[0]
        paths = paths_and_last_states(system, phase, apart, np.eye(6)[-1])
        held = floored(system, phase, drawn, floor)
        return held, ready.start, kalman.filter_steps(ready, phase, y), drawn, paths

    found = everything(system)
    with library.plain_jax(True):
        expected = jax.jit(everything)(system)
    assert 0 < found[0].binds.sum() < PERIODS - 2
    assert np.isfinite(found[1].diffuse.revealed_at).tolist() == [True, True, False]
    for own, twin in zip(tree.leaves(found), tree.leaves(expected), strict=True):
        assert_allclose(own, twin, rtol=1e-10, atol=1e-11, equal_nan=False)


@pytest.mark.compiles
def test_draws_within_ranges_are_those_of_the_plain_twin():
    root, is_range = np.array([[1.0, 0, 0], [0.5, 1, 0], [-0.3, 0, 0.5]]), np.array([True, False, True])
    # Near the mean, with an open end, far in either tail, and where probabilities have no digits left.
    low = np.array([[-1, 0.2, -0.5], [-1e300, 0, 2], [9, 0, -30], [50, 0, -1]])
    high = np.array([[0.5, 0.2, 0.5], [3, 0, 1e300], [10, 0, -12], [51, 0, 1]])
    draws = vmap(lambda *ends: drawn_within(random.key(1), root, *ends, is_range))
    found = draws(low, high)
    with library.plain_jax(True):
        assert_allclose(found, jax.jit(draws)(low, high), atol=1e-9, equal_nan=False)
    assert np.all((found @ root.T > low - 1e-9) & (found @ root.T < high + 1e-9))


def test_the_plain_likelihood_takes_no_loop_of_the_engine():
    system, phase, y = problem(2, 3, 2)
    judge = str(jax.make_jaxpr(lambda y: kalman.plain_log_likelihood(system, phase, y, 0))(y))
    assert "routine=filter_steps" not in judge
    assert "routine=filter_steps" in str(jax.make_jaxpr(lambda y: kalman.filter_steps(system, phase, y))(y))


def test_draws_at_one_system_share_its_gains():
    system, phase, y = problem(2, 3, 2)
    keys = random.split(random.key(0), 7)

    def draw(key, system=system):
        return smooth_disturbances(system, phase, y, np.arange(3), key)[0].shocks

    assert_allclose(vmap(draw)(keys), [draw(key) for key in keys], atol=1e-12)
    program = str(jax.make_jaxpr(jax.vmap(draw, (0, None)))(jax.random.wrap_key_data(keys), system))
    assert f"f64[{PERIODS},2,3]" in program
    assert f"f64[7,{PERIODS},2,3]" not in program


def test_a_phase_that_the_system_lacks_is_refused_or_fails():
    ones = np.ones((2, 1, 1))
    system = jd.StateSpace(transition=ones * [[[0.5]], [[0.2]]], impact=ones, shock_cov=ones, design=ones)

    def filtered(phase):
        return jd.kalman_filter(system, np.ones((2, 1)), phase=phase).log_likelihood

    assert filtered([0, -1]) == filtered([0, 1]) != filtered([0, 0])
    with pytest.raises(jd.JaxdsgeError, match="from 0 to 1"):
        filtered([0, 2])
    assert jax.jit(filtered)(np.array([0, 2])) == -np.inf


def test_rounding_does_not_choose_the_pivot():
    root = np.random.default_rng(0).normal(size=(5, 3))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    cov = root @ root.T
    found = square_root(cov, pivot=True)
    assert_allclose(found @ found.T, cov, atol=1e-14)
    assert np.count_nonzero(found.any(axis=0)) == 3
    for nudge in 1 + 1e-15 * np.eye(5):
        assert_allclose(square_root(cov * np.outer(nudge, nudge), pivot=True), found, atol=1e-12)


@pytest.mark.compiles
def test_a_variance_that_is_rounding_error_adds_none_to_another():
    """A filter leaves such a row for a state that the data reveal."""
    cov = np.outer([0, 0.0625, -0.125], [0, 0.0625, -0.125])
    cov[0] = cov[:, 0] = 5e-37, -1e-18, 9e-21
    with library.plain_jax(True):
        twin = jax.jit(square_root, static_argnames="pivot")(cov, pivot=True)
    for root in square_root(cov, pivot=True), twin:
        assert_allclose(root @ root.T, cov, atol=1e-16)


@pytest.mark.parametrize("count", [0, 1, 9, 100_003])
def test_normal_numbers_are_the_quantiles_of_the_uniform_ones(count):
    from scipy.special import erfinv

    key = random.split(random.key(5))[1]
    uniform = random.uniform(key, (count,), minval=np.nextafter(-1, 0))
    assert_allclose(random.normal(key, (count,)), np.sqrt(2) * erfinv(uniform), rtol=1e-14)


def calls(periods, m, n, q, entry):
    """For each routine, its arguments and the shapes of its results."""

    def full(*shape):
        return np.full(shape, entry)

    phase, means, offsets, loading = (
        np.ones(periods, int),
        full(n, 2),
        full(periods, m + n),
        full(2, m + n, n),
    )
    pattern = [phase, np.ones((periods, m), int), full(n, n), loading, full(2, m + n, m + n)]
    gains, of_gains = [phase, full(periods, m, n), full(periods, m, m), loading], [(m, m), (m,), (m, n)]
    of_steps = [(m + n, m + n), (m + n, 2), *of_gains, (m, 2), (n, n), (n, 2)]
    floor = [full(2, 1 + n, 2 + n + q), q, phase, full(periods), full(), full()]
    by_period = {
        "gains": (pattern, of_gains),
        "filter_steps": ([*pattern, means, offsets], of_steps),
        "white_errors": ([*gains, means, offsets], [(m, 2)]),
        "scores": ([*gains, full(periods, m), full(n)], [(m + n,)]),
        "simulate": ([phase, means, full(periods, q, 2), full(2), full(2, m + n, 1 + n + q)], [(m, 2)]),
        "floored": ([phase, full(n), full(periods, 1 + q), *floor], [()] * 3),
    }
    at_the_end = {"gains": [floats(n, n)], "white_errors": [floats(n, 2)], "simulate": [floats(n, 2)]}
    for name, (arguments, shapes) in by_period.items():
        yield name, arguments, [*(floats(periods, *shape) for shape in shapes), *at_the_end.get(name, ())]
    yield "diffuse_phase", [*pattern, means], [floats(1)] * 2
    yield "range_sweeps", [full(n), full(m, n), full(q, n), *[full(q, m)] * 3, full(periods, q)], [floats(n)]
    yield "square_root", [full(n, n), 1, full()], [floats(n, n)]


@pytest.mark.parametrize("sizes", [(0, 2, 2, 2), (3, 0, 2, 2), (3, 2, 0, 0), (3, 0, 0, 0), (3, 5, 6, 2)])
def test_empty_singular_and_infinite_systems(sizes):
    for entry in (np.nan, np.inf, -np.inf, 0.0, 1.0, 1e300, -1e-300):
        for name, arguments, results in calls(*sizes, entry):
            found = library.run(name, arguments, results)
            if np.isnan(entry) and name in ("gains", "filter_steps", "white_errors", "simulate"):
                assert not np.isfinite(found[-1 if name == "filter_steps" else -2]).any()


def test_arrays_that_do_not_fit_are_refused():
    for name, arguments, results in calls(3, 2, 2, 2, 1.0):
        if name not in ("square_root", "range_sweeps"):
            for phase in ([0, 2, 0], [0, -1, 0], [0, 0]):
                with pytest.raises(ValueError, match="the engine was given"):
                    library.run(name, [np.array(phase), *arguments[1:]], results)
        for index, array in enumerate(arguments):
            for axis in range(np.ndim(array)):
                shorter = [*arguments[:index], np.delete(array, 0, axis), *arguments[index + 1 :]]
                # An array by phase may hold one matrix for all.
                is_allowed = np.ndim(array) == 3 and axis == 0 and len(array) == 2
                is_allowed |= (name, index, axis) == ("range_sweeps", 6, 0)  # any number of sweeps
                with contextlib.suppress(ValueError) if is_allowed else pytest.raises(ValueError):
                    library.run(name, shorter, results)
