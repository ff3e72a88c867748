"""Sampling on two cores against one. Two processes draw the same chains and take turns."""

import contextlib
import functools
import sys
import time
import warnings

import jaxdsge as jd
from benchmarks import problems
from benchmarks.peers.worker import worker
from benchmarks.processes import CAN_PIN, ROOT, THREAD_LIMITS, fresh_command, on_cores, usable_cores
from benchmarks.table import Table, at_least, duration, not_measured, row
from benchmarks.timing import Contender, Times, require_agreement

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
    draws, rounds = (10, 1) if quick else (100, 3)
    seconds: dict[int, list[float]] = {1: [], 2: []}
    with contextlib.ExitStack() as stack:
        samplers = {}
        for count in seconds:
            command = [*on_cores(usable_cores()[-count:]), *fresh_command(sample_in_turns, count == 1)]
            ask = stack.enter_context(worker(command, ROOT, THREAD_LIMITS))
            ask("10", [0])  # compiles
            samplers[count] = Contender(functools.partial(ask, str(draws)))
        for seed in range(rounds):
            turns = {count: samplers[count].evaluate([seed]) for count in (1, 2)[:: -1 if seed % 2 else 1]}
            require_agreement("The chains on one core and on two", turns[1].values, turns[2].values, 1e-6)
            for count, turn in turns.items():
                seconds[count].append(turn.seconds)
    one, two = map(Times, seconds.values())
    note = (
        "Clock time for each gradient of a whole `jd.sample`, once compiled, with the default sampler and "
        f"chains, {draws} steps of warm-up and {draws} draws; the median of {rounds} seeds. On two cores "
        "nothing is set. The other process calls `jd.use_cpu_cores(1)`, as `--cores 1` does."
    )
    base = f"on 1 core {duration(one.median)}"
    return Table([row(LABEL, duration(two.median), base, one.over(two), at_least(1.8))], [note])
