"""Writes dynare.json. It needs Dynare: python -m tests.files.scenarios.make_dynare_numbers"""

import json
from pathlib import Path

from benchmarks.dynare_runs import run_dynare

ANNOUNCED = {"e_r": [0, 0, 0, 0, -0.25], "e_d": [0, 0.1]}
COMMANDS = """
for i = 1:4
  result.conditional(:, i) = oo_.conditional_forecast.cond.Mean.(M_.endo_names{i})(2:13) - oo_.dr.ys(i);
end
shocks; var e_r; periods 5; values -0.25; var e_d; periods 2; values 0.1; end;
perfect_foresight_setup(periods=300);
perfect_foresight_solver;
result.foresight = oo_.endo_simul(:, 2:13)' - oo_.steady_state';
"""

if __name__ == "__main__":
    # Dynare averages over draws of the other shock, so that one is switched off.
    text = Path(__file__).with_name("scenario.mod").read_text().replace("stderr 0.15", "stderr 0")
    head, _, tail = COMMANDS.partition("shocks;")
    found = run_dynare(text, head) | run_dynare(text.partition("stoch_simul")[0], f"shocks;{tail}")
    numbers = {name: found[name].tolist() for name in ("conditional", "foresight")}
    Path(__file__).with_name("dynare.json").write_text(json.dumps({"announced": ANNOUNCED, **numbers}))
