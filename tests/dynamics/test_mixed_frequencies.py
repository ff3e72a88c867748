"""Series of a lower frequency than the model's, against one dense normal."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxdsge as jd
from jaxdsge.cli import main
from tests.printed import assert_printed, entry
from tests.small_models import model_of

WEIGHTS = {
    ("monthly", "sum"): [1, 1, 1],
    ("monthly", "average"): [1 / 3] * 3,
    ("monthly", "growth"): np.array([1, 2, 3, 2, 1]) / 3,
    ("monthly", "last"): [1],
    ("quarterly", "sum"): [1, 1, 1, 1],
    ("quarterly", "growth"): np.array([1, 2, 3, 4, 3, 2, 1]) / 4,
}
PARAMS = {"rho": 0.7}


def model_with(frequency="monthly", aggregation="growth"):
    lower = {"monthly": "quarterly", "quarterly": "annual"}[frequency]
    return model_of(
        "x",
        lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
        PARAMS,
        measurement=lambda p, x, e: {"survey": x.x, "gdp": 0.2 + x.x},
        measurement_errors={"survey": 0.5, "gdp": 0.1},
        frequency=frequency,
        series=[jd.Observable("gdp", frequency=lower, aggregation=aggregation)],
    )


def dense(periods, weights, rho=0.7):
    """The mean and covariance of both series in every period, the survey's first."""
    time = np.arange(periods + len(weights) - 1)
    states = rho ** np.abs(time[:, None] - time) / (1 - rho**2)
    rows = np.eye(len(time))[len(weights) - 1 :]
    design = np.vstack([rows, sum(w * np.roll(rows, -lag, axis=1) for lag, w in enumerate(weights))])
    errors = np.diag(np.repeat([0.25, 0.01], periods))
    return np.repeat([0, 0.2 * sum(weights)], periods), design @ states @ design.T + errors


def values_of(periods, span):
    values = np.random.default_rng(0).normal(size=(periods, 2))
    values[(np.arange(periods) + 1) % span > 0, 1] = np.nan
    return values


def dense_log_density(values, weights, rho=0.7):
    (mean, cov), cells = dense(len(values), weights, rho), values.T.ravel()
    seen = np.isfinite(cells)
    return stats.multivariate_normal.logpdf(cells[seen], mean[seen], cov[seen][:, seen])


@pytest.mark.parametrize(("frequency", "aggregation"), WEIGHTS)
def test_likelihood(frequency, aggregation):
    model, values = model_with(frequency, aggregation), values_of(97, 3 if frequency == "monthly" else 4)
    data = jd.Data(values, model.observables, "2000-01" if frequency == "monthly" else "2000Q1")
    expected = dense_log_density(values, WEIGHTS[frequency, aggregation])
    assert jd.log_likelihood(model, PARAMS, data) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("aggregation", ["growth", "sum"])
def test_no_aggregate_spans_a_change_of_its_measurement(aggregation):
    plain = model_with(aggregation=aggregation)
    model = plain.replace(
        parameters=[*plain.parameters, jd.Parameter("mean", 0.2)],
        measurement=lambda p, x, e: {"survey": x.x, "gdp": p.mean + x.x},
    )
    data, refusal = jd.Data(values_of(12, 3), model.observables, "2000-01"), "gdp in .* span a change of mean"
    with pytest.raises(jd.ModelError, match=refusal):
        jd.log_likelihood(model.with_regime("2000-06", mean=1.2), PARAMS, data)
    with pytest.raises(jd.ModelError, match=refusal):
        jd.counterfactual(model, PARAMS, data, changes={"mean": 1.2}, start="2000-06")
    with pytest.raises(jd.ModelError, match=refusal):
        jd.forecast(model, PARAMS, data, 9, policy=jd.Policy(parameters={"mean": 1.2}, periods=2))
    jd.counterfactual(model, PARAMS, data, changes={"rho": 0.2}, start="2000-06")
    if aggregation == "sum":  # the quarters lie wholly before or after
        rise = np.outer(np.arange(12) >= 6, [0, 3])
        expected = dense_log_density(data.values - rise, WEIGHTS["monthly", "sum"])
        assert jd.log_likelihood(model.with_regime("2000-07", mean=1.2), PARAMS, data) == pytest.approx(
            expected
        )


def test_a_variable_carries_an_earlier_regimes_mean_into_an_aggregate():
    def equations(p, x, e):
        return {"x": x.x - 0.7 * x.x(-1) - e.e, "growth": x.growth - p.mean - x.x}

    plain, values, weights = model_with(), values_of(12, 3), WEIGHTS["monthly", "growth"]
    model = plain.replace(
        variables="x growth",
        parameters=[jd.Parameter("mean", 0.2)],
        equations=equations,
        measurement=lambda p, x, e: {"survey": x.x, "gdp": x.growth},
    ).with_regime("2000-06", mean=1.2)
    rise = np.convolve(np.arange(12) >= 5, weights)[:12]
    expected = dense_log_density(values - np.outer(rise, [0, 1]), weights)
    data = jd.Data(values, model.observables, "2000-01")
    assert jd.log_likelihood(model, {}, data) == pytest.approx(expected, abs=1e-8)


def test_gradient_under_jit_and_vmap():
    model, values, rhos = model_with(), values_of(20, 3), np.array([0.3, 0.8])
    data, weights = jd.Data(values, model.observables, "2000-01"), WEIGHTS["monthly", "growth"]
    found = jax.jit(jax.vmap(jax.grad(lambda rho: jd.log_likelihood(model, {"rho": rho}, data))))(rhos)
    ends = [[dense_log_density(values, weights, rho + h) for h in (-1e-6, 1e-6)] for rho in rhos]
    assert_allclose(found, np.diff(ends)[:, 0] / 2e-6, rtol=1e-6)


@pytest.fixture
def ragged(tmp_path):
    """Months to July 2001, and quarters to the first of 2001, in two files."""
    values = values_of(19, 3)
    values[-2, 1] = np.nan
    months, quarters = (
        pd.period_range("2000-01", periods=19, freq="M"),
        pd.period_range("2000Q1", periods=5, freq="Q"),
    )
    pd.DataFrame({"date": months, "survey": values[:, 0]}).to_csv(tmp_path / "m.csv", index=False)
    pd.DataFrame({"date": quarters, "gdp": values[2:15:3, 1]}).to_csv(tmp_path / "q.csv", index=False)
    return values, [tmp_path / "m.csv", tmp_path / "q.csv"]


def test_files_of_two_frequencies_load(ragged, tmp_path):
    (values, files), model = ragged, model_with()
    assert_allclose(jd.load_data(files, model).values, values)
    assert_allclose(jd.load_data(files[::-1], model).values, values)
    # In one file, a quarter's value may stand in its first month, as FRED has it.
    table = pd.DataFrame({"survey": values[:, 0], "gdp": np.roll(values[:, 1], -2)})
    table.insert(0, "date", pd.date_range("2000-01-01", periods=19, freq="MS"))
    table.to_csv(tmp_path / "both.csv", index=False)
    assert_allclose(jd.load_data(tmp_path / "both.csv", model).values, values)


def test_a_nowcast_is_the_conditional_mean(ragged):
    (values, files), model = ragged, model_with()
    cells = np.pad(values, ((0, 5), (0, 0)), constant_values=np.nan).T.ravel()
    (mean, cov), seen, wanted = (
        dense(24, WEIGHTS["monthly", "growth"]),
        np.isfinite(cells),
        24 + np.array([17, 20, 23]),
    )
    expected = mean[wanted] + cov[wanted][:, seen] @ np.linalg.solve(cov[seen][:, seen], (cells - mean)[seen])
    table = jd.nowcast(model, PARAMS, jd.load_data(files, model), ahead=1).to_pandas()
    assert list(map(str, table.index)) == ["2001Q2", "2001Q3", "2001Q4"]
    assert_allclose(table["gdp"], expected, atol=1e-10)


def test_the_nowcast_command(ragged, tmp_path, capsys):
    (tmp_path / "mixed.py").write_text(f"from {__name__} import model_with\nmodel = model_with()\n")
    monthly, quarterly = map(str, ragged[1])
    words = [str(tmp_path / "mixed.py"), "--data", monthly, "--add-data", quarterly, "--out", str(tmp_path)]
    assert main(["nowcast", *words]) == 0
    saved = jd.load_result(next(tmp_path.rglob("nowcast*.h5")))
    text = capsys.readouterr().out
    _, dates = assert_printed(text, "Nowcast", lambda name, date: entry(saved, "observables", date, name))
    assert "2001Q3" in dates and list(tmp_path.rglob("nowcast*.pdf"))


def test_simulated_data_have_the_lower_frequency():
    data = jd.simulate(0, model_with(), PARAMS, 9, start="2000-02").to_data()
    assert np.flatnonzero(data.observed[:, 1]).tolist() == [1, 4, 7]


def test_refusals(ragged):
    model, months = model_with(), pd.period_range("2000-01", periods=6, freq="M")
    with pytest.raises(jd.DataError, match="3 values of gdp in 2000Q1"):
        jd.load_data(pd.DataFrame({"survey": 1.0, "gdp": 2.0}, months), model)
    with pytest.raises(jd.DataError, match="belongs in the last row"):
        jd.log_likelihood(model, PARAMS, jd.Data(values_of(6, 3), model.observables, "2000-02"))
    with pytest.raises(jd.DataError, match="survey a second time"):
        jd.load_data([*ragged[1], ragged[1][0]], model)
    with pytest.raises(jd.ModelError, match=r"aggregation of gdp.*avg"):
        model_with(aggregation="avg")
    with pytest.raises(jd.ModelError, match="no lower than the model's frequency"):
        model.replace(frequency="quarterly")
