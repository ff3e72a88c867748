"""Matrices and likelihoods against DSGE.jl's and Dynare's."""

import json

import h5py
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.estimation.density import target_of
from jaxdsge.model.transforms import Transform

SYSTEMS = {
    "m990/system_ss2.h5": lambda: jd.models.m990("ss2"),
    "m990/system_ss2_ant6.h5": lambda: jd.models.m990("ss2", 6),
    "m990/system_ss3_ant6.h5": lambda: jd.models.m990("ss3", 6),
    "m1002/system.h5": jd.models.m1002,
    "an_schorfheide/system.h5": jd.models.an_schorfheide,
}
# DSGE.jl has these in the wrong units.
CORRECTED = {"m990": {"Z_t"}, "m1002": set(), "an_schorfheide": {"pi_t", "NominalFFR", "RealFFR"}}


def read_csv(path, model, start="1959Q3", skip=0):
    return jd.Data(pd.read_csv(path)[list(model.observables)].to_numpy()[skip:], model.observables, start)


@pytest.mark.parametrize("file", SYSTEMS)
def test_matrices(reference, file):
    model = SYSTEMS[file]()
    params, series = model.default_params(), model.observables + model.pseudo_observables
    with h5py.File(reference / file) as stored:
        expected = {name: value[()] for name, value in stored.items() if name != "names"}
    system, m = jd.state_space(model, params, series=series), len(model.observables)
    found = {"T": system.transition, "R": system.impact, "CC": system.constant, "Q": system.shock_cov}
    found |= {"Z": system.design[:m], "D": system.intercept[:m], "H": system.error_cov[:m, :m]}
    if "G0" in expected:
        form, n = jd.canonical_form(model, params), len(expected["G0"])
        found |= {"G0": form.g0[:n, :n], "G1": form.g1[:n, :n], "C": form.c[:n]}
        found |= {"Psi": form.psi[:n], "Pi": form.pi[:n]}
    if "Z_pseudo" in expected:
        same = np.array([name not in CORRECTED[model.name] for name in model.pseudo_observables])
        for name, value in (("Z_pseudo", system.design), ("D_pseudo", system.intercept)):
            found[name], expected[name] = value[m:][same], expected[name][same]
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("method", ["device", "lapack"])
def test_gensys_on_stored_matrices(reference, method):
    with h5py.File(reference / "m990/system_ss2.h5") as stored:
        solution = jd.gensys(*(stored[name][()] for name in ("G0", "G1", "C", "Psi", "Pi")), method=method)
        assert solution.status == jd.Status.OK
        assert_allclose(solution.transition, stored["T0"], rtol=0, atol=1e-9)
        assert_allclose(solution.impact, stored["R0"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("subspec", ["ss2", "ss3"])
def test_m990_steady_state(reference, subspec):
    model = jd.models.m990(subspec)
    found = jd.steady_state(model, model.default_params())
    for name, value in json.loads((reference / "m990/computed.json").read_text())["steady_state"][
        subspec
    ].items():
        assert found[name] == pytest.approx(value, abs=1e-9), name


def test_m990_published_posterior(reference):
    model = jd.models.m990("ss2")
    with h5py.File(reference / "m990/posterior.h5") as stored:
        data = jd.Data(stored["data"][()], model.observables, "1959Q3")
    params = model.default_params()
    posterior = jd.log_posterior(model, params, data)
    assert posterior == pytest.approx(-1028.2446623919, abs=1e-7)
    assert posterior - jd.log_prior(model, params) == pytest.approx(-988.4662987794, abs=1e-7)


def test_m990_transforms(reference):
    model = jd.models.m990("ss2")
    with h5py.File(reference / "m990/transformed_point.h5") as stored:
        real, expected = stored["real_line"][()], stored["computed/params"][()]
    parameters = model.parameters if len(real) == len(model.parameters) else model.free_parameters
    expected = dict(zip((p.name for p in model.parameters), expected, strict=True))
    for parameter, point in zip(parameters, real, strict=True):
        if not parameter.fixed:
            transform: Transform = parameter.transform
            assert transform.to_value(point) == pytest.approx(expected[parameter.name], abs=1e-12)
            assert transform.to_real(expected[parameter.name]) == pytest.approx(point, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    "case",
    [
        ("ss5", 0, "data_151127.h5", None),
        ("ss6", 6, "data_160812.csv", "2008Q4"),
        ("ss2", 6, "data_160812.csv", "2009Q1"),
    ],
)
def test_m990_variants(reference, case):
    cases = json.loads((reference / "m990/computed.json").read_text())["cases"]
    expected = next(c for c in cases if (c["variant"], c["n_ant"], c["data"], c.get("zlb_start")) == case)
    model = jd.models.m990(*case[:2], zlb_start=case[3] or "2008Q4")
    data = read_csv((reference / "m990" / case[2]).with_suffix(".csv"), model)
    assert jd.log_posterior(model, model.default_params(), data) == pytest.approx(
        expected["logpost"], abs=1e-7
    )


@pytest.mark.slow
def test_m1002_likelihood(reference):
    model = jd.models.m1002()
    data = read_csv(reference / "m1002/data_2019q3.csv", model)
    density, rng = target_of(model, data).compiled, np.random.default_rng(0)
    cases = json.loads((reference / "m1002/computed.json").read_text())["cases"]
    # At the start values GDP all but determines GDI, and a parameter's last bit moves any filter's result
    # by about 1e-8. The mean over such neighbours leaves the error that is not rounding.
    for case, count in zip(cases, (1200, 1), strict=True):
        expected, vector = case["log_likelihood"]["data_2019q3.csv"], model.to_vector(case["parameters"])
        neighbours = vector + np.spacing(vector) * rng.integers(-1, 2, (count, len(vector)))
        values = [density.value(neighbour, "likelihood") for neighbour in np.asarray(neighbours)]
        assert np.mean(values) == pytest.approx(expected, abs=1e-8)
        assert jd.log_likelihood(model, case["parameters"], data) == pytest.approx(expected, rel=2e-11)
        assert jd.log_prior(model, case["parameters"]) == pytest.approx(case["log_prior"], abs=1e-9)


def test_smets_wouters_against_dynare(reference):
    model = jd.models.smets_wouters()
    data = read_csv(reference / "smets_wouters/us_data.csv", model, "1965Q1", skip=70)
    points = json.loads((reference / "smets_wouters/posterior_points.json").read_text())
    wide = model.replace(wide_start=10)
    for point in (points[name] for name in ("authors_mode", "start", "dynare_mode")):
        params = point["parameters"]
        assert jd.log_likelihood(model, params, data) == pytest.approx(point["log_likelihood"], abs=1e-8)
        assert jd.log_prior(model, params) == pytest.approx(point["log_prior"], abs=1e-9)
        assert jd.log_likelihood(wide, params, data) == pytest.approx(
            point["log_likelihood_lik_init_2"], abs=1e-8
        )


def test_rounding_in_an_observed_state_never_becomes_a_pivot(reference):
    """Smets-Wouters observes some states exactly, so their variances are rounding error of any size."""
    model = jd.models.smets_wouters()
    data = read_csv(reference / "smets_wouters/us_data.csv", model, "1965Q1", skip=70)
    point = json.loads((reference / "smets_wouters/posterior_points.json").read_text())["authors_mode"]
    vector, density = np.asarray(model.to_vector(point["parameters"])), target_of(model, data).compiled
    neighbours = vector + np.spacing(vector) * np.random.default_rng(0).integers(-4, 5, (500, len(vector)))
    values = [density.value(neighbour, "likelihood") for neighbour in neighbours]
    assert_allclose(values, point["log_likelihood"], atol=1e-8, rtol=0)


def test_an_schorfheide_particles(reference):
    model = jd.models.an_schorfheide()
    data = read_csv(reference / "an_schorfheide/data_2016q4.csv", model)
    assert jd.log_posterior(model, model.default_params(), data) == pytest.approx(
        -6094.489158456296, abs=1e-8
    )
    with h5py.File(reference / "an_schorfheide/smc_particles.h5") as stored:
        params = model.from_vector(stored["parameters"][()])
        found = jax.vmap(jd.log_posterior, (None, 0, None))(model, params, data)
        assert_allclose(found, stored["log_likelihood"][()] + stored["log_prior"][()], rtol=0, atol=1e-7)


@pytest.mark.parametrize(("start", "tolerance"), [("stationary", 1e-9), ("wide", 1e-7)])
def test_m990_filter(reference, start, tolerance):
    with h5py.File(reference / "m990/kalman.h5") as stored:
        T, V, Z, D, H, y = (stored[name][()] for name in ("T", "V", "Z", "D", "H", "data"))
        expected = {name: value[()] for name, value in stored[start].items()}
    system = jd.StateSpace(T, np.eye(len(T)), V, Z, D, H)
    found = jd.kalman_filter(system, y, initial_cov=expected["P0"] if start == "wide" else None)
    assert found.log_likelihood == pytest.approx(expected["loglik"], abs=tolerance)
    assert_allclose(found.filtered_means, expected["s_filt"], rtol=0, atol=tolerance)
    assert_allclose(found.forecast_errors, expected["error"], rtol=0, atol=tolerance)
    size = np.abs(expected["P0"]).max()
    assert_allclose(found.predicted_covs / size, expected["P_pred"] / size, rtol=0, atol=1e-9)
