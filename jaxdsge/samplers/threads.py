"""Python loops side by side: one thread for each core, and a share of the work for each host."""

import concurrent.futures
import functools
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax

from jaxdsge.samplers.devices import cores_in_use, from_every_process

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Found = TypeVar("Found")

_worker = threading.local()


def in_threads(function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """`function` of each item, in order. Compiled code runs without Python's lock, so the cores share it."""
    threads = min(cores_in_use(), len(items))
    if threads <= 1 or hasattr(_worker, "interrupted"):
        return [function(item) for item in items]
    interrupted = threading.Event()

    def begin() -> None:
        _worker.interrupted = interrupted

    with (
        _libraries().limit(limits=1, user_api="blas"),
        concurrent.futures.ThreadPoolExecutor(threads, initializer=begin) as pool,
    ):
        try:
            return list(pool.map(function, items))
        finally:
            interrupted.set()


def on_all_hosts(function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """As `in_threads`, with the items dealt among the processes, which must all call it."""
    hosts = jax.process_count()
    if hosts == 1:
        return in_threads(function, items)
    shares = from_every_process(in_threads(function, items[jax.process_index() :: hosts]))
    return [shares[index % hosts][index // hosts] for index in range(len(items))]


def stop_if_interrupted() -> None:
    """Ctrl-C reaches only the main thread, which would else wait for the others to finish."""
    if hasattr(_worker, "interrupted") and _worker.interrupted.is_set():
        raise concurrent.futures.CancelledError


@functools.cache
def _libraries() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
