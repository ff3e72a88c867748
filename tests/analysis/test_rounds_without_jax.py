import subprocess
import sys
from pathlib import Path

SCRIPT = """
import sys
import numpy as np
import jaxdsge as jd
from jaxdsge.arrays import batching
from tests.analysis.scenario_models import DATA, MODEL, PARAMS

del batching.one_by_one  # draws must be computed together
old = jd.Data(DATA.values[:-2], DATA.observables, DATA.start)
draws = {name: value * np.array([[1.0, 0.9, 0.95]]) for name, value in PARAMS.items()}
rule = jd.Policy(equations=lambda p, x, e: {"rule": x.r - 2 * x.pi - e.policy}, periods=3, credibility=0.9)
aim = {"conditions": {"output": [None, jd.Between(0.0, 0.1)]}, "using": ["demand", "cost"]}
for params in (PARAMS, jd.Posterior(MODEL, draws, np.zeros((1, 3)))):
    given = MODEL, params, DATA
    jd.forecast_revision(*given, old_data=old, old_params=PARAMS, floor=2.0)
    jd.predictive_densities(*given, 3, average=True)
    jd.track_record(*given, 2, start="2014Q2", hindsight=True)
    jd.counterfactual(*given, 2, shocks_off="cost", changes={"phi": 2.5}, floor=0.0, key=1)
    jd.forecast_errors(*given), jd.volatility(*given, 2)
    jd.forecast(*given, 4, **aim, announced="cost", floor=2.0, key=1)
    jd.forecast(*given, 4, **aim, announced=True, policy=rule, draws=3)
jd.track_record(MODEL, "mode", DATA, 2, start="2014Q2")
assert "jax" not in sys.modules
"""


def test_a_forecast_round_needs_no_jax():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, cwd=Path(__file__).parents[2])
