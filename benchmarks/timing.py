"""Timing on a machine whose speed changes from second to second.

Work on one core is measured in CPU seconds, so that contenders can take turns on that core, or share it.
"""

import contextlib
import os
import statistics
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from benchmarks.processes import CAN_PIN, usable_cores


class Disagreement(Exception):
    """Two programs that should compute the same thing do not."""


class Timed(NamedTuple):
    seconds: float
    values: Any


class Contender(NamedTuple):
    """`evaluate(rows)` times the inputs with those row numbers; a round gives it `calls` of them."""

    evaluate: Callable[[Sequence[int]], Timed]
    calls: int = 1


class Times(NamedTuple):
    """Seconds for one call, round by round."""

    rounds: Sequence[float]

    @property
    def median(self) -> float:
        return statistics.median(self.rounds)

    def over(self, other: "Times") -> float:
        """The median of the ratios in each round."""
        return statistics.median(a / b for a, b in zip(self.rounds, other.rounds, strict=True))


def pin_to_one_core() -> None:
    """Call before JAX starts: only later threads and child processes follow."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", JAX_PLATFORMS="cpu")
    if CAN_PIN:
        os.sched_setaffinity(0, usable_cores()[-1:])


def timed(function: Callable[..., Any], *arguments: Any, **named: Any) -> Timed:
    import jax

    start = time.process_time()
    values = jax.block_until_ready(function(*arguments, **named))
    return Timed(time.process_time() - start, values)


def in_process(function: Callable[[Any], Any], inputs: Sequence[Any], calls: int = 1) -> Contender:
    """A contender that waits for each result of `function(inputs[row])` before the next call."""
    import jax

    def evaluate(rows: Sequence[int]) -> Timed:
        return timed(lambda: [jax.block_until_ready(function(inputs[row])) for row in rows])

    return Contender(evaluate, calls)


def interleave(contenders: Mapping[Any, Contender], inputs: int, rounds: int) -> dict[Any, Times]:
    """Short turns in a shuffled order, each going on through the `inputs` rows, after one untimed call."""
    for contender in contenders.values():
        contender.evaluate([inputs - 1])
    rng, names = np.random.default_rng(0), list(contenders)
    seconds: dict[Any, list[float]] = {name: [] for name in names}
    for turn in range(rounds):
        for index in rng.permutation(len(names)):
            evaluate, calls = contenders[names[index]]
            rows = [(turn * calls + call) % inputs for call in range(calls)]
            seconds[names[index]].append(evaluate(rows).seconds / calls)
    return {name: Times(found) for name, found in seconds.items()}


def fastest(times: Mapping[str, Times], prefix: str) -> str:
    return min((name for name in times if name.startswith(prefix)), key=lambda name: times[name].median)


@contextlib.contextmanager
def alongside(probe: Callable[[], Any], pause: float) -> Iterator[list[Any]]:
    """Call `probe` again and again during a long job, so that both meet the same slow and fast spells.

    One of the two must do its work in another process, or its CPU time would count for both.
    """
    results: list[Any] = []
    finished = threading.Event()

    def repeat() -> None:
        results.append(probe())
        while not finished.wait(pause):
            results.append(probe())

    with ThreadPoolExecutor(1) as pool:
        probing = pool.submit(repeat)
        try:
            yield results
        finally:
            finished.set()
        probing.result()


def relative_difference(found: Any, expected: Any) -> float:
    """The worst over rows (the first axis) of the largest difference over the largest expected entry."""
    found, expected = (np.asarray(x, float).reshape(len(x), -1) for x in (found, expected))
    return float(np.max(np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)))


def require_agreement(what: str, found: Any, expected: Any, tolerance: float) -> float:
    difference = relative_difference(found, expected)
    if not difference <= tolerance:
        raise Disagreement(f"{what}: relative difference {difference:.2g}, above {tolerance:g}.")
    return difference
