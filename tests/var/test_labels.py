"""A DSGE-VAR reads labels, gives back the data's means, and compares only runs that have converged."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from tests.var.test_estimation import DATA, MODEL, VAR


def test_a_covariance_is_read_by_its_labels():
    beta = pd.DataFrame(0.5 * np.eye(2), ["a(-1)", "b(-1)"], ["a", "b"])
    sigma = pd.DataFrame(np.diag([9.0, 4.0]), ["b", "a"], ["b", "a"])
    assert_allclose(jd.var.impulse_responses(beta, sigma, 1, intercept=False)[0], np.diag([2, 3]))
    start, shocks = pd.Series({"b(-1)": 2.0, "a(-1)": 0.0}), pd.DataFrame({"b": [1.0], "a": [0.0]})
    assert_allclose(jd.var.path(beta, sigma, start, shocks, intercept=False), [[0, 4]])


def test_forecasts_have_the_means_back():
    demeaned = jd.Data(DATA.values, DATA.observables, DATA.start, means=[7.0])
    plain, found = (
        jd.var.posterior(0, VAR, {"rho": 0.5}, d, draws=5).forecast(0, 2) for d in (DATA, demeaned)
    )
    assert_allclose(found.paths - plain.paths, 7)


def test_unconverged_runs_choose_no_weight():
    with pytest.warns(jd.JaxdsgeWarning):
        profile = jd.var.compare_weights(0, VAR, DATA, [0.1, 1], method="mh", draws=100, warmup=100)
    assert profile.to_pandas().probability.isna().all()
    with pytest.raises(jd.JaxdsgeError, match=r"not converged at 0\.1, 1"):
        _ = profile.best


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: VAR.replace(series={"=gdp"}), "whose order matters"),
        (lambda: VAR.replace(measurement_error="no"), "True or False"),
        (lambda: VAR.replace(date="2000Q1"), "same at every date"),
        (lambda: jd.var.posterior(0, VAR, {"rho": 0.5}, DATA, max_attempts=5), "stationary=True"),
        (lambda: jd.var.compare_weights(0, VAR, DATA, [1], start={"rho": 0.2}, method="smc"), "out start"),
        (
            lambda: jd.find_mode(
                VAR.replace(model=MODEL.replace(observable_starts={"=gdp": "2005Q1"})), DATA
            ),
            "only from 2005Q1",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jd.JaxdsgeError, match=words):
        call()
