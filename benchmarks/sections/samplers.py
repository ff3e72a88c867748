"""Effective draws a second of each sampler's worst parameter, against our own Metropolis-Hastings."""

import warnings
from typing import Any

import jax

import jaxdsge as jd
from benchmarks import problems
from benchmarks.table import Table, at_least, duration, number, verdict
from benchmarks.timing import timed

COLUMNS = (
    "model",
    "sampler",
    "evaluations",
    "time",
    "R-hat",
    "effective draws",
    "a second",
    "times MH",
    "target",
)
TARGETS = {("Model 990", jd.Sampling().value("method")): at_least(10)}
SETTINGS: dict[str, dict[str, Any]] = {
    "mh": {"warmup": 5000, "draws": 2000, "thin": 10},
    "nuts": {"draws": 300},
    "hmc": {"draws": 300},
}
BRIEF = {"warmup": 8, "draws": 20}


def measure(quick: bool) -> Table:
    table = Table(columns=COLUMNS)
    for name in ("Smets-Wouters", "Model 990")[: 1 if quick else 2]:
        problem, rates = problems.SHIPPED[name](), {}
        mode = jd.find_mode(*problem, starts=1)
        for method, settings in SETTINGS.items():
            sampling = jd.Sampling(method=method, **(BRIEF if quick else settings))
            with warnings.catch_warnings(action="ignore", category=jd.JaxdsgeWarning):
                jd.sample(0, *problem, mode=mode, method=method, **BRIEF)  # compiles
                seconds, posterior = timed(
                    jd.sample, jax.random.key(1), *problem, mode=mode, sampling=sampling
                )
            effective = posterior.diagnostics.ess_bulk.min()
            rates[method], target = effective / seconds, TARGETS.get((name, method))
            ratio = rates[method] / rates["mh"]
            table.rows.append(
                (
                    name,
                    method.upper(),
                    f"{posterior.info['evaluations']:,.0f}",
                    duration(seconds),
                    f"{posterior.diagnostics.rhat.max():.3f}",
                    *map(number, (effective, rates[method], ratio)),
                    f"{target.relation} {target.bound}: {verdict(ratio, target)}" if target else "",
                )
            )
            print(*table.rows[-1], sep=" | ", flush=True)
    table.notes.append(
        "Four chains each, one sampler after another, with the warm-up and without compilation. R-hat and "
        "the bulk effective draws are the worst parameter's. A run with a large R-hat has not converged, and "
        "its effective draws are rough."
    )
    return table
