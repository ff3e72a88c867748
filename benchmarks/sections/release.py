"""Whole estimations beside the last release's, which take turns."""

from benchmarks import commands
from benchmarks.environments import RELEASE
from benchmarks.saved import Choice, Measurement, Saved
from benchmarks.table import Table, at_least, duration, not_measured, row

ROWS = commands.ROWS
TARGETS = {"an_schorfheide:cold": 3, "smets_wouters:cold": 2.5, "m990:cold": 2.3}
# Its runs differ too much in length for their times to be compared.
BY_GRADIENT = "m990:cold"


def _timed(runs: list[Measurement]) -> str:
    text = f"{duration(commands.median(runs))}, {commands.median(runs, 'gradients'):,.0f} gradients"
    return text + (
        f", {failed} not converged" if (failed := sum(not run["converged"] for run in runs)) else ""
    )


def timed_row(saved: Saved, name: str) -> tuple[str, ...]:
    ours, others = (commands.found(saved, side, name) for side in ("ours", "release"))
    if not (seeds := sorted(ours.keys() & others.keys())):
        return not_measured(commands.label(name), "")
    mine, theirs = ([runs[seed] for seed in seeds] for runs in (ours, others))
    label, ratio = commands.label(name), commands.median(theirs) / commands.median(mine)
    if name == BY_GRADIENT:
        label += ", for each gradient"
        ratio *= commands.median(mine, "gradients") / commands.median(theirs, "gradients")
    label += f" ({len(seeds)} seed{'s' * (len(seeds) > 1)})"
    return row(label, _timed(mine), f"{RELEASE} {_timed(theirs)}", ratio, at_least(TARGETS[name]))


def measure(choice: Choice) -> Table:
    saved = choice.saved("commands")
    for seed in choice.seeds:
        for name in choice.among(ROWS):
            for side in ("release", "ours")[:: -1 if seed % 2 else 1]:
                commands.measure(saved, side, name, seed)
    note = (
        f"{commands.METHOD} The release has an environment of its own with the same dependencies, and both "
        "sides have their bytecode. Figures are medians over the seeds that both sides ran, on all cores."
    )
    return Table([timed_row(saved, name) for name in ROWS], [note], sources=saved.sources)
