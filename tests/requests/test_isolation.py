"""What a file asks for chooses the defaults of entry points, and never reaches a likelihood."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxdsge as jd

PACKAGE = Path(jd.__file__).parent
CORE = ("model", "solvers", "filters", "system", "dynamics", "inference", "samplers", "engine")
CARRIERS = {"model/model.py", "model/estimable.py", "model/attachment.py"}  # which hand it on unopened
FILE = """
var y; varexo e; varexo_det g; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e + g; end;
shocks; var e; stderr 1; var g; periods 1; values 2; end;
histval; y(0) = 3; end;
stoch_simul(order=2);
varobs y; observation_trends; y (0.2); end;
estimated_params; rho, 0.8, 0.6, 0.9, beta_pdf, 0.7, 0.1; end;
estimation(prefilter=1);
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (path := tmp_path_factory.mktemp("mod") / "m.mod").write_text(FILE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        return jd.load_mod(path)


def test_the_core_never_names_the_attachment():
    """`lint-imports` keeps it from the package `requests`; this closes the way through an attribute."""
    naming = {
        path.relative_to(PACKAGE).as_posix()
        for package in CORE
        for path in (PACKAGE / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if "file_options" in (getattr(node, "attr", None), getattr(node, "value", None))
    }
    assert naming == CARRIERS


@pytest.mark.parametrize("is_attached", [True, False])
def test_the_likelihood_follows_from_the_declarations_alone(model, is_attached):
    data = np.array([0.4, -1.0, 0.1, 0.5])
    cycle = data - 0.2 * (np.arange(4) - 1.5)  # prefilter takes the mean out of the trend too
    errors, variances = cycle - 0.8 * np.r_[0, cycle[:-1]], np.array([1 / (1 - 0.8**2), 1, 1, 1])
    expected = -0.5 * np.sum(errors**2 / variances + np.log(2 * np.pi * variances))
    model = model if is_attached else model.replace(file_options=None)
    assert jd.log_likelihood(model, {"rho": 0.8}, data[:, None]) == pytest.approx(expected)


def test_a_calibration_belongs_to_the_model_and_to_what_is_built_on_it(model):
    bare = model.replace(file_options=None, observation_trends=None)
    var = jd.var.DSGEVAR(bare, lags=1, weight=1.0)
    for each in (model, bare, var):
        assert (each.parameter("rho").value, each.default_params()) == (0.8, {"rho": 0.5})
        assert each.fix("rho").parameter("rho").value == 0.5
        assert each.with_parameters(rho=0.8).default_params() == {"rho": 0.8}


def test_explain_resolves_the_file_s_shocks_before_the_dynamics_see_them(model):
    with pytest.raises(jd.ModelError, match=r"no shocks\(surprise\) block"):
        jd.explain(model, {"rho": 0.8}, shocks="file")
