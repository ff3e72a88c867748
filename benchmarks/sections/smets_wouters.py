"""One evaluation of the Smets-Wouters log posterior, with and without its gradient."""

import contextlib
import functools

import jax
import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.peers import dynare, geconpy
from benchmarks.peers.worker import NotInstalled
from benchmarks.table import Table, at_least, at_most, duration, not_measured, row
from benchmarks.timing import Contender, fastest, in_process, interleave, require_agreement

COMPARISONS = (
    ("Smets-Wouters, log posterior", "value", "Dynare", 25),
    ("Smets-Wouters, log posterior", "value", "gEconpy", 6),
    ("Smets-Wouters, with gradient", "gradient", "gEconpy", 10),
)


def measure(quick: bool) -> Table:
    problem, table = problems.smets_wouters(), Table()
    vectors = problems.smets_wouters_vectors(8 if quick else 64)
    loaded = problem._replace(model=jd.load_mod(problems.MOD_FILE))
    every = range(len(vectors))
    ours = {
        "value": in_process(jax.jit(problem.log_posterior), vectors, 16),
        "gradient": in_process(jax.jit(jax.value_and_grad(problem.log_posterior)), vectors, 8),
        "mod": in_process(jax.jit(loaded.log_posterior), vectors[:, _order(loaded, problem)], 16),
    }
    values, gradients = map(np.array, zip(*ours["gradient"].evaluate(every).values, strict=True))
    prior, prior_gradients = jax.jit(jax.vmap(jax.value_and_grad(problem.log_prior)))(vectors)
    for name in ("value", "mod"):
        require_agreement(f"jaxdsge's {name}", ours[name].evaluate(every).values, values, 1e-9)

    peers: dict[str, Contender] = {}
    absent, differences, slopes = {}, [], []
    with contextlib.ExitStack() as stack:
        try:
            ask = stack.enter_context(dynare.start(problem, vectors))
            table.peers.append(dynare.version())
            for name, task in dynare.FILTERS.items():
                peers[f"value {name}"] = Contender(functools.partial(ask, task), 2)
                differences.append(require_agreement(name, ask(task, every).values, values, 1e-9))
        except NotInstalled as reason:
            absent["Dynare"] = reason
        try:
            ask = stack.enter_context(geconpy.start(problem, vectors))
            table.peers.append(geconpy.version())
            for name, task in geconpy.CONFIGURATIONS.items():
                for output, calls in (("value", 4), ("gradient", 2)):
                    if output == "gradient" and "Numba" in name and not geconpy.NUMBA_GRADIENT_READY.exists():
                        table.notes.append("gEconpy's Numba gradient was not timed: see `--install`.")
                        continue
                    peers[f"{output} {name}"] = Contender(functools.partial(ask, f"{task}/{output}"), calls)
                    found = ask(f"{task}/{output}", every).values
                    differences.append(require_agreement(name, found[:, 0] + prior, values, 1e-9))
                if found.shape[1] > 1:
                    slopes.append(require_agreement(name, found[:, 1:] + prior_gradients, gradients, 1e-6))
        except NotInstalled as reason:
            absent["gEconpy"] = reason
        times = interleave(ours | peers, len(vectors), 5 if quick else 150)

    for label, output, peer, target in COMPARISONS:
        if peer in absent:
            table.rows.append(not_measured(label, absent[peer]))
            continue
        best = fastest(times, f"{output} {peer}")
        theirs = f"{best.removeprefix(output).strip()} {duration(times[best].median)}"
        ratio = times[best].over(times[output])
        table.rows.append(row(label, duration(times[output].median), theirs, ratio, at_least(target)))
    for label, name, base, bound in (
        ("Smets-Wouters, with gradient against without", "gradient", "value alone", 3.5),
        ("Smets-Wouters, read from the .mod file", "mod", "native model", 1.3),
    ):
        mine, theirs = duration(times[name].median), f"{base} {duration(times['value'].median)}"
        table.rows.append(row(label, mine, theirs, times[name].over(times["value"]), at_most(bound)))
    if peers:
        timings = "; ".join(f"{name} {duration(times[name].median)}" for name in peers)
        table.notes += [
            f"Each peer's fastest configuration counts, out of: {timings}.",
            f"On {len(vectors)} vectors near the mode the values agree to {max(differences):.0e} relative.",
        ]
    if slopes:
        table.notes.append(f"Gradients agree to {max(slopes):.0e}. gEconpy's times leave out the prior.")
    table.notes.append(dynare.CAVEAT)
    return table


def _order(wanted: problems.Problem, given: problems.Problem) -> list[int]:
    return [given.names.index(name) for name in wanted.names]
