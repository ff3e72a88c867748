"""Solutions above first order, against Dynare's numbers, a closed form and finite differences."""

import json
import math
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, strategies

import jaxdsge as jd
from benchmarks.dynare_orders import gaps_from, rules_gap
from jaxdsge.filters import pruned
from jaxdsge.filters.pruned_moments import pruned_moments
from jaxdsge.solvers.perturbation import solve_sylvester
from jaxdsge.system import expansion
from tests.dynamics.pruned_models import BURNSIDE, GROWTH, LINEAR, price_slope

FILES = Path(__file__).parents[1] / "files" / "orders"
DYNARE = json.loads((FILES / "dynare.json").read_text())


def load(name):
    with warnings.catch_warnings(action="ignore"):
        return jd.load_mod(FILES / f"{name}.mod")


@pytest.mark.parametrize("case", ["growth:2", "growth:3", "timing:2", "timing:3"])
def test_rules_paths_and_moments_are_dynares(case):
    gaps = gaps_from(load(case[:-2]), int(case[-1]), DYNARE[case])
    assert {"rules", "paths", "means", "variances"} <= set(gaps)
    assert max(gaps.values()) < 1e-10


def test_long_equations_are_packed_apart(monkeypatch):
    monkeypatch.setattr(expansion, "_PADDING", 0)
    model = load("growth").replace(name="packed")
    assert expansion.expanded_at(model, model.to_vector({}), (), 3).expansion.squares.longer
    assert rules_gap(model, 3, DYNARE["growth:3"]) < 1e-10


def test_the_order_of_stoch_simul_is_not_the_likelihoods():
    model = load("growth")
    assert (model.order, model.file_options.simulation.commands[0].order) == (1, 3)


def test_burnsides_prices():
    rules, params = jd.solve(BURNSIDE, BURNSIDE.default_params(), order=3), BURNSIDE.default_params()

    def derivative(in_shock, in_variance):
        return (
            price_slope(in_shock, in_variance) * params["sd"] ** (2 * in_variance) / math.factorial(in_shock)
        )

    found = [rules.linear[0, 1], rules.quadratic[0, 1, 1], rules.cubic[0, 1, 1, 1]]
    np.testing.assert_allclose(found, [derivative(n, 0) for n in (1, 2, 3)], rtol=1e-10)
    found = [rules.constant[0], rules.risk_slope[0, 1]]
    np.testing.assert_allclose(found, [derivative(0, 1), derivative(1, 1)], rtol=1e-10)
    level = jd.steady_state(BURNSIDE, params, order=2)["y"]
    assert float(level) == pytest.approx(derivative(0, 0) + derivative(0, 1), rel=1e-10)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.slow
def test_gradients_under_jit_and_vmap(order):
    def number(vector):
        found = jd.moments(GROWTH, GROWTH.from_vector(vector), order=order)
        return found.mean.sum() + found.sd.sum() + found.autocorrelation.sum()

    vector = np.asarray(GROWTH.to_vector(GROWTH.default_params()))
    steps = 1e-6 * np.diag(vector)
    points = np.concatenate([vector + steps, vector - steps])
    values = np.array([number(point) for point in points])
    np.testing.assert_allclose(jax.jit(jax.vmap(number))(points), values, rtol=1e-10)
    expected = np.subtract(*np.split(values, 2)) / (2e-6 * vector)
    np.testing.assert_allclose(jax.jit(jax.grad(number))(vector), expected, rtol=2e-6)


@given(strategies.integers(0, 10_000))
def test_a_sylvester_equation_holds(seed):
    rng = np.random.default_rng(seed)
    left, right = (x / np.abs(np.linalg.eigvals(x)).max() for x in (rng.normal(size=(n, n)) for n in (3, 2)))
    constant = rng.normal(size=(3, 2, 2))
    for solve in solve_sylvester, jax.jit(solve_sylvester):
        found = np.asarray(solve(0.95 * left, right, constant)).reshape(3, 4)
        image = 0.95 * left @ found @ np.kron(right, right)
        np.testing.assert_allclose(found, image + constant.reshape(3, 4), atol=1e-8)


@pytest.mark.slow
def test_autocovariances_of_third_order_are_those_of_long_simulations():
    rules = jd.solve(load("timing"), {}, order=3).on_rows(np.arange(6))
    mean, covs, _ = pruned_moments(rules, 1)

    def lagged(seed):
        shocks = np.random.default_rng(seed).normal(size=(200_000, 2)) * [0.1, 0.15]
        y = pruned.pruned_paths(rules, pruned.mean_states(rules), shocks)[1] - mean
        return y[1:].T @ y[:-1] / len(y)

    found = np.array([lagged(seed) for seed in range(25)])
    assert np.abs((found.mean(axis=0) - covs[1]) / (found.std(axis=0) / 5)).max() < 4


@pytest.mark.slow
def test_generalised_responses_are_mean_differences():
    params, initial = GROWTH.default_params(), {"k": -2.0}
    found = jd.impulse_responses(
        GROWTH, params, 6, shocks="e_z", size=3, initial=initial, order=3, series="c"
    )
    shocks = np.random.default_rng(0).normal(size=(4000, 6, 2)) * [params["sd_z"], params["sd_b"]]
    shocks, impulse = np.concatenate([shocks, -shocks]), np.pad([[3 * params["sd_z"], 0]], ((0, 5), (0, 0)))

    @jax.jit
    @jax.vmap
    def paths(shocks):
        return jd.simulate(
            None, GROWTH, params, shocks=shocks, initial=initial, order=3, series="c", deviations=True
        ).variables

    differences = np.asarray(paths(shocks + impulse) - paths(shocks))[..., 0]
    np.testing.assert_allclose(found.variables.ravel(), differences.mean(axis=0), rtol=3e-4)
    linear = jd.impulse_responses(GROWTH, params, 6, shocks="e_z", size=3, series="c")
    assert np.abs(linear.variables / found.variables - 1).min() > 0.01


def test_a_linear_model_keeps_its_numbers():
    params = LINEAR.default_params()
    rules = jd.solve(LINEAR, params, order=3)
    assert not any(np.any(term) for term in (rules.quadratic, rules.cubic, rules.constant, rules.risk_slope))
    data = jd.simulate(0, LINEAR, params, 20).to_data()
    assert jd.log_likelihood(LINEAR, params, data, order=2) == jd.log_likelihood(LINEAR, params, data)


def test_what_cannot_be_combined_is_refused_by_name(monkeypatch):
    params, second = GROWTH.default_params(), GROWTH.with_order(2)
    with pytest.raises(jd.ModelError, match="Order 2 cannot be combined with Student-t"):
        second.with_student_t()
    with pytest.raises(jd.ModelError, match="identification cannot be combined with order 2"):
        jd.check_identification(second)
    with pytest.raises(jd.JaxdsgeError, match="order"):
        jd.solve(GROWTH, params, order=4)
    monkeypatch.setitem(expansion.LIMITS, 3, (4, 1000))
    with pytest.raises(jd.ModelError, match="at most 4 lagged variables and shocks"):
        jd.solve(GROWTH.replace(name="large"), params, order=3)
