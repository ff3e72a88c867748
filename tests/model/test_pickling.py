"""Models and data go through pickle, and so to other processes."""

import concurrent.futures
import copy
import multiprocessing
import pickle

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import pytest

import jaxdsge as jd
from jaxdsge.model import model as model_module


def equations(p, x, e):
    return {"y": x.y - (p.rho * x.y(-1) + e.e)}


def measurement(p, x, e):
    return {"y": x.y}


def entries(p, m):
    m.g0["y", "y"], m.g1["y", "y"], m.psi["y", "e"] = 1, p.rho, 1


AR = jd.Model(
    variables="y",
    shocks={"e": 2.0},
    parameters=[jd.Parameter("rho", 0.5, jd.priors.Weibull(0.5, 0.2))],
    equations=equations,
    measurement=measurement,
)
DATA = jd.Data([[1.0], [0.1], [np.nan], [-0.7]], ["y"], "2000Q1", means=[3.0], first_row=5)


@pytest.fixture
def elsewhere(monkeypatch):
    """Unpickle as a process that has never seen the model would."""

    def load(pickled):
        monkeypatch.setattr(model_module, "_PICKLED", {})
        return pickle.loads(pickled)

    return load


@pytest.mark.parametrize(
    ("name", "options"),
    [("an_schorfheide", ()), ("smets_wouters", ()), ("m990", ()), ("m990", ("ss6", 2)), ("m1002", ())],
)
def test_shipped_models_are_whole_after_pickling(elsewhere, name, options):
    model = getattr(jd.models, name)(*options)
    loaded = elsewhere(pickle.dumps(model))
    assert loaded is not model and loaded.parameters == model.parameters
    assert loaded.replace()._outline == loaded._outline == model._outline  # `replace` runs its functions
    columns = list({name for series in model.series for name in series.inputs})
    levels = np.random.default_rng(0).uniform(2, 3, (4, len(columns)))
    raw = pd.DataFrame(levels, pd.period_range("2016Q2", periods=4, freq="Q"), columns)
    for name in model.observables:
        pd.testing.assert_series_equal(*(each.observable(name).forward(raw) for each in (loaded, model)))
    with pytest.raises(TypeError):
        loaded.shock_sds["new"] = 1


def test_a_process_keeps_one_copy_and_so_compiles_once(elsewhere):
    pickled = pickle.dumps(AR)
    assert pickle.loads(pickled) is copy.deepcopy(AR) is AR
    assert elsewhere(pickled) is pickle.loads(pickled) is not AR
    assert pickle.loads(pickle.dumps(AR.fix(rho=0.1))).parameter("rho").value == 0.1


def test_lambdas_need_cloudpickle(elsewhere):
    model = AR.replace(measurement=lambda p, x, e: {"twice": 2 * x.y})
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        pickle.dumps(model)
    assert elsewhere(cloudpickle.dumps(model)).replace().observables == ("twice",)


def test_a_spawned_process_computes_the_likelihood_and_returns_the_objects():
    model = AR.replace(equations=jd.Canonical(entries)).with_regime("2000Q3", rho=0.8)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        value = pool.submit(jd.log_likelihood, model, model.default_params(), DATA).result()
        same_model, data = pool.submit(copy.deepcopy, (model, DATA)).result()
    errors, variances = np.array([[1, 0.1 - 0.5, -0.7 - 0.8**2 * 0.1], [4 / 0.75, 4, 4 * (1 + 0.8**2)]])
    assert value == pytest.approx(
        -np.sum(np.log(2 * np.pi * variances) + errors**2 / variances) / 2, rel=1e-12
    )
    assert same_model is model and data.to_pandas().equals(DATA.to_pandas())
    assert (data.means, data.first_row, data.observed.sum()) == (3, 5, 3)


def estimated(model, data):
    return jd.sample(0, model, data, mode=jd.find_mode(model, data), method="mh", warmup=100, draws=50)


def reused(posterior, data):
    model, mode = posterior.model, posterior.mode
    return jd.log_posterior(model, mode.params, data), jd.impulse_responses(model, mode)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
def test_estimates_of_a_model_file_go_to_and_from_workers(tmp_path):
    (tmp_path / "ar.mod").write_text(
        "var y; varexo e; parameters rho; model; log(y) = rho*log(y(-1)) + e; end; "
        "steady_state_model; y = 1; end; shocks; var e; stderr 2; end; varobs y; "
        "estimated_params; rho, beta_pdf, 0.5, 0.2; end;"
    )
    model = jd.load_mod(tmp_path / "ar.mod")
    (tmp_path / "ar.mod").unlink()
    (posterior,) = joblib.Parallel(2)([joblib.delayed(estimated)(model, DATA)])
    assert posterior.model is model and posterior.to_array().shape == (4, 50, 1)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        value, responses = pool.submit(reused, posterior, DATA).result()
    assert value == pytest.approx(posterior.mode.log_posterior, rel=1e-12)
    rho = posterior.mode.params["rho"]
    np.testing.assert_allclose(np.ravel(responses.variables)[:3], 2 * rho ** np.arange(3))
