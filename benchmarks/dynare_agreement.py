"""Compare jaxdsge with Dynare on folders of .mod files: steady state, shock covariance and responses.

    python -m benchmarks.dynare_agreement FOLDER... [--cache DIR]

Dynare runs each file under Octave, MATLAB lines included, so use files that you trust. It works on a copy
and stops at the first stoch_simul or estimation. Its results are cached by the content of the file.
"""

import argparse
import collections
import hashlib
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

TOLERANCE = 1e-7
HORIZON = 20

# Octave looks in the working folder first, so these stand in for Dynare's commands of the same names.
STAND_INS = {
    "stoch_simul": "function varargout = stoch_simul(varargin)\nsave_first_order();",
    "perfect_foresight_setup": "function perfect_foresight_setup()\nsave_first_order();",
    "dynare_estimation": """function varargout = dynare_estimation(varargin)
global M_ options_ estim_params_
[start, estim_params_, ~, ~, ~, M_] = set_prior(estim_params_, M_, options_);
if options_.use_calibration_initialization
  calibrated = get_all_parameters(estim_params_, M_);
  [start, estim_params_] = do_parameter_initialization(estim_params_, calibrated, start);
end
estim_params_ = check_for_calibrated_covariances(start, estim_params_, M_);
M_ = set_all_parameters(start, estim_params_, M_);
save_first_order();""",
    "save_first_order": f"""function save_first_order()
global M_ options_ oo_
options_.order = 1; options_.k_order_solver = false; options_.qz_criterium = 1 + 1e-6;
oo_.dr = set_state_space(oo_.dr, M_, options_);
% Dynare stops its steady-state search at residuals of 6e-6, too early for this comparison.
for tolerance = [1e-13, 1e-11, 1e-9, options_.solve_tolf]
  options_.solve_tolf = tolerance; options_.solve_tolx = 1e-15;
  [dr, info, M] = resol(0, M_, options_, oo_);
  if info(1) == 0, break; end
end
result = struct('info', info(1));
if info(1) == 0
  own = 1:M.orig_endo_nbr; states = M.nstatic + (1:M.nspred); x = dr.ghu;
  responses = zeros({HORIZON}, M.orig_endo_nbr, M.exo_nbr);
  for t = 1:{HORIZON}
    responses(t, :, :) = x(dr.inv_order_var(own), :); x = dr.ghx * x(states, :);
  end
  result = struct('info', 0, 'tolerance', tolerance, 'levels', dr.ys(own), 'responses', responses, ...
                  'covariance', M.Sigma_e, ...
                  'variables', strjoin(M.endo_names(own)', ' '), 'shocks', strjoin(M.exo_names(:)', ' '));
end
save('-v6', getenv('RESULT_FILE'), '-struct', 'result');
exit(0);""",
}


def dynare_result(path: Path, cache: Path, dynare: str) -> dict[str, Any]:
    """What Dynare finds; `info` is its error code, or -1 if it does not get as far as solving."""
    stem = cache / f"{path.stem}-{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
    result, log = Path(f"{stem}.mat"), Path(f"{stem}.log")
    if not log.exists():
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(path.parent, Path(scratch, "model"))
            for name, code in STAND_INS.items():
                (folder / f"{name}.m").write_text(f"{code}\nend\n")
            (folder / f"{path.stem}.m").unlink(missing_ok=True)  # left by Dynare 4, and in Dynare 5's way
            shutil.copy(path, folder / path.name.replace("-", "_"))
            script = (
                "addpath(getenv('DYNARE')); dynare(getenv('MOD_FILE'), 'nolog', 'nostrict'); save_first_order"
            )
            names = {"DYNARE": dynare, "MOD_FILE": path.name.replace("-", "_"), "RESULT_FILE": result}
            command = ["env", *(f"{k}={v}" for k, v in names.items()), "octave-cli", "--eval", script]
            try:
                run = subprocess.run(
                    command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=300
                )
                log.write_bytes((run.stdout + run.stderr)[-4000:])
            except subprocess.TimeoutExpired:
                log.write_text("timed out")
    if not result.exists():
        return {"info": -1}
    found = scipy.io.loadmat(result)
    return {**found, "info": int(found["info"].item())}


def gap(ours: Any, theirs: Any) -> float:
    """The largest difference, relative to the largest value where that exceeds 1."""
    return float(np.max(np.abs(ours - theirs)) / max(1.0, np.max(np.abs(theirs))))


def compare(path: Path, cache: Path, dynare: str) -> tuple[str, str]:
    import jaxdsge as jd

    try:
        model = jd.load_mod(path)
    except jd.ModelError as error:
        return "refused", str(error).splitlines()[0].removeprefix(str(path)).lstrip(",: ")
    theirs = dynare_result(path, cache, dynare)
    if theirs["info"] < 0:
        return "no reference", "jaxdsge reads it, Dynare stops before solving"
    params = model.default_params()
    system = jd.state_space(model, params)
    if system.status != jd.Status.OK:
        return "unsolved by both" if theirs["info"] else "unsolved", jd.explain(model, params)
    if theirs["info"]:
        return "no reference", f"jaxdsge solves it, Dynare gives error {theirs['info']}"
    variables, shocks = (theirs[key].item().split() for key in ("variables", "shocks"))
    rows, columns = [model.variables.index(v) for v in variables], [model.shocks.index(s) for s in shocks]
    state, responses = np.asarray(system.impact)[:, columns], []
    for _ in range(HORIZON):
        responses.append(state[rows])
        state = np.asarray(system.transition) @ state
    steady = jd.steady_state(model, params)
    levels = [steady[name] for name in variables]
    gaps = {
        "steady state": gap(np.array(levels), theirs["levels"].ravel()),
        "responses": gap(np.array(responses), theirs["responses"].reshape(np.shape(responses))),
        "covariance": gap(np.asarray(system.shock_cov)[np.ix_(columns, columns)], theirs["covariance"]),
    }
    details = f"{len(variables)} variables; " + ", ".join(f"{k} {v:.0e}" for k, v in gaps.items())
    if all(value <= TOLERANCE for value in gaps.values()):
        return "matched", details
    if theirs.get("tolerance", 0) > TOLERANCE:
        return "no reference", f"Dynare's steady state does not converge to {TOLERANCE}; {details}"
    return "wrong", details


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="folders to search, or single .mod files")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "dynare", "results"))
    parser.add_argument("--dynare", default="/usr/lib/dynare/matlab", help="Dynare's matlab folder")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)

    warnings.simplefilter("ignore")
    counts: collections.Counter[str] = collections.Counter()
    for path in (p for f in args.folders for p in (sorted(f.rglob("*.mod")) if f.is_dir() else [f])):
        verdict, details = compare(path, args.cache.resolve(), args.dynare)
        counts[verdict] += 1
        print(f"{verdict:17}{path.name}: {details}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(counts["wrong"] + counts["unsolved"] > 0)


if __name__ == "__main__":
    sys.exit(main())
