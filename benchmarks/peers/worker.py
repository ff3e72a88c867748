"""A peer in a long-lived process, which times itself so that talking to it costs it nothing.

Its folder holds the parameter vectors in `vectors.txt`. To a line `TASK ROW...` it answers with a line
`ANSWER SECONDS NUMBER...`; whatever else it prints is shown only if it fails.
"""

import collections
import contextlib
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.processes import user_environment
from benchmarks.timing import Timed

Ask = Callable[[str, Sequence[int]], Timed]


class NotInstalled(Exception):
    """The peer cannot run here; the message goes into the table."""


@contextlib.contextmanager
def worker(command: Sequence[Any], folder: Path, unset: Sequence[str] = ()) -> Iterator[Ask]:
    process: Any = subprocess.Popen(
        command,
        cwd=folder,
        env=user_environment(*unset),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )

    def ask(task: str, rows: Sequence[int]) -> Timed:
        with contextlib.suppress(BrokenPipeError):  # its last words say more
            print(task, *rows, file=process.stdin, flush=True)
        chatter: collections.deque[str] = collections.deque(maxlen=30)
        for line in process.stdout:
            if line.startswith("ANSWER"):
                seconds, *numbers = map(float, line.split()[1:])
                return Timed(seconds, np.reshape(numbers, (len(rows), -1)))
            chatter.append(line)
        raise RuntimeError(f"{command[0]} stopped during {task}:\n{''.join(chatter)}")

    try:
        yield ask
    finally:
        process.kill()
        process.wait()
