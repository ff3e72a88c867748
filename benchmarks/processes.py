"""Jobs in processes of their own, for cold starts and peak memory."""

import contextlib
import functools
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
CAN_PIN = hasattr(os, "sched_getaffinity")
# What a user has not set, so that a job compiles and spreads over cores as it would for them.
UNSET = (
    "XLA_FLAGS",
    "JAX_COMPILATION_CACHE_DIR",
    "JAX_NUM_CPU_DEVICES",
    "PJRT_NPROC",
    "PYTHONDONTWRITEBYTECODE",
)
THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


class Finished(NamedTuple):
    cpu_seconds: float
    output: str

    @property
    def result(self) -> Any:
        """What the function given to `call_fresh` returned."""
        return result_in(self.output)


class Ended(NamedTuple):
    seconds: float  # by the clock
    status: int | None  # None if it was stopped at the limit
    output: str


def result_in(output: str) -> Any:
    return json.loads(output.rpartition("RESULT")[2].splitlines()[0])


@functools.cache
def usable_cores() -> tuple[int, ...]:
    """The cores that this process had before it was pinned."""
    return tuple(sorted(os.sched_getaffinity(0) if CAN_PIN else range(os.cpu_count() or 1)))


def on_cores(cores: Sequence[int]) -> list[str]:
    """What goes before a command to hold it to these cores."""
    return ["taskset", "--cpu-list", ",".join(map(str, cores))] if CAN_PIN else []


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="jaxdsge-benchmark-") as name:
        yield Path(name)


def user_environment(*also_unset: str) -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in (*UNSET, *also_unset)}


def run_command(command: Sequence[Any], folder: Path = ROOT) -> Finished:
    with subprocess.Popen(
        command,
        cwd=folder,
        env=user_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command[0]} ended with status {process.returncode}:\n{output[-3000:]}")
    return Finished(usage.ru_utime + usage.ru_stime, output)


def whole_process(
    command: Sequence[Any],
    cache: Path,
    log: Path,
    *,
    cores: Sequence[int],
    limit: float = 3600,
    folder: Path = ROOT,
) -> Ended:
    """Time a command from its start to its end, with nothing set but the folder for jaxdsge's cache."""
    environment = {**user_environment(*THREAD_LIMITS, "PYTHONPATH"), "JAXDSGE_CACHE": str(cache)}
    words, start = [*on_cores(cores), *map(str, command)], time.perf_counter()
    with (
        log.open("w") as stream,
        subprocess.Popen(
            words, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream
        ) as process,
    ):
        alarm = threading.Timer(limit, process.kill)
        alarm.start()
        try:
            status = process.wait()
        finally:
            alarm.cancel()
            process.kill()
    seconds = time.perf_counter() - start
    return Ended(seconds, None if status and seconds >= limit else status, log.read_text(errors="replace"))


def fresh_command(function: Callable[..., Any], *arguments: Any) -> list[str]:
    """The command that calls a module-level function in a new interpreter, with JSON in and out."""
    request = json.dumps([function.__module__, function.__name__, arguments])
    return [sys.executable, "-m", __spec__.name, request]


def call_fresh(function: Callable[..., Any], *arguments: Any) -> Finished:
    return run_command(fresh_command(function, *arguments))


def peak_bytes() -> int:
    """This process's peak resident memory. On Linux `ru_maxrss` would start from its parent's."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def _serve(request: str) -> None:
    module, name, arguments = json.loads(request)
    print("RESULT", json.dumps(getattr(importlib.import_module(module), name)(*arguments)), flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
