"""A user's own likelihood runs on the engine's tape if it is small, and in XLA if not. The two agree."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import stats

import jaxdsge as jd
from jaxdsge.engine import library
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.model import own_likelihood
from tests.inference.toys import DATA, EDGED, Toy

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")


def one_mean(function):
    return Toy((jd.Parameter("mean", 0.0, jd.priors.Normal(0, 2)),), function)


def is_on_tape(density):
    return isinstance(density.evaluator, EngineDensity)


@pytest.mark.compiles
@pytest.mark.parametrize("method", ["hmc", "nuts", "mh", "smc"])
def test_the_tape_compiles_nothing_and_gives_the_draws_of_xla(method, compilations, monkeypatch):
    length = {"draws": 200} if method == "smc" else {"draws": 30, "warmup": 10}
    taped = jd.sample(0, EDGED, DATA, method=method, **length)
    assert compilations == []
    monkeypatch.setattr(own_likelihood, "MOST_VALUES", 0)
    assert not is_on_tape(target_of(EDGED, DATA).compiled)
    compiled = jd.sample(0, EDGED, DATA, method=method, mode=taped.mode, **length)
    assert_allclose(compiled.to_array(), taped.to_array(), atol=1e-7)
    assert_allclose(compiled.log_posterior, taped.log_posterior, atol=1e-7)
    for name, counts in taped.stats.items():
        assert_allclose(compiled.stats[name], counts, atol=1e-7)


@pytest.mark.compiles
@pytest.mark.parametrize(("count", "is_taped"), [(50, True), (5000, False), (10**6, False)])
def test_its_size_decides_the_route_of_a_likelihood(count, is_taped):
    y = np.random.default_rng(0).normal(size=count)
    density = target_of(one_mean(lambda p, y: norm.logpdf(y, p["mean"]).sum()), y).compiled
    value, gradient = density.with_gradient(np.array([0.3]))
    assert is_on_tape(density) == is_taped
    assert value == pytest.approx(stats.norm.logpdf(y, 0.3).sum() + stats.norm.logpdf(0.3, 0, 2), rel=1e-12)
    assert gradient == pytest.approx((y - 0.3).sum() - 0.3 / 4, rel=1e-9)


def test_each_data_set_has_a_tape_of_its_own_and_may_hold_indices_and_gaps():
    def grouped(p, data):
        means = (p["mean"] * jnp.arange(3))[data["group"]]
        return jnp.where(jnp.isnan(data["y"]), 0, -((data["y"] - means) ** 2) / 2).sum()

    model = one_mean(grouped)
    for y, group in ([1.0, np.nan, 3.0], [2, 0, 1]), ([np.nan, 0.5, 0.0], [0, 2, 2]):
        density = target_of(model, {"y": np.array(y), "group": np.array(group)}).compiled
        value, gradient = density.with_gradient(np.array([0.3]), "likelihood")
        gaps = np.array(y) - 0.3 * np.array(group)
        assert is_on_tape(density) and value == pytest.approx(-np.nansum(gaps**2) / 2)
        assert gradient == pytest.approx(np.nansum(gaps * group))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_likelihood_that_is_not_finite_is_zero(bad):
    density = target_of(one_mean(lambda p, _: jnp.where(p["mean"] > 1, bad, p["mean"])), 0.0).compiled
    points = np.array([[0.5], [2.0], [np.nan]])
    expected = [[0.5, 1], [-np.inf, 0], [-np.inf, 0]]
    assert_allclose(density.evaluator.at_each(points, "likelihood"), expected)
    assert_allclose([np.append(*density.with_gradient(point, "likelihood")) for point in points], expected)


def test_a_loop_that_depends_on_a_parameter_is_left_to_xla():
    def halved(p, _):
        return -jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, p["mean"])

    density = target_of(one_mean(halved), 0.0).compiled
    assert not is_on_tape(density) and density.value(np.array([6.0]), "likelihood") == -0.75


def test_the_engine_refuses_to_smooth_without_a_model_or_to_take_two_likelihoods():
    evaluator, vector = target_of(EDGED, DATA).compiled.evaluator, np.array([0.1, -1, 0.5])
    with pytest.raises(ValueError, match="without a model"):
        evaluator.routine("smoothed_shocks", [vector, np.zeros(0, int), np.array(0.0)], [floats(1, 1)] * 2)
    *others, description, constants = evaluator.bound("posterior", [vector], "posterior", []).arguments
    description = description.copy()
    description[2 + description[1]] = 2  # the number of outputs follows the instructions
    with pytest.raises(ValueError, match="not one number"):
        library.run("posterior", [*others, description, constants], [floats(), STATUS])
