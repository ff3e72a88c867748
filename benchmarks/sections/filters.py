"""One evaluation beside the last release's, on large models and on data with many missing cells."""

import contextlib
import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxdsge as jd
from benchmarks import generated, problems
from benchmarks.environments import RELEASE
from benchmarks.peers import python_packages
from benchmarks.problems import Problem
from benchmarks.processes import usable_cores
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_least, duration, not_measured, row
from benchmarks.timing import Contender, interleave, require_agreement

# Label and target.
CASES = {
    "states100": ("100 states", 3),
    "states300": ("300 states", 3),
    "m1002": ("Model 1002", 2),
    "scattered": ("Smets-Wouters with a tenth of its cells missing", 2),
    "monthly": ("360 months, 3 of 7 series quarterly", 2),
}
TASKS = {"gradient": "value and gradient", "value": "log posterior"}
ROWS = tuple(
    f"{case}:{task}" for case in CASES for task in TASKS if task == "gradient" or "states" not in case
)


def case_of(name: str) -> tuple[list[str | int], Problem]:
    if name == "m1002":
        return [name], problems.m1002()
    if name == "scattered":
        model, data = problems.smets_wouters()
        values = np.where(np.random.default_rng(0).uniform(size=data.values.shape) < 0.1, np.nan, data.values)
        return ["smets_wouters"], Problem(model, jd.Data(values, data.observables, data.start))
    states, periods, averaged = (20, 360, 3) if name == "monthly" else (int(name[len("states") :]), 200, 0)
    model = generated.ring(states, averaged)
    return ["ring", states, averaged], Problem(model, generated.ring_data(model, periods, averaged))


def compare(name: str, quick: bool) -> Measurement:
    case, task = name.split(":")
    model, problem = case_of(case)
    vectors, cores = problem.near_declared_values(4, 0.001), usable_cores()
    with contextlib.ExitStack() as stack:
        asks = {
            side: stack.enter_context(python_packages.start(side, model, problem, vectors, [core]))
            for side, core in (("ours", cores[-1]), ("release", cores[0]))
        }
        with ThreadPoolExecutor(2) as pool:  # both compile at once
            values = list(pool.map(lambda ask: ask(task, range(len(vectors))).values, asks.values()))
        difference = require_agreement(name, *values, 1e-6)
        calls = 1 if "states" in case else 4
        contenders = {side: Contender(functools.partial(ask, task), calls) for side, ask in asks.items()}
        times = interleave(contenders, len(vectors), 3 if quick else 11)
    medians = {side: found.median for side, found in times.items()}
    return {**medians, "ratio": times["release"].over(times["ours"]), "difference": difference}


def measure(choice: Choice) -> Table:
    saved = choice.saved("filters")
    for name in choice.among(ROWS):
        print(name, saved.measured(name, functools.partial(compare, name, choice.quick)), flush=True)
    table, differences = Table(sources=saved.sources), []
    for name in ROWS:
        case, task = name.split(":")
        label, target = f"{CASES[case][0]}, {TASKS[task]}", at_least(CASES[case][1])
        if found := saved.get(name):
            theirs = f"{RELEASE} {duration(found['release'])}"
            table.rows.append(row(label, duration(found["ours"]), theirs, found["ratio"], target))
            differences.append(found["difference"])
        else:
            table.rows.append(not_measured(label, ""))
    table.notes.append(
        "Each side has a process and one core, and they take turns. The log posterior is a plain call; "
        "value and gradient are under `jax.jit`. The generated models have 7 series. The large ones have "
        "200 periods, and the monthly one 29 variables."
    )
    if differences:
        table.notes.append(f"The two sides agree to {max(differences):.0e} relative.")
    return table
