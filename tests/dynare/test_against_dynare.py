"""The files of this folder against the numbers that Dynare gives for them."""

import functools
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxdsge as jd
from jaxdsge.data import default_data
from jaxdsge.dynare import read_mode_file

FILES = Path(__file__).parent / "files"
DYNARE = json.loads((FILES / "dynare.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")


@functools.cache
def model_of(name):
    return jd.load_mod(FILES / f"{name}.mod")


@pytest.mark.parametrize("name", ["growth", "sticky", "formulas"])
def test_steady_state_covariance_and_responses(name):
    model, expected = model_of(name), DYNARE[name]
    params, variables = model.default_params(), expected["variables"].split()
    assert model.shocks == tuple(expected["shocks"].split())
    levels, system = jd.steady_state(model, params), jd.state_space(model, params)
    np.testing.assert_allclose([levels[v] for v in variables], expected["levels"], rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(system.shock_cov, expected["covariance"], rtol=1e-10)
    state = np.asarray(system.impact)
    for response in expected["responses"]:
        np.testing.assert_allclose(state[: len(variables)], response, rtol=1e-9, atol=1e-11)
        state = np.asarray(system.transition) @ state


@pytest.mark.parametrize(("name", "point"), [("growth", "start"), ("growth", "mode"), ("sticky", "start")])
def test_prior_and_posterior(name, point):
    model, expected = model_of(name), DYNARE[name][point]
    if point == "start":
        assert model.default_params() == pytest.approx(expected["params"])
    assert jd.log_prior(model, expected["params"]) == pytest.approx(expected["log_prior"], abs=1e-8)
    value = jd.log_posterior(model, expected["params"], default_data(model))
    assert value == pytest.approx(expected["log_posterior"], abs=1e-7)


def test_mode_of_the_nonlinear_model():
    model, expected = model_of("growth"), DYNARE["growth"]["mode"]
    mode = jd.find_mode(model, default_data(model))
    assert mode.converged
    assert mode.log_posterior == pytest.approx(expected["log_posterior"], abs=1e-5)
    assert {k: float(v) for k, v in mode.params.items()} == pytest.approx(
        expected["params"], rel=1e-3, abs=1e-5
    )


def test_smets_wouters(reference):
    model = jd.load_mod(Path(__file__).parents[2] / "benchmarks" / "models" / "smets_wouters.mod")
    native = jd.models.smets_wouters()
    assert model.is_linear and model.observables == native.observables
    assert [(p.name, p.value, p.prior, p.bounds) for p in model.parameters] == [
        (p.name, p.value, p.prior, p.bounds) for p in native.parameters
    ]
    table = pd.read_csv(reference / "smets_wouters" / "us_data.csv")
    data = table[list(model.observables)].to_numpy()[model.file_options.data.first_row - 1 :]
    points = json.loads((reference / "smets_wouters" / "posterior_points.json").read_text())
    params = {name: points["authors_mode"]["parameters"][name] for name in model.default_params()}
    assert jd.log_likelihood(model, params, data) == pytest.approx(-820.4932221864, abs=1e-8)
    assert jd.log_prior(model, params) == pytest.approx(-23.994069947749814, abs=1e-9)


def test_mode_file_written_by_dynare():
    assert read_mode_file(FILES / "growth_mode.mat", model_of("growth")) == DYNARE["growth"]["mode"]["params"]


def test_mode_file_without_names_is_in_dynares_order(tmp_path):
    scipy.io.savemat(
        tmp_path / "old.mat", {"xparam1": scipy.io.loadmat(FILES / "growth_mode.mat")["xparam1"]}
    )
    assert read_mode_file(tmp_path / "old.mat", model_of("growth")) == DYNARE["growth"]["mode"]["params"]
    with pytest.raises(jd.ModelError, match="8 finite values for 6"):
        read_mode_file(tmp_path / "old.mat", model_of("sticky"))


def test_bad_mode_files(tmp_path):
    other = model_of("growth").fix("psi").free("delta")
    with pytest.warns(jd.JaxdsgeWarning, match=r"declared values: delta\. Only in it: psi"):
        assert read_mode_file(FILES / "growth_mode.mat", other)["delta"] == other.parameter("delta").value
    (tmp_path / "cut.mat").write_bytes((FILES / "growth_mode.mat").read_bytes()[:150])
    with pytest.raises(jd.ModelError, match="Cannot read xparam1"):
        read_mode_file(tmp_path / "cut.mat", model_of("growth"))
    with pytest.raises(jd.ModelError, match="no mode file"):
        read_mode_file(tmp_path / "none.mat", model_of("growth"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("branch", -50.7815064845),
        ("late_shocks", -67.2342313233),
        ("scripted", -43.17637199),
        pytest.param("deflated", -54.12317545, marks=pytest.mark.slow),
    ],
)
def test_log_posterior_at_the_start(name, expected):
    model = model_of(f"running/{name}")
    assert jd.log_posterior(model, model.default_params(), default_data(model)) == pytest.approx(
        expected, abs=2e-8
    )


@pytest.mark.slow
def test_a_drift_can_be_dropped_as_in_dynare():
    model = jd.load_mod(FILES / "running/drift_nocheck.mod", drift=False)
    found = jd.log_posterior(model, model.default_params(), default_data(model))
    assert found == pytest.approx(-295.40614595, abs=2e-8)


def test_drift_is_kept_with_a_word(load):
    """Dynare drops the drift under an unchecked steady_state_model, and stops in the other two cases."""
    text = (FILES / "running/drift_nocheck.mod").read_text()
    with_initval = load(text.replace("steady_state_model; tau=0; c=0; y=0;", "initval; tau=9; y=9;"))
    for model in (model_of("running/drift"), model_of("running/drift_nocheck"), with_initval):
        assert re.search(r"equation 1 .* is kept as a drift", model.file_options.notes[0])
        assert model.is_linear and model.diffuse_start


@pytest.mark.slow
def test_mode_of_a_random_walk_with_drift():
    model = model_of("running/drift")
    mode = jd.find_mode(model, default_data(model))
    expected = {"g": 0.551, "rho": 0.745, "stderr_et": 0.199, "stderr_ec": 0.798}
    assert {name: float(value) for name, value in mode.params.items()} == pytest.approx(expected, abs=1e-3)


def test_a_drift_stays_in_forecasts():
    model = model_of("running/drift")
    found = jd.forecast(model, model.default_params() | {"rho": 0.8}, jd.data.default_data(model), 40)
    assert found.observables[-1, 0] == pytest.approx(1012.95, abs=0.005)


def test_a_run_saved_with_a_wide_start_by_the_first_release_opens_with_its_model():
    saved, model = FILES.parents[1] / "files/runs/format_1/wide_drift.h5", model_of("running/drift")
    assert jd.load_posterior(saved, model.replace(wide_start=1e6)).draws["g"].shape == (4, 100)
    other = model.replace(wide_start=1e6, measurement_errors={"y": 0.5})
    with pytest.raises(jd.ModelError, match="equations differ"):
        jd.load_posterior(saved, other)
