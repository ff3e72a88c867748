"""Whole `jaxdsge` commands, by today's code and by the last release, timed from start to end.

A model's first estimation starts from an empty cache. What it leaves, the cache and the saved run, is put
back before each of the model's other commands, so that none gains from another.
"""

import re
import shutil
import statistics
from collections.abc import Sequence
from pathlib import Path

import jaxdsge as jd
from benchmarks.environments import our_python, release_python
from benchmarks.problems import MOD_FILE, REFERENCE
from benchmarks.processes import ROOT, usable_cores, whole_process
from benchmarks.saved import CACHE, Measurement, Saved, source_digest
from jaxdsge.cli.estimate import NOT_CONVERGED

MODELS = {"an_schorfheide": "An-Schorfheide", "smets_wouters": "Smets-Wouters", "m990": "Model 990"}
RESULT_COMMANDS = ("check", "irf", "forecast", "decompose", "report")
STEPS = {
    "cold": "`estimate`, empty cache",
    **{command: f"`{command}`, first use" for command in RESULT_COMMANDS},
}
ROWS = (*(f"{model}:cold" for model in MODELS), *(f"an_schorfheide:{step}" for step in RESULT_COMMANDS))
METHOD = (
    "Each time is the clock's for a whole process with default settings: imports, mode, "
    "sampling until converged, tables and figures. Smets-Wouters is read from "
    "`benchmarks/models/smets_wouters.mod`. Every later command starts from the cache and the saved run "
    "that the model's first estimation left."
)


def label(row: str) -> str:
    model, step = row.split(":")
    return f"{MODELS[model]}, {STEPS[step]}"


def name_of(side: str, row: str, seed: int) -> str:
    return f"{side} {row} {seed}"


def found(saved: Saved, side: str, row: str) -> dict[int, Measurement]:
    """The saved runs, by seed."""
    seeds = sorted(int(name.rpartition("_")[2]) for name in saved.names(f"{side} {row} "))
    return {seed: run for seed in seeds if (run := saved.get(name_of(side, row, seed)))}


def median(runs: Sequence[Measurement], key: str = "seconds") -> float:
    return statistics.median(run[key] for run in runs)


def _smets_wouters(folder: Path) -> Path:
    shutil.copyfile(REFERENCE / "smets_wouters/us_data.csv", folder / "us_data.csv")
    return shutil.copyfile(MOD_FILE, folder / MOD_FILE.name)


def _arguments(model: str, step: str, seed: int, folder: Path) -> list[str | Path | int]:
    named = _smets_wouters(folder) if model == "smets_wouters" else model
    data = ["--subspec", "ss2", "--data", REFERENCE / "m990/data_151127.csv"] if model == "m990" else []
    if step in RESULT_COMMANDS:
        return [step, named if step == "check" else folder / "cold"]
    return ["estimate", named, *data, "--seed", seed, "--out", folder / step]


def describe(posterior: jd.Posterior) -> Measurement:
    table = posterior.summary()
    return {
        "gradients": int(posterior.info["evaluations"]),
        "converged": bool(posterior.converged),
        "rhat": float(table.rhat.max(skipna=False)),
        "effective": float(table.ess_bulk.min()),
        "means": table["mean"].to_dict(),
        "errors": (table.sd / table.ess_bulk**0.5).to_dict(),
    }


def run_in(folder: Path, side: str, row: str, seed: int, log: Path) -> Measurement:
    model, step = row.split(":")
    python, place = (release_python(), folder) if side == "release" else (our_python(), ROOT)
    command = [python, "-m", "jaxdsge", *_arguments(model, step, seed, folder)]
    ended = whole_process(command, folder / "cache", log, cores=usable_cores(), folder=place)
    if ended.status not in (0, NOT_CONVERGED):  # whether it converged is among the facts
        raise RuntimeError(f"{side}, {row} ended with status {ended.status}:\n{ended.output[-3000:]}")
    facts = {} if step in RESULT_COMMANDS else describe(jd.load_posterior(folder / step))
    print(
        f"{side} {row} seed {seed}: {ended.seconds:.1f} s, {facts.get('gradients', 0):,} gradients",
        flush=True,
    )
    return {"seconds": ended.seconds, **facts}


def left_by(side: str, row: str, seed: int) -> Path:
    """Where the first estimation's cache and run are kept."""
    name = re.sub(r"\W", "_", f"{side} {row.partition(':')[0]} {seed}")
    return CACHE / "commands" / (name if side == "release" else f"{name}_{source_digest()}")


def measure(saved: Saved, side: str, row: str, seed: int) -> None:
    """Run the command unless it is saved, and before it the first estimation if that has left nothing."""
    if not saved.lacks(name := name_of(side, row, seed)):
        return
    cold, left = f"{row.partition(':')[0]}:cold", left_by(side, row, seed)
    # Always the same folder, since a saved run names its model's file.
    folder = left.with_name(f"{left.name}_now")
    shutil.rmtree(folder, ignore_errors=True)
    if row == cold or not left.exists():
        shutil.rmtree(left, ignore_errors=True)
        folder.mkdir(parents=True)
        first = name_of(side, cold, seed)
        saved.put(first, run_in(folder, side, cold, seed, saved.path(first, ".log")))
        folder.rename(left)
    if row != cold:
        shutil.copytree(left, folder)
        saved.put(name, run_in(folder, side, row, seed, saved.path(name, ".log")))
        shutil.rmtree(folder)
