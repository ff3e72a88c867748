"""A value and gradient as a sampler calls them, beside the last release's."""

import contextlib
import functools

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

# Label, target, and the calls in a turn.
CASES = {
    "an_schorfheide": ("An-Schorfheide", 10, 200),
    "smets_wouters": ("Smets-Wouters", 4, 60),
    "scattered": ("Smets-Wouters with a tenth of its cells missing", 4, 40),
    "m990": ("Model 990", 3, 20),
    "m1002": ("Model 1002", 1, 8),
    "monthly": ("360 months, 3 of 7 series quarterly", 1, 20),
    "states100": ("100 states", 2, 6),
    "states300": ("300 states", 1, 1),
}
ROWS = tuple(CASES)


def case_of(name: str) -> tuple[list[str | int], Problem]:
    if name == "scattered":
        model, data = problems.smets_wouters()
        values = np.where(np.random.default_rng(0).uniform(size=data.values.shape) < 0.1, np.nan, data.values)
        return ["smets_wouters"], Problem(model, jd.Data(values, data.observables, data.start))
    if hasattr(problems, name):
        return [name], getattr(problems, name)()
    states, periods, averaged = (20, 360, 3) if name == "monthly" else (int(name[len("states") :]), 200, 0)
    model = generated.ring(states, averaged)
    return ["ring", states, averaged], Problem(model, generated.ring_data(model, periods, averaged))


def compare(name: str, quick: bool) -> Measurement:
    model, problem = case_of(name)
    vectors, core = problem.near_declared_values(4, 0.001), usable_cores()[-1:]
    with contextlib.ExitStack() as stack:
        asks = {
            side: stack.enter_context(python_packages.start(side, model, problem, vectors, core))
            for side in ("ours", "release")
        }
        values = [ask("sampler", range(len(vectors))).values for ask in asks.values()]
        difference = require_agreement(name, *values, 1e-6)
        contenders = {
            side: Contender(functools.partial(ask, "sampler"), CASES[name][2]) for side, ask in asks.items()
        }
        times = interleave(contenders, len(vectors), 3 if quick else 15)
    medians = {side: found.median for side, found in times.items()}
    return {**medians, "ratio": times["release"].over(times["ours"]), "difference": difference}


def measure(choice: Choice) -> Table:
    saved = choice.saved("gradients")
    for name in choice.among(ROWS):
        print(name, saved.measured(name, functools.partial(compare, name, choice.quick)), flush=True)
    table, differences = Table(sources=saved.sources), []
    for name, (label, target, _) in CASES.items():
        if found := saved.get(name):
            theirs = f"{RELEASE} {duration(found['release'])}"
            table.rows.append(row(label, duration(found["ours"]), theirs, found["ratio"], at_least(target)))
            differences.append(found["difference"])
        else:
            table.rows.append(not_measured(label, ""))
    table.notes.append(
        "The log posterior and its gradient at a point of the real line. Each side has a process, and they "
        "take turns on the same core. The generated models have 7 series. The large ones have 200 periods, "
        "and the monthly one 29 variables."
    )
    if differences:
        table.notes.append(f"The two sides agree to {max(differences):.0e} relative.")
    return table
