"""Compare jaxdsge with Dynare on .mod files.

    python -m benchmarks.dynare_agreement FOLDER_OR_FILE... [--cache DIR]
    python -m benchmarks.dynare_agreement --corpus DIR --part open|held_out|earlier|fresh [--cache DIR]

A file that Dynare estimates must give its log posterior at its start values. Any other must give its steady
state, shock covariance and responses. Dynare runs the files, MATLAB lines included, so use files that you
trust. Its results are cached, so a second run costs only jaxdsge's side.

The corpus is listed in dynare_projects.csv. Put each repository in DIR/<part>/<owner>+<name>.
"""

import argparse
import collections
import csv
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxdsge as jd
from benchmarks.dynare_reference import HORIZON, dynare_result
from jaxdsge.dynare.mode_file import name_of_label
from jaxdsge.requests.simulation import as_estimated

SOLUTION_TOLERANCE = 1e-7
POSTERIOR_TOLERANCE = 1e-6

Verdict = tuple[str, str]


def listed(corpus: Path, part: str) -> list[Path]:
    paths = []
    with Path(__file__).with_name("dynare_projects.csv").open() as stream:
        for row in (row for row in csv.DictReader(stream) if row["part"] == part):
            folder = corpus / part / row["repository"].replace("/", "+")
            if not (found := sorted(folder.glob(row["files"]))):
                raise SystemExit(f"There is no {folder / row['files']}. Get {row['repository']} first.")
            paths += found[:: int(row["every"])]
    return paths


def gap(ours: Any, theirs: Any) -> float:
    """The largest difference, relative to the largest value where that exceeds 1."""
    return float(np.max(np.abs(ours - theirs)) / max(1.0, np.max(np.abs(theirs))))


def as_params(model: jd.Model, theirs: dict[str, Any], key: str) -> dict[str, float]:
    names = [name_of_label(label, model) for label in theirs["names"].item().split(";")]
    return dict(zip(names, theirs[key].ravel(), strict=True))


def compare_posteriors(model: jd.Model, theirs: dict[str, Any]) -> Verdict:
    data, params = jd.data.default_data(model), as_params(model, theirs, "point")
    ours, expected = float(jd.log_posterior(model, params, data)), theirs["log_posterior"].item()
    if not np.isfinite(ours):
        return "unsolved", f"log posterior {ours} for {expected:.6f}; {jd.explain(model, params, data)}"
    difference = gap(ours, expected)
    verdict = "matched" if difference <= POSTERIOR_TOLERANCE else "wrong"
    return verdict, f"log posterior {ours:.6f} for {expected:.6f}, {difference:.0e}"


def compare_solutions(model: jd.Model, theirs: dict[str, Any]) -> Verdict:
    if theirs["info"] < 0:
        return "no reference", "jaxdsge reads it, Dynare stops before solving"
    params = as_params(model, theirs, "start") if "start" in theirs else model.default_params()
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
    steady = jd.steady_state(as_estimated(model), params, order=1)
    levels = [steady[name] for name in variables]
    gaps = {
        "steady state": gap(np.array(levels), theirs["levels"].ravel()),
        "responses": gap(np.array(responses), theirs["responses"].reshape(np.shape(responses))),
        "covariance": gap(np.asarray(system.shock_cov)[np.ix_(columns, columns)], theirs["covariance"]),
    }
    details = f"{len(variables)} variables; " + ", ".join(f"{k} {v:.0e}" for k, v in gaps.items())
    if all(value <= SOLUTION_TOLERANCE for value in gaps.values()):
        return "matched", details
    if theirs.get("tolerance", 0) > SOLUTION_TOLERANCE:
        return "no reference", f"Dynare's steady state does not converge to {SOLUTION_TOLERANCE}; {details}"
    return "wrong", details


def compare(path: Path, cache: Path, dynare: Path, projects_only: bool) -> Verdict:
    """With `projects_only`, a file counts only if Dynare gets a log posterior from its own data."""
    if projects_only and not has_posterior(dynare_result(path, cache, dynare)):
        return "no reference", "Dynare gets no log posterior from the data that came with it"
    try:
        model = jd.load_mod(path)
        theirs = dynare_result(path, cache, dynare)
        return (
            compare_posteriors(model, theirs) if has_posterior(theirs) else compare_solutions(model, theirs)
        )
    except jd.JaxdsgeError as error:
        return "refused", " ".join(str(error).replace(f"{path.parent}/", "").split())[:300]


def has_posterior(theirs: dict[str, Any]) -> bool:
    return bool(np.isfinite(theirs.get("log_posterior", np.nan))) and not theirs["makes_its_data"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, help="folders to search, or single .mod files")
    parser.add_argument("--corpus", type=Path, help="the folder that holds the listed repositories")
    parser.add_argument("--part", choices=["open", "held_out", "earlier", "fresh"], default="open")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "dynare", "results"))
    parser.add_argument("--dynare", type=Path, default="/usr/lib/dynare/matlab", help="its matlab folder")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    paths = [p for f in args.folders for p in (sorted(f.rglob("*.mod")) if f.is_dir() else [f])]
    paths += listed(args.corpus, args.part) if args.corpus else []
    projects_only = bool(args.corpus) and args.part in ("open", "held_out")

    warnings.simplefilter("ignore")
    counts: collections.Counter[str] = collections.Counter()
    for path in paths:
        try:
            verdict, details = compare(path, args.cache.resolve(), args.dynare, projects_only)
        except Exception as error:  # one file's crash should not hide the verdicts on the rest
            verdict, details = "crashed", repr(error)[:300]
        jax.clear_caches()
        counts[verdict] += 1
        print(f"{verdict:17}{path}: {details}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(counts["wrong"] + counts["unsolved"] + counts["crashed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
