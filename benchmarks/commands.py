"""`jaxdsge estimate` from an empty cache, by today's code and by the last release, as a whole process."""

import shutil
import statistics
from collections.abc import Sequence
from pathlib import Path

import jaxdsge as jd
from benchmarks.environments import our_python, release_python
from benchmarks.problems import MOD_FILE, REFERENCE
from benchmarks.processes import ROOT, scratch_folder, usable_cores, whole_process
from benchmarks.saved import Measurement, Saved
from jaxdsge.cli.estimate import NOT_CONVERGED

MODELS = {"an_schorfheide": "An-Schorfheide", "smets_wouters": "Smets-Wouters", "m990": "Model 990"}
ROWS = tuple(f"{model}:cold" for model in MODELS)
METHOD = (
    "Each time is the clock's for a whole process with default settings: imports, mode, "
    "sampling until converged, tables and figures. Smets-Wouters is read from "
    "`benchmarks/models/smets_wouters.mod`."
)


def label(row: str) -> str:
    return f"{MODELS[row.partition(':')[0]]}, `estimate`, empty cache"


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


def _arguments(model: str, seed: int, folder: Path) -> list[str | Path | int]:
    named = _smets_wouters(folder) if model == "smets_wouters" else model
    data = ["--subspec", "ss2", "--data", REFERENCE / "m990/data_151127.csv"] if model == "m990" else []
    return ["estimate", named, *data, "--seed", seed, "--out", folder / "out"]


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


def _run(side: str, row: str, seed: int, log: Path) -> Measurement:
    with scratch_folder() as folder:
        python, place = (release_python(), folder) if side == "release" else (our_python(), ROOT)
        command = [python, "-m", "jaxdsge", *_arguments(row.partition(":")[0], seed, folder)]
        ended = whole_process(command, folder / "cache", log, cores=usable_cores(), folder=place)
        if ended.status not in (0, NOT_CONVERGED):  # whether it converged is among the facts
            raise RuntimeError(f"{side}, {row} ended with status {ended.status}:\n{ended.output[-3000:]}")
        facts = describe(jd.load_posterior(folder / "out"))
    print(f"{side} {row} seed {seed}: {ended.seconds:.1f} s, {facts['gradients']:,} gradients", flush=True)
    return {"seconds": ended.seconds, **facts}


def measure(saved: Saved, side: str, row: str, seed: int) -> None:
    """Run the estimation unless it is saved."""
    name = name_of(side, row, seed)
    saved.measured(name, lambda: _run(side, row, seed, saved.path(name, ".log")))
