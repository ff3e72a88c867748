"""One log posterior in plain Python with nothing set, against every peer that can compute it."""

import contextlib
import functools
import sys
from collections.abc import Callable

import jax
import numpy as np

from benchmarks import problems
from benchmarks.commands import MODELS
from benchmarks.peers import dynare, python_packages, statsmodels_filter
from benchmarks.peers.worker import NotInstalled
from benchmarks.problems import Problem
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_least, duration, not_measured, row, version_of
from benchmarks.timing import Contender, Disagreement, fastest, interleave, require_agreement

ROWS = tuple(MODELS)
PEERS = {
    "an_schorfheide": ("statsmodels", "reduced", "dsgelab", "SymbolicDSGE"),
    "smets_wouters": ("statsmodels", "reduced", "dsgelab", "Dynare"),
    "m990": ("statsmodels", "reduced"),
}
TARGETS = {(name, "reduced"): at_least(4) for name in MODELS}
VECTORS, TOLERANCE = 8, 1e-6  # a frozen gain is not exact


def vectors_of(name: str, problem: Problem) -> np.ndarray:
    if name == "an_schorfheide":
        return problem.near_declared_values(VECTORS, 0.03)
    return problems.m990_vectors()[:VECTORS] if name == "m990" else problems.smets_wouters_vectors(VECTORS)


def compare(name: str, quick: bool) -> Measurement:
    problem = problems.SHIPPED[MODELS[name]]()
    vectors, every = vectors_of(name, problem), range(VECTORS)
    contenders: dict[str, Contender] = {}
    found: Measurement = {peer: {"label": peer} for peer in PEERS[name]}
    with contextlib.ExitStack() as stack:

        def started(package: str) -> Callable:
            return stack.enter_context(python_packages.start(package, [name], problem, vectors))

        # A turn of a few calls would measure how long the process takes to wake.
        ours = Contender(functools.partial(started("ours"), "value"), 64)
        posteriors = ours.evaluate(every).values[:, 0]
        likelihoods = posteriors - jax.jit(jax.vmap(problem.log_prior))(vectors)
        for peer in PEERS[name]:
            try:
                if peer == "Dynare":
                    ask = stack.enter_context(dynare.start(problem, vectors))
                    ways = {
                        way: Contender(functools.partial(ask, task)) for way, task in dynare.FILTERS.items()
                    }
                    found[peer]["version"] = dynare.version()
                elif peer in python_packages.PEERS:
                    ask = started(peer)
                    ways = {peer: Contender(functools.partial(ask, "value"))}
                    found[peer]["version"] = python_packages.version(peer)
                else:
                    states, ways = statsmodels_filter.every_way(problem, vectors, reduced=peer == "reduced")
                    found[peer] = {
                        "label": f"statsmodels on {states} states",
                        "version": version_of("statsmodels"),
                    }
                expected = posteriors if peer == "Dynare" else likelihoods
                if peer == "SymbolicDSGE":
                    expected = [statsmodels_filter.from_steady_state(problem, vector) for vector in vectors]
                found[peer]["difference"] = max(
                    require_agreement(f"{peer}, {way}", contender.evaluate(every).values, expected, TOLERANCE)
                    for way, contender in ways.items()
                )
            except (NotInstalled, Disagreement, RuntimeError) as reason:  # the other peers are still timed
                print(reason, file=sys.stderr)
                failed = not isinstance(reason, NotInstalled)
                found[peer] |= {"absent": str(reason).splitlines()[0], "failed": failed}
                continue
            contenders |= {f"{peer} {way}": contender for way, contender in ways.items()}
        times = interleave({"ours": ours, **contenders}, VECTORS, 3 if quick else 40)
    for peer, facts in found.items():
        if "absent" not in facts:
            best = times[fastest(times, peer)]
            facts |= {"seconds": best.median, "ratio": best.over(times["ours"])}
    return {"ours": times["ours"].median, "peers": found}


def measure(choice: Choice) -> Table:
    saved = choice.saved("peers")
    for name in choice.among(ROWS):
        saved.measured(name, functools.partial(compare, name, choice.quick))
    table, differences, winners = Table(sources=saved.sources), [], []
    for name in ROWS:
        found, label = saved.get(name) or {"peers": {}}, f"{MODELS[name]}, one log posterior"
        for peer, facts in found["peers"].items():
            if "absent" in facts:
                table.rows.append(not_measured(label, facts["absent"]))
                table.failed |= facts["failed"]
                continue
            theirs, target = f"{facts['label']} {duration(facts['seconds'])}", TARGETS.get((name, peer))
            table.rows.append(row(label, duration(found["ours"]), theirs, facts["ratio"], target))
            table.peers += [facts["version"]] * (facts["version"] not in table.peers)
            differences.append(facts["difference"])
            winners += [f"{facts['label']} ({MODELS[name]})"] * (facts["ratio"] < 1)
    if differences:
        table.notes.append(f"On {VECTORS} vectors the values agree to {max(differences):.0e} relative.")
    if winners:
        table.notes.append(f"Faster than jaxdsge: {', '.join(winners)}.")
    return table
