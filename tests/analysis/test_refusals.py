"""Bad input gets an error that names it."""

import math

import numpy as np
import pandas as pd
import pytest

import jaxdsge as jd
from tests.analysis.worked_examples import BUSY, DATA, PARAMS, posterior_of
from tests.small_models import autoregression

GAPPED = pd.Series(0.01, pd.period_range("2001Q1", periods=4, freq="Q"))
CASES = [
    ("impulse_responses", {"shocks": "lat"}, "shock 'lat'. Did you mean 'late'"),
    ("impulse_responses", {"series": ["rate", "gdp"]}, "series 'gdp'"),
    ("impulse_responses", {"series": []}, "at least one series"),
    ("impulse_responses", {"horizon": 0}, "horizon must be .* not 0"),
    ("impulse_responses", {"horizon": 10**9}, "horizon must be"),
    ("impulse_responses", {"size": math.nan}, "size"),
    ("moments", {"lags": -1}, "lags"),
    ("variance_decomposition", {"horizon": [4, 0.5]}, "horizon .* not 0.5"),
    ("variance_decomposition", {"groups": {"x": "u", "y": ["u", "v"]}}, "'u' is in more than one"),
    ("smooth", {"units": "annual"}, "units 'annual'"),
    ("smooth", {"variances": True, "draws": 10}, "one parameter vector"),
    ("smooth", {"key": "seed"}, "key"),
    ("smooth", {"population": 250e6}, "not a level"),
    ("smooth", {"population": GAPPED}, "no growth rate for 2000Q3"),
    ("smooth", {"population": 0.003}, "no effect in model units"),
    ("forecast", {"horizon": 0}, "horizon"),
    ("forecast", {"draws": 10, "quantiles": [5, 95]}, "quantiles"),
    ("forecast", {"draws": 10**6, "horizon": 400}, "over the limit"),
    ("forecast", {"conditions": {"gdp": [1]}}, "series 'gdp'"),
    ("forecast", {"conditions": {"rate": [1] * 13}}, "rate covers 13 periods"),
    ("forecast", {"conditions": {"rate": {"2001Q1": 1}}}, "rate is 2001Q1, which is not from 2003Q3"),
    ("forecast", {"conditions": {"rate": [math.inf]}}, "rate must be finite"),
    ("forecast", {"conditions": {"rate": [1, -1]}, "floor": 0.0}, "rate = -1 in 2003Q4 cannot be met"),
    ("forecast", {"conditions": {"a": [1, 1], "copy": [None, 5]}}, "a, copy in 2003Q4 cannot be met"),
    ("forecast", {"floor": jd.PolicyRate("survey", "v", 99.0)}, "floor on survey cannot be met in 2003Q3"),
    ("forecast", {"floor": "zero"}, "floor"),
    ("shock_decomposition", {"groups": {"trend": "u"}}, "called 'trend'"),
    ("shock_decomposition", {"groups": {"x": "w"}}, "shock 'w'"),
    ("counterfactual", {}, "needs shocks"),
    ("counterfactual", {"shocks_off": ["oil"]}, "shock 'oil'"),
    ("counterfactual", {"changes": {"rh": 1}}, "parameter 'rh'"),
    ("counterfactual", {"shocks_off": "u", "start": "1990Q1"}, "start is 1990Q1"),
    ("counterfactual", {"changes": {"rho": 3.0}}, "new rho .* No stable solution"),
    ("predictive_densities", {"horizon": 15}, "horizon"),
    ("predictive_densities", {"series": "gap"}, "observable 'gap'"),
]


@pytest.mark.parametrize(("function", "options", "message"), CASES)
def test_refusal(function, options, message):
    data = [] if function in ("impulse_responses", "moments", "variance_decomposition") else [DATA]
    with pytest.raises(jd.JaxdsgeError, match=message):
        getattr(jd, function)(BUSY, PARAMS, *data, **options)


def test_posterior_of_another_model():
    other = autoregression()
    with pytest.raises(jd.ModelError, match="same free parameters: drift"):
        jd.moments(BUSY, posterior_of(other, [other.default_params()]))


def test_floor_does_not_displace_conditions():
    found = jd.forecast(BUSY, PARAMS, DATA, 3, conditions={"gap": [0.0]}, floor=50.0)
    assert np.allclose(found.observables[:, 1], 50) and np.allclose(found.pseudo_observables[0], 0)
