"""Over the prior of each shipped model: the three solvers against each other, and the engine against JAX."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

import jaxdsge as jd
from benchmarks.problems import SHIPPED, Problem
from benchmarks.processes import fresh_command, on_cores, run_command, usable_cores
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table
from benchmarks.timing import relative_difference

TOLERANCE, LIKELIHOOD_TOLERANCE = 1e-6, 3e-8
# The model, and how many draws: fewer of the large ones, whose QZ decompositions are slow.
CASES = {
    "m1002": ("Model 1002", 200),
    "m990": ("Model 990", 300),
    "smets_wouters": ("Smets-Wouters", 500),
    "an_schorfheide": ("An-Schorfheide", 2000),
}
ROWS = tuple(CASES)
COLUMNS = (
    "model",
    "draws",
    "with a unique solution",
    "solver verdicts that differ",
    "solution, worst difference",
    "served by doubling in time",
    "finite by one filter only",
    "likelihood, worst difference",
    "result",
)


def _solution(model: jd.Model, method: str, params: dict[str, float]) -> tuple[int, np.ndarray]:
    *matrices, status = jd.solve(model, params, method=method)
    return int(status), np.concatenate([np.ravel(matrix) for matrix in matrices])


def compare_solvers(model: jd.Model, draws: list[dict[str, float]]) -> Measurement:
    solved, differing, worst = 0, 0, 0.0
    for params in draws:
        (status, judge), *others = (_solution(model, m, params) for m in ("lapack", "device", "doubling"))
        if any(other != status for other, _ in others):
            differing += 1
        elif status == jd.Status.OK:
            solved += 1
            worst = np.maximum(worst, relative_difference([found for _, found in others], [judge, judge]))
    return {"solved": solved, "differing": differing, "solution": float(worst)}


def compare_filters(problem: Problem, draws: list[dict[str, float]]) -> Measurement:
    def at_each_draw(function: Callable[[dict[str, float]], jax.Array]) -> np.ndarray:
        return np.array(list(map(function, draws)))

    def on_vectors(function: Callable[[jax.Array], jax.Array]) -> np.ndarray:
        compiled = jax.jit(function)
        return at_each_draw(lambda params: compiled(np.array(list(params.values()))))

    direct = at_each_draw(lambda params: jd.log_likelihood(problem.model, params, problem.data))
    routes, plain = (
        np.array([direct, on_vectors(problem.log_likelihood)]),
        on_vectors(problem.plain_log_likelihood),
    )
    finite = np.isfinite(routes).all(axis=0) & np.isfinite(plain)
    return {
        "served": sum(problem.is_served_by_doubling(np.array(list(params.values()))) for params in draws),
        "one_sided": int(np.sum((np.isfinite(routes) != np.isfinite(plain)).any(axis=0))),
        "likelihood": max(relative_difference(found[finite], plain[finite]) for found in routes),
    }


def compare(name: str, count: int) -> Measurement:
    problem = SHIPPED[name]()
    prior = jax.device_get(jd.sample_prior(jax.random.key(0), problem.model, count))
    draws = [{p: float(prior[p][index]) for p in problem.names} for index in range(count)]
    return {"draws": count, **compare_solvers(problem.model, draws), **compare_filters(problem, draws)}


def in_new_process(name: str, count: int) -> Measurement:
    return run_command([*on_cores(usable_cores()), *fresh_command(compare, name, count)]).result


def measure(choice: Choice) -> Table:
    saved = choice.saved("agreement")

    def measure_row(row: str) -> None:
        name, count = CASES[row]
        saved.measured(row, functools.partial(in_new_process, name, 20 if choice.quick else count))

    with ThreadPoolExecutor(len(usable_cores())) as pool:
        list(pool.map(measure_row, choice.among(ROWS)))
    table = Table(columns=COLUMNS, sources=saved.sources)
    for row in reversed(ROWS):
        if found := saved.get(row):
            close = found["solution"] <= TOLERANCE and found["likelihood"] <= LIKELIHOOD_TOLERANCE
            agreed = close and found["served"] > 0 and not found["differing"] and not found["one_sided"]
            table.failed |= not agreed
            keys = ("draws", "solved", "differing", "solution", "served", "one_sided", "likelihood")
            cells = [format(found[key], ".0e" if isinstance(found[key], float) else ",") for key in keys]
            table.rows.append((CASES[row][0], *cells, "met" if agreed else "missed"))
    table.notes.append(
        "`jd.solve` by `doubling` and `device` against `lapack`, relative to the solution's largest entry; "
        "`jd.log_likelihood` by the engine, called directly and under `jax.jit`, against the plain filter in "
        "JAX alone, relative to its value. The target is the same verdict at every draw, and differences of "
        f"at most {TOLERANCE:g} and {LIKELIHOOD_TOLERANCE:g}."
    )
    return table
