"""The line that says what is taking long, as a terminal shows it."""

import contextlib
import io
import re
import sys
import threading
import time

import pytest

from jaxdsge import cli, progress
from jaxdsge.cli import check, estimate
from jaxdsge.inference.progress import status_line
from jaxdsge.progress import silenced, working


class Terminal(io.StringIO):
    def isatty(self):
        return True

    @property
    def lines(self):
        """What is left standing, once each carriage return has let later text overwrite earlier."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for piece in written.split("\r"):
                line = piece + line[len(piece) :]
            lines.append(line.rstrip())
        return lines

    def wait_for(self, pattern):
        deadline = time.monotonic() + 20
        while not re.fullmatch(pattern + r" \[\d\d:\d\d\]", self.lines[-1]):
            assert time.monotonic() < deadline, self.lines
            time.sleep(0.002)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOOKS", 0.002)


@contextlib.contextmanager
def shown_on(screen):
    with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
        yield screen
        assert sys.stdout is screen and sys.stderr is screen


def test_nested_tasks_share_a_line_that_makes_way_for_output_and_is_erased():
    with shown_on(Terminal()) as screen, working("report"):
        with working("forecast"), working("forecast", 1000, "draws") as task:
            screen.wait_for("report: forecast: 0 of 1,000 draws")
            worker = threading.Thread(target=task.advance, args=[250])
            worker.start()
            worker.join()
            screen.wait_for(r"report: forecast: 250 of 1,000 draws, \d+ s left")
            print("a table")
        screen.wait_for("report")
        print("a warning", file=sys.stderr)
        screen.wait_for("report")
    assert screen.lines == ["a table", "a warning", ""]


def test_a_short_task_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 60)
    with shown_on(Terminal()) as screen, working("irf"):
        time.sleep(0.05)
    assert not screen.getvalue()


@pytest.mark.parametrize(
    "stream, around",
    [(io.StringIO, contextlib.nullcontext), (Terminal, silenced), (Terminal, lambda: status_line("", False))],
)
def test_a_pipe_gets_nothing_and_nor_does_whoever_asked_for_silence(stream, around):
    with shown_on(stream()) as screen, around(), working("irf"):
        time.sleep(0.05)
    assert not screen.getvalue()


def test_an_error_leaves_no_line_and_no_thread():
    threads = threading.active_count()
    with shown_on(Terminal()) as screen, pytest.raises(KeyboardInterrupt), working("irf"):
        screen.wait_for("irf")
        raise KeyboardInterrupt
    assert screen.lines == [""] and threading.active_count() == threads


def test_a_samplers_line_appears_at_once_and_stays_below_its_notes(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 60)
    with shown_on(Terminal()) as screen, working("estimate"), status_line("starting", None) as show:
        screen.wait_for("starting")
        show("400 draws", ["a note"])
    assert screen.lines[0] == "a note" and screen.lines[1].startswith("400 draws [") and not screen.lines[2]


def test_any_command_shows_its_name_unless_it_is_quiet(monkeypatch):
    monkeypatch.setattr(check, "run", lambda args: screen.wait_for("check"))
    monkeypatch.setattr(estimate, "run", lambda args: time.sleep(0.05))
    with shown_on(Terminal()) as screen:
        assert cli.main(["check", "model.mod"]) == 0
    with shown_on(Terminal()) as screen:
        assert cli.main(["estimate", "model.mod", "--quiet"]) == 0
    assert not screen.getvalue()
