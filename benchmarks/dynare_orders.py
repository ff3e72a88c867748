"""Solutions of second and third order, against Dynare's.

    python -m benchmarks.dynare_orders FILE.mod[:ORDER]... [--json FILE] [--write]

Each file is read up to its first command that computes. `--json` keeps Dynare's numbers for the tests.
"""

import argparse
import json
import math
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxdsge as jd
from benchmarks.dynare_runs import model_text, run_dynare
from benchmarks.table import RESULTS, Table, plain_text, write_block

PERIODS = 50
_COMMANDS = """
steady; options_.solve_tolf = 1e-8;  % which a steady-state file must also meet
stoch_simul(order={order}, pruning, irf=0, periods=0, nomoments, nofunctions, noprint);
own = 1:M_.orig_endo_nbr; dr = oo_.dr;
for term = {{'ghx', 'ghu', 'ghxx', 'ghxu', 'ghuu', 'ghs2', ...
            'ghxxx', 'ghxxu', 'ghxuu', 'ghuuu', 'ghxss', 'ghuss'}}
  if isfield(dr, term{{1}}), result.(term{{1}}) = full(dr.(term{{1}})(dr.inv_order_var(own), :)); end
end
result.states = dr.order_var(M_.nstatic + (1:M_.nspred));
result.levels = dr.ys(own); result.draws = draws * diag(sqrt(diag(M_.Sigma_e)));
paths = simult_(M_, options_, dr.ys, dr, result.draws, {order}); result.paths = paths(own, 2:end)';
if M_.nspred > 5 || M_.exo_nbr > 3, options_.order = 2; end
if M_.nspred < 25 && max(abs(eig(dr.ghx(M_.nstatic + (1:M_.nspred), :)))) < 0.99999
  options_.lyapunov_complex_threshold = 1e-15;
  pruned = pruned_state_space_system(M_, options_, dr, dr.inv_order_var(own), 1, false, false);
  result.means = pruned.E_y; result.cov = pruned.Var_y; result.lagged = diag(pruned.Var_yi);
  result.order_of_moments = options_.order;
end
"""


def loaded(text: str, original: Path) -> jd.Model:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = shutil.copytree(original.parent, Path(scratch, "model"))
        (path := folder / original.name).write_text(text)
        return jd.load_mod(path)


def _gap(ours: Any, theirs: Any) -> float:
    """Relative to the largest of Dynare's numbers, or absolute if they are all but zero."""
    scale = np.max(np.abs(theirs), initial=0.0)
    return float(np.max(np.abs(ours - theirs), initial=0.0) / (scale if scale > 1e-7 else 1.0))


def rules_gap(model: jd.Model, order: int, theirs: dict[str, Any]) -> float:
    """Over the declared variables; each program has further states of its own for long lags."""
    rules, names = jd.solve(model, model.default_params(), order=order), theirs["variables"]
    ours = [rules.names[i] for i in rules.states]
    lagged = [names[i - 1] if i <= len(names) else None for i in np.ravel(theirs["states"]).astype(int)]
    shared = [name for name in lagged if name in ours]
    shocks = [len(ours) + model.shocks.index(name) for name in theirs["shocks"]]
    columns = {"x": [ours.index(name) for name in shared], "u": shocks}
    kept = {"x": [lagged.index(name) for name in shared], "u": list(range(len(shocks)))}
    sizes, rows = {"x": len(lagged), "u": len(shocks)}, [rules.names.index(name) for name in names]
    terms = {
        "linear": (1, ["x", "u"]),
        "quadratic": (2, ["xx", "xu", "uu"]),
        "constant": (2, ["s2"]),
        "cubic": (math.factorial(3), ["xxx", "xxu", "xuu", "uuu"]),
        "risk_slope": (2, ["xss", "uss"]),
    }
    gaps = []
    for term, (factorial, blocks) in terms.items():
        if (tensor := getattr(rules, term)) is None:
            continue
        pairs = []
        for block in blocks:
            axes = block.rstrip("s2")
            own = factorial * np.asarray(tensor)[np.ix_(rows, *(columns[axis] for axis in axes))]
            other = np.reshape(theirs[f"gh{block}"], (len(rows), *(sizes[axis] for axis in axes)))
            pairs.append([own.ravel(), other[np.ix_(range(len(rows)), *(kept[a] for a in axes))].ravel()])
        gaps.append(_gap(*np.concatenate(pairs, axis=1)))
    return max(gaps)


def gaps_from(model: jd.Model, order: int, theirs: dict[str, Any]) -> dict[str, float]:
    names, levels = theirs["variables"], np.ravel(theirs["levels"])
    shocks = dict(zip(theirs["shocks"], np.transpose(theirs["draws"]), strict=True))
    paths = jd.simulate(None, model, model.default_params(), shocks=shocks, order=order).to_pandas(
        "variables"
    )[names]
    gaps = {
        "rules": rules_gap(model, order, theirs),
        "paths": _gap(paths.to_numpy() - levels, theirs["paths"] - levels),
    }
    if "means" in theirs:
        own = int(np.ravel(theirs["order_of_moments"])[0])
        # An observable would take its variable's place, with its level and its error.
        model = (
            model.replace(measurement=None, measurement_errors={}, series=()) if model.observables else model
        )
        found = jd.moments(model, model.default_params(), lags=1, order=own, series=names, hp_filter=0)
        sds, cov = found.to_pandas("sd")[names].to_numpy(), np.array(theirs["cov"])
        gaps["means"] = _gap(
            found.to_pandas("mean")[names].to_numpy() - levels, np.ravel(theirs["means"]) - levels
        )
        gaps["variances"] = _gap(sds**2, np.diag(cov))
        lagged = np.nan_to_num(found.to_pandas("autocorrelation")[names].to_numpy()[0]) * sds**2
        if own == 2:  # at third order Dynare 5.3's differ from those of long simulations
            gaps["autocovariances"] = _gap(lagged, np.ravel(theirs["lagged"]))
    return gaps


def asked_order(path: Path) -> int:
    asked = re.findall(r"stoch_simul[^;]*order\s*=\s*(\d)", path.read_text(errors="replace"))
    return min(max(map(int, [*asked, 2])), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", help="by default at the highest order that each asks for")
    parser.add_argument("--json", type=Path, help="where to keep Dynare's numbers")
    parser.add_argument("--write", action="store_true", help="put the table into benchmarks/results.md")
    args, kept, kinds = parser.parse_args(), {}, ("rules", "paths", "means", "variances", "autocovariances")
    table = Table(columns=("file", "order", "variables", *kinds))
    for word in args.files:
        name, _, given = word.partition(":")
        path = Path(name)
        order, text = int(given or asked_order(path)), model_text(path)
        try:
            model = loaded(text, path)
            draws = np.random.default_rng(0).standard_normal((PERIODS, len(model.shocks)))
            theirs = run_dynare(
                text, _COMMANDS.format(order=order), path.parent, {"draws": draws}, 400, path.stem
            )
            gaps = gaps_from(model, order, theirs)
        except (jd.JaxdsgeError, RuntimeError) as error:
            print(error)
            said = "no result from Dynare" if isinstance(error, RuntimeError) else plain_text(str(error))
            cells = ["", said, *[""] * (len(kinds) - 1)]
        else:
            cells = [str(len(model.variables)), *(f"{gaps[k]:.0e}" if k in gaps else "" for k in kinds)]
            kept[f"{path.stem}:{order}"] = {key: np.asarray(value).tolist() for key, value in theirs.items()}
        table.rows.append((f"`{path.stem}`", str(order), *cells))
        print(table.rows[-1], flush=True)
    table.notes.append(
        "Each figure is the largest difference from Dynare 5.3's numbers, over the largest of them. Paths "
        "and means are taken less the steady state. Moments are of second order above 5 states or 3 shocks, "
        "and are left out with a unit root or from 25 states on."
    )
    if args.json:
        args.json.write_text(json.dumps(kept))
    if args.write:
        write_block(RESULTS, "dynare_orders", table.markdown("python -m benchmarks.dynare_orders FILE..."))


if __name__ == "__main__":
    main()
