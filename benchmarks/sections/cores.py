"""Sampling by `jaxdsge estimate` on two cores against one, with nothing set but the cores it may use.

Two commands run the same chains and take turns, block by block, so that both meet the same noise.
"""

import contextlib
import functools
import shutil
import time
from collections.abc import Sequence
from typing import Any
from unittest import mock

from benchmarks.peers.worker import Ask, worker
from benchmarks.problems import REFERENCE
from benchmarks.processes import ROOT, fresh_command, scratch_folder
from benchmarks.table import Table, at_least, duration, not_measured, row
from benchmarks.timing import Contender, Timed, interleave, require_agreement, usable_cores
from jaxdsge import cli
from jaxdsge.samplers import chains

LABEL = "Smets-Wouters, `jaxdsge estimate` sampling on 2 cores"


def estimate_in_turns(arguments: list[str]) -> int:
    """The command as a worker. A turn is one block, with its saving; the answer is where it got to."""
    next_block, started, evaluations = chains._next_block, None, 0

    def on_its_turn(state: Any, *more: Any) -> Any:
        nonlocal started, evaluations
        if started is not None:
            seconds, spent = time.perf_counter() - started, state["evaluations"] - evaluations
            print("\nANSWER", seconds, spent, *state["log_density"], flush=True)
        input()
        started, evaluations = time.perf_counter(), state["evaluations"]
        return next_block(state, *more)

    with mock.patch.object(chains, "_next_block", on_its_turn):
        return cli.main(arguments)


def _per_evaluation(ask: Ask, rows: Sequence[int]) -> Timed:
    seconds, values = ask("block", rows)
    return Timed(seconds / values[0, 0], values[0, 1:])


def measure(quick: bool) -> Table:
    if len(usable_cores()) < 2 or not shutil.which("taskset"):
        return Table([not_measured(LABEL, "needs two cores and `taskset`")])
    data, rounds = REFERENCE / "smets_wouters/us_data.csv", 2 if quick else 18
    estimate = ["estimate", "smets_wouters", "--data", str(data), "--start", "1965Q1", "--draws", "100000"]
    commands = {}
    with contextlib.ExitStack() as stack:
        for count in (1, 2):
            out = stack.enter_context(scratch_folder())
            pin = ["taskset", "--cpu-list", ",".join(map(str, usable_cores()[-count:]))]
            command = fresh_command(estimate_in_turns, [*estimate, "--out", str(out)])
            ask = stack.enter_context(
                worker(pin + command, ROOT, ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"])
            )
            commands[count] = Contender(functools.partial(_per_evaluation, ask))
        first_blocks = [command.evaluate([0]).values for command in commands.values()]
        require_agreement("The chains on one core and on two", *first_blocks, 1e-6)
        times = interleave(commands, 1, rounds)
    ours, base = duration(times[2].median), f"on 1 core {duration(times[1].median)}"
    note = (
        f"Clock time for each gradient evaluation of the default sampler and chains, over {rounds} blocks of "
        "warm-up and sampling, saving included. Start-up, compilation, the mode search and the report are "
        "left out."
    )
    return Table([row(LABEL, ours, base, times[1].over(times[2]), at_least(1.7))], [note])
