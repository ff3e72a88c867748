"""Each fast filter against the plain one, in value and gradient, on systems and samples of every kind."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.likelihood import fast_log_likelihood
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.schedule import Joins, Runs, plan_joins, plan_runs, schedule_of
from jaxdsge.filters.start import Start
from jaxdsge.jax_tools import without_stand_bys

SERIES, STATES, SHOCKS, PRESAMPLE, PADDED = 2, 3, 3, 3, 128
PATTERNS = np.array([[True, True], [True, False], [False, True], [False, False]])


def log_likelihood(numbers, phase, y, schedule):
    matrix, shock_sd, slope = numbers
    shock_cov, error_cov = shock_sd[:, None] ** 2 * np.eye(SHOCKS), np.zeros((2, SERIES, SERIES))
    unknown = Start(jnp.zeros(STATES), jnp.eye(STATES))
    system = LinearSystem(matrix, shock_cov, error_cov, slope, unknown, jnp.int32(0))
    system = system.started(stationary=jnp.array(True))
    if schedule is None:
        return plain_log_likelihood(system, phase, y, PRESAMPLE), True
    return fast_log_likelihood(system, phase, y, PRESAMPLE, schedule)


WITH_GRADIENT = jax.jit(jax.value_and_grad(log_likelihood, has_aux=True))


def random_matrix(rng):
    matrix = rng.normal(size=(2, SERIES + STATES, 1 + STATES + SHOCKS))
    for transition in matrix[:, SERIES:, 1 : 1 + STATES]:
        transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    return matrix


def check(seed, phase, observed, plan):
    rng, length = np.random.default_rng(seed), len(phase)
    numbers = random_matrix(rng), rng.uniform(0.5, 2, (2, SHOCKS)), rng.normal(0, 0.01, (2, SERIES))
    schedule = schedule_of(phase, observed, PRESAMPLE, 0)._replace(plan=plan)
    y = np.where(schedule.observed, rng.normal(size=(PADDED, SERIES)), np.nan)
    phase = np.pad(phase, (0, PADDED - length), "edge")
    with without_stand_bys(True):
        (value, reliable), gradient = WITH_GRADIENT(numbers, phase, y, schedule)
        (expected, _), slopes = WITH_GRADIENT(numbers, phase, y, None)
    assert reliable and value == pytest.approx(float(expected), rel=1e-10)
    for found, wanted in zip(gradient, slopes, strict=True):
        assert_allclose(found, wanted, rtol=0, atol=1e-8 * np.abs(wanted).max(), equal_nan=False)


seeds, lengths = st.integers(0, 999), st.integers(65, PADDED)
cycles = st.lists(st.integers(0, 3), min_size=0, max_size=3).map(lambda rest: [0, *rest])


@given(seeds, lengths, cycles, st.integers(1, 64), st.integers(0, 3))
def test_doubling_in_time_with_a_repeating_pattern_two_phases_and_an_edge(seed, length, cycle, change, edge):
    phase, observed = (np.arange(length) >= change) * 1, PATTERNS[np.resize(cycle, length)]
    observed[-2:] = PATTERNS[edge]
    check(seed, phase, observed, plan_joins(phase, observed, PRESAMPLE, STATES))


@given(seeds, st.floats(-5, 4))
def test_doubling_is_right_or_hands_over_when_variances_change_by_orders_of_magnitude(seed, power):
    rng, phase, observed = np.random.default_rng(seed), np.arange(PADDED) // 90, PATTERNS[[0] * PADDED]
    matrix, sds = random_matrix(rng), np.array([[1.0], [10**power]])
    matrix[:, :, 0] = 0
    numbers = matrix, sds * np.ones(SHOCKS), np.zeros((2, SERIES))
    y, plan = sds[phase] * rng.normal(size=(PADDED, SERIES)), plan_joins(phase, observed, PRESAMPLE, STATES)
    schedule = schedule_of(phase, observed, PRESAMPLE, 0)._replace(plan=plan)
    with without_stand_bys(True):
        (value, reliable), _ = WITH_GRADIENT(numbers, phase, y, schedule)
        (expected, _), _ = WITH_GRADIENT(numbers, phase, y, None)
    assert value == pytest.approx(float(expected), rel=1e-7, abs=1e-5) if reliable else abs(power) > 1


@given(seeds, lengths)
def test_stepwise_with_scattered_cells_and_phases(seed, length):
    rng = np.random.default_rng(seed)
    check(seed, rng.integers(2, size=length), rng.random((length, SERIES)) < 0.7, None)


@given(seeds, lengths, st.permutations(range(4)), st.integers(1, 30), st.integers(1, 30))
def test_chandrasekhar_as_series_come_and_go(seed, length, order, first, second):
    observed = PATTERNS[np.repeat(order, [first, second, length - first - second - 1, 1])]
    check(seed, np.zeros(length, int), observed, plan_runs(observed))


@given(st.lists(st.tuples(st.integers(1, 90), st.integers(0, 3)), min_size=1, max_size=6), st.integers(0, 5))
def test_joins_spell_out_the_sample(runs, presample):
    kinds = np.concatenate([np.full(length, kind) for length, kind in [(200, 0), *runs]])
    plan = plan_joins(kinds // 2, (kinds % 2 == 0)[:, None], presample, STATES)

    @functools.cache
    def spelled(stretch):
        first, second = plan.parts[stretch]
        if stretch < plan.first_join:
            return [kinds[first]] if stretch else []
        return spelled(first) + spelled(second)

    assert [spelled(stretch) for stretch in plan.from_start[0]] == [list(kinds[:presample]), list(kinds)]
    assert plan.counted[: plan.chunks[plan.first_join]].sum() == len(kinds) - presample


def test_the_choice_of_filter():
    def plan(observed, states, stationary=True):
        return schedule_of(np.zeros(len(observed), int), observed, 0, states, stationary).plan

    complete, monthly = np.ones((200, 7), bool), (np.arange(600) % 3 == 2)[:, None] | (np.arange(7) > 1)
    assert isinstance(plan(complete, 20), Joins) and isinstance(plan(complete, 100, False), Joins)
    assert isinstance(plan(complete, 100), Runs)
    assert plan(monthly, 20).stretches < 20
    assert plan(complete[:40], 20) is None
    assert plan(np.random.default_rng(0).random((200, 7)) < 0.8, 20) is None
