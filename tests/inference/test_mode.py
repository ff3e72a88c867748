import dataclasses

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxdsge as jd
from jaxdsge.estimation import mode_at
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.optimise.climbing import Optimiser
from tests.inference.toys import DATA, EDGED, Toy
from tests.small_models import new_keynesian

Normal, Uniform = jd.priors.Normal, jd.priors.Uniform
DESIGN = np.array([[1.0, 0.9], [0.5, 1.0], [2.0, 1.5]])
LINEAR = Toy(
    (
        jd.Parameter("a", 3.0, Normal(0, 1)),
        jd.Parameter("b", -2.0, Normal(0, 1)),
        jd.Parameter("idle", 1.0, jd.priors.Gamma(2, 1)),
    ),
    lambda p, y: -jnp.sum((y - DESIGN @ jnp.stack([p["a"], p["b"]])) ** 2) / 2 - 1.5 * np.log(2 * np.pi),
)
PRECISION = DESIGN.T @ DESIGN + np.eye(2)


@pytest.mark.parametrize(
    "optimiser", ["bfgs", "csminwel", "lbfgs", optax.adam(0.1)], ids=["bfgs", "csminwel", "lbfgs", "adam"]
)
def test_mode_and_hessian_of_a_regression(optimiser):
    mode = jd.find_mode(LINEAR, DATA, optimiser=optimiser)
    # Gamma(shape 4, scale 0.5) peaks at 1.5; with the Jacobian of its logarithm it would be 2.
    np.testing.assert_allclose(mode.vector, [*np.linalg.solve(PRECISION, DESIGN.T @ DATA), 1.5], atol=1e-5)
    np.testing.assert_allclose(mode.hessian[:2, :2], PRECISION, rtol=1e-12)
    assert mode.converged and mode.unmoved == ("idle",) and not mode.at_bound
    assert "Not moved by the data: idle" in repr(mode)


def test_laplace_is_exact_for_a_normal_posterior():
    mode = jd.find_mode(LINEAR.fix("idle"), DATA)
    expected = stats.multivariate_normal(cov=DESIGN @ DESIGN.T + np.eye(3)).logpdf(DATA)
    assert mode.log_marginal_likelihood == pytest.approx(expected, abs=1e-9)
    other = jd.find_mode(LINEAR.fix("idle"), 3 * DATA)
    table = jd.compare_models({"far": other, "near": mode}, force=True)
    assert list(table.index) == ["near", "far"]
    odds = np.exp(expected - other.log_marginal_likelihood)
    assert table.probability["near"] == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize("start", [0.5, 0.0, 0.99])
def test_a_peak_beyond_the_cap_is_reported_at_the_bound(start):
    capped = Toy((jd.Parameter("rho", 0.5, Uniform(0, 1), bounds=(0, 0.99)),), _near_peak)
    mode = jd.find_mode(capped, 0.995, start={"rho": start}, starts=1)
    assert mode.at_bound == ("rho",) and mode.converged and mode.evaluations < 100
    assert mode.params["rho"] == pytest.approx(0.99, abs=1e-7)
    assert mode.hessian[0, 0] == pytest.approx(1e4) and np.isnan(mode.log_marginal_likelihood)
    inside = jd.find_mode(capped, 0.985, start={"rho": start})
    assert not inside.at_bound and inside.params["rho"] == pytest.approx(0.985, abs=1e-6)


def _near_peak(p, peak):
    return -(((p["rho"] - peak) / 0.01) ** 2) / 2


def test_a_ridge_is_named_and_still_sampled():
    flat = [jd.Parameter(name, 0.3, Uniform(-1, 1)) for name in "abc"]
    ridge = Toy(tuple(flat), lambda p, y: -50 * (p["a"] + p["b"] - y) ** 2 - 50 * p["c"] ** 2)
    with pytest.warns(jd.JaxdsgeWarning, match="not positive definite along a, b\\. .*repaired"):
        mode = jd.find_mode(ridge, 0.0)
    assert mode.converged and np.isnan(mode.log_marginal_likelihood)
    with pytest.raises(jd.JaxdsgeError, match="no Laplace"):
        jd.compare_models({"ridge": mode})
    posterior = jd.sample(0, ridge, 0.0, method="mh", mode=mode)
    assert np.std(posterior.draws["a"] + posterior.draws["b"]) == pytest.approx(0.1, rel=0.1)
    assert np.std(posterior.draws["a"]) > 0.5


def test_a_search_stopped_by_a_cliff_slides_along_it_and_says_so():
    with pytest.warns(jd.JaxdsgeWarning, match="not converged: the gradient norm is 6"):
        mode = jd.find_mode(EDGED, np.array([3.0, -0.2, 0.5]))
    assert not mode.converged
    np.testing.assert_allclose(mode.vector, [1.2, -0.16, 0.5], atol=1e-3)


def test_many_starts_find_the_higher_peak():
    def two_peaks(p, y):
        return jnp.logaddexp(-50 * (p["x"] + 2) ** 2, y - 50 * (p["x"] - 2) ** 2)

    model = Toy((jd.Parameter("x", -1.0, Uniform(-4, 4)),), two_peaks)
    assert jd.find_mode(model, 1.0, starts=1).params["x"] == pytest.approx(-2, abs=1e-5)
    mode = jd.find_mode(model, 1.0, starts=7)
    assert mode.params["x"] == pytest.approx(2, abs=1e-5) and len(mode.start_values) == 7


def test_an_impossible_start_is_explained():
    with pytest.raises(jd.ModelError, match=r"-inf at the start.*indeterminate"):
        jd.find_mode(new_keynesian(), np.ones((5, 1)), start={"phi": 0.9})
    with pytest.raises(jd.ModelError, match=r"-inf at the start.*c = 1.5 is outside"):
        jd.find_mode(EDGED, DATA, start={"c": 1.5})


def test_a_supplied_mode_and_hessian_may_include_fixed_parameters():
    found = jd.find_mode(EDGED, DATA)
    vector, hessian = np.zeros(5), np.zeros((5, 5))
    vector[[1, 3, 4]], hessian[np.ix_([1, 3, 4], [1, 3, 4])] = found.vector, 2 * found.hessian
    given_mode = mode_at(EDGED, DATA, vector, hessian)
    assert given_mode.params == found.params
    np.testing.assert_array_equal(given_mode.hessian, 2 * found.hessian)
    with pytest.raises(jd.ModelError, match=r"shape \(4,\).*3 free parameters"):
        mode_at(EDGED, DATA, np.zeros(4))


@given(st.floats(-12, 12), st.floats(-5, 5), st.floats(0.1, 100))
def test_maps_invert_and_have_the_stated_slopes(u, low, width):
    ranges = Ranges(np.array([low, low, -np.inf, -np.inf]), np.array([low + width, np.inf, low, np.inf]))
    real = np.full(4, u)
    np.testing.assert_allclose(ranges.to_real(ranges.to_values(real)), real, atol=1e-8)
    difference = (ranges.to_values(real + 1e-4) - ranges.to_values(real - 1e-4)) / 2e-4
    np.testing.assert_allclose(ranges.slopes(real), difference, rtol=1e-6, atol=1e-9)


def _cut_by_a_ball(p, _):
    """The top lies at 1.4 in each parameter, outside the ball in which there is a likelihood."""
    x = jnp.stack(list(p.values()))
    return jnp.where(x @ x < len(x), -jnp.sum((x - 1.4) ** 2), -jnp.inf)


def test_a_climb_that_need_not_follow_an_edge_stops_soon_after_it_gets_there():
    parameters = tuple(jd.Parameter(f"x{i}", 0.0, jd.priors.Uniform(-1, 2)) for i in range(8))
    start = np.linspace(0.5, 1, 8)
    optimiser = Optimiser.of(target_of(Toy(parameters, _cut_by_a_ball), 0.0), start)
    whole = optimiser.maximise(start)
    short = dataclasses.replace(optimiser, follows_edges=False).maximise(start)
    assert short.evaluations < whole.evaluations / 2
    assert short.vector @ short.vector == pytest.approx(8, abs=1e-3)
    assert short.log_posterior == pytest.approx(-8 * (0.4**2 + np.log(3)), abs=0.3)
