"""What Dynare finds for a .mod file: its first-order solution and, if it estimates, its log posterior.

Dynare runs under Octave, MATLAB lines included, so use files that you trust. It works on a copy, and stops at
the first stoch_simul of a file that does not estimate, or else at the first value of the posterior.
"""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.io

HORIZON = 20
SECONDS = 100

# Octave looks in the working folder first, so these stand in for Dynare's functions of the same names.
# Each reaches the function that it replaces as real_<name>.
STAND_INS = {
    "stoch_simul": """function [info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, names)
if ~exist(getenv('RESULT_FILE'), 'file'), keep_result(first_order(M_, options_, oo_)); end
if isempty(strfind(fileread(['+' M_.fname '/driver.m']), 'dynare_estimation(')), exit(0); end
[info, oo_, options_, M_] = real_stoch_simul(M_, options_, oo_, names);""",
    "perfect_foresight_setup": "function perfect_foresight_setup()\nstop_dynare();",
    "stop_dynare": """function stop_dynare()
global M_ options_ oo_
if ~exist(getenv('RESULT_FILE'), 'file'), keep_result(first_order(M_, options_, oo_)); end
exit(0);""",
    "dynare_estimation": """function varargout = dynare_estimation(varargin)
global M_ options_ oo_ estim_params_
if ~isempty(estim_params_)
  [start, estimated, prior, ~, ~, M] = set_prior(estim_params_, M_, options_);
  if options_.use_calibration_initialization
    [start, estimated] = do_parameter_initialization(estimated, get_all_parameters(estimated, M), start);
  end
  estimated = check_for_calibrated_covariances(start, estimated, M);
  result = first_order(set_all_parameters(start, estimated, M), options_, oo_);
  result.start = start; result.names = strjoin(prior.name(:)', ';');
  keep_result(result);
end
options_.plot_priors = 0;
real_dynare_estimation(varargin{:});""",
    "initial_estimation_checks": """function oo = initial_estimation_checks(objective, point, ...
  data, about, M, estimated, options, prior, bounds, oo)
oo = real_initial_estimation_checks(objective, point, data, about, M, estimated, options, prior, bounds, oo);
result = load(getenv('RESULT_FILE'));
% Dynare's defaults freeze the Kalman gain and stop the steady-state search too early for this comparison.
options.riccati_tol = 0; options.solve_tolx = 1e-15; options.analytic_derivation = 0;
for tolerance = [1e-12, 1e-10, 1e-8, options.solve_tolf]
  options.solve_tolf = tolerance; options.dynatol.f = tolerance;
  [value, info] = feval(objective, point, data, about, options, M, estimated, prior, bounds, oo);
  if info(1) == 0, break; end
end
result.log_posterior = -value; result.point = point; result.data = data.data; result.params = M.params;
result.datafile = ['./' options.datafile];
keep_result(result);
exit(0);""",
    # A project's own calls of fsolve stop too early as well.
    "optimget": """function value = optimget(options, name, value)
if nargin < 3, value = []; end
if isfield(options, name) && ~isempty(options.(name)), value = options.(name); end
if any(strcmp(name, {'TolX', 'TolFun'})), value = min([value, 1e-12]); end""",
    "keep_result": "function keep_result(result)\nsave('-v6', getenv('RESULT_FILE'), '-struct', 'result');",
    "first_order": f"""function result = first_order(M_, options_, oo_)
options_.order = 1; options_.k_order_solver = false; options_.qz_criterium = 1 + 1e-6;
if options_.diffuse_filter, options_.steadystate.nocheck = true; end
oo_.dr = set_state_space(oo_.dr, M_, options_);
for tolerance = [1e-13, 1e-11, 1e-9, options_.solve_tolf]
  options_.solve_tolf = tolerance; options_.solve_tolx = 1e-15;
  try, [dr, info, M] = resol(0, M_, options_, oo_); catch failure, disp(failure.message); info = -1; end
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
end""",
}
# Dynare 5 cannot call a steady-state file that was written for Dynare 4, so this calls it as Dynare 4 did.
_OLD_STEADY_STATE = """function [ys, params, check] = {stem}_steadystate(ys, exo, M, options)
global M_
kept = M_; M_ = M;
for field = {{'param_names', 'endo_names', 'exo_names'}}, M_.(field{{1}}) = char(M.(field{{1}})); end
unwind_protect
  [ys, check] = old_steadystate(ys, exo); params = M_.params;
unwind_protect_cleanup
  M_ = kept;
end_unwind_protect
end"""
_WRAPPED = ("stoch_simul", "dynare_estimation", "initial_estimation_checks")
_SCRIPT = """pkg load io; addpath(getenv('DYNARE'));
dynare(getenv('MOD_FILE'), 'nolog', 'nostrict', 'nograph', 'nointeractive'); stop_dynare"""


def cache_stem(path: Path, cache: Path) -> Path:
    digest = hashlib.sha256(path.parent.name.encode() + path.read_bytes()).hexdigest()
    return cache / f"{path.stem}-{digest[:12]}"


def dynare_result(path: Path, cache: Path, dynare: Path) -> dict[str, Any]:
    """`info` is Dynare's error code, or -1 if it does not get as far as solving. Results are cached."""
    stem = cache_stem(path, cache)
    result, log = Path(f"{stem}.mat"), Path(f"{stem}.log")
    if not log.exists():
        result.unlink(missing_ok=True)
        log.write_bytes(_run(path.resolve(), result, dynare))
    if not result.exists():
        return {"info": -1}
    found = scipy.io.loadmat(result)
    written = re.findall(r"^wrote (.*)$", log.read_text(errors="replace"), re.MULTILINE)
    simulated = "datafile" in found and Path(found["datafile"].item()).stem in written
    return {**found, "info": int(found["info"].item()), "makes_its_data": simulated}


def _adapted(path: Path) -> str:
    """Mend in the copy what trips up Octave or Dynare 5, leaving the model as it is. Gives its name."""
    text = path.read_text("utf-8-sig", "replace")
    # Dynare 5.3's Kalman filter for model(block) can disagree with its own ordinary one.
    text = re.sub(r"(\bmodel\s*\([^)]*)\bblock\b", r"\1cutoff=0", text)
    stem = path.stem if path.stem.isidentifier() else "m" + re.sub(r"\W", "_", path.stem)
    path.with_suffix(".m").unlink(missing_ok=True)  # left by Dynare 4, and in Dynare 5's way
    for workbook in (file for file in path.parent.glob("*.xls") if file.stem in text):
        sheets = pd.read_excel(workbook, sheet_name=None, header=None)
        with pd.ExcelWriter(
            workbook.with_suffix(".xlsx"), engine="xlsxwriter"
        ) as writer:  # as Octave likes it
            for title, sheet in sheets.items():
                sheet.to_excel(writer, sheet_name=title, header=False, index=False)
        workbook.unlink()
        text = re.sub(rf"{re.escape(workbook.name)}\b", f"{workbook.name}x", text)
    if (steady := path.with_name(f"{path.stem}_steadystate.m")).exists():
        code = steady.read_text("utf-8-sig", "replace")
        inputs = re.search(r"^\s*function\b[^(\n]*\(([^)]*)\)", code, re.MULTILINE)
        if inputs and inputs[1].count(",") < 2:
            path.with_name("old_steadystate.m").write_text(code)
            code = _OLD_STEADY_STATE.format(stem=stem)
        path.with_name(f"{stem}_steadystate.m").write_text(code)
    path.with_name(f"{stem}.mod").write_text(text, "utf-8")
    return f"{stem}.mod"


def _run(path: Path, result: Path, dynare: Path) -> bytes:
    """The end of Dynare's output, and the names of the files that the run wrote."""
    climbs = re.findall(r"(?<!\.)(?:\.\.[/\\])+", path.read_text("latin-1"))
    top = path.parents[max(map(len, climbs), default=0) // 3]
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(top, Path(scratch, "model")) / path.parent.relative_to(top)
        for name in _WRAPPED:
            code = (dynare / f"{name}.m").read_bytes().replace(name.encode(), f"real_{name}".encode(), 1)
            (folder / f"real_{name}.m").write_bytes(code)
        for name, text in STAND_INS.items():
            (folder / f"{name}.m").write_text(f"{text}\nend\n")
        name = _adapted(folder / path.name)
        before = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
        settings = {"DYNARE": str(dynare), "MOD_FILE": name, "RESULT_FILE": str(result), "HOME": scratch}
        command = ["timeout", "-s", "KILL", str(SECONDS), "octave-cli", "--no-history", "--eval", _SCRIPT]
        run = subprocess.run(
            command, cwd=folder, env=os.environ | settings, stdin=subprocess.DEVNULL, capture_output=True
        )
        written = [f for f in folder.iterdir() if f.is_file() and before.get(f) != f.stat().st_mtime_ns]
    lines = [f"exit status {run.returncode}", *(f"wrote {file.stem}" for file in written)]
    return run.stdout[-2000:] + run.stderr[-2000:] + "\n".join(["", *lines]).encode()
