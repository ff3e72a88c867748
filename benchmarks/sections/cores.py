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

MODELS = "Smets-Wouters", "Model 990"
WARMUP, DRAWS = 150, 400  # about the shortest that a default run takes


def sample_in_turns(model: str, one_core: bool) -> None:
    """A worker whose task is a number of draws, and whose row is a seed."""
    if one_core:
        jd.use_cpu_cores(1)
    warnings.simplefilter("ignore", jd.JaxdsgeWarning)  # chains this short have not converged
    problem = problems.SHIPPED[model]()
    mode = jd.find_mode(*problem, starts=1)
    for line in sys.stdin:
        (draws, seed), start = map(int, line.split()), time.perf_counter()
        posterior = jd.sample(
            seed, *problem, mode=mode, warmup=min(draws, WARMUP), draws=draws, progress=False
        )
        each = (time.perf_counter() - start) / posterior.info["evaluations"]
        print("\nANSWER", each, *posterior.log_posterior[:, -1], flush=True)


def rows_of(model: str, draws: int, rounds: int) -> list[tuple[str, ...]]:
    cores = usable_cores()[-2:]
    places = {"one": cores[1:], "other": cores[:1], "two": cores}
    seconds: dict[str, list[float]] = {"one": [], "two": [], "apart": []}
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        asks = {}
        for name, place in places.items():
            command = [*on_cores(place), *fresh_command(sample_in_turns, model, len(place) == 1)]
            ask = stack.enter_context(worker(command, ROOT, THREAD_LIMITS))
            ask("10", [0])  # finds the mode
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
    base = f"on 1 core {duration(one.median)}"
    return [
        row(f"{model}, sampling on 2 cores", duration(two.median), base, one.over(two), at_least(1.8)),
        row(
            "two separate processes, one on each core",
            duration(side_by_side.median),
            base,
            one.over(side_by_side),
        ),
    ]


def measure(quick: bool) -> Table:
    if len(usable_cores()) < 2 or not CAN_PIN:
        return Table([not_measured("sampling on 2 cores", "needs two cores that a process can be held to")])
    draws, rounds = (10, 1) if quick else (DRAWS, 5)
    note = (
        "Clock time for each gradient of a whole `jd.sample`, with the default sampler and chains, "
        f"{min(draws, WARMUP)} steps of warm-up and {draws} draws; the median of {rounds} seeds. On two "
        "cores nothing is set. The other process calls `jd.use_cpu_cores(1)`, as `--cores 1` does. Separate "
        "processes show the most that this machine's two cores give, when they share only the hardware."
    )
    return Table([each for model in MODELS for each in rows_of(model, draws, rounds)], [note])
