"""The wait for a result from an empty cache, beside Dynare's, the release's and that for an import."""

import collections
import dataclasses
import functools
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import answers, public_files
from benchmarks.environments import RELEASE, our_python, release_python
from benchmarks.peers import dynare
from benchmarks.processes import (
    ROOT,
    Ended,
    fresh_command,
    result_in,
    scratch_folder,
    usable_cores,
    whole_process,
)
from benchmarks.public_files import File
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_most, duration, number, plain_text, verdict
from benchmarks.timing import require_agreement
from jaxdsge.cli.estimate import NOT_CONVERGED

NEEDS_CORPUS = True
ROUNDS, ABOUT_TWENTY = 3, range(17, 26)
COLUMNS = ("job", "jaxdsge", "Dynare", f"release {RELEASE}", "ratio", "target", "result")
IMPORT = "import jax, pandas"
_TRIAL = {"starts": 1, "method": "mh", "draws": 300, "warmup": 300}


class Job(NamedTuple):
    label: str
    against: str  # whose time divides ours
    most: float | None
    arguments: tuple[Any, Any] = (None, None)  # of a job in `answers`, in full and for a trial


JOBS = {
    "first_order": Job("a public file at first order: load it, responses and moments", "import", 1.5),
    "check": Job("`jaxdsge check` of such a file", "import", 1.5),
    "second_order": Job("a public file at second order: load it, responses and moments", "import", 2),
    "edited": Job("in a running Python, a new file of about 20 variables", "Dynare", 0.5),
    "irf": Job("`jaxdsge irf` of a saved An-Schorfheide, 1,000 draws, with figures", "import", 2.5),
    "forecast": Job("its `forecast`", "import", 2.5),
    "decompose": Job("its `decompose`", "import", 2.5),
    "report": Job("its `report`", "import", 4),
    "m990": Job("Model 990, forecast bands and a decomposition, 1,000 draws", "release", 0.2, (1000, 16)),
    "revision": Job("Model 1002, a revision of 20 series, 1,000 draws", "release", 0.05, (1000, 4)),
    "floor": Job("a foreseen floor that most of 300 paths cannot keep", "release", 0.05, (300, 4)),
    "floor_m990": Job("Model 990, a forecast with a foreseen floor, 300 draws", "release", None, (300, 4)),
    "bound_likelihood": Job("a model with a lower bound, one likelihood", "release", 0.1, (200, 5)),
    "bound_estimation": Job("its whole estimation", "release", 0.2, ({"target_ess": 400}, _TRIAL)),
}
ROWS = (*JOBS, *(f"release:{name}" for name in JOBS))
_OF_FILES = ("first_order", "check", "second_order", "edited")


def _timed(command: Sequence[Any], place: Path | None = None, allowed: int = 0) -> Ended:
    with scratch_folder() as folder:
        cache, log = folder / "cache", folder / "log"
        ended = whole_process(command, cache, log, cores=usable_cores(), folder=place or folder)
    if ended.status not in (0, allowed):
        raise RuntimeError(f"{command} ended with status {ended.status}:\n{ended.output[-3000:]}")
    return ended


def _python(side: str, *words: Any, allowed: int = 0) -> Ended:
    """From the checkout's root the release would import the checkout."""
    python, place = (release_python(), None) if side == "release" else (our_python(), ROOT)
    return _timed([python, *words], place, allowed)


def _answer(side: str, name: str, argument: Any) -> Measurement:
    ended = _python(side, *fresh_command(answers.run, name, argument)[1:])
    return {"seconds": ended.seconds, **result_in(ended.output)}


def _dynare(file: File) -> float:
    with scratch_folder() as folder:
        return _timed(*file.dynare_command(folder)).seconds


@dataclasses.dataclass
class Bench:
    corpus: Path
    quick: bool
    folder: Path

    @functools.cached_property
    def files(self) -> list[File]:
        return public_files.files_in(self.corpus.resolve(), self.quick)

    def files_of(self, name: str) -> list[File]:
        own = [file for file in self.files if file.order == (2 if name == "second_order" else 1)]
        return [file for file in own if name != "edited" or file.variables in ABOUT_TWENTY]

    def saved_run(self, side: str) -> Path:
        if not (out := self.folder / side).exists():
            trial = [f"--{option}={value}" for option, value in _TRIAL.items()] * self.quick
            words = ["estimate", "an_schorfheide", "--no-figures", "--out", out, *trial]
            _python(side, "-m", "jaxdsge", *words, allowed=NOT_CONVERGED)
        return out

    def times(self, side: str, name: str) -> Iterator[tuple[str, str, float]]:
        """One round of a file's or a saved run's job: whose time, of which file, and the seconds."""
        if name not in _OF_FILES:
            yield side, "", _python(side, "-m", "jaxdsge", name, self.saved_run(side)).seconds
        files = [file for file in self.files_of(name) if not file.refusal] if name in _OF_FILES else []
        if name == "edited":
            each = _answer(side, "unseen_files", [str(file.path) for file in files])["each"]
            yield from ((side, file.name, seconds) for file, seconds in zip(files, each, strict=True))
        for file in files:
            if name == "check":
                yield side, file.name, _python(side, "-m", "jaxdsge", name, file.path, allowed=1).seconds
            elif name != "edited":
                order = [file.order] * (side == "release" and file.order > 1)
                ended = _python(side, "-c", public_files.SCRIPT, file.path, *order, allowed=side == "release")
                yield from [(side, file.name, ended.seconds)] * (ended.status == 0)
            if side == "ours" and name != "check":
                yield "Dynare", file.name, _dynare(file)
        if side == "ours":
            yield "import", "", _python(side, "-c", IMPORT).seconds

    def measure(self, side: str, name: str) -> Measurement:
        """Each side's median seconds by file. The release, which is slow, runs once."""
        rounds = 1 if self.quick or side == "release" or name == "bound_estimation" else ROUNDS
        seconds: dict[str, dict[str, list[float]]] = collections.defaultdict(dict)
        facts: Measurement = {}
        for _ in range(rounds):
            if argument := JOBS[name].arguments[self.quick]:
                facts = _answer(side, name, argument)
            for who, file, time in [(side, "", facts.pop("seconds"))] if argument else self.times(side, name):
                seconds[who].setdefault(file, []).append(time)
        if name in ("first_order", "second_order") and side == "ours":
            facts["files"] = [file[1:] for file in self.files_of(name)]
        medians = {
            who: {file: statistics.median(t) for file, t in own.items()} for who, own in seconds.items()
        }
        return medians | facts


def _row(name: str, found: Measurement) -> tuple[str, ...]:
    job, sides = JOBS[name], ("ours", "Dynare", "release")
    times = {who: statistics.median(found[who].values()) for who in (*sides, "import") if found.get(who)}
    cells = [duration(times[who]) if who in times else "" for who in sides]
    if len(found.get("ours", ())) > 1:
        cells[0] += f" ({len(found['ours'])} files, the slowest {duration(max(found['ours'].values()))})"
    cells[0] += " (not converged)" * (found.get("converged") is False)
    yardstick = "Dynare" if job.against == "Dynare" else f"the {job.against}"
    target = f"at most {job.most:g} times {yardstick}" if job.most else f"none; against {yardstick}"
    if not times.keys() >= {"ours", job.against}:
        return job.label, *cells, "", target, "not measured"
    ratio = times["ours"] / times[job.against]
    return job.label, *cells, number(ratio), target, verdict(ratio, at_most(job.most)) if job.most else ""


def _add_agreement(table: Table, files: list[File]) -> None:
    gaps = [file.gap for file in files if file.gap is not None and file.gap <= public_files.TOLERANCE]
    table.notes.append(
        f"For {len(gaps)} of the {len(files)} files, the first-order responses, the standard deviations and "
        f"any second-order means agree with Dynare's to {max(gaps, default=0):.0e}."
    )
    for file in files:
        if file.gap is None:
            table.notes.append(f"`{file.name}` is refused, and not timed: {plain_text(file.refusal)}")
        elif not file.gap <= public_files.TOLERANCE:
            table.notes.append(f"`{file.name}` differs from Dynare by {file.gap:.0e}.")
            table.failed = True


def measure(choice: Choice, corpus: Path) -> Table:
    saved = choice.saved("first_answer")
    # No change to today's source voids the release's times.
    of_side = {"ours": saved, "release": choice._replace(keep=True).saved("first_answer_release")}
    with scratch_folder() as folder:
        bench = Bench(corpus, choice.quick, folder)
        for row in choice.among(ROWS):
            side, name = row.split(":") if ":" in row else ("ours", row)
            print(row, of_side[side].measured(name, functools.partial(bench.measure, side, name)), flush=True)
    table, files, imports = Table(columns=COLUMNS, sources=saved.sources, peers=[dynare.version()]), [], []
    for name in JOBS:
        ours, theirs = (each.get(name) or {} for each in of_side.values())
        if "numbers" in ours and "numbers" in theirs:
            require_agreement(name, [ours["numbers"]], [theirs["numbers"]], 1e-6)
        table.rows.append(_row(name, theirs | ours))
        files += [File(Path(), *facts) for facts in ours.get("files", ())]
        imports += ours.get("import", {}).values()
    table.notes.append(
        "Times are the clock's for a whole process with an empty cache, on all cores, except in a running "
        f"Python and for one likelihood. They are medians of {ROUNDS} runs, and then over the files; the "
        "release and the estimation run once. Dynare runs each file as it is, without figures."
    )
    if imports:
        table.notes.append(
            f'The import, `python -c "{IMPORT}"`, takes {duration(statistics.median(imports))}.'
        )
    if files:
        _add_agreement(table, files)
    return table
