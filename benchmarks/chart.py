"""The chart of speed against the peers, drawn from the manual's tables so that the two cannot differ."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

COLOURS = {"Dynare": "#1f5f8b", "dsgelab": "#2a9d8f", "SymbolicDSGE": "#7d5ba6", "statsmodels": "#c9772b"}


def draw(rows: Sequence[Mapping[str, str]], path: Path) -> None:
    peers = [row["peer"].rsplit(" ", 2)[0] for row in rows]  # without the time
    ratios = [float(row["ratio"].replace(",", "")) for row in rows]
    figure = Figure(figsize=(9, 1.2 + 0.33 * len(rows)), dpi=130, layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    colours = [COLOURS[peer.split()[0]] for peer in peers]
    axes.barh(places, [ratio - 1 for ratio in ratios], 0.6, left=1, color=colours)
    axes.axvline(1, color="black", linewidth=0.8)
    for place, row, peer, ratio in zip(places, rows, peers, ratios, strict=True):
        axes.text(1.08 * max(ratio, 1), place, f"{row['ratio']} \N{MULTIPLICATION SIGN} {peer}", va="center")
    axes.set_yticks(places, [row["measure"] for row in rows])
    axes.set(xscale="log", xlim=(0.8 * min(1, *ratios), 30 * max(1, *ratios)), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("times as fast as the peer; below 1 the peer is faster")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.tick_params(left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
