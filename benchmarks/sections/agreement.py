"""Over the prior of each shipped model: the three solvers against each other, and the two filters."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxdsge as jd
from benchmarks.problems import SHIPPED, Problem
from benchmarks.table import Table
from benchmarks.timing import relative_difference

TOLERANCE = 1e-6
COLUMNS = (
    "model",
    "draws",
    "with a unique solution",
    "solver verdicts that differ",
    "solution, worst difference",
    "finite by one filter only",
    "likelihood, worst difference",
    "result",
)


def _solution(model: Any, method: Any, vector: Any) -> tuple[int, np.ndarray]:
    *matrices, status = jd.solve(model, model.from_vector(vector), method=method)
    return int(status), np.concatenate([np.ravel(matrix) for matrix in matrices])


def compare_solvers(model: Any, draws: np.ndarray) -> tuple[int, int, float]:
    solved, differing, worst = 0, 0, 0.0
    for vector in draws:
        (status, judge), *others = (_solution(model, m, vector) for m in ("lapack", "device", "doubling"))
        if any(other != status for other, _ in others):
            differing += 1
        elif status == jd.Status.OK:
            solved += 1
            worst = np.maximum(worst, relative_difference([found for _, found in others], [judge, judge]))
    return solved, differing, float(worst)


def compare_filters(problem: Problem, draws: np.ndarray) -> tuple[int, float]:
    def at_each_draw(function: Callable[[Any], Any]) -> np.ndarray:
        return np.array(list(map(jax.jit(function), draws)))

    fast, plain = at_each_draw(problem.log_likelihood), at_each_draw(problem.plain_log_likelihood)
    both = np.isfinite(fast) & np.isfinite(plain)
    return int(np.sum(np.isfinite(fast) != np.isfinite(plain))), relative_difference(fast[both], plain[both])


def measure(quick: bool) -> Table:
    table, count = Table(columns=COLUMNS), 50 if quick else 2000
    for name in list(SHIPPED)[: 1 if quick else None]:
        problem = SHIPPED[name]()
        prior = jd.sample_prior(jax.random.key(0), problem.model, count)
        draws = np.column_stack([prior[parameter] for parameter in problem.names])
        solved, differing, solution = compare_solvers(problem.model, draws)
        one_sided, likelihood = compare_filters(problem, draws)
        agreed = not differing and not one_sided and solution <= TOLERANCE and likelihood <= TOLERANCE
        table.failed |= not agreed
        cells = (f"{count:,}", f"{solved:,}", differing, f"{solution:.0e}", one_sided, f"{likelihood:.0e}")
        table.rows.append((name, *map(str, cells), "met" if agreed else "missed"))
    table.notes.append(
        "`jd.solve` by `doubling` and `device` against `lapack`, relative to the solution's largest entry; "
        "`jd.log_likelihood` against the plain filter, relative to its value. The target is the same verdict "
        f"at every draw and differences of at most {TOLERANCE:g}."
    )
    return table
