"""One evaluation of Model 990's log posterior: singly, in a batch, and with its gradient."""

import jax
import numpy as np

from benchmarks import problems
from benchmarks.peers import statsmodels_filter
from benchmarks.peers.worker import NotInstalled
from benchmarks.table import Table, at_least, at_most, duration, not_measured, row, version_of
from benchmarks.timing import Times, fastest, in_process, interleave, require_agreement

BATCH = 64
COMPARISONS = (
    ("Model 990, log posterior", "value", 6),
    (f"Model 990, per draw in a batch of {BATCH}", "batch", 10),
)


def measure(quick: bool) -> Table:
    problem, vectors, table = problems.m990(), problems.m990_vectors()[: 4 if quick else BATCH], Table()
    every = range(len(vectors))
    batches = [np.resize(np.roll(vectors, -shift, axis=0), (BATCH, vectors.shape[1])) for shift in every]
    ours = {
        "value": in_process(jax.jit(problem.log_posterior), vectors, 12),
        "batch": in_process(jax.jit(jax.vmap(problem.log_posterior)), batches),
        "gradient": in_process(jax.jit(jax.value_and_grad(problem.log_posterior)), vectors, 6),
    }
    values = np.array(ours["value"].evaluate(every).values)
    require_agreement("The batch", ours["batch"].evaluate([0]).values[0][: len(values)], values, 1e-9)
    with_gradient = [value for value, _ in ours["gradient"].evaluate(every).values]
    require_agreement("The value beside the gradient", with_gradient, values, 1e-9)
    try:
        peers = statsmodels_filter.contenders(problem, vectors)
    except NotInstalled as reason:
        peers, table.rows = {}, [not_measured(label, reason) for label, *_ in COMPARISONS]
    likelihoods = values - jax.vmap(problem.log_prior)(vectors)
    differences = [
        require_agreement(name, peer.evaluate(every).values, likelihoods, 1e-9)
        for name, peer in peers.items()
    ]

    times = interleave(ours | peers, len(vectors), 10 if quick else 200)
    times["batch"] = Times([seconds / BATCH for seconds in times["batch"].rounds])
    if peers:
        best = fastest(times, "statsmodels")
        for label, name, target in COMPARISONS:
            mine, theirs = duration(times[name].median), f"{best} {duration(times[best].median)}"
            table.rows.append(row(label, mine, theirs, times[best].over(times[name]), at_least(target)))
        table.peers.append(version_of("statsmodels"))
        table.notes += [
            "jaxdsge's time covers the steady state, the solution, the filter and the prior. statsmodels is "
            "handed the solved 72-state system and its initial covariance, and only filters.",
            f"On {len(vectors)} posterior draws the likelihoods agree to {max(differences):.0e} relative.",
        ]
    table.rows.append(
        row(
            "Model 990, with gradient against without",
            duration(times["gradient"].median),
            f"value alone {duration(times['value'].median)}",
            times["gradient"].over(times["value"]),
            at_most(3.5),
        )
    )
    return table
