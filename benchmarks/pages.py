"""Which page a table goes to. The manual shows measures alone; targets stay beside the benchmarks."""

import dataclasses
from pathlib import Path

from benchmarks import chart
from benchmarks.processes import ROOT
from benchmarks.table import RESULTS, Table, markdown_table, read_rows, write_block

IN_MANUAL = ("first_answer", "waiting", "dynare", "peers")
MANUAL, CHART = Path("docs/performance.md"), Path("docs/figures/speed.png")
FEWEST_SEEDS = 3  # behind a time in the README


def write(root: Path, section: str, table: Table, command: str) -> None:
    results = root / RESULTS.relative_to(ROOT)
    if section not in IN_MANUAL:
        write_block(results, section, table.markdown(command))
        return
    if section == "first_answer":
        write_block(results, section, table.markdown(command))
        table = dataclasses.replace(table, columns=table.columns[:4], rows=[row[:4] for row in table.rows])
    elif "target" in table.columns:
        if judged := [(row[0], *row[2:]) for row in table.rows if row[4]]:
            write_block(results, section, markdown_table(("measure", *table.columns[2:]), judged))
        rows = [(*row[:3], row[3] or "not measured") for row in table.rows]
        table = dataclasses.replace(table, columns=table.columns[:4], rows=rows)
    write_block(root / MANUAL, section, table.markdown(command))
    compared = [row for row in read_rows(root / MANUAL, ["dynare", "peers"]) if row["jaxdsge"]]
    if compared:
        chart.draw(compared, root / CHART)
        write_block(root / MANUAL, "chart", f"![Speed relative to the peers]({CHART.relative_to('docs')})")
    if lines := headline(root / MANUAL):
        write_block(root / "README.md", "headline", markdown_table(("`jaxdsge estimate`", "time"), lines))


def headline(manual: Path) -> list[tuple[str, str]]:
    """The manual's whole-process times that rest on enough seeds."""
    lines, dynare = [], [row for row in read_rows(manual, ["dynare"]) if row["jaxdsge"]]
    for row in read_rows(manual, ["waiting"]):
        time, (converged, seeds) = row["time"].partition(" (")[0], row["converged"].split(" of ")
        if int(seeds) < FEWEST_SEEDS:
            continue
        time += "" if converged == seeds else f" ({row['converged']} runs converged)"
        for peer in dynare:
            if peer["measure"].startswith(row["model"]) and time.startswith(peer["jaxdsge"]):
                time += f", an estimated {peer['ratio']} times as fast as Dynare under Octave"
        lines.append((row["model"], time))
    return lines
