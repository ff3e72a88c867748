import functools
import json

import numpy as np
import pandas as pd
import pytest

import jaxdsge as jd

FILES = {
    "an_schorfheide": ("data_2016q4.csv", 0, "1959Q3"),
    "smets_wouters": ("us_data.csv", 70, "1965Q1"),
    "m990": ("data_151127.csv", 0, "1959Q3"),
}


@functools.cache
def estimated(reference, name):
    model = jd.models.m990("ss2") if name == "m990" else getattr(jd.models, name)()
    file, skip, start = FILES[name]
    values = pd.read_csv(reference / name / file)[list(model.observables)].to_numpy()[skip:]
    data = jd.Data(values, model.observables, start)
    return model, data, jd.find_mode(model, data)


def test_an_schorfheide_mode(reference):
    *_, mode = estimated(reference, "an_schorfheide")
    assert mode.log_posterior >= -1133.863 and mode.converged and mode.at_bound == ("rA",)


@pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "nuts", "draws": 800},
        {"method": "mh", "chains": 8, "draws": 400, "thin": 15, "warmup": 1500},
        {"method": "smc", "chains": 2, "draws": 500, "tempering": 0.7},
    ],
    ids=lambda settings: settings.get("method", "default"),
)
@pytest.mark.slow
def test_an_schorfheide_posterior(reference, settings):
    model, data, mode = estimated(reference, "an_schorfheide")
    known = json.loads((reference / "an_schorfheide/computed.json").read_text())["importance_sampling"]
    posterior = jd.sample(0, model, data, mode=mode, **settings)
    for name, row in posterior.summary().iterrows():
        expected, draws = known["parameters"][name], posterior.draws[name]
        assert min(row.ess_bulk, row.ess_tail) > 100
        error = np.hypot(expected["sd"] / np.sqrt(row.ess_bulk), expected["standard_error_of_mean"])
        assert row["mean"] == pytest.approx(expected["mean"], abs=4 * error)
        error = np.sqrt(0.05 * 0.95 * (1 / row.ess_tail + 1 / known["effective_draws"]))
        shares = [np.mean(draws < expected["q05"]), np.mean(draws > expected["q95"])]
        assert shares == pytest.approx([0.05, 0.05], abs=4 * error)
    assert posterior.log_marginal_likelihood == pytest.approx(-1160.86, abs=0.3)
    if posterior.method == "smc":
        assert posterior.info["smc"] == pytest.approx(-1160.86, abs=1.5)


def test_smets_wouters_mode_and_laplace(reference):
    *_, mode = estimated(reference, "smets_wouters")
    assert mode.log_posterior >= -842.444 and mode.converged
    assert mode.log_marginal_likelihood == pytest.approx(-923.745, abs=0.05)


@pytest.mark.slow
def test_m990_mode_and_the_parameters_that_its_data_ignore(reference):
    model, data, mode = estimated(reference, "m990")
    assert mode.log_posterior >= -947.24 and mode.converged
    assert len(mode.unmoved) == 14
    assert jd.check_identification(model, mode, data).ignored == mode.unmoved
