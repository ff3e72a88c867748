"""Over the prior of each shipped model: the three solvers against each other, and the two filters."""

from collections.abc import Callable

import jax
import numpy as np

import jaxdsge as jd
from benchmarks.problems import SHIPPED, Problem
from benchmarks.table import Table
from benchmarks.timing import relative_difference

TOLERANCE = 1e-6
# After this its expected rates end one by one, and the whole sample would go to the plain filter.
M1002_END = "2013Q4"
COLUMNS = (
    "model",
    "draws",
    "with a unique solution",
    "solver verdicts that differ",
    "solution, worst difference",
    "served by the fast filter",
    "finite by one filter only",
    "likelihood, worst difference",
    "result",
)


def _solution(model: jd.Model, method: str, vector: np.ndarray) -> tuple[int, np.ndarray]:
    *matrices, status = jd.solve(model, model.from_vector(vector), method=method)
    return int(status), np.concatenate([np.ravel(matrix) for matrix in matrices])


def compare_solvers(model: jd.Model, draws: np.ndarray) -> tuple[int, int, float]:
    solved, differing, worst = 0, 0, 0.0
    for vector in draws:
        (status, judge), *others = (_solution(model, m, vector) for m in ("lapack", "device", "doubling"))
        if any(other != status for other, _ in others):
            differing += 1
        elif status == jd.Status.OK:
            solved += 1
            worst = np.maximum(worst, relative_difference([found for _, found in others], [judge, judge]))
    return solved, differing, float(worst)


def compare_filters(problem: Problem, draws: np.ndarray) -> tuple[int, int, float]:
    def at_each_draw(function: Callable[[jax.Array], jax.Array]) -> np.ndarray:
        return np.array(list(map(jax.jit(function), draws)))

    fast, plain = at_each_draw(problem.log_likelihood), at_each_draw(problem.plain_log_likelihood)
    both = np.isfinite(fast) & np.isfinite(plain)
    served = int(np.sum(at_each_draw(problem.is_served_by_doubling)))
    one_sided = int(np.sum(np.isfinite(fast) != np.isfinite(plain)))
    return served, one_sided, relative_difference(fast[both], plain[both])


def measure(quick: bool) -> Table:
    table, count = Table(columns=COLUMNS), 50 if quick else 2000
    for name in list(SHIPPED)[: 1 if quick else None]:
        problem = SHIPPED[name]()
        if name == "Model 1002":
            problem = problem.until(M1002_END)
        prior = jd.sample_prior(jax.random.key(0), problem.model, count)
        draws = np.column_stack([prior[parameter] for parameter in problem.names])
        solved, differing, solution = compare_solvers(problem.model, draws)
        served, one_sided, likelihood = compare_filters(problem, draws)
        close = solution <= TOLERANCE and likelihood <= TOLERANCE
        agreed = served > 0 and close and not differing and not one_sided
        table.failed |= not agreed
        solvers = f"{count:,}", f"{solved:,}", str(differing), f"{solution:.0e}"
        filters = f"{served:,}", str(one_sided), f"{likelihood:.0e}"
        table.rows.append((name, *solvers, *filters, "met" if agreed else "missed"))
    table.notes.append(
        "`jd.solve` by `doubling` and `device` against `lapack`, relative to the solution's largest entry; "
        "`jd.log_likelihood` against the plain filter, relative to its value. The target is the same verdict "
        f"at every draw and differences of at most {TOLERANCE:g}. Model 1002's sample ends in {M1002_END}: "
        "with its later, ragged quarters the plain filter is the cheaper one, and serves every draw."
    )
    return table
