"""One line on standard error that says what is taking long. Only a person who is watching gets it.

Tasks nest, and the line names all that are running, as in `report: forecast: 320 of 1,000 draws [00:04]`.
"""

import contextlib
import dataclasses
import itertools
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, TextIO

DELAY = 1.5  # seconds without any output, after which the line appears
_SECONDS_BETWEEN_LOOKS = 0.1


def is_watched() -> bool:
    """Whether a person is likely to be looking, at a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def time_left(seconds: float) -> str:
    return f", {seconds:.0f} s left" if seconds < 120 else f", {seconds / 60:.0f} min left"


@dataclasses.dataclass(eq=False)
class Task:
    text: str
    total: int = 0
    unit: str = ""
    is_silent: bool = False  # and so is whatever runs within it
    stays: bool = False  # its line appears at once, alone, and is left standing at the end
    began: float = dataclasses.field(default_factory=time.monotonic)
    _steps: list[int] = dataclasses.field(default_factory=list)

    def advance(self, count: int = 1) -> None:
        """Any thread may call it."""
        self._steps.append(count)

    def __str__(self) -> str:
        if not self.total:
            return self.text
        done, spent = sum(self._steps), time.monotonic() - self.began
        left = time_left(spent * (self.total - done) / done) if 0 < done < self.total else ""
        return f"{self.text}: {done:,} of {self.total:,} {self.unit}{left}"


def working(text: str, total: int = 0, unit: str = "") -> contextlib.AbstractContextManager[Task]:
    """Around any step that can be long. One of `total` `unit`s counts them with the task's `advance`."""
    return running(Task(text, total, unit))


def silenced(is_silent: bool = True) -> contextlib.AbstractContextManager[object]:
    return running(Task("", is_silent=True)) if is_silent else contextlib.nullcontext()


_line: "_Line | None" = None
_starting = threading.Lock()


@contextlib.contextmanager
def running(task: Task) -> Iterator[Task]:
    """The line belongs to the thread that began first. Other threads' tasks are parts of that one's."""
    global _line
    with contextlib.ExitStack() as stack:
        with _starting:
            if _line is None and is_watched():
                _line = _Line()
                stack.callback(_forget_line)
                stack.enter_context(_line.kept_up())
        if (line := _line) is not None and line.owner is threading.current_thread():
            line.tasks.append(task)
            stack.callback(line.end, task)
        yield task


def _forget_line() -> None:
    global _line
    _line = None


class _Line:
    def __init__(self) -> None:
        self.tasks: list[Task] = []
        self.owner, self._stream, self._lock = threading.current_thread(), sys.stderr, threading.RLock()
        self._shown, self._last_output, self._is_mid_line = "", time.monotonic(), False

    @contextlib.contextmanager
    def kept_up(self) -> Iterator[None]:
        """By a thread, since a compilation or a long native call tells nobody how far it has come."""
        finished = threading.Event()

        def keep_up() -> None:
            with contextlib.suppress(OSError, ValueError):  # the terminal is gone
                while not finished.wait(_SECONDS_BETWEEN_LOOKS):
                    self._refresh()

        thread = threading.Thread(target=keep_up, daemon=True)
        out: Any = sys.stdout and _Polite(sys.stdout, self)
        errors: Any = _Polite(sys.stderr, self)
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
            thread.start()
            try:
                yield
            finally:
                finished.set()
                thread.join()

    def end(self, task: Task) -> None:
        with self._lock:
            if task.stays:
                self._show(_timed(task.text, task))
                self._stream.write("\n")
                self._shown, self._last_output = "", time.monotonic()
            self.tasks.remove(task)
            if not self.tasks:
                self._show("")

    def write(self, stream: TextIO, text: str) -> int:
        """Other output takes the line's place, and the line comes back below it."""
        with self._lock:
            self._show("")
            if text:
                self._last_output, self._is_mid_line = time.monotonic(), not text.endswith("\n")
            return stream.write(text)

    def _refresh(self) -> None:
        with self._lock:
            audible = list(itertools.takewhile(lambda task: not task.is_silent, self.tasks))
            if self._is_mid_line:
                return
            if staying := [task for task in self.tasks if task.stays]:
                self._show(_timed(staying[-1].text, staying[-1]))
            elif audible and time.monotonic() - self._last_output >= DELAY:
                distinct = {task.text: str(task) for task in audible}
                self._show(_timed(": ".join(distinct.values()), audible[0]))
            else:
                self._show("")

    def _show(self, text: str) -> None:
        if "ipykernel" not in sys.modules:  # a line that wraps cannot be replaced
            text = text[: shutil.get_terminal_size().columns - 1]
        if text != self._shown:
            self._stream.write("\r" + text.ljust(len(self._shown)) + ("" if text else "\r"))
            self._stream.flush()
            self._shown = text


def _timed(text: str, task: Task) -> str:
    minutes, seconds = divmod(int(time.monotonic() - task.began), 60)
    return f"{text} [{minutes:02}:{seconds:02}]"


class _Polite:
    """A stream that erases the line before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        return self._line.write(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
