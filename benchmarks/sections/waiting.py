"""How long today's commands take. The runs are those of the section `release`, where it has made them."""

from benchmarks import commands
from benchmarks.saved import Choice
from benchmarks.table import Table, duration

ROWS = commands.ROWS
COLUMNS = ("model", "time", "gradients", "effective draws", "converged")


def measure(choice: Choice) -> Table:
    saved = choice.saved("commands")
    for seed in choice.seeds:
        for row in choice.among(ROWS):
            commands.measure(saved, "ours", row, seed)
    table = Table(columns=COLUMNS, sources=saved.sources)
    for model, name in commands.MODELS.items():
        if cold := list(commands.found(saved, "ours", f"{model}:cold").values()):
            time = f"{duration(commands.median(cold))} ({len(cold)} seed{'s' * (len(cold) > 1)})"
            counts = [f"{commands.median(cold, key):,.0f}" for key in ("gradients", "effective")]
            table.rows.append((name, time, *counts, f"{sum(r['converged'] for r in cold)} of {len(cold)}"))
    table.notes.append(
        "Medians over the seeds, on all cores. Gradients are the sampler's, with its warm-up; effective "
        "draws are the worst parameter's, in the bulk."
    )
    return table
