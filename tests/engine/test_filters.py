"""Each filter against the plain one, in value and gradient, on systems and samples of every kind."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from jaxdsge.engine import library
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.likelihood import MAX_AMPLIFICATION, Method, Schedule, engine_arguments
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.schedule import plan_joins
from jaxdsge.filters.start import Start
from jaxdsge.filters.time_doubling import doubling_log_likelihood

SERIES, STATES, SHOCKS, PRESAMPLE, PADDED = 2, 3, 3, 3, 128
PATTERNS = np.array([[True, True], [True, False], [False, True], [False, False]])


def system_of(numbers, diffuse):
    """The last state of a diffuse one is a random walk."""
    matrix, shock_sd, slope = numbers
    if diffuse:
        matrix = matrix.at[:, -1, 1 : 1 + STATES].set(np.eye(STATES)[-1]).at[:, :, 0].set(0.0)
    shock_cov, error_cov = shock_sd[:, None] ** 2 * np.eye(SHOCKS), np.zeros((len(matrix), SERIES, SERIES))
    unknown = Start(jnp.zeros(STATES), jnp.eye(STATES))
    system = LinearSystem(matrix, shock_cov, error_cov, slope, unknown, jnp.int32(0))
    return system.started(stationary=jnp.array(not diffuse), diffuse=diffuse)


@functools.partial(jax.jit, static_argnums=3)
@jax.value_and_grad
def by_plain_filter(numbers, phase, y, diffuse):
    with library.plain_jax(True):
        return plain_log_likelihood(
            with_diffuse_phase(system_of(numbers, diffuse), phase, y), phase, y, PRESAMPLE
        )


@functools.partial(jax.jit, static_argnums=3)
def with_pull_back(numbers, phase, y, diffuse):
    def arrays(numbers):
        of_system, (_, detrended) = engine_arguments(system_of(numbers, diffuse), phase, y)
        return [*of_system, detrended]

    return jax.vjp(arrays, numbers)


PULL_BACK = jax.jit(lambda pull_back, gradient: pull_back(gradient)[0])


def by_engine(numbers, phase, y, schedule, method, diffuse=False):
    arrays, pull_back = with_pull_back(numbers, phase, y, diffuse)
    arguments = [not diffuse, *arrays[:-1], *schedule.arguments(PRESAMPLE, method), phase, arrays[-1]]
    value, _, *gradient = library.run("filter", arguments, [floats(), STATUS, *arrays])
    return value, PULL_BACK(pull_back, gradient)


def random_matrix(rng, phases=2):
    matrix = rng.normal(size=(phases, SERIES + STATES, 1 + STATES + SHOCKS))
    for transition in matrix[:, SERIES:, 1 : 1 + STATES]:
        transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    return matrix


def random_problem(seed, phase, observed, phases=2, diffuse=False):
    rng, extra = np.random.default_rng(seed), (0, PADDED - len(phase))
    matrix = random_matrix(rng, phases)
    if diffuse:
        matrix[:, SERIES:, 1 : 1 + STATES] = np.triu(np.clip(matrix[:, SERIES:, 1 : 1 + STATES], -0.9, 0.9))
    numbers = matrix, rng.uniform(0.5, 2, (phases, SHOCKS)), rng.normal(0, 0.01, (phases, SERIES))
    y = np.where(np.pad(observed, (extra, (0, 0))), rng.normal(size=(PADDED, SERIES)), np.nan)
    return numbers, np.pad(phase, extra, "edge"), y


def assert_same(found, expected):
    assert found[0] == pytest.approx(float(expected[0]), rel=1e-10)
    for slopes, wanted in zip(found[1], expected[1], strict=True):
        assert_allclose(slopes, wanted, rtol=0, atol=1e-8 * np.abs(wanted).max(), equal_nan=False)


def check(seed, phase, observed, method, phases=2, diffuse=False):
    problem = random_problem(seed, phase, observed, phases, diffuse)
    schedule = Schedule(np.asarray(len(phase)), plan_joins(phase, observed, PRESAMPLE, most=PADDED))
    assert_same(by_engine(*problem, schedule, method, diffuse), by_plain_filter(*problem, diffuse))


seeds, lengths = st.integers(0, 999), st.integers(65, PADDED)
cycles = st.lists(st.integers(0, 3), min_size=0, max_size=3).map(lambda rest: [0, *rest])


def repeating(length, cycle, change, edge):
    phase, observed = (np.arange(length) >= change) * 1, PATTERNS[np.resize(cycle, length)]
    observed[-2:] = PATTERNS[edge]
    return phase, observed


def test_doubling_in_time_with_a_repeating_pattern_two_phases_and_an_edge():
    """Its guard declines a few ill-conditioned problems, which must then get their value another way."""
    rng, declined = np.random.default_rng(0), 0
    for seed in range(155, 185):
        cycle = [0, *rng.integers(4, size=rng.integers(4))]
        phase, observed = repeating(rng.integers(65, PADDED + 1), cycle, rng.integers(1, 65), rng.integers(4))
        problem = random_problem(seed, phase, observed, diffuse=(diffuse := bool(seed % 2)))
        schedule = Schedule(np.asarray(len(phase)), plan_joins(phase, observed, PRESAMPLE, most=PADDED))
        found = by_engine(*problem, schedule, Method.DOUBLING, diffuse)
        if np.isnan(found[0]):
            found, declined = by_engine(*problem, schedule, Method.QUICKEST, diffuse), declined + 1
        assert_same(found, by_plain_filter(*problem, diffuse))
    assert declined <= 3


@pytest.mark.compiles
@pytest.mark.parametrize("diffuse", [False, True])
def test_an_accelerators_doubling_in_time(diffuse):
    """Each join is compiled apart, and this sample takes few."""
    phase, observed = repeating(length := 58, [0, 1], 8, 2)
    plan = plan_joins(phase, observed, PRESAMPLE)

    @jax.jit
    @functools.partial(jax.value_and_grad, has_aux=True)
    def doubled(numbers, phase, y):
        system = with_diffuse_phase(system_of(numbers, diffuse), phase, y)
        return doubling_log_likelihood(system, phase, y, PRESAMPLE, plan)

    for seed in (1, 3, 5, 6):
        problem = random_problem(seed, phase, observed, diffuse=diffuse)
        (value, amplification), gradient = doubled(problem[0], phase, problem[2][:length])
        assert amplification < MAX_AMPLIFICATION
        assert_same((value, gradient), by_plain_filter(*problem, diffuse))


@given(seeds, st.floats(-5, 4))
def test_doubling_is_right_or_hands_over_when_variances_change_by_orders_of_magnitude(seed, power):
    rng, phase, observed = np.random.default_rng(seed), np.arange(PADDED) // 90, PATTERNS[[0] * PADDED]
    matrix, sds = random_matrix(rng), np.array([[1.0], [10**power]])
    matrix[:, :, 0] = 0
    numbers = matrix, sds * np.ones(SHOCKS), np.zeros((2, SERIES))
    y, plan = sds[phase] * rng.normal(size=(PADDED, SERIES)), plan_joins(phase, observed, PRESAMPLE)
    schedule, expected = Schedule(np.asarray(PADDED), plan), by_plain_filter(numbers, phase, y, False)[0]
    doubled, chosen = (
        by_engine(numbers, phase, y, schedule, m)[0] for m in (Method.DOUBLING, Method.QUICKEST)
    )
    assert chosen == pytest.approx(float(expected), rel=3e-8, abs=1e-5)
    assert doubled == pytest.approx(float(expected), rel=3e-8, abs=1e-5) or (
        np.isnan(doubled) and abs(power) > 1
    )


def test_doubling_refuses_a_plan_for_other_cells():
    phase, observed = repeating(PADDED, [0], 50, 0)
    schedule = Schedule(np.asarray(PADDED), plan_joins(phase, observed, PRESAMPLE))
    observed[70, 0] = False
    problem = random_problem(0, phase, observed)
    assert np.isnan(by_engine(*problem, schedule, Method.DOUBLING)[0])
    assert_same(by_engine(*problem, schedule, Method.QUICKEST), by_plain_filter(*problem, False))


@given(seeds, lengths, st.booleans())
def test_stepwise_with_scattered_cells_and_phases(seed, length, diffuse):
    rng = np.random.default_rng(seed)
    phase, observed = rng.integers(2, size=length), rng.random((length, SERIES)) < 0.7
    check(seed, np.append(0, phase[1:]), observed, Method.STEPWISE, diffuse=diffuse)


@given(seeds, lengths, st.permutations(range(4)), st.integers(1, 30), st.integers(1, 30))
def test_chandrasekhar_as_series_come_and_go(seed, length, order, first, second):
    observed = PATTERNS[np.repeat(order, [first, second, length - first - second - 1, 1])]
    check(seed, np.zeros(length, int), observed, Method.CHANDRASEKHAR, phases=1)


@given(st.lists(st.tuples(st.integers(1, 90), st.integers(0, 3)), min_size=1, max_size=6), st.integers(0, 5))
def test_joins_spell_out_the_sample(runs, presample):
    kinds = np.concatenate([np.full(length, kind) for length, kind in [(200, 0), *runs]])
    plan = plan_joins(kinds // 2, (kinds % 2 == 0)[:, None], presample)
    spelled = [[[]], *([[period] for period in periods] for periods in plan.singles)]
    for first, second, lefts, rights in plan.joins:
        spelled.append([spelled[first][i] + spelled[second][j] for i, j in zip(lefts, rights, strict=True)])
    assert spelled[-1] == [list(range(len(kinds)))] and [list(range(presample))] in spelled
    assert all(len(set(kinds[periods])) == 1 for periods in plan.singles)


def test_a_pattern_takes_few_joins_and_scattered_cells_get_no_plan():
    def plan(observed):
        return plan_joins(np.zeros(len(observed), int), observed, 0)

    assert len(plan((np.arange(600) % 3 == 2)[:, None] | (np.arange(7) > 1)).joins) < 20
    assert plan(np.random.default_rng(0).random((200, 7)) < 0.8) is None
