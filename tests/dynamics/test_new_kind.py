"""The kind of dynamics that the page on architecture adds gets every result, and gets them right."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.dynamics import kinds

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
RHO, SD = 0.6, 0.5
MODEL = jd.Model(
    "saturating",
    variables="y",
    shocks={"e": SD},
    parameters=[jd.Parameter("rho", RHO, jd.priors.Beta(0.5, 0.2))],
    equations=lambda p, x, e: {"output": x.y - (p.rho * x.y(-1) + e.e)},
    measurement=lambda p, x, e: {"gdp": x.y},
    options={"shocks": "saturating"},
)
PARAMS, DATA = {"rho": RHO}, np.array([[0.0], [0.5], [-0.4], [0.3], [0.7]])
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
VARIANCE = np.average(np.tanh(SD * NODES) ** 2, weights=WEIGHTS)


@pytest.fixture(autouse=True, scope="module")
def saturating():
    names = {"__name__": "builtins"}
    exec(re.search(r"```python no-run\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1], names)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kinds, "KINDS", [names["Saturating"], *kinds.KINDS])
        yield


def test_responses_and_moments():
    def responses(rho):
        return jd.impulse_responses(MODEL, {"rho": rho}, 3, size=4).observables.ravel()

    assert_allclose([responses(RHO), jax.jit(responses)(RHO)], [np.tanh(4 * SD) * RHO ** np.arange(3)] * 2)
    assert_allclose(jd.moments(MODEL, PARAMS, series="gdp").variance, VARIANCE / (1 - RHO**2), rtol=0.02)


def test_history_and_its_parts():
    shocks = jd.smooth(MODEL, PARAMS, DATA).shocks
    assert_allclose(shocks[1:], np.arctanh(DATA[1:] - RHO * DATA[:-1]))
    parts = jd.shock_decomposition(MODEL, PARAMS, DATA)
    assert parts.labels["component"][-1] == "interaction"
    assert_allclose(parts.observables.sum(axis=2), DATA, atol=1e-12)


@pytest.mark.parametrize("how", [{}, {"using": "e"}, {"using": "e", "draws": 3}])
def test_conditions(how):
    found = jd.forecast(MODEL, PARAMS, DATA, 2, conditions={"gdp": [1.2]}, **how)
    assert_allclose(found.observables[0], 1.2)
    assert_allclose(found.shocks[0], np.arctanh(1.2 - RHO * DATA[-1]))


def test_revision():
    change = jd.forecast_revision(MODEL, PARAMS, DATA, 1, old_data=DATA[:-1], history=0)
    assert_allclose(change.observables[:, 0, 1], (DATA[-1] - RHO * DATA[-2]) * [1, RHO])


def test_predictive_densities():
    scores = jd.predictive_densities(MODEL, PARAMS, DATA, paths=32768)
    shocks = np.arctanh(DATA[1:, 0] - RHO * DATA[:-1, 0])
    exact = -((shocks / SD) ** 2) / 2 - np.log(SD * np.sqrt(2 * np.pi) * (1 - np.tanh(shocks) ** 2))
    assert_allclose(scores.log_density[1:], exact, atol=0.05)


def test_what_it_lacks_is_refused_by_name():
    with pytest.raises(jd.ModelError, match="no filter, and so no likelihood"):
        jd.log_likelihood(MODEL, PARAMS, DATA)
    with pytest.raises(jd.ModelError, match="cannot foresee"):
        jd.forecast(MODEL, PARAMS, DATA, 2, shocks={"e": [0, 1]}, announced=True)
