"""Estimate real Dynare projects with no option given, and see whether the runs can be trusted.

    python -m benchmarks.defaults CORPUS [--projects NAME...] [--seeds 0 1] [--cores 1 --at-once 2]

CORPUS is laid out as for benchmarks.dynare_agreement. Each run is saved when it ends, with all that it
printed, and is not repeated while jaxdsge's source stays the same. The table holds every saved run.
"""

import argparse
import csv
import functools
import queue
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jaxdsge as jd
from benchmarks.processes import fresh_command, result_in, scratch_folder, usable_cores, whole_process
from benchmarks.saved import CACHE, KEEP_HELP, Measurement, Saved, source_digest
from benchmarks.table import RESULTS, Table, at_least, duration, plain_text, verdict, write_block

RULE = (
    "From each repository in `dynare_projects.csv` comes the first file that matches Dynare's log posterior, "
    "has a prior for every parameter and has at most 50 variables. A further copy of An-Schorfheide or "
    "Smets-Wouters is passed over. How a file samples played no part."
)
# Smallest first. The names are the files', without .mod.
PROJECTS = (
    "sargent77Bayes GrowthEstimate rbcEST Ferroni_4 model_borrcon_bayesian_estimation SOE "
    "monti_model_estimation NKPC_REE_Estimation NKcalvo MVF_GAP_arg CH2020Est8407m4 credit_NK model usmodel "
    "EGver1 EA_SWW14_rep HLbEst2015baseFULL"
).split()
STARTS, WIDE_KEY = 64, 1000
SAME_HEIGHT = 0.01  # log points
COLUMNS = (
    "project",
    "variables, parameters",
    "seed",
    "cores, runs at once",
    "cache",
    "time",
    "gradients: mode",
    "gradients: sampling",
    "R-hat",
    "effective draws",
    "converged",
    "mode",
    f"best of {STARTS} starts",
    "what it said",
)


class Project(NamedTuple):
    name: str
    path: Path
    held_out: bool


def projects_in(corpus: Path) -> dict[str, Project]:
    with Path(__file__).with_name("dynare_projects.csv").open() as stream:
        rows = {Path(row["files"]).stem: row for row in csv.DictReader(stream) if row["part"] != "fresh"}
    found = {}
    for name in PROJECTS:
        row = rows[name]
        path = corpus / row["part"] / row["repository"].replace("/", "+") / row["files"]
        found[name] = Project(name, path, row["part"] == "held_out")
    return found


def estimate(path: str, seed: int, out: str) -> Measurement:
    model = jd.load_mod(path)
    posterior = jd.estimate(model, out=out, key=seed)
    mode, table = posterior.mode, posterior.diagnostics
    return {
        "mode": mode.log_posterior,
        "mode_gradients": int(mode.evaluations),
        "gradients": int(posterior.info["evaluations"]),
        "rhat": float(table.rhat.max(skipna=False)),
        "effective": float(table[["ess_bulk", "ess_tail"]].to_numpy().min()),
        "converged": bool(posterior.converged),
        "said": " ".join([*mode.problems, *posterior.problems]),
    }


def search_widely(path: str) -> Measurement:
    model = jd.load_mod(path)
    mode = jd.find_mode(model, jd.data.default_data(model), starts=STARTS, key=WIDE_KEY)
    return {"mode": mode.log_posterior, "size": f"{len(model.variables)}, {len(model.free_parameters)}"}


def run(
    project: Project, seed: int | None, cores: tuple[int, ...], args: argparse.Namespace, log: Path
) -> Measurement:
    """An estimation or, without a seed, the wide search. A project's runs share their compiled code."""
    cache = CACHE / "defaults" / source_digest() / project.name
    setting = {"cache": "filled" if cache.exists() else "empty", "cores": f"{len(cores)}, {args.at_once}"}
    with scratch_folder() as out:
        path = str(project.path)
        call = (search_widely, path) if seed is None else (estimate, path, seed, str(out))
        ended = whole_process(fresh_command(*call), cache, log, cores=cores, limit=args.limit)
    if ended.status == 0:
        found = result_in(ended.output)
    else:
        last_line = (ended.output.strip().splitlines() or ["nothing"])[-1]
        found = {"said": ("Stopped at the limit, after: " if ended.status is None else "") + last_line}
    return {**found, **setting, "seconds": ended.seconds}


def name_of(project: Project, seed: int | None) -> str:
    return f"{project.name} {'starts' if seed is None else seed}"


def run_project(
    project: Project, saved: Saved, free: queue.Queue[tuple[int, ...]], args: argparse.Namespace
) -> None:
    cores = free.get()
    try:
        for seed in (*args.seeds, *[None] * (not args.no_search)):
            name = name_of(project, seed)
            log = saved.path(name, ".log")
            print(
                name,
                saved.measured(name, functools.partial(run, project, seed, cores, args, log)),
                flush=True,
            )
    finally:
        free.put(cores)


def table_of(projects: list[Project], saved: Saved, seeds: list[int]) -> Table:
    def cell(found: Measurement, key: str, form: str = "") -> str:
        return format(found[key], form) if key in found else ""

    table, good, converged, lacking = Table(columns=COLUMNS, sources=saved.sources), 0, 0, 0
    for project in projects:
        wide = saved.get(name_of(project, None)) or {}
        for seed in seeds:
            if (found := saved.get(name_of(project, seed))) is None:
                lacking += 1
                continue
            highest = "mode" in found and "mode" in wide and found["mode"] >= wide["mode"] - SAME_HEIGHT
            converged += found.get("converged", False)
            good += highest and found["converged"]
            table.rows.append(
                (
                    f"`{project.name}`" + " (held out)" * project.held_out,
                    cell(wide, "size"),
                    str(seed),
                    found["cores"],
                    found["cache"],
                    duration(found["seconds"]),
                    cell(found, "mode_gradients", ","),
                    cell(found, "gradients", ","),
                    cell(found, "rhat", ".3f"),
                    cell(found, "effective", ",.0f"),
                    "yes" if found.get("converged") else "no",
                    cell(found, "mode", ".2f"),
                    cell(wide, "mode", ".2f") or plain_text(wide.get("said", "not run")),
                    plain_text(found["said"]),
                )
            )
    share, target = good / max(len(table.rows), 1), at_least(0.9)
    outcome = f"not judged, since {lacking} runs are still to do" if lacking else verdict(share, target)
    table.notes += [
        f"Of {len(table.rows)} runs, {converged} converged, and {good} ({share:.0%}) did so from a mode "
        f"at most {SAME_HEIGHT} below the best of {STARTS} starts with another key. The target is "
        f"{target.bound:.0%}: {outcome}.",
        "Each run is a new process that calls `jd.estimate` and writes its tables and figures; the time is "
        "the clock's. R-hat and the effective draws (bulk or tail) are the worst parameter's.",
        RULE,
    ]
    return table


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("corpus", type=Path, help="the folder that holds the listed repositories")
    add("--projects", nargs="*", choices=PROJECTS, default=PROJECTS, metavar="NAME", help="\n".join(PROJECTS))
    add("--seeds", nargs="*", type=int, default=[0, 1], help="(default: 0 1)")
    add("--cores", type=int, help="for each run (default: an equal share of all)")
    add("--at-once", type=int, default=1, help="projects that run side by side, each on its own cores")
    add("--limit", type=float, default=600, help="seconds for each run (default: 600)")
    add("--no-search", action="store_true", help=f"leave out the search from {STARTS} starts")
    add("--again", action="store_true", help="repeat the chosen runs, from an empty cache")
    add("--keep", action="store_true", help=KEEP_HELP)
    add("--write", action="store_true", help="put the table into benchmarks/results.md")
    args = parser.parse_args()
    each = args.cores or len(usable_cores()) // max(args.at_once, 1)
    if min(each, args.at_once) < 1 or each * args.at_once > len(usable_cores()):
        parser.error(f"--cores times --at-once must lie between 1 and the {len(usable_cores())} cores here")
    projects, saved = projects_in(args.corpus.resolve()), Saved("defaults", args.keep, args.again)
    chosen = [projects[name] for name in args.projects]
    for project in chosen:
        if not project.path.exists():
            parser.error(f"there is no {project.path}; get its repository first")
        if args.again:
            shutil.rmtree(CACHE / "defaults" / source_digest() / project.name, ignore_errors=True)
    free: queue.Queue[tuple[int, ...]] = queue.Queue()
    for place in range(args.at_once):
        free.put(usable_cores()[place * each : (place + 1) * each])
    with ThreadPoolExecutor(args.at_once) as pool:
        list(pool.map(functools.partial(run_project, saved=saved, free=free, args=args), chosen))
    table = table_of(list(projects.values()), saved, sorted({0, 1, *args.seeds}))
    print(text := table.markdown("python -m benchmarks.defaults CORPUS"))
    if args.write:
        write_block(RESULTS, "defaults", text)
    return 0


if __name__ == "__main__":
    # Under its own name, by which the new processes find its functions.
    from benchmarks import defaults

    sys.exit(defaults.main())
