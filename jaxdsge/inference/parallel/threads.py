"""Python loops side by side: one thread for each core, and a share of the work for each host."""

import concurrent.futures
import contextlib
import functools
import heapq
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from jaxdsge.inference.parallel.devices import cores_in_use, from_every_process, process_count, process_index

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Found = TypeVar("Found")
Job = Generator[None, None, Found]


class _Worker(threading.local):
    interrupted: threading.Event | None = None  # None in a thread that is none of ours
    has_limited_blas = False


_worker = _Worker()


def in_threads(function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """`function` of each item, in order. Compiled code runs without Python's lock, so the cores share it."""
    if min(cores := cores_in_use(), len(items)) <= 1 or _worker.interrupted:
        return [function(item) for item in items]
    interrupted = threading.Event()

    def run(item: Item) -> Found:
        _worker.interrupted = interrupted
        return function(item)

    futures: list[concurrent.futures.Future[Found]] = []
    with one_blas_thread():
        try:
            futures.extend(_pool(cores, os.getpid()).submit(run, item) for item in items)
            return [future.result() for future in futures]
        finally:
            interrupted.set()
            concurrent.futures.wait([future for future in futures if not future.cancel()])


@functools.lru_cache(maxsize=1)
def _pool(threads: int, process: int) -> concurrent.futures.ThreadPoolExecutor:
    """Threads keep the engine's memory from one round to the next. A forked `process` needs its own."""
    return concurrent.futures.ThreadPoolExecutor(threads)


def by_turns(
    function: Callable[[Item], Job[Found]], items: Sequence[Item], alone: bool = False
) -> list[Found]:
    """As `in_threads`, for jobs that yield after each step.

    The job that is furthest behind goes next, so that all end together and no core waits.
    If `alone`, this thread takes all the turns.
    """
    jobs, lock = list(map(function, items)), threading.Lock()
    waiting = [(0, number) for number in range(len(jobs))]
    found: dict[int, Found] = {}

    def work(_: int) -> None:
        while True:
            with lock:
                if not waiting:
                    return
                steps, number = heapq.heappop(waiting)
            try:
                next(jobs[number])
            except StopIteration as end:
                found[number] = end.value
            else:
                with lock:
                    heapq.heappush(waiting, (steps + 1, number))

    in_threads(work, range(1 if alone else min(cores_in_use(), len(items))))
    return [found[number] for number in range(len(items))]


def on_all_hosts(function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """As `in_threads`, with the items dealt among the processes, which must all call it."""
    return dealt_to_hosts(functools.partial(in_threads, function), items)


def dealt_to_hosts(of_share: Callable[[Sequence[Item]], list[Found]], items: Sequence[Item]) -> list[Found]:
    hosts = process_count()
    if hosts == 1:
        return of_share(items)
    shares = from_every_process(of_share(items[process_index() :: hosts]))
    return [shares[index % hosts][index // hosts] for index in range(len(items))]


def stop_if_interrupted() -> None:
    """Ctrl-C reaches only the main thread, which would else wait for the others to finish."""
    if _worker.interrupted and _worker.interrupted.is_set():
        raise concurrent.futures.CancelledError


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also for the work between rounds of threads: after a call, BLAS's own would spin and hold the cores."""
    if _worker.has_limited_blas or _worker.interrupted:
        yield
        return
    with _libraries().limit(limits=1, user_api="blas"):
        _worker.has_limited_blas = True
        try:
            yield
        finally:
            _worker.has_limited_blas = False


@functools.cache
def _libraries() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
