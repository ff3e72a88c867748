"""The engine's trajectories, against the steps in NumPy and against what Hamiltonian dynamics conserve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.engine import library
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel import threads
from jaxdsge.samplers.leapfrog import Ending, Hamiltonian, point_at

MODEL = jd.Model(
    variables="y",
    shocks={"e": "sd"},
    parameters=[
        jd.Parameter("rho", 0.5, jd.priors.Normal(0.5, 0.5)),
        jd.Parameter("sd", 1.0, jd.priors.Gamma(1, 0.5)),
        jd.Parameter("mean", 0.3, jd.priors.Beta(0.4, 0.2)),
    ],
    equations=lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e},
    measurement=lambda p, x, e: {"y": p.mean + x.y},
)
Y = np.random.default_rng(0).normal(size=(12, 1))


def started(seed, jumping, is_plain=False):
    rng, target = np.random.default_rng(seed), target_of(MODEL, Y)
    coordinates = Coordinates.plain(3) if is_plain else Coordinates.of(target.parameters)
    regions = Regions(rng.normal(size=(3, 3)), 0.5 * np.eye(3) + 0.1 * rng.normal(size=(3, 3, 3)))
    dynamics = Hamiltonian(target.compiled, coordinates, regions, seed % 3, jumping)
    point = point_at(target.compiled, coordinates, rng.uniform(-0.8, 0.8, 3))
    return dynamics, dynamics.phase(point, 2 * rng.normal(size=3))


def numbers_of(phase):
    return np.hstack([*phase.point, phase.momentum, phase.energy])


@pytest.mark.parametrize("jumping", [False, True])
def test_trajectories_end_where_and_as_those_in_numpy_do(jumping):
    endings = set()
    for seed in range(60):
        (dynamics, start), size, count = started(seed, jumping), [0.03, -0.4, 3.0][seed // 20], 1 + seed % 20
        found, at, spent = dynamics.steps(start, size, count, start), start, 0
        while spent < count:
            (at, _, ending), spent = dynamics._one_step(at, size, start), spent + 1
            if ending != Ending.REACHED:
                break
        assert (found.evaluations, found.ending) == (spent, ending)
        if ending == Ending.REACHED:
            assert_allclose(numbers_of(found.end), numbers_of(at), rtol=1e-8, atol=1e-10)
        endings.add(ending)
    assert endings == set(Ending)


@pytest.mark.parametrize("with_gradient", [False, True])
def test_a_point_has_the_density_and_slope_that_the_splines_in_numpy_give(with_gradient):
    target, rng = target_of(MODEL, Y), np.random.default_rng(0)
    for coordinates in (Coordinates.of(target.parameters), Coordinates.plain(3)):
        for position in rng.uniform([-0.9, -7, -7], [0.9, 7, 7], (10, 3)):
            real, slopes, curvatures = coordinates.mapped(position)
            value, gradient = target.compiled.with_gradient(real, "real")
            point = point_at(target.compiled, coordinates, position, with_gradient)
            assert point.log_density == pytest.approx(value + np.log(slopes).sum(), rel=1e-12)
            assert_allclose(point.gradient, with_gradient * (gradient * slopes + curvatures / slopes), 1e-9)
        for bad in (np.nan, np.inf, -np.inf, 1e300):
            point = point_at(target.compiled, coordinates, np.array([0.0, bad, 0.0]), with_gradient)
            assert point.log_density == -np.inf
    with pytest.raises(ValueError, match="the engine was given"):
        point_at(target.compiled, Coordinates(np.zeros((4, 3, 0))), np.zeros(3), with_gradient)


def test_steps_can_be_reversed_and_lose_energy_at_second_order():
    dynamics, start = started(0, False, is_plain=True)  # at a spline's knots the gradient jumps
    coarse, fine = (dynamics.steps(start, 0.1 / count, count, start).end for count in (20, 40))
    assert (coarse.energy - start.energy) / (fine.energy - start.energy) == pytest.approx(4, rel=0.1)
    back = dynamics.steps(fine, -0.1 / 40, 40, fine).end
    assert_allclose(numbers_of(back), numbers_of(start), rtol=1e-10)


def test_spoilt_arguments_are_refused_or_harmless():
    dynamics, start = started(1, True)
    dynamics.steps(start, 0.1, 3, start)
    arguments, results = [np.array(each) for each in dynamics._call.arguments], dynamics._call.results
    rng = np.random.default_rng(0)
    for array in (arguments[i].reshape(-1) for i in (0, 1, 3, 4, 5, 6)):
        for bad in (np.nan, np.inf, -np.inf, 0.0, 1e300):
            before, array[place] = array[place := rng.integers(len(array))], bad
            *_, evaluations, ending = library.run("leapfrog", arguments, results)
            assert evaluations == 3 if ending == Ending.REACHED else 1 <= evaluations <= 3
            array[place] = before
    for index, wrong in [(3, np.eye(2)), (5, np.eye(3)), (6, np.zeros((4, 3, 0))), (6, np.zeros((4, 2, 9)))]:
        with pytest.raises(ValueError, match="the engine was given"):
            library.run("leapfrog", [*arguments[:index], wrong, *arguments[index + 1 :]], results)


@pytest.mark.parametrize("cores", [1, 3])
def test_jobs_that_take_turns_keep_their_order_and_their_errors(cores, monkeypatch):
    def job(steps):
        yield from [None] * steps
        return 12 // steps

    monkeypatch.setattr(threads, "cores_in_use", lambda: cores)
    assert threads.by_turns(job, [6, 1, 4, 2, 3]) == [2, 12, 3, 6, 4]
    assert threads.by_turns(job, [6, 1], alone=True) == [2, 12]
    assert threads.by_turns(job, []) == []
    with pytest.raises(ZeroDivisionError):
        threads.by_turns(job, [3, 0, 2])
