"""The first call of Model 990's value and gradient in a new process, in units of statsmodels' filter."""

import itertools
import statistics

import jax
import numpy as np

from benchmarks import problems
from benchmarks.peers import statsmodels_filter
from benchmarks.peers.worker import NotInstalled
from benchmarks.processes import call_fresh, scratch_folder
from benchmarks.table import Table, at_most, duration, not_measured, row, version_of
from benchmarks.timing import alongside, fastest, interleave, require_agreement, timed

# Label and target. The second reads the cache that the first wrote.
CASES = (
    ("Model 990 value and gradient under `jax.jit`", at_most(1000)),
    ("a second process, with the persistent cache", None),
)


def first_call(cache: str) -> dict[str, float]:
    jax.config.update("jax_compilation_cache_dir", cache)
    hits: list[bool] = []
    jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("/cache_hits")))
    problem, vector = problems.m990(), problems.m990_vectors()[0]
    seconds, (value, _) = timed(jax.jit(jax.value_and_grad(problem.log_posterior)), vector)
    return {"seconds": seconds, "likelihood": float(value - problem.log_prior(vector)), "hits": sum(hits)}


def measure(quick: bool) -> Table:
    vectors = problems.m990_vectors()[:8]
    try:
        peers = statsmodels_filter.contenders(problems.m990(), vectors)
    except NotInstalled as reason:
        return Table([not_measured(CASES[0][0], reason)])
    best = fastest(interleave(peers, len(vectors), 20), "statsmodels")
    evaluate, rows = peers[best].evaluate, itertools.cycle(range(len(vectors)))
    expected, repeats = evaluate([0]).values, 1 if quick else 3
    found: dict[str, list[tuple[float, float]]] = {label: [] for label, *_ in CASES}
    for _ in range(repeats):
        with scratch_folder() as cache:
            for label, target in CASES:
                with alongside(lambda: evaluate([next(rows)]).seconds, pause=0.2) as units:
                    result = call_fresh(first_call, str(cache)).result
                require_agreement(label, [result["likelihood"]], expected, 1e-9)
                if bool(result["hits"]) != (target is None):
                    raise RuntimeError(f"{label}: {result['hits']} programs came from the cache.")
                found[label].append((result["seconds"], statistics.mean(units)))
    table = Table(peers=[version_of("statsmodels")])
    for label, target in CASES:
        seconds, unit = np.array(found[label]).T
        theirs = f"{best} {duration(np.median(unit))}"
        table.rows.append(row(label, duration(np.median(seconds)), theirs, np.median(seconds / unit), target))
    table.notes.append(
        f"Tracing, compiling and the first call, without imports; the median of {repeats} new process(es). "
        "The ratio counts calls of statsmodels' filter, timed on the same core meanwhile. A second process "
        "still traces the model."
    )
    return table
