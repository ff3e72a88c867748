"""Forecast bands and a shock decomposition from draws of Model 990, against statsmodels' smoother."""

import functools
import itertools

import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.peers import statsmodels_filter
from benchmarks.peers.worker import NotInstalled
from benchmarks.processes import peak_bytes
from benchmarks.table import Table, at_least, at_most, duration, not_measured, row, size, version_of
from benchmarks.timing import require_agreement, timed

HORIZON, ROUNDS, LIMIT = 40, 3, 2e9


def measure(quick: bool) -> Table:
    problem, stored, draws = problems.m990(), problems.m990_vectors(), 48 if quick else 1000
    model, data = problem
    label = f"Model 990, bands and decomposition from {draws:,} draws"
    vectors = stored[np.arange(draws) % len(stored)]
    try:
        smoothers = [statsmodels_filter.smoother(problem, vectors[0], each) for each in (False, True)]
    except NotInstalled as reason:
        return Table([not_measured(label, reason)])
    univariate = bool(np.argmin([min(timed(each.smooth).seconds for _ in range(5)) for each in smoothers]))
    posterior = jd.Posterior(model, model.from_vector(vectors[None]), np.zeros((1, draws)))
    jobs = [
        functools.partial(f, model, posterior, data, HORIZON) for f in (jd.forecast, jd.shock_decomposition)
    ]
    cold, (_, parts) = timed(lambda: [job() for job in jobs])
    peak, warm, peer, states = peak_bytes(), 0.0, 0.0, 0.0
    for job, share in zip(itertools.cycle(jobs), np.array_split(vectors, ROUNDS * len(jobs))):
        warm += timed(job).seconds / ROUNDS
        for vector in share:
            seconds, found = timed(statsmodels_filter.smoother(problem, vector, univariate).smooth)
            peer, states = peer + seconds, states + found.smoothed_state.T / draws
    total, expected = (
        parts.variables.sum(axis=2)[:-HORIZON],
        states[model.presample :, : len(model.variables)],
    )
    difference = require_agreement("The mean smoothed states", [total], [expected], 1e-6)
    theirs = f"statsmodels {duration(peer)}"
    rows = [
        row(label, duration(warm), theirs, peer / warm, at_least(3)),
        row("the first time", duration(cold), theirs, peer / cold),
        row("peak memory of the process", size(peak), f"limit {size(LIMIT)}", peak / LIMIT, at_most(1)),
    ]
    note = (
        f"jaxdsge goes from parameters to both results, for every series and {HORIZON} quarters ahead. "
        "statsmodels is handed each draw's solved system and smooths it once, for means only, by the faster "
        f"of its two filters. The mean smoothed states agree to {difference:.0e}."
    )
    return Table(rows, [note], [version_of("statsmodels")])
