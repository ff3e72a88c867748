"""Sampling on two cores against one. Two processes draw the same chains and take turns."""

import contextlib
import functools
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import jaxdsge as jd
from benchmarks import problems
from benchmarks.peers.worker import worker
from benchmarks.processes import CAN_PIN, ROOT, THREAD_LIMITS, fresh_command, on_cores, usable_cores
from benchmarks.table import Table, at_least, duration, not_measured, row
from benchmarks.timing import Times, require_agreement

LABEL = "Smets-Wouters, sampling on 2 cores"


def sample_in_turns(one_core: bool) -> None:
    """A worker whose task is a number of draws, and whose row is a seed."""
    if one_core:
        jd.use_cpu_cores(1)
    warnings.simplefilter("ignore", jd.JaxdsgeWarning)  # chains this short have not converged
    problem = problems.smets_wouters()
    mode = jd.find_mode(*problem, starts=1)
    for line in sys.stdin:
        (draws, seed), start = map(int, line.split()), time.perf_counter()
        posterior = jd.sample(seed, *problem, mode=mode, warmup=draws, draws=draws, progress=False)
        each = (time.perf_counter() - start) / posterior.info["evaluations"]
        print("\nANSWER", each, *posterior.log_posterior[:, -1], flush=True)


def measure(quick: bool) -> Table:
    if len(usable_cores()) < 2 or not CAN_PIN:
        return Table([not_measured(LABEL, "needs two cores that a process can be held to")])
    draws, rounds = (10, 1) if quick else (60, 5)
    cores = usable_cores()[-2:]
    places = {"one": cores[1:], "other": cores[:1], "two": cores}
    seconds: dict[str, list[float]] = {"one": [], "two": [], "apart": []}
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        asks = {}
        for name, place in places.items():
            command = [*on_cores(place), *fresh_command(sample_in_turns, len(place) == 1)]
            ask = stack.enter_context(worker(command, ROOT, THREAD_LIMITS))
            ask("10", [0])  # compiles
            asks[name] = functools.partial(ask, str(draws))
        for seed in range(rounds):
            turns = {name: asks[name]([seed]) for name in ("one", "two")[:: -1 if seed % 2 else 1]}
            require_agreement(
                "The chains on one core and on two", turns["one"].values, turns["two"].values, 1e-6
            )
            apart = [pool.submit(asks[name], [seed]) for name in ("one", "other")]
            seconds["apart"].append(max(each.result().seconds for each in apart) / 2)
            for name, turn in turns.items():
                seconds[name].append(turn.seconds)
    one, two, side_by_side = map(Times, seconds.values())
    note = (
        "Clock time for each gradient of a whole `jd.sample`, once compiled, with the default sampler and "
        f"chains, {draws} steps of warm-up and {draws} draws; the median of {rounds} seeds. On two cores "
        "nothing is set. The other process calls `jd.use_cpu_cores(1)`, as `--cores 1` does. The second "
        "row is the most that this machine's two cores give, when they share nothing but the hardware."
    )
    base = f"on 1 core {duration(one.median)}"
    rows = [
        row(LABEL, duration(two.median), base, one.over(two), at_least(1.8)),
        row(
            "two separate processes, one on each core",
            duration(side_by_side.median),
            base,
            one.over(side_by_side),
        ),
    ]
    return Table(rows, [note])
