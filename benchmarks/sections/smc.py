"""Sequential Monte Carlo on Smets-Wouters with its defaults, as a whole process."""

import functools

import jaxdsge as jd
from benchmarks import commands, problems
from benchmarks.processes import fresh_command, result_in, scratch_folder, usable_cores, whole_process
from benchmarks.saved import Choice, Measurement, Saved
from benchmarks.table import Table, duration

ROWS = ("smets_wouters",)
COLUMNS = (
    "seed",
    "cores",
    "time",
    "evaluations",
    "R-hat",
    "effective draws",
    "converged",
    "log marginal likelihood",
    "range over the clouds",
    "result",
)
MINUTES, RANGE = 10, 0.5
ESTIMATORS = {"bridge_sampling": "bridge sampling", "smc": "tempering"}  # the first is what a run reports


def estimate(seed: int, out: str) -> Measurement:
    posterior = jd.estimate(*problems.smets_wouters(), out=out, key=seed, method="smc")
    info, names = posterior.info, [name for name in ESTIMATORS if name in posterior.info]
    evidence = {name: (info[name], info[f"{name}_highest"] - info[f"{name}_lowest"]) for name in names}
    return {**commands.describe(posterior), "evidence": evidence}


def run(saved: Saved, seed: int) -> Measurement:
    with scratch_folder() as folder:
        command, log = fresh_command(estimate, seed, str(folder / "out")), saved.path(str(seed), ".log")
        ended = whole_process(command, folder / "cache", log, cores=usable_cores(), limit=2 * 60 * MINUTES)
    if ended.status:
        raise RuntimeError(f"SMC ended with status {ended.status}:\n{ended.output[-3000:]}")
    found = {} if ended.status is None else result_in(ended.output)
    return {"seconds": ended.seconds, "cores": len(usable_cores()), **found}


def measure(choice: Choice) -> Table:
    saved = choice.saved("smc")
    for seed in choice.seeds if choice.among(ROWS) else ():
        saved.measured(str(seed), functools.partial(run, saved, seed))
    table = Table(columns=COLUMNS, sources=saved.sources)
    for seed in sorted(saved.names(), key=int):
        if not (found := saved.get(seed)):
            continue
        cores = str(found["cores"])
        if "rhat" not in found:
            table.rows.append(
                (seed, cores, f"stopped after {duration(found['seconds'])}", *[""] * 6, "missed")
            )
            continue
        evidence = {ESTIMATORS[name]: pair for name, pair in found["evidence"].items()}
        _, reported_range = next(iter(evidence.values()))
        met = found["converged"] and reported_range <= RANGE and found["seconds"] <= 60 * MINUTES
        table.rows.append(
            (
                seed,
                cores,
                duration(found["seconds"]),
                f"{found['gradients']:,}",
                f"{found['rhat']:.3f}",
                f"{found['effective']:,.0f}",
                "yes" if found["converged"] else "no",
                ", ".join(f"{value:.2f} by {name}" for name, (value, _) in evidence.items()),
                ", ".join(f"{spread:.2f}" for _, spread in evidence.values()),
                "met" if met else "missed",
            )
        )
    table.notes.append(
        '`jd.estimate(..., method="smc")` in a new process with an empty cache. R-hat and the bulk effective '
        f"draws are the worst parameter's. The target is convergence within {MINUTES} minutes, with the "
        f"clouds' log marginal likelihoods within {RANGE} of each other, by the first estimator."
    )
    return table
