"""Whatever the engine is given, it answers or refuses. These tests matter most under the sanitisers."""

import contextlib

import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.engine import library
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.estimation.density import target_of
from jaxdsge.status import Status
from tests.engine.models import BOUNDED_CASES, CASES, vector_of

ALL_CASES = CASES | BOUNDED_CASES
BAD = [np.nan, np.inf, -np.inf, 0.0, 1.0, 1e300, -1e-300]


def posterior_call(name):
    """With arrays of its own, to be spoilt."""
    model, data = ALL_CASES[name]()
    vector, density = vector_of(model), target_of(model, data).compiled.evaluator
    call = density.bound("posterior", [vector], "posterior", [floats(), STATUS, floats(len(vector))])
    return list(map(np.array, call.arguments)), call.results


@pytest.mark.parametrize("name", ALL_CASES)
def test_any_numbers_give_a_value_or_minus_infinity_with_a_status(name):
    (arguments, results), rng = posterior_call(name), np.random.default_rng(0)
    numbers = [array.reshape(-1) for array in arguments if array.dtype == float and array.size]
    for _ in range(150):
        array = numbers[rng.choice([0, rng.integers(len(numbers))])]
        before, array[place] = array[place := rng.integers(len(array))], rng.choice(BAD)
        value, status, gradient = library.run("posterior", arguments, results)
        assert np.isfinite(value) if status == 0 else value == -np.inf and not gradient.any()
        array[place] = before


@pytest.mark.parametrize("name", ALL_CASES)
def test_a_damaged_description_is_refused_or_harmless(name):
    (arguments, results), rng = posterior_call(name), np.random.default_rng(0)
    integers, refused = (
        [array.reshape(-1) for array in arguments if array.dtype == np.int32 and array.size],
        0,
    )
    for _ in range(400):
        array = integers[rng.integers(len(integers))]
        before = array[place := rng.integers(min(len(array), rng.choice([30, 10**6]))) * rng.choice([-1, 1])]
        array[place] = rng.choice([before - 1, before + 1, 0, -1, 2**31 - 1, -(2**31), 30_000])
        try:
            library.run("posterior", arguments, results)
        except ValueError:
            refused += 1
        array[place] = before
    assert refused > 150


def test_arrays_of_the_wrong_kind_or_number_are_refused():
    arguments, results = posterior_call("regimes")
    for index, array in enumerate(arguments):
        for wrong in (array[None], array.astype(int if array.dtype == float else float), np.zeros((1,) * 4)):
            with pytest.raises(ValueError, match="the engine was given"):
                library.run("posterior", [*arguments[:index], wrong, *arguments[index + 1 :]], results)
    for name, given, wanted in [
        ("posterior", arguments[:-1], results),
        ("posterior", [*arguments, 0.0], results),
        ("posterior", arguments, [*results[:2], floats(1)]),
        ("inverse", [np.ones((2, 3))], [floats(2, 2), floats()]),
        ("unknown", [], []),
    ]:
        with pytest.raises(ValueError, match="the engine was given"):
            library.run(name, given, wanted)


@pytest.mark.parametrize("n", [0, 1, 5, 161])
@pytest.mark.parametrize("entry", BAD)
def test_empty_singular_and_infinite_matrices(n, entry):
    square, like, row = np.full((n, n), entry), floats(n, n), floats(n)
    inverse, _ = library.run("inverse", [square], [like, floats()])
    whiten, _ = library.run("whitening", [square], [like, row])
    assert n < 2 or not (np.isfinite(inverse).all() or (np.isfinite(whiten).all() and abs(entry) != 1e300))
    if n > 5:
        return
    is_stationary = library.run("is_stationary", [square], [STATUS])[0]
    assert is_stationary == (n == 0 or abs(entry) < 1)
    assert np.isfinite(library.run("stein", [square] * 3, [like])[0]).all() == is_stationary
    assert np.all(np.array(library.run("equilibrate", [square, square[:1].ravel(), True], [row, row])) > 0)
    assert library.run("projector", [square], [like])[0].shape == (n, n)
    every = np.arange(n)
    with pytest.raises(ValueError) if n == 0 else contextlib.nullcontext():
        policy, _, status = library.run("policy", [every, every, *[square] * 3], [like, like, STATUS])
        assert np.isfinite(policy).all()
        assert n < 2 or status != Status.OK
        assert n < 2 or entry not in (0, 1) or status == Status.SINGULAR_EQUATIONS
        assert np.isfinite(entry) or status == Status.NOT_FINITE


def test_a_model_without_states_or_parameters():
    model = jd.Model(
        variables="y",
        shocks={"e": 2.0},
        parameters=[],
        equations=lambda p, x, e: {"y": x.y - e.e},
        measurement=lambda p, x, e: {"y": x.y},
    )
    assert jd.log_posterior(model, {}, [[2.0], [np.nan]]) == pytest.approx(-np.log(8 * np.pi) / 2 - 0.5)


def test_the_callers_floating_point_mode_is_left_as_it_was():
    library.run("inverse", [np.eye(2)], [floats(2, 2), floats()])
    assert np.float64(1e-300) * 1e-10 > 0
