"""With concrete inputs nothing is compiled."""

import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxdsge as jd

DATA = np.random.default_rng(0).normal(1, 1, (12, 1))


def model_with(weight=1.0, prior_mean=0.5):
    return jd.Model(
        variables="y",
        shocks={"e": 1},
        parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(prior_mean, 0.1))],
        equations=lambda p, x, e: {"y": x.y - weight * p.rho * x.y(-1) - 0.5 - e.e},
        measurement=lambda p, x, e: {"y": x.y},
    )


def use(model, rho):
    params = {"rho": rho}
    posterior = jd.Posterior(model, {"rho": np.linspace(0.1, rho, 40)[None]}, np.zeros((1, 40)))
    assert jd.explain(model, params).startswith("OK")
    jd.check_units(model, DATA)
    return (
        jd.steady_state(model, params)["y"],
        jd.roots(model, params),
        jd.impulse_responses(model, params, 3).observables,
        jd.forecast(model, posterior, DATA, 2, conditions={"y": [1.0]}, keep_draws=True).observables_draws,
        jd.shock_decomposition(model, posterior, DATA).observables,
    )


def test_another_prior_changes_no_result(compilations):
    for found, expected in zip(use(model_with(prior_mean=0.4), 0.6), use(model_with(), 0.6), strict=True):
        assert isinstance(found, np.ndarray | np.generic)
        np.testing.assert_array_equal(found, expected)
    assert compilations == []


def test_a_new_coefficient_is_seen_at_once(compilations):
    model, params = model_with(weight=0.5), {"rho": 0.6}
    responses = jd.impulse_responses(model, params, 3).observables
    assert_allclose(np.ravel(responses), 0.3 ** np.arange(3), rtol=1e-12)
    assert_allclose(jd.steady_state(model, params)["y"], 0.5 / 0.7, rtol=1e-12)
    assert_allclose(jd.roots(model, params), [0.3], rtol=1e-12)
    assert compilations == []
    jax.jit(lambda x: x + 1)(1.0)
    assert len(compilations) == 1


def test_a_draw_that_needs_a_fallback_gets_it():
    """A unit root needs one, and so does a coefficient far from 1."""
    model, rhos = model_with(), np.array([0.5, 1.0, 1e-9])
    posterior = jd.Posterior(model, {"rho": rhos[None]}, np.zeros((1, 3)))
    found = jd.impulse_responses(model, posterior, 3, keep_draws=True).observables_draws
    assert_allclose(found[..., 0, 0], rhos[:, None] ** np.arange(3), rtol=1e-10, atol=1e-30)
