"""How the cost of a likelihood grows with the number of states, on generated models."""

from typing import Any

import jax
import numpy as np

import jaxdsge as jd
from benchmarks.problems import Problem
from benchmarks.table import Table, duration, number
from benchmarks.timing import in_process, interleave, require_agreement

SERIES, QUARTERS = 7, 200
COLUMNS = ("states", "doubling in time", "plain filter", "ratio", "doubling, with gradient", "difference")


def generated(states: int) -> Problem:
    """A ring of lagged variables, each driven by its neighbour and a shock; every third also looks ahead."""
    rng = np.random.default_rng(states)
    persistence, weights = rng.uniform(0.2, 0.7, states), rng.normal(size=(SERIES, states)) / states**0.5

    def equations(p: Any, x: Any, e: Any) -> dict[str, Any]:
        ring, rows = [x[f"x{i}"] for i in range(states)], {}
        for i, own in enumerate(ring):
            right = p.lag * persistence[i] * own(-1) + p.neighbour * ring[i - 1] + e[f"e{i % SERIES}"]
            rows[f"x{i}"] = own - (right if i % 3 else right + p.lead * own(+1))
        return rows

    def measurement(p: Any, x: Any, e: Any) -> dict[str, Any]:
        return {f"y{j}": sum(w * x[f"x{i}"] for i, w in enumerate(weights[j])) for j in range(SERIES)}

    values = {"lag": 1.0, "neighbour": 0.1, "lead": 0.15}
    model = jd.Model(
        variables=[f"x{i}" for i in range(states)],
        shocks={f"e{j}": 1 for j in range(SERIES)},
        parameters=[jd.Parameter(name, value, fixed=False) for name, value in values.items()],
        equations=equations,
        measurement=measurement,
        measurement_errors={f"y{j}": 0.3 for j in range(SERIES)},
    )
    return Problem(model, jd.Data(rng.normal(size=(QUARTERS, SERIES)), model.observables))


def measure(quick: bool) -> Table:
    table = Table(columns=COLUMNS)
    for states in (10,) if quick else (10, 30, 100, 200, 300):
        problem, calls = generated(states), max(1, 100 // states)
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
