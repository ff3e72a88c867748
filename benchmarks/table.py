"""Result tables, and the marked blocks of the page that hold them."""

import dataclasses
import datetime
import importlib.metadata
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.processes import ROOT
from benchmarks.saved import source_digest

RESULTS = ROOT / "benchmarks" / "results.md"
COLUMNS = ("measure", "jaxdsge", "peer", "ratio", "target", "result")


class Target(NamedTuple):
    relation: str
    bound: float

    def met_by(self, value: float) -> bool:
        return value >= self.bound if self.relation == "at least" else value <= self.bound


def at_least(bound: float) -> Target:
    return Target("at least", bound)


def at_most(bound: float) -> Target:
    return Target("at most", bound)


def row(measure: str, ours: str, peer: str, ratio: float, target: Target | None = None) -> tuple[str, ...]:
    if target is None:
        return measure, ours, peer, number(ratio), "", ""
    return measure, ours, peer, number(ratio), f"{target.relation} {target.bound:,g}", verdict(ratio, target)


def verdict(value: float, target: Target) -> str:
    return "met" if target.met_by(value) else "missed"


def not_measured(measure: str, reason: object) -> tuple[str, ...]:
    return measure, "", str(reason), "", "", "not measured"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 1 else f"{number(1000 * seconds)} ms"


def plain_text(text: str) -> str:
    """A program's words, fit for a table's cell."""
    return re.sub(r"([|*_`<\[\\])", r"\\\1", " ".join(text.split()))


def size(count: float) -> str:
    return f"{number(count / 1e9)} GB"


@dataclasses.dataclass
class Table:
    rows: list[Sequence[str]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    peers: list[str] = dataclasses.field(default_factory=list)  # names and versions
    columns: Sequence[str] = COLUMNS
    failed: bool = False  # the table reports a disagreement
    sources: set[str] = dataclasses.field(default_factory=set)  # of the saved measurements in it

    def markdown(self, command: str) -> str:
        ours = f"{version_of('jaxdsge')} (source {' and '.join(sorted(self.sources or [source_digest()]))})"
        versions = [f"Python {platform.python_version()}", version_of("jax"), ours, *self.peers]
        origin = f"`{command}`, {datetime.date.today()}, on {hardware()}; {', '.join(versions)}."
        return "\n\n".join(
            filter(None, [markdown_table(self.columns, self.rows), "\n".join(self.notes), origin])
        )


def markdown_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (columns, ["---"] * len(columns), *rows))


def version_of(package: str) -> str:
    return f"{package} {importlib.metadata.version(package)}"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{named[1] if named else platform.machine()} ({os.cpu_count()} cores, {memory:.0f} GiB)"


def _block(section: str) -> re.Pattern[str]:
    return re.compile(f"(<!-- benchmark:{section} -->)(.*?)(<!-- /benchmark:{section} -->)", re.DOTALL)


def write_block(page: Path, section: str, text: str) -> None:
    """Replace what is between the section's markers; a page without them gets them at its end."""
    content = page.read_text() if page.exists() else ""
    if not _block(section).search(content):
        content += f"\n<!-- benchmark:{section} --><!-- /benchmark:{section} -->\n"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(_block(section).sub(lambda found: f"{found[1]}\n{text}\n{found[3]}", content))


def read_rows(page: Path, sections: Iterable[str]) -> list[dict[str, str]]:
    """The rows now on the page, by column name, whichever run wrote them."""
    rows = []
    for section in sections:
        if found := _block(section).search(page.read_text()):
            lines = [line[2:-2].split(" | ") for line in found[2].splitlines() if line.startswith("| ")]
            rows += [dict(zip(lines[0], cells, strict=True)) for cells in lines[2:]]
    return rows
