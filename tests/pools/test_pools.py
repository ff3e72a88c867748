"""Pools against stored values, closed forms, quadrature and simulation."""

import itertools
import json
import math

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxdsge as jd
from jaxdsge.engine import library

PERIODS = 78
seeds = st.integers(0, 2**31)
POOLS = [jd.pools.equal, jd.pools.static, jd.pools.bma, jd.pools.dynamic]


def random_densities(seed, periods=PERIODS, models=2):
    return np.random.default_rng(seed).lognormal(-1, 1, (periods, models))


def close(actual, expected, tolerance=1e-9):
    assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


@pytest.fixture
def stored(reference):
    table = pd.read_csv(reference / "pools" / "densities_78.csv", index_col=0)
    return table, json.loads((reference / "pools" / "derived_78.json").read_text())


def test_reference_constant_pools(stored):
    densities, expected = stored
    for name, weight in (("model_1", 1.0), ("model_2", 0.0), ("static_075", 0.75)):
        close(jd.pools.static(densities, weight=weight).log_score, expected["log_score"][name])
    close(jd.pools.equal(densities).log_score, expected["log_score"]["equal"])
    close(jd.pools.bma(densities).log_score, expected["log_score"]["bma"])
    close(jd.pools.bma(densities).weights, expected["bma_weight"])
    close(jd.pools.static(densities).log_score, expected["static_uniform_prior"]["log_marginal"])
    close(jd.pools.static(densities).weights[-1], expected["static_uniform_prior"]["posterior_mean"])


def test_reference_dynamic_pools(stored):
    densities, expected = stored
    for case in expected["dynamic"]:
        start = None if case["start"] == "stationary" else (0, 1)
        pool = jd.pools.dynamic(densities, case["rho"], case["mu"], case["sigma"], start=start)
        close(pool.log_score, case["log_likelihood"])
        close(pool.log_scores, case["log_increments"])
        close(pool.forecast_weights, case["predicted_mean"])
        close(pool.weights, case["filtered_mean"])
        close(pool.expected_weights(4), case["mean_4_ahead"])
        close(pool.expected_weights(4, zero_shocks=True), case["zero_shock_4_ahead"])
    close(
        jd.pools.DynamicPool().real_time(densities).log_score,
        expected["dynamic_prior_1"]["log_marginal"],
        1e-4,
    )
    nodes, masses = special.roots_sh_legendre(64)
    masses *= np.exp([jd.log_posterior(jd.pools.DynamicPool(), {"rho": rho}, densities) for rho in nodes])
    close(masses @ nodes / masses.sum(), expected["dynamic_prior_1"]["posterior_mean_rho"], 1e-4)


def test_reference_filter(reference):
    table = pd.read_csv(reference / "pools" / "filter_101.csv")
    pool = jd.pools.dynamic(table[["log_p1", "log_p2"]], logs=True, start=(0.4, 0.6))
    close(pool.log_scores, table.exact_log_increment)
    close(pool.weights, table.exact_filtered_mean)
    for run in (table.upstream_run_a, table.upstream_run_b):
        close(pool.log_score, np.sum(run + np.log(2 * np.pi)), 2 * 0.081)


@given(seeds, st.floats(-2, 2), st.floats(0.1, 5))
def test_dynamic_pool_has_its_limits(seed, mu, sigma):
    densities = random_densities(seed)
    constant, learned = jd.pools.dynamic(densities, rho=1.0), jd.pools.static(densities)
    close(constant.log_scores, learned.log_scores)
    close(constant.weights, learned.weights)
    weight = stats.norm.cdf(mu / np.hypot(1, sigma))
    close(
        jd.pools.dynamic(densities, 0.0, mu, sigma).log_score, np.log(densities @ [weight, 1 - weight]).sum()
    )


def test_dynamic_pool_matches_the_bivariate_normal():
    # E[Phi(x1) Phi(x2)] is an orthant probability.
    densities, (rho, mu, sigma) = random_densities(0), (0.7, 0.4, 1.8)
    level, correlation = mu / np.hypot(1, sigma), rho * sigma**2 / (1 + sigma**2)
    mean = stats.norm.cdf(level)
    product = mean - 2 * special.owens_t(level, np.sqrt((1 - correlation) / (1 + correlation)))
    joint = np.array([[product, mean - product], [mean - product, 1 - 2 * mean + product]])
    close(
        jd.pools.dynamic(densities, rho, mu, sigma).log_scores[:2].sum(),
        np.log(densities[0] @ joint @ densities[1]),
    )


@pytest.mark.parametrize("pool", POOLS)
def test_log_densities_too_small_for_levels_give_the_same_pool(pool):
    densities = random_densities(1)
    densities[5, 0] = 0
    with np.errstate(divide="ignore"):
        tiny, plain = pool(np.log(densities) - 2000, logs=True), pool(densities)
    close(tiny.log_scores, plain.log_scores - 2000)
    close(tiny.weights, plain.weights)


def test_bma_recovers_from_odds_beyond_floating_point():
    logs = np.zeros((PERIODS, 2))
    logs[0, 1], logs[1, 0] = -900, -1000
    close(
        jd.pools.bma(logs, 0.25, logs=True).log_score, np.logaddexp(np.log(0.25) - 1000, np.log(0.75) - 900)
    )
    close(jd.pools.static(logs, 1.0, logs=True).log_score, -1000)


@pytest.mark.parametrize("pool", [*POOLS[1:], jd.pools.DynamicPool(2, points=61).real_time])
def test_no_weight_has_seen_a_row_within_its_horizon(pool):
    densities = random_densities(2)
    other = densities.copy()
    other[40:] = random_densities(3)[40:]
    first, second = pool(densities, horizon=4), pool(other, horizon=4)
    weights = np.asarray(first.forecast_weights)
    close(weights[:44], second.forecast_weights[:44], 1e-14)
    assert abs(weights[44] - second.forecast_weights[44]) > 1e-6
    close(weights[:4], 0.5, 1e-3)
    close(weights[4:], first.expected_weights(4)[:-4])
    close(first.log_scores, np.log(weights * densities[:, 0] + (1 - weights) * densities[:, 1]))


@pytest.mark.parametrize(("models", "periods", "tolerance"), [(3, 6, 1e-12), (8, 6, 2e-3)])
def test_more_models_against_dirichlet_moments(models, periods, tolerance):
    densities = random_densities(4, periods, models)
    choices = np.array(list(itertools.product(range(models), repeat=periods)))
    counts = (choices[..., None] == np.arange(models)).sum(axis=1)
    terms = densities[np.arange(periods), choices].prod(axis=1) * special.factorial(counts).prod(axis=1)
    pool = jd.pools.static(densities)
    close(
        pool.log_score,
        np.log(terms.sum() * math.factorial(models - 1) / math.factorial(models + periods - 1)),
        tolerance,
    )
    close(pool.weights[-1], terms @ (counts + 1) / (models + periods) / terms.sum(), tolerance)


def test_equal_and_bma_take_more_models():
    densities, prior = random_densities(4, 6, 3), np.array([0.2, 0.3, 0.5])
    close(jd.pools.equal(densities).log_scores, np.log(densities.mean(axis=1)))
    odds = prior * densities.cumprod(axis=0)
    close(jd.pools.bma(densities, prior).weights, odds / odds.sum(axis=1, keepdims=True))


def test_sampled_weights_have_the_expected_mean_and_the_bands():
    pool, draws = jd.pools.dynamic(random_densities(5), 0.9, 0.5, 1.5), 4000
    for horizon in (3, 0):
        sample = np.asarray(pool.sample_weights(jax.random.key(horizon), draws, horizon=horizon))
        assert np.all(
            np.abs(sample.mean(0) - pool.expected_weights(horizon)) < 4 * sample.std(0) / draws**0.5
        )
    bands = pool.to_xarray([0.16, 0.84]).weight_quantiles.sel(model="model_1").values
    close((sample[:, None] < bands).mean(axis=(0, 2)), [0.16, 0.84], 0.004)
    close(pool.expected_weights(1000), stats.norm.cdf(0.5 / np.hypot(1, 1.5)))


def test_static_bands_are_the_posteriors_quantiles():
    densities = random_densities(6)
    grid = np.linspace(0, 1, 20001)
    cdf = integrate.cumulative_simpson(np.prod(densities @ [grid, 1 - grid], axis=0), x=grid, initial=0)
    bands = jd.pools.static(densities).to_xarray([0.05, 0.5]).weight_quantiles
    close(bands[:, -1, 0], np.interp([0.05, 0.5], cdf / cdf[-1], grid), 2e-4)


def test_gradients_in_a_batch_match_finite_differences():
    densities = random_densities(7)
    densities[3, 1] = 0

    def score(point):
        return (
            jd.pools.dynamic(densities, *point[:3], points=101).log_score
            + jd.pools.static(densities, point[3]).log_score
        )

    point, steps = np.array([0.8, 0.3, 1.2, 0.4]), 1e-6 * np.eye(4)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(score)))(
        point + np.vstack([steps, -steps, np.zeros(4)])
    )
    assert_allclose(gradients[-1], (values[:4] - values[4:8]) / 2e-6, rtol=1e-6)


def test_pools_compile_nothing_and_are_the_same_in_plain_jax(compilations):
    def everything(densities):
        pools = [pool(densities, horizon=2) for pool in POOLS[1:3]]
        pools.append(jd.pools.dynamic(densities, start=(0.2, 0.6), points=61))
        return [(pool.log_scores, pool.forecast_weights) for pool in pools], pools[-1].sample_weights(0, 5)

    found = everything(random_densities(9, 6))
    assert not compilations
    with library.plain_jax(True):
        expected = jax.jit(everything)(random_densities(9, 6))
    for own, twin in zip(found, expected, strict=True):
        close(own, twin, 1e-12)


def test_results_keep_names_and_dates():
    dates = pd.period_range("1990Q1", periods=PERIODS, freq="Q")
    pool = jd.pools.bma(pd.DataFrame(random_densities(8), dates, ["small", "large"]))
    assert pool.to_pandas().index.equals(dates)
    close(pool.to_xarray().weight.sel(model="large"), 1 - pool.weights)


def test_a_grid_too_coarse_is_refined():
    densities = random_densities(0)
    fine = jd.pools.dynamic(densities, rho=0.999, points=1601).log_score
    np.testing.assert_allclose(jd.pools.dynamic(densities, rho=0.999, points=21).log_score, fine, atol=1e-6)
    with pytest.raises(jd.JaxdsgeError, match="need a grid of"):
        jd.pools.dynamic(densities, rho=0.999999)


@pytest.mark.parametrize("pool", [*POOLS, jd.pools.DynamicPool().checked_data])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([0.1, -0.2], "model_2 at row 2 is negative.*logs=True"),
        ([0, 0], "row 2 are all zero"),
        ([np.nan, 1], "model_1 at row 2 is missing"),
        ([np.inf, 1], "infinite"),
        (["a", 1], "table of numbers"),
    ],
)
def test_bad_densities_are_named(pool, row, message):
    with pytest.raises(jd.DataError, match=message):
        pool([[1, 1], row])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: jd.pools.dynamic(d, rho=1.1), "rho = 1.1"),
        (lambda d: jd.pools.dynamic(d, sigma=0), "sigma = 0"),
        (lambda d: jd.pools.dynamic(d, start=(0.6, 0.4)), "interval"),
        (lambda d: jd.pools.dynamic(d, points=10**6), "points must be"),
        (lambda d: jd.pools.dynamic(np.hstack([d, d])), "two models, not 4"),
        (lambda d: jd.pools.static(d, 1.5), "from 0 to 1"),
        (lambda d: jd.pools.static(d, [0.5, 0.6]), "sum to 1"),
        (lambda d: jd.pools.bma(d, horizon=0), "horizon must be"),
        (lambda d: jd.pools.bma(d * (1 - np.eye(PERIODS, 2))), "By row 2 every model"),
        (lambda d: jd.pools.equal(d[:, :1]), "2 to 50 models"),
        (
            lambda d: jd.pools.equal(pd.DataFrame(d[:2], pd.PeriodIndex(["1990Q1", "1990Q3"], freq="Q"))),
            "1990Q3",
        ),
        (lambda d: jd.pools.DynamicPool(4), "priors are 1, 2 and 3"),
        (lambda d: jd.pools.DynamicPool(2).real_time(d, nodes=60000), "over the limit"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(jd.JaxdsgeError, match=message):
        call(random_densities(0))


def test_a_comparison_scores_each_model_and_pool():
    densities = pd.DataFrame(random_densities(0, 6, 3), columns=list("abc"))
    table = jd.pools.compare(densities, weight=[0.2, 0.3, 0.5]).to_pandas()
    assert list(table.index) == ["a alone", "b alone", "c alone", "equal", "static", "bma"]
    mixed = densities.values @ np.column_stack([np.eye(3), np.full(3, 1 / 3), [0.2, 0.3, 0.5]])
    close(table.log_score, [*np.log(mixed).sum(axis=0), np.log(densities.prod().mean())])
    close(table.loc["bma"].iloc[1:], densities.prod() / densities.prod().sum())
    for options in (
        {"kinds": "statik"},
        {"kinds": "bma", "weight": 0.3},
        {"dynamic_pool": jd.pools.DynamicPool()},
    ):
        with pytest.raises(jd.JaxdsgeError, match=r"Did you mean|[Ll]eave it out"):
            jd.pools.compare(densities, **options)
