"""Jobs in processes of their own, for cold starts and peak memory."""

import contextlib
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
# What a user has not set, so that a job compiles and spreads over cores as it would for them.
UNSET = ("XLA_FLAGS", "JAX_COMPILATION_CACHE_DIR", "JAX_NUM_CPU_DEVICES", "PJRT_NPROC")


class Finished(NamedTuple):
    cpu_seconds: float
    output: str

    @property
    def result(self) -> Any:
        """What the function given to `call_fresh` returned."""
        return json.loads(self.output.rpartition("RESULT")[2].splitlines()[0])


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
