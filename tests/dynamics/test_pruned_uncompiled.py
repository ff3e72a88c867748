"""Concrete results above first order need no JAX, and are those that `jit` and single draws give."""

import os

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from tests.dynamics.pruned_models import GROWTH
from tests.test_without_jax import run

PARAMS, THIRD = GROWTH.default_params(), GROWTH.with_order(3)
NOISY = THIRD.replace(measurement_errors={"log_c": 0.02, "log_k": 0.02}).with_filter("particle", particles=50)
DATA = np.array([0.55, 2.3]) + np.sin(np.arange(12.0))[:, None] * [0.01, 0.002]
KINKED = """
var x a b c d; varexo e; parameters rho; rho = 0.5;
model;
x = rho * x(-1) + e; a = abs(x - 1)^3; b = max(exp(x), 0.5) * min(x + 2, 9);
c = normcdf(x + 1); d = normpdf(x);
end;
initval; a = 1; b = 2; end; shocks; var e; stderr 0.1; end; varobs b; estimated_params; rho, 0.5, 0, 0.9; end;
"""


@pytest.mark.skipif(os.environ.get("JAXDSGE_ENGINE") == "jax", reason="then all is JAX's")
def test_a_files_functions_and_all_its_results_need_no_jax(tmp_path):
    (tmp_path / "m.mod").write_text(KINKED)
    code = """
import numpy as np
model = jd.load_mod("m.mod").with_order(3)
params, noisy = model.default_params(), model.replace(measurement_errors={"b": 0.1})
rules = jd.solve(model, params, order=3)
print(*rules.quadratic[1:5, 1, 1], *rules.cubic[1:5, 1, 1, 1])
data = jd.simulate(0, model, params, 20).to_data()
jd.steady_state(model, params, order=2)
jd.log_posterior(noisy.with_filter("kalman"), params, data)
assert "No shocks give" in jd.explain(model.with_order(2), params, data.values - 9)
for each in model, noisy:
    jd.log_posterior(each, params, data)
    for at in params, jd.Posterior(each, {"rho": np.array([[0.4, 0.6]])}, np.zeros((1, 2))):
        jd.impulse_responses(each, at), jd.moments(each, at), jd.simulate(0, each, at, 5, draws=2)
        jd.smooth(each, at, data), jd.forecast(each, at, data), jd.forecast(each, at, data, draws=2)
"""
    found = np.array(run(code, tmp_path).split(), float).reshape(2, 4)
    at_one, at_zero = np.exp([-0.5, 0]) / np.sqrt(2 * np.pi)
    assert_allclose(found, [[3, 2, -at_one / 2, -at_zero / 2], [-1, 5 / 6, 0, 0]], atol=1e-9)


def results(params, **options):
    return (
        jd.impulse_responses(THIRD, params, 5, **options),
        jd.moments(THIRD, params, **options),
        jd.simulate(None, THIRD, params, shocks=0.01 * DATA, **options),
        jd.smooth(THIRD, params, DATA, **options),
    )


def test_draws_are_single_results():
    draws = {name: value * np.array([[0.99, 1, 1.01]]) for name, value in PARAMS.items()}
    together = results(jd.Posterior(THIRD, draws, np.zeros((1, 3))), keep_draws=True)
    names = "variables", "covariance", "variables", "shocks"
    for name, all_draws, single in zip(names, together, results(PARAMS), strict=True):
        assert_allclose(getattr(all_draws, f"{name}_draws")[1], getattr(single, name), rtol=1e-8, atol=1e-12)


@pytest.mark.slow
def test_jit_gives_the_same_numbers():
    def paths(params):
        return (
            jd.impulse_responses(THIRD, params, 5).variables,
            jd.simulate(0, THIRD, params, 5).variables,
            jd.forecast(THIRD, params, DATA, 3).variables,
            jd.smooth(NOISY, params, DATA).shocks,
            jd.log_likelihood(NOISY, params, DATA),
            jd.log_likelihood(NOISY.with_filter("kalman"), params, DATA),
        )

    for compiled, plain in zip(jax.jit(paths)(PARAMS), paths(PARAMS), strict=True):
        assert np.isfinite(plain).all()
        assert_allclose(compiled, plain, rtol=1e-8, atol=1e-12)
