"""History, forecasts and densities against conditioning in one large Gaussian."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxdsge as jd
from tests.analysis.worked_examples import (
    BUSY,
    DATA,
    HORIZON,
    PARAMS,
    PERIODS,
    Dense,
    all_series,
    posterior_of,
    read_values,
)

EXACT = {"rtol": 0, "atol": 1e-9}
DRAWS = 4000


@pytest.fixture(scope="module")
def dense():
    return Dense(BUSY, PARAMS, PERIODS + HORIZON)


def assert_draws_match(draws, mean, cov):
    """Means and all covariances, each within five standard errors."""
    flat, variance = draws.reshape(len(draws), -1), np.maximum(np.diag(cov), 0)
    assert np.all(np.abs(flat.mean(axis=0) - mean.ravel()) <= 5 * np.sqrt(variance / len(flat)) + 1e-9)
    error = np.sqrt((np.outer(variance, variance) + cov**2) / len(flat))
    assert np.all(np.abs(np.cov(flat.T) - cov) <= 5 * error + 1e-9)


@pytest.mark.parametrize("wide", [None, 25.0])
def test_smoothed_means_and_variances(dense, wide):
    model = BUSY.replace(wide_start=wide, regimes=()) if wide else BUSY
    dense = Dense(model, PARAMS, PERIODS) if wide else dense
    found, values = jd.smooth(model, PARAMS, DATA, include_presample=True, variances=True), read_values()
    mean, cov = dense.given(dense.shocks[:PERIODS], *dense.evidence(values))
    assert_allclose(found.shocks, mean, **EXACT)
    assert_allclose(found.shocks_variance.ravel(), np.diag(cov), **EXACT)
    assert np.all(found.shocks[:5, 2] == 0) and np.all(found.standardised_shocks[:5, 2] == 0)
    assert_allclose(
        found.standardised_shocks[:, 0] * np.repeat([1.2, 1.2 if wide else 2.0], [8, 6]), mean[:, 0], **EXACT
    )
    mean, cov = dense.given(dense.series[:PERIODS], *dense.evidence(values))
    assert_allclose(all_series(found)[:, 3:], mean[:, 3:], **EXACT)
    assert_allclose(all_series(found, "_variance")[:, 3:], np.diag(cov).reshape(mean.shape)[:, 3:], **EXACT)
    assert_allclose(found.observables, np.where(np.isnan(values), mean[:, :3], values), **EXACT)
    assert_allclose(found.observables - found.measurement_errors, mean[:, :3], **EXACT)


def test_simulation_smoother_has_the_smoothers_mean_and_variance(dense):
    found = jd.smooth(BUSY, PARAMS, DATA, draws=DRAWS, keep_draws=True, key=1)
    target = np.concatenate([dense.shocks, dense.series[:, 4:]], axis=1)[2:PERIODS]
    draws = np.concatenate([found.shocks_draws, found.variables_draws], axis=2)
    assert_draws_match(draws, *dense.given(target, *dense.evidence(read_values())))
    assert_allclose(found.shocks, found.shocks_draws.mean(axis=0), **EXACT)
    expected = np.quantile(found.shocks_draws, found.labels["quantile"], axis=0)
    assert_allclose(found.shocks_quantiles, expected, **EXACT)


def test_free_forecast(dense):
    mean, cov = dense.given(dense.series[PERIODS:], *dense.evidence(read_values()))
    found = jd.forecast(BUSY, PARAMS, DATA, HORIZON)
    assert_allclose(all_series(found), mean, **EXACT)
    assert list(found.labels["date"].astype(str)) == ["2003Q3", "2003Q4", "2004Q1"]
    drawn = jd.forecast(BUSY, PARAMS, DATA, HORIZON, draws=DRAWS, keep_draws=True)
    kinds = drawn.observables_draws, drawn.pseudo_observables_draws, drawn.variables_draws
    assert_draws_match(np.concatenate(kinds, axis=2), mean, cov)


@pytest.mark.parametrize("exact", [False, True])
def test_conditional_forecast(dense, exact):
    conditions = {"growth": [0.5, None], "gap": {"2003Q4": -1.0}}
    found = jd.forecast(BUSY, PARAMS, DATA, HORIZON, conditions=conditions, exact=exact)
    maps, values = dense.evidence(read_values())
    growth = (dense.series if exact else dense.observed)[PERIODS, 0]
    evidence = np.vstack([maps, growth, dense.series[PERIODS + 1, 3]]), np.r_[values, 0.5, -1.0]
    mean = dense.given(dense.series, *evidence)[0]
    assert_allclose(all_series(found), mean[PERIODS:], **EXACT)
    assert_allclose(found.variables_history, mean[2:PERIODS, 4:], **EXACT)
    assert (abs(found.observables[0, 0] - 0.5) < 1e-9) == exact


def test_floor_holds_on_every_path_and_moves_only_the_policy_shock():
    options = {"draws": 64, "keep_draws": True, "key": 3}
    free = jd.forecast(BUSY, PARAMS, DATA, HORIZON, **options)
    held = jd.forecast(BUSY, PARAMS, DATA, HORIZON, floor=0.5, **options)
    rate, binds = held.observables_draws[:, :, 1], held.floor_binds_draws == 1
    assert 0.1 < binds.mean() < 0.9
    assert_allclose(rate[binds], 0.5, **EXACT)
    assert np.all(rate[~binds] > 0.5)
    moved = np.abs(held.shocks_draws - free.shocks_draws) > 1e-12
    assert np.array_equal(moved[:, :, 1], binds) and not moved[:, :, [0, 2]].any()


def test_decomposition(dense):
    found = jd.shock_decomposition(BUSY, PARAMS, DATA, HORIZON)
    assert list(found.labels["component"]) == ["news", "v", "deterministic trend", "trend"]
    parts, evidence = all_series(found), dense.evidence(read_values())
    assert_allclose(parts.sum(axis=2), dense.given(dense.series[2:], *evidence)[0], **EXACT)
    assert_allclose(parts[..., -1], dense.series[2:, :, 0], **EXACT)
    for column, members in enumerate([[0, 2], [1]]):
        only = dense.series[2:] * dense.shocks[2:, members].sum(axis=(0, 1))
        assert_allclose(parts[..., column], dense.given(only, *evidence)[0], **EXACT)


def test_decomposition_over_a_posterior_is_the_mean_of_each_draws():
    rows = [PARAMS, {**PARAMS, "sd": 0.5}, {**PARAMS, "sd": 2.0}]
    found = jd.shock_decomposition(BUSY, posterior_of(BUSY, rows), DATA, HORIZON)
    each = [all_series(jd.shock_decomposition(BUSY, row, DATA, HORIZON)) for row in rows]
    assert_allclose(all_series(found), np.mean(each, axis=0), **EXACT)


def test_switching_shocks_off_takes_away_their_contribution(dense):
    found = jd.counterfactual(BUSY, PARAMS, DATA, shocks_off="news", start="2001Q1")
    only = dense.series[2:PERIODS] * dense.shocks[4:, [0, 2]].sum(axis=(0, 1))
    assert_allclose(
        all_series(found, "_difference"), -dense.given(only, *dense.evidence(read_values()))[0], **EXACT
    )
    assert_allclose(found.observables_actual[1:3], DATA.values[3:5], **EXACT)


@pytest.mark.parametrize(("horizon", "average"), [(1, False), (4, False), (3, True)])
def test_predictive_densities(dense, horizon, average):
    found = jd.predictive_densities(BUSY, PARAMS, DATA, horizon, series=["rate", "growth"], average=average)
    values, expected = read_values(), {}
    for t in range(max(2, horizon - 1), PERIODS):
        window = slice(t - (horizon - 1) * average, t + 1)
        outcome = values[window, :2].mean(axis=0)
        seen, expected[DATA.dates[t]] = ~np.isnan(outcome), np.nan
        if seen.any():
            target = dense.observed[window, :2].mean(axis=0)[seen]
            mean, cov = dense.given(target, *dense.evidence(values[: t - horizon + 1]))
            expected[DATA.dates[t]] = stats.multivariate_normal(mean, cov).logpdf(outcome[seen])
    pd.testing.assert_series_equal(
        found.to_pandas(), pd.Series(expected), check_names=False, atol=1e-9, rtol=0
    )


def test_posterior_mixes_densities_in_a_form_that_pools_take():
    rows = [PARAMS, {**PARAMS, "sd": 0.4}, {**PARAMS, "phi": 0.1}]
    each = [jd.predictive_densities(BUSY, row, DATA, start="2001Q3") for row in rows]
    mixed = jd.predictive_densities(BUSY, posterior_of(BUSY, rows), DATA, start="2001Q3")
    assert_allclose(np.exp(mixed.log_density), np.mean([np.exp(one.log_density) for one in each], axis=0))
    table = jd.pools.collect({"first": each[0], "mixed": mixed})
    assert table.index[0] == pd.Period("2001Q3") and table.attrs["horizon"] == 1
    assert_allclose(table["mixed"], mixed.log_density)


def test_simulated_paths_have_the_models_distribution(dense):
    found = jd.simulate(0, BUSY, PARAMS, PERIODS, start="2000Q1", draws=DRAWS, keep_draws=True)
    maps = dense.observed[:PERIODS].reshape(-1, len(dense.cov))
    assert_draws_match(found.observables_draws, maps[:, 0], maps @ dense.cov @ maps.T)


def test_one_failed_draw_in_a_thousand_is_left_out_and_counted():
    rows = [PARAMS, {**PARAMS, "sd": 0.5}] * 500 + [{**PARAMS, "rho": 3.0}]
    posterior = posterior_of(BUSY, rows)
    found = jd.forecast(BUSY, posterior, DATA, HORIZON, draws=1001, shock_uncertainty=False)
    each = [jd.forecast(BUSY, row, DATA, HORIZON).observables for row in rows[:2]]
    assert (found.attrs["draws"], found.attrs["failed_draws"]) == (1000, 1)
    assert_allclose(found.observables, np.mean(each, axis=0), **EXACT)
    assert_allclose(found.observables_quantiles[2], np.median(each, axis=0), **EXACT)
    with pytest.raises(jd.ModelError, match=r"1 of 999 draws failed.*stable.*mode"):
        jd.forecast(BUSY, posterior, DATA, HORIZON, draws=999, shock_uncertainty=False)


def test_draws_do_not_depend_on_the_chunk_size(monkeypatch):
    posterior = posterior_of(BUSY, [PARAMS, {**PARAMS, "sd": 0.5}, {**PARAMS, "phi": 0.2}])
    together = jd.forecast(BUSY, posterior, DATA, HORIZON)
    monkeypatch.setattr("jaxdsge.analysis.draws._CHUNK_CELLS", 1)
    singly = jd.forecast(BUSY, posterior, DATA, HORIZON)
    assert_allclose(singly.observables, together.observables, **EXACT)
    assert_allclose(singly.variables_quantiles, together.variables_quantiles, **EXACT)


def test_derivatives_of_a_drawn_conditional_floored_forecast():
    def value(vector):
        params, conditions = {**PARAMS, "rho": vector[0], "sd": vector[1]}, {"gap": [vector[2]]}
        found = jd.forecast(BUSY, params, DATA, HORIZON, conditions=conditions, floor=1.0, key=2)
        return found.observables.sum() + found.variables_history.sum()

    point, compiled = np.array([0.7, 1.1, 0.2]), jax.jit(jax.value_and_grad(value))
    differences = [(compiled(point + h)[0] - compiled(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(compiled(point)[1], differences, rtol=1e-6)
