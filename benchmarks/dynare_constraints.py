"""Paths and likelihoods under occasionally binding constraints, against Dynare's OccBin.

    python -m benchmarks.dynare_constraints FILE.mod... [--json FILE] [--write]

Each file's model gets random surprises, as large as its solution allows. Its own simulated data, with the
cells at a bound left empty, then go through both filters. `--json` keeps Dynare's numbers for the tests.
"""

import argparse
import json
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxdsge as jd
from benchmarks.dynare_runs import model_text, run_dynare
from benchmarks.table import RESULTS, Table, plain_text, write_block
from jaxdsge.dynamics.kalman_likelihood import filtered_regimes
from jaxdsge.model.filtering import Filtering

PERIODS = 60
_ESTIMATING = (
    r"^[ \t]*(?:@#for|shocks\s*\(\s*surprise|varobs|estimated_params|stoch_simul|occbin_setup|occbin_solver)"
)
_PATHS = """
steady;
occbin_setup(simul_periods={periods}, simul_maxit=100);
options_.occbin.simul.SHOCKS = surprises; options_.occbin.simul.waitbar = false;
options_.occbin.simul.exo_pos = 1:M_.exo_nbr;
[oo_, found] = occbin.solver(M_, oo_, options_);
result.paths = found.piecewise(:, 1:M_.orig_endo_nbr) - oo_.dr.ys(1:M_.orig_endo_nbr)';
"""
_LIKELIHOODS = """
varobs {observed};
estimated_params; stderr {shock}, {sd!r}; end;
options_.occbin.smoother.status = false; options_.occbin.solver.solve_tolf = 1e-12;
options_.datafile = 'given.mat'; options_.order = 1; options_.mode_compute = 0; options_.plot_priors = 0;
[set, about, point, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
  dynare_estimation_init({{}}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
while true  % its search for the regimes can give up, and the sample then ends sooner
  start = cputime;
  result.kalman = -dsge_likelihood(point, set, about, options_, M_, estim_params_, bayestopt_, bounds, oo_);
  result.seconds = cputime - start; result.periods = set.nobs;
  if isfinite(result.kalman) || set.nobs < 8, break; end
  set = set(set.dates(1:set.nobs - 4)); about.missing.aindex = about.missing.aindex(1:set.nobs);
end
"""
_INVERSION = """
options_.occbin.likelihood.IVF_shock_observable_mapping = find(diag(M_.Sigma_e) ~= 0);
options_.occbin.likelihood.inversion_filter = true;
result.inversion = -occbin.IVF_posterior( ...
  point, set, about, options_, M_, estim_params_, bayestopt_, bounds, oo_);
"""


def likelihood_commands(observed: Sequence[str], shock: str, sd: float, inversion: bool = True) -> str:
    """Dynare wants something to estimate, so it is given one shock's standard deviation."""
    return (
        _LIKELIHOODS.format(observed=" ".join(observed), shock=shock, sd=float(sd)) + _INVERSION * inversion
    )


def own_text(path: Path) -> str:
    """The model and its calibration alone, with included files in their places."""
    included = re.sub(
        r'@#include\s*"([^"]*)"',
        lambda m: (path.parent / m[1]).read_text(errors="replace"),
        model_text(path, "(?!)"),
    )
    starts = [m.start() for m in re.finditer(_ESTIMATING, included, re.MULTILINE)]
    needed = [
        m.start()
        for m in re.finditer(
            r"^\s*(steady_state_model|shocks\s*;|occbin_constraints)", included, re.MULTILINE
        )
    ]
    late = min((at for at in starts if at > max(needed)), default=len(included))
    early = re.sub(r"(?s)@#for option_val.*?@#endfor|shocks\s*\(\s*surprise.*?\bend;", "", included[:late])
    return early


def loaded(text: str) -> jd.Model:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "compared.mod")).write_text(text)
        return jd.load_mod(path)


def surprises_for(model: jd.Model) -> tuple[np.ndarray, jd.Result]:
    """The largest of some sizes under which the constraints bind now and then."""
    sds = np.array([float(sd) for sd in model.shock_sds.values()])  # type: ignore[arg-type]
    for seed, size in enumerate([1.5, 1.5, 1, 1, 0.7, 0.5, 3, 0.3]):
        shocks = size * sds * np.random.default_rng(seed).standard_normal((PERIODS, len(sds)))
        try:
            paths = jd.simulate(None, model, {}, shocks=shocks, deviations=True)
        except jd.ModelError:
            continue
        if np.all(np.sum(paths.binds, axis=0) >= 5):
            return shocks, paths
    raise jd.ModelError("No sequence of surprises was found under which each constraint binds.")


def compared(path: Path, observed: list[str] | None) -> dict[str, Any]:
    text = own_text(path)
    if not any(loaded(text).shock_sds.values()):
        text += "shocks;" + "".join(f"var {name}; stderr 0.01;" for name in loaded(text).shocks) + "end;\n"
    model = loaded(text)
    shocks, paths = surprises_for(model)
    commands, arrays, ours = _PATHS.format(periods=PERIODS), {"surprises": shocks}, {}
    if observed:
        levels, filtered = jd.steady_state(model, {}), loaded(f"{text}\nvarobs {' '.join(observed)};")
        data = paths.to_pandas("variables")[observed] + [float(levels[name]) for name in observed]
        at_bound = np.asarray(paths.binds).any(axis=1)
        data = data.mask(at_bound[:, None] & (data[at_bound].std() < 1e-12).to_numpy())
        # Where no guess is borne out, Dynare 5.3 goes on from the slack path, or gives NaN.
        _, status, row = filtered_regimes(filtered, filtered.to_vector({}), jd.Data(data, observed))
        data = data[: int(row)] if status else data
        shock, sd = next((name, sd) for name, sd in model.shock_sds.items() if sd)
        commands += likelihood_commands(observed, shock, sd)
        arrays |= {name: data[name].to_numpy() for name in observed}
    try:
        theirs = run_dynare(text, commands, arrays=arrays, seconds=60)
    except RuntimeError:
        if not observed:
            raise
        theirs = {"kalman": np.nan}
    if observed and not np.isfinite(theirs["kalman"]).all():
        return compared(path, None) | {"filtered": "no result from Dynare"}
    if observed:
        data = data[: int(theirs["periods"].item())]
        arrays |= {name: data[name].to_numpy() for name in observed}
        for kind in ("kalman", "inversion"):
            chosen = filtered.replace(filtering=Filtering(kind, opens_slack=True))  # type: ignore[arg-type]
            ours[kind] = float(jd.log_likelihood(chosen, {}, data.to_numpy()))
    error = np.max(np.abs(paths.to_pandas("variables")[theirs["variables"]].to_numpy() - theirs["paths"]))
    return {
        "constraints": len(model.constraints),
        "binding": int(np.asarray(paths.binds).any(axis=1).sum()),
        "error": float(error),
        "gaps": {kind: abs(value - theirs[kind].item()) for kind, value in ours.items()},
        "filtered": len(arrays[observed[0]]) if observed else "",
        "kept": {
            name: np.asarray(v).tolist() for name, v in {**arrays, **theirs}.items() if name != "seconds"
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "files", nargs="+", help="FILE.mod, or FILE.mod:SERIES,SERIES to compare likelihoods too"
    )
    parser.add_argument("--json", type=Path, help="where to keep the inputs and Dynare's numbers")
    parser.add_argument("--write", action="store_true", help="put the table into benchmarks/results.md")
    args, kept = parser.parse_args(), {}
    table = Table(
        columns=(
            "file",
            "constraints",
            "periods at a bound",
            "paths",
            "observed",
            "periods filtered",
            "piecewise Kalman",
            "inversion",
        )
    )
    for word in args.files:
        name, _, series = word.partition(":")
        try:
            found = compared(Path(name), series.split(",") if series else None)
        except (jd.JaxdsgeError, RuntimeError) as error:
            table.rows.append((f"`{Path(name).stem}`", "", "", plain_text(str(error)[-200:]), *[""] * 4))
        else:
            gaps = [f"{found['gaps'][k]:.0e}" if k in found["gaps"] else "" for k in ("kalman", "inversion")]
            counts = str(found["constraints"]), f"{found['binding']} of {PERIODS}"
            filtered = plain_text(series.replace(",", ", ")), str(found["filtered"])
            table.rows.append((f"`{Path(name).stem}`", *counts, f"{found['error']:.0e}", *filtered, *gaps))
            kept[Path(name).stem] = found["kept"]
        print(table.rows[-1], flush=True)
    table.notes.append(
        "Each figure is the largest absolute difference from Dynare 5.3's. The filters stop before the first "
        "period in which no guess of the regimes is borne out, since the two programs then go on "
        "differently, and before any in which Dynare's search gives up."
    )
    if args.json:
        args.json.write_text(json.dumps(kept))
    if args.write:
        write_block(
            RESULTS, "dynare_constraints", table.markdown("python -m benchmarks.dynare_constraints FILE...")
        )


if __name__ == "__main__":
    main()
