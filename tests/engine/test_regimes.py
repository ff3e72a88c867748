"""The engine's search for regimes, its filter and its likelihood, against their plain twins."""

import contextlib
import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdsge as jd
from jaxdsge.dynamics.kalman_likelihood import filtered_regimes as regimes_of_data
from jaxdsge.engine import library, primitive
from jaxdsge.estimation.density import target_of
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.piecewise import given_regimes, piecewise_paths
from jaxdsge.filters.regime_filter import RegimeFilter, filtered_regimes
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.filters.start import Diffuse, Start
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.solvers.foresight import foreseeing
from jaxdsge.solvers.regimes import Conditions, Piecewise, Regimes, regimes_along
from jaxdsge.status import Status
from tests.engine.models import BOUNDED_CASES, vector_of

ROUTINES = "regimes_along", "filtered_regimes", "regime_rules", "piecewise_paths"
ENDS = 0, 5, 5, 5, 5, 5  # a change is announced in the second period
STEPS = ("product", (2, 3)), ("exp", (3,)), ("log", (4,)), ("power", (4, 5))


@pytest.fixture
def by_twin(monkeypatch):
    """Calls a function with one routine replaced by its plain twin, which runs on NumPy."""
    usual = primitive.run_directly

    def call(name, function, *arguments):
        def run(routine, given, batch_axes):
            return routine.plain(*given) if routine.name == name else usual(routine, given, batch_axes)

        with monkeypatch.context() as patch, np.errstate(all="ignore"):
            patch.setattr(primitive, "run_directly", run)
            return function(*arguments)

    return call


def random_problem(
    seed, count=1, states=2, leads=1, horizon=16, steps=(), periods=5, series=2, shocks=2, ends=(0,)
):
    """Tables that no model need have, so that searches end in every way."""
    rng, forms = np.random.default_rng(seed), 2 * count + 4 * bool(steps)
    columns, regimes = 1 + states + shocks + leads, 2**count
    tables = 0.4 * rng.normal(size=(forms + states + leads, columns)) * np.ones((regimes, 1, 1))
    tables[:, forms : forms + states, 0] = tables[:, forms + states :, : 1 + states] = 0
    tables[:, :count, 0] = -0.2
    tables[:, :, 1 : 1 + states] *= 2 / np.sqrt(max(states, 4))
    tables[1:] += rng.choice([0.03, 0.3]) * rng.normal(size=tables[1:].shape)
    tables[:, count : 2 * count] = -tables[:, :count]
    if steps:
        tables[:, 4:6] = [[5], [2]] * np.eye(1, columns) + [[0.1], [0]] * tables[:, 4:6]
    remainders = 0.3 * rng.normal(size=(forms, len(steps))) * (np.arange(forms) < 2 * count)[:, None]
    strict = (True,) * count + (False,) * count
    added = 0.2 * rng.normal(size=(regimes, series, columns))
    added[0, :, : columns - leads] = 0
    expected, on_leads = rng.normal(size=(regimes, 2, columns)), rng.normal(size=(series, 3, 2))
    slack, other = rng.normal(size=(series, columns)), np.random.default_rng(seed + 1000)

    def by_block(first):
        return np.stack(
            [first * (1 + 0.1 * bool(b) * other.normal(size=first.shape)) for b in range(len(ends))]
        )

    tables, added, expected = (np.concatenate(by_block(each)) for each in (tables, added, expected))
    tables[:, count : 2 * count] = -tables[:, :count]
    rest, blocks = (
        tables[::regimes, :forms, 0],
        np.minimum(np.arange(periods if len(ends) > 1 else 1), len(ends) - 1),
    )
    conditions = Conditions(by_block(remainders), rest, by_block(np.ones(2 * count)), steps, strict)
    model = Piecewise(
        tables, added, expected, by_block(on_leads), conditions, blocks, ends, horizon, states, leads
    )
    matrix = np.concatenate([by_block(slack), tables[::regimes, forms : forms + states]], axis=1)
    matrix = matrix[blocks, :, : columns - leads]
    covs = (np.ones((periods, 1, 1)) * np.eye(size) * each for size, each in ((shocks, 1), (series, 0)))
    start = Start(rng.normal(size=states), np.eye(states))
    system = LinearSystem(matrix, *covs, None, start, np.int32(0))
    return system, model, rng


def assert_same(found, expected):
    for own, theirs in zip(found, expected, strict=True):
        assert_array_equal(own, theirs)


def test_the_search_has_its_twins_regimes_and_verdicts(by_twin):
    kinds = [{}, {"count": 2}, {"steps": STEPS}, {"leads": 0}, {"horizon": 2}, {"states": 33, "horizon": 40}]
    verdicts, spells = set(), 0
    for seed in range(96):
        system, model, rng = random_problem(
            seed, ends=(0,) if seed < 72 else ENDS, **kinds[seed % len(kinds)]
        )
        shocks = rng.normal(size=(5, 2))
        shocks[3, 0] = np.nan if seed % 10 == 0 else 0.0
        arguments = model, system.start.mean, shocks, seed != 1
        found = regimes_along(*arguments)
        assert_same(found, by_twin("regimes_along", regimes_along, *arguments))
        verdicts, spells = verdicts | {int(found.status)}, spells + found.patterns[:, 1:].any()
    assert verdicts == {0, Status.NO_CONSISTENT_REGIMES, Status.REGIME_CYCLE, Status.ENDLESS_SPELL}
    assert spells > 20


def test_the_filter_has_its_twins_regimes_and_verdicts(by_twin):
    verdicts = set()
    for seed in range(64):
        ends = (0,) if seed < 48 else ENDS
        system, model, rng = random_problem(
            seed, count=1 + (seed % 5 == 0), steps=STEPS * (seed % 5 == 1), ends=ends
        )
        if seed % 4 == 1:
            diffuse = Diffuse(rng.normal(size=(2, 1)), np.eye(1), np.full(1, np.inf))
            system = system.replace(start=dataclasses.replace(system.start, diffuse=diffuse))
        y = np.where(rng.random((5, 2)) < 0.2, np.nan, rng.normal(size=(5, 2)))
        if seed % 3 == 0:  # while the first constraint binds, the first series is 1
            model.series[1, 0] = np.eye(1, 6) - np.pad(system.matrix[0, 0], (0, 1))
            y[:, 0], model.on_leads[:, 0] = np.minimum(y[:, 0] + 1, 1), 0
        if seed % 3 == 1:  # the series hold no expectations
            model.on_leads[:] = 0
        if seed % 8 == 2:  # the series are tied, always or only then
            model.on_leads[:] = 0
            if seed % 16 == 2:
                system.matrix[0, 1], model.series[:, 1] = system.matrix[0, 0], model.series[:, 0]
            model.series[1, 1] = model.series[1, 0] + np.pad(np.subtract(*system.matrix[0, :2]), (0, 1))
        partners = np.array([1, 0]) if seed % 7 < 2 else None
        durations = rng.integers(0, 20, (5, model.count)) if seed % 11 == 0 else None
        choice = RegimeFilter(durations, partners, np.zeros(2), 4, seed % 2 == 0, seed % 5 < 2)
        arguments = system, model, y, choice, seed != 3
        found = filtered_regimes(*arguments)
        assert_same(found, by_twin("filtered_regimes", filtered_regimes, *arguments))
        verdicts.add(int(found.status))
    assert verdicts >= {0, Status.UNSETTLED_REGIMES, Status.SINGULAR_FORECAST, Status.REGIME_CYCLE}


def test_rules_follow_the_recursion_when_there_are_more_outlooks_than_are_kept():
    system, model, rng = random_problem(0, count=2, leads=2, horizon=12)
    model = dataclasses.replace(model, on_leads=0 * model.on_leads)
    patterns = rng.integers(0, 4, (400, 12)) * (np.arange(12) < rng.integers(0, 13, (400, 1)))
    tables, found = model.showing(system.matrix[:, :2]), given_regimes(system, model, patterns).matrix
    for pattern, rule in zip(patterns[::7], found[::7], strict=True):
        ahead = np.zeros((2, 3))
        for regime in pattern[::-1]:
            expected, ahead = foreseeing(tables[regime], ahead)
        assert_allclose(rule, expected, atol=1e-11)


@pytest.mark.compiles
def test_paths_with_expectations_are_their_twins():
    system, model, rng = random_problem(0, count=2, horizon=6, periods=8, ends=(0, 3, 3, 3, 4))
    patterns = rng.integers(0, 4, (8, 6), np.int32) * (np.arange(6) < np.arange(8)[:, None])
    arguments = (
        system,
        model,
        Disturbances(system.start.mean, rng.normal(size=(8, 2))),
        Regimes(patterns, 0, -1),
    )
    with library.plain_jax(True):
        expected = jax.jit(piecewise_paths)(*arguments)
    assert_allclose(np.hstack(piecewise_paths(*arguments)[:2]), np.hstack(expected[:2]), atol=1e-12)


@pytest.mark.parametrize("name", BOUNDED_CASES)
def test_likelihoods_against_array_code_and_gradients_against_differences(name, by_twin):
    model, data = BOUNDED_CASES[name]()
    density, vector = target_of(model, data).compiled, vector_of(model)
    first, second, sample, *_ = density.stages
    assert isinstance(density.evaluator, EngineDensity)
    assert regimes_of_data(model, vector, data).patterns[:, 1].any()
    for point in vector * np.random.default_rng(0).uniform(0.8, 1.2, (4, len(vector))):
        expected = by_twin("likelihood", second, first(point), sample, True)
        assert_allclose(density.value(point, "likelihood"), expected, rtol=1e-10)
    steps = 1e-6 * np.eye(len(vector))
    differences = [(density.value(vector + h) - density.value(vector - h)) / 2e-6 for h in steps]
    assert_allclose(density.with_gradient(vector)[1], differences, rtol=1e-6, atol=1e-6)


@pytest.mark.compiles
def test_jax_alone_can_trace_the_likelihood():
    model, data = BOUNDED_CASES["bound, inverted"]()
    with library.plain_jax(True):
        program = jax.make_jaxpr(lambda p: jd.log_likelihood(model, p, data))(model.default_params())
    assert "while" in str(program) and "jaxdsge_engine" not in str(program)


def calls(monkeypatch, **sizes):
    """Each routine's name, arguments and results."""
    (system, model, rng), found, run = random_problem(0, **sizes), {}, library.run

    def recorded(name, arguments, results):
        found[name] = [np.array(library.as_argument(each)) for each in arguments], results
        return run(name, arguments, results)

    m, q, periods = system.sizes[0], system.shock_cov.shape[1], len(system.shock_cov)
    with monkeypatch.context() as patch:
        patch.setattr(library, "run", recorded)
        paths = piecewise_paths(system, model, Disturbances(system.start.mean, rng.normal(size=(periods, q))))
        given_regimes(system, model, paths.regimes.patterns)
        filtered_regimes(
            system, model, paths.series, RegimeFilter(None, None, np.zeros(m), 4, False, False), True
        )
    return [(name, *found[name]) for name in ROUTINES]


@pytest.mark.parametrize(
    "sizes", [{"steps": STEPS, "ends": (0, 2, 2)}, {"states": 0, "leads": 0, "shocks": 0, "series": 0}]
)
def test_any_numbers_give_an_answer_and_any_description_an_answer_or_a_refusal(sizes, monkeypatch):
    rng = np.random.default_rng(0)
    for name, arguments, results in calls(monkeypatch, **sizes):
        for array in (each.reshape(-1) for each in arguments if each.size):
            is_number = array.dtype == float
            for entry in (np.nan, np.inf, 0.0, 1e300) if is_number else (-1, 0, 1, 3, 2**31 - 1):
                for place in (slice(None), *rng.integers(len(array), size=4)):
                    before, array[place] = array.copy(), entry
                    with contextlib.nullcontext() if is_number else contextlib.suppress(ValueError):
                        library.run(name, arguments, results)
                    array[:] = before
        arguments[1][:] = np.nan
        found = library.run(name, arguments, results)
        if name == "regimes_along":
            assert found[1:] == [Status.NO_CONSISTENT_REGIMES, 0]
        assert name not in ROUTINES[2:] or np.isnan(found[0]).all()


def test_arrays_that_do_not_fit_are_refused(monkeypatch):
    for name, arguments, results in calls(monkeypatch, steps=STEPS, ends=(0, 2, 2)):
        for index, array in enumerate(arguments):
            for axis in (axis for axis in range(array.ndim) if array.shape[axis]):
                shorter = [*arguments[:index], np.delete(array, 0, axis), *arguments[index + 1 :]]
                # Nothing else tells the length of patterns or leads.
                is_free = (name, index, axis) in {
                    *((each, 2, 1) for each in ROUTINES[2:]),
                    *((each, 5, 1) for each in ROUTINES[2:]),
                    ("filtered_regimes", 9, 1),
                }
                with contextlib.suppress(ValueError) if is_free else pytest.raises(ValueError):
                    library.run(name, shorter, results)
