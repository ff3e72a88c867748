"""Results against DSGE.jl's and Dynare's."""

import dataclasses
import json
import math

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.data import population_growth

CLOSE = {"rtol": 0, "atol": 1e-8}


def _dsge_jl_pseudo_observables(p, x, e):
    return {
        "y_t": x.y,
        "pi_t": 100 * (p.pi_star - 1) + x.pi,
        "z_t": x.z,
        "NominalFFR": p.R_bar + x.R,
        "RealFFR": p.R_bar - 400 * (p.pi_star - 1) + x.R - 4 * x.pi,
    }


@pytest.fixture(scope="module")
def model():
    """An-Schorfheide with DSGE.jl's units, which the shipped model corrects."""
    shipped = jd.models.an_schorfheide()
    growth = {"reverse": jd.Reporting("growth")}
    series = [dataclasses.replace(s, **growth) if s.name == "obs_cpi" else s for s in shipped.series]
    return shipped.replace(pseudo_measurement=_dsge_jl_pseudo_observables, series=series)


@pytest.fixture(scope="module")
def data(reference, model):
    return jd.load_data(reference / "an_schorfheide/data_2015q3.csv", model)


def read(path, group="/"):
    with h5py.File(path) as stored:
        return {name: value[()] for name, value in stored[group].items() if isinstance(value, h5py.Dataset)}


def stored_params(model, values):
    return {p.name: value for p, value in zip(model.parameters, values, strict=True) if not p.fixed}


def test_filter_and_smoother(reference, model, data):
    expected = read(reference / "an_schorfheide/kalman.h5")
    params = stored_params(model, expected["parameters"])
    filtered = jd.kalman_filter(jd.state_space(model, params), data)
    fields = {"loglik": "log_densities", "s_pred": "predicted_means", "P_pred": "predicted_covs"}
    for name, field in {**fields, "s_filt": "filtered_means", "P_filt": "filtered_covs"}.items():
        assert_allclose(getattr(filtered, field), expected[name], **CLOSE)
    found = jd.smooth(model, params, data)
    assert_allclose(found.variables, expected["smoothed_states"], **CLOSE)
    assert_allclose(found.shocks, expected["smoothed_shocks"], **CLOSE)
    assert_allclose(found.pseudo_observables, expected["smoothed_pseudo"], **CLOSE)
    assert_allclose(jd.predictive_densities(model, params, data).log_density, expected["loglik"][2:], **CLOSE)
    assert_allclose(jd.moments(model, params, series=model.variables).covariance, expected["P_0"], **CLOSE)


def test_responses(reference, model):
    path = reference / "an_schorfheide/irf.h5"
    params = stored_params(model, read(path)["parameters"])
    cases = {
        "minus_sd": jd.impulse_responses(model, params, 2, size=-1),
        "plus_one": jd.impulse_responses(model, params, 10, shocks=["z_sh", "g_sh"], standardised=False),
    }
    for group, found in cases.items():
        for name, field in {
            "obs": "observables",
            "pseudo": "pseudo_observables",
            "states": "variables",
        }.items():
            assert_allclose(getattr(found, field), np.moveaxis(read(path, group)[name], 0, -1), **CLOSE)


@pytest.mark.parametrize("case", ["none", "semi", "full"])
def test_forecasts_and_decompositions(reference, model, data, case):
    expected, params = read(reference / "an_schorfheide/forecast.h5", case), model.default_params()
    conditions = dict(zip(model.observables, expected.get("condition", ()), strict=False))
    free, bounded = (
        jd.forecast(model, params, data, 2, conditions=conditions, exact=False, floor=floor, history=223)
        for floor in (False, True)
    )
    parts = jd.shock_decomposition(
        model, params, data, 2, conditions=conditions, groups=False, exact=False, floor=False
    )
    assert_allclose(free.pseudo_observables_history, expected["history_pseudo"], **CLOSE)
    assert list(bounded.floor_binds) == [0, case == "full"]
    for name, field in {"obs": "observables", "pseudo": "pseudo_observables"}.items():
        assert_allclose(getattr(free, field), expected[f"forecast_{name}"], **CLOSE)
        assert_allclose(getattr(bounded, field), expected[f"bounded_forecast_{name}"], **CLOSE)
        found = np.moveaxis(getattr(parts, field), -1, 0)
        assert_allclose(found[:3], expected[f"shockdec_{name}"], **CLOSE)
        assert_allclose(found[3], expected[f"dettrend_{name}"], **CLOSE)
        assert_allclose(found[4], np.tile(expected[f"trend_{name}"], (225, 1)), **CLOSE)


def test_reported_units(reference, model, data):
    expected, params = read(reference / "an_schorfheide/reported.h5"), model.default_params()
    population = population_growth(reference / "an_schorfheide/population.csv")
    for units, suffix in {"four-quarter": "_4q", "reported": ""}.items():
        found = jd.forecast(model, params, data, 2, units=units, population=population, history=223)
        assert_allclose(found.observables, expected[f"forecast{suffix}"], **CLOSE)
        # DSGE.jl leaves the presample out of four-quarter sums, and so starts later.
        start = 3 if suffix else 0
        assert_allclose(found.observables_history[start:], expected[f"history{suffix}"][start:], **CLOSE)
    history = jd.smooth(model, params, data, units="reported", population=population)
    assert_allclose(history.observables, expected["history"], **CLOSE)
    assert_allclose(history.pseudo_observables, expected["history_pseudo"], **CLOSE)
    parts = jd.shock_decomposition(
        model, params, data, 2, groups=False, units="reported", population=population
    )
    stacked = np.concatenate([expected["shockdec"], expected["dettrend"][None], expected["trend"][None]])
    assert_allclose(parts.observables, np.moveaxis(stacked, 0, -1), **CLOSE)


def test_smets_wouters(reference):
    def load(name):
        return json.loads((reference / f"smets_wouters/{name}.json").read_text())

    def table(result):
        both = pd.concat(
            [result.to_pandas(kind) for kind in ("observables", "pseudo_observables", "variables")], axis=1
        )
        return both.loc[:, ~both.columns.duplicated()].sort_index(axis=1)

    model, params = jd.models.smets_wouters(), load("posterior_points")["authors_mode"]["parameters"]
    responses = table(jd.impulse_responses(model, params, 20))
    for shock, paths in load("impulse_responses").items():
        for name, path in paths.items():
            assert_allclose(responses[name, shock], path, **CLOSE)
    expected, moments = load("moments"), jd.moments(model, params)
    for field in ("mean", "variance"):
        assert_allclose(
            moments.to_pandas(field)[list(expected[field])], list(expected[field].values()), **CLOSE
        )
    shares = 100 * table(jd.variance_decomposition(model, params)).loc[math.inf]
    for name, by_shock in expected["variance_decomposition_percent"].items():
        assert_allclose(shares[name][list(by_shock)], list(by_shock.values()), **CLOSE)
    data = jd.load_data(reference / "smets_wouters/us_data.csv", model, start="1965Q1")
    shocks, expected = (
        jd.smooth(model, params, data, include_presample=True).to_pandas("shocks"),
        load("smoothed_shocks"),
    )
    assert list(shocks.index.astype(str)) == expected.pop("quarter")
    assert_allclose(shocks[list(expected)], pd.DataFrame(expected), **CLOSE)


@pytest.fixture(scope="module")
def m1002():
    """One model that can switch whatever any case does, so that it compiles once."""
    plain = jd.models.m1002().free("gamma_gdi", "delta_gdi").replace(presample=0)
    switching = {name: plain.parameter(name).value for name in ("rho", "psi1", "psi2", "psi3", "zeta_p")}
    smaller = {name: 0.95 * plain.parameter(name).value for name in plain.shock_sds.values()}
    smaller = {name: {"value": value, "fixed": False} for name, value in smaller.items()}
    return plain.with_regime("1990Q1", switching).with_regime("2010Q1", smaller)


def test_m1002_smoother_with_three_shock_covariances(reference, m1002):
    data = jd.load_data(reference / "m1002/data_160812.csv", m1002)
    found, expected = jd.smooth(m1002, m1002.default_params(), data), read(reference / "m1002/smoother.h5")
    assert_allclose(found.shocks[2:], expected["smoothed_shocks"], **CLOSE)
    assert_allclose(found.variables[2:], expected["smoothed_states"], **CLOSE)
    assert_allclose(found.pseudo_observables[2:], expected["smoothed_pseudo"], **CLOSE)


@pytest.mark.parametrize("case", ["policy", "calvo"])
def test_m1002_filter_with_regimes(reference, case):
    path = reference / "m1002/regime_likelihood.h5"
    stored = read(path, f"{case}/computed")
    phase = np.repeat([0, 1, 2], [104, 75, 44])  # from 1964Q1, 1990Q1 and 2008Q4
    T, R, Q, Z, D = (stored[name][[0, 1, 1]] for name in "TRQZD")
    Q[:2, 18:, 18:] = 0
    found = jd.kalman_filter(jd.StateSpace(T, R, Q, Z, D), regime_data(reference), phase=phase)
    assert_allclose(found.log_densities, read(path, case)["loglik"], **CLOSE)


def regime_data(reference):
    table = jd.load_data(reference / "m1002/data_2019q3.csv", jd.models.m1002(), start="1964Q1").to_pandas()
    table.iloc[:, [9, 10, 11, *range(13, 19)]] = np.nan
    return jd.Data(table.to_numpy(), table.columns, "1964Q1")


@pytest.mark.parametrize("case", ["policy", "calvo"])
def test_m1002_whole_model_with_regimes(reference, m1002, case):
    path = reference / "m1002/regime_likelihood.h5"
    names = [parameter.name for parameter in jd.models.m1002().parameters]
    values, after = (dict(zip(names, row, strict=True)) for row in read(path, case)["parameters"])
    values |= {new: after[name] for regime in m1002.regimes for name, new in regime.parameters}
    params = {name: values[name] for name in m1002.default_params()}
    found = jd.predictive_densities(m1002, params, regime_data(reference))
    assert_allclose(found.log_density, read(path, f"{case}/computed")["loglik_steady_state_updated"], **CLOSE)
