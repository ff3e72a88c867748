"""Forecast errors, and the warning of those that a model finds absurd."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from benchmarks import problems
from jaxdsge.cli import main
from tests.dynamics.dense import MODEL, PARAMS, covariance, sample
from tests.printed import assert_printed, entry

CASE = Path(__file__).parents[1] / "files" / "scales" / "outliers.mod"


def outlier_warnings(model, data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jd.find_mode(model, data, starts=1)
    return [str(each.message) for each in caught if "Outliers" in str(each.message)]


def test_standardised_errors_are_the_whitened_data():
    data = sample(20)
    root = np.linalg.cholesky(covariance(np.ones(20)))
    found = jd.forecast_errors(MODEL, PARAMS, data)
    assert_allclose(found.standardised_errors, np.linalg.solve(root, data.values - 0.3), atol=1e-12)
    assert_allclose(found.sd[:, 0], np.diag(root))
    (axes,) = jd.plot.forecast_errors(found).axes
    assert_allclose(
        [line[1, 1] for line in axes.collections[0].get_segments()], found.standardised_errors[:, 0]
    )


def test_the_warning_names_the_dates_and_a_remedy_that_ends_it():
    model = jd.load_mod(CASE)
    data = jd.data.default_data(model)
    (said,) = outlier_warnings(model, data)
    assert "2020Q2 (y -" in said and "2020Q3 (y +" in said and "--pandemic" in said and "--student-t" in said
    assert not outlier_warnings(model.with_pandemic(), data)


def test_the_commands(tmp_path, capsys):
    assert main(["estimate", str(CASE), "--pandemic", "--mode-only", "--out", str(tmp_path)]) == 0
    assert "scale_2020Q2" in capsys.readouterr().out
    assert main(["volatility", str(tmp_path)]) == 0
    sd = jd.load_result(next(tmp_path.rglob("volatility*.h5")))
    _, dates = assert_printed(
        capsys.readouterr().out, "Standard", lambda name, date: entry(sd, "sd", date, name)
    )
    assert str(sd.sd[:, 0].to_series().idxmax()) in dates
    assert main(["errors", str(tmp_path)]) == 0
    errors = jd.load_result(next(tmp_path.rglob("forecast_errors*.h5"))).standardised_errors.to_series()
    largest = {f"{name} in {date}": errors[date, name] for date, name in errors.abs().nlargest(10).index}
    assert_printed(capsys.readouterr().out, "The 10 largest", lambda row, _: largest[row])
    assert all(list(tmp_path.rglob(f"{name}*.pdf")) for name in ("volatility", "forecast_errors"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["An-Schorfheide", "Smets-Wouters", "Model 990"])
def test_no_warning_on_samples_before_2020(reference, name):
    assert not outlier_warnings(*problems.SHIPPED[name]())


@pytest.mark.slow
def test_smets_wouters_through_2023_is_warned_of_2020(reference):
    model = jd.models.smets_wouters()
    (said,) = outlier_warnings(model, jd.load_data(reference / "us_to_2023/us_data.csv", model, "1965Q1"))
    assert "2020Q2" in said
