"""Whole commands beside the last release's, which take turns."""

import shutil

from benchmarks import commands
from benchmarks.environments import RELEASE
from benchmarks.saved import CACHE, Choice, Measurement, Saved
from benchmarks.table import Table, at_least, at_most, duration, not_measured, row

GRADIENTS = "m990:gradients"
ROWS = (*commands.ROWS, GRADIENTS)
EDITS = (*commands.EDITS, "quarter")


def gradients_of(choice: Choice, side: str, seed: int) -> Measurement | None:
    """Counted alone, or in a timed run. A count needs no quiet machine, and the release's never changes."""
    keep = choice.keep or side == "release"
    for group, name in (("gradients", "m990:again"), ("commands", "m990:cold")):
        if run := Saved(group, keep).get(commands.name_of(side, name, seed)):
            return run
    return None


def count_gradients(choice: Choice, side: str, seed: int) -> None:
    if gradients_of(choice, side, seed):
        return
    saved, name = Saved("gradients"), commands.name_of(side, "m990:again", seed)
    folder, left = CACHE / "commands" / f"{side}_gradients", commands.left_by(side, "m990:cold", 0)
    shutil.rmtree(folder / "again", ignore_errors=True)
    (folder / "cache").mkdir(parents=True, exist_ok=True)
    if left.exists():
        shutil.copytree(left / "cache", folder / "cache", dirs_exist_ok=True)
    saved.put(name, commands.run_in(folder, side, "m990:again", seed, saved.path(name, ".log")))


def _seeds(seeds: list[int]) -> str:
    return f" ({len(seeds)} seed{'s' * (len(seeds) > 1)})"


def _timed(runs: list[Measurement]) -> str:
    text = duration(commands.median(runs))
    if "gradients" in runs[0]:
        text += f", {commands.median(runs, 'gradients'):,.0f} gradients"
        text += f", {failed} not converged" if (failed := sum(not run["converged"] for run in runs)) else ""
    return text


def timed_row(saved: Saved, name: str) -> tuple[str, ...]:
    model, step = name.split(":")
    ours = commands.found(saved, "ours", name)
    others = commands.found(saved, *(("ours", f"{model}:again") if step in EDITS else ("release", name)))
    if not (seeds := sorted(ours.keys() & others.keys())):
        return not_measured(commands.label(name), "")
    mine, theirs = ([runs[seed] for seed in seeds] for runs in (ours, others))
    label, ratio = commands.label(name) + _seeds(seeds), commands.median(theirs) / commands.median(mine)
    if step in EDITS:
        return row(label, _timed(mine), f"unchanged {_timed(theirs)}", 1 / ratio, at_most(1.3))
    target = at_least(2.5 if step == "cold" else 2)
    return row(label, _timed(mine), f"{RELEASE} {_timed(theirs)}", ratio, target)


def gradients_row(choice: Choice) -> tuple[str, ...]:
    label = "Model 990, gradients of sampling"
    pairs = {
        seed: [gradients_of(choice, side, seed) for side in ("ours", "release")]
        for seed in sorted({0, 1, 2, *choice.seeds})
    }
    if not (seeds := [seed for seed, pair in pairs.items() if all(pair)]):
        return not_measured(label, "")
    sides = list(zip(*(pairs[seed] for seed in seeds), strict=True))
    mine, theirs = (commands.median(runs, "gradients") for runs in sides)
    each = [", ".join(f"{run['gradients']:,}" for run in runs) for runs in sides]
    return row(label + _seeds(seeds), each[0], f"{RELEASE} {each[1]}", mine / theirs, at_most(1.1))


def measure(choice: Choice) -> Table:
    saved = choice.saved("commands")
    for seed in choice.seeds:
        for name in choice.among(ROWS):
            for side in ("release", "ours")[:: -1 if seed % 2 else 1]:
                if name == GRADIENTS:
                    count_gradients(choice, side, seed)
                elif side == "ours" or not name.endswith(EDITS):
                    commands.measure(saved, side, name, seed)
    rows = [*(timed_row(saved, name) for name in commands.ROWS), gradients_row(choice)]
    note = (
        f"{commands.METHOD} The release has an environment of its own with the same dependencies, and both "
        "sides have their bytecode. Figures are medians over the seeds that both sides ran, on all cores. A "
        "change of the model is compared with today's repeated command."
    )
    return Table(rows, [note], sources=saved.sources)
