"""With concrete inputs on a CPU, results and commands never import JAX, so they can compile nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MODELS = Path(__file__).parents[1] / "benchmarks" / "models"
# The traceback of a failure shows who asked for the package.
REFUSING = """
import sys

class Refusal:
    def find_spec(self, name, path, target=None):
        assert name not in {packages}, f"{{name}} is imported"

sys.meta_path.insert(0, Refusal())
import jaxdsge as jd
from jaxdsge.cli import main
"""
SLOW = ("jax", "jaxlib", "optax", "blackjax", "matplotlib.pyplot", "scipy.stats")

pytestmark = pytest.mark.skipif(os.environ.get("JAXDSGE_ENGINE") == "jax", reason="then all is JAX's")


def run(code, folder, packages=SLOW):
    command = [sys.executable, "-c", REFUSING.format(packages=packages) + code]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[-5000:]
    return ended.stdout


def test_a_dynare_file_needs_no_package_for_files_or_figures_either(tmp_path):
    code = f"""
assert main(["check", {str(MODELS / "growth.mod")!r}]) == 0
model = jd.load_mod({str(MODELS / "growth.mod")!r})
params = model.default_params()
for order in (1, 2, 3):
    jd.solve(model, params, order=order)
    print(jd.impulse_responses(model, params, order=order).to_pandas())
    jd.moments(model, params, order=order)
    jd.simulate(0, model, params, 20, order=order)
"""
    assert "Steady state" in run(code, tmp_path, (*SLOW, "matplotlib", "xarray", "h5py"))


def test_responses_and_moments_need_neither_pandas_nor_the_packages_of_scipy(tmp_path):
    code = f"""
model = jd.load_mod({str(MODELS / "growth.mod")!r})
jd.impulse_responses(model, model.default_params())
jd.moments(model, model.default_params())
"""
    run(code, tmp_path, (*SLOW, "pandas", "scipy.linalg", "scipy.sparse", "scipy.special"))


def test_results_in_python(tmp_path):
    code = """
model = jd.models.an_schorfheide()
params, data = model.default_params(), jd.data.default_data(model)
old = jd.Data(data.values[:-1], data.observables, data.start)
jd.log_posterior(model, params, data)
jd.variance_decomposition(model, params)
jd.smooth(model, params, data)
jd.forecast(model, params, data, conditions={"obs_nominalrate": [2.0]}, using="rm_sh")
jd.forecast(model, params, data, floor=True, foreseen=True, draws=4)
jd.forecast_revision(model, params, data, old_data=old)
jd.track_record(model, params, data, 2, start="2008Q4")
jd.check_identification(model, params)
draws = jd.var.posterior(0, jd.var.DSGEVAR(model, 1), params, data, draws=3, stationary=True)
draws.impulse_responses(2, "max_share"), draws.forecast(0)
jd.pools.dynamic(abs(data.values[:5, :2]), points=21).sample_weights(0, 3)
jd.match_moments(model.fix(*list(params)[1:]), data, lags=2)
model = jd.models.m990()
jd.impulse_responses(model, model.default_params())
"""
    run(code, tmp_path)


def test_commands_on_a_saved_run(tmp_path):
    code = """
short = "--method mh --starts 1 --chains 1 --warmup 100 --draws 100 --no-figures"
assert main(f"estimate an_schorfheide {short}".split()) == 3
for command in ("irf --shocks rm_sh", "forecast --format none", "decompose --format none", "report"):
    name, *options = command.split()
    assert main([name, "save", "--draws", "8", *options]) == 0
"""
    assert "report" in run(code, tmp_path)
