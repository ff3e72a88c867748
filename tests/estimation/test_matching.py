"""GMM, SMM and matched responses, against closed forms and the parameters that made the data."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxdsge as jd
from jaxdsge.estimation.matching import long_run

MEAN = jd.Parameter("mu", 0.0, jd.priors.Normal(0, 2))
RHO, SD = jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2)), jd.Parameter("sd", 1.0, jd.priors.Gamma(1, 0.5))
AR = jd.Model(
    variables="x",
    shocks={"e": "sd"},
    parameters=[RHO, SD],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.x},
)
WITH_MEAN = AR.replace(parameters=[MEAN, RHO, SD], measurement=lambda p, x, e: {"y": p.mu + x.x})
RESPONSE = pd.DataFrame({("y", "e"): 0.6 ** np.arange(8)}, pd.RangeIndex(1, 9, name="horizon"))


def ar(periods, rho, sd, seed):
    shocks = sd * np.random.default_rng(seed).normal(size=(periods, 1))
    shocks[0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def autocorrelation(y):
    gaps = y - y.mean()
    return np.mean(gaps[1:] * gaps[:-1]) / gaps.var()


def test_the_error_of_a_persistent_mean():
    rows = np.arange(200)
    exact = np.sqrt(np.sum(0.9 ** abs(rows[:, None] - rows)) / 0.19) / 200
    found = jd.match_moments(WITH_MEAN.fix(rho=0.9, sd=1.0), ar(200, 0.9, 1.0, 0), ["y"])
    assert found.summary().standard_error["mu"] == pytest.approx(exact, rel=0.08)


def test_intervals_cover_at_a_persistence_of_nine_tenths():
    tables = [jd.match_moments(WITH_MEAN, ar(200, 0.9, 1.0, seed)).summary() for seed in range(100)]
    coverage = np.mean([abs(t.estimate - [0, 0.9, 1]) < 1.96 * t.standard_error for t in tables], axis=0)
    assert (coverage >= 0.88).all() and (coverage < 1).all()


def test_errors_grow_with_persistence_that_the_model_lacks():
    found = jd.match_moments(WITH_MEAN.fix(rho=0.0, sd=1.0), ar(2000, 0.9, 1.0, 0), ["y"])
    assert found.summary().standard_error["mu"] == pytest.approx(10 / np.sqrt(2000), rel=0.2)


def test_the_larger_of_two_covariances():
    turn = np.array([[1e6, 2e6, 0], [1, -1, 0], [1e-6, 0, 1e-6]])
    first, second, larger = (turn * np.array(x) @ turn.T for x in ([1, 5, 0], [2, 3, 0], [2, 5, 0]))
    assert_allclose(long_run.at_least_both(first, second), larger, rtol=1e-9)


def test_default_moments_do_not_depend_on_the_centre():
    y = ar(200, 0.7, 0.002, 2)
    net, gross = (jd.match_moments(WITH_MEAN, mean + y).summary() for mean in (0.005, 1.005))
    assert gross.estimate["rho"] == pytest.approx(autocorrelation(y), rel=1e-7)
    assert_allclose(gross - net, [[1, 0], [0, 0], [0, 0]], atol=1e-7)
    # Nor when the model has no mean to fit.
    for mean in (0, 100):
        assert jd.match_moments(AR, mean + y).params["rho"] == pytest.approx(autocorrelation(y), rel=1e-3)


def test_the_growth_of_a_level_has_moments_and_the_level_has_none():
    model = AR.replace(
        variables="x level",
        equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e, "level": x.level - x.level(-1) - x.x},
        measurement=lambda p, x, e: {"y": x.level - x.level(-1), "z": x.level},
    )
    y = ar(200, 0.7, 1.0, 0)
    data = np.hstack([y, y.cumsum(axis=0)])
    found = jd.match_moments(model, data, ["y^2", "y*y(-1)"])
    assert found.params["rho"] == pytest.approx(np.mean(y[1:] * y[:-1]) / np.mean(y**2))
    for method in ("gmm", "smm"):
        with pytest.raises(jd.ModelError, match="no moments to match: z"):
            jd.match_moments(model, data, method=method)


def test_a_quarterly_series_has_moments_at_its_own_lag():
    model = AR.replace(
        frequency="monthly",
        measurement=lambda p, x, e: {"y": x.x, "q": x.x},
        measurement_errors={"y": 0.5},
        series=[jd.Observable("q", frequency="quarterly", aggregation="average")],
    )
    x, quarterly = ar(600, 0.7, 1.0, 0), np.full(600, np.nan)
    quarterly[2::3] = x.reshape(-1, 3).mean(axis=1)
    data = jd.Data(np.c_[x + ar(600, 0, 0.5, 1), quarterly], ["y", "q"], "1970-01")
    found = jd.match_moments(model, data)
    assert found.fit.data["cov(q, q(-3))"] == pytest.approx(
        autocorrelation(quarterly[2::3]) * quarterly[2::3].var()
    )
    assert (abs(found.summary().estimate - [0.7, 1]) < 3 * found.summary().standard_error).all()
    with pytest.raises(jd.DataError, match=r"q\*q\(-1\) is empty"):
        jd.match_moments(model, data, ["y", "y^2", "q*q(-1)"])


def test_a_linear_model_is_matched_without_compiling(compilations):
    for method in ("gmm", "smm"):
        jd.match_moments(AR, ar(50, 0.7, 1.0, 0), method=method, lags=2)
    jd.match_responses(AR, RESPONSE, RESPONSE)
    assert not compilations


def test_responses_without_a_solution_have_no_value():
    free = AR.replace(parameters=[jd.Parameter("rho", 0.0, bounds=(-9, 9), fixed=False)], shocks={"e": 1.0})
    with pytest.raises(jd.ModelError, match="no value for the targets at the start"):
        jd.match_responses(free, RESPONSE, RESPONSE, start={"rho": 2.0})


def test_any_name_will_do():
    model, y = AR.replace(measurement=lambda p, x, e: {"GDP growth (%)": x.x}), ar(200, 0.7, 1.0, 0)
    usual = jd.match_moments(model, y)
    assert usual.params["rho"] == pytest.approx(autocorrelation(y))
    assert jd.match_moments(model, y, list(usual.fit.index)).params == usual.params


def test_smm_simulates_the_periods_of_the_data():
    trending = AR.replace(observation_trends={"y": "g"}, parameters=[RHO, SD, MEAN.replace(name="g")])
    y = ar(200, 0.7, 1.0, 1) + 0.02 * np.arange(101, 301)[:, None]
    found = jd.match_moments(trending, jd.Data(y, ["y"], first_row=101), method="smm").summary()
    assert (abs(found.estimate - [0.7, 1, 0.02]) < 3 * found.standard_error).all()
    assert found.standard_error["g"] < 0.002
    scaled = AR.fix(rho=0.0).with_scale(("1960Q1", "1984Q4"), 3.0)
    y = ar(200, 0.0, 1.0, 2) * np.repeat([3, 1], 100)[:, None]
    found = jd.match_moments(scaled, jd.Data(y, ["y"], "1960Q1"), ["y^2"], method="smm", multiple=200)
    assert found.params["sd"] == pytest.approx(np.sqrt(np.mean(y**2) / 5), rel=0.02)
    with pytest.raises(jd.ModelError, match=r'GMM cannot be combined with dated scales.*Use method="smm"'):
        jd.match_moments(scaled, jd.Data(y, ["y"], "1960Q1"))


def test_a_series_counts_from_its_start():
    y = ar(200, 0.7, 1.0, 0)
    y[:40] = 50
    found = jd.match_moments(AR.replace(observable_starts={"y": "1970Q1"}), jd.Data(y, ["y"], "1960Q1"))
    assert found.params["rho"] == pytest.approx(autocorrelation(y[40:]))


def test_prefilter_drops_a_files_means(tmp_path):
    for name in ("centred_moments.mod", "one_series.csv"):
        shutil.copy(Path(__file__).with_name(name), tmp_path)
    model = jd.load_mod(tmp_path / "centred_moments.mod")
    found = jd.match_moments(model, jd.data.default_data(model))
    assert_allclose(list(found.params.values()), [0.7222, 0.9517], atol=1e-4)  # Dynare 5.3


def test_smm_takes_a_files_order_and_no_values_of_its_simulation(tmp_path):
    (tmp_path / "m.mod").write_text(
        "var x y; varexo e; parameters rho; rho = 0.5; model; x = rho*x(-1) + e; y = x^2; end;"
        "steady_state_model; x = 0; y = 0; end; shocks; var e; stderr 3; end; histval; x(0) = 50; end;"
        "stoch_simul(order=2); varobs y; estimated_params; stderr e, 0.5, 0.01, 9; end;"
    )
    model, y = jd.load_mod(tmp_path / "m.mod"), ar(200, 0.5, 1.0, 0) ** 2
    for options, error in (({}, 1e-7), ({"method": "smm", "multiple": 100, "burn_in": 0}, 0.02)):
        (found,) = jd.match_moments(model, y, ["y"], **options).params.values()
        assert found == pytest.approx(np.sqrt(0.75 * y.mean()), rel=error)


def test_no_numbers_are_given_where_they_do_not_hold():
    y = ar(200, -0.5, 1.0, 0)
    found = jd.match_moments(AR, y)
    assert np.isnan(found.summary().standard_error).tolist() == [True, False]
    assert np.isnan(found.p_value) and "At a bound" in repr(found)
    with pytest.raises(jd.ModelError, match="do not identify rho, sd"):
        jd.match_moments(AR, y, ["y", "var(y)"])


def test_a_weighting_matrix_is_read_by_its_labels():
    y, moments = ar(200, 0.7, 1.0, 0), ["var(y)", "cov(y, y(-1))", "cov(y, y(-2))"]
    weights = pd.DataFrame(np.diag([1.0, 2, 30]), moments, moments)
    found = [
        jd.match_moments(AR, y, moments, weighting=w, lags=4).params["rho"]
        for w in (weights.to_numpy(), weights.iloc[::-1, ::-1], weights.to_numpy()[::-1, ::-1])
    ]
    assert found[0] == found[1] != pytest.approx(found[2])


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.loc[2:],
        lambda table: table.reset_index(drop=True),
        lambda table: {("y", "e"): table["y", "e"].iloc[::-2].to_dict()},
    ],
)
def test_responses_are_read_by_their_labels(form):
    found = jd.match_responses(AR, form(RESPONSE), form(RESPONSE * 0 + 0.05))
    assert_allclose(list(found.params.values()), [0.6, 1.0], rtol=1e-7)


def test_a_covariance_of_responses_is_read_by_its_labels():
    cells, sds = pd.MultiIndex.from_product([["y"], ["e"], range(1, 9)]), np.linspace(0.05, 0.4, 8)
    backwards = pd.DataFrame(np.diag(sds**2), cells, cells).iloc[::-1, ::-1]
    horizons = np.arange(8.0)
    slopes = np.column_stack([horizons * 0.6 ** (horizons - 1), 0.6**horizons]) / sds[:, None]
    found = jd.match_responses(AR, RESPONSE, covariance=backwards)
    assert_allclose(found.covariance, np.linalg.inv(slopes.T @ slopes), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jd.match_responses(AR, RESPONSE.loc[2:], RESPONSE.reset_index(drop=True)), "from 0"),
        (lambda: jd.match_responses(AR, RESPONSE.rename({3: 0}), RESPONSE), "period 0"),
        (lambda: jd.match_responses(AR, RESPONSE, RESPONSE.loc[2:]), "period 1 has no positive"),
        (lambda: jd.match_responses(AR, RESPONSE, -RESPONSE), "no positive"),
        (lambda: jd.match_responses(AR, RESPONSE, covariance=np.triu(np.ones((8, 8)))), "not symmetric"),
        (lambda: jd.match_responses(AR, RESPONSE, RESPONSE, start={"rho": 2.0}), "outside its bounds"),
        (lambda: jd.match_moments(AR, ar(50, 0.5, 1.0, 0), []), "moments is a list"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jd.JaxdsgeError, match=words):
        call()
