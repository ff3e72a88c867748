"""A line that says how a search or a run is going."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from jaxdsge.inference.parallel.devices import is_main_process
from jaxdsge.inference.posterior import monitor
from jaxdsge.inference.settings import Block, Checkpoint, Health, Sampling
from jaxdsge.progress import Task, is_watched, running, silenced, time_left

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def status_line(first: str, show: bool | None) -> Iterator[Callable[..., None]]:
    """A function that replaces the line, after printing any notes. None shows it if someone is watching."""
    if not (is_watched() if show is None else show) or not is_main_process():
        with silenced():
            yield lambda text, notes=(): None
        return
    if not is_watched():
        yield from _log_lines()
        return
    with running(Task(first, stays=True)) as task:

        def update(text: str, notes: Sequence[str] = ()) -> None:
            for note in notes:
                print(note, file=sys.stderr)
            task.text = text

        yield update


def _log_lines() -> Iterator[Callable[..., None]]:
    """In a file no line can be replaced, so one is added now and then, and at the end."""
    began = written = time.monotonic()
    waiting = ""

    def update(text: str, notes: Sequence[str] = ()) -> None:
        nonlocal written, waiting
        now, lines = time.monotonic(), list(notes)
        waiting = f"{text} [{now - began:.0f} s]"
        if now - written >= _SECONDS_BETWEEN_LINES:
            lines, written, waiting = [*lines, waiting], now, ""
        for line in lines:
            print(line, file=sys.stderr, flush=True)

    yield update
    if waiting:
        print(waiting, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(
    sampling: Sampling, names: Sequence[str], show: bool | None = True
) -> Iterator[Callable[[Block], None]]:
    """A function to call with each block. Only the main process draws, on standard error."""
    show, follower = is_watched() if show is None else show, _Follower(sampling, names)
    with status_line("starting", show) as update:
        yield lambda block: update(follower.line(block), block.notes) if show else None


class _Follower:
    def __init__(self, sampling: Sampling, names: Sequence[str]) -> None:
        self.sampling, self.names = sampling, names
        self.record: Checkpoint = monitor.empty_record(sampling.chains, len(names))
        self.health: Health | None = None
        self.seen, self.judged = 0, 0
        self.began: dict[str, tuple[float, float]] = {}  # this phase's first block: when, and how far

    def line(self, block: Block) -> str:
        if block.phase != "sampling":
            share = f"{block.phase}: {block.completed / block.total:.0%}"
            return share + (self._time_left(block, block.total) if block.phase == "warm-up" else "")
        health, wanted, total = self._health(block), self.sampling.stop_at_ess, block.total
        parts = [f"{block.completed:,.0f} draws"]
        if health is not None and block.completed >= 8:
            goal = f"/{wanted:g}" if wanted else ""
            parts += [f"R-hat {health.rhat:.3f}", f"effective {health.ess:.0f}{goal} ({health.ess_name})"]
            if wanted:
                total = min(total, monitor.draws_needed(health, int(block.completed), wanted))
        if "diverging" in block.stats:
            parts.append(f"{block.info.get('divergences', 0):,.0f} diverged")
        return ", ".join(parts) + self._time_left(block, total)

    def _health(self, block: Block) -> Health | None:
        """A run of fixed length does not judge itself."""
        if self.sampling.stop_at_ess is None:
            monitor.record(self.record, block.draws, self.seen)
            self.seen += block.draws.shape[1]
            if self.seen > 1.25 * self.judged:
                self.health, self.judged = monitor.health_of(self.record["monitor"], self.names), self.seen
        self.health = block.health or self.health
        return self.health

    def _time_left(self, block: Block, total: float) -> str:
        if block.phase not in self.began:  # a slow tail can bring the warm-up back
            self.began = {block.phase: (time.monotonic(), block.completed)}
        then, completed = self.began[block.phase]
        if block.done or block.completed <= completed:
            return ""
        seconds = (time.monotonic() - then) * max(total - block.completed, 0) / (block.completed - completed)
        return time_left(seconds)
