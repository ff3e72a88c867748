"""The chart of speed against the peers, drawn from the page's tables so that the two cannot differ."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.table import read_rows

SECTIONS = ("smets_wouters", "m990", "mode", "sampling")
COLOURS = {"Dynare": "#1f5f8b", "gEconpy": "#2a9d8f", "statsmodels": "#c9772b"}


def draw(page: Path, path: Path) -> None:
    rows = [row for row in read_rows(page, SECTIONS) if row["target"].startswith("at least")]
    if not rows:
        return
    peers = [row["peer"].split()[0] for row in rows]
    ratios, targets = (
        [float(row[column].split()[-1].replace(",", "")) for row in rows] for column in ("ratio", "target")
    )
    figure = Figure(figsize=(9, 1.3 + 0.5 * len(rows)), dpi=130, layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    axes.barh(places, [ratio - 1 for ratio in ratios], 0.6, left=1, color=[COLOURS[peer] for peer in peers])
    axes.plot(targets, places, "|", color="black", markersize=24, markeredgewidth=1.5)
    for place, row, peer, end in zip(places, rows, peers, map(max, ratios, targets), strict=True):
        axes.text(1.08 * end, place, f"{row['ratio']} \N{MULTIPLICATION SIGN} {peer}", va="center")
    axes.set_yticks(places, [row["measure"].replace(", ", "\n", 1) for row in rows])
    axes.set(xscale="log", xlim=(min(1, *ratios), 6 * max(*ratios, *targets)), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("times as fast as the peer, on one core (black mark: target; Dynare under Octave)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.tick_params(left=False)
    axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
