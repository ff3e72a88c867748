"""The calculations on a bare state space, against closed forms, SciPy's densities and statsmodels."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxdsge as jd
from jaxdsge.arrays import random, vmap

ROWS, LAGS = 42, 2
seeds = st.integers(0, 2**31)


def random_system(seed, series=2):
    rng = np.random.default_rng(seed)
    transition = rng.normal(size=(4, 4))
    transition *= rng.uniform(0.3, 0.95) / np.abs(np.linalg.eigvals(transition)).max()
    return jd.StateSpace(
        transition,
        rng.normal(size=(4, 3)),
        np.diag(rng.uniform(0.5, 2, 3)),
        rng.normal(size=(series, 4)),
        intercept=rng.normal(size=series),
        error_cov=np.diag(rng.uniform(0.1, 1, series)),
        constant=rng.normal(size=4),
        shock_design=rng.normal(size=(series, 3)),
    )


def random_data(seed, series=2):
    return np.random.default_rng(seed + 1).normal(1, 2, (ROWS, series))


def regressors(y):
    return np.column_stack([np.ones(len(y) - LAGS), y[1:-1], y[:-2]]), y[LAGS:]


def conjugate(moments, x, y, dummies):
    """Mean of beta, moments of the regressors, scale and degrees of freedom, by the textbook formulas."""
    xx, xy, yy = (
        a.T @ b + dummies * np.asarray(g) for a, b, g in zip((x, x, y), (x, y, y), moments[::-1], strict=True)
    )
    beta = np.linalg.solve(xx, xy)
    return beta, xx, yy - xy.T @ beta, len(y) + dummies - len(xx)


def log_density(beta, sigma, mean, xx, scale, df):
    normal = stats.matrix_normal.logpdf(beta, mean, np.linalg.inv(xx), sigma)
    return normal + stats.invwishart.logpdf(sigma, df, scale)


def by_bayes_rule(moments, x, y, weight):
    prior, posterior = (
        conjugate(moments, x[:0], y[:0], weight * len(y)),
        conjugate(moments, x, y, weight * len(y)),
    )
    beta, sigma = posterior[0] + 0.01, np.array([[3.0, 0.4], [0.4, 2.0]])
    likelihood = stats.multivariate_normal.logpdf(y - x @ beta, cov=sigma).sum()
    return likelihood + log_density(beta, sigma, *prior) - log_density(beta, sigma, *posterior)


@given(seeds)
def test_a_var_is_returned_exactly(seed):
    rng = np.random.default_rng(seed)
    lagged, constant, root = rng.uniform(-0.24, 0.24, (2, 4)), rng.normal(size=2), rng.normal(size=(2, 3))
    system = jd.StateSpace(
        np.vstack([lagged, np.eye(2, 4)]),
        np.vstack([root, np.zeros((2, 3))]),
        np.eye(3),
        np.eye(2, 4),
        constant=np.r_[constant, 0, 0],
    )
    beta, sigma = jd.var.approximate(system, lags=LAGS)
    assert_allclose(beta, np.vstack([constant, lagged.T]), atol=1e-8)
    assert_allclose(sigma, root @ root.T, atol=1e-9)


@given(seeds)
def test_correlated_measurement_error_is_an_appended_state(seed):
    s = random_system(seed)
    transition, impact = linalg.block_diag(s.transition, np.zeros((3, 3))), np.vstack([s.impact, np.eye(3)])
    design = np.hstack([s.design, s.shock_design])
    cov = linalg.solve_discrete_lyapunov(transition, impact @ s.shock_cov @ impact.T)
    mean = s.intercept + s.design @ np.linalg.solve(np.eye(4) - s.transition, s.constant)
    g = [
        design @ np.linalg.matrix_power(transition, h) @ cov @ design.T + np.outer(mean, mean)
        for h in range(3)
    ]
    g[0] += s.error_cov
    yy, xy, xx = jd.var.population_moments(s, LAGS)
    assert_allclose(yy, g[0], rtol=1e-9)
    assert_allclose(xy, np.vstack([mean, g[1].T, g[2].T]), rtol=1e-8)
    assert_allclose(xx[1:, 1:], np.block([[g[0], g[1]], [g[1].T, g[0]]]), rtol=1e-8)


@given(seeds, st.floats(7 / 40, 200))
def test_marginal_likelihood_obeys_bayes_rule(seed, weight):
    system, y = random_system(seed), random_data(seed)
    expected = by_bayes_rule(jd.var.population_moments(system, LAGS), *regressors(y), weight)
    assert_allclose(jd.var.log_marginal_likelihood(system, y, LAGS, weight), expected, rtol=1e-8)


def test_a_large_weight_tends_to_the_gaussian_likelihood_at_the_right_rate():
    system, data = random_system(0), random_data(0)
    (beta, sigma), (x, y) = jd.var.approximate(system, LAGS), regressors(data)
    limit = stats.multivariate_normal.logpdf(y - x @ np.asarray(beta), cov=sigma).sum()
    gaps = [jd.var.log_marginal_likelihood(system, data, LAGS, w) - limit for w in (1e5, 1e9, np.inf)]
    assert_allclose(gaps[0] / gaps[1], 1e4, rtol=1e-3)
    assert abs(gaps[2]) < 1e-10


def test_derivatives_in_a_batch_that_holds_failures():
    system, y = random_system(1), random_data(1)

    def value(point, weight):
        moved = dataclasses.replace(system, transition=point[0] * system.transition, intercept=point[1:3])
        return jd.var.log_marginal_likelihood(moved, y, LAGS, weight * point[3])

    batch = jax.jit(jax.vmap(jax.value_and_grad(value)))
    points = np.array([[0.9, 1.0, -1.0, 1.0]] * 4)
    points[3, 0] = 9.0
    weights = np.array([0.5, 1e4, 0.1, 0.5])
    values, gradients = map(np.asarray, batch(points, weights))
    assert np.all(np.isneginf(values[2:])) and np.all(gradients[2:] == 0)
    for i, step in enumerate(1e-5 * np.eye(4)):
        change = batch(points + step, weights)[0][:2] - batch(points - step, weights)[0][:2]
        assert_allclose(gradients[:2, i], change / 2e-5, rtol=1e-6, atol=1e-7)


def test_trending_term_has_the_moments_of_a_uniform_and_is_dropped_in_the_limit():
    system, data, weights = random_system(2), random_data(2), np.array([1.0, 0.5])
    plain, moments = (jd.var.population_moments(system, LAGS, trending=t) for t in (None, weights))
    growth = weights @ plain.xy[0]
    assert_allclose(moments.xx[0], np.r_[growth**2 / 3, growth * plain.xx[0] / 2], rtol=1e-12)
    assert_allclose(moments.xy, np.vstack([growth * plain.xy[0] / 2, plain.xy]), rtol=1e-12)
    x, y = regressors(data)
    x = np.column_stack([(np.cumsum(y @ weights) - y @ weights) / (0.7 * len(y)), x])
    finite, infinite = (
        jd.var.log_marginal_likelihood(system, data, LAGS, w, trending=weights) for w in (0.7, np.inf)
    )
    assert_allclose(finite, by_bayes_rule(moments, x, y, 0.7), rtol=1e-9)
    assert_allclose(infinite, jd.var.log_marginal_likelihood(system, data, LAGS, np.inf), rtol=1e-12)


def test_several_trending_terms_are_a_drift_and_random_walks_in_any_basis():
    system, data, weights = random_system(2), random_data(2), np.array([[1.0, 0.5], [-0.3, 2.0]])
    plain, (x, y) = jd.var.population_moments(system, LAGS), regressors(data)
    means, dummies = plain.xy[0], 0.7 * len(y)
    drift, steps = weights @ means, weights @ (plain.yy - np.outer(means, means)) @ weights.T
    walks = steps - np.outer(drift, drift) / (drift @ np.linalg.solve(steps, drift))
    # The moments of the terms in their own units, over an artificial sample of that many periods.
    own = dummies**2 * np.outer(drift, drift) / 3 + dummies * walks / 2
    cross = dummies * np.outer(drift, plain.xx[0]) / 2
    moments = plain._replace(
        xx=np.block([[own, cross], [cross.T, plain.xx]]),
        xy=np.vstack([dummies * np.outer(drift, means) / 2, plain.xy]),
    )
    x = np.column_stack([np.cumsum(y @ weights.T, axis=0) - y @ weights.T, x])
    for basis in (weights, np.eye(2)):
        value = jd.var.log_marginal_likelihood(system, data, LAGS, 0.7, trending=basis)
        assert_allclose(value, by_bayes_rule(moments, x, y, 0.7), rtol=1e-9)
    infinite = jd.var.log_marginal_likelihood(system, data, LAGS, np.inf, trending=np.eye(2))
    assert_allclose(infinite, jd.var.log_marginal_likelihood(system, data, LAGS, np.inf), rtol=1e-12)
    keys = random.split(random.key(0), 2000)
    betas = vmap(lambda key: jd.var.draw(key, system, data, LAGS, 0.7, trending=weights).beta)(keys)
    mean = np.linalg.solve(x.T @ x + dummies * moments.xx, x.T @ y + dummies * moments.xy)
    assert np.all(np.abs(betas.mean(0) - mean) < 4 * betas.std(0) / np.sqrt(len(keys)))


@pytest.fixture(scope="module")
def draw_many():
    def draw(key, system, y, weight):
        return jd.var.draw(key, system, y, LAGS, weight, stationary=True, max_attempts=20)

    batch, keys = jax.jit(jax.vmap(draw, (0, None, None, None))), jax.random.split(jax.random.key(0), 4000)
    return lambda *arguments: map(np.asarray, batch(keys, *arguments))


def test_draws_have_the_posterior_moments(draw_many):
    # These data leave next to no mass on explosive roots, and the degrees of freedom are fractional.
    system, data, weight = random_system(3), random_data(3), 0.333
    mean, xx, scale, df = conjugate(jd.var.population_moments(system, LAGS), *regressors(data), weight * 40)
    beta, sigma = draw_many(system, data, weight)
    deviations = np.swapaxes(beta - mean, 1, 2).reshape(len(beta), -1)
    products = deviations[:, :, None] * deviations[:, None]
    expected_sigma = scale / (df - 3)
    for sample, expected in (
        (beta, mean),
        (sigma, expected_sigma),
        (products, np.kron(expected_sigma, np.linalg.inv(xx))),
    ):
        assert np.all(np.abs(sample.mean(0) - expected) < 4 * sample.std(0) / np.sqrt(len(sample)))


def test_a_draw_is_the_same_under_jit(draw_many):
    system, data = random_system(3), random_data(3)
    drawn = jd.var.draw(random.split(random.key(0), 4000)[7], system, data, LAGS, 0.5, stationary=True)
    for own, compiled in zip(drawn, draw_many(system, data, 0.5), strict=True):
        assert_allclose(own, compiled[7], rtol=1e-9)


def test_every_identification_is_the_same_under_jit():
    def responses(system):
        var = jd.var.approximate(system, LAGS)
        found = [jd.var.impulse_responses(*var, 3, name) for name in ("long_run", "max_share")]
        return *found, jd.var.impulse_responses(*var, 3, "rotation", system=system)

    for own, compiled in zip(responses(random_system(3)), jax.jit(responses)(random_system(3)), strict=True):
        assert_allclose(own, compiled, rtol=1e-9)


def test_known_covariances_are_checked_under_jit():
    few = changed(error_cov=None, shock_cov=np.diag([1.0, 0, 0]))
    with pytest.raises(jd.ModelError, match="Too few shocks"):
        jax.jit(lambda design: jd.var.approximate(dataclasses.replace(few, design=design), LAGS))(few.design)


def test_an_infinite_weight_draws_the_approximation(draw_many):
    system = random_system(3)
    for draws, nearest in zip(
        draw_many(system, random_data(3), np.inf), jd.var.approximate(system, LAGS), strict=True
    ):
        assert np.all(draws == draws[0])
        assert_allclose(draws[0], nearest, rtol=1e-10)


def test_screening_keeps_stationary_draws_and_stops_at_its_cap(draw_many):
    system, noise = random_system(3), random_data(3)
    beta, _ = draw_many(system, noise + 20 * 1.004 ** np.arange(ROWS)[:, None] ** 1.5 * [1, 0], 0.2)
    kept = beta[np.isfinite(beta).all(axis=(1, 2))]
    companions = np.concatenate(
        [np.swapaxes(kept[:, 1:], 1, 2), np.tile(np.eye(2, 4), (len(kept), 1, 1))], axis=1
    )
    assert 0.999 < np.abs(np.linalg.eigvals(companions)).max() < 1
    beta, _ = draw_many(system, noise + 1.3 ** np.arange(ROWS)[:, None], 0.2)
    assert np.all(np.isnan(beta))


@given(seeds)
def test_every_identification_reproduces_the_covariance(seed):
    system = random_system(seed)
    beta, sigma = map(np.asarray, jd.var.approximate(system, LAGS))
    options = {"cholesky": {}, "long_run": {}, "rotation": {"system": system}, "max_share": {"target": 1}}
    impact = {
        name: np.asarray(jd.var.impulse_responses(beta, sigma, 6, name, **own))[0]
        for name, own in options.items()
    }
    best = impact.pop("max_share")
    for matrix in impact.values():
        assert_allclose(matrix @ matrix.T, sigma, rtol=1e-9)
    assert impact["rotation"].shape == (2, 3)
    cumulated = np.linalg.solve(np.eye(2) - beta[1:3].T - beta[3:].T, impact["long_run"])
    assert abs(cumulated[0, 1]) < 1e-9 and np.all(np.diag(cumulated) > 0)
    assert_allclose(best.T @ np.linalg.solve(sigma, best), 1, rtol=1e-10)
    z = np.exp(-1j * np.linspace(np.pi / 16, np.pi / 3, 201))[:, None, None]
    angles = np.linspace(0, np.pi, 90)
    rivals = np.hstack([best, impact["cholesky"] @ [np.cos(angles), np.sin(angles)]])
    power = np.sum(
        np.abs(np.linalg.inv(np.eye(2) - beta[1:3].T * z - beta[3:].T * z**2)[:, 1] @ rivals) ** 2, axis=0
    )
    assert power[0] >= power.max() * (1 - 1e-12)


def test_rotation_of_the_models_own_covariance_gives_its_impact():
    system = random_system(4)
    own = (system.design @ system.impact + system.shock_design) @ np.sqrt(system.shock_cov)
    responses = jd.var.impulse_responses(np.zeros((5, 2)), own @ own.T, 6, "rotation", system=system)
    assert_allclose(responses[0], own, rtol=1e-10)


def test_cholesky_responses_and_paths_match_statsmodels():
    from statsmodels.tsa.vector_ar.var_model import VAR

    y = random_data(5)
    fit = VAR(y).fit(LAGS)
    assert_allclose(jd.var.impulse_responses(fit.params, fit.sigma_u, 6), fit.orth_ma_rep(5), atol=1e-12)
    path = jd.var.path(fit.params, fit.sigma_u, np.r_[1, y[-1], y[-2]], np.zeros((6, 2)))
    assert_allclose(path, fit.forecast(y[-2:], 6), atol=1e-12)


def changed(**fields):
    return dataclasses.replace(random_system(0), **fields)


def with_gap():
    y = random_data(0)
    y[6, 1] = np.nan
    return y


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weight": 0.17}, r"under its lower bound.*\(5 \+ 2\) / 40.*at least 0.175"),
        ({"weight": -1}, "under its lower bound"),
        ({"weight": np.nan}, "under its lower bound"),
        ({"weight": [1, 2]}, "one number"),
        ({"y": with_gap()}, "missing values.*series 2 at row 7"),
        ({"y": random_data(0)[:2]}, "only as lags"),
        ({"y": random_data(0, 3)}, "2 column"),
        ({"lags": 0}, "lags must be a whole number"),
        ({"lags": 10**9}, "lags must be a whole number"),
        ({"system": changed(error_cov=None, shock_cov=np.diag([1.0, 0, 0]))}, "Too few shocks.*only 1 shock"),
        (
            {"system": changed(error_cov=None, shock_design=None, design=np.ones((2, 4)))},
            "singular.*series 1, series 2",
        ),
        ({"trending": np.ones((2, 2))}, "combination of the others"),
        ({"trending": [1, 1], "intercept": False}, "need an intercept"),
        ({"cointegrating": [[1, -1]]}, "each of the 1 variables"),
    ],
)
def test_bad_input_is_named(arguments, message):
    defaults = {"system": random_system(0), "y": random_data(0), "lags": LAGS, "weight": 1.0}
    with pytest.raises(jd.JaxdsgeError, match=message):
        jd.var.log_marginal_likelihood(**{**defaults, **arguments})


def test_a_unit_root_has_no_approximation_and_no_likelihood():
    system = changed(transition=np.eye(4))
    with pytest.raises(jd.ModelError, match="unit root"):
        jd.var.approximate(system, LAGS)
    assert jd.var.log_marginal_likelihood(system, random_data(0), LAGS, 1.0) == -np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"identification": "cholesky_"}, "Did you mean 'cholesky'"),
        ({"identification": "rotation"}, "Pass system="),
        (
            {"identification": "rotation", "system": jd.StateSpace(np.eye(2), [[1], [1]], [[1]], np.eye(2))},
            "Too few",
        ),
        ({"identification": "long_run", "beta": np.zeros((6, 2)), "cointegrating": [[1, -1]]}, "VECM has no"),
        ({"intercept": False}, "Check intercept"),
        ({"sigma": np.ones((2, 2))}, "not positive definite"),
        ({"periods": (32, 6)}, "shortest and the longest"),
        ({"target": 2}, "target must be"),
        ({"target": 1}, "are for max_share"),
        ({"system": changed()}, "system is for"),
        ({"sigma": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"intercept": "no"}, "True or False"),
        ({"horizon": 10**7}, "horizon must be"),
    ],
)
def test_bad_identification_is_named(arguments, message):
    with pytest.raises(jd.JaxdsgeError, match=message):
        jd.var.impulse_responses(**{"beta": np.zeros((5, 2)), "sigma": np.eye(2), "horizon": 6, **arguments})
