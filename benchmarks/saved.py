"""Measurements kept on disk as they come, so that a benchmark can be stopped and taken up again."""

import dataclasses
import fnmatch
import functools
import hashlib
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from benchmarks.processes import ROOT

CACHE = Path(os.environ.get("JAXDSGE_BENCHMARK_CACHE", platformdirs.user_cache_path("jaxdsge-benchmarks")))
KEEP_HELP = "also use what was measured before the last change to jaxdsge's source"

Measurement = dict[str, Any]
_MADE_NOW: set[Path] = set()  # sections share measurements, and `again` repeats each once


@functools.cache
def source_digest() -> str:
    """Tells versions of jaxdsge's source apart, committed or not."""
    digest = hashlib.sha256()
    for path in sorted(path for path in (ROOT / "jaxdsge").rglob("*") if path.suffix in (".py", ".cc", ".h")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:7]


@dataclasses.dataclass
class Saved:
    """One file for each measurement. One of other source code counts only with `keep`."""

    group: str
    keep: bool = False
    again: bool = False  # measure anew whatever is asked for
    sources: set[str] = dataclasses.field(default_factory=set)  # of all that was handed out

    def path(self, name: str, suffix: str = ".json") -> Path:
        folder = CACHE / "measurements" / self.group
        folder.mkdir(parents=True, exist_ok=True)
        return folder / (re.sub(r"\W+", "_", name) + suffix)

    def names(self, prefix: str = "") -> list[str]:
        pattern = self.path(prefix, "*.json")
        return [path.stem for path in pattern.parent.glob(pattern.name)]

    def get(self, name: str) -> Measurement | None:
        if not self.path(name).exists():
            return None
        found: Measurement = json.loads(self.path(name).read_text())
        if found["source"] != source_digest() and not self.keep:
            return None
        self.sources.add(found["source"])
        return found

    def put(self, name: str, measurement: Measurement) -> Measurement:
        stamped, partial = {**measurement, "source": source_digest()}, self.path(name, ".partial")
        partial.write_text(json.dumps(stamped))
        partial.replace(self.path(name))
        self.sources.add(source_digest())
        _MADE_NOW.add(self.path(name))
        return stamped

    def lacks(self, name: str) -> bool:
        return (self.again and self.path(name) not in _MADE_NOW) or self.get(name) is None

    def measured(self, name: str, measure: Callable[[], Measurement]) -> Measurement:
        return (None if self.lacks(name) else self.get(name)) or self.put(name, measure())


class Choice(NamedTuple):
    """What the command line asks of a section that has rows."""

    patterns: Sequence[str] | None  # None chooses every row
    seeds: Sequence[int]
    quick: bool
    keep: bool
    again: bool

    def among(self, rows: Sequence[str]) -> list[str]:
        patterns = ["*"] if self.patterns is None else self.patterns
        return [row for row in rows if any(fnmatch.fnmatch(row, pattern) for pattern in patterns)]

    def saved(self, group: str) -> Saved:
        return Saved(group + "-quick" * self.quick, self.keep, self.again)
