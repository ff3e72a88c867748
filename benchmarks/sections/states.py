"""How the cost of a likelihood grows with the number of states, on generated models."""

import jax
import numpy as np

from benchmarks.generated import SERIES, ring, ring_data
from benchmarks.problems import Problem
from benchmarks.table import Table, duration, number
from benchmarks.timing import in_process, interleave, require_agreement

QUARTERS = 200
COLUMNS = ("states", "`jd.log_likelihood`", "plain filter", "ratio", "with gradient", "difference")


def measure(quick: bool) -> Table:
    table = Table(columns=COLUMNS)
    for states in (10,) if quick else (10, 30, 100, 200, 300):
        model, calls = ring(states), max(1, 100 // states)
        problem = Problem(model, ring_data(model, QUARTERS))
        centre = np.asarray(problem.model.to_vector(problem.model.default_params()))
        vectors = centre * np.random.default_rng(0).uniform(0.95, 1.05, (4, len(centre)))
        functions = {
            "fast": problem.log_likelihood,
            "plain": problem.plain_log_likelihood,
            "gradient": jax.value_and_grad(problem.log_likelihood),
        }
        contenders = {name: in_process(jax.jit(f), vectors, calls) for name, f in functions.items()}
        found, expected = (
            contenders[name].evaluate(range(len(vectors))).values for name in ("fast", "plain")
        )
        difference = require_agreement(f"The filters at {states} states", found, expected, 1e-9)
        times = interleave(contenders, len(vectors), 3 if quick else 21)
        fast, plain, gradient = (duration(times[name].median) for name in functions)
        ratio = number(times["plain"].over(times["fast"]))
        table.rows.append((str(states), fast, plain, ratio, gradient, f"{difference:.0e}"))
    table.notes.append(
        f"One log likelihood, solution included, of {SERIES} series over {QUARTERS} quarters. A third of the "
        "states look ahead. The difference between the two filters is relative."
    )
    return table
