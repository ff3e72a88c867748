"""Jobs from an empty cache, with all that they compile, beside the last release's."""

import functools
from pathlib import Path

from benchmarks import jobs
from benchmarks.environments import RELEASE, our_python, release_python
from benchmarks.processes import ROOT, fresh_command, result_in, scratch_folder, usable_cores, whole_process
from benchmarks.saved import Choice, Measurement
from benchmarks.sections import model_size
from benchmarks.table import Table, at_least, duration, not_measured, row, size
from benchmarks.timing import require_agreement

# Label and target.
CASES = {
    "first_gradient_of_a_file": ("`EA_GNSS10`, the first gradient after loading", 20),
    "first_gradient_under_jit": ("Model 990, the first gradient under `jax.jit`", 6),
    "with_a_lower_bound": ("a lower bound, 4,000 steps of Metropolis-Hastings, for each 1,000", 1),
    "at_second_order": ("an estimation at second order", 1),
    "at_third_order": ("a solution at third order", 1),
    "with_student_t_shocks": (
        "An-Schorfheide with Student-t shocks, 1,600 steps, for each 1,000 gradients",
        1,
    ),
}
ROWS = tuple(CASES)
NEEDS_CORPUS = True


def run_by(side: str, name: str, arguments: list[str]) -> Measurement:
    with scratch_folder() as folder:
        # From the checkout's root the release would import the checkout.
        python, place = (release_python(), folder) if side == "release" else (our_python(), ROOT)
        command = [python, *fresh_command(jobs.run, name, *arguments)[1:]]
        ended = whole_process(command, folder / "cache", folder / "log", cores=usable_cores(), folder=place)
    if ended.status != 0:
        raise RuntimeError(f"{side}, {name} ended with status {ended.status}:\n{ended.output[-3000:]}")
    return result_in(ended.output)


def compare(name: str, corpus: Path) -> Measurement:
    arguments = [str(corpus.resolve() / model_size.FOLDER / model_size.FILES[0])] * (name == ROWS[0])
    found = {side: run_by(side, name, arguments) for side in ("release", "ours")}
    require_agreement(name, *([found[side].pop("numbers")] for side in found), 1e-6)
    return found


def measure(choice: Choice, corpus: Path) -> Table:
    saved = choice.saved("first_use")
    for name in choice.among(ROWS):
        print(name, saved.measured(name, functools.partial(compare, name, corpus)), flush=True)
    table = Table(sources=saved.sources)
    for name, (label, target) in CASES.items():
        if not (found := saved.get(name)):
            table.rows.append(not_measured(label, ""))
            continue
        ours, theirs = (
            f"{duration(found[s]['seconds'])}, {size(found[s]['bytes'])}" for s in ("ours", "release")
        )
        ratio = found["release"]["seconds"] / found["ours"]["seconds"]
        table.rows.append(row(label, ours, f"{RELEASE} {theirs}", ratio, at_least(target)))
    table.notes.append(
        "One run of each side, in turn, on all cores; `benchmarks/jobs.py` has the jobs. The time is the "
        "clock's, without imports. The size is the process's peak memory."
    )
    return table
